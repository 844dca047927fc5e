"""Whether other loadings, right beside a solution, give the very same fitted array."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxparafac.constraints.base import Free
from jaxparafac.constraints.orthonormal import Orthonormal
from jaxparafac.errors import EmptyComponentWarning, JaxparafacWarning, UniquenessWarning
from jaxparafac.linalg.host import unit_columns
from jaxparafac.models.base import matrix_warnings
from jaxparafac.models.capabilities import OuterProducts, Rotatable, SeparateComponents
from jaxparafac.models.constrained import Constrained
from jaxparafac.results.state import FitState

EMPTY = 1e-12
"""A component so small beside the largest is zero."""
_CLEARLY_APART = 1e-4
_FLAT = 1e-11
"""A lower curvature is rounding. Columns with a congruence of 0.999 in every mode have more."""
_MOST_LOADINGS = 1000
"""Beyond so many, with each free mode cut down to the rank, the check would outlast most fits."""


def identifiability_warnings(fit: FitState) -> list[JaxparafacWarning]:
    if empty := _empty_components(fit.best.params.factors):
        message = (
            f"{empty} of the components ended as zero. Lower the rank, or ease the constraints "
            "or penalties."
        )
        return [EmptyComponentWarning(message)]
    if fit.degenerate or not _can_turn(fit):
        return []
    message = (
        "The loadings are not unique: others fit exactly as well, so do not interpret them. The "
        "rank is more than these data can separate, or two components are proportional in a mode. "
        "Lower the rank, or add constraints."
    )
    return [UniquenessWarning(message)]


def identifiability_of_stack(fits: FitState) -> dict[int, list[JaxparafacWarning]]:
    """The warnings of the fits that have any, by position. Most fits are cleared all at once."""
    factors = fits.best.params.factors
    doubtful = _empty_components(factors) > 0
    if isinstance(fits.bound, SeparateComponents):
        doubtful |= ~(fits.degenerate | _meets_harshman(_cosines(factors)))
    positions = np.flatnonzero(doubtful).tolist()
    found = {index: identifiability_warnings(fits.one(index)) for index in positions}
    return {index: own for index, own in found.items() if own}


def _empty_components(factors: Sequence[Any]) -> np.ndarray:
    peaks = [np.abs(factor).max(axis=-2) for factor in factors]
    counts = [np.sum(peak <= EMPTY * peak.max(axis=-1, keepdims=True), axis=-1) for peak in peaks]
    return np.max(counts, axis=0)


def _can_turn(fit: FitState) -> bool:
    """Constraints can hold a solution in place, so only those that are known not to are checked."""
    model = fit.bound
    if not isinstance(model, SeparateComponents) or isinstance(model, Rotatable):
        return False
    factors = [np.asarray(one, np.float64) for one in fit.best.params.factors]
    if matrix_warnings(fit.modes.shape, factors[0].shape[1]):
        return False
    if model.layout == "square":
        return _has_pair_within(factors, (0, 1))
    axes = range(len(factors))
    constraints = [
        model.constraint(axis) if isinstance(model, Constrained) else Free() for axis in axes
    ]
    if isinstance(model, OuterProducts) and all(own.traits.elementwise for own in constraints):
        bounded = [axis for axis, own in enumerate(constraints) if own.traits.nonnegative]
        return free_directions(factors, bounded) > 0
    is_settled = model.layout == "linked" or any(own.traits.untangle for own in constraints)
    return not is_settled and any(
        type(constraints[turned]) in (Orthonormal, Free)
        and type(constraints[free]) is Free
        and (model.layout != "ragged" or 2 not in (turned, free))
        and _has_pair_within(factors, (turned, free))
        for turned, free in itertools.permutations(axes, 2)
    )


def _has_pair_within(factors: Sequence[np.ndarray], axes: tuple[int, int]) -> bool:
    """Whether two components differ in these modes alone, and so add up to a matrix there."""
    others = np.delete(_cosines(factors), axes, axis=0).prod(axis=0)
    return bool(np.triu(np.abs(others), 1).max() > 1 - _FLAT)


def _cosines(factors: Sequence[Any]) -> Float[np.ndarray, "*stack modes rank rank"]:
    units = (unit_columns(np.asarray(factor, np.float64)) for factor in factors)
    return np.stack([unit.mT @ unit for unit in units], axis=-3)


def free_directions(factors: Sequence[np.ndarray], bounded: Sequence[int] = ()) -> int:
    """How many changes of the loadings, besides rescaling, leave the array as it is.

    The zeros of the `bounded` modes are held, so that every change that is counted is feasible.
    """
    grams, rank = _cosines(factors), factors[0].shape[1]
    if _meets_harshman(grams):
        return 0
    units = map(unit_columns, factors)
    small = [one if axis in bounded else np.linalg.qr(one).R for axis, one in enumerate(units)]
    moves = np.concatenate(
        [(one != 0).T.ravel() | (axis not in bounded) for axis, one in enumerate(small)]
    )
    if len(moves) > _MOST_LOADINGS:
        return 0
    curvatures = np.linalg.eigvalsh(_curvature(small, grams)[np.ix_(moves, moves)])
    return int(np.sum(curvatures < _FLAT)) - (len(factors) - 1) * rank


def _meets_harshman(
    grams: Float[np.ndarray, "*stack modes rank rank"],
) -> Bool[np.ndarray, "*stack"]:
    """The usual case: two modes of full rank, and no proportional columns in the rest together."""
    smallest = np.linalg.eigvalsh(np.nan_to_num(grams))[..., 0]
    weakest = np.argsort(smallest)[..., :-2, None, None]
    cosines = np.triu(np.abs(np.take_along_axis(grams, weakest, axis=-3).prod(axis=-3)), 1)
    are_apart = cosines.max(axis=(-2, -1)) < 1 - _CLEARLY_APART
    return are_apart & (np.sort(smallest)[..., -2] > _CLEARLY_APART)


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
