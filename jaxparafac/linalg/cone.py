"""Least squares under linear inequalities (Lawson and Hanson, 1974, chapter 23)."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxparafac.linalg import lapack
from jaxparafac.linalg.loops import repeat_while
from jaxparafac.linalg.nnls import Search, search_step
from jaxparafac.linalg.products import unit_columns
from jaxparafac.linalg.solve import divide, generalised_inverse, square_root, with_derivative_of

Loadings = Float[Array, "levels rank"]
Normals = Float[Array, "levels inequalities"]
Multipliers = Float[Array, "inequalities*rank"]


def minimise_in_cone(
    gram: Float[Array, "rank rank"], rhs: Loadings, normals: Normals, start: Loadings
) -> Loadings:
    """The `A` with `normals.T @ A >= 0` that minimises `tr(A gram A') - 2 tr(rhs' A)`.

    The solution is `(rhs + normals @ L) / gram`, where the multipliers `L >= 0` solve an NNLS
    problem. Few of them are positive, so only their part of its Hessian is ever formed. The search
    begins from the inequalities that are tight at `start`.
    """
    eps = jnp.finfo(rhs.dtype).eps
    rank = len(gram)
    normals = unit_columns(normals)
    # In units where `gram` has a unit diagonal, one threshold serves every column.
    lengths = square_root(jnp.diagonal(gram))[None]
    unit_gram = divide(gram, lengths.T * lengths) + 64 * eps * jnp.eye(rank, dtype=rhs.dtype)
    inverse = generalised_inverse(unit_gram)
    unconstrained = (start * lengths) + divide(rhs - start @ gram, lengths) @ inverse
    noise = 256 * eps * jnp.abs(unconstrained).max()

    def loadings(multipliers: Multipliers) -> Loadings:
        return unconstrained + normals @ multipliers.reshape(-1, rank) @ inverse

    def violation(multipliers: Multipliers) -> Multipliers:
        return -(normals.T @ loadings(multipliers)).ravel()

    def minimum_on(search: Search, capacity: int) -> Multipliers:
        (chosen,) = jnp.nonzero(search.free, size=capacity)
        used = jnp.arange(capacity) < search.free.sum()
        picked, column = normals.T[chosen // rank], chosen % rank
        hessian = (picked @ picked.T) * inverse[column][:, column]
        # The jitter keeps dependent inequalities solvable.
        jitter = jnp.where(used, 16 * capacity * eps * jnp.diagonal(hessian), 1)
        hessian = jnp.where(used[:, None] & used[None], hessian, 0) + jnp.diag(jitter)
        slope = jnp.where(used, violation(search.point)[chosen], 0)
        step = lax.custom_linear_solve(
            hessian.dot, slope, lambda _, b: lapack.solve_definite(hessian, b), symmetric=True
        )
        return search.point.at[chosen].add(step)

    def search_within(capacity: int, search: Search) -> Search:
        def advance(state: tuple[int, Search]) -> tuple[int, Search]:
            steps, search = state
            target = minimum_on(search, capacity)
            search = search_step(search, target, violation(target), noise, one_at_a_time=True)
            return steps + 1, lax.stop_gradient(search)

        def unfinished(state: tuple[int, Search]) -> Array:
            steps, search = state
            return ~search.done & (search.free.sum() <= capacity) & (steps < 10 * capacity + 10)

        return repeat_while(unfinished, advance, (0, search), block=4)[1]

    most = min(normals.shape[1], len(normals) + 1) * rank
    tight = _tight(normals, start, most)
    search = Search(jnp.zeros(tight.shape, rhs.dtype), tight, jnp.array(False))
    for capacity in _capacities(most):
        search = search_within(capacity, search)
    solution = loadings(with_derivative_of(minimum_on(search, most), search.point))
    return jnp.where(lengths > 0, divide(solution, lengths), 0)


def _tight(normals: Normals, point: Loadings, most: int) -> Bool[Array, "inequalities*rank"]:
    """The inequalities that hold with equality, unless there are too many to be independent."""
    closeness = jnp.finfo(point.dtype).eps ** 0.6 * jnp.abs(point).max(axis=0, keepdims=True)
    real = jnp.any(normals != 0, axis=0)[:, None]
    tight = (real & (jnp.abs(normals.T @ point) < closeness)).ravel()
    return tight & (tight.sum() < most)


def _capacities(most: int) -> Iterator[int]:
    """Shapes are static, so the search moves to a larger system only if it outgrows a small one."""
    capacity = 24
    while 2 * capacity < most:
        yield capacity
        capacity *= 4
    yield most
