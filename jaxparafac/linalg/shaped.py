"""The smoothest good fit that rises and then falls, by an active-set search over its steps.

Before the `cut` a vector is the running sum of its steps from the left, and from the cut on, of its
steps from the right. So the shape asks only that steps are not negative. Levels that a step of zero
ties together act as one, which leaves the system five-diagonal.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxparafac.linalg.banded import Bands, banded_product, banded_solve
from jaxparafac.linalg.loops import repeat_while
from jaxparafac.linalg.nnls import Search, search_step
from jaxparafac.linalg.solve import with_derivative_of

Vector = Float[Array, "levels"]
Flags = Bool[Array, "levels"]


def minimise_with_shape(
    bands: Bands,
    rhs: Vector,
    start: Vector,
    cut: Int[Array, ""] | int,
    allowed: Flags,
    *,
    nonnegative: bool,
) -> Vector:
    """Minimise `f'Hf - 2 rhs'f` over `f` that rise before `cut` and fall from it on.

    `start` has that shape already. A non-negative `f` is also zero wherever it is not `allowed`.
    """
    index = jnp.arange(len(rhs))
    head = index < cut
    # The outermost steps set the height, and have a bound only if the vector has.
    unbounded = jnp.where(head, index == 0, index == len(rhs) - 1) & (not nonnegative)
    bounded = ~unbounded & (_towards_cut(head, (~allowed).astype(rhs.dtype)) == 0)
    noise = 64 * jnp.finfo(rhs.dtype).eps * jnp.abs(rhs).sum()

    def steps(vector: Vector) -> Vector:
        padded = jnp.pad(vector, 1)
        return jnp.where(bounded, vector - jnp.where(head, padded[:-2], padded[2:]), 0)

    def minimum_on(free: Flags) -> Vector:
        return _solve_tied(bands, rhs, head, free | unbounded)

    def advance(state: tuple[int, Search, Vector]) -> tuple[int, Search, Vector]:
        count, search, _ = state
        vector = minimum_on(search.free)
        descent = jnp.where(bounded, _towards_cut(head, rhs - banded_product(bands, vector)), 0)
        search = search_step(search, steps(vector), descent, noise)
        feasible = jnp.all(steps(vector) >= 0)
        return count + 1, *lax.stop_gradient((search, jnp.where(feasible, vector, state[2])))

    def unfinished(state: tuple[int, Search, Vector]) -> Array:
        # The limit only guards against cycling on rounding errors.
        return ~state[1].done & (state[0] < 4 * len(rhs) + 10)

    start = lax.stop_gradient(start)
    first = Search(jnp.maximum(steps(start), 0), steps(start) > 0, jnp.array(False))
    _, found, vector = repeat_while(unfinished, advance, (0, first, start), block=4)
    return with_derivative_of(minimum_on(found.free), vector)


def _towards_cut(head: Flags, values: Vector) -> Vector:
    """For each step, the sum of the values that it raises."""
    before = lax.cumsum(jnp.where(head, values, 0), reverse=True)
    return jnp.where(head, before, lax.cumsum(jnp.where(head, 0, values)))


def _solve_tied(bands: Bands, rhs: Vector, head: Flags, free: Flags) -> Vector:
    """The minimum when only the `free` steps may differ from zero."""
    begins = jnp.where(head, free, jnp.roll(head | free, 1)).at[0].set(False)
    block = jnp.cumsum(begins)
    steps = free.astype(rhs.dtype)
    raised = jnp.where(head, lax.cumsum(steps), lax.cumsum(steps, reverse=True)) > 0
    diagonal, near, far = bands
    one, two = block - jnp.roll(block, 1), block - jnp.roll(block, 2)
    terms = [
        diagonal + 2 * (jnp.where(one == 0, near, 0) + jnp.where(two == 0, far, 0)),
        jnp.where(one == 1, near, 0) + jnp.where(two == 1, far, 0),
        jnp.where(two == 2, far, 0),
        rhs,
        raised.astype(rhs.dtype),
    ]
    sums = jnp.zeros((len(rhs), len(terms)), rhs.dtype).at[block].add(jnp.stack(terms, axis=1)).T
    return banded_solve((sums[0], sums[1], sums[2]), sums[4] > 0, sums[3])[block]
