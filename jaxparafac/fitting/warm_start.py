"""Turning the `init` that a user gives into a start."""

from __future__ import annotations

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.aliases import Init, Matrix
from jaxparafac.constraints.orientation import standardised
from jaxparafac.errors import InputError
from jaxparafac.linalg.products import unit_columns
from jaxparafac.models.base import Model
from jaxparafac.models.capabilities import SeparateComponents
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes, are_same_labels, labels_of_rows, positions
from jaxparafac.problem.problem import Problem
from jaxparafac.results.fit import Fit
from jaxparafac.results.matching import factors_for
from jaxparafac.results.state import state_of
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.threads import full_precision
from jaxparafac.runtime.trees import choose, to_numpy, with_dtype
from jaxparafac.solvers.objective import Objective
from jaxparafac.solvers.starts import surrogate
from jaxparafac.value import frozen_matrix


def given_start(init: Init, problem: Problem, data: Data) -> Params:
    """A stack of one start, in `Data`'s units."""
    factors, parts = _given(init, problem.modes)
    model = with_dtype(problem.bound, data.values.dtype)
    with full_precision():
        return to_numpy(
            _stack_of_one(model, data, *with_dtype((factors, parts), data.values.dtype))
        )


def _given(init: Init, modes: Modes) -> tuple[dict[int, Any], dict[str, Any]]:
    if isinstance(init, Fit):
        factors = factors_for(state_of(init), modes)
        if not factors or len(init.modes) != len(modes.names):
            raise InputError("The fit in init must have the data's modes, and the levels of some.")
        if init.params and init.modes != modes.names and sorted(init.modes) == sorted(modes.names):
            raise InputError(f"Put the modes in the order of the fit in init: {init.modes}.")
        return factors, init.params
    parts = dict(init.parts) if isinstance(init, Params) else {}
    if hasattr(init, "weights") and hasattr(init, "factors"):
        init = init.weights, init.factors
    elif hasattr(init, "factors"):
        init = init.factors
    if _is_cp_form(init):
        sizes, (*others, last) = init
        init = [*others, last if sizes is None else np.asarray(last) * np.asarray(sizes)]
    if isinstance(init, list | tuple) and len(init) == len(modes.names):
        init = dict(enumerate(init))
    elif not (isinstance(init, dict) and init):
        raise InputError(
            f"init must be a Fit, a list of {len(modes.names)} matrices, or {{mode: matrix}}."
        )
    by_axis = {modes.axis(mode): matrix for mode, matrix in init.items()}
    return {axis: _aligned(matrix, modes.levels[axis]) for axis, matrix in by_axis.items()}, parts


def _aligned(table: Matrix, levels: np.ndarray) -> Matrix:
    """By its labels if they are the mode's, and otherwise in order."""
    matrix, labels = frozen_matrix("init", table), labels_of_rows(table)
    if labels is None or not are_same_labels(labels, levels):
        return matrix
    return matrix[positions(labels, levels, "The rows of init")]


def _is_cp_form(init: Init) -> bool:
    """TensorLy's pair of component weights and factors."""
    if not (isinstance(init, list | tuple) and len(init) == 2):
        return False
    return (init[0] is None or np.ndim(init[0]) == 1) and isinstance(init[1], list | tuple)


def adopted(model: Model, data: Data, factors: dict[int, Array], parts: dict[str, Array]) -> Params:
    """One start in `Data`'s units, from some or all of a bound model's factors and parts.

    It is pure, so it can be traced. The result does not depend on signs that cancel, nor on scale.
    """
    objective = Objective(model, data)
    squares = surrogate(objective)
    params = model.rescale(model.rational_init(jax.random.key(0), squares), data.unit)
    needed = [name for name in params.parts if model.hints.reads(name, data)]
    if any(name not in parts for name in needed):
        raise InputError(
            f"Loadings alone do not start this model: init must be a Fit, with {needed}."
        )
    missing = [axis for axis in range(len(params.factors)) if axis not in factors]
    if any(model.role(axis, tuple(map(len, params.factors))).no_scoring for axis in missing):
        raise InputError("For this model, init must give every mode.")
    rational = params
    for axis, factor in factors.items():
        if factor.shape != params.factors[axis].shape:
            raise InputError(
                f"init for mode {axis} must have the shape {params.factors[axis].shape}, not "
                f"{factor.shape}."
            )
        # Without the rest of the model, a column's sign and length say nothing.
        params = params.with_factor(axis, standardised(factor) if missing and not parts else factor)
    if isinstance(model, SeparateComponents):
        params = _revived(params, rational)
    fitting = {
        name: parts[name]
        for name, part in params.parts.items()
        if name in parts and parts[name].shape == part.shape
    }
    given = model.rescale(params.with_parts(**fitting), 1 / data.unit)
    params = model.adopt(given, squares, missing)
    if data.loss is None:
        return params
    # Least squares would set other sizes, unless they are those that follow the loss.
    params = params if missing else choose(objective(given) < objective(params), given, params)
    return model.adopt(params, objective.least_squares(*objective.irls(model.reconstruct(params))))


def _revived(params: Params, spare: Params) -> Params:
    """No sweep brings an empty component back, so it becomes the spare one least like the rest."""
    pairs = list(zip(params.factors, spare.factors, strict=True))
    cosines = reduce(
        jnp.multiply, [unit_columns(own).T @ unit_columns(other) for own, other in pairs]
    )
    is_empty = ~reduce(jnp.logical_and, [own.any(axis=0) for own in params.factors])
    order = jnp.argsort(jnp.abs(cosines).max(axis=0))[jnp.cumsum(is_empty) - 1]
    factors = (jnp.where(is_empty[None], other[:, order], own) for own, other in pairs)
    return params._replace(factors=tuple(factors))


@program()
def _stack_of_one(
    model: Model, data: Data, factors: dict[int, Array], parts: dict[str, Array]
) -> Params:
    return jax.tree.map(lambda leaf: leaf[None], adopted(model, data, factors, parts))
