"""Rotating and rescaling a solution without changing a fitted value."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxparafac.errors import InputError
from jaxparafac.linalg.host import column_signs, sizes_of, unit_columns
from jaxparafac.linalg.rotation import (
    Loadings,
    Turn,
    joint_orthomax,
    oblimin_turn,
    oblique_target_turn,
    orthogonal_target_turn,
    varimax_turn,
)
from jaxparafac.models.capabilities import Rotatable, SeparateComponents
from jaxparafac.models.named import name_of
from jaxparafac.modes import Mode, labels_of_rows, positions
from jaxparafac.results.interpretation import components_of
from jaxparafac.results.state import FitState
from jaxparafac.value import frozen_matrix, non_negative_number

Item = TypeVar("Item")

_OPTIONS = {
    "varimax": {"normalize", "modes"},
    "oblimin": {"normalize", "modes"},
    "joint": {"weights"},
}
_SINGULAR = 1e7
"""A turn with a higher condition number has merged two components."""


class Request(NamedTuple):
    """The arguments of `Fit.rotate`."""

    method: str = "varimax"
    normalize: bool = False
    modes: Mode | Sequence[Mode] | None = None
    weights: Mapping[Mode, float] | None = None
    target: Mapping[Mode, ArrayLike] | None = None
    oblique: bool = False


def varimax(loadings: ArrayLike, *, normalize: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Rotate loadings orthogonally to simple structure (Kaiser, 1958).

    It maximises the sum over the columns of the variance of their squared loadings. The columns
    come back sorted by size, with their largest elements positive.

    Args:
        loadings: a matrix with one column a component.
        normalize: give the rows unit length while the rotation is found.

    Returns:
        The rotated loadings, and the orthogonal matrix `T` for which they are `loadings @ T`.

    Example:
        >>> import jaxparafac as jp
        >>> rotated, turn = jp.varimax([[1.6, 1.2], [0.8, 0.6], [-0.6, 0.8]])
        >>> abs(rotated).round(2).tolist()
        [[2.0, 0.0], [1.0, 0.0], [0.0, 1.0]]
    """
    matrix = frozen_matrix("loadings", loadings)
    turn = varimax_turn(matrix, normalize)
    return matrix @ turn, turn


def rotate(fit: FitState, request: Request) -> FitState:
    model, method = _rotatable(fit), request.method
    _require_suitable(fit, request)
    if request.target is not None:
        for mode, target in _by_mode("target", request.target).items():
            fit = _to_target(fit, _turning_axis(fit, mode), target, request.oblique)
        return fit
    axes = model.turning_modes
    if request.modes is not None:
        chosen = [request.modes] if isinstance(request.modes, Mode) else request.modes
        axes = [_turning_axis(fit, mode) for mode in chosen]
    for axis in axes:
        fit = _orthogonal(fit, axis)
    if method == "joint":
        return _jointly(fit, request.weights)
    if method not in ("varimax", "oblimin"):
        return fit.with_params(model.rotations[method](fit.best.params, request.normalize))
    for axis in axes:
        if method == "varimax":
            turn = varimax_turn(fit.factors[axis], request.normalize)
        else:
            root = _root_of_components(fit, axis)
            turn = root @ oblimin_turn(fit.factors[axis] @ root, request.normalize)
        fit = _turned(fit, axis, turn)
    return fit


def _rotatable(fit: FitState) -> Rotatable:
    if not isinstance(fit.bound, Rotatable):
        raise InputError(
            f"{name_of(fit.model)} is not free to rotate: its fit would change. WeightedPCA, "
            "SumPCA, Tucker and the kinds 'p' and 'ecp' of Sca are."
        )
    return fit.bound


def _require_suitable(fit: FitState, request: Request) -> None:
    general = ["varimax", "oblimin", *["joint"] * ("core" in fit.parts)]
    methods = list(dict.fromkeys([*general, *_rotatable(fit).rotations]))
    if request.method not in methods:
        raise InputError(
            f"For this model, method must be one of {methods}, not {request.method!r}."
        )
    given = {name for name, one in request._asdict().items() if one is not None}
    given -= {name for name in ("normalize", "oblique") if not getattr(request, name)}
    what, allowed = f"the method {request.method!r}", _OPTIONS.get(request.method, {"normalize"})
    if request.target is not None and request.method == "varimax":
        what, allowed = "a target", {"target", "oblique"}
    if extra := sorted(given - allowed - {"method"}):
        raise InputError(f"{extra[0]} does not go with {what}; see help(Fit.rotate).")


def _turning_axis(fit: FitState, mode: Mode) -> int:
    axis, free = fit.modes.axis(mode), _rotatable(fit).turning_modes
    if axis not in free:
        raise InputError(
            f"In {name_of(fit.model)}, mode {fit.modes.names[axis]!r} has no rotation of its own. "
            f"Choose from {[fit.modes.names[other] for other in free]}."
        )
    return axis


def _by_mode(name: str, given: Mapping[Mode, Item]) -> Mapping[Mode, Item]:
    if not (isinstance(given, Mapping) and given):
        raise InputError(f"{name} must say which mode it is for, as in {name}={{1: ...}}.")
    return given


def _turned(fit: FitState, axis: int, turn: Turn) -> FitState:
    if not (np.isfinite(turn).all() and np.linalg.cond(unit_columns(turn)) < _SINGULAR):
        raise InputError(
            f"That rotation leaves a component of mode {fit.modes.names[axis]!r} undetermined, or "
            "merges two. Lower the rank, or give a target that tells all components apart."
        )
    return fit.with_params(_rotatable(fit).turned(fit.best.params, axis, turn))


def _orthogonal(fit: FitState, axis: int) -> FitState:
    """Undo any oblique rotation: a core gets orthonormal bases, and other components no overlap."""
    loadings = np.asarray(fit.factors[axis], np.float64)
    if "core" in fit.parts:
        return _turned(fit, axis, np.linalg.pinv(_gram_root(loadings)))
    root = _root_of_components(fit, axis)
    turn = root @ np.linalg.svd(loadings @ root, full_matrices=False).Vh.T
    return _turned(fit, axis, turn * column_signs(loadings @ turn))


def _root_of_components(fit: FitState, axis: int) -> Turn:
    """What turns a mode's loadings into those of uncorrelated components of one size."""
    components = np.asarray(components_of(fit, axis), np.float64)
    return _gram_root(components.T / (np.abs(components).max() or 1))


def _gram_root(matrix: Loadings) -> Turn:
    _, sizes, axes = np.linalg.svd(matrix, full_matrices=False)
    return axes.T * sizes @ axes


def _jointly(fit: FitState, weights: Mapping[Mode, float] | None) -> FitState:
    axes = _rotatable(fit).turning_modes
    relative = dict.fromkeys(set(axes) - {0}, 1.0)
    if weights is not None:
        given = {
            mode: non_negative_number("Each of weights", weight)
            for mode, weight in _by_mode("weights", weights).items()
        }
        relative = {_turning_axis(fit, mode): weight for mode, weight in given.items() if weight}
    core = np.asarray(fit.parts["core"], np.float64)
    bases = {axis: np.asarray(fit.factors[axis], np.float64) for axis in axes}
    for axis, turn in joint_orthomax(core / np.abs(core).max(), bases, relative).items():
        fibres = np.moveaxis(core, axis, -1).reshape(-1, len(turn))
        turn = turn[:, np.argsort(-sizes_of([fibres @ turn]), kind="stable")]
        fit = _turned(fit, axis, turn * column_signs(bases[axis] @ turn))
    if 0 in axes and 0 not in relative:
        # Nobody reads the persons' loadings for their sign, so it goes to make the core positive.
        signs = column_signs(fit.parts["core"].reshape(len(core), -1).T)
        fit = _turned(fit, 0, np.diag(signs.astype(float)))
    return fit


def _to_target(fit: FitState, axis: int, given: ArrayLike, oblique: bool) -> FitState:
    fit, target = _orthogonal(fit, axis), _checked_target(fit, axis, given)
    loadings = np.asarray(fit.factors[axis], np.float64)
    find = oblique_target_turn if oblique else orthogonal_target_turn
    return _turned(fit, axis, find(loadings / np.abs(loadings).max(), target))


def _checked_target(fit: FitState, axis: int, given: ArrayLike) -> Loadings:
    what, (levels, rank) = f"The target of {fit.modes.names[axis]!r}", fit.factors[axis].shape
    try:
        target = np.array(given, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a matrix of numbers, with NaN for open ones.") from None
    if target.shape != (levels, rank) or np.isinf(target).any():
        raise InputError(
            f"{what} must have {levels} rows and {rank} columns of finite numbers or NaN; its "
            f"shape is {target.shape}."
        )
    if (labels := labels_of_rows(given)) is not None:
        target = target[positions(labels, fit.modes.levels[axis], "The target's rows")]
    counts = np.sort(np.sum(~np.isnan(target), axis=0))
    if (counts < np.arange(rank)).any():
        raise InputError(f"{what} leaves too much open to settle a rotation. Fill in more of it.")
    return target


def rescale(fit: FitState, axis: int) -> FitState:
    model, names = fit.bound, fit.modes.names
    if not (isinstance(model, SeparateComponents) and axis in model.sized_modes(len(names))):
        raise InputError(f"In {name_of(fit.model)}, mode {names[axis]!r} cannot take the sizes.")
    return fit.with_params(model.with_sizes_in(fit.best.params, axis))
