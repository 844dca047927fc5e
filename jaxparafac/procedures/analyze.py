"""Krijnen's (1993, chapter 6) way through the models, in one call."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np

from jaxparafac.constraints.manifold import measure_manifold
from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.data.ingest import labelled
from jaxparafac.data.labelled import Labelled
from jaxparafac.engine.compiler import one_off
from jaxparafac.errors import InputError
from jaxparafac.models.base import Model
from jaxparafac.models.named import name_of, pfnc, pfocv, pforta, pfortb
from jaxparafac.models.parafac import Parafac
from jaxparafac.models.tucker import Tucker
from jaxparafac.models.weighted_pca import SumPCA, WeightedPCA
from jaxparafac.modes import Mode
from jaxparafac.problem.problem import make_problem
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.procedures.comparison import Comparison, fit_quietly, side_by_side
from jaxparafac.procedures.rank import RankChoice, choose_rank, default_split
from jaxparafac.procedures.recommendation import Analysis, has_contrast
from jaxparafac.procedures.resampling import resampled_axis
from jaxparafac.procedures.split_half import SplitHalf, compare_halves, draw_halves
from jaxparafac.procedures.uniqueness import (
    ByMode,
    Uniqueness,
    negligible_drop,
    proportional_models,
)
from jaxparafac.results.fit import Fit
from jaxparafac.results.state import state_of

_RANKS = [1, 2, 3, 4, 5]
_FOLDS = 5
_QUICK_CELLS = 10_000
"""On a smaller array, a dozen models that run once each take far longer to compile than to run."""
_STABLE_SHARE = 0.5
_LAST_RESORT = 0.9
"""If no close model is stable, those with this share of PARAFAC's fit are tried."""


def analyze(
    x: Any,
    rank: int | None = None,
    *,
    mode: Mode | None = None,
    splits: int = 20,
    weights: Any = None,
    **options: Unpack[Options],
) -> Analysis:
    """Choose a rank, fit the hierarchy of models, test their stability, and recommend one.

    PARAFAC is recommended if it is sound, unique and stable. Otherwise it is the simplest model
    that fits almost as well, is not degenerate, and is stable in at least half of the splits.
    Failing that, it is the best-fitting stable model that keeps nine tenths of the fit of PARAFAC.

    Args:
        x: the raw array, with persons in mode 0 and variables in mode 1.
        rank: the number of components. The default chooses one from 1 to 5, as `select_rank` does.
        mode: the mode to split; the default is the longest.
        splits: how many random splits to make for each model.
        weights: cell weights.
        **options: as for `fit`.
    """
    settings, array = Settings(**options), labelled(x)
    problem = make_problem(array, Parafac(1 if rank is None else rank), weights)
    if sum(length > 1 for length in problem.modes.shape) < 3:
        raise InputError(
            f"analyze needs three modes or more, but the shape is {problem.modes.shape}."
        )
    axis = default_split(problem) if mode is None else resampled_axis(problem, mode)
    halves = draw_halves(problem.modes.shape[axis], splits, settings.seed)
    bench = _Bench(array, weights, settings, axis, halves)
    if rank is not None:
        return _analysis(bench, fit_quietly(array, Parafac(rank), weights, settings), None)
    choice = choose_rank(array, Parafac, _RANKS, axis, splits, _FOLDS, weights, settings)
    if choice.fit is None:
        return Analysis(settings, problem.modes, None, choice)
    return _analysis(bench, choice.fit, choice)


class _Bench(NamedTuple):
    """The array, and how to fit and split it. Models that its shape does not allow are left out."""

    array: Labelled
    weights: Any
    settings: Settings
    axis: int
    halves: list[tuple[np.ndarray, np.ndarray]]

    def fit(self, models: Sequence[Model]) -> dict[Model, Fit]:
        return self._each(
            lambda model, settings: fit_quietly(self.array, model, self.weights, settings), models
        )

    def split(self, models: Sequence[Model]) -> dict[Model, SplitHalf]:
        def split(model: Model, settings: Settings) -> SplitHalf:
            return compare_halves(
                make_problem(self.array, model, self.weights), self.axis, self.halves, settings
            )

        return self._each(split, models)

    def _each(
        self, task: Callable[[Model, Settings], Any], models: Sequence[Model]
    ) -> dict[Model, Any]:
        def attempt(model: Model, settings: Settings) -> Any:
            with contextlib.suppress(InputError):
                return task(model, settings)

        with one_off(self.array.values.size < _QUICK_CELLS):
            results = zip(models, side_by_side(attempt, models, self.settings), strict=True)
        return {model: result for model, result in results if result is not None}


def _analysis(bench: _Bench, free: Fit, choice: RankChoice | None) -> Analysis:
    rank = free.factors[0].shape[1]
    tied = proportional_models(rank, len(free.modes)) if rank > 1 else []
    fits = bench.fit([*_hierarchy(rank, free.shape), *tied]) | {free.model: free}
    examined = fits.get(pforta(rank), free) if free.degenerate else free
    unique = (
        Uniqueness(examined, ByMode.of(state_of(free).modes, map(fits.pop, tied))) if tied else None
    )
    doubtful = free.degenerate or (unique is not None and unique.verdict == "weak")
    manifold = measure_manifold(np.asarray(state_of(free).prepared.data.values), 0)
    contrasted = manifold.nearly_holds and has_contrast(free)
    remedies = [pfocv(rank), pfortb(rank)] if doubtful else []
    fits |= bench.fit(
        remedies + [_without_contrast(free)] * (contrasted or (doubtful and manifold.nearly_holds))
    )

    candidates = _candidates(free, fits, prefer_free=not (doubtful or contrasted))
    known = choice._halves[rank] if choice else None
    stability = {free.model: known} if known else {}
    recommended = _first_stable(bench, candidates, stability)
    by_fit = sorted(fits.values(), key=lambda fit: fit.explained)
    return Analysis(
        bench.settings,
        state_of(free).modes,
        rank,
        choice,
        fit=fits[recommended] if recommended else None,
        comparison=Comparison({name_of(fit.model): fit for fit in by_fit}),
        uniqueness=unique,
        manifold=manifold,
        stability={name_of(model): halves for model, halves in stability.items()},
    )


def _first_stable(
    bench: _Bench, candidates: list[Model], stability: dict[Model, SplitHalf]
) -> Model | None:
    """Split the candidates, two at a time, until one is stable. The splits go into `stability`."""
    for first in range(0, len(candidates), 2):
        pair = candidates[first : first + 2]
        stability |= bench.split([model for model in pair if model not in stability])
        for model in pair:
            if model in stability and stability[model].stable >= _STABLE_SHARE:
                return model
    return None


def _hierarchy(rank: int, shape: tuple[int, ...]) -> list[Model]:
    tucker = Tucker([min(rank, length) for length in shape])
    return [SumPCA(rank), WeightedPCA(rank), pforta(rank), tucker] if rank > 1 else []


def _without_contrast(free: Fit) -> Parafac:
    """Data that are negative only by noise are amounts, so no score should be negative either."""
    rank, data = free.factors[0].shape[1], state_of(free).prepared.data
    amounts = np.sum(np.minimum(data.values, 0) ** 2) < 0.01 * data.total
    return Parafac(rank, NonNegative()) if amounts else pfnc(rank)


def _candidates(free: Fit, fits: dict[Model, Fit], *, prefer_free: bool) -> list[Model]:
    """Sound models in order of preference: those that fit almost as well, and the last resorts."""
    rank = free.factors[0].shape[1]
    simplest_first = [SumPCA(rank), WeightedPCA(rank), pfocv(rank), _without_contrast(free)]
    by_fit = sorted(fits, key=lambda model: -fits[model].explained)
    # A sound free solution says more than one that is forced to right angles.
    order = [free.model] * prefer_free + [*simplest_first, free.model, *by_fit]
    sound = [m for m in by_fit if not (fits[m].degenerate or isinstance(m, Tucker))]
    close = [
        m
        for m in dict.fromkeys(order)
        if m in sound and free.explained - fits[m].explained <= negligible_drop(free)
    ]
    return close + [
        m for m in sound if m not in close and fits[m].explained >= _LAST_RESORT * free.explained
    ]
