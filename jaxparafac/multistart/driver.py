"""The host's part of a fit: it takes the arrays a chunk at a time, and their starts by blocks."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxparafac.device import current_device
from jaxparafac.models.base import Model
from jaxparafac.models.data import Bases, Data
from jaxparafac.models.params import Params
from jaxparafac.multistart import padding, programs, stacks
from jaxparafac.multistart.job import Job, Search, make_job, start_outline
from jaxparafac.multistart.plan import Load, Phase, Plan, make_plan
from jaxparafac.multistart.race import Race
from jaxparafac.multistart.rounds import Table, Track
from jaxparafac.runtime.compiler import one_off
from jaxparafac.runtime.threads import full_precision, in_parallel
from jaxparafac.runtime.trees import concatenate, outline, select, to_numpy, with_dtype
from jaxparafac.solvers.iteration import Start, Stopping

_TIE = 1e-12


class Record(NamedTuple):
    """How every start ended, each `(arrays, starts)`."""

    objective: np.ndarray
    sweeps: np.ndarray
    status: np.ndarray


class Outcome(NamedTuple):
    """The best solution for each array, stacked on a leading axis, and the record of all starts."""

    best: programs.Summary
    record: Record


def minimise(
    model: Model, data: Data, search: Search, report: Callable[[int], None] = lambda _: None
) -> Outcome:
    """Fit a bound model to NumPy arrays stacked on a leading axis.

    `report` is told how many more starts have ended, whenever some have.
    """
    with full_precision():
        job = make_job(model, data, search)
        plan = make_plan(job, current_device())
        _prefetch(job, plan)
        real = start_outline(with_dtype(model, data.values.dtype), data) if search.padding else None

    def fit_chunk(first: int) -> Outcome:
        count = min(plan.chunk, job.arrays - first)
        rows: Any = slice(first, first + count)
        if count < plan.chunk:
            rows = np.minimum(first + np.arange(plan.chunk), job.arrays - 1)
        own, init = select((job.data, job.search.init), rows)
        chunk = _Chunk(job._replace(data=own, search=job.search._replace(init=init)), plan, report)
        return select(chunk.fit(count), slice(count))

    best, record = concatenate(in_parallel(fit_chunk, range(0, job.arrays, plan.chunk)))
    if real is not None:
        best = best._replace(params=padding.trimmed_like(best.params, real))
    return with_dtype(Outcome(best, record), data.values.dtype)


def _prefetch(job: Job, plan: Plan) -> None:
    """All shapes follow from the plan, so the programs can compile side by side."""
    given = outline(job.data, plan.chunk)
    seed, numbers = np.zeros(2, np.uint32), np.zeros(plan.block, np.int32)
    if programs.prepare.is_held(job.model, given, seed, numbers, job.core_shape):
        return
    exact = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, np.float64), given)
    model = with_dtype(job.model, np.float64)
    core = programs.core_outline(job.model, given, job.core_shape)
    tracks = [Track(_searching_model(job, plan), core, plan.search.stages, plan)]
    if plan.polish:
        tracks.append(Track(model, exact, plan.polish.stages, plan))
    count = plan.chunk * plan.block
    for track in tracks:
        starts = outline(Start.at(start_outline(track.model, track.data), 1), count)
        track.prefetch(starts, job.search.stopping)
    best, losses = outline(start_outline(model, exact), plan.chunk), None
    if _takes_loss_apart(job, plan):
        programs.losses.prefetch(model, exact, best)
        losses = exact.total
    with _finishing(plan):
        programs.finish.prefetch(model, exact, best, losses)


def _finishing(plan: Plan) -> AbstractContextManager[None]:
    """One solution is put in canonical form at once, however plainly that is compiled."""
    return one_off(True) if plan.chunk == 1 else nullcontext()


def _takes_loss_apart(job: Job, plan: Plan) -> bool:
    """A pass over a large array does need optimising."""
    return plan.chunk == 1 and not padding.is_small(1, job.shape)


def _searching_model(job: Job, plan: Plan) -> Model:
    rough = job.model.hints.rough
    return rough(job.data) if rough and plan.polish else job.model


class _Chunk:
    """Some arrays, on the device."""

    def __init__(self, job: Job, plan: Plan, report: Callable[[int], None]) -> None:
        self._job, self._plan, self._report = job, plan, report
        self._totals = np.asarray(job.data.total)
        self._model = with_dtype(job.model, np.float64)
        self._given = _on_device(job.data)
        is_exact = job.data.values.dtype == np.float64
        self._exact = self._given if is_exact else _on_device(_in_float64(job.data))
        self._mixed = cache(lambda: _on_device(_in_mixed_precision(job.data)))

    def fit(self, count: int) -> Outcome:
        """Fit the first `count` arrays, a block of starts at a time."""
        arrays, block, starts = (
            np.arange(self._plan.chunk),
            self._plan.block,
            self._job.search.starts,
        )
        records, best, lowest = [], None, np.inf
        for first in range(0, starts, block):
            numbers = np.arange(first, first + block, dtype=np.int32)
            wanted = (arrays[:, None] < count) & (numbers < starts)
            ended, leaders, bases = self._run_block(numbers, wanted.ravel())
            columns = ended.objective, ended.sweeps, ended.status
            record = Record(*(column.reshape(-1, block)[:, : starts - first] for column in columns))
            records.append(record)
            winners = leaders[arrays * block + self._winners(record.objective)]
            params = stacks.take(ended.params, winners)
            if best is not None:
                better = record.objective.min(axis=1) < lowest
                params = stacks.joined(best, params, arrays + len(arrays) * better)
            best, lowest = params, np.minimum(lowest, record.objective.min(axis=1))
        assert best is not None
        return Outcome(self._finish(self._expanded(best, bases)), concatenate(records, axis=1))

    def _finish(self, best: Params) -> programs.Summary:
        solved = self._model, self._exact, best
        losses = programs.losses(*solved) if _takes_loss_apart(self._job, self._plan) else None
        with _finishing(self._plan):
            return to_numpy(programs.finish(*solved, losses))

    def _winners(self, objectives: np.ndarray) -> np.ndarray:
        if self._job.search.draw_lots:
            lots = np.random.default_rng(self._job.search.seed).uniform(size=objectives.shape)
            objectives = objectives + _TIE * self._totals[:, None] * lots
        return objectives.argmin(axis=1)

    def _run_block(
        self, numbers: np.ndarray, wanted: np.ndarray
    ) -> tuple[Start, np.ndarray, Bases | None]:
        """The ended starts, which holds the parameters of each, and any bases still to apply."""
        job, plan = self._job, self._plan
        seed = np.array(divmod(job.search.seed, 2**32), np.uint32)
        cores, bases, params = programs.prepare(
            job.model, self._given, seed, numbers, job.core_shape
        )
        if not plan.device.is_accelerator:
            bases, params = to_numpy((bases, params))
        if job.search.init is not None and numbers[0] == 0:
            index = np.arange(len(wanted))
            index[:: plan.block] = len(wanted) + np.arange(plan.chunk)
            params = stacks.joined(params, job.search.init, index)
        stopping = job.search.stopping
        if job.data.values.dtype != np.float64:
            stopping = Stopping.of(np.float32, max(stopping.tol, 1e-7), stopping.max_sweeps)
        track = Track(
            _searching_model(job, plan),
            self._given if cores is None else cores,
            plan.search.stages,
            plan,
        )
        search = self._race(Table(params, wanted), track, plan.search, stopping, is_first=True)
        if plan.polish is None:
            return search.ended(), search.leaders, bases
        return *self._polish(search, plan.polish, bases), None

    def _polish(self, search: Race, phase: Phase, bases: Bases | None) -> tuple[Start, np.ndarray]:
        """Finish each distinct solution on the whole array; its duplicates share the result."""
        if self._job.data.values.dtype == np.float64:  # Float32 cannot tell losses apart.
            search.merge_equals()
        found = search.ended()
        distinct = (search.leaders == np.arange(len(search.leaders))) & np.isfinite(found.objective)
        table = Table(stacks.in_float64(self._expanded(found.params, bases)), distinct)
        track = Track(self._model, self._exact, phase.stages, self._plan)
        polish = self._race(table, track, phase, self._job.search.stopping, is_first=False)
        ended = polish.ended()
        ended = ended._replace(
            objective=ended.objective[search.leaders],
            status=ended.status[search.leaders],
            sweeps=found.sweeps + ended.sweeps,
        )
        return ended, polish.leaders[search.leaders]

    def _race(
        self, table: Table, track: Track, phase: Phase, stopping: Stopping, *, is_first: bool
    ) -> Race:
        told = 0

        def report(ended: int) -> None:
            nonlocal told
            if is_first and ended > told:
                self._report(ended - told)
                told = ended

        def detour() -> Track:
            rough = track.model.hints.rough
            model = rough(track.data) if rough else track.model
            return track._replace(model=model, data=self._mixed())

        race = Race(
            table, self._totals, stopping, load=phase.load, screened=not is_first, report=report
        )
        may_mix = (
            phase.load == Load.VAST
            and track.data is self._exact
            and track.model.hints.mixed_precision
        )
        race.run(track, detour if may_mix else None)
        return race

    def _expanded(self, params: Params, bases: Bases | None) -> Params:
        if bases is None or not jax.tree.leaves(bases):
            return params
        return stacks.expanded(params, self._model, bases)


def _on_device(data: Data) -> Data:
    return jax.tree.map(lambda leaf: jax.device_put(leaf) if leaf.ndim > 1 else leaf, data)


def _in_float64(data: Data) -> Data:
    """The sum of squares is taken again, since a sweep's loss is a difference from it."""
    data = with_dtype(data, np.float64)
    weighted: Any = None if data.weights is None else data.weights * data.values
    squares = data.values * (data.values if weighted is None else weighted)
    return data._replace(weighted=weighted, total=squares.reshape(len(squares), -1).sum(axis=1))


def _in_mixed_precision(data: Data) -> Data:
    return jax.tree.map(
        lambda leaf: leaf.astype(np.float32 if leaf.ndim > 1 else np.float64, copy=False), data
    )
