"""Rotating and rescaling a solution without changing a fitted value."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxparafac.errors import InputError
from jaxparafac.linalg.rotation import varimax_turn
from jaxparafac.models.capabilities import Rotatable, SeparateComponents
from jaxparafac.models.named import name_of
from jaxparafac.results.state import FitState
from jaxparafac.value import frozen_matrix


def varimax(loadings: Any, *, normalize: bool = False) -> tuple[np.ndarray, np.ndarray]:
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
    loadings = frozen_matrix("loadings", loadings)
    turn = varimax_turn(loadings, normalize)
    return loadings @ turn, turn


def rotate(fit: FitState, method: str, normalize: bool) -> FitState:
    if not isinstance(fit.bound, Rotatable):
        raise InputError(
            f"{name_of(fit.model)} is not free to rotate: its fit would change. WeightedPCA, "
            "SumPCA and Tucker are."
        )
    methods = fit.bound.rotations
    if method not in list(methods):
        raise InputError(f"For this model, method must be one of {list(methods)}, not {method!r}.")
    return fit.with_params(methods[method](fit.best.params, normalize))


def rescale(fit: FitState, axis: int) -> FitState:
    model, names = fit.bound, fit.modes.names
    if not (isinstance(model, SeparateComponents) and axis in model.sized_modes(len(names))):
        raise InputError(f"In {name_of(fit.model)}, mode {names[axis]!r} cannot take the sizes.")
    return fit.with_params(model.with_sizes_in(fit.best.params, axis))
