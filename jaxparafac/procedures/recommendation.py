"""The result of `analyze`: a recommendation in words, and its evidence."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxparafac.constraints.manifold import Manifold
from jaxparafac.errors import InputError, JaxparafacWarning
from jaxparafac.models.base import Model
from jaxparafac.models.capabilities import Rotatable
from jaxparafac.models.named import name_of, pforta
from jaxparafac.models.parafac import Parafac
from jaxparafac.models.tucker import Tucker
from jaxparafac.models.weighted_pca import SumPCA, WeightedPCA
from jaxparafac.present.document import Document, Section
from jaxparafac.problem.settings import Settings
from jaxparafac.procedures.advice import pages
from jaxparafac.procedures.advice.bench import Bench
from jaxparafac.procedures.advice.call import fit_call
from jaxparafac.procedures.advice.findings import Findings
from jaxparafac.procedures.advice.kinds import Choice
from jaxparafac.procedures.advice.outliers import Outlier
from jaxparafac.procedures.advice.scores import correlations
from jaxparafac.procedures.advice.wording import Writer
from jaxparafac.procedures.comparison import Comparison
from jaxparafac.procedures.rank import RankChoice
from jaxparafac.procedures.split_half import SplitHalf
from jaxparafac.procedures.uniqueness import Uniqueness, examine
from jaxparafac.results.fit import Fit
from jaxparafac.results.matching import congruence
from jaxparafac.results.result import Result, plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_SAME_LOADINGS = 0.95
"""From this congruence up, loadings have the same interpretation."""
_OTHER_LOSS = (
    "The models were fitted under your loss, but compared by their sums of squares. If a few wild "
    "cells make up most of those, real differences will look slight."
)


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """A recommendation and the evidence for it. Evidence that does not apply is None or empty.

    Attributes:
        without_outliers: the same analysis of the other samples, if there are `outliers` and
            those can be analysed.

    Example:
        >>> import jaxparafac as jp
        >>> found = jp.analyze(jp.simulate((12, 5, 4), 2, noise=0.1).x, max_rank=3)
        >>> found.stable_by_component.tolist(), found.outliers
        ([1.0, 1.0], [])
        >>> found.call
        'jp.fit(x, jp.Parafac(2))'
    """

    _bench: Bench
    _kind: Choice
    _findings: Findings
    _rank_was_given: bool
    _outliers: tuple[Outlier, ...] = ()
    _warnings: tuple[JaxparafacWarning, ...] = ()
    without_outliers: Analysis | None = None

    @property
    def recommended(self) -> Model | None:
        """The recommended model."""
        return self.fit.model if self.fit else None

    @cached_property
    def fit(self) -> Fit | None:
        """The recommended solution, rotated if it can be; None if there is none to trust."""
        if (winner := self._findings.winner) is None:
            return None
        return winner.fit.rotate(self._rotation) if self._rotation else winner.fit

    @property
    def rank(self) -> int | None:
        """The number of components, or None if no rank is supported; for Tucker, its highest."""
        return max(self._findings.evidence) if self._rank_was_given else self._findings.rank

    @property
    def kind(self) -> str:
        """The workflow that was followed: "scores" or "amounts"."""
        return self._kind.kind

    @property
    def mode(self) -> str:
        """The mode of the samples, which was split and searched for outliers."""
        return self._bench.modes.names[self._bench.axis]

    @property
    def settings(self) -> Settings:
        """The options of every fit."""
        return self._bench.settings

    @property
    def outliers(self) -> list[Any]:
        """The labels of the samples with a high leverage or a large error. None was dropped."""
        labels = self._bench.modes.levels[self._bench.axis]
        return list(labels[[one.position for one in self._outliers]].tolist())

    @property
    def stable_by_component(self) -> np.ndarray | None:
        """For each component of `fit`, the share of the splits in which it came back."""
        winner = self._findings.winner
        if not (winner and winner.halves and self.fit):
            return None
        try:
            return winner.halves.came_back(self.fit)
        except InputError:  # The halves were too short for all of Tucker's components.
            return None

    @property
    def call(self) -> str | None:
        """The Python that gives `fit` again, from `x` and any `weights` or `loss` of your own."""
        if self.fit is None:
            return None
        weighted = self._bench.weights is not None
        return fit_call(self.fit.model, self.settings, weighted=weighted, rotation=self._rotation)

    @property
    def conclusion(self) -> str:
        """The recommendation, any cautions, and why each rival lost."""
        summary, rivals = self._paragraphs()
        return " ".join([*summary, *rivals])

    @property
    def table(self) -> DataFrame:
        """One row a model that was judged, with its `verdict`; one a rank if there was none."""
        trials = self._findings.trials
        return pages.trial_table(trials) if trials else self._ranks.table

    @property
    def stability(self) -> dict[str, SplitHalf]:
        """The split halves of each model of this rank that was tested, by name."""
        trials = self._findings.trials
        return {name_of(t.model): t.halves for t in trials if t.halves and t.rank == self.rank}

    @property
    def rank_choice(self) -> RankChoice | None:
        """The evidence by rank, unless one was given.

        It is of PARAFAC alone, non-negative for amounts, so its own `rank` may be lower.
        """
        return None if self._rank_was_given else self._ranks

    @cached_property
    def comparison(self) -> Comparison | None:
        """The models of this rank with the rest of the hierarchy, which is fitted on first use."""
        if (rank := self.rank) is None:
            return None
        tucker = Tucker([min(rank, length) for length in self._bench.modes.shape])
        hierarchy = [SumPCA(rank), WeightedPCA(rank), pforta(rank), tucker] if rank > 1 else []
        judged = [trial.model for trial in self._findings.trials if trial.rank == rank]
        fits = self._bench.fit_all([*judged, *hierarchy, Parafac(rank)]).values()
        return Comparison({name_of(f.model): f for f in sorted(fits, key=lambda f: f.explained)})

    @cached_property
    def uniqueness(self) -> Uniqueness | None:
        """That of PARAFAC at this rank, if it is above 1. It is fitted on first use."""
        if self.rank is None or self.rank < 2:
            return None
        return examine(self._bench.fit(Parafac(self.rank)), self._bench.fit_all)

    @cached_property
    def manifold(self) -> Manifold | None:
        """Whether the columns of the slices correlate positively."""
        return correlations(self._bench.fit(self._findings.family(1))) if self.rank else None

    def plot(self) -> Figure:
        """The recommended loadings, or else the evidence by rank."""
        return self.fit.plot() if self.fit else plots().rank_choice(self._ranks.table, None)

    @property
    def _rotation(self) -> str | None:
        winner = self._findings.winner
        turns = winner and winner.rank > 1 and isinstance(winner.model, Rotatable)
        return "varimax" if turns else None

    @property
    def _ranks(self) -> RankChoice:
        family, evidence = self._findings.family, self._findings.evidence
        return RankChoice({r: self._bench.fit(family(r)) for r in evidence}, self.mode, evidence)

    def _paragraphs(self) -> tuple[list[str], list[str]]:
        """What comes before the loadings, and what comes after them."""
        writer = Writer(self._findings, self._bench.modes, self._bench.axis)
        summary = [
            *writer.verdict(),
            *map(str, self._warnings),
            *writer.rank_cautions(given=self._rank_was_given),
            " ".join([writer.outliers(self._outliers), *self._effect_of_outliers()]),
            writer.kind(self._kind),
            *[_OTHER_LOSS] * (self.settings.loss is not None),
        ]
        return summary, list(writer.rivals(given=self._rank_was_given))

    def _effect_of_outliers(self) -> Iterator[str]:
        if not self._outliers:
            return
        if (rest := self.without_outliers) is None:
            yield "Without them the array cannot be analysed."
        elif rest.recommended != self.recommended:
            instead = name_of(rest.recommended) if rest.recommended else "no model"
            yield f"Without them the conclusion changes: {instead} is recommended."
        elif self.fit is None or rest.fit is None:
            yield "Without them the conclusion is the same."
        else:
            alike = np.nanmin(congruence(self.fit, rest.fit).to_numpy())
            outcome = (
                "the conclusion is the same, and so are the loadings"
                if alike >= _SAME_LOADINGS
                else "the same model is recommended, but its loadings change"
            )
            yield f"Without them {outcome} (their lowest congruence is {alike:.2f})."

    def _document(self) -> Document:
        summary, rivals = self._paragraphs()
        findings, bench = self._findings, self._bench
        sections = list(pages.solution(self.fit, self._rotation)) if self.fit else []
        shares = self.stable_by_component
        if shares is not None and not np.isnan(shares).any():
            sections.append(pages.stability(shares, self.mode))
        if findings.trials:
            title = "Why the others lost" if self.fit else "Why each model failed"
            sections.append(Section(title, rivals, pages.for_reading(self.table)))
        family = "PARAFAC" if self.kind == "scores" else "Non-negative PARAFAC"
        chosen = self.rank if self.fit else None
        by_samples = self.kind == "scores" and bench.holds_out_samples
        sections.append(pages.ranks(self._ranks.table, chosen, family, by_samples=by_samples))
        if self._outliers:
            sections.append(pages.outliers(self._outliers, findings.examined(bench), bench.axis))
        settings = {
            "rank": str(self.rank) if self._rank_was_given else "chosen",
            "kind": self.kind,
            "mode": self.mode,
            "splits": str(bench.splits),
        }
        return Document(
            f"Analysis of {bench.modes.describe_shape()}",
            summary,
            sections,
            settings | self.settings.described(),
            f"import jaxparafac as jp\nfit = {self.call}" if self.call else "",
        )
