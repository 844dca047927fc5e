"""Derivatives of a solution, from the fact that a sweep leaves it where it is.

If `p = sweep(p, data)`, then `(I - J) dp = d sweep`, with `J` the sweep's Jacobian in `p`. Memory
does not depend on how many sweeps found `p`. Scale and rotation make `I - J` singular, but the
system is consistent, and the canonical form that follows ignores just those directions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxparafac.linalg.solve import divide
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params

_KRYLOV_SIZE = 100
_MOST_STEPS = 1000


class _Krylov(NamedTuple):
    solution: Array
    residual: Array
    directions: Array
    images: Array
    steps: Any


@jax.custom_jvp
def at_fixed_point(model: Model, data: Data, solution: Params) -> Params:
    """`solution` itself, as a differentiable function of the model and the data."""
    return solution


@at_fixed_point.defjvp
def _at_fixed_point_jvp(
    primals: tuple[Model, Data, Params], tangents: tuple[Model, Data, Params]
) -> tuple[Params, Params]:
    model, data, _ = primals
    solution = at_fixed_point(*primals)
    point, unravel = ravel_pytree(solution)

    def sweep(model: Model, data: Data, point: Array) -> Array:
        return ravel_pytree(model.sweep(unravel(point), data)[0])[0]

    _, push = jax.jvp(lambda model, data: sweep(model, data, point), primals[:2], tangents[:2])
    _, jacobian = jax.linearize(lambda point: sweep(model, data, point), point)
    # The shift keeps rounding errors along the singular directions from growing without bound.
    shift = jnp.finfo(point.dtype).eps ** 0.7
    change = lax.custom_linear_solve(lambda v: (1 + shift) * v - jacobian(v), push, _solve, _solve)
    return solution, unravel(change)


def _solve(operator: Callable[[Array], Array], rhs: Array) -> Array:
    """Generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983).

    It takes the steps of GMRES but applies the operator, a whole sweep, in one place only, and so
    compiles in a fraction of the time.
    """
    size = min(len(rhs), _KRYLOV_SIZE)
    enough = jnp.finfo(rhs.dtype).eps ** 0.6 * jnp.linalg.norm(rhs)

    def step(state: _Krylov) -> _Krylov:
        direction, image = state.residual, operator(state.residual)
        for _ in range(2):  # Orthogonalising twice is enough in floating point.
            overlaps = state.images @ image
            direction, image = (
                direction - overlaps @ state.directions,
                image - overlaps @ state.images,
            )
        direction, image = (divide(v, jnp.linalg.norm(image)) for v in (direction, image))
        distance, slot = image @ state.residual, state.steps % size
        return _Krylov(
            state.solution + distance * direction,
            state.residual - distance * image,
            state.directions.at[slot].set(direction),
            state.images.at[slot].set(image),
            state.steps + 1,
        )

    def unfinished(state: _Krylov) -> Array:
        return (jnp.linalg.norm(state.residual) > enough) & (state.steps < _MOST_STEPS)

    empty = jnp.zeros((size, len(rhs)), rhs.dtype)
    return lax.while_loop(
        unfinished, step, _Krylov(jnp.zeros_like(rhs), rhs, empty, empty, 0)
    ).solution
