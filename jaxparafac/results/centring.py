"""Whether missing cells have biased the means that an array was centred by."""

from __future__ import annotations

import numpy as np

from jaxparafac.data.preprocess import centred_axes
from jaxparafac.errors import DataWarning, JaxparafacWarning
from jaxparafac.results.state import FitState

_NOTICEABLE = 0.01
"""Offsets that hold this share of the sum of squares cost the loadings about as much congruence."""


def centring_warnings(fit: FitState) -> list[JaxparafacWarning]:
    if (share := offset_share(fit)) < _NOTICEABLE:
        return []
    message = (
        "Missing cells have biased the centring: the means of the observed cells are off by at "
        f"least {share:.1%} of the sum of squares, and that distorts the loadings. Fit the means "
        "with the model: Preprocess(..., offsets='fitted'), or --offsets fitted."
    )
    return [DataWarning(message)]


def offset_share(fit: FitState) -> float:
    """The share of the sum of squares that better means would gain, even if no loading moved.

    The observed cells of a centred fibre sum to zero. If their residuals do not, the model takes
    the missing ones to be higher or lower than the rest.
    """
    preprocess, (data, observed, steps) = fit.settings.preprocess, fit.prepared
    counted = fit.prepared.counted()
    if observed is None or counted is None or not preprocess or preprocess.offsets:
        return 0.0
    values, share = np.asarray(data.values, np.float64), 0.0
    for axes in centred_axes(steps):
        residuals = np.where(observed, values - fit.fitted() / float(data.unit), 0)
        gains = residuals.sum(axis=axes) ** 2 / np.maximum(observed.sum(axis=axes), 1)
        share = max(share, float(gains[~counted.all(axis=axes)].sum() / np.sum(values**2)))
    return share
