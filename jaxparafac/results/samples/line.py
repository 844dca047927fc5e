"""The least-squares regression of one outside variable on the scores, and which scores enter it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxparafac.errors import InputError
from jaxparafac.results.samples.outside import Variable

_OUT_OF_REACH = 3
"""The standards lack a component if an unknown lies so many times further out than any of them."""


class Line(NamedTuple):
    """A regression with an intercept, on the components that are `used`.

    Attributes:
        centre: the mean scores of the known samples.
        means: the mean of each of the variable's columns.
        slopes: `(used, columns)`.
        inverse: that of the centred scores' cross-products.
        variance: each column's residual variance, on `freedom` degrees of freedom.
        held_out: each known sample's prediction from the others alone, and NaN for the rest.
    """

    variable: Variable
    used: np.ndarray
    centre: np.ndarray
    means: np.ndarray
    slopes: np.ndarray
    inverse: np.ndarray
    variance: np.ndarray
    freedom: int
    held_out: np.ndarray

    @classmethod
    def fit(cls, scores: np.ndarray, variable: Variable, used: np.ndarray) -> Line:
        known = variable.known
        x, y = scores[known][:, used], variable.values[known]
        centre, means, freedom = x.mean(axis=0), y.mean(axis=0), len(y) - int(used.sum()) - 1
        sizes = np.abs(x - centre).max(axis=0)
        solver = np.linalg.pinv((x - centre) / sizes) / sizes[:, None]
        slopes = solver @ (y - means)
        residuals = y - means - (x - centre) @ slopes
        variance = np.sum(residuals**2, axis=0) / (freedom or np.nan)
        # A sample's error when it is left out is its residual over one minus its leverage.
        rest = 1 - 1 / len(y) - np.sum((x - centre) * solver.T, axis=1, keepdims=True)
        held_out = np.full(variable.values.shape, np.nan)
        held_out[known] = y - residuals / np.where(rest > 1e-9, rest, np.nan)
        inverse = solver @ solver.T
        return cls(variable, used, centre, means, slopes, inverse, variance, freedom, held_out)

    def predict(self, scores: np.ndarray) -> np.ndarray:
        return self.means + (scores[:, self.used] - self.centre) @ self.slopes

    def leverage(self, scores: np.ndarray) -> np.ndarray:
        """The variance of the line at these scores, in a column and as a multiple of `variance`."""
        x = scores[:, self.used] - self.centre
        return 1 / self.variable.known.sum() + np.sum(x @ self.inverse * x, axis=1, keepdims=True)

    def estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """The intercept and the slopes, and their errors. A component left out has 0 and NaN."""
        origin, rows = np.zeros((1, len(self.used))), np.r_[True, self.used]
        values, errors = (np.full((len(rows), len(self.means)), at) for at in (0.0, np.nan))
        values[rows] = np.vstack([self.predict(origin), self.slopes])
        multiples = np.vstack([self.leverage(origin), np.diagonal(self.inverse)[:, None]])
        errors[rows] = np.sqrt(multiples * self.variance)
        return values, errors


def chosen(scores: np.ndarray, variable: Variable, accuracy: float) -> np.ndarray:
    """Which components enter: all but those that the known samples lack, or that repeat others.

    In the standards, an interferent's scores are only error. A slope on those would be multiplied
    by the real amount in an unknown sample. An analyte, too, may lie far beyond its standards, and
    is told apart by the regression's need of it.
    """
    known, used = variable.known, np.ones(scores.shape[1], bool)
    sizes = np.abs(scores).max(axis=0)
    x = (scores - scores[known].mean(axis=0)) / np.where(sizes > 0, sizes, 1)
    inside, outside = (np.abs(x[rows]).max(axis=0, initial=0) for rows in (known, ~known))
    used &= inside > accuracy
    reach = outside / np.maximum(inside, accuracy)
    y = variable.values[known] - variable.values[known].mean(axis=0)
    whole = _explained(x[known][:, used], y)
    for column in np.argsort(-reach):
        without = used & (np.arange(len(used)) != column)
        if reach[column] > _OUT_OF_REACH and _explained(x[known][:, without], y) > whole / 2:
            used = without
    require_enough(variable, used)
    return independent(scores, variable, used, accuracy)


def require_enough(variable: Variable, used: np.ndarray) -> None:
    if variable.known.sum() <= used.sum():
        raise InputError(
            f"{variable.name!r} is known for {variable.known.sum()} samples, too few for "
            f"{used.sum()} components and an intercept. Name those to use, as in components=['1']."
        )


def independent(
    scores: np.ndarray, variable: Variable, used: np.ndarray, accuracy: float
) -> np.ndarray:
    """Without any component that, among the known samples, follows from those before it."""
    x, kept = scores[variable.known], np.zeros_like(used)
    sizes = np.abs(x).max(axis=0)
    x = (x - x.mean(axis=0)) / np.where(sizes > 0, sizes, 1)
    for column in np.flatnonzero(used):
        kept[column] = True
        kept[column] = np.linalg.matrix_rank(x[:, kept], accuracy) == kept.sum()
    if not kept.any():
        raise InputError(
            f"The scores do not vary among the samples whose {variable.name!r} is known."
        )
    return kept


def _explained(x: np.ndarray, y: np.ndarray) -> float:
    return float(np.sum((x @ np.linalg.lstsq(x, y)[0]) ** 2))
