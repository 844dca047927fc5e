"""An optax optimiser as a solver."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Scalar

from jaxparafac.models.params import Params
from jaxparafac.runtime.trees import choose
from jaxparafac.solvers.base import Solver, State, Step
from jaxparafac.solvers.objective import Objective
from jaxparafac.solvers.smooth import require_smooth, smooth

if TYPE_CHECKING:
    import optax


class _Path(NamedTuple):
    """Where the optimiser is, its own state, and what its parameters and objective are divided by.

    It sees sizes near one, whatever the data's are.
    """

    point: Params
    optimizer: State
    scales: Params
    size: Scalar


class Optimizer(Solver):
    """A step is several `updates`, which need not go downhill, and returns the best that it saw."""

    optimizer: optax.GradientTransformation
    updates: int = 7

    def require(self, objective: Objective) -> None:
        require_smooth(objective, "No optimizer can be used, so leave it out.")

    def init(self, objective: Objective, params: Params) -> State:
        scales = jax.tree.map(lambda a: jnp.where(a.any(), jnp.sqrt(jnp.mean(a**2)), 1), params)
        point, value = jax.tree.map(jnp.divide, params, scales), jnp.abs(objective(params))
        # optax leaves some of its numbers weakly typed, and a loop's state may not change type.
        own = jax.tree.map(lambda a: jnp.asarray(a).astype(a.dtype), self.optimizer.init(point))
        return _Path(point, own, scales, jnp.where(value > 0, value, 1))

    def step(self, objective: Objective, params: Params, state: State) -> Step:
        import optax

        def feasible(point: Params) -> Params:
            raw = jax.tree.map(jnp.multiply, point, state.scales)
            return smooth(objective).from_unconstrained(raw)

        def scaled(point: Params) -> Scalar:
            return objective(feasible(point)) / state.size

        def update(_: Array, last: Step) -> Step:
            best, lowest, path = last
            value, slope = jax.value_and_grad(scaled)(path.point)
            with jax.numpy_dtype_promotion("standard"):  # optax mixes the types of its counters.
                changes, own = optax.with_extra_args_support(self.optimizer).update(
                    slope, path.optimizer, path.point, value=value, grad=slope, value_fn=scaled
                )
            seen = feasible(path.point), value * state.size
            path = path._replace(point=optax.apply_updates(path.point, changes), optimizer=own)
            return *choose(seen[1] < lowest, seen, (best, lowest)), path

        return lax.fori_loop(0, self.updates, update, (params, objective(params), state))
