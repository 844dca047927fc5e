"""The findings in sentences, for a reader who knows their own data and not the methods."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from jaxparafac.models.base import Model
from jaxparafac.models.named import name_of
from jaxparafac.modes import Modes
from jaxparafac.procedures.advice.findings import Findings, Trial, Verdict
from jaxparafac.procedures.advice.kinds import Choice
from jaxparafac.procedures.advice.outliers import LEAST_SAMPLES, Outlier
from jaxparafac.procedures.rank_rule import (
    LEAST_CONSISTENCY,
    STABLE_SHARE,
    against_rank,
    against_solution,
    core_consistency,
    points,
)
from jaxparafac.procedures.uniqueness import negligible_drop
from jaxparafac.results.matching import STABLE_CONGRUENCE

_PLAIN_NAMES = {
    "Parafac": "PARAFAC",
    "nonnegative": "non-negative PARAFAC",
    "pforta": "orthogonal PARAFAC",
    "pfortb": "orthogonal PARAFAC",
    "pfnc": "PARAFAC without contrasts",
    "pfocv": "clustered PARAFAC",
    "WeightedPCA": "Weighted PCA",
    "SumPCA": "PCA of the mean",
    "Tucker": "Tucker's model",
}
_MEANINGS = {
    "Parafac": "each component has one profile in every mode, free to take either sign",
    "nonnegative": "each component has one profile in every mode, which cannot be negative",
    "pforta": "the components are those of PARAFAC, but kept at right angles in {0}",
    "pfortb": "the components are those of PARAFAC, but kept at right angles in {1}",
    "pfnc": "no component sets some levels of {1} or {2} against others",
    "pfocv": "each level of {1} belongs to one component only",
    "WeightedPCA": "every level of {2} shows one pattern of {0} by {1}, more or less strongly",
    "SumPCA": "every level of {2} shows one and the same pattern of {0} by {1}",
    "Tucker": "each mode has components of its own, and a table of weights, the core, says how "
    "they combine",
    "degenerate": "two of its components nearly cancel each other, so neither means anything",
    "core consistency": "it is near 100% if the components simply add up, and under "
    f"{LEAST_CONSISTENCY}% if they do not",
    "held-out cells": "cells that were hidden from a fit, to test it",
    "splits": "A split fits two halves of the samples apart, and a solution comes back if their "
    f"profiles have a congruence, a kind of correlation, of {STABLE_CONGRUENCE} or more",
    "leverage": "how far a sample alone decides the solution, from 0 to 1",
}
_MOST_NAMED = 10


class Writer:
    """Writes paragraphs in the order in which they are read, explaining each term once."""

    def __init__(self, findings: Findings, modes: Modes, axis: int) -> None:
        self.findings, self.modes, self.axis = findings, modes, axis
        self.samples = modes.names[axis]
        self._explained: set[str] = set()

    def verdict(self) -> list[str]:
        """The recommendation, and then what it rests on."""
        findings, winner = self.findings, self.findings.winner
        if findings.rank is None:
            return [
                "No model is recommended: the data show no structure that a fit can predict.",
                self._rank_objection(1),
            ]
        if winner is None:
            return [
                "No model is recommended, because none is both sound and stable.",
                f"The data do hold structure, but no solution comes back in half of the splits of "
                f"{self.samples}.{self._gloss('splits', ' {}.')} Try more samples or other "
                "preprocessing.",
            ]
        count = f"{winner.rank} component{'s' * (winner.rank > 1)}"
        if ranks := getattr(winner.model, "ranks", None):
            pairs = zip(ranks, self.modes.names, strict=True)
            first, *others = [f"{rank} for {name}" for rank, name in pairs]
            count = listed(
                [first.replace(" for", f" component{'s' * (ranks[0] > 1)} for", 1), *others]
            )
        return [
            f"Use {_PLAIN_NAMES[_family(winner.model)]} with {count}: {name_of(winner.model)}. "
            f"It explains {winner.fit.explained:.2%} of the data's sum of squares.",
            " ".join(
                [self._gloss(_family(winner.model), "In this model, {}."), *self._grounds(winner)]
            ),
            self._stability(winner),
        ]

    def kind(self, choice: Choice) -> str:
        examples, other = {
            "scores": ("such as ratings or test results", "amounts"),
            "amounts": ("such as spectra or concentrations", "scores"),
        }[choice.kind]
        taken = f"The data were taken as {choice.kind}, {examples}"
        samples = f"The samples were taken to be in the mode {self.samples!r}"
        if not choice.grounds:
            return f"{taken}. {samples}."
        return (
            f"{taken}, because {choice.grounds}. {samples}. To overrule these, give "
            f"kind={other!r} or mode= (--kind or --mode on the command line)."
        )

    def outliers(self, found: Sequence[Outlier]) -> str:
        if self.modes.shape[self.axis] < LEAST_SAMPLES:
            return f"With fewer than {LEAST_SAMPLES} samples, none can be judged an outlier."
        if not found:
            return f"No outliers were found in {self.samples}."

        def named(outliers: list[Outlier]) -> str:
            names = [str(self.modes.levels[self.axis][one.position]) for one in outliers]
            more = len(names) - _MOST_NAMED
            return listed(names[:_MOST_NAMED] + [f"{more} more"] * (more > 0))

        parts = []
        if heavy := [one for one in found if one.by_leverage]:
            parts.append(f"{named(heavy)}, for high leverage{self._gloss('leverage')}")
        if poor := [one for one in found if one.by_residual]:
            parts.append(f"{named(poor)}, for fitting far worse than the rest")
        return f"Check these outliers in {self.samples}: {'; and '.join(parts)}. None was dropped."

    def rank_cautions(self, *, given: bool) -> Iterator[str]:
        evidence, winner = self.findings.evidence, self.findings.winner
        top = max(evidence)
        if winner is None:
            return
        if given:
            if against_rank(evidence, top):
                yield f"The rank was given, and may be too high. {self._rank_objection(top)}"
            elif winner.model == self.findings.family(top) and against_solution(evidence[top]):
                yield (
                    f"The rank was given, and may be too high: the solution "
                    f"{against_solution(evidence[top])}."
                )
        elif winner.rank == top:
            yield f"Rank {top} is the highest that was tried, so raise max_rank to try more."
        elif higher := [r for r in evidence if r > winner.rank and not against_rank(evidence, r)]:
            yield (
                f"More components predict better, up to {higher[-1]}"
                f"{', the most that were tried' * (higher[-1] == top)}, but for the reasons below "
                "those solutions are not to be interpreted."
            )

    def rivals(self, *, given: bool) -> Iterator[str]:
        """Why each other model of the winner's rank lost, and then each higher rank."""
        findings, winner = self.findings, self.findings.winner
        lowest = winner.rank if winner else 1
        if winner:
            own = [t for t in findings.trials if t.rank == lowest and t is not winner]
            yield from map(self._loss, sorted(own, key=lambda trial: -trial.fit.explained))
            yield from findings.unfitted
            if lowest > 1 and not given:
                yield self._fewer(lowest)
        passed_over, objected = dict(findings.passed_over), findings.rank is None
        for rank in range(lowest + bool(winner), max(findings.evidence) + 1):
            if trials := [t for t in findings.trials if t.rank == rank]:
                yield " ".join([f"At rank {rank} no model holds up.", *map(self._loss, trials)])
            elif rank in passed_over:
                yield f"At rank {rank}, {passed_over[rank]}."
            elif not (given or objected) and against_rank(findings.evidence, rank):
                objected = True
                yield self._rank_objection(rank)

    def _grounds(self, winner: Trial) -> Iterator[str]:
        """What sets the winner apart, if it is not plain PARAFAC."""
        rank, family = winner.rank, _family(winner.model)
        free = next(t for t in self.findings.trials if t.model == self.findings.family(rank))
        if family == "Tucker" and free.fit.explained < winner.fit.explained and free.better:
            yield "It is needed because the components interact."
        elif free.verdict in (Verdict.DEGENERATE, Verdict.UNSTABLE):
            flaw = str(free.verdict) + self._gloss(free.verdict)
            yield f"It takes the place of plain PARAFAC, which is {flaw}."
            if family == "Tucker":
                yield "The data fix the space that its components span, but not their directions."
        elif free is not winner:
            yield "It fits about as well as plain PARAFAC, and is easier to read."
        if family == "pfnc":
            variables = self.modes.names[1]
            yield f"It suits these data: the levels of {variables} mostly correlate positively."

    def _stability(self, trial: Trial) -> str:
        if not trial.halves or math.isnan(trial.stable):
            return f"Its stability is untested, since halves of {self.samples} cannot be compared."
        sentence = f"The solution {self._comes_back(trial)}."
        if trial.stable < STABLE_SHARE:
            half = self.modes.shape[self.axis] // 2
            sentence += (
                f" Under 50% does not confirm it, but a half of {half} samples may simply lack a "
                "component, so see the stability of each one below."
            )
        return sentence

    def _comes_back(self, trial: Trial) -> str:
        assert trial.halves is not None
        only = "only " * (0 < trial.stable < STABLE_SHARE)
        share = f"{only}{trial.stable:.0%}" if trial.stable else "none"
        return (
            f"comes back in {share} of {len(trial.halves.halves)} random splits of "
            f"{self.samples}{self._gloss('splits', '. {}')}"
        )

    def _loss(self, trial: Trial) -> str:
        start = (
            f"{name_of(trial.model)}{self._gloss(_family(trial.model))} explains "
            f"{trial.fit.explained:.2%}"
        )
        if trial.verdict is Verdict.DEGENERATE:
            return f"{start} but is degenerate{self._gloss('degenerate')}."
        if trial.verdict is Verdict.UNSTABLE:
            return f"{start} but is unstable: it {self._comes_back(trial)}."
        if trial.verdict is Verdict.UNSPLIT:
            return f"{start} but cannot be fitted to half of the samples, so it cannot be tested."
        if trial.verdict is Verdict.INCONSISTENT:
            value = core_consistency(trial.fit)
            low = "below 0" if value < 0 else f"of only {value:.0f}%"
            low += self._gloss("core consistency")
            splits = f", and {self._comes_back(trial)}" if trial.halves else ""
            return f"{start} but has a core consistency {low}{splits}."
        if trial.better:
            behind = points(trial.better.explained - trial.fit.explained)
            return f"{start}, which is too far behind {name_of(trial.better.model)}, by {behind}."
        return f"{start}, {self._needless(trial)}."

    def _needless(self, trial: Trial) -> str:
        winner = self.findings.winner
        assert winner is not None
        lead = trial.fit.explained - winner.fit.explained
        if lead < 5e-5:
            return "which is no more than the recommended model"
        if _family(winner.model) == "nonnegative" and lead > negligible_drop(trial.fit):
            return (
                f"which is {points(lead)} more. Amounts cannot be negative, so check the baseline, "
                "or try kind='scores'"
            )
        return f"only {points(lead)} more than the recommended model, which is easier to read"

    def _fewer(self, rank: int) -> str:
        own = self.findings.evidence[rank]
        return (
            f"Fewer components will not do. Rank {rank}, that is {rank} components, predicts "
            "held-out cells"
            f"{self._gloss('held-out cells')} {points(own.gain)} better than any lower rank, which "
            f"removes {int(100 * own.share)}% of the error that was left."
        )

    def _rank_objection(self, rank: int) -> str:
        term = "held-out cells"
        objection = str(against_rank(self.findings.evidence, rank))
        return f"Rank {rank} {objection.replace(term, term + self._gloss(term))}."

    def _gloss(self, term: str, form: str = " ({})") -> str:
        if term in self._explained or term not in _MEANINGS:
            return ""
        self._explained.add(term)
        return form.format(_MEANINGS[term].format(*self.modes.names))


def listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def _family(model: Model) -> str:
    name = name_of(model)
    return "nonnegative" if "NonNegative" in name else name.partition("(")[0]
