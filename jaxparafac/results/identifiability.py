"""Whether other loadings, right beside a PARAFAC solution, give the very same fitted array."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from jaxparafac.errors import JaxparafacWarning, UniquenessWarning
from jaxparafac.linalg.host import unit_columns
from jaxparafac.models.base import matrix_warnings
from jaxparafac.models.capabilities import OuterProducts
from jaxparafac.models.constrained import Constrained
from jaxparafac.results.state import FitState

_CLEARLY_APART = 1e-4
_FLAT = 1e-11
"""A lower curvature is rounding. Columns with a congruence of 0.999 in every mode have more."""
_MOST_LOADINGS = 1000
"""Beyond so many, with each free mode cut down to the rank, the check would outlast most fits."""


def rotation_warnings(fit: FitState) -> list[JaxparafacWarning]:
    """Constraints can hold a solution in place, so only signs are allowed for."""
    model, factors = fit.bound, fit.best.params.factors
    if not (isinstance(model, OuterProducts) and isinstance(model, Constrained)):
        return []
    if not all(model.constraint(axis).traits.elementwise for axis in range(len(factors))):
        return []
    if matrix_warnings(fit.modes.shape, factors[0].shape[1]):
        return []
    bounded = [axis for axis in range(len(factors)) if model.constraint(axis).traits.nonnegative]
    if not free_directions([np.asarray(one, np.float64) for one in factors], bounded):
        return []
    message = (
        "The loadings are not unique: others fit exactly as well, so do not interpret them. The "
        "rank is more than these data can separate, or two components are proportional in a mode. "
        "Lower the rank, or add constraints."
    )
    return [UniquenessWarning(message)]


def free_directions(factors: Sequence[np.ndarray], bounded: Sequence[int] = ()) -> int:
    """How many changes of the loadings, besides rescaling, leave the array as it is.

    The zeros of the `bounded` modes are held, so that every change that is counted is feasible.
    """
    units = list(map(unit_columns, factors))
    grams, rank = np.stack([unit.T @ unit for unit in units]), factors[0].shape[1]
    if _meets_harshman(grams):
        return 0
    small = [one if axis in bounded else np.linalg.qr(one).R for axis, one in enumerate(units)]
    moves = np.concatenate(
        [(one != 0).T.ravel() | (axis not in bounded) for axis, one in enumerate(small)]
    )
    if len(moves) > _MOST_LOADINGS:
        return 0
    curvatures = np.linalg.eigvalsh(_curvature(small, grams)[np.ix_(moves, moves)])
    return int(np.sum(curvatures < _FLAT)) - (len(factors) - 1) * rank


def _meets_harshman(grams: np.ndarray) -> bool:
    """The usual case: two modes of full rank, and no proportional columns in the rest together."""
    smallest = np.linalg.eigvalsh(grams)[:, 0]
    order = np.argsort(smallest)
    cosines = np.triu(np.abs(grams[order[:-2]].prod(axis=0)), 1)
    return bool(smallest[order[-2]] > _CLEARLY_APART and cosines.max() < 1 - _CLEARLY_APART)


def _curvature(factors: list[np.ndarray], grams: np.ndarray) -> np.ndarray:
    """`J'J`, for the Jacobian of the array in each factor's columns, strung out."""
    blocks: dict[tuple[int, int], np.ndarray] = {}
    for (m, first), (n, second) in itertools.product(enumerate(factors), repeat=2):
        others = np.delete(grams, [m, n], axis=0).prod(axis=0)
        if m == n:
            blocks[m, n] = np.kron(others, np.eye(len(first)))
        else:
            blocks[m, n] = np.einsum("rs,is,jr->risj", others, first, second).reshape(
                first.size, -1
            )
    axes = range(len(factors))
    return np.block([[blocks[m, n] for n in axes] for m in axes])
