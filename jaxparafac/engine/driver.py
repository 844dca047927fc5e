"""The host's part of a fit: it hands out chunks of arrays and queues of starts, in NumPy.

Every `jnp` call outside `jit` would compile by itself, so there are none here.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxparafac.engine import programs
from jaxparafac.engine.iteration import Start, Stopping, Tree
from jaxparafac.engine.plan import Plan, Stage, make_plan
from jaxparafac.engine.screening import representatives
from jaxparafac.engine.status import Status
from jaxparafac.engine.threads import (
    at_once,
    full_precision,
    in_parallel,
    stop_if_dismissed,
    worker_count,
)
from jaxparafac.models.base import Model
from jaxparafac.models.data import Bases, Data
from jaxparafac.models.params import Params

_TIE = 1e-12


class Search(NamedTuple):
    """How to look for the optimum.

    Attributes:
        init: in `Data`'s units and one an array, it replaces start 0.
        draw_lots: choose at random among starts that tie. Resamples must, or a solution that is not
            unique would look stable, because the same start would tend to win each time.
    """

    starts: int
    seed: int
    stopping: Stopping
    screen: bool | None = None
    init: Params | None = None
    draw_lots: bool = False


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
    model = with_dtype(model, data.values.dtype)
    with full_precision():
        # Given loadings need not lie within a compressed array's bases.
        plan = make_plan(model, data, search.starts, search.screen, compress=search.init is None)
    arrays = len(data.total)
    job = _Job(model, search, plan, report, worker_count() if arrays == 1 else 1)

    def fit_chunk(first: int) -> Outcome:
        real = min(plan.chunk, arrays - first)
        rows: Any = slice(first, first + real)
        if real < plan.chunk:
            rows = np.minimum(first + np.arange(plan.chunk), arrays - 1)
        return select(job.fit(*select((data, search.init), rows), real), slice(real))

    return concatenate(in_parallel(fit_chunk, range(0, arrays, plan.chunk)))


def with_dtype(tree: Tree, dtype: Any) -> Tree:
    """Turn every leaf into a NumPy array, and every floating one into `dtype`."""
    leaves = jax.tree.map(np.asarray, tree)
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if leaf.dtype.kind == "f" else leaf, leaves)


def select(tree: Tree, index: Any) -> Tree:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def concatenate(trees: list[Tree], axis: int = 0) -> Tree:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis), *trees)


def to_numpy(tree: Tree) -> Tree:
    return jax.tree.map(np.array, tree)


class _Job(NamedTuple):
    model: Model
    search: Search
    plan: Plan
    report: Callable[[int], None]
    threads: int

    def fit(self, data: Data, init: Params | None, real: int) -> Outcome:
        """Fit one chunk, whose first `real` arrays count, a block of starts at a time."""
        arrays, block = np.arange(self.plan.chunk), self.plan.block
        totals = np.asarray(data.total)
        data = jax.tree.map(lambda leaf: jax.device_put(leaf) if leaf.ndim > 1 else leaf, data)
        records, leaders = [], None
        for first in range(0, self.search.starts, block):
            numbers = np.arange(first, first + block, dtype=np.int32)
            wanted = (arrays[:, None] < real) & (numbers < self.search.starts)
            starts, bases = self._run_block(data, totals, numbers, wanted, init)
            columns = starts.objective, starts.sweeps, starts.status
            record = Record(*(column.reshape(-1, block) for column in columns))
            records.append(select(record, np.s_[:, : self.search.starts - first]))
            best = select(starts, arrays * block + self._winners(record.objective, totals))
            if leaders is not None:
                better = arrays + len(arrays) * (best.objective < leaders.objective)
                best = select(concatenate([leaders, best]), better)
            leaders = best
        summary = programs.finish(self.model, data, best.params, bases)
        return Outcome(to_numpy(summary), concatenate(records, axis=1))

    def _winners(self, objectives: np.ndarray, totals: np.ndarray) -> np.ndarray:
        if self.search.draw_lots:
            lots = np.random.default_rng(self.search.seed).uniform(size=objectives.shape)
            objectives = objectives + _TIE * totals[:, None] * lots
        return objectives.argmin(axis=1)

    def _run_block(
        self,
        data: Data,
        totals: np.ndarray,
        numbers: np.ndarray,
        wanted: np.ndarray,
        init: Params | None,
    ) -> tuple[Start, Bases | None]:
        """The ended starts, and the bases that they have yet to be expanded with."""
        seed = np.array(divmod(self.search.seed, 2**32), np.uint32)
        cores, bases, params = programs.prepare(
            self.model, data, seed, numbers, self.plan.core_shape
        )
        starts = to_numpy(Start.at(params, wanted.size))
        if init is not None and numbers[0] == 0:
            _assign(starts.params, slice(None, None, len(numbers)), init)
        starts.status[~wanted.ravel()] = Status.FAILED  # Padding, which must neither run nor win.
        self._drain(data if cores is None else cores, starts, self.plan.search, self.report)
        if bases is None or not self.plan.polish:
            return starts, bases
        return self._polish(data, totals, starts, bases), None

    def _polish(self, data: Data, totals: np.ndarray, screened: Start, bases: Bases) -> Start:
        """Finish each distinct solution on the whole array; its duplicates share the result."""
        count, block = len(screened.status), self.plan.block
        arrays = np.arange(count, dtype=np.int32) // block
        objectives = screened.objective.reshape(-1, block)
        within_array = representatives(objectives, totals, self.search.stopping.tol)
        leaders = within_array.ravel() + arrays * block
        expanded = programs.expand(self.model, screened.params, bases, arrays)
        starts = to_numpy(Start.at(expanded, count))
        starts.status[(leaders != np.arange(count)) | np.isinf(screened.objective)] = Status.FAILED
        self._drain(data, starts, self.plan.polish, lambda _: None)
        starts = select(starts, leaders)
        return starts._replace(sweeps=starts.sweeps + screened.sweeps)

    def _drain(
        self, data: Data, starts: Start, stages: tuple[Stage, ...], report: Callable[[int], None]
    ) -> None:
        """Run, in place, every start that is marked as running.

        Every stage makes a round even if none is left, so that what compiles is not up to the data.
        """
        workers = max(self.threads, jax.local_device_count())
        for stage in stages:
            report(self._round(data, starts, stage, workers))
            while np.sum(starts.status == Status.RUNNING) > workers * stage.lanes.stragglers:
                report(self._round(data, starts, stage, workers))

    def _round(self, data: Data, starts: Start, stage: Stage, workers: int) -> int:
        """Deal the running starts to threads or devices, and count those that end."""
        stop_if_dismissed()
        pending = np.flatnonzero(starts.status == Status.RUNNING)
        shares = [pending[worker::workers] for worker in range(workers)]
        for share, ended in zip(shares, self._advance(data, starts, shares, stage), strict=False):
            _assign(starts, share, select(ended, share))
        return int(np.sum(starts.status[pending] != Status.RUNNING))

    def _advance(
        self, data: Data, starts: Start, shares: list[np.ndarray], stage: Stage
    ) -> list[Start]:
        count = len(starts.status)
        queues = np.full((len(shares), count), count, np.int32)
        for queue, share in zip(queues, shares, strict=True):
            queue[: len(share)] = share
        rest = self.search.stopping, stage.budget, stage.lanes
        if jax.local_device_count() > 1:
            mesh = jax.sharding.Mesh(jax.local_devices(), "starts")
            ended = programs.advance_on_devices(self.model, data, starts, queues, *rest, mesh)
            ended = to_numpy(ended)
            return [select(ended, device) for device in range(len(shares))]

        def advance(queue: np.ndarray) -> Start:
            return to_numpy(programs.advance(self.model, data, starts, queue, *rest))

        return at_once(advance, list(queues[: max(np.sum(queues[:, 0] < count), 1)]))


def _assign(tree: Any, index: Any, values: Any) -> None:
    for leaf, value in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        leaf[index] = value
