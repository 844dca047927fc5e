"""From an array to a recommended rank and model, in one call."""

from __future__ import annotations

import contextlib
from typing import Any, Unpack

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.errors import InputError, warn
from jaxparafac.models.parafac import Parafac
from jaxparafac.modes import Mode
from jaxparafac.problem.preparing import prepare, review
from jaxparafac.problem.problem import make_problem
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.procedures.advice.amounts import advise_on_amounts
from jaxparafac.procedures.advice.bench import USUAL_RANKS, Bench
from jaxparafac.procedures.advice.findings import Findings
from jaxparafac.procedures.advice.kinds import Kind, choose_kind, kind_warnings, sample_axis
from jaxparafac.procedures.advice.outliers import find_outliers
from jaxparafac.procedures.advice.scores import advise_on_scores
from jaxparafac.procedures.rank_rule import against_rank
from jaxparafac.procedures.recommendation import Analysis
from jaxparafac.procedures.split_half import halves_of
from jaxparafac.results.diagnostics import warnings_of
from jaxparafac.results.gaps import gap_warnings
from jaxparafac.results.state import state_of
from jaxparafac.value import whole_number

_FURTHER_RANKS = 8
_LARGE_SHARE = 0.2


def analyze(
    x: Any,
    rank: int | None = None,
    *,
    kind: Kind | None = None,
    max_rank: int | None = None,
    mode: Mode | None = None,
    splits: int = 20,
    weights: Any = None,
    **options: Unpack[Options],
) -> Analysis:
    """Choose a rank and a model together, look for outliers, and say why.

    A rank counts if it predicts held-out cells better than every lower one. For scores, the
    hierarchy of Krijnen (1993, chapter 6) is then tried from the highest such rank down, and the
    simplest model that fits as well as any and comes back in split halves is recommended. For
    amounts it is non-negative PARAFAC of the highest sound rank. docs/advice.md has the rules.

    Args:
        x: the raw array. The models for scores take mode 0 for persons, 1 for variables and 2 for
            occasions.
        rank: the number of components. The default chooses it.
        kind: "scores", such as ratings and test results, or "amounts", such as spectra and
            concentrations. The default infers it from the values, and the report says which.
        max_rank: the highest rank to try. The default is 5, and 8 if that proves too few.
        mode: the mode of the samples, which is split and searched for outliers. The default is one
            with a name such as "sample" or "subject", or else mode 0; for scores with fewer than
            20 levels there, the longest.
        splits: how many random splits to make of each model that is tested.
        weights: cell weights.
        **options: as for `fit`.

    Returns:
        The recommendation and its evidence. Print it, or write it with `to_html`.

    Warns:
        DataWarning: if scores were not centred and their means carry most of the fit, or if
            amounts are negative beyond noise.

    Example:
        >>> import jaxparafac as jp
        >>> found = jp.analyze(jp.simulate((12, 5, 4), 2, noise=0.1).x, max_rank=3)
        >>> found.kind, found.recommended
        ('scores', Parafac(2))
    """
    settings, splits = Settings(**options), whole_number("splits", splits)
    if rank is not None and max_rank is not None:
        raise InputError("Give rank, or max_rank to have it chosen, but not both.")
    limit = whole_number("rank", rank) if rank is not None else None
    limit = whole_number("max_rank", max_rank) if max_rank is not None else limit
    problem = make_problem(x, Parafac(1), weights)
    modes = problem.modes
    if sum(length > 1 for length in modes.shape) < 3:
        raise InputError(f"analyze needs three modes or more, but the shape is {modes.shape}.")
    review(problem, prepare(problem, settings))

    # Some evidence is gathered on first use, and by then the owner may have changed the array.
    values = np.array(problem.values[0])
    weights = None if problem.weights is None else np.array(problem.weights[0])
    counted = values if weights is None else np.where(weights > 0, values, np.nan)
    choice = choose_kind(kind, counted, settings.preprocess)
    axis = sample_axis(modes, choice.kind) if mode is None else modes.axis(mode)
    if mode is not None and choice.kind == "scores":
        halves_of(problem, axis, 1, settings.seed)  # It refuses a mode that is too short.
    highest = limit or _FURTHER_RANKS
    bench = Bench(Labelled(values, *modes), weights, settings, axis, splits, highest)

    given = rank is not None
    findings = _advise(bench, choice.kind, limit, given)
    examined = findings.examined(bench)
    outliers, rest = find_outliers(examined, axis), None
    if outliers:
        with contextlib.suppress(InputError):
            others = bench.without(np.array([outlier.position for outlier in outliers]))
            again = _advise(others, choice.kind, max(findings.evidence), given)
            rest = Analysis(others, choice, again, given)
    state = state_of(examined)
    unsuited = kind_warnings(choice.kind, state.values(), examined.explained, modes, axis)
    is_centred = settings.preprocess and settings.preprocess.center
    warnings = [
        *([] if is_centred else unsuited),
        *([*gap_warnings(state), *warnings_of(state)] if findings.winner else []),
    ]
    warn(warnings)
    return Analysis(bench, choice, findings, given, tuple(outliers), tuple(warnings), rest)


def _advise(bench: Bench, kind: Kind, limit: int | None, given: bool) -> Findings:
    workflow = advise_on_scores if kind == "scores" else advise_on_amounts
    findings = workflow(bench, limit or USUAL_RANKS, given=given)
    if limit is None and _may_hold_more(findings, kind):
        return workflow(bench, _FURTHER_RANKS, given=False)
    return findings


def _may_hold_more(findings: Findings, kind: Kind) -> bool:
    """Whether the highest rank won or, for scores, may be unstable only because it is too low."""
    if against_rank(findings.evidence, USUAL_RANKS):
        return False
    if findings.winner is None or findings.rank == USUAL_RANKS:
        return True
    mimics = USUAL_RANKS in dict(findings.passed_over)
    return kind == "scores" and not mimics and findings.evidence[USUAL_RANKS].share >= _LARGE_SHARE
