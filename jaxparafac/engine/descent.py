"""Fitting under any differentiable loss, with an optax optimiser."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxparafac.engine.iteration import choose
from jaxparafac.models.capabilities import Unconstrainable
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params

CellLoss = Callable[[Array, Array], Array]

_LBFGS = optax.lbfgs()
_PATIENCE = 20
_STEPS_A_ROUND = 50


class _State(NamedTuple):
    point: Params
    optimizer: Any
    best: Params
    lowest: Array
    landmark: Array
    idle: Array
    steps: Array


def total_loss(model: Unconstrainable, data: Data, loss: CellLoss, params: Params) -> Array:
    """The weighted sum of `loss(x, fitted)` over the observed cells, in the data's own units."""
    fitted = model.reconstruct(params) * data.unit
    if data.weights is None:
        return jnp.sum(loss(data.values * data.unit, fitted))
    # A missing cell gets harmless arguments, since a NaN there would reach the gradient.
    x, fitted = (
        jnp.where(data.weights > 0, a, data.unit) for a in (data.values * data.unit, fitted)
    )
    return jnp.sum(data.weights * loss(x, fitted))


def descend(
    model: Unconstrainable,
    data: Data,
    params: Params,
    loss: CellLoss,
    optimizer: Any,
    tol: float,
    steps: int,
) -> tuple[Params, float, bool]:
    """The best parameters found from `params`, their loss, and whether it stopped falling."""
    optimizer = _LBFGS if optimizer is None else optimizer
    # A loss that is a pytree, as Huber is, has its numbers traced; a plain function is static.
    is_plain = jax.tree.leaves(loss) == [loss]
    loss = jax.tree_util.Partial(loss) if is_plain else jax.tree_util.Partial(_call, loss)
    state, scales = _begin(model, data, params, loss, optimizer)
    while state.idle < _PATIENCE and state.steps < steps:
        state = _round(model, data, loss, scales, state, tol, steps, optimizer)
    best, value = _end(model, data, loss, scales, state.best)
    return best, float(value), bool(state.idle >= _PATIENCE)


class _Scales(NamedTuple):
    """What parameters and loss are divided by, so that the optimiser sees sizes near one."""

    params: Params
    loss: Array


def _call(loss: CellLoss, x: Array, fitted: Array) -> Array:
    return loss(x, fitted)


def _feasible(model: Unconstrainable, scales: _Scales, point: Params) -> Params:
    return model.from_unconstrained(jax.tree.map(jnp.multiply, point, scales.params))


@partial(jax.jit, static_argnames="optimizer")
def _begin(
    model: Unconstrainable, data: Data, params: Params, loss: CellLoss, optimizer: Any
) -> tuple[_State, _Scales]:
    raw = model.to_unconstrained(params)
    sizes = jax.tree.map(lambda leaf: jnp.where(leaf.any(), jnp.sqrt(jnp.mean(leaf**2)), 1), raw)
    value = jnp.abs(total_loss(model, data, loss, model.from_unconstrained(raw)))
    point = jax.tree.map(jnp.divide, raw, sizes)
    unknown, zero = jnp.full_like(value, jnp.inf), jnp.int32(0)
    state = _State(point, optimizer.init(point), point, unknown, unknown, zero, zero)
    return state, _Scales(sizes, jnp.where(value > 0, value, 1))


@partial(jax.jit, static_argnames="optimizer")
def _round(
    model: Unconstrainable,
    data: Data,
    loss: CellLoss,
    scales: _Scales,
    state: _State,
    tol: float,
    steps: int,
    optimizer: Any,
) -> _State:
    """A few steps, after which Python can notice Ctrl-C."""

    def objective(point: Params) -> Array:
        return total_loss(model, data, loss, _feasible(model, scales, point)) / scales.loss

    def step(state: _State) -> _State:
        value, slope = jax.value_and_grad(objective)(state.point)
        # optax mixes the types of its counters freely.
        with jax.numpy_dtype_promotion("standard"):
            updates, carried = optax.with_extra_args_support(optimizer).update(
                slope, state.optimizer, state.point, value=value, grad=slope, value_fn=objective
            )
        gained = value < state.landmark - tol * jnp.abs(value)
        return _State(
            optax.apply_updates(state.point, updates),
            carried,
            *choose(value < state.lowest, (state.point, value), (state.best, state.lowest)),
            landmark=jnp.where(gained, value, state.landmark),
            idle=jnp.where(gained, 0, state.idle + 1),
            steps=state.steps + 1,
        )

    last = jnp.minimum(state.steps + _STEPS_A_ROUND, steps)
    return lax.while_loop(
        lambda state: (state.idle < _PATIENCE) & (state.steps < last), step, state
    )


@jax.jit
def _end(
    model: Unconstrainable, data: Data, loss: CellLoss, scales: _Scales, point: Params
) -> tuple[Params, Array]:
    params = _feasible(model, scales, point)
    return params, total_loss(model, data, loss, params)
