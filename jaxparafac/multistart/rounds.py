"""Dealing running starts to threads or devices, a bounded amount of work at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params
from jaxparafac.multistart import programs, stacks
from jaxparafac.multistart.plan import Plan, Stage
from jaxparafac.runtime.threads import at_once, stop_if_dismissed
from jaxparafac.runtime.trees import assign, select, to_numpy
from jaxparafac.solvers.iteration import Start, Stopping
from jaxparafac.solvers.status import DEGENERATE_BELOW, Status

_STRAGGLERS_A_LANE = 2


class Table:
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


class Track(NamedTuple):
    """A model and its arrays, and the lanes that run starts on them."""

    model: Model
    data: Data
    stages: tuple[Stage, ...]
    plan: Plan

    def prefetch(self, starts: Start, stopping: Stopping) -> None:
        """Have the programs that every job needs compiled in the background."""
        queue = jax.ShapeDtypeStruct(starts.status.shape, np.int32)
        for stage in self.stages if self.plan.device.count == 1 else ():
            if not stage.worth_after:
                limits = programs.Limits(stopping, 0, 0)
                programs.advance.prefetch(self.model, self.data, starts, queue, limits, stage.lanes)

    def run(
        self, table: Table, chosen: np.ndarray, stopping: Stopping, report: Callable[[], None]
    ) -> None:
        """Run the `chosen` starts until each has ended."""
        made = table.starts.sweeps[chosen].min()
        stages = [stage for stage in self.stages if made >= stage.worth_after]
        handovers = [_STRAGGLERS_A_LANE * stage.lanes.width for stage in stages[1:]]
        for stage, stragglers in zip(stages, [*handovers, 0], strict=True):
            limits = programs.Limits(stopping, stage.budget, stragglers)
            while True:
                pending = np.flatnonzero(chosen & (table.starts.status == Status.RUNNING))
                if len(pending) <= self.plan.workers * stragglers:
                    break
                stop_if_dismissed()
                self._round(table, pending, limits, stage)
                report()

    def _round(
        self, table: Table, pending: np.ndarray, limits: programs.Limits, stage: Stage
    ) -> None:
        count, workers = len(table), self.plan.workers
        shares = [pending[worker::workers] for worker in range(workers)]
        queues = np.full((workers, count), count, np.int32)
        for queue, share in zip(queues, shares, strict=True):
            queue[: len(share)] = share

        def advance(queue: np.ndarray) -> tuple[Start, Any]:
            arguments = self.model, self.data, table.starts, queue, limits, stage.lanes
            if queue.ndim == 1:
                return self._fetched(*programs.advance(*arguments))
            mesh = jax.sharding.Mesh(jax.local_devices(), "starts")
            return self._fetched(*programs.advance_on_devices(*arguments, mesh))

        dealt = [queues] if self.plan.device.count > 1 else list(queues[: len(pending)])
        (table.starts, table.cosines), *others = at_once(advance, dealt)
        for share, ended in zip(shares[1:], others, strict=False):
            assign((table.starts, table.cosines), share, select(ended, share))

    def _fetched(self, starts: Start, cosines: Any) -> tuple[Start, Any]:
        params = starts.params if self.plan.device.is_accelerator else to_numpy(starts.params)
        return Start(params, *map(np.array, starts[1:])), to_numpy(cosines)
