"""Samples that a solution fits far worse than the rest, or that it leans on too heavily."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from jaxparafac.linalg.host import unit_columns
from jaxparafac.results.fit import Fit

LEAST_SAMPLES = 8
"""Among fewer samples, none can be said to stand out."""
_FALSE_ALARMS = 0.01
_MOST_PEELED, _LEAST_LEFT = 0.1, 0.1
_LEAST_RATIO, _LEAST_DEVIATIONS = 2.5, 3.5
_MAD_TO_DEVIATION = 1.4826


class Outlier(NamedTuple):
    """A sample's position, its leverage, and its mean squared error over the median sample's."""

    position: int
    leverage: float
    error_ratio: float
    by_leverage: bool
    by_residual: bool


def find_outliers(fit: Fit, axis: int) -> list[Outlier]:
    """In the order of the mode's levels."""
    if fit.shape[axis] < LEAST_SAMPLES:
        return []
    table = fit.fit_per_level(axis)
    ratios = _error_ratios(table["mean_squared_error"].to_numpy(), fit.explained)
    poor, heavy = _poorly_fitted(ratios), high_leverage(fit.factors[axis])
    leverages = table["leverage"].to_numpy()
    return [
        Outlier(int(at), float(leverages[at]), float(ratios[at]), bool(heavy[at]), bool(poor[at]))
        for at in np.flatnonzero(poor | heavy)
    ]


def high_leverage(scores: np.ndarray) -> np.ndarray:
    """Which rows have a leverage that normal scores would give any row once in a hundred arrays.

    For n rows of rank r it follows Beta(r / 2, (n - r) / 2). Outliers that are alike share their
    leverage, so the highest are peeled off in turn, as in Rosner's (1983) test.
    """
    from scipy.special import betaincinv

    count, scores = len(scores), unit_columns(scores)
    kept, found = np.ones(count, bool), np.zeros(count, bool)
    for _ in range(math.ceil(_MOST_PEELED * count)):
        # Of a component that belonged to the peeled rows, only noise is left to lean on.
        shared = np.linalg.norm(scores[kept], axis=0) > _LEAST_LEFT
        basis, sizes, _ = np.linalg.svd(unit_columns(scores[kept])[:, shared], full_matrices=False)
        rows, rank = len(basis), int(np.sum(sizes > 1e-7))
        if not 0 < 2 * rank < rows:
            break
        leverages = np.zeros(count)
        leverages[kept] = np.sum(basis[:, :rank] ** 2, axis=1)
        beyond = leverages > betaincinv(rank / 2, (rows - rank) / 2, 1 - _FALSE_ALARMS / rows)
        if beyond.any():
            found |= ~kept | (beyond if kept.all() else leverages == leverages.max())
        kept[leverages.argmax()] = False
    return found


def _error_ratios(errors: np.ndarray, explained: float) -> np.ndarray:
    """The errors of an exact fit are rounding, and all count as alike."""
    typical = max(np.median(errors), 1e-6 * errors.max())
    return (
        errors / typical if explained < 1 - 1e-9 and 0 < typical < np.inf else np.ones(len(errors))
    )


def _poorly_fitted(ratios: np.ndarray) -> np.ndarray:
    """By the median and its deviation, which outliers cannot inflate, on a log scale."""
    logs = np.log(np.maximum(ratios, 1e-12))
    deviation = _MAD_TO_DEVIATION * np.median(np.abs(logs))
    return (ratios > _LEAST_RATIO) & (logs > _LEAST_DEVIATIONS * deviation)
