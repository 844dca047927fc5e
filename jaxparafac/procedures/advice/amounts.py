"""The workflow for spectra and concentrations: non-negative PARAFAC, of the highest sound rank."""

from __future__ import annotations

from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.models.parafac import Parafac
from jaxparafac.procedures.advice.bench import Bench
from jaxparafac.procedures.advice.families import Family
from jaxparafac.procedures.advice.findings import Findings, Trial, Verdict
from jaxparafac.procedures.rank_rule import against_rank, against_solution


def nonnegative(rank: int) -> Parafac:
    return Parafac(rank, NonNegative())


def advise_on_amounts(bench: Bench, highest: int, *, given: bool) -> Findings:
    """Stability is reported but rules nothing out: a half may well lack a substance."""
    evidence = bench.evidence(nonnegative, highest)
    held = [rank for rank in evidence if not against_rank(evidence, rank)]
    trials = []
    for rank in [highest] if given and held else held[::-1]:
        model, free = nonnegative(rank), Parafac(rank)
        will_win = given or not against_solution(evidence[rank])
        bench.gather(split=[model], fit=[free] * will_win)
        evidence = bench.evidence(nonnegative, highest)
        fit, halves = bench.fit(model), bench.split(model)
        if given or not against_solution(evidence[rank]):
            rival = bench.fit(free)
            lost = Verdict.DEGENERATE if rival.degenerate else Verdict.NEEDLESS
            trials += [
                Trial(rank, Family.NONNEGATIVE, model, fit, Verdict.RECOMMENDED, halves),
                Trial(rank, Family.PARAFAC, free, rival, lost),
            ]
            return Findings(nonnegative, evidence, tuple(trials))
        trials.append(Trial(rank, Family.NONNEGATIVE, model, fit, Verdict.INCONSISTENT, halves))
    rank = highest if given else min(held, default=1)
    model = nonnegative(rank)
    description = Trial(rank, Family.NONNEGATIVE, model, bench.fit(model), Verdict.INCONSISTENT)
    return Findings(nonnegative, evidence, tuple(trials), description)
