"""The findings in sentences, for a reader who knows their own data and not the methods."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from jaxparafac.models.named import name_of
from jaxparafac.modes import Modes
from jaxparafac.procedures.advice.families import Family
from jaxparafac.procedures.advice.findings import Findings, Trial, Verdict
from jaxparafac.procedures.advice.kinds import Choice
from jaxparafac.procedures.advice.outliers import LEAST_SAMPLES, Outlier
from jaxparafac.procedures.advice.roles import Roles
from jaxparafac.procedures.rank_rule import (
    LEAST_CONSISTENCY,
    STABLE_SHARE,
    against_rank,
    against_solution,
    core_consistency,
    listed,
    points,
)
from jaxparafac.procedures.uniqueness import negligible_drop
from jaxparafac.results.matching import STABLE_CONGRUENCE

_MEANINGS: dict[str, str] = {
    Family.PARAFAC: "each component has one profile in every mode, free to take either sign",
    Family.NONNEGATIVE: "each component has one profile in every mode, which cannot be negative",
    Family.ORTHOGONAL_CASES: "the components of PARAFAC are kept at right angles in {0}",
    Family.ORTHOGONAL_VARIABLES: "the components of PARAFAC are kept at right angles in {1}",
    Family.NO_CONTRAST: "no component sets some levels of {1} or {2} against others",
    Family.CLUSTERED: "each level of {1} belongs to one component only",
    Family.ONE_PATTERN: "every level of {2} shows one pattern of {0} by {1}, more or less strongly",
    Family.TUCKER: "each mode has components of its own, and a table of weights, the core, says "
    "how they combine",
    "degenerate": "two of its components nearly cancel each other, so neither means anything",
    "core consistency": "it is near 100% if the components simply add up, and under "
    f"{LEAST_CONSISTENCY}% if they do not",
    "held-out cells": "cells that were hidden from a fit, to test it",
    "splits": "A split fits two halves apart, and a solution comes back if their loadings have a "
    f"congruence, a kind of correlation, of {STABLE_CONGRUENCE} or more",
    "leverage": "how far one level alone decides the solution, from 0 to 1",
}
_MOST_NAMED = 10


class Writer:
    """Writes paragraphs in the order in which they are read, explaining each term once."""

    def __init__(self, findings: Findings, modes: Modes, roles: Roles) -> None:
        self.findings, self.modes, self.roles = findings, modes, roles
        self.samples = modes.names[roles.samples]
        self.names = [modes.names[at] for at in (roles.cases, roles.variables, roles.occasions)]
        self._explained: set[str] = set()

    def verdict(self, rotated: float = math.nan) -> list[str]:
        """The recommendation and what it rests on. `rotated` is the printed axes' stability."""
        if (winner := self.findings.winner) is None:
            return list(self._refusal())
        meaning = self._gloss(winner.family, "In this model, {}.")
        return [
            f"Use {self._in_full(winner)}. It explains {winner.fit.explained:.2%} of the data's "
            "sum of squares.",
            " ".join([meaning, *self._grounds(winner)]),
            " ".join(self._stability(winner, rotated)),
        ]

    def assumptions(self, choice: Choice) -> str:
        """What was taken for what, and how to overrule it."""
        examples = {"scores": "ratings or test results", "amounts": "spectra or concentrations"}
        because = f", because {choice.grounds}" if choice.grounds else ""
        taken = f"They were taken as {choice.kind}, such as {examples[choice.kind]}{because}."
        if choice.kind == "amounts":
            return (
                f"{taken} The samples were taken to be in the mode {self.samples!r}. To overrule "
                "these, give kind= or mode= (--kind or --mode on the command line)."
            )
        parts = zip(
            ("cases", "variables", "occasions"), self.names, self.roles.grounds, strict=True
        )
        roles = listed([f"{name!r} for the {role} ({why})" for role, name, why in parts])
        sample = "a sample" if self.roles.sampled else "all that are of interest, and no sample"
        return (
            f"{taken} The analysis took {roles}. It took the levels of {self.samples!r} for "
            f"{sample}. To overrule any of this, give kind=, variables=, mode= or sampled=."
        )

    def outliers(self, found: Sequence[Outlier]) -> str:
        if self.modes.shape[self.roles.samples] < LEAST_SAMPLES:
            return (
                f"With fewer than {LEAST_SAMPLES} levels of {self.samples}, none can be judged an "
                "outlier."
            )
        if not found:
            return f"No outliers were found in {self.samples}."

        def named(outliers: list[Outlier]) -> str:
            names = [str(self.modes.levels[self.roles.samples][one.position]) for one in outliers]
            more = len(names) - _MOST_NAMED
            return listed(names[:_MOST_NAMED] + [f"{more} more"] * (more > 0))

        parts = []
        if heavy := [one for one in found if one.by_leverage]:
            parts.append(f"{named(heavy)}, for high leverage{self._gloss('leverage')}")
        if poor := [one for one in found if one.by_residual]:
            parts.append(f"{named(poor)}, for fitting far worse than the rest")
        return f"Check these outliers in {self.samples}: {'; and '.join(parts)}. None was dropped."

    def rank_cautions(self, *, given: bool) -> Iterator[str]:
        findings, winner = self.findings, self.findings.winner
        evidence, top = findings.evidence, max(findings.evidence)
        if winner is None:
            return
        if given:
            if against_rank(evidence, top):
                yield f"The rank was given, and may be too high. {self._rank_objection(top)}"
            elif winner.model == findings.family(top) and against_solution(evidence[top]):
                flaw = against_solution(evidence[top])
                yield f"The rank was given, and may be too high: the solution {flaw}."
        elif winner.rank == top:
            yield f"Rank {top} is the highest that was tried, so raise max_rank to try more."
        elif (highest := findings.held[-1]) > winner.rank:
            judged = any(trial.rank > winner.rank for trial in findings.trials)
            but = (
                "for the reasons below those solutions are not to be interpreted"
                if judged
                else f"the gains fall off most after rank {winner.rank}. Give rank= for more detail"
            )
            limit = ", the most that were tried" * (highest == top)
            yield f"More components predict better, up to {highest}{limit}, but {but}."

    def rivals(self, *, given: bool) -> Iterator[str]:
        """Why each other model of the winner's rank lost, and then each higher rank."""
        findings, winner = self.findings, self.findings.winner
        lowest = winner.rank if winner else 1
        if winner:
            own = [t for t in findings.trials if t.rank == lowest and t is not winner]
            yield from map(self._loss, sorted(own, key=lambda trial: -trial.fit.explained))
            if lowest > 1 and not given:
                yield self._fewer(lowest)
        objected = given or not findings.held
        for rank in range(lowest + bool(winner), max(findings.evidence) + 1):
            if trials := [t for t in findings.trials if t.rank == rank]:
                yield " ".join([f"At rank {rank} no model holds up.", *map(self._loss, trials)])
            elif not objected and against_rank(findings.evidence, rank):
                objected = True
                yield self._rank_objection(rank)

    def _refusal(self) -> Iterator[str]:
        shown = self.findings.shown
        if not self.findings.held:
            yield (
                "No model is recommended: the data show no structure that a fit can predict. "
                f"{self._rank_objection(1)}"
            )
            caveat = "It would explain about as much of noise, so do not interpret it."
            remedies = ["check that the file was read as you meant", "try other preprocessing"]
        elif any(trial.verdict is Verdict.UNSTABLE for trial in self.findings.trials):
            yield (
                "No model is recommended. The data do hold structure, but no solution comes back "
                f"in half of the splits of {self.samples}.{self._gloss('splits', ' {}.')}"
            )
            caveat = f"It may not hold for other levels of {self.samples}."
            remedies = [
                f"give sampled=False if these levels of {self.samples} are all that you want to "
                "describe",
                "collect more of them",
                "analyse unlike groups of them apart",
            ]
        else:
            yield "No model is recommended. The data do hold structure, but no solution is sound."
            caveat = "Its components may well be mixtures."
            remedies = ["check the baseline and the outliers", "try the other kind="]
        yield (
            f"The best description of these data is {self._in_full(shown)}. It explains "
            f"{shown.fit.explained:.2%} of their sum of squares, and is shown below. {caveat}"
        )
        yield f"What to try: {'; or '.join(remedies)}."

    def _in_full(self, trial: Trial) -> str:
        count = _components(trial.rank)
        if trial.family is Family.TUCKER:
            ranks = [factor.shape[1] for factor in trial.fit.factors]
            counts = [_components(ranks[0]), *ranks[1:]]
            count = listed([f"{n} for {m}" for n, m in zip(counts, self.modes.names, strict=True)])
        return f"{trial.family} with {count}: {name_of(trial.model)}"

    def _grounds(self, winner: Trial) -> Iterator[str]:
        """What sets the winner apart, if it is not plain PARAFAC."""
        plain = self.findings.family(winner.rank)
        free = next(trial for trial in self.findings.trials if trial.model == plain)
        if winner.family is Family.TUCKER and free.verdict is Verdict.WORSE:
            yield "It is needed because the components interact."
        elif free.verdict in (Verdict.DEGENERATE, Verdict.UNSTABLE):
            flaw = str(free.verdict) + self._gloss(free.verdict)
            yield f"It takes the place of plain PARAFAC, which is {flaw}."
        elif free.verdict is Verdict.INCONSISTENT:
            yield "It takes the place of plain PARAFAC, whose components do not simply add up."
        elif free is not winner:
            yield "It does about as well as plain PARAFAC, and is easier to read."
        if winner.family is Family.NO_CONTRAST:
            yield f"It suits these data: the levels of {self.names[1]} mostly correlate positively."

    def _stability(self, trial: Trial, rotated: float) -> Iterator[str]:
        if math.isnan(trial.stable):
            yield f"Its stability is untested, since halves of {self.samples} cannot be compared."
            return
        what = "The space that its components span" if trial.turns else "The solution"
        yield f"{what} {self._comes_back(trial)}."
        if trial.stable < STABLE_SHARE and trial.family is Family.NONNEGATIVE:
            yield (
                "Under 50% does not confirm it, but a half of "
                f"{self.modes.shape[self.roles.samples] // 2} samples may simply lack a component, "
                "so see the stability of each one below."
            )
        elif trial.stable < STABLE_SHARE:
            yield (
                f"That does not count against it, since the levels of {self.samples} are no "
                "sample. It describes these ones, and may not hold for others."
            )
        if rotated >= STABLE_SHARE:
            yield f"The rotated components that are printed below all come back in {rotated:.0%}."
        elif rotated < STABLE_SHARE:
            yield (
                f"The rotated components that are printed below all come back in {_share(rotated)}"
                " of the splits, so read them as one view of that space among several."
            )

    def _comes_back(self, trial: Trial) -> str:
        assert trial.halves is not None
        return (
            f"comes back in {_share(trial.stable)} of {len(trial.halves.halves)} random splits of "
            f"{self.samples}{self._gloss('splits', '. {}')}"
        )

    def _loss(self, trial: Trial) -> str:
        start = (
            f"{name_of(trial.model)}{self._gloss(trial.family)} explains {trial.fit.explained:.2%}"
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
            splits = "" if math.isnan(trial.stable) else f", and {self._comes_back(trial)}"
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
        if lead <= negligible_drop(trial.fit):
            return f"only {points(lead)} more than the recommended model, which is easier to read"
        if winner.family is Family.NONNEGATIVE:
            return (
                f"which is {points(lead)} more. Amounts cannot be negative, so check the baseline, "
                "or try kind='scores'"
            )
        return f"which is {points(lead)} more, but it takes more parameters and is harder to read"

    def _fewer(self, rank: int) -> str:
        own = self.findings.evidence[rank]
        return (
            f"Fewer components will not do. Rank {rank}, that is {rank} components, predicts "
            f"held-out cells{self._gloss('held-out cells')} {points(own.gain)} better than any "
            f"lower rank, which removes {int(100 * own.share)}% of the error that was left."
        )

    def _rank_objection(self, rank: int) -> str:
        term = "held-out cells"
        objection = str(against_rank(self.findings.evidence, rank))
        return f"Rank {rank} {objection.replace(term, term + self._gloss(term))}."

    def _gloss(self, term: str, form: str = " ({})") -> str:
        if term in self._explained or term not in _MEANINGS:
            return ""
        self._explained.add(term)
        return form.format(_MEANINGS[term].format(*self.names))


def _components(count: int) -> str:
    return f"{count} component{'s' * (count > 1)}"


def _share(stable: float) -> str:
    return f"{'only ' * (stable < STABLE_SHARE)}{stable:.0%}" if stable else "none"
