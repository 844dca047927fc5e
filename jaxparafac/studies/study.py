"""Simulation studies: conditions × replicates × models, to one tidy table."""

from __future__ import annotations

import dataclasses
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from jaxparafac import errors
from jaxparafac.data.files import PathLike
from jaxparafac.errors import InputError, JaxparafacWarning, warn
from jaxparafac.models.base import Model
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.present.progress import progress_bar
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.procedures.comparison import named_models
from jaxparafac.results.result import Result, plots
from jaxparafac.studies.design import (
    OUTCOMES,
    WARNINGS,
    Chunk,
    Design,
    Measure,
    Row,
    has_failed,
    run_chunk,
)
from jaxparafac.studies.folder import Folder
from jaxparafac.value import whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """The results of a simulation study.

    Attributes:
        table: one row for each condition, replicate and model. After the conditions come
            `replicate`, `model`, `explained`, `recovery` (the lowest congruence of a true column
            with its match), `degenerate`, `converged`, `error` (why a row failed) and the measures.
        conditions: the names of the condition columns.
        settings: the options of every fit.
        warnings: what `fit` would have said of the arrays and of loadings that they leave
            undetermined, once for each model and kind, with the number of fits concerned.

    Example:
        >>> import jaxparafac as jp
        >>> def generate(rng):
        ...     return jp.simulate((12, 5, 4), 2, noise=0.1, seed=rng)
        >>> result = jp.study(generate, [jp.Parafac(2)], replicates=2)
        >>> list(result.means)
        ['explained', 'recovery', 'degenerate', 'converged']
    """

    table: DataFrame
    conditions: list[str]
    settings: Settings
    warnings: list[JaxparafacWarning] = dataclasses.field(default_factory=list)

    @property
    def means(self) -> DataFrame:
        """The mean of each numeric outcome, by condition and model."""
        groups = [self.table[name].astype(str) for name in (*self.conditions, "model")]
        outcomes = self.table.drop(columns=[*self.conditions, "model", "replicate"])
        return outcomes.groupby(groups, sort=False).mean(numeric_only=True).astype(float)

    def plot(self, measure: str = "explained") -> Figure:
        """The distribution of one column, by condition and model."""
        if measure not in self.means:
            raise InputError(f"measure must be one of {list(self.means)}, not {measure!r}.")
        return plots().outcomes(self.table, measure, self.conditions)

    def _failures(self) -> str | None:
        failed = self.table["error"].dropna()
        if failed.empty:
            return None
        return (
            f"{len(failed):,} of {len(self.table):,} fits failed, the first with {failed.iloc[0]}"
        )

    def _document(self) -> Document:
        means = self.means
        means.index = [", ".join(np.atleast_1d(labels)) for labels in means.index]
        conclusion = [self._failures() or "None failed.", *map(str, self.warnings)]
        title = f"Means by {', '.join([*self.conditions, 'model'])}"
        sections = [Section(title, table=means, figure=self.plot)]
        return Document(
            f"A study of {len(self.table):,} fits", conclusion, sections, self.settings.described()
        )


def study(
    generate: Callable[..., Any],
    models: Iterable[Model] | Mapping[str, Model],
    *,
    conditions: Mapping[str, Iterable[Any]] | None = None,
    replicates: int = 100,
    measures: Mapping[str, Measure] | None = None,
    folder: PathLike | None = None,
    client: Any = None,
    chunk_size: int = 1000,
    **options: Unpack[Options],
) -> Study:
    """Fit every model to every replicate of every condition.

    Args:
        generate: `generate(rng, **condition)` returns an array, or a tuple of an array and its true
            factors, as `simulate` does. It must draw from `rng`, a NumPy generator, alone.
        models: a list of models, or `{name: model}`.
        conditions: `{name: values}`; every combination is a condition.
        replicates: how many arrays each condition gets.
        measures: `{name: measure}`, where `measure(fit, truth)` returns a number or text.
        folder: where to keep finished chunks. Running the same study again resumes from them,
            and tries the rows that failed once more.
        client: a Dask client, whose workers then run the chunks.
        chunk_size: the most replicates in a chunk, all of which are in memory at once.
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
    settings = Settings(**options)
    grid, measures = _grid(conditions or {}), dict(measures or {})
    columns = [*grid[0], "replicate", "model", *OUTCOMES, *measures]
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise InputError(f"The table would have two columns called {twice[0]!r}. Rename yours.")
    if not all(map(callable, [generate, *measures.values()])):
        raise InputError("generate and every measure must be functions.")
    counts = whole_number("replicates", replicates), whole_number("chunk_size", chunk_size)
    quiet = dataclasses.replace(settings, progress=False)
    design = Design(generate, grid, named_models(models), counts[0], measures, quiet, counts[1])
    rows = _run(
        design, None if folder is None else Folder(folder, design), client, settings.progress
    )
    result = Study(_table(design, rows, columns), list(grid[0]), settings, _warnings(design, rows))
    warn(result.warnings)
    if failures := result._failures():
        warn([JaxparafacWarning(failures)])
    return result


def _grid(conditions: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    lists = {
        name: [] if isinstance(v, str) or not isinstance(v, Iterable) else list(v)
        for name, v in conditions.items()
    }
    for name, values in lists.items():
        if not values:
            raise InputError(f"The condition {name!r} must list its values, as in [0.1, 0.3].")
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]


def _run(
    design: Design, folder: Folder | None, client: Any, progress: bool | None
) -> dict[Chunk, Any]:
    rows = {chunk: folder.read(chunk) if folder else [] for chunk in design.chunks()}
    waiting = {chunk: old for chunk, old in rows.items() if not old or any(map(has_failed, old))}
    finished: Iterator[tuple[Chunk, list[Row]]] = (
        (chunk, run_chunk(design, chunk, old)) for chunk, old in waiting.items()
    )
    if client is not None:
        finished = _on_cluster(client, design, waiting)
    with progress_bar("Simulating", len(waiting), progress) as report:
        for chunk, new in finished:
            if folder and new != rows[chunk]:
                folder.write(chunk, new)
            rows[chunk] = new
            report(1)
    return rows


def _on_cluster(
    client: Any, design: Design, chunks: Mapping[Chunk, list[Row]]
) -> Iterator[tuple[Chunk, list[Row]]]:
    """Dask runs a lost worker's chunks again. Only this process writes to the folder."""
    from distributed import as_completed

    futures = {
        client.submit(partial(run_chunk, design, chunk, earlier), pure=False): chunk
        for chunk, earlier in chunks.items()
    }
    try:
        for future in as_completed(list(futures), loop=client.loop):
            yield futures[future], future.result()
    finally:
        client.cancel(list(futures))


def _warnings(design: Design, rows: dict[Chunk, list[Row]]) -> list[JaxparafacWarning]:
    firsts: dict[tuple[str, str], str] = {}
    counts: Counter[tuple[str, str]] = Counter()
    for chunk, own in rows.items():
        condition = "".join(f"{n}={v}, " for n, v in design.conditions[chunk.condition].items())
        for row in own:
            for kind, message in dict(row.get(WARNINGS, ())).items():
                first = f"{condition}replicate {row['replicate']}: {message}"
                firsts.setdefault((row["model"], kind), first)
                counts[row["model"], kind] += 1
    total = len(design.conditions) * design.replicates
    return [
        getattr(errors, kind, JaxparafacWarning)(
            f"{counts[model, kind]:,} of the {total:,} fits of {model} have a warning of this "
            f"kind. The first is at {first}"
        )
        for (model, kind), first in firsts.items()
    ]


def _table(design: Design, rows: dict[Chunk, list[Row]], columns: list[str]) -> DataFrame:
    whole = [design.conditions[chunk.condition] | row for chunk, own in rows.items() for row in own]
    types = {
        "explained": float,
        "recovery": float,
        "degenerate": "boolean",
        "converged": "boolean",
        "error": "string",
    }
    return frame(whole, columns=columns).astype(types)
