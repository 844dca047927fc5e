"""Derivatives of a solution, and its last digits, from the fact that a sweep leaves it where it is.

If `p = sweep(p, data)`, then `(I - J) dp = d sweep`, with `J` the sweep's Jacobian in `p`. Memory
does not depend on how many sweeps found `p`. Scale and rotation make `I - J` singular, but the
system is consistent, and the canonical form that follows ignores just those directions.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxparafac.linalg.krylov import Operator, Vector, gcr
from jaxparafac.linalg.precision import with_precise_products
from jaxparafac.linalg.solve import divide
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params
from jaxparafac.runtime.trees import choose
from jaxparafac.solvers.irls import fixed_point_sweep
from jaxparafac.solvers.objective import Objective

_LARGEST_SHIFT = 2e-6
_NEWTON_STEPS = 6
_JUDGED_STEPS = 3
"""One step can be short by chance, so the error is taken to be the longest of the last few."""
_LONGEST_STEP = 0.1
_DAMPING = 3e-5
"""Newton's steps are finite, so they must stray less along singular directions than a tangent."""
_TRUSTED_ERROR = 2.5e-4
"""On collinear arrays, a derivative's relative error is up to fifty times the solution's."""


class _Coordinates(NamedTuple):
    """Parameters as one vector, in which each array has unit length, so that all count alike."""

    scales: Vector
    unravel: Callable[[Vector], Params]

    @classmethod
    def around(cls, params: Params) -> "_Coordinates":
        sizes = jax.tree.map(lambda leaf: jnp.full_like(leaf, _length(leaf)), params)
        scales, unravel = ravel_pytree(lax.stop_gradient(sizes))
        return cls(jnp.where(scales > 0, scales, 1), unravel)

    def point(self, params: Params) -> Vector:
        return ravel_pytree(params)[0] / self.scales

    def params(self, point: Vector) -> Params:
        return self.unravel(point * self.scales)

    def sweep(self, model: Model, data: Data, point: Vector) -> Vector:
        return self.point(fixed_point_sweep(Objective(model, data), self.params(point)))

    def linearised(self, model: Model, data: Data, point: Vector) -> tuple[Vector, Operator]:
        """Where a sweep takes `point`, and `I - J` there."""
        image, jacobian = jax.linearize(partial(self.sweep, model, data), point)
        # The shift keeps rounding errors along the singular directions from growing without bound.
        shift = min(float(jnp.finfo(point.dtype).eps) ** 0.7, _LARGEST_SHIFT)
        return image, lambda change: change - jacobian(change) + shift * change


class _Newton(NamedTuple):
    """The next point, where a sweep took the last one, and the lengths of the latest steps."""

    point: Vector
    image: Vector
    lengths: Array
    steps: Array


@jax.custom_jvp
def at_fixed_point(model: Model, data: Data, solution: Params) -> Params:
    """`solution` itself, as a differentiable function of the model and the data."""
    return solution


@at_fixed_point.defjvp
@with_precise_products
def _at_fixed_point_jvp(
    primals: tuple[Model, Data, Params], tangents: tuple[Model, Data, Params]
) -> tuple[Params, Params]:
    model, data, _ = primals
    solution = at_fixed_point(*primals)
    coordinates = _Coordinates.around(solution)
    point = coordinates.point(solution)
    _, push = jax.jvp(partial(coordinates.sweep, point=point), primals[:2], tangents[:2])
    _, operator = coordinates.linearised(model, data, point)
    change = lax.custom_linear_solve(operator, push, _solve_or_nan, _solve_or_nan)
    return solution, coordinates.params(change)


def _solve_or_nan(operator: Operator, rhs: Vector) -> Vector:
    """The status was given before the derivative was asked for, so only NaN can tell of failure."""
    solved = gcr(operator, rhs, min(float(jnp.finfo(rhs.dtype).eps) ** 0.6, 1e-5))
    return jnp.where(solved.converged, solved.solution, jnp.nan)


def polished(model: Model, data: Data, params: Params, wanted: Array) -> tuple[Params, Array]:
    """Finish a float32 solution by Newton's method, if `wanted`, and say if it can be trusted.

    Sweeps stall far from a flat optimum, since each gains less than rounding hides. Newton's steps
    shrink until they only chase the rounding of a sweep, magnified by the inverse of `I - J`. So
    their length measures both the error that is left and the conditioning of the derivative.
    """
    coordinates = _Coordinates.around(params)

    def newton(state: _Newton) -> _Newton:
        image, operator = coordinates.linearised(model, data, state.point)
        solved = gcr(lambda v: operator(v) + _DAMPING * v, image - state.point, 1e-3)
        length = _visible_change(model, *map(coordinates.params, (state.point, solved.solution)))
        point = state.point + jnp.minimum(1, _LONGEST_STEP / length) * solved.solution
        length = jnp.where(solved.residual < 0.1, length, jnp.inf)
        return _Newton(point, image, jnp.append(state.lengths[1:], length), state.steps + 1)

    def unfinished(state: _Newton) -> Array:
        return wanted & (state.steps < _NEWTON_STEPS) & (state.lengths.max() > _TRUSTED_ERROR / 8)

    point = coordinates.point(params)
    unknown = jnp.full(_JUDGED_STEPS, jnp.inf, point.dtype)
    ended = lax.while_loop(unfinished, newton, _Newton(point, point, unknown, jnp.int32(0)))
    swept = coordinates.params(ended.image)  # Only what a sweep returns is sure to be feasible.
    rounding = 4 * jnp.finfo(point.dtype).eps * data.total
    objective = Objective(model, data)
    kept = wanted & (objective(swept) <= objective(params) + rounding)
    return choose(kept, swept, params), kept & (ended.lengths.max() <= _TRUSTED_ERROR)


def _visible_change(model: Model, params: Params, change: Params) -> Array:
    """The largest share by which a small change moves any array of the canonical form."""
    arrays, changes = jax.jvp(model.canonical, (params,), (change,))
    shares = jax.tree.map(lambda a, b: divide(_length(b), _length(a)), arrays, changes)
    return jnp.stack(jax.tree.leaves(shares)).max()


def _length(array: Array) -> Array:
    return jnp.sqrt(jnp.sum(array**2))
