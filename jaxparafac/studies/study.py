"""Simulation studies: conditions × replicates × methods, to one tidy table."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Unpack

from jaxparafac.data.files import PathLike
from jaxparafac.errors import InputError, JaxparafacWarning, warn
from jaxparafac.present.progress import progress_bar
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.studies.conditions import Conditions, read_conditions
from jaxparafac.studies.design import (
    Cell,
    Chunk,
    Function,
    Functions,
    Models,
    chunks_of,
    make_cells,
    streams_of,
)
from jaxparafac.studies.folder import Folder
from jaxparafac.studies.result import Study
from jaxparafac.studies.running import Finished, Job, in_this_process, on_cluster
from jaxparafac.studies.table import Collector
from jaxparafac.value import whole_number

if TYPE_CHECKING:
    from distributed import Client


def study(
    generate: Function,
    models: Models = (),
    *,
    conditions: Conditions | None = None,
    replicates: int = 100,
    rivals: Mapping[str, Function] | None = None,
    measures: Mapping[str, Function] | None = None,
    vectorized: bool = False,
    seed_by: str | None = None,
    folder: PathLike | None = None,
    keep_fits: bool = True,
    client: Client | None = None,
    chunk_size: int = 1000,
    **options: Unpack[Options],
) -> Study:
    """Apply every model and rival to every replicate of every condition.

    Each of your functions gets the factors that it names as arguments, or all for `**condition`.

    Args:
        generate: `generate(rng, **condition)` returns an array, or a tuple of an array and what is
            true of it, as `simulate` does. It must draw from `rng`, a NumPy generator, alone.
        models: a list, or `{name: model}`. In place of a model, a function of the condition may
            return one, as in `lambda rank: Parafac(rank)`.
        conditions: `{factor: levels}`, of which every combination is a condition; or a table with
            a row for each condition; or a list of `{factor: level}`.
        replicates: how many arrays each condition gets.
        rivals: `{name: rival}`, where `rival(x, **condition)` is any other method. The measures
            get what it returns in place of a fit.
        measures: `{name: measure}`, where `measure(fit, truth, **condition)` returns a number or
            text, or `{part: value}` for several columns called `name.part`.
        vectorized: `generate` takes a JAX key in place of `rng`, and is compiled and batched.
        seed_by: what sets a condition's random arrays apart: its "position" in the design, or the
            "values" of its levels, which lets a design grow in any order. The default is
            "position", or "values" if `vectorized`.
        folder: where to keep the rows. A later study there computes only the rows that are new,
            that failed, or whose code or values have changed.
        keep_fits: keep the loadings in the folder too, so that a new measure needs no new fit.
        client: a Dask client, whose workers then run the chunks.
        chunk_size: the most replicates in a chunk. One or two chunks are in memory at once.
        **options: as for `fit`, `loss` among them. `seed` also decides the arrays.

    Returns:
        A `Study`. A replicate that fails is a row that says why, and the study goes on.

    Example:
        >>> import jaxparafac as jp
        >>> def generate(rng, noise):
        ...     return jp.simulate((12, 5, 4), 2, noise=noise, seed=rng)
        >>> conditions = {"noise": [0.1, 0.3]}
        >>> result = jp.study(generate, [jp.Parafac(2)], conditions=conditions, replicates=2)
        >>> result.table[["noise", "replicate"]].values.tolist()
        [[0.1, 0.0], [0.1, 1.0], [0.3, 0.0], [0.3, 1.0]]
    """
    settings, listed = Settings(**options), read_conditions(conditions)
    replicates = whole_number("replicates", replicates)
    chunks = chunks_of(len(listed), replicates, whole_number("chunk_size", chunk_size))
    if vectorized not in (True, False):
        raise InputError(f"vectorized must be True or False, not {vectorized!r}.")
    if client is not None and not hasattr(client, "submit"):
        raise InputError(f"client must be a Dask client, not {client!r:.60}.")
    streams = streams_of(listed, seed_by or ("values" if vectorized else "position"))
    functions = Functions(generate, models, rivals, measures)
    quiet = dataclasses.replace(settings, progress=False)
    cells = make_cells(functions, listed, streams, bool(vectorized), quiet)
    found, store = Collector(cells, replicates), None if folder is None else Folder(folder, cells)
    with progress_bar("Simulating", len(chunks), settings.progress) as report:
        for finished in _run(cells, chunks, store, keep_fits, client):
            found.add(finished)
            report(1)
    table = found.table()
    reused = len(table) - found.computed
    result = Study(table, list(listed[0]), settings, found.warnings(), reused, cells, replicates)
    warn([*result.warnings, *map(JaxparafacWarning, result._doubts())])
    return result


def _run(
    cells: list[Cell],
    chunks: list[Chunk],
    folder: Folder | None,
    keep_fits: bool,
    client: Client | None,
) -> Iterator[Finished]:
    jobs = (Job(chunk, cells[chunk.cell]) for chunk in chunks)
    if folder:
        jobs = (job._replace(saved=folder.read(job.chunk), keeps_fits=keep_fits) for job in jobs)
    for finished in in_this_process(jobs) if client is None else on_cluster(client, jobs):
        if folder:
            folder.write(finished)
        yield finished
