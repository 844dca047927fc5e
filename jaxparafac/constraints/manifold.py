"""Whether data form a positive manifold, as non-contrast components assume."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxparafac.errors import DataWarning, JaxparafacWarning

_FAR_FROM_MANIFOLD = 0.1
_BLOCK = 1024


class Manifold(NamedTuple):
    """The cosines between an array's fibres: the `X_k'X_l` of Krijnen (1993, section 4.1), scaled.

    Attributes:
        lowest: the lowest cosine. The data are a positive manifold if it is not negative.
        negative_share: the share of the cosines that are negative.
        negative_weight: the share of their sum of squares that the negative ones have.
    """

    lowest: float
    negative_share: float
    negative_weight: float

    @property
    def holds(self) -> bool:
        return self.lowest >= 0

    @property
    def nearly_holds(self) -> bool:
        """Whether negative cosines have under a tenth of the weight; in noise they have half."""
        return self.negative_weight < _FAR_FROM_MANIFOLD


def measure_manifold(values: np.ndarray, axis: int) -> Manifold:
    """Measure a concrete array, over its observed cells."""
    fibres = np.moveaxis(np.nan_to_num(values), axis, -1).reshape(-1, values.shape[axis])
    lengths = np.linalg.norm(fibres, axis=1, keepdims=True)
    fibres = fibres / np.where(lengths > 0, lengths, 1)
    lowest, negatives, negative_squares, squares = 1.0, 0, 0.0, 0.0
    for first in range(0, len(fibres), _BLOCK):
        cosines = np.tril(fibres[first : first + _BLOCK] @ fibres.T, first - 1)
        negative = cosines[cosines < 0]
        lowest = min(lowest, cosines.min(where=cosines != 0, initial=1.0))
        negatives += negative.size
        negative_squares += negative @ negative
        squares += np.vdot(cosines, cosines)
    pairs = max(len(fibres) * (len(fibres) - 1) // 2, 1)
    return Manifold(float(lowest), negatives / pairs, float(negative_squares / (squares or 1)))


def manifold_warnings(values: np.ndarray, axis: int) -> list[JaxparafacWarning]:
    manifold = measure_manifold(values, axis)
    if manifold.nearly_holds:
        return []
    message = (
        f"The data are far from a positive manifold: {manifold.negative_share:.0%} of the "
        f"correlations between their columns are negative, down to {manifold.lowest:.2f}. "
        "Components without contrast will fit poorly. Reverse the variables that run the other "
        "way, or use pforta or pfocv."
    )
    return [DataWarning(message)]
