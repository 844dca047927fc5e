"""Exact non-negative least squares, by Lawson and Hanson's (1974) active-set method."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxparafac.linalg.kernels import one_kernel
from jaxparafac.linalg.loops import repeat_while
from jaxparafac.linalg.solve import (
    diagonal,
    divide,
    generalised_inverse,
    multiply,
    row,
    with_derivative_of,
)

Points = Float[Array, "size *problems"]
Mask = Bool[Array, "size *problems"]
Grams = Float[Array, "size size #count"]
Columns = Float[Array, "size count"]


class Search(NamedTuple):
    """Variables run down the first axis; every further axis holds separate problems."""

    point: Points
    free: Mask
    done: Bool[Array, ""]


def search_step(
    search: Search,
    target: Points,
    descent: Points,
    noise: Float[Array, "..."],
    *,
    one_at_a_time: bool = False,
) -> Search:
    """Move towards `target`, the minimum over the free variables, where the slope is `descent`.

    A variable that would turn negative stops the move and is pinned at zero. If none does, those
    that would gain by leaving zero are freed. Dependent variables must be freed `one_at_a_time`.
    """
    blocked = search.free & (target < 0)
    reach = jnp.where(blocked, divide(search.point, search.point - target), 1)
    step = reach.min(axis=0, keepdims=True)
    stopped = blocked.any(axis=0, keepdims=True)
    pinned = blocked & (reach <= step)
    gaining = ~stopped & ~search.free & (descent > noise)
    if one_at_a_time:
        gain = jnp.where(gaining, descent, 0)
        gaining &= jnp.arange(len(gain)) == jnp.argmax(gain)
    point = jnp.where(pinned, 0, jnp.maximum(search.point + step * (target - search.point), 0))
    return Search(point, (search.free & ~pinned) | gaining, ~(stopped.any() | gaining.any()))


def minimise_non_negative(
    descent: Callable[[Points], Points], solve: Callable[[Mask, Points], Points], start: Points
) -> Points:
    """Minimise a convex quadratic over non-negative points, from the zeros of `start`.

    `descent(x)` is `rhs - H x`, and `solve(free, b)` solves `H x = b` on the free variables.
    """
    size = jnp.abs(descent(jnp.zeros_like(start))).max(axis=0, keepdims=True)
    noise = 64 * jnp.finfo(start.dtype).eps * size

    def minimum_on(search: Search) -> Points:
        return search.point + solve(search.free, descent(search.point))

    def advance(state: tuple[int, Search]) -> tuple[int, Search]:
        steps, search = state
        target = minimum_on(search)
        return steps + 1, lax.stop_gradient(search_step(search, target, descent(target), noise))

    def unfinished(state: tuple[int, Search]) -> Array:
        # The limit only guards against cycling on rounding errors.
        return ~state[1].done & (state[0] < 10 * len(start) + 10)

    start = lax.stop_gradient(start)
    first = Search(jnp.maximum(start, 0), start > 0, jnp.array(False))
    _, found = repeat_while(unfinished, advance, (0, first), block=4)
    return with_derivative_of(minimum_on(found), found.point)


@one_kernel
def nnls(grams: Grams, rhs: Columns, start: Columns) -> Columns:
    """For each column `b` of `rhs`, the `x >= 0` that minimises `x'Gx - 2b'x`.

    `grams` is `(size, size, count)`, or `(size, size, 1)` if all columns share one.
    """
    return minimise_non_negative(
        lambda point: rhs - multiply(grams, point),
        lambda free, slope: multiply(generalised_inverse(grams, free), slope),
        start,
    )


def descend_by_coordinates(grams: Grams, rhs: Columns, start: Columns, passes: int) -> Columns:
    """Towards `nnls`, minimising over one variable at a time, in a fixed number of steps."""
    return one_kernel(partial(_coordinate_steps, passes * len(start)))(grams, rhs, start)


def _coordinate_steps(count: int, grams: Grams, rhs: Columns, start: Columns) -> Columns:
    size, steps = len(start), divide(1, diagonal(grams))

    def update(done: Array, point: Columns) -> Columns:
        variable = done % size
        own, gram, target, step = (row(array, variable) for array in (point, grams, rhs, steps))
        slope = target - jnp.sum(gram[0] * point, axis=0, keepdims=True)
        moved = jnp.maximum(own + step * slope, 0)
        return lax.dynamic_update_index_in_dim(
            point, moved, variable, 0, allow_negative_indices=False
        )

    return lax.fori_loop(0, count, update, jnp.maximum(start, 0))
