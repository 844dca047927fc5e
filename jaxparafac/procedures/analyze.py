"""From an array to a recommended rank and model, in one call."""

from __future__ import annotations

import dataclasses
from typing import Unpack

import numpy as np

from jaxparafac.aliases import ArrayInput, Weights
from jaxparafac.data.labelled import Labelled
from jaxparafac.data.preprocess import centred_axes
from jaxparafac.errors import InputError, JaxparafacWarning, warn
from jaxparafac.models.parafac import Parafac
from jaxparafac.modes import Mode
from jaxparafac.problem.preparing import prepare, review
from jaxparafac.problem.problem import make_problem
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.procedures.advice.bench import Bench
from jaxparafac.procedures.advice.findings import Findings
from jaxparafac.procedures.advice.kinds import Choice, Kind, choose_kind, kind_warnings
from jaxparafac.procedures.advice.outliers import find_outliers
from jaxparafac.procedures.advice.roles import find_roles
from jaxparafac.procedures.advice.workflow import FURTHER_RANKS, advise
from jaxparafac.procedures.rank_rule import ranks_to_try
from jaxparafac.procedures.recommendation import Analysis
from jaxparafac.procedures.split_half import halves_of
from jaxparafac.results.diagnostics import warnings_of
from jaxparafac.results.gaps import gap_warnings
from jaxparafac.results.state import state_of
from jaxparafac.value import whole_number


def analyze(
    x: ArrayInput,
    rank: int | None = None,
    *,
    kind: Kind | None = None,
    max_rank: int | None = None,
    mode: Mode | None = None,
    variables: Mode | None = None,
    sampled: bool | None = None,
    splits: int = 20,
    weights: Weights = None,
    **options: Unpack[Options],
) -> Analysis:
    """Choose a rank and a model together, look for outliers, and say why.

    A rank counts if it predicts held-out cells better than every lower one. For scores, the
    hierarchy of Krijnen (1993, chapter 6) is then tried from the highest such rank down, and the
    simplest model that fits as well as any and comes back in split halves is recommended. For
    amounts it is non-negative PARAFAC of the highest sound rank. If centred data have missing
    cells, the offsets are fitted with the models. docs/advice.md has the rules.

    Args:
        x: the raw array, with its modes in any order. Their names and the preprocessing tell
            which holds the cases, the variables and the occasions, and the report says which.
        rank: the number of components. The default chooses it.
        kind: "scores", such as ratings and test results, or "amounts", such as spectra and
            concentrations. The default infers it from the values, and the report says which.
        max_rank: the highest rank to try. The default is 5, and 8 if that proves too few.
        mode: the mode of the samples, which is split and searched for outliers. The default is one
            with a name such as "judge", "sample" or "subject", or else that of the cases.
        variables: the mode of the variables, if its name and the scaling do not tell.
        sampled: whether the levels of `mode` stand for others like them. If not, a solution need
            not come back in halves. The default is True, but for names such as "country".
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
    limit, given = _limit(rank, max_rank), rank is not None
    problem = make_problem(x, Parafac(1), weights)
    modes = problem.modes
    if sum(length > 1 for length in modes.shape) < 3:
        raise InputError(f"analyze needs three modes or more, but the shape is {modes.shape}.")
    review(problem, prepare(problem, settings))

    # Some evidence is gathered on first use, and by then the owner may have changed the array.
    values = np.array(problem.values[0])
    weights = None if problem.weights is None else np.array(problem.weights[0])
    counted = values if weights is None else np.where(weights > 0, values, np.nan)
    roles = find_roles(
        modes, settings.preprocess, samples=mode, variables=variables, sampled=sampled
    )
    choice = choose_kind(kind, counted, settings.preprocess, roles)
    if mode is not None and choice.kind == "scores":
        halves_of(problem, roles.samples, 1, settings.seed)  # It refuses a mode that is too short.
    settings = _with_fitted_offsets(settings) if np.isnan(counted).any() else settings
    highest = limit or FURTHER_RANKS
    bench = Bench(Labelled(values, *modes), weights, settings, roles, splits, highest)
    return _analysis(bench, choice, limit, given=given)


def _with_fitted_offsets(settings: Settings) -> Settings:
    """A model can absorb biased means without a trace, so no test of its fit decides on this."""
    if settings.preprocess is None or not settings.preprocess.center:
        return settings
    preprocess = dataclasses.replace(settings.preprocess, offsets="fitted")
    return dataclasses.replace(settings, preprocess=preprocess)


def _limit(rank: int | None, max_rank: int | None) -> int | None:
    if rank is not None and max_rank is not None:
        raise InputError("Give rank, or max_rank to have it chosen, but not both.")
    name, limit = ("max_rank", max_rank) if rank is None else ("rank", rank)
    return None if limit is None else ranks_to_try(whole_number(name, limit), name)[-1]


def _analysis(bench: Bench, choice: Choice, limit: int | None, *, given: bool) -> Analysis:
    findings = advise(bench, choice.kind, limit, given=given)
    outliers = find_outliers(findings.shown.fit, bench.axis)
    warn(warnings := _warnings(bench, choice.kind, findings))
    return Analysis(bench, choice, findings, given, tuple(outliers), tuple(map(str, warnings)))


def _warnings(bench: Bench, kind: Kind, findings: Findings) -> list[JaxparafacWarning]:
    state, found = state_of(findings.shown.fit), []
    if not centred_axes(state.prepared.steps):
        axis = bench.roles.cases
        found += kind_warnings(
            kind, state.values(), findings.shown.fit.explained, bench.modes, axis
        )
    return [*found, *([*gap_warnings(state), *warnings_of(state)] if findings.winner else [])]
