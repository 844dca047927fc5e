"""Rotating and rescaling a solution without changing a fitted value."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxparafac.constraints.fixed import Fixed
from jaxparafac.errors import InputError
from jaxparafac.linalg.host import column_signs, sizes_of, unit_columns
from jaxparafac.models.parafac import Parafac
from jaxparafac.models.parafac2 import Parafac2
from jaxparafac.models.tucker import Tucker
from jaxparafac.models.weighted_pca import WeightedPCA
from jaxparafac.results.result import name_of
from jaxparafac.value import frozen_matrix

if TYPE_CHECKING:
    from jaxparafac.results.fit import Fit

_MOST_ROUNDS = 1000
_SETTLED = 1e-12


def varimax(loadings: Any, *, normalize: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Kaiser's (1958) rotation: the rotated loadings, and the orthogonal matrix that gives them.

    The columns come back sorted by size, with their largest elements positive. `normalize` gives
    the rows unit length while the rotation is found.
    """
    loadings = frozen_matrix("loadings", loadings)
    scaled = unit_columns(loadings.T).T if normalize else loadings
    turn = _orthomax(scaled, 1)
    turn = turn[:, np.argsort(-sizes_of([loadings @ turn]).round(12), kind="stable")]
    turn *= column_signs(loadings @ turn)
    return loadings @ turn, turn


def rotate(fit: Fit, method: str, normalize: bool) -> Fit:
    methods: dict[str, Callable[[Fit, bool], Fit]]
    if isinstance(fit._bound, WeightedPCA):
        methods = {"varimax": _varimax_pattern, "harris-kaiser": _independent_clusters}
    elif isinstance(fit._bound, Tucker):
        methods = {"varimax": _varimax_bases, "core": _simple_core}
    else:
        raise InputError(
            f"{name_of(fit.model)} is not free to rotate: its fit would change. WeightedPCA, "
            "SumPCA and Tucker are."
        )
    if method not in list(methods):
        raise InputError(f"For this model, method must be one of {list(methods)}, not {method!r}.")
    return methods[method](fit, normalize)


def rescale(fit: Fit, axis: int) -> Fit:
    model, factors = fit._bound, list(fit.factors)
    if type(model) is WeightedPCA and axis == 2:
        # The slice weights must stay the same for all components (Krijnen, 1993, section 3.4).
        a, b, c = rescale(fit, 1).factors
        size = math.hypot(*sizes_of([b]))
        return fit._with_params([a, b / size, c * size], slice_weights=c[:, 0] * size)
    if isinstance(model, Parafac | Parafac2):
        movable = [i for i in range(len(factors)) if not isinstance(model.constraint(i), Fixed)]
    else:
        movable = (
            [0, 1, 2][: 2 + (type(model) is WeightedPCA)] if isinstance(model, WeightedPCA) else []
        )
    if axis not in movable:
        raise InputError(
            f"In {name_of(fit.model)}, mode {fit.modes[axis]!r} cannot take the sizes."
        )
    sizes = sizes_of([factors[other] for other in movable])
    for other in movable:
        factors[other] = unit_columns(factors[other]) * (sizes if other == axis else 1)
    parts = {"slice_weights": factors[2][:, 0]} if isinstance(model, WeightedPCA) else {}
    return fit._with_params(factors, **parts)


def _varimax_pattern(fit: Fit, normalize: bool) -> Fit:
    a, b, c = _principal_axes(fit)
    b, turn = varimax(b, normalize=normalize)
    return fit._with_params([a @ turn, b, c], slice_weights=c[:, 0], correlations=turn.T @ turn)


def _independent_clusters(fit: Fit, normalize: bool) -> Fit:
    """Harris and Kaiser (1964): rotate the eigenvectors, and let the components correlate."""
    a, b, c = _principal_axes(fit)
    pattern, turn = varimax(unit_columns(b), normalize=normalize)
    scores = a * sizes_of([b]) @ turn
    order = np.argsort(-sizes_of([scores]))
    a, b = unit_columns(scores)[:, order], (pattern * sizes_of([scores]))[:, order]
    return fit._with_params([a, b, c], slice_weights=c[:, 0], correlations=a.T @ a)


def _principal_axes(fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Undo any earlier rotation or rescaling."""
    a, b, c = rescale(fit, 1).factors
    basis, triangle = np.linalg.qr(a)
    left, sizes, right = np.linalg.svd(b @ triangle.T, full_matrices=False)
    return basis @ right.T, left * sizes, c


def _varimax_bases(fit: Fit, normalize: bool) -> Fit:
    for axis in _reduced(fit):
        fit = _turned(fit, axis, varimax(fit.factors[axis], normalize=normalize)[1])
    return fit


def _simple_core(fit: Fit, normalize: bool) -> Fit:
    """Maximise the sum of the core's fourth powers, a mode at a time (Kiers, 1997)."""
    if normalize:
        raise InputError("normalize is for loadings; a rotation of the core has no rows to scale.")
    for _ in range(_MOST_ROUNDS):
        before = fit.params["core"]
        for axis in _reduced(fit):
            fibres = np.moveaxis(fit.params["core"], axis, -1).reshape(-1, before.shape[axis])
            turn = _orthomax(fibres, 0)
            fit = _turned(fit, axis, turn * column_signs(fit.factors[axis] @ turn))
        if np.abs(fit.params["core"] - before).max() <= 1e-7 * np.abs(before).max():
            break
    return fit


def _reduced(fit: Fit) -> list[int]:
    return [axis for axis in range(len(fit.shape)) if not fit._bound.scoring_refusal(axis)]


def _turned(fit: Fit, axis: int, turn: np.ndarray) -> Fit:
    factors = [f @ turn if other == axis else f for other, f in enumerate(fit.factors)]
    core = np.moveaxis(np.tensordot(turn, fit.params["core"], (0, axis)), 0, axis)
    return fit._with_params(factors, core=core)


def _orthomax(loadings: np.ndarray, weight: float) -> np.ndarray:
    """Turn each pair of columns by its best angle: varimax if `weight` is 1, quartimax if 0."""
    loadings = loadings / (np.abs(loadings).max() or 1)
    turn = np.eye(loadings.shape[1])
    for _ in range(_MOST_ROUNDS):
        widest = 0.0
        for pair in map(list, itertools.combinations(range(len(turn)), 2)):
            squares = (loadings @ turn[:, pair] @ [1, 1j]) ** 2
            criterion = np.sum(squares**2) - weight * squares.sum() ** 2 / len(squares)
            angle = np.angle(criterion) / 4 if abs(criterion) > _SETTLED else 0.0
            turn[:, pair] @= [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
            widest = max(widest, abs(angle))
        if widest < _SETTLED:
            break
    return turn
