"""Levenberg and Marquardt's method, by conjugate gradients, so that no Jacobian is formed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Scalar

from jaxparafac.linalg.damping import damped
from jaxparafac.linalg.krylov import Operator, Vector, conjugate_gradients
from jaxparafac.linalg.products import Cells
from jaxparafac.linalg.solve import divide
from jaxparafac.models.hints import Curvature
from jaxparafac.models.params import Params
from jaxparafac.solvers.base import Solver, State, Step
from jaxparafac.solvers.objective import Objective
from jaxparafac.solvers.smooth import require_smooth, smooth
from jaxparafac.value import whole_number

_PROBES = 8
"""So many random directions estimate the diagonal of the curvature (Hutchinson, 1990)."""
_BOUND_PASSES = 3


class _Quadratic(NamedTuple):
    """Half the objective near a point: `step @ (times(step) / 2 - descent)`.

    Attributes:
        diagonal: what the damping multiplies, so that no parameter's scale matters.
        inverse: from a damping and which parameters are free, a preconditioner.
        room: how far each parameter may fall.
    """

    descent: Vector
    times: Operator
    diagonal: Vector
    inverse: Callable[[Scalar, Bool[Array, " size"]], Operator]
    room: Vector


class LevenbergMarquardt(Solver):
    """The damped Gauss-Newton method (Marquardt, 1963), which moves all the loadings at once.

    A step costs many sweeps, but it does not crawl where components are nearly collinear or weights
    very unequal. It suits models whose constraints are `NonNegative`, `Orthonormal`, `Simplex`,
    `Fixed` or `Pattern`, under any smooth loss. For PARAFAC it works from Gram matrices (Tomasi and
    Bro, 2006), and for any other model by automatic differentiation.

    Args:
        inner_iterations: the most conjugate-gradient iterations that find one step.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> fit = jp.fit(x, jp.Parafac(2), solver=jp.LevenbergMarquardt())
        >>> round(fit.explained, 2), fit.converged
        (0.99, True)
    """

    inner_iterations: int = field(default=60, kw_only=True)

    def __post_init__(self) -> None:
        self._store(inner_iterations=whole_number("inner_iterations", self.inner_iterations))

    def require(self, objective: Objective) -> None:
        if objective.model.hints.curvature is None:
            require_smooth(objective, "LevenbergMarquardt cannot be used, so leave solver out.")

    def init(self, objective: Objective, params: Params) -> State:
        """The damping, as a share of the diagonal of the curvature."""
        return jnp.full_like(objective.data.total, 1e-3)

    def step(self, objective: Objective, params: Params, state: State) -> Step:
        model = smooth(objective)
        point, unravel = ravel_pytree(params)
        quadratic, before = _quadratic(objective, point, unravel), objective(params)

        def attempt(damping: Scalar) -> tuple[tuple[Params, Scalar, Scalar], Array]:
            step = self._bounded_step(quadratic, damping)
            trial = model.from_unconstrained(unravel(point + step))
            value, foreseen = (
                objective(trial),
                step @ (2 * quadratic.descent - quadratic.times(step)),
            )
            is_good = value <= before + self.rounding(objective, before)
            return (trial, value, divide(before - value, foreseen)), is_good

        (params, value, share), damping = damped(attempt, state, (params, before, before))
        # Nielsen's (1999) rule: the truer the quadratic was, the less damping is needed.
        damping *= jnp.clip(1 - (2 * share - 1) ** 3, 0.1, 2)
        return params, value, jnp.clip(damping, 16 * jnp.finfo(damping.dtype).eps, 1e3)

    def rounding(self, objective: Objective, value: Scalar) -> Scalar:
        """Squared residuals keep their digits where a difference from the total has lost them."""
        whole = super().rounding(objective, value)
        if objective.data.loss is not None:
            return whole
        share = jnp.nan_to_num(jnp.abs(value) / objective.data.total, posinf=0)
        return whole * (jnp.sqrt(share) + 4 * jnp.finfo(value.dtype).eps)

    def _bounded_step(self, quadratic: _Quadratic, damping: Scalar) -> Vector:
        """Parameters that a step takes below their bound stop there, and the rest are redone."""
        descent, times, diagonal, inverse, room = quadratic

        def solved(state: tuple[Array, Array, Vector]) -> tuple[Array, Array, Vector]:
            passes, free, step = state
            free &= step >= -room
            inverted = inverse(damping, free)
            step = conjugate_gradients(
                lambda v: times(v) + damping * diagonal * v,
                descent,
                jnp.maximum(step, -room),
                lambda v: jnp.where(free, inverted(jnp.where(free, v, 0)), 0),
                self.inner_iterations,
            )
            return passes + 1, free, step

        def is_unsettled(state: tuple[Array, Array, Vector]) -> Array:
            return (state[0] == 0) | (state[0] < _BOUND_PASSES) & jnp.any(state[2] < -room)

        first = jnp.int32(0), (room > 0) | (descent > 0), jnp.zeros_like(descent)
        return jnp.maximum(lax.while_loop(is_unsettled, solved, first)[2], -room)


def _quadratic(
    objective: Objective, point: Vector, unravel: Callable[[Vector], Params]
) -> _Quadratic:
    model, data = smooth(objective), objective.data

    def feasible(point: Vector) -> Params:
        return model.from_unconstrained(unravel(point))

    fitted, forward = jax.linearize(lambda point: model.reconstruct(feasible(point)), point)
    transposed = jax.linear_transpose(forward, point)
    slope, curvature = map(objective.weighted, objective.derivatives(fitted))
    curvature = jnp.maximum(curvature, 0)
    # Where a loss is straight or concave, a share of its IRLS weights still scales the damping.
    weights = curvature
    if data.loss is not None:
        weights = jnp.where(
            curvature > 0, curvature, 1e-3 * objective.weighted(objective.irls(fitted)[0])
        )
    pull, stiffness = jax.linearize(jax.grad(lambda p: model.penalty(feasible(p), data) / 2), point)
    known = Curvature()
    if model.hints.curvature:
        is_plain = data.loss is None and data.weights is None
        known = model.hints.curvature(unravel(point), data, None if is_plain else weights)

    def backward(cells: Cells) -> Vector:
        return transposed(cells)[0]

    def times(step: Vector) -> Vector:
        if known.times:
            return _flat(known.times(unravel(step)))
        return backward(curvature * forward(step)) + stiffness(step)

    diagonal = _probed(backward, weights) if known.diagonal is None else _flat(known.diagonal)

    def inverse(damping: Scalar, free: Array) -> Operator:
        if known.inverse is None:
            return partial(divide, denominator=diagonal)
        inverted = known.inverse(damping, unravel(free.astype(point.dtype)))
        return lambda vector: _flat(inverted(unravel(vector)))

    # A parameter that the model turns to zero when it is negative is bounded there.
    is_bounded = _flat(feasible(-1 - jnp.abs(point))) == 0
    room = jnp.where(is_bounded, jnp.maximum(point, 0), jnp.inf)
    return _Quadratic(-backward(slope) - pull, times, diagonal, inverse, room)


def _probed(backward: Callable[[Cells], Vector], weights: Cells) -> Vector:
    def probe(key: Array) -> Vector:
        return (
            backward(jnp.sqrt(weights) * jax.random.normal(key, weights.shape, weights.dtype)) ** 2
        )

    return lax.map(probe, jax.random.split(jax.random.key(0), _PROBES)).mean(axis=0)


def _flat(params: Params) -> Vector:
    return ravel_pytree(params)[0]
