"""Running the workflow for a kind of data, as far up the ranks as it needs."""

from __future__ import annotations

from jaxparafac.procedures.advice.amounts import advise_on_amounts
from jaxparafac.procedures.advice.bench import USUAL_RANKS, Bench
from jaxparafac.procedures.advice.findings import Findings
from jaxparafac.procedures.advice.kinds import Kind
from jaxparafac.procedures.advice.scores import advise_on_scores

FURTHER_RANKS = 8
_LARGE_SHARE = 0.2


def advise(bench: Bench, kind: Kind, limit: int | None, *, given: bool) -> Findings:
    """Unless the user set the limit, a search that ends on its highest rank is widened."""
    workflow = advise_on_scores if kind == "scores" else advise_on_amounts
    findings = workflow(bench, limit or USUAL_RANKS, given=given)
    if limit is None and _may_hold_more(findings):
        return workflow(bench, FURTHER_RANKS, given=False)
    return findings


def _may_hold_more(findings: Findings) -> bool:
    """Whether the highest rank counts, and either won or may have failed for being too low."""
    is_open = findings.description is not None or findings.rank == USUAL_RANKS
    is_large = findings.evidence[USUAL_RANKS].share >= _LARGE_SHARE
    return USUAL_RANKS in findings.held and (is_open or is_large)
