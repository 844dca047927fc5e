"""Linear systems that are known only by their products.

Generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983) take the steps of GMRES, but
apply the operator in one place only. Ours is a whole sweep, so that saves most of the compiling.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxparafac.linalg.solve import divide

Vector = Float[Array, "size"]
Operator = Callable[[Vector], Vector]

_MEMORY = 100
_LONGEST_CYCLE = 500
_LEAST_GAIN = 1e-6
_MOST_RESIDUAL = 0.01
"""The share of the right-hand side that rounding may excuse, however large the solution."""


class Solved(NamedTuple):
    """A solution, its true residual as a share of the right-hand side, and if that is small."""

    solution: Vector
    residual: Scalar
    converged: Bool[Array, ""]


class _Cycle(NamedTuple):
    """The steps since the residual was last computed afresh. `images` are orthonormal."""

    solution: Vector
    residual: Vector
    candidate: Vector
    directions: Float[Array, "memory size"]
    images: Float[Array, "memory size"]
    steps: Int[Array, ""]
    ended: Bool[Array, ""]


def gcr(operator: Operator, rhs: Vector, goal: float) -> Solved:
    """Reduce the residual to the share `goal` of `rhs`, for an operator with a norm near one.

    The residual that the steps keep drifts from the true one. So a cycle ends with a product that
    checks it, and another follows if that is too large but has at least been halved.
    """
    eps = float(jnp.finfo(rhs.dtype).eps)
    peak = jnp.abs(rhs).max()
    rhs = rhs / jnp.where(peak == 0, 1, peak)
    length = jnp.linalg.norm(rhs)

    def advance(state: tuple[_Cycle, Solved, Array]) -> tuple[_Cycle, Solved, Array]:
        cycle, last, _ = state
        checking = cycle.ended
        image = operator(jnp.where(checking, cycle.solution, cycle.candidate))
        residual = rhs - image
        share = jnp.linalg.norm(residual) / length
        rounding = jnp.minimum(eps**0.75 * jnp.linalg.norm(cycle.solution) / length, _MOST_RESIDUAL)
        converged = share <= max(goal, eps**0.4) + rounding
        gaining = share < last.residual / 2

        # An image of zero makes a step that moves nothing.
        cycle = _step(cycle, jnp.where(checking, 0, image), goal * length)
        cycle = cycle._replace(
            residual=jnp.where(checking, residual, cycle.residual),
            candidate=jnp.where(checking, residual, cycle.candidate),
            steps=jnp.where(checking, 0, cycle.steps),
            ended=cycle.ended & ~checking,
        )
        last = Solved(cycle.solution, jnp.where(checking, share, last.residual), converged)
        return cycle, last, checking & (converged | ~gaining)

    zero, empty = jnp.zeros_like(rhs), jnp.zeros((min(len(rhs), _MEMORY), len(rhs)), rhs.dtype)
    first = _Cycle(zero, rhs, rhs, empty, empty, jnp.int32(0), jnp.array(False))
    unsolved = Solved(zero, jnp.sign(length), length == 0)
    _, solved, _ = lax.while_loop(lambda state: ~state[2], advance, (first, unsolved, length == 0))
    return solved._replace(solution=solved.solution * peak)


def _step(cycle: _Cycle, image: Vector, enough: Scalar) -> _Cycle:
    """Minimise the residual along one more direction: the candidate, which has this `image`."""
    eps, memory = jnp.finfo(image.dtype).eps, len(cycle.images)
    direction, known = cycle.candidate, jnp.arange(memory, dtype=jnp.int32) < cycle.steps
    noise = 4 * eps * jnp.linalg.norm(image)
    for _ in range(2):  # Orthogonalising twice is enough in floating point.
        overlaps = jnp.where(known, cycle.images @ image, 0)
        direction, image = direction - overlaps @ cycle.directions, image - overlaps @ cycle.images
    novelty = jnp.linalg.norm(image)
    usable = novelty > noise
    direction, image = (divide(v, jnp.where(usable, novelty, 0)) for v in (direction, image))

    distance, slot = image @ cycle.residual, cycle.steps % memory
    solution, residual = cycle.solution + distance * direction, cycle.residual - distance * image
    left = jnp.linalg.norm(residual)
    # A residual that has hardly changed offers no new direction, but the last image does
    # (Jiránek and Rozložník, 2010).
    stalled = left > 0.9 * jnp.linalg.norm(cycle.residual)
    return _Cycle(
        solution,
        residual,
        jnp.where(stalled, image, residual),
        cycle.directions.at[slot].set(direction),
        cycle.images.at[slot].set(image),
        cycle.steps + 1,
        ended=~usable | (left <= enough) | (cycle.steps >= _LONGEST_CYCLE),
    )


def conjugate_gradients(
    operator: Operator, rhs: Vector, start: Vector, inverse: Operator, most: int
) -> Vector:
    """Go from `start` towards the solution of a semi-definite system, within `inverse`'s range.

    It stops once an iteration adds little to the fall of the quadratic (Nash and Sofer, 1990),
    which no scaling of the unknowns changes. JAX's own `cg` stops by the length of the residual.
    """

    def advance(state: _Descent) -> _Descent:
        direction = inverse(state.residual)
        overlap = state.residual @ direction
        direction += divide(overlap, state.overlap) * state.direction
        image = operator(direction)
        distance = divide(overlap, direction @ image)
        gain, steps = distance * overlap, state.steps + 1
        solution, residual = (
            state.solution + distance * direction,
            state.residual - distance * image,
        )
        return _Descent(solution, residual, direction, overlap, gain, state.fall + gain, steps)

    def is_gaining(state: _Descent) -> Array:
        return (state.steps == 0) | (state.steps < most) & (state.gain > _LEAST_GAIN * state.fall)

    zero = jnp.zeros_like(rhs[0])
    first = _Descent(start, rhs - operator(start), 0 * rhs, zero, zero, zero, jnp.int32(0))
    return lax.while_loop(is_gaining, advance, first).solution


class _Descent(NamedTuple):
    solution: Vector
    residual: Vector
    direction: Vector
    overlap: Scalar
    gain: Scalar
    fall: Scalar
    steps: Int[Array, ""]
