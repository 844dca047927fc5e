"""The result of `analyze`: a recommendation in words, and its evidence."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from jaxparafac.constraints.manifold import Manifold
from jaxparafac.models.base import Model
from jaxparafac.models.named import name_of
from jaxparafac.models.tucker import Tucker
from jaxparafac.modes import Modes
from jaxparafac.present.document import Document, Section
from jaxparafac.problem.settings import Settings
from jaxparafac.procedures.comparison import Comparison
from jaxparafac.procedures.rank import DEGENERATE, RankChoice
from jaxparafac.procedures.split_half import SplitHalf
from jaxparafac.procedures.uniqueness import Uniqueness
from jaxparafac.results.fit import Fit
from jaxparafac.results.matching import STABLE_CONGRUENCE
from jaxparafac.results.result import Result, document_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_INTERACTION = 0.02
"""If Tucker explains this much more than PARAFAC, the components are said to interact."""


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """A recommendation and the evidence for it. Evidence that was not gathered is None or empty.

    Attributes:
        rank: the number of components, or None if no rank is supported.
        fit: the recommended solution, or None if there is none to trust.
        rank_choice: the evidence for the rank, unless it was given.
        comparison: every model that was fitted.
        uniqueness: the gaps to proportional columns.
        manifold: whether the data form a positive manifold.
        stability: the split halves of each model that was tested, by name.
    """

    settings: Settings
    _modes: Modes
    rank: int | None
    rank_choice: RankChoice | None
    fit: Fit | None = None
    comparison: Comparison | None = None
    uniqueness: Uniqueness | None = None
    manifold: Manifold | None = None
    stability: dict[str, SplitHalf] = field(default_factory=dict)

    @property
    def recommended(self) -> Model | None:
        """The recommended model."""
        return self.fit.model if self.fit else None

    @property
    def conclusion(self) -> str:
        """The recommendation and its grounds, in a few sentences."""
        return " ".join(self._paragraphs())

    @property
    def table(self) -> DataFrame:
        """One row a model, or one a rank if no model was worth fitting."""
        if self.comparison is None:
            return self.rank_choice.table  # type: ignore[union-attr]
        table = self.comparison.table.drop(columns="behind")
        stable = {name: halves.stable for name, halves in self.stability.items()}
        return table.assign(stable=[stable.get(name, math.nan) for name in table.index])

    def plot(self) -> Figure:
        """The recommended loadings, or else the evidence against any."""
        return (self.fit or self.comparison or self.rank_choice).plot()  # type: ignore[union-attr]

    @property
    def _steadiest(self) -> str:
        """The name of the recommended model, or else of the one that came nearest."""
        if self.fit:
            return name_of(self.fit.model)
        return max(self.stability, key=lambda name: np.median(self.stability[name].lowest))

    def _paragraphs(self) -> list[str]:
        chosen = [self.rank_choice.reason] if self.rank_choice else []
        if self.comparison is None:
            return [
                "No model is recommended: the data show no structure that a fit can predict.",
                *chosen,
            ]
        return [self._verdict(), " ".join(self._findings(self.comparison)), *chosen]

    def _verdict(self) -> str:
        if not self.stability:
            return (
                "No model is recommended: none that is free of degeneracy fits well "
                "and can be split."
            )
        name = self._steadiest
        halves = self.stability[name]
        evidence = f"{halves.stable:.0%} of {len(halves.halves)} splits of {halves.mode}"
        if self.fit is None:
            return (
                f"No model is recommended, because nothing is stable at rank {self.rank}. The "
                f"best, {name}, comes back in {evidence}. Try another rank or other preprocessing."
            )
        return (
            f"Use {name}. It explains {self.fit.explained:.2%}, is not degenerate, and comes "
            f"back in {evidence}."
        )

    def _findings(self, comparison: Comparison) -> Iterator[str]:
        free = comparison.fits[f"Parafac({self.rank})"]
        if free.degenerate:
            yield (
                f"Unconstrained PARAFAC explains {free.explained:.2%} but is degenerate (triple "
                f"cosine {free.triple_cosine:.2f}): two components nearly cancel each other."
            )
        elif self.fit is not free:
            yield f"Unconstrained PARAFAC explains {free.explained:.2%}."
        higher = (self.rank or 0) + 1
        if self.rank_choice and self.rank_choice._objection(higher) == DEGENERATE:
            yield (
                f"Only degeneracy rules out rank {higher}; give that rank to try "
                "constrained models there."
            )
        if self.uniqueness:
            yield self.uniqueness._sentence()
        if self.manifold and self.manifold.nearly_holds and has_contrast(free):
            yield "The variables correlate positively, yet PARAFAC's components have contrasts."
        for fit in comparison.fits.values():
            if isinstance(fit.model, Tucker) and fit.explained - free.explained > _INTERACTION:
                yield (
                    f"Tucker explains {fit.explained:.2%}, so the components interact; "
                    "consider it too."
                )

    def _document(self) -> Document:
        sections = []
        if self.comparison:
            text = (
                "A split is stable if every congruence between its halves is at least "
                f"{STABLE_CONGRUENCE}."
            )
            sections.append(Section("Models", text, self.table, self.comparison.plot))
        if self.stability:
            sections += document_of(self.stability[self._steadiest]).sections
        for evidence in (self.uniqueness, self.rank_choice, self.fit):
            sections += document_of(evidence).sections if evidence else []
        halves = next(iter(self.stability.values()), None)
        splits = {"mode": halves.mode, "splits": str(len(halves.halves))} if halves else {}
        settings = (
            {"rank": "chosen" if self.rank_choice else str(self.rank)}
            | splits
            | self.settings.described()
        )
        return Document(
            f"Analysis of {self._modes.describe_shape()}", self._paragraphs(), sections, settings
        )


def has_contrast(fit: Fit) -> bool:
    """Whether a column has a negative element too large for noise: a tenth of its largest."""
    table = fit.contrast()
    return bool((table["lowest"] < -0.1 * table["largest_in_its_column"]).any())
