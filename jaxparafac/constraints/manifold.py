"""Whether data form a positive manifold, as non-contrast components assume."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxparafac.errors import DataWarning, JaxparafacWarning
from jaxparafac.linalg.host import unit_columns

_FAR_FROM_MANIFOLD = 0.1
_BLOCK = 1024


class Manifold(NamedTuple):
    """The cosines between an array's fibres: the `X_k'X_l` of Krijnen (1993, section 4.1), scaled.

    `positive_manifold` returns one.

    Attributes:
        lowest: the lowest cosine. The data are a positive manifold if it is not negative.
        negative_share: the share of the cosines that are negative.
        negative_weight: the share of their sum of squares that the negative ones have.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> jp.positive_manifold(x).holds, jp.positive_manifold(abs(x)).holds
        (False, True)
    """

    lowest: float
    negative_share: float
    negative_weight: float

    @property
    def holds(self) -> bool:
        """Whether no cosine is negative."""
        return self.lowest >= 0

    @property
    def nearly_holds(self) -> bool:
        """Whether negative cosines have under a tenth of the weight; in noise they have half."""
        return self.negative_weight < _FAR_FROM_MANIFOLD


def measure_manifold(values: np.ndarray, axis: int) -> Manifold:
    """Measure a concrete array, over its observed cells."""
    fibres = np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis])
    seen = ~np.isnan(fibres)
    fibres = unit_columns(np.nan_to_num(fibres).T).T
    lowest, negatives, negative_squares, squares = 1.0, 0, 0.0, 0.0
    for first in range(0, len(fibres), _BLOCK):
        block = slice(first, first + _BLOCK)
        cosines = fibres[block] @ fibres.T
        counted = np.tri(len(cosines), len(fibres), first - 1, dtype=bool)
        if not seen.all():  # Each pair is measured over the cells that both have.
            lengths = np.sqrt((fibres[block] ** 2 @ seen.T) * (seen[block] @ fibres.T**2))
            cosines, counted = cosines / np.where(lengths > 0, lengths, 1), counted & (lengths > 0)
        cosines = cosines[counted]
        negative = cosines[cosines < 0]
        lowest = min(lowest, cosines.min(initial=1.0))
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
