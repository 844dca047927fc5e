"""The workflow for scores: Krijnen's (1993, section 6.1) hierarchy, from the highest rank down."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

from jaxparafac.constraints.manifold import Manifold, measure_manifold
from jaxparafac.models.base import Model
from jaxparafac.models.named import pfnc, pfocv, pforta, pfortb
from jaxparafac.models.parafac import Parafac
from jaxparafac.models.tucker import Tucker
from jaxparafac.models.weighted_pca import SumPCA, WeightedPCA
from jaxparafac.procedures.advice import margins
from jaxparafac.procedures.advice.bench import Bench
from jaxparafac.procedures.advice.findings import Findings, Trial, Verdict
from jaxparafac.procedures.advice.kinds import centred
from jaxparafac.procedures.advice.margins import Ranks, parafac_parameters, tucker_parameters
from jaxparafac.procedures.rank_rule import (
    LEAST_CONSISTENCY,
    LEAST_SHARE,
    STABLE_SHARE,
    against_rank,
    core_consistency,
)
from jaxparafac.procedures.split_half import SplitHalf
from jaxparafac.procedures.uniqueness import negligible_drop
from jaxparafac.results.fit import Fit
from jaxparafac.results.state import state_of

_BENEFIT_OF_DOUBT = 2
"""A model is fitted unless its estimated loss is this many times what it may lose."""


def advise_on_scores(bench: Bench, highest: int, *, given: bool) -> Findings:
    """PARAFAC predicts well even when it is degenerate, so it tells which ranks to examine."""
    evidence = bench.evidence(Parafac, highest)
    held = [rank for rank in evidence if not against_rank(evidence, rank)]
    trials: list[Trial] = []
    passed_over = []
    for rank in [highest] if given and held else held[::-1]:
        contest = _Contest(bench, rank)
        if not given and (reason := contest.why_fewer_suffice(held)):
            passed_over.append((rank, reason))
            continue
        trials += contest.judged()
        findings = Findings(
            Parafac, bench.evidence(Parafac, highest), rank, tuple(trials), tuple(passed_over)
        )
        if findings.winner:
            return findings._replace(unfitted=tuple(contest.unfitted))
    rank_held = max((trial.rank for trial in trials), default=None)
    return Findings(
        Parafac, bench.evidence(Parafac, highest), rank_held, tuple(trials), tuple(passed_over)
    )


def correlations(fit: Fit) -> Manifold:
    """Those of the fit's array over its first mode, whether or not it was centred."""
    state = state_of(fit)
    return measure_manifold(centred(state.values() / state.prepared.data.unit, 0), 0)


class _Contest:
    """The models of one rank. The first that fits well enough and is stable wins.

    PARAFAC and Tucker share their programs among ranks, and so cost little. The others are fitted
    only where those two show that they could win.
    """

    def __init__(self, bench: Bench, rank: int) -> None:
        self.bench, self.rank, self.shape = bench, rank, bench.modes.shape
        self.free = bench.fit(Parafac(rank))
        self.parameters = parafac_parameters(self.shape, rank)
        self.unfitted: list[str] = []
        self._trials: dict[Model, Trial] = {}

    def judged(self) -> list[Trial]:
        for model in self._candidates():
            if self._wins(model):
                break
        if self.rank > 1:
            self._lose(self.free.model, self.free, self._beaten_by(self.free))
            if self._tucker_differs:
                self._lose(Tucker(self._ranks), self._tucker)
        return list(self._trials.values())

    def why_fewer_suffice(self, held: list[int]) -> str | None:
        """PARAFAC can mimic interactions with further components, which span nothing new."""
        if self.rank < 3 or self.rank > max(self.shape):
            return None
        ranks = self._reduced(self._ranks, least=1)
        if max(ranks) == self.rank or max(ranks) not in held:
            return None
        if not _Contest(self.bench, max(ranks)).interacts:
            return None
        return (
            f"PARAFAC explains {self.free.explained:.2%}, but Tucker explains "
            f"{self.bench.fit(Tucker(ranks)).explained:.2%} with at most {max(ranks)} components "
            "a mode, so the further ones only mimic interactions"
        )

    @cached_property
    def interacts(self) -> bool:
        """Whether Tucker is well ahead. A sound PARAFAC is given up less readily."""
        own = self._tucker_parameters
        allowed = margins.margin(self._tucker, own, own - self.parameters)
        if self._is_sound:
            allowed = max(allowed, negligible_drop(self.free))
        return self._tucker_differs and self._tucker.explained - self.free.explained > allowed

    def _candidates(self) -> Iterator[Model]:
        """Lazily, and in order of preference."""
        if self.rank == 1:
            yield self.free.model
            return
        if self.interacts:
            yield Tucker(self._ranks)
        yield from self._simpler()
        if not self.free.degenerate and (self._is_sound or self._space_is_stable):
            yield self.free.model
        if self._tucker_differs and self._tucker_parameters < self._orthogonal_parameters:
            yield Tucker(self._ranks)
        if not self.interacts and self._space_is_stable:
            for model in filter(self.bench.allows, [pforta(self.rank), pfortb(self.rank)]):
                if self._keeps_up(model, self.bench.fit(model), self._orthogonal_parameters):
                    yield model
        if self._tucker_differs:
            yield Tucker(self._ranks)

    def _simpler(self) -> Iterator[Model]:
        """Models that are easier to read than PARAFAC and fit as well, the simplest first."""
        rank, shape = self.rank, self.shape
        families = [self._one_pattern(), self._clustered()]
        # With few occasions, clusters take fewer parameters than one pattern does.
        for family in families[::-1] if shape[2] + rank <= shape[1] else families:
            yield from family
        worth_trying = self._is_positive_manifold and (self._is_sound or self._space_is_stable)
        if worth_trying and self._keeps_up(pfnc(rank), self.bench.fit(pfnc(rank)), self.parameters):
            yield pfnc(rank)

    def _clustered(self) -> Iterator[Model]:
        model, variables = pfocv(self.rank), self.shape[1]
        if variables <= self.rank:
            return
        parameters = self.parameters - (self.rank - 1) * variables
        if self._is_hopeless(margins.lost_to_clusters(self.free), parameters):
            self.unfitted.append(
                f"A model that gives each level of {self.bench.modes.names[1]} to one component "
                "(pfocv) was not fitted, since they are far from falling into such clusters."
            )
        elif self._keeps_up(model, self.bench.fit(model), parameters):
            yield model

    def _one_pattern(self) -> Iterator[Model]:
        """SUMPCA and Weighted PCA. The latter is Tucker with one component in the third mode."""
        rank, bench, ranks = self.rank, self.bench, (self.rank, self.rank, 1)
        if not bench.allows(WeightedPCA(rank)):
            return
        fit, parameters = bench.fit(Tucker(ranks)), tucker_parameters(self.shape, ranks)
        if not self._keeps_up(WeightedPCA(rank), fit, parameters):
            return
        halves = self._split_space(ranks)
        if halves and halves.stable < STABLE_SHARE:
            self._record(WeightedPCA(rank), fit, Verdict.UNSTABLE, halves)
            return
        fewer = parameters - self.shape[2] + 1
        lost = self.free.explained - fit.explained + margins.lost_to_equal_slices(fit)
        hopeless = self._is_hopeless(lost, fewer)
        if not hopeless and self._keeps_up(SumPCA(rank), bench.fit(SumPCA(rank)), fewer):
            yield SumPCA(rank)
        yield WeightedPCA(rank)

    def _wins(self, model: Model) -> bool:
        bench = self.bench
        if self.rank > 1 and model == Tucker(self._ranks):
            fit, halves = self._tucker, self._split_space(self._ranks)
            # If it spans the other modes whole, there is nothing in which halves could differ.
            untestable = halves is None
        else:
            bench.gather(fit=[model], split=[model])
            fit, halves = bench.fit(model), bench.split(model)
            untestable = halves is None and bench.split(self.free.model) is None
        if halves is None:
            verdict = Verdict.RECOMMENDED if untestable else Verdict.UNSPLIT
        else:
            verdict = Verdict.UNSTABLE if halves.stable < STABLE_SHARE else Verdict.RECOMMENDED
        self._record(model, fit, verdict, halves)
        return verdict is Verdict.RECOMMENDED

    def _keeps_up(self, model: Model, fit: Fit, parameters: int) -> bool:
        """Whether a constrained model is sound and as good as PARAFAC. If not, it has lost."""
        behind = self.free.explained - fit.explained > self._margin(parameters)
        if behind or fit.degenerate:
            self._lose(model, fit, self.free if behind else None)
        return not (behind or fit.degenerate)

    def _lose(self, model: Model, fit: Fit, better: Fit | None = None) -> None:
        """Give the reason for a model that was never split as a candidate."""
        if model in self._trials:
            return
        if fit.degenerate:
            self._record(model, fit, Verdict.DEGENERATE)
        elif better:
            self._record(model, fit, Verdict.WORSE, better=better)
        elif any(trial.verdict is Verdict.RECOMMENDED for trial in self._trials.values()):
            self._record(model, fit, Verdict.NEEDLESS)
        else:
            self._record(model, fit, Verdict.INCONSISTENT)

    def _record(
        self,
        model: Model,
        fit: Fit,
        verdict: Verdict,
        halves: SplitHalf | None = None,
        better: Fit | None = None,
    ) -> None:
        self._trials[model] = Trial(self.rank, model, fit, verdict, halves, better)

    def _beaten_by(self, fit: Fit) -> Fit | None:
        return self._tucker if self.interacts and fit.explained < self._tucker.explained else None

    def _margin(self, parameters: int) -> float:
        return margins.margin(self.free, self.parameters, self.parameters - parameters)

    @property
    def _tucker_parameters(self) -> int:
        return tucker_parameters(self.shape, self._ranks)

    @property
    def _orthogonal_parameters(self) -> int:
        return self.parameters - self.rank * (self.rank - 1) // 2

    def _is_hopeless(self, estimated_loss: float, parameters: int) -> bool:
        return estimated_loss > _BENEFIT_OF_DOUBT * self._margin(parameters)

    @cached_property
    def _is_sound(self) -> bool:
        return not (self.free.degenerate or core_consistency(self.free) < LEAST_CONSISTENCY)

    @cached_property
    def _is_positive_manifold(self) -> bool:
        return correlations(self.free).nearly_holds

    @cached_property
    def _space_is_stable(self) -> bool:
        """If the space that components span does not come back, no choice of axes in it will."""
        halves = self._split_space(self._ranks)
        return halves is None or not halves.stable < STABLE_SHARE

    def _split_space(self, ranks: Ranks) -> SplitHalf | None:
        """A half cannot have more components than samples."""
        axis = self.bench.axis
        most = min(ranks[axis], max(self.shape[axis] // 2, 1))
        return self.bench.split(
            Tucker(margins.admissible((*ranks[:axis], most, *ranks[axis + 1 :])))
        )

    @property
    def _tucker(self) -> Fit:
        return self.bench.fit(Tucker(self._ranks))

    @property
    def _tucker_differs(self) -> bool:
        """Whether it has this rank, and is more than Weighted PCA."""
        return max(self._ranks) == self.rank and self._ranks[2:] != (1,)

    @cached_property
    def _ranks(self) -> Ranks:
        """Tucker's, as low as they can be while one mode keeps this rank."""
        full = margins.admissible(tuple(min(self.rank, length) for length in self.shape))
        return self._reduced(full, least=max(full))

    def _reduced(self, ranks: Ranks, least: int) -> Ranks:
        """Drop components one at a time, while that loses no more than noise would."""
        rich, parameters = self.bench.fit(Tucker(ranks)), tucker_parameters(self.shape, ranks)

        def cost(lower: Ranks) -> float:
            saved = parameters - tucker_parameters(self.shape, lower)
            lost = rich.explained - self.bench.fit(Tucker(lower)).explained
            return lost / margins.margin(rich, parameters, saved, LEAST_SHARE)

        costs = {lower: cost(lower) for lower in margins.one_lower(ranks) if max(lower) >= least}
        best = min(costs, key=costs.__getitem__, default=ranks)
        return self._reduced(best, least) if costs.get(best, math.inf) <= 1 else ranks
