"""The starts in hand, taken through each stage of a job in turn."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import jax
import numpy as np

from jaxparafac.models.base import Model
from jaxparafac.models.data import Bases, Data
from jaxparafac.models.params import Params
from jaxparafac.multistart import programs, stacks
from jaxparafac.multistart.job import Job, Opening
from jaxparafac.multistart.plan import Load, Plan, Schedule
from jaxparafac.multistart.pruning import Pruning
from jaxparafac.multistart.rounds import Runner, States
from jaxparafac.multistart.stages import Ran, Stage
from jaxparafac.multistart.ties import agree, representatives
from jaxparafac.runtime.trees import to_numpy, with_dtype
from jaxparafac.solvers.loop import Start
from jaxparafac.solvers.status import DEGENERATE_BELOW, Status

_TIE = 1e-12
_OWN_STARTS = slice(3, None, 4)
"""Least squares can lose a component to spikes or to large counts, so these starts skip it."""
_CRAWL = 100
"""After so many sweeps, what each gains says little of how far there is to go."""
_NEARLY_EXACT = 1e-8
"""Below this share of the total, a sweep's gain is lost in rounding."""


class Arrays:
    """A job's arrays on the device: as given, in float64, and with float32 cells."""

    def __init__(self, job: Job) -> None:
        self._data, self.model = job.data, with_dtype(job.model, np.float64)
        self.given = _on_device(job.data)
        is_exact = job.data.values.dtype == np.float64
        self.exact = self.given if is_exact else _on_device(_in_float64(job.data))

    @cached_property
    def mixed(self) -> Data:
        def narrowed(leaf: np.ndarray) -> np.ndarray:
            return leaf.astype(np.float32 if leaf.ndim > 1 else np.float64, copy=False)

        return _on_device(jax.tree.map(narrowed, self._data))


class Block:
    """The starts with these `numbers` on each of the arrays, if they are `wanted`.

    Attributes:
        starts: each start's figures, which after a stage are those of its leader.
        leaders: for each start, the one that it was merged with, which holds the parameters.
    """

    def __init__(
        self, job: Job, plan: Plan, arrays: Arrays, numbers: np.ndarray, wanted: np.ndarray
    ) -> None:
        self._job, self._plan, self._arrays = job, plan, arrays
        self._numbers, self._wanted = numbers, wanted.ravel()
        self._places = self.leaders = np.arange(wanted.size)
        self._cores, self._bases, params = self._prepared(numbers, job.opening)
        self.starts = Start.at(params, wanted.size)
        self._late = np.zeros_like(wanted)
        if not job.screens:
            self._enter_init()
            return
        self._late[:, _OWN_STARTS] = job.data.loss is not None
        self._late[:, 0] = job.search.init is not None and numbers[0] == 0

    def run(self, report: Callable[[int], None]) -> list[Ran]:
        log, before = [], None
        for stage, schedule in zip(self._job.stages, self._plan.schedules, strict=True):
            if before is None:
                chosen = self._wanted & ~self._late.ravel()
                if late := int(self._wanted.sum() - chosen.sum()):
                    report(late)
            else:
                chosen = self._handed_over(before) if before.is_rough else self._kept(before, stage)
            log += self._run(stage, schedule, chosen, report if before is None else lambda _: None)
            before = stage
        return log

    def best(self) -> Params:
        """The parameters of each array's best start, for the whole array."""
        winners = self.by_array(self._places)[:, 0] + self._scores().argmin(axis=1)
        return self._expanded(stacks.take(self.starts.params, self.leaders[winners]))

    def by_array(self, figures: np.ndarray) -> np.ndarray:
        return figures.reshape(self._plan.chunk, -1)

    def _run(
        self, stage: Stage, schedule: Schedule, chosen: np.ndarray, report: Callable[[int], None]
    ) -> list[Ran]:
        states, is_first = States(self.starts.params, chosen), stage is self._job.stages[0]
        runner = Runner(stage.solver, self._arrays.model, self._arrays.exact, schedule, self._plan)
        if is_first:
            data = self._arrays.given if self._cores is None else self._cores
            runner = runner._replace(model=rough_model(self._job), data=data)
        may_mix = schedule.load == Load.VAST and runner.data is self._arrays.exact
        may_mix &= runner.model.hints.mixed_precision and stage.is_plain(runner.data)
        mixed_sweeps, kept = np.zeros_like(states.starts.sweeps), chosen
        if chosen.any():
            totals = np.asarray(runner.data.total)
            pruning = Pruning(states, totals, stage, schedule.load, not is_first, report)
            pruning.run(runner, (lambda: self._mixed(runner)) if may_mix else None)
            kept = self._take_in(pruning, chosen, is_same_objective=stage.is_finishing)
            mixed_sweeps = pruning.mixed_sweeps
        lowest = self.by_array(self.starts.objective).min(axis=1)

        def ran(name: str, starts: np.ndarray, sweeps: np.ndarray) -> Ran:
            count, steps, taken = (self.by_array(one).sum(axis=1) for one in (starts, sweeps, kept))
            return Ran(name, stage.solver.name, count, steps, lowest, taken > 0)

        own = ran(stage.name, chosen, states.starts.sweeps - mixed_sweeps)
        return [ran("mixed precision", mixed_sweeps > 0, mixed_sweeps), own] if may_mix else [own]

    def _take_in(self, pruning: Pruning, chosen: np.ndarray, is_same_objective: bool) -> np.ndarray:
        """Give each start what its leader has now reached, unless it had done better before.

        It returns the chosen starts whose results were taken.
        """
        old, new = self.starts, pruning.ended()
        if is_same_objective:
            totals = np.repeat(np.asarray(self._job.data.total), len(self._numbers))
            chosen = chosen & agree(new.objective, old.objective, totals, 0)
            has_moved = self._places + len(chosen) * chosen
            new = new._replace(params=stacks.joined(old.params, new.params, has_moved))
        follows = chosen[self.leaders]
        self.starts = new._replace(
            objective=np.where(follows, new.objective[self.leaders], old.objective),
            status=np.where(follows, new.status[self.leaders], old.status),
            sweeps=old.sweeps + new.sweeps,
        )
        self.starts.status[self.starts.status == Status.RUNNING] = Status.FAILED
        self.leaders = np.where(follows, pruning.leaders[self.leaders], self.leaders)
        return chosen

    def _handed_over(self, rough: Stage) -> np.ndarray:
        """From a stand-in to the whole array, where the starts that skipped it join in."""
        if self._job.data.values.dtype == np.float64:  # Float32 cannot tell losses apart.
            self._merge_equals(rough)
        distinct = self._distinct()
        self._settle_in()
        if self._job.screens and self._job.data.loss is not None:
            own, index = self._numbers[_OWN_STARTS], self.by_array(self._places).copy()
            if own.size:
                params = self._prepared(own, Opening(self._job.shape))[2]
                index[:, _OWN_STARTS] = index.size + self.by_array(
                    np.arange(len(params.factors[0]))
                )
                self._replace_some(stacks.in_float64(params), index)
        if self._job.screens:
            self._enter_init()
        return distinct | (self._wanted & self._late.ravel())

    def _kept(self, before: Stage, stage: Stage) -> np.ndarray:
        """The best distinct solutions, of the arrays that the stage is for."""
        is_for = self._are_in_doubt() if stage.in_doubt else np.ones(self._plan.chunk, bool)
        if not is_for.any():
            return np.zeros_like(self._wanted)
        unmerged, scores = self.leaders, self._scores()
        self._merge_equals(before)
        is_for = np.repeat(is_for, len(self._numbers))
        self.leaders = np.where(is_for, self.leaders, unmerged)
        kept = is_for & self._distinct() & (self.starts.status != Status.OUTRUN)
        order = np.where(self.by_array(kept), scores, np.inf).argsort(axis=1, kind="stable")
        self._settle_in()
        return kept & (order.argsort(axis=1).ravel() < (stage.keep or len(kept)))

    def _are_in_doubt(self) -> np.ndarray:
        """Whether a small last gain fails to show that an array's best start is at an optimum.

        A divergence has none to reach.
        """
        objectives, totals = self.by_array(self.starts.objective), np.asarray(self._job.data.total)
        best = self.leaders[self.by_array(self._places)[:, 0] + objectives.argmin(axis=1)]
        is_exact = objectives.min(axis=1) < _NEARLY_EXACT * totals
        is_slow = (self.starts.sweeps[best] >= _CRAWL) | (
            self.starts.status[best] == Status.STALLED
        )
        if is_slow.any():
            cosines = stacks.triple_cosines(self.starts.params, self._arrays.model, best)
            is_slow &= cosines >= DEGENERATE_BELOW
        return is_exact | is_slow

    def _distinct(self) -> np.ndarray:
        return (self.leaders == self._places) & np.isfinite(self.starts.objective)

    def _merge_equals(self, stage: Stage) -> None:
        """Merge the starts that ended with the same objective."""
        totals = np.asarray(self._job.data.total)
        equals = representatives(self._scores(), totals, stage.stopping.tol)
        equals = self.leaders[(equals + self.by_array(self._places)[:, :1]).ravel()]
        self.leaders = np.where(np.isfinite(self.starts.objective), equals, self.leaders)

    def _scores(self) -> np.ndarray:
        """What ranks each array's starts: their objectives, with ties broken at random if asked."""
        objectives, search = self.by_array(self.starts.objective), self._job.search
        if not search.random_ties:
            return objectives
        lots = np.random.default_rng(search.seed).uniform(size=objectives.shape)
        return objectives + _TIE * np.asarray(self._job.data.total)[:, None] * lots

    def _prepared(
        self, numbers: np.ndarray, opening: Opening
    ) -> tuple[Data | None, Bases | None, Params]:
        seed = np.array(divmod(self._job.search.seed, 2**32), np.uint32)
        cores, bases, params = programs.prepare(
            self._job.model, self._arrays.given, seed, numbers, opening
        )
        if not self._plan.device.is_accelerator:
            bases, params = to_numpy((bases, params))
        return cores, bases, params

    def _enter_init(self) -> None:
        if (init := self._job.search.init) is not None and self._numbers[0] == 0:
            index = self.by_array(self._places).copy()
            index[:, 0] = index.size + np.arange(len(index))
            self._replace_some(with_dtype(init, self.starts.params.factors[0].dtype), index)

    def _replace_some(self, others: Params, index: np.ndarray) -> None:
        params = stacks.joined(self.starts.params, others, index.ravel())
        self.starts = self.starts._replace(params=params)

    def _settle_in(self) -> None:
        """Give the parameters the shapes and the precision of the whole array."""
        params = stacks.in_float64(self._expanded(self.starts.params))
        self.starts, self._bases = self.starts._replace(params=params), None

    def _expanded(self, params: Params) -> Params:
        if self._bases is None or not jax.tree.leaves(self._bases):
            return params
        return stacks.expanded(params, self._arrays.model, self._bases)

    def _mixed(self, runner: Runner) -> Runner:
        rough = runner.model.hints.rough
        model = rough(runner.data) if rough else runner.model
        return runner._replace(model=model, data=self._arrays.mixed)


def rough_model(job: Job) -> Model:
    """The model of the first stage, which may sweep more cheaply if another stage follows it."""
    rough, first = job.model.hints.rough, job.stages[0]
    is_cheapened = first.is_rough and (job.screens or first.is_plain(job.data))
    return rough(job.data) if rough and is_cheapened else job.model


def _on_device(data: Data) -> Data:
    return jax.tree.map(lambda leaf: jax.device_put(leaf) if leaf.ndim > 1 else leaf, data)


def _in_float64(data: Data) -> Data:
    """The sum of squares is taken again, since a sweep's loss is a difference from it."""
    data = with_dtype(data, np.float64)
    weighted = None if data.weights is None else data.weights * data.values
    squares = data.values * (data.values if weighted is None else weighted)
    total = squares.reshape(len(squares), -1).sum(axis=1) if data.loss is None else data.total
    return data._replace(weighted=weighted, total=total)
