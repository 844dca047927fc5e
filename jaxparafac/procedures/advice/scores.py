"""The workflow for scores: Krijnen's (1993, section 6.1) hierarchy, from the highest rank down."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

from jaxparafac.constraints.manifold import Manifold, measure_manifold
from jaxparafac.models.base import Model
from jaxparafac.models.parafac import Parafac
from jaxparafac.models.tucker import Tucker
from jaxparafac.procedures.advice import families, margins
from jaxparafac.procedures.advice.bench import Bench, rank_of
from jaxparafac.procedures.advice.families import Candidate, Family
from jaxparafac.procedures.advice.findings import Findings, Trial, Verdict
from jaxparafac.procedures.advice.kinds import centred
from jaxparafac.procedures.rank_rule import (
    LEAST_CONSISTENCY,
    STABLE_SHARE,
    Evidence,
    against_rank,
    core_consistency,
)
from jaxparafac.procedures.split_half import SplitHalf
from jaxparafac.results.fit import Fit
from jaxparafac.results.state import state_of

_BENEFIT_OF_DOUBT = 2
"""Clusters are searched for unless their estimated cost is this many times what may be lost."""


def advise_on_scores(bench: Bench, highest: int, *, given: bool) -> Findings:
    """The ranks that predict are tried from the highest down, until a model comes back in halves.

    If none does, or if halves are no test because the levels are no sample, the data are described
    at the rank after which the gains fall most.
    """
    predictors = _predictors(bench, highest)
    evidence = bench.evidence(Parafac, highest, predictors)
    held = [rank for rank in evidence if not against_rank(evidence, rank)]
    ranks = [highest] if given and held else held[::-1]
    trials: list[Trial] = []
    for rank in ranks if bench.roles.sampled else ():
        trials += _Contest(bench, rank, must_be_stable=True).judged()
        if any(trial.wins for trial in trials):
            break
    description = None
    if not any(trial.wins for trial in trials):
        rank = highest if given else _sharpest_fall(evidence, held)
        lenient = _Contest(bench, rank, must_be_stable=False).judged()
        description = next((trial for trial in lenient if trial.wins), lenient[-1])
        trials = lenient if held and not bench.roles.sampled else trials
    evidence = bench.evidence(Parafac, highest, predictors)
    return Findings(Parafac, evidence, tuple(trials), description, predictors)


def correlations(fit: Fit, axis: int) -> Manifold:
    """Those of the fit's array over its cases, whether or not it was centred."""
    state = state_of(fit)
    return measure_manifold(centred(state.values() / state.prepared.data.unit, axis), axis)


def _predictors(bench: Bench, highest: int) -> dict[int, Model]:
    """For each rank, whichever of PARAFAC, Weighted PCA and Tucker predicts best.

    PARAFAC alone would mislead both ways. It overfits where a simpler model is enough, and it
    mimics interactions with further components.
    """
    best: dict[int, Model] = {rank: Parafac(rank) for rank in range(1, highest + 1)}
    if bench.holds_out_samples:  # That test is the same for every model of a rank.
        return best
    for rank in range(2, min(highest, max(bench.modes.shape)) + 1):
        if bench.evidence(Parafac, highest, best)[rank - 1].gain <= 0:
            break
        simpler = families.simpler(bench.modes.shape, rank, bench.roles)
        rivals = [Parafac(rank), *(one.tested for one in simpler if one.twin)]
        rivals.append(_smallest_tucker(bench, rank).model)
        bench.gather(validate=rivals)
        for rival in rivals[1:]:
            best[rank] = rival if bench.predicts_better(rival, best[rank]) else best[rank]
    return best


def _sharpest_fall(evidence: Mapping[int, Evidence], held: list[int]) -> int:
    """The scree test. It passes over the first component, which often dwarfs all the others."""

    def fall(rank: int) -> float:
        after = max((own.gain for at, own in evidence.items() if at > rank), default=math.inf)
        return evidence[rank].gain / after if after > 0 else math.inf

    return max((rank for rank in held if rank > 1), key=fall, default=1)


def _shortfall(bench: Bench, simple: Candidate, rich: Candidate) -> float:
    """How far a model's fit is behind a richer one's, in multiples of what it may lose."""
    fit = bench.fit(rich.tested)
    allowed = margins.margin(fit, rich.parameters, simple.parameters, simple.slight)
    return (fit.explained - bench.fit(simple.tested).explained) / allowed


def _is_behind(bench: Bench, simple: Candidate, rich: Candidate) -> bool:
    """Where some levels are noisier than others, a lead in fit may be noise: it must predict."""
    if _shortfall(bench, simple, rich) <= 1:
        return False
    if simple.is_constrained or bench.holds_out_samples:
        return True
    return bench.predicts_better(rich.tested, simple.tested)


def _smallest_tucker(bench: Bench, rank: int) -> Candidate:
    """Drop the weakest component for as long as the model is as good. One mode keeps `rank`."""
    shape = bench.modes.shape
    ranks = margins.admissible(tuple(min(rank, length) for length in shape))
    while lower := [own for own in margins.one_lower(ranks) if max(own) == max(ranks)]:
        bench.gather(fit=map(Tucker, [ranks, *lower]))
        rich = families.tucker(shape, ranks)
        least = min(lower, key=lambda own: _shortfall(bench, families.tucker(shape, own), rich))
        if _is_behind(bench, families.tucker(shape, least), rich):
            break
        ranks = least
    return families.tucker(shape, ranks)


class _Contest:
    """The models of one rank, easiest to read first. The first that holds up wins."""

    def __init__(self, bench: Bench, rank: int, *, must_be_stable: bool) -> None:
        self.bench, self.rank, self.must_be_stable = bench, rank, must_be_stable
        self.shape, self.roles = bench.modes.shape, bench.roles
        self.free = families.parafac(self.shape, rank)
        self.tucker = _smallest_tucker(bench, rank)

    def judged(self) -> list[Trial]:
        """PARAFAC and Tucker are always reported, as the models that a reader would expect."""
        trials: dict[Model, Trial] = {}
        for candidate in self._candidates():
            if candidate.tested not in trials:
                trials[candidate.tested] = trial = self._trial(candidate)
                if trial.wins:
                    break
        for candidate in [self.free, *self._tucker_if_new]:
            trials.setdefault(candidate.tested, self._not_needed(candidate))
        return list(trials.values())

    def _candidates(self) -> Iterator[Candidate]:
        if self.rank == 1:
            yield self.free
            return
        if self._interacts:
            yield self.tucker
        yield from filter(self._is_promising, families.simpler(self.shape, self.rank, self.roles))
        yield self.free
        remedies = [*families.orthogonal(self.shape, self.rank, self.roles), *self._tucker_if_new]
        yield from filter(self._is_promising, sorted(remedies, key=lambda one: one.parameters))

    def _trial(self, candidate: Candidate) -> Trial:
        fit, free = self._fit(candidate), self._fit(self.free)
        trial = Trial(self.rank, candidate.family, candidate.model, fit, Verdict.RECOMMENDED)
        if fit.degenerate:
            return trial._replace(verdict=Verdict.DEGENERATE)
        if candidate != self.tucker and _is_behind(self.bench, candidate, self.free):
            return trial._replace(verdict=Verdict.WORSE, better=free)
        trial = trial._replace(halves=self._halves(candidate))
        if trial.stable >= STABLE_SHARE:
            return trial
        if self.must_be_stable and trial.stable < STABLE_SHARE:
            return trial._replace(verdict=Verdict.UNSTABLE)
        # Without halves to confirm it, PARAFAC must show by itself that its components add up.
        if candidate == self.free and core_consistency(fit) < LEAST_CONSISTENCY:
            return trial._replace(verdict=Verdict.INCONSISTENT)
        # Halves may be too short for a constraint, and that must not favour it.
        if candidate.is_constrained and not trial.halves and self._halves(self.free):
            return trial._replace(verdict=Verdict.UNSPLIT)
        return trial

    def _not_needed(self, candidate: Candidate) -> Trial:
        fit = self._fit(candidate)
        trial = Trial(self.rank, candidate.family, candidate.model, fit, Verdict.NEEDLESS)
        if fit.degenerate:
            return trial._replace(verdict=Verdict.DEGENERATE)
        if candidate == self.free and self._interacts:
            return trial._replace(verdict=Verdict.WORSE, better=self._fit(self.tucker))
        return trial

    def _is_promising(self, candidate: Candidate) -> bool:
        """Each constraint compiles its own programs, so it is fitted only where it could win."""
        if not candidate.is_constrained:
            return True
        free = self._fit(self.free)
        if candidate.family is Family.CLUSTERED:
            allowed = margins.margin(free, self.free.parameters, candidate.parameters)
            if margins.lost_to_clusters(free, self.roles.variables) > _BENEFIT_OF_DOUBT * allowed:
                return False
        needs_manifold = candidate.family is Family.NO_CONTRAST
        if needs_manifold and not correlations(free, self.roles.cases).nearly_holds:
            return False
        return not (self.must_be_stable and self._space_is_unstable)

    @property
    def _interacts(self) -> bool:
        return bool(self._tucker_if_new) and _is_behind(self.bench, self.free, self.tucker)

    @property
    def _tucker_if_new(self) -> list[Candidate]:
        """Unless it is PARAFAC of rank 1, or the shape cannot give it this rank."""
        return [self.tucker] if rank_of(self.tucker.model) == self.rank > 1 else []

    @cached_property
    def _space_is_unstable(self) -> bool:
        """If the space that components span does not come back, no choice of axes in it will."""
        halves = self._halves(self.free), self._halves(self.tucker)
        return all(own is not None and own.stable < STABLE_SHARE for own in halves)

    def _fit(self, candidate: Candidate) -> Fit:
        return self.bench.fit(candidate.tested)

    def _halves(self, candidate: Candidate) -> SplitHalf | None:
        """A half cannot have more of Tucker's components than it has levels."""
        model, axis = candidate.tested, self.bench.axis
        if ranks := list(getattr(model, "ranks", ())):
            ranks[axis] = min(ranks[axis], max(self.shape[axis] // 2, 1))
            model = Tucker(margins.admissible(tuple(ranks)))
        return self.bench.split(model)
