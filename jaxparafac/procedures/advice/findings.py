"""What a workflow finds, as plain values from which both the tables and the sentences are made."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

from jaxparafac.models.base import Model
from jaxparafac.procedures.advice.bench import Bench
from jaxparafac.procedures.rank_rule import Evidence
from jaxparafac.procedures.split_half import SplitHalf
from jaxparafac.results.fit import Fit


class Verdict(StrEnum):
    RECOMMENDED = "recommended"
    DEGENERATE = "degenerate"
    WORSE = "fits worse"
    UNSTABLE = "unstable"
    INCONSISTENT = "low core consistency"
    UNSPLIT = "cannot be split"
    NEEDLESS = "not needed"


class Trial(NamedTuple):
    """How one model fared at one rank.

    Attributes:
        fit: its solution, or for Weighted PCA perhaps that of the Tucker model that equals it.
        halves: its splits, if it was split.
        better: the solution that it fits worse than, if it does.
    """

    rank: int
    model: Model
    fit: Fit
    verdict: Verdict
    halves: SplitHalf | None = None
    better: Fit | None = None

    @property
    def stable(self) -> float:
        return self.halves.stable if self.halves else math.nan


class Findings(NamedTuple):
    """The outcome of a workflow.

    Attributes:
        family: the model, by rank, whose predictions `evidence` describes.
        rank: the recommended one; failing that, the highest that the data hold, if any.
        trials: every model that was judged.
        passed_over: for each higher rank whose models were not judged, why not.
        unfitted: which models were ruled out at `rank` without a fit, and why, in sentences.
    """

    family: Callable[[int], Model]
    evidence: dict[int, Evidence]
    rank: int | None = None
    trials: tuple[Trial, ...] = ()
    passed_over: tuple[tuple[int, str], ...] = ()
    unfitted: tuple[str, ...] = ()

    @property
    def winner(self) -> Trial | None:
        return next((t for t in self.trials if t.verdict is Verdict.RECOMMENDED), None)

    def examined(self, bench: Bench) -> Fit:
        """The solution in which outliers are sought: the winner's, or else the nearest to one."""
        return self.winner.fit if self.winner else bench.fit(self.family(self.rank or 1))
