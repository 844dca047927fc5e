"""What a workflow finds, as plain values from which both the tables and the sentences are made."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from enum import StrEnum
from typing import NamedTuple

from jaxparafac.models.base import Model
from jaxparafac.procedures.advice.families import Family
from jaxparafac.procedures.rank_rule import Evidence, against_rank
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
    family: Family
    model: Model
    fit: Fit
    verdict: Verdict
    halves: SplitHalf | None = None
    better: Fit | None = None

    @property
    def stable(self) -> float:
        return self.halves.stable if self.halves else math.nan

    @property
    def turns(self) -> bool:
        """Whether the data fix only the space of its components, and not their directions."""
        return self.rank > 1 and self.family in (Family.TUCKER, Family.ONE_PATTERN)

    @property
    def wins(self) -> bool:
        return self.verdict is Verdict.RECOMMENDED


class Findings(NamedTuple):
    """The outcome of a workflow.

    Attributes:
        family: the model, by rank, whose solutions `evidence` describes.
        trials: every model that was judged.
        description: the model that describes these data best, if none is recommended.
        predictors: by rank, the model whose predictions `evidence` describes, if it is another.
    """

    family: Callable[[int], Model]
    evidence: dict[int, Evidence]
    trials: tuple[Trial, ...]
    description: Trial | None = None
    predictors: Mapping[int, Model] = {}

    @property
    def winner(self) -> Trial | None:
        return next((trial for trial in self.trials if trial.wins), None)

    @property
    def shown(self) -> Trial:
        """The solution that the report prints, and in which outliers are sought."""
        shown = self.winner or self.description
        assert shown is not None
        return shown

    @property
    def held(self) -> list[int]:
        """The ranks that predict better than every lower one."""
        return [rank for rank in self.evidence if not against_rank(self.evidence, rank)]

    @property
    def rank(self) -> int | None:
        """The recommended one; failing that, the highest that the data hold, if any."""
        return self.winner.rank if self.winner else max(self.held, default=None)
