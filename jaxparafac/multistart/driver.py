"""The host's part of a fit: it takes the arrays a chunk at a time, and their starts by blocks."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import reduce
from typing import NamedTuple

import jax
import numpy as np

from jaxparafac.device import current_device
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params
from jaxparafac.multistart import padding, programs, stacks
from jaxparafac.multistart.block import Arrays, Block, rough_model
from jaxparafac.multistart.job import Job, Search, make_job, start_shapes
from jaxparafac.multistart.plan import Plan, make_plan
from jaxparafac.multistart.rounds import Runner
from jaxparafac.multistart.stages import Ran
from jaxparafac.runtime.compiler import one_off
from jaxparafac.runtime.threads import full_precision, in_parallel
from jaxparafac.runtime.trees import concatenate, select, shapes_of, to_numpy, with_dtype
from jaxparafac.solvers.loop import Start


class Record(NamedTuple):
    """How every start ended, each `(arrays, starts)`."""

    objective: np.ndarray
    sweeps: np.ndarray
    status: np.ndarray


class Outcome(NamedTuple):
    """For each array: the best solution, the record of all starts, and what each stage did.

    Attributes:
        sizes: the objective without a model, by which a difference is told from rounding.
    """

    best: programs.Summary
    record: Record
    sizes: np.ndarray
    stages: tuple[Ran, ...]


def minimise(
    model: Model, data: Data, search: Search, report: Callable[[int], None] = lambda _: None
) -> Outcome:
    """Fit a bound model to NumPy arrays stacked on a leading axis, under their `loss` if any.

    `report` is told how many more starts have ended, whenever some have.
    """
    with full_precision():
        if data.loss is not None:
            sizes = programs.sizes(with_dtype(model, data.values.dtype), data)
            data = data._replace(total=to_numpy(sizes))
        job = make_job(model, data, search)
        plan = make_plan(job, current_device())
        _prefetch(job, plan)
        real = start_shapes(with_dtype(model, data.values.dtype), data) if search.padding else None

    def fit_chunk(first: int) -> Outcome:
        count = min(plan.chunk, job.arrays - first)
        rows: slice | np.ndarray = slice(first, first + count)
        if count < plan.chunk:
            rows = np.minimum(first + np.arange(plan.chunk), job.arrays - 1)
        own, init = select((job.data, job.search.init), rows)
        chunk = job._replace(data=own, search=job.search._replace(init=init))
        return select(_fit_chunk(chunk, plan, count, report), slice(count))

    outcome = concatenate(in_parallel(fit_chunk, range(0, job.arrays, plan.chunk)))
    if real is not None:
        params = padding.trimmed_like(outcome.best.params, real)
        outcome = outcome._replace(best=outcome.best._replace(params=params))
    return with_dtype(outcome, data.values.dtype)


def _fit_chunk(job: Job, plan: Plan, count: int, report: Callable[[int], None]) -> Outcome:
    """Fit the first `count` arrays, a block of starts at a time."""
    arrays, places, starts = Arrays(job), np.arange(plan.chunk), job.search.starts
    records, logs, best, lowest = [], [], None, np.full(plan.chunk, np.inf)
    for first in range(0, starts, plan.block):
        numbers = np.arange(first, first + plan.block, dtype=np.int32)
        block = Block(job, plan, arrays, numbers, (places[:, None] < count) & (numbers < starts))
        logs.append(block.run(report))
        columns = block.starts.objective, block.starts.sweeps, block.starts.status
        record = Record(*(block.by_array(column)[:, : starts - first] for column in columns))
        records.append(record)
        params, own = block.best(), record.objective.min(axis=1)
        if best is not None:
            params = stacks.joined(best, params, places + plan.chunk * (own < lowest))
        best, lowest = params, np.minimum(lowest, own)
    assert best is not None
    stages = tuple(reduce(Ran.joined, each) for each in zip(*logs, strict=True))
    summary = _summary(job, plan, arrays, best)
    return Outcome(summary, concatenate(records, axis=1), np.asarray(job.data.total), stages)


def _summary(job: Job, plan: Plan, arrays: Arrays, best: Params) -> programs.Summary:
    solved = arrays.model, arrays.exact, best
    losses = programs.losses(*solved) if _takes_loss_apart(job, plan) else None
    with _summarising(plan):
        return to_numpy(programs.finish(*solved, losses))


def _prefetch(job: Job, plan: Plan) -> None:
    """All shapes follow from the plan, so the programs can compile side by side."""
    given = shapes_of(job.data, plan.chunk)
    seed, numbers = np.zeros(2, np.uint32), np.zeros(plan.block, np.int32)
    if programs.prepare.is_held(job.model, given, seed, numbers, job.opening):
        return
    exact = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, _wide(leaf.dtype)), given)
    model, core = (
        with_dtype(job.model, np.float64),
        programs.core_shapes(job.model, given, job.opening),
    )
    for stage, schedule in zip(job.stages, plan.schedules, strict=True):
        if not stage.in_doubt:
            own = (rough_model(job), core) if stage is job.stages[0] else (model, exact)
            starts = shapes_of(Start.at(start_shapes(*own), 1), plan.chunk * plan.block)
            Runner(stage.solver, own[0], own[1], schedule, plan).prefetch(starts, stage.stopping)
    best, losses = shapes_of(start_shapes(model, exact), plan.chunk), None
    if _takes_loss_apart(job, plan):
        programs.losses.prefetch(model, exact, best)
        losses = exact.total
    with _summarising(plan):
        programs.finish.prefetch(model, exact, best, losses)


def _wide(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.float64) if dtype.kind == "f" else dtype


def _summarising(plan: Plan) -> AbstractContextManager[None]:
    """One solution is put in canonical form at once, however plainly that is compiled."""
    return one_off(True) if plan.chunk == 1 else nullcontext()


def _takes_loss_apart(job: Job, plan: Plan) -> bool:
    """A pass over a large array does need optimising."""
    return plan.chunk == 1 and not padding.is_small(1, job.shape)
