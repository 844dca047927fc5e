"""Iteratively reweighted least squares: a model's own sweep, under any loss.

Every sweep is on the squares that follow the loss, so the model's constraints hold.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Scalar

from jaxparafac.linalg.damping import damped
from jaxparafac.models.params import Params
from jaxparafac.solvers.objective import Objective


def reweighted_sweep(objective: Objective, params: Params) -> tuple[Params, Scalar]:
    """Unless the squares lie above the loss, they are narrowed until the objective falls."""
    model, data = objective
    assert data.loss is not None
    if data.loss.majorised:
        params = fixed_point_sweep(objective, params)
        return params, objective(params)
    fitted = model.reconstruct(params)
    weights, response = objective.irls(fitted)
    misfit = objective.misfit(fitted)
    before = misfit + model.penalty(params, data)
    rounding = 4 * jnp.finfo(misfit.dtype).eps * (data.total + jnp.abs(misfit))

    def attempt(damping: Scalar) -> tuple[tuple[Params, Scalar], Array]:
        squares = objective.least_squares(weights * damping, fitted + (response - fitted) / damping)
        swept = model.sweep(params, squares)[0]
        refitted = model.reconstruct(swept)
        reached = objective.misfit(refitted)
        value = reached + model.penalty(swept, data)
        # From a point that breaks a constraint no fall may be possible, however short the step.
        foreseen = misfit + squares.residual_sum(refitted) - squares.residual_sum(fitted)
        is_good = (value <= before + rounding) | (reached <= foreseen + rounding)
        return (swept, value), is_good | ~jnp.isfinite(before)

    return damped(attempt, jnp.ones_like(before), (params, before))[0]


def fixed_point_sweep(objective: Objective, params: Params) -> Params:
    """A sweep without damping, whose fixed points are the objective's stationary points."""
    model, data = objective
    if data.loss is None:
        return model.sweep(params, data)[0]
    fitted = model.reconstruct(params)
    weights, response = objective.irls(fitted)
    if not data.loss.majorised:
        # Only the slope decides the fixed point, so the weights need no derivative.
        weights = lax.stop_gradient(weights)
        response = fitted - objective.derivatives(fitted)[0] / weights
    return model.sweep(params, objective.least_squares(weights, response))[0]
