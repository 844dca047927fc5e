"""Whether missing cells have biased the means that an array was centred by."""

from __future__ import annotations

import numpy as np

from jaxparafac.data.preprocess import centred_axes
from jaxparafac.errors import DataWarning, JaxparafacWarning
from jaxparafac.results.state import FitState

_BEYOND_CHANCE = 5
"""Cells that are missing at random seldom shift the means by so many times their usual amount."""
_NOTICEABLE, _SERIOUS = 0.005, 0.05
"""Shares of the sum of squares: below the first no shift matters, and above the second any does."""


def centring_warnings(fit: FitState) -> list[JaxparafacWarning]:
    if not (share := offset_share(fit)):
        return []
    message = (
        "Missing cells have biased the centring: the means of the observed cells are off by at "
        f"least {share:.1%} of the sum of squares, and that distorts the loadings. Fit the means "
        "with the model: Preprocess(..., offsets='fitted'), or --offsets fitted."
    )
    return [DataWarning(message)]


def offset_share(fit: FitState) -> float:
    """The share of the sum of squares that the means are off by, or zero if it is negligible.

    The observed cells of a centred fibre sum to zero. If their residuals do not, the model takes
    the missing ones to be higher or lower than the rest.
    """
    preprocess, (data, observed, steps) = fit.settings.preprocess, fit.prepared
    counted = fit.prepared.counted()
    is_plainly_centred = centred_axes(steps) and preprocess and not preprocess.offsets
    if observed is None or counted is None or not is_plainly_centred:
        return 0.0
    values, fitted = np.asarray(data.values, np.float64), fit.fitted() / float(data.unit)
    shares, total = [0.0], np.sum(values**2)
    for axes in centred_axes(steps):
        seen, lost = np.maximum(observed.sum(axis=axes), 1), np.sum(~counted, axis=axes)
        residuals = np.sum(values - fitted, axis=axes, where=observed)
        share = np.sum((lost > 0) * residuals**2 / seen) / total
        shifts = np.sum(fitted, axis=axes, where=~counted) / (seen + lost)
        by_chance = np.sum(values**2, axis=axes) / seen * lost / (seen + lost)
        shift = np.sum(seen * shifts**2)
        if is_systematic := shift > _BEYOND_CHANCE * by_chance.sum():
            share = max(share, shift / total)  # Distorted scores can leave no residual at all.
        if share > (_NOTICEABLE if is_systematic else _SERIOUS):
            shares.append(float(share))
    return max(shares)
