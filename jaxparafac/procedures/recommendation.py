"""The result of `analyze`: a recommendation in words, and its evidence."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxparafac.constraints.manifold import Manifold
from jaxparafac.data.preprocess import in_words
from jaxparafac.errors import InputError
from jaxparafac.models.base import Model
from jaxparafac.models.named import name_of, pforta
from jaxparafac.models.parafac import Parafac
from jaxparafac.models.tucker import Tucker
from jaxparafac.models.weighted_pca import SumPCA, WeightedPCA
from jaxparafac.present.document import Document, Section
from jaxparafac.problem.settings import Settings
from jaxparafac.procedures.advice import pages
from jaxparafac.procedures.advice.bench import Bench
from jaxparafac.procedures.advice.call import Rotation, fit_call
from jaxparafac.procedures.advice.families import Family
from jaxparafac.procedures.advice.findings import Findings
from jaxparafac.procedures.advice.kinds import Choice
from jaxparafac.procedures.advice.outliers import Outlier
from jaxparafac.procedures.advice.scores import correlations
from jaxparafac.procedures.advice.wording import Writer
from jaxparafac.procedures.advice.workflow import advise
from jaxparafac.procedures.comparison import Comparison
from jaxparafac.procedures.rank import RankChoice, for_reading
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
    _notes: tuple[str, ...] = ()

    @property
    def recommended(self) -> Model | None:
        """The recommended model."""
        return winner.model if (winner := self._findings.winner) else None

    @property
    def fit(self) -> Fit | None:
        """The recommended solution, rotated if it can be; None if there is none to trust."""
        return self.description if self._findings.winner else None

    @cached_property
    def description(self) -> Fit:
        """`fit`, or if there is none, the solution that describes these very data best."""
        fit = self._bench.fit(self._findings.shown.model)
        return self._rotation(fit) if self._rotation else fit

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

    @cached_property
    def without_outliers(self) -> Analysis | None:
        """The same analysis of the other samples, if there are `outliers` and that is possible.

        It is made on first use.
        """
        if not self._outliers:
            return None
        others = self._bench.without(np.array([one.position for one in self._outliers]))
        limit, given = max(self._findings.evidence), self._rank_was_given
        try:
            findings = advise(others, self._kind.kind, limit, given=given)
        except InputError:
            return None
        return Analysis(others, self._kind, findings, given)

    @property
    def stable_by_component(self) -> np.ndarray | None:
        """For each component of `fit` as it is printed, the share of the splits that found it."""
        halves = self._printed_halves
        return halves.came_back(self.description) if halves else None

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
        fit = self._bench.fit(self._findings.family(1))
        return correlations(fit, self._bench.roles.cases) if self.rank else None

    def plot(self) -> Figure:
        """The recommended loadings, or else the evidence by rank."""
        return self.fit.plot() if self.fit else plots().rank_choice(self._ranks.table, None)

    @property
    def _rotation(self) -> Rotation | None:
        if not (shown := self._findings.shown).turns:
            return None
        return Rotation.suiting(self._bench.fit(shown.model), self._bench.roles.cases)

    @cached_property
    def _printed_halves(self) -> SplitHalf | None:
        """None also if halves are too short for all of Tucker's components."""
        if (winner := self._findings.winner) is None or winner.halves is None:
            return None
        if self._rotation is None:
            return winner.halves
        return self._bench.split_rotated(winner.model, self._rotation)

    @property
    def _ranks(self) -> RankChoice:
        family = self._findings.family
        evidence = self._bench.evidence(family, max(self._findings.evidence))
        return RankChoice({r: self._bench.fit(family(r)) for r in evidence}, self.mode, evidence)

    def _paragraphs(self) -> tuple[list[str], list[str]]:
        """What comes before the loadings, and what comes after them."""
        writer = Writer(self._findings, self._bench.modes, self._bench.roles)
        rotated = self._printed_halves if self._rotation else None
        done = in_words(self.settings.preprocess, self._bench.modes)
        summary = [
            *writer.verdict(rotated.stable if rotated else math.nan),
            *self._notes,
            *writer.rank_cautions(given=self._rank_was_given),
            " ".join([writer.outliers(self._outliers), *self._effect_of_outliers()]),
            f"{done} {writer.assumptions(self._kind)}",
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
        is_scores = self.kind == "scores"
        variables = bench.roles.variables if is_scores else None
        sections = [pages.variation(findings.shown.fit)] if is_scores else []
        sections += pages.solution(self.description, self._rotation, variables)
        shares = self.stable_by_component
        if shares is not None and not np.isnan(shares).any():
            sections.append(pages.stability(shares, self.mode, self._rotation))
        if findings.trials:
            title = "Why the others lost" if self.fit else "Why each model failed"
            sections.append(
                Section(
                    title, rivals, for_reading(self.table.drop(columns=["converged", "degenerate"]))
                )
            )
        family = Family.PARAFAC if is_scores else Family.NONNEGATIVE
        by_samples = is_scores and bench.holds_out_samples
        sections.append(pages.ranks(findings, family, by_samples=by_samples))
        if self._outliers:
            sections.append(pages.outliers(self._outliers, findings.shown.fit, bench.axis))
        settings = {
            "rank": str(self.rank) if self._rank_was_given else "chosen",
            "kind": self.kind,
            "mode": self.mode,
            "sampled": str(bench.roles.sampled),
            "splits": str(bench.splits),
        }
        return Document(
            f"Analysis of {bench.modes.describe_shape()}",
            summary,
            sections,
            settings | self.settings.described(),
            f"import jaxparafac as jp\nfit = {self.call}" if self.call else "",
        )
