"""Matching the components of one solution to another's, and Tucker's congruence."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxparafac.errors import InputError
from jaxparafac.linalg.host import unit_columns
from jaxparafac.models.base import Model
from jaxparafac.modes import Modes, are_numbered, are_same_labels, positions
from jaxparafac.present.document import frame
from jaxparafac.results.state import FitState, Fitted, state_of

if TYPE_CHECKING:
    from pandas import DataFrame

STABLE_CONGRUENCE = 0.85
"""From here up, two columns are judged virtually equal (Haven and ten Berge, 1977)."""

Factors = Mapping[int, np.ndarray]
"""For some modes, by position, loadings stacked as `(solutions, levels, rank)`."""


def congruence(first: object, second: object) -> DataFrame:
    """Tucker's congruence of two solutions, by mode and component, after the best matching.

    The congruence of two columns is `x'y / sqrt(x'x y'y)`. Components are matched over order and
    sign. A solution that is free to rotate is rotated towards the other instead. Two fits are
    matched by the names of their modes and the labels of their levels, and a mode whose levels
    differ is left out.

    Args:
        first: a `Fit`, or a list with a loading matrix for each mode.
        second: another.

    Returns:
        One row a mode, and one column a component of `first`. They are those of `second` if its
        rank is lower, or if only `first` can rotate.

    Example:
        >>> import jaxparafac as jp
        >>> x, planted = jp.simulate((12, 5, 4), 2, noise=0.1)
        >>> bool(jp.congruence(jp.fit(x, jp.Parafac(2)), planted).min(axis=None) > 0.99)
        True
    """
    fits = [state_of(one) for one in (first, second) if isinstance(one, Fitted)]
    left, right = _matrices(first), _matrices(second)
    if len(left) != len(right):
        raise InputError("Both solutions must have one loading matrix for each of the same modes.")
    if len(fits) == 2:
        right = factors_for(fits[1], fits[0].modes)
    shared = [_comparable_in(fit, fits[0].modes) for fit in fits]
    axes = [i for i in sorted(set(right).intersection(*shared)) if len(left[i]) == len(right[i])]
    if not axes:
        raise InputError("The solutions have no mode with the same levels to compare.")
    # The solution that is moved is the larger one, or else the one that is free to rotate.
    if (left[axes[0]].shape[1], _rotates(first)) > (right[axes[0]].shape[1], _rotates(second)):
        left, right = right, left
    alignments = {fit.bound.alignment for fit in fits}
    alignment = next((kind for kind in ("rotation", "separate") if kind in alignments), "shared")
    reference, other = ({axis: side[axis][None] for axis in axes} for side in (left, right))
    values = congruences(reference, other, alignment)[0]
    names = [fits[0].modes.names[axis] if fits else f"mode_{axis}" for axis in axes]
    columns = [str(number + 1) for number in range(values.shape[1])]
    return frame(values, index=names, columns=columns).rename_axis("mode")


def factors_for(fit: FitState, modes: Modes) -> dict[int, np.ndarray]:
    """A fit's loadings in the order of `modes`, for those of them whose levels it has."""
    by_name, found = sorted(fit.modes.names) == sorted(modes.names), {}
    for axis, (name, wanted) in enumerate(zip(modes.names, modes.levels, strict=False)):
        own = fit.modes.names.index(name) if by_name else axis
        factor, labels = fit.factors[own], fit.modes.levels[own]
        if are_numbered(labels) or are_numbered(wanted) or len(factor) != len(labels):
            found[axis] = factor
        elif are_same_labels(labels, wanted):
            found[axis] = factor[positions(labels, wanted, f"The levels of {name!r}")]
    return found


def comparable_axes(model: Model, shape: tuple[int, ...]) -> list[int]:
    return [axis for axis in range(len(shape)) if model.role(axis, shape).comparable]


def _comparable_in(fit: FitState, modes: Modes) -> set[int]:
    """A fit's comparable modes, by their positions in `modes`."""
    axes = comparable_axes(fit.bound, fit.modes.shape)
    by_name = sorted(fit.modes.names) == sorted(modes.names)
    return {modes.axis(fit.modes.names[axis]) if by_name else axis for axis in axes}


def _rotates(solution: object) -> bool:
    return isinstance(solution, Fitted) and state_of(solution).bound.alignment == "rotation"


def _matrices(solution: object) -> dict[int, np.ndarray]:
    factors = getattr(solution, "factors", solution)
    if not isinstance(factors, list | tuple) or any(np.ndim(factor) != 2 for factor in factors):
        raise InputError("A solution must be a Fit, or a list with one loading matrix a mode.")
    if not all(np.isfinite(np.asarray(factor, np.float64)).all() for factor in factors):
        raise InputError("The loadings must be finite numbers.")
    return dict(enumerate(map(np.asarray, factors)))


def congruences(reference: Factors, others: Factors, alignment: str) -> np.ndarray:
    """`(solutions, modes, rank)`, with NaN where a mode has fewer columns than another."""
    matched = align(reference, others, alignment)
    values = [
        np.sum(unit_columns(reference[axis]) * unit_columns(matched[axis]), axis=1)
        for axis in matched
    ]
    widest = max(value.shape[1] for value in values)
    padding = [((0, 0), (0, widest - value.shape[1])) for value in values]
    return np.stack(
        [np.pad(v, pad, constant_values=np.nan) for v, pad in zip(values, padding, strict=True)],
        axis=1,
    )


def replication(first: Factors, second: Factors, alignment: str) -> np.ndarray:
    """`congruences`, less what a free rotation would grant to any two solutions.

    Two subspaces that each span over half of a mode must overlap, so rotation makes even those of
    noise alike. There, no component counts as more alike than the pair of principal vectors that
    it lies nearest to. A mode that is spanned whole says nothing, and gets NaN. So do all, if no
    other mode is left that tells components apart.
    """
    values = congruences(first, second, alignment)
    if alignment != "rotation":
        return values
    spanned, telling = False, False
    for at, axis in enumerate(first):
        _, levels, columns = first[axis].shape
        rank = int(np.max(independent_columns(first[axis])))
        telling |= columns == rank < levels
        if rank == levels:
            spanned |= rank == columns
            values[:, at] = np.nan
        elif rank == columns > levels / 2:
            bounds = _principal_cosines(first[axis], second[axis])
            values[:, at, :rank] = np.minimum(values[:, at, :rank], bounds)
    return np.full_like(values, np.nan) if spanned and not telling else values


def independent_columns(matrices: np.ndarray) -> np.ndarray:
    """The rank of each matrix, whatever its columns' lengths, to a converged fit's precision."""
    tolerance = np.finfo(np.result_type(matrices, np.float32)).eps ** 0.4
    return np.linalg.matrix_rank(unit_columns(matrices), tol=tolerance)


def _principal_cosines(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The cosines of the principal angles of two column spaces, each by its nearest column."""
    own, other = (np.linalg.qr(unit_columns(side))[0] for side in (first, second))
    left, cosines, _ = np.linalg.svd(own.mT @ other)
    nearest = _best_orders(np.abs(unit_columns(first).mT @ own @ left))
    return np.take_along_axis(cosines, nearest, axis=1)


def align(reference: Factors, others: Factors, alignment: str) -> dict[int, np.ndarray]:
    """Reorder and reflect, or rotate, `others` towards `reference`, which may be a stack of one."""
    turns = turns_towards(reference, others, alignment)
    return {axis: others[axis] @ turn for axis, turn in turns.items()}


def turns_towards(reference: Factors, others: Factors, alignment: str) -> dict[int, np.ndarray]:
    """For each mode, the matrices that `align` multiplies the loadings by."""
    if alignment == "rotation":
        return {axis: _procrustes(others[axis], reference[axis]) for axis in reference}
    cosines = {
        axis: unit_columns(reference[axis]).mT @ unit_columns(others[axis]) for axis in reference
    }
    if alignment == "separate":
        orders = {axis: _best_orders(np.abs(cosines[axis])) for axis in cosines}
    else:
        orders = dict.fromkeys(cosines, _best_orders(np.abs(list(cosines.values())).sum(axis=0)))
    turns = {}
    for axis, order in orders.items():
        chosen = order[:, :, None] == np.arange(others[axis].shape[2])
        turns[axis] = (chosen * np.where(cosines[axis] < 0, -1, 1)).mT
    return turns


def _best_orders(scores: np.ndarray) -> np.ndarray:
    from scipy.optimize import linear_sum_assignment

    if scores.shape[1] > scores.shape[2]:
        raise InputError("The solutions' numbers of components differ between modes.")
    return np.array([linear_sum_assignment(one, maximize=True)[1] for one in np.nan_to_num(scores)])


def _procrustes(factors: np.ndarray, target: np.ndarray) -> np.ndarray:
    scale = np.abs(factors).max(axis=(1, 2), keepdims=True)
    left, _, right = np.linalg.svd(
        (factors / np.where(scale > 0, scale, 1)).mT @ target, full_matrices=False
    )
    return left @ right
