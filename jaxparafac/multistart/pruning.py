"""Which starts are worth more sweeps. At checkpoints, the host looks at how each is getting on.

A start that has become like a better one is merged with it, and shares its end. One that gains too
slowly to catch up is stopped, and so is a divergence that has nothing left to give.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from jaxparafac.models.base import Model
from jaxparafac.multistart import stacks
from jaxparafac.multistart.plan import Load
from jaxparafac.multistart.rounds import Runner, States
from jaxparafac.multistart.stages import Stage
from jaxparafac.multistart.ties import agree, representatives
from jaxparafac.solvers.loop import Start
from jaxparafac.solvers.status import Status

_LOOSE = 1e-4
"""The tolerance at which starts wait to be compared."""
_ALIKE = 0.999
_LIGHT_TRIAL, _HEAVY_TRIAL, _SCREENED_TRIAL = 256, 128, 32
"""How many sweeps a start that is still gaining is sure to get."""
_ALONE = 32
"""A start without rivals is first looked at after so many sweeps."""
_MERGING_PASSES = 3
_LOW_PRECISION = 1e-8
"""With float32 cells, a smaller gain is rounding."""
_NEGLIGIBLE = {Load.LIGHT: 1e-6, Load.HEAVY: 1e-5, Load.VAST: 1e-4}
"""The share of its loss that a divergence may leave ungained."""
_HEAVY_HORIZON = 4
"""A heavy start is credited with its pace for so many times the sweeps that it has made."""


class Pruning:
    """Equally many starts for each of some arrays.

    Args:
        totals: each array's sum of squares.
        load: how costly a sweep is.
        screened: whether the starts have been through a stage, and so are past their swamps.
        report: is told how many more starts have ended, whenever some have.

    Attributes:
        leaders: for each start, the one that it was merged with, or else itself.
        mixed_sweeps: how many of its sweeps each made with float32 cells.
    """

    def __init__(
        self,
        states: States,
        totals: np.ndarray,
        stage: Stage,
        load: Load,
        screened: bool,
        report: Callable[[int], None],
    ) -> None:
        count = len(states)
        self.states, self.leaders = states, np.arange(count)
        self._stopping, self._prunes, self._report = stage.stopping, stage.sweeps, report
        self.mixed_sweeps, self._told = np.zeros(count, np.int32), 0
        heavy = load > Load.LIGHT
        self._load, self._heavy, self._screened = load, heavy, screened
        self._trial = (_SCREENED_TRIAL if screened else _HEAVY_TRIAL) if heavy else _LIGHT_TRIAL
        self._totals = np.repeat(totals, count // len(totals))
        self._arrays = len(totals)
        self._open = states.starts.status == Status.RUNNING
        self._entered = int(self._open.sum())
        self._rivalled = self._by_array(self._open).sum(axis=1).max() > 1
        self._marks, self._marked_at = np.full(count, np.inf), np.zeros(count, np.int32)
        self._paces, self._has_settled = np.full(count, np.inf), np.zeros(count, bool)

    def run(self, runner: Runner, mixed: Callable[[], Runner] | None = None) -> None:
        """Run every start to its end. `mixed` gives a cheaper runner, for long runs."""
        tol, most = self._stopping.tol, self._stopping.max_sweeps
        if not (tol and self._prunes):
            return self._phase(runner, tol, [most], last=True)
        first = self._trial // (4 if self._screened and self._heavy else 2)
        checkpoints = _checkpoints(max(first, 0 if self._rivalled else _ALONE), most)
        # A tolerance that the user has tightened tightens these too.
        loose = max(min(_LOOSE, 1e6 * tol), tol)
        if self._rivalled and (runner.model.hints.cosines or self._heavy) and loose > tol:
            self._phase(runner, loose, checkpoints[:1] if mixed else checkpoints)
        if mixed and len(checkpoints) > 3:
            self._phase(
                runner,
                tol,
                [n for n in checkpoints if n <= _ALONE // 2] or checkpoints[:1],
                last=True,
            )
            if self._open.any():
                self._run_mixed(mixed(), runner, checkpoints)
        return self._phase(runner, tol, checkpoints, last=True)

    def ended(self) -> Start:
        """Each start with the loss and status of its leader, which holds the parameters."""
        starts = self.states.starts
        return starts._replace(
            objective=starts.objective[self.leaders], status=starts.status[self.leaders]
        )

    def _run_mixed(self, mixed: Runner, runner: Runner, checkpoints: list[int]) -> None:
        """Go as far as the cheaper runner can, and then take every loss again on the exact one."""
        entered, before = self._open.copy(), self.states.starts.sweeps.copy()
        self.states.starts.objective[entered] = np.inf
        tol = max(_LOW_PRECISION, self._stopping.tol)
        self._phase(mixed, tol, [*checkpoints[:-1], checkpoints[-1] - 1])
        self.mixed_sweeps = self.states.starts.sweeps - before
        entered &= self.leaders == np.arange(len(entered))
        statuses = self.states.starts.status[entered]
        self.states.starts.objective[entered] = np.inf
        self._resume(entered)
        runner.run(self.states, entered, self._stopping._replace(max_sweeps=0), lambda: None)
        self.states.starts.status[entered] = statuses
        self._open &= self.states.starts.sweeps < self._stopping.max_sweeps

    def _phase(
        self, runner: Runner, tol: float, checkpoints: list[int], *, last: bool = False
    ) -> None:
        """Run the open starts until they meet `tol`, which ends them in the `last` phase."""
        waiting = np.zeros_like(self._open)
        for checkpoint in checkpoints:
            if not (self._open & ~waiting).any():
                return
            chosen = self._open & ~waiting & (self.states.starts.sweeps < checkpoint)
            if not chosen.any():
                continue
            self._resume(chosen)
            patience = self._stopping.patience - (not last)
            stopping = self._stopping._replace(tol=tol, patience=patience, max_sweeps=checkpoint)
            runner.run(self.states, chosen, stopping, lambda: self._tell(last))
            starts = self.states.starts
            settled = chosen & (starts.status == Status.CONVERGED)
            self._open &= (starts.status != Status.FAILED) & (starts.status != Status.STALLED)
            if last:
                self._open &= ~settled
            else:
                waiting |= settled
                starts.status[settled] = Status.MAX_SWEEPS
            self._open &= starts.sweeps < self._stopping.max_sweeps
            if self._open.any():
                self._merge(runner.model)
                self._stop_the_slow(
                    runner.model, chosen, np.where(settled, tol / stopping.patience, np.inf)
                )
            self._tell(last)

    def _resume(self, chosen: np.ndarray) -> None:
        starts = self.states.starts
        starts.status[chosen], starts.stalls[chosen] = Status.RUNNING, 0
        starts.reference[chosen] = starts.objective[chosen]

    def _tell(self, last: bool) -> None:
        ended = last & self._open & (self.states.starts.status == Status.CONVERGED)
        count = self._entered - int(self._open.sum() - ended.sum())
        if count > self._told:
            self._report(count - self._told)
            self._told = count

    def _merge(self, model: Model) -> None:
        """Compare each open start with the best of those whose losses are near its own."""
        starts, places = self.states.starts, np.arange(len(self.leaders))
        if not self._rivalled or model.hints.cosines is None:
            return
        untried = (self.leaders == places) & np.isfinite(starts.objective)
        untried &= starts.status != Status.OUTRUN
        for _ in range(_MERGING_PASSES):
            objectives = self._by_array(np.where(untried, starts.objective, np.inf))
            best = representatives(objectives, self._by_array(self._totals)[:, 0], _LOOSE / 10)
            best = (best + self._by_array(places)[:, :1]).ravel()
            untried &= best != places
            near = agree(starts.objective, starts.objective[best], self._totals, 10 * _LOOSE)
            followers = np.flatnonzero(untried & near & self._open)
            if not followers.size:
                return
            alike = stacks.congruence(starts.params, model, followers, best[followers]) >= _ALIKE
            # Components that cancel look alike however far they have to go.
            close = agree(starts.objective, starts.objective[best], self._totals, _LOOSE / 10)
            if (apart := alike & ~close[followers]).any():
                ahead, whose = np.unique(best[followers[apart]], return_inverse=True)
                alike[apart] = ~self.states.are_diverging(model, ahead)[whose]
            merged = followers[alike]
            self.leaders[merged] = best[merged]
            self.leaders = self.leaders[self.leaders]
            untried[merged] = self._open[merged] = False
            if not (untried & self._open).any():
                return

    def _stop_the_slow(self, model: Model, chosen: np.ndarray, known_pace: np.ndarray) -> None:
        """A start's pace is its gain a sweep, over at least the last quarter of its sweeps."""
        starts, most = self.states.starts, self._stopping.max_sweeps
        loss, made = starts.objective, starts.sweeps
        self._has_settled |= np.isfinite(known_pace)
        ripe = (made >= self._trial) | (self._screened & self._heavy & self._has_settled)
        if made.max() < self._trial // 2 and not ripe.any():
            return
        timed = chosen & self._open & (4 * (made - self._marked_at) >= made)
        gains = self._marks[timed] - loss[timed]
        self._paces[timed] = gains / (made - self._marked_at)[timed]
        self._marks[timed], self._marked_at[timed] = loss[timed], made[timed]
        judged = np.flatnonzero(self._open & ripe)
        if not judged.size:
            return
        lowest = np.repeat(self._by_array(loss).min(axis=1), len(loss) // self._arrays)[judged]
        size = np.abs(loss[judged]) + np.finfo(loss.dtype).tiny
        pace = np.minimum(self._paces[judged], known_pace[judged] * size)
        left = most - made[judged]
        horizon = left
        if self._heavy:
            horizon = np.minimum(left, _HEAVY_HORIZON * np.maximum(made[judged], self._trial))
        behind = ~agree(loss[judged] - pace * horizon, lowest, self._totals[judged], 1e-6)
        negligible = min(_NEGLIGIBLE[self._load], 1e6 * self._stopping.tol)
        spent = (
            pace * np.minimum(left, np.maximum(made[judged], self._trial) / 2) < negligible * size
        )
        diverging = self.states.are_diverging(model, judged)
        # Screening does not take a start past a divergence, which may yet turn out to be a swamp.
        due = ~diverging | (made[judged] >= _HEAVY_TRIAL)
        behind, spent = behind & due, spent & due
        starts.status[judged[behind]] = Status.OUTRUN
        starts.status[judged[diverging & (spent | behind)]] = Status.DEGENERATE
        self._open[judged[behind | (diverging & spent)]] = False

    def _by_array(self, figures: np.ndarray) -> np.ndarray:
        return figures.reshape(self._arrays, -1)


def _checkpoints(first: int, most: int) -> list[int]:
    """They double, so that each sees a start's pace over the last half of its sweeps."""
    doubling = (first << step for step in range(most.bit_length()))
    return [*(sweeps for sweeps in doubling if 5 * sweeps < 4 * most), most]
