"""Dealing running starts to threads or devices, a bounded amount of work at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxparafac.aliases import Stack
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params
from jaxparafac.multistart import programs, stacks
from jaxparafac.multistart.plan import LaneSet, Plan, Schedule
from jaxparafac.runtime.threads import at_once, stop_if_cancelled
from jaxparafac.runtime.trees import assign, select, to_numpy
from jaxparafac.solvers.base import Solver
from jaxparafac.solvers.loop import Start, Stopping
from jaxparafac.solvers.status import DEGENERATE_BELOW, Status

_STRAGGLERS_A_LANE = 2


class States:
    """The starts in hand. The host holds their figures, and on a CPU their parameters too."""

    def __init__(self, params: Params, wanted: np.ndarray) -> None:
        self.starts = Start.at(params, len(wanted))
        self.starts.status[~wanted] = Status.FAILED  # They must neither run nor win.
        self.cosines: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.starts.status)

    def are_diverging(self, model: Model, index: np.ndarray) -> np.ndarray:
        """Whether the starts at `index` have components that nearly cancel."""
        if self.cosines is None:
            return stacks.triple_cosines(self.starts.params, model, index) < DEGENERATE_BELOW
        return self.cosines[index] < DEGENERATE_BELOW


class Runner(NamedTuple):
    """A solver, a model and its arrays, and the lanes that run starts on them."""

    solver: Solver
    model: Model
    data: Data
    schedule: Schedule
    plan: Plan

    def prefetch(self, starts: Start, stopping: Stopping) -> None:
        """Have the programs that every job needs compiled in the background."""
        queue = jax.ShapeDtypeStruct(starts.status.shape, np.int32)
        for lane_set in self.schedule.lane_sets if self.plan.device.count == 1 else ():
            if not lane_set.worth_after:
                limits = programs.Limits(stopping, 0, 0)
                programs.advance.prefetch(*self[:3], starts, queue, limits, lane_set.lanes)

    def run(
        self, states: States, chosen: np.ndarray, stopping: Stopping, report: Callable[[], None]
    ) -> None:
        """Run the `chosen` starts until each has ended."""
        made = states.starts.sweeps[chosen].min()
        sets = [lane_set for lane_set in self.schedule.lane_sets if made >= lane_set.worth_after]
        handovers = [_STRAGGLERS_A_LANE * lane_set.lanes.width for lane_set in sets[1:]]
        for lane_set, stragglers in zip(sets, [*handovers, 0], strict=True):
            limits = programs.Limits(stopping, lane_set.budget, stragglers)
            while True:
                pending = np.flatnonzero(chosen & (states.starts.status == Status.RUNNING))
                if len(pending) <= self.plan.workers * stragglers:
                    break
                stop_if_cancelled()
                self._round(states, pending, limits, lane_set)
                report()

    def _round(
        self, states: States, pending: np.ndarray, limits: programs.Limits, lane_set: LaneSet
    ) -> None:
        count, workers = len(states), self.plan.workers
        shares = [pending[worker::workers] for worker in range(workers)]
        queues = np.full((workers, count), count, np.int32)
        for queue, share in zip(queues, shares, strict=True):
            queue[: len(share)] = share

        def advance(queue: np.ndarray) -> tuple[Start, Stack]:
            arguments = *self[:3], states.starts, queue, limits, lane_set.lanes
            if queue.ndim == 1:
                return self._fetched(*programs.advance(*arguments))
            mesh = jax.sharding.Mesh(jax.local_devices(), "starts")
            return self._fetched(*programs.advance_on_devices(*arguments, mesh))

        dealt = [queues] if self.plan.device.count > 1 else list(queues[: len(pending)])
        (states.starts, states.cosines), *others = at_once(advance, dealt)
        for share, ended in zip(shares[1:], others, strict=False):
            assign((states.starts, states.cosines), share, select(ended, share))

    def _fetched(self, starts: Start, cosines: Stack) -> tuple[Start, Stack]:
        params = starts.params if self.plan.device.is_accelerator else to_numpy(starts.params)
        return Start(params, *map(np.array, starts[1:])), to_numpy(cosines)
