"""Running what one chunk of a study still lacks, in this process or on a cluster."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxparafac.errors import InputError
from jaxparafac.fingerprint import fingerprint
from jaxparafac.models.base import Model
from jaxparafac.results.state import FitState
from jaxparafac.runtime.threads import in_parallel
from jaxparafac.studies.design import Cell, Chunk
from jaxparafac.studies.drawing import Sample, Samples, draw
from jaxparafac.studies.methods import Applied, apply
from jaxparafac.studies.rows import Measured, Notes, Row, Rows, Scalar, attempt, reason
from jaxparafac.studies.solutions import Packed, pack, restore, unpack

if TYPE_CHECKING:
    from distributed import Client

UNKNOWN = ""
"""The fingerprint of an array in a folder of format 1, which recorded none."""


class Saved(NamedTuple):
    """What a folder has of a chunk.

    Attributes:
        arrays: the fingerprint of each replicate that the generator, as it now is, has drawn.
        rows: for each method, by replicate and by the fingerprint of the array that it was given.
        fits: for each method, packed fits to some of the replicates, if a row lacks a measure.
    """

    arrays: dict[int, str]
    rows: dict[str, dict[tuple[int, str], Row]]
    fits: dict[str, list[bytes]]


class Job(NamedTuple):
    chunk: Chunk
    cell: Cell
    saved: Saved | None = None
    keeps_fits: bool = False

    def earlier(self, method: str, arrays: dict[int, str]) -> Rows:
        """The saved rows of a method on these very arrays."""
        rows = self.saved.rows[method] if self.saved else {}
        return {
            number: rows[number, one] for number, one in arrays.items() if (number, one) in rows
        }

    def lacking(self, rows: Rows) -> list[int]:
        wanted = self.cell.measures.keys()
        return [
            number
            for number in self.chunk.replicates
            if number not in rows or not wanted <= rows[number].measures.keys()
        ]

    def to_draw(self) -> list[int]:
        arrays = self.saved.arrays if self.saved else {}
        lacks = (self.lacking(self.earlier(method, arrays)) for method in self.cell.methods)
        return sorted(set().union(*lacks))


class Finished(NamedTuple):
    """A chunk's rows for each method, and the replicates whose rows are new or have grown."""

    chunk: Chunk
    arrays: dict[int, str]
    rows: dict[str, Rows]
    computed: dict[str, list[int]]
    fits: dict[str, list[Packed]]


def run_job(job: Job) -> Finished:
    samples = draw(job.cell, job.to_draw())
    arrays = _fingerprints(samples, job.saved.arrays) if job.saved else {}
    finished = Finished(job.chunk, arrays, {}, {}, {})
    for name in job.cell.methods:
        _run_method(job, name, samples, finished)
    return finished


def _fingerprints(samples: Samples, known: dict[int, str]) -> dict[int, str]:
    return known | {
        number: fingerprint((sample.x, sample.truth))
        for number, (sample, _) in samples.items()
        if isinstance(sample, Sample) and known.get(number) != UNKNOWN
    }


def _run_method(job: Job, method: str, samples: Samples, finished: Finished) -> None:
    """Add a method's rows to `finished`."""
    rows = finished.rows[method] = job.earlier(method, finished.arrays)
    finished.computed[method], sound = job.lacking(rows), {}
    for number in finished.computed[method]:
        sample, notes = samples[number]
        if isinstance(sample, Exception):
            rows[number] = Row.failed(sample, notes)
        else:
            sound[number] = sample
    restored = dict(_restored(job, method, sound, finished))
    rest = {number: sample for number, sample in sound.items() if number not in restored}
    stacks: dict[FitState, list[int]] = {}
    fresh = apply(job.cell.methods[method], rest, job.cell.settings)
    for number, applied in itertools.chain(restored.items(), fresh):
        notes = samples[number].notes
        if isinstance(applied, Exception):
            rows[number] = Row.failed(applied, notes)
            continue
        rows[number] = measured_row(job.cell, applied, sound[number], notes, rows.get(number))
        if applied.stack and job.keeps_fits:
            stacks.setdefault(applied.stack, []).append(number)
    packed = (pack(fits, [(n, finished.arrays[n]) for n in own]) for fits, own in stacks.items())
    finished.fits[method] = list(filter(None, packed))


def _restored(
    job: Job, method: str, samples: dict[int, Sample], finished: Finished
) -> Iterator[tuple[int, Applied]]:
    """The saved fits of the rows that lack only a measure."""
    model, rows = job.cell.methods[method], finished.rows[method]
    if not (job.saved and isinstance(model, Model)):
        return
    for content in job.saved.fits[method]:
        for (number, array), solution in unpack(content):
            if number in samples and number in rows and finished.arrays[number] == array:
                outcomes, x = rows[number].outcomes, samples[number].x
                if fit := restore(solution, x, model, job.cell.settings, outcomes[0]):
                    yield number, Applied(partial(lambda fit: fit, fit), outcomes, ())


def measured_row(
    cell: Cell, applied: Applied, sample: Sample, notes: Notes, earlier: Row | None = None
) -> Row:
    """Earlier measures are kept if they are of this fit, as another release's may not be."""
    is_same = earlier is not None and all(map(agree, earlier.outcomes, applied.outcomes))
    row = earlier if earlier and is_same else Row(applied.outcomes, {}, notes + applied.notes)
    if not cell.measures:
        return row
    result = applied.result()
    measures = {
        name: row.measures.get(name) or _measured(cell, name, result, sample.truth)
        for name in cell.measures
    }
    return row._replace(measures=measures)


def agree(first: object, second: object) -> bool:
    """Equal but for what another batch or machine does to the last digits of a converged fit."""
    if isinstance(first, float) and isinstance(second, float):
        both_nan = math.isnan(first) and math.isnan(second)
        return both_nan or math.isclose(first, second, rel_tol=1e-4, abs_tol=1e-6)
    return first == second


def _measured(cell: Cell, name: str, result: object, truth: object) -> Measured:
    value, notes = attempt(measure, cell, name, result, truth)
    return (
        Measured(None, notes, reason(value))
        if isinstance(value, Exception)
        else Measured(value, notes)
    )


def measure(cell: Cell, name: str, result: object, truth: object) -> Scalar | dict[str, Scalar]:
    value = cell.measures[name](result, truth)
    if not isinstance(value, Mapping):
        return _scalar(value)
    if taken := {f"{name}.{part}" for part in value} & {*cell.condition, *cell.measures}:
        raise InputError(f"The table would have two columns called {taken.pop()!r}. Rename one.")
    return {str(part): _scalar(one) for part, one in value.items()}


def _scalar(value: object) -> Scalar:
    value = value.item() if hasattr(value, "item") and np.size(value) == 1 else value  # type: ignore[arg-type]
    if not isinstance(value, str | int | float | None):
        raise InputError(
            f"A measure must return one number or text, or {{name: value}} for several, not "
            f"{type(value).__name__}."
        )
    return value


def in_this_process(jobs: Iterator[Job]) -> Iterator[Finished]:
    """Two chunks at a time keep the cores busy while one is drawn or scored.

    That is only for chunks that call none of the user's Python, which may rely on its order.
    """
    for job in jobs:
        cell = job.cell
        only_models = all(isinstance(method, Model) for method in cell.methods.values())
        if cell.vectorized and only_models and not cell.measures:
            yield from in_parallel(run_job, [job, *itertools.islice(jobs, 1)])
        else:
            yield run_job(job)


def on_cluster(client: Client, jobs: Iterable[Job]) -> Iterator[Finished]:
    """Dask runs a lost worker's chunks again. Only this process writes to the folder."""
    from distributed import as_completed

    # Enough wait to keep every worker busy, and to let an adaptive cluster grow.
    most = max(256, 4 * sum(client.nthreads().values()))
    running, pending = as_completed(loop=client.loop), set()
    try:
        for job in itertools.chain(jobs, [None]):
            if job and not job.to_draw():
                yield run_job(job)
            elif job:
                pending.add(future := client.submit(partial(run_job, job), pure=False))
                running.add(future)
            while len(pending) > (most if job else 0) or running.has_ready():
                pending.remove(future := next(running))
                yield future.result()
    finally:
        client.cancel(list(pending))
