"""Following the gradient of a loss from one solution, with an optax optimiser."""

from __future__ import annotations

from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxparafac.models.capabilities import Unconstrainable
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params
from jaxparafac.multistart.reweighting import Reweighted
from jaxparafac.runtime.compiler import program
from jaxparafac.solvers.iteration import Stopping, choose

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


def descend(
    model: Reweighted, data: Data, params: Params, optimizer: Any, stopping: Stopping
) -> tuple[Params, float, bool]:
    """The best parameters found from `params`, their objective, and whether it stopped falling.

    The model that is reweighted must be `Unconstrainable`.
    """
    state, scales = _begin(model, data, params, optimizer)
    while int(state.idle) < _PATIENCE and int(state.steps) < stopping.max_sweeps:
        state = _round(model, data, scales, state, stopping.tol, stopping.max_sweeps, optimizer)
    best, value = _end(model, data, scales, state.best)
    return best, float(value), int(state.idle) >= _PATIENCE


class _Scales(NamedTuple):
    """What parameters and loss are divided by, so that the optimiser sees sizes near one."""

    params: Params
    loss: Array


def _smooth(model: Reweighted) -> Unconstrainable:
    return cast(Unconstrainable, model.model)


def _feasible(model: Reweighted, scales: _Scales, point: Params) -> Params:
    return _smooth(model).from_unconstrained(jax.tree.map(jnp.multiply, point, scales.params))


def _chosen(optimizer: Any) -> Any:
    """The default is built inside the programs, since one that is given a closure is not saved."""
    return optax.with_extra_args_support(optax.lbfgs() if optimizer is None else optimizer)


@program("optimizer")
def _begin(model: Reweighted, data: Data, params: Params, optimizer: Any) -> tuple[_State, _Scales]:
    raw = _smooth(model).to_unconstrained(params)
    sizes = jax.tree.map(lambda leaf: jnp.where(leaf.any(), jnp.sqrt(jnp.mean(leaf**2)), 1), raw)
    value = jnp.abs(model.objective(_smooth(model).from_unconstrained(raw), data))
    point = jax.tree.map(jnp.divide, raw, sizes)
    unknown, zero = jnp.full_like(value, jnp.inf), jnp.int32(0)
    state = _State(point, _chosen(optimizer).init(point), point, unknown, unknown, zero, zero)
    return state, _Scales(sizes, jnp.where(value > 0, value, 1))


@program("optimizer", hot=True)
def _round(
    model: Reweighted,
    data: Data,
    scales: _Scales,
    state: _State,
    tol: float,
    steps: int,
    optimizer: Any,
) -> _State:
    """A few steps, after which Python can notice Ctrl-C."""

    def objective(point: Params) -> Array:
        return model.objective(_feasible(model, scales, point), data) / scales.loss

    def step(state: _State) -> _State:
        value, slope = jax.value_and_grad(objective)(state.point)
        # optax mixes the types of its counters freely.
        with jax.numpy_dtype_promotion("standard"):
            updates, carried = _chosen(optimizer).update(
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


@program()
def _end(model: Reweighted, data: Data, scales: _Scales, point: Params) -> tuple[Params, Array]:
    params = _feasible(model, scales, point)
    return params, model.objective(params, data)
