"""Non-negative least squares for several matrices that must have equal cross-products.

With a symmetric multiplier `M_k` on each `S_k' S_k`, every row is an ordinary non-negative least
squares problem, with Gram matrix `G_k + M_k`. Newton's method finds the multipliers, which sum to
zero, that make the cross-products equal. While those Gram matrices are positive definite, that is
the global minimum. A pull towards the current matrices keeps them so, and cannot raise the loss.

Inside, matrices are `(rank, slices, rows)` and Gram matrices `(rank, rank, slices)`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxparafac.linalg.nnls import nnls
from jaxparafac.linalg.solve import (
    diagonal,
    divide,
    generalised_inverse,
    multiply,
    square_root,
    with_derivative_of,
)

Matrices = Float[Array, "rank slices rows"]
Grams = Float[Array, "rank rank slices"]
Products = Float[Array, "rank rank"] | None

_MOST_STEPS = 60
_LEAST_PULL = 1e-4
"""As a share of a column's mean curvature. A column that a slice gives no weight stays put."""
_TRUSTED = 0.5
"""A step of the multipliers may take at most this share off a Gram matrix, in any direction."""
_DAMPING = 0.15
"""Newton's method is damped in this proportion to the gap, which keeps its quadratic finish."""


class _Problem(NamedTuple):
    grams: Grams
    rhs: Matrices
    anchor: Matrices
    products: Products


class _Search(NamedTuple):
    point: Matrices
    multipliers: Grams
    pull: Float[Array, "rank slices"]
    gaps: Float[Array, " slices"]
    steps: Int[Array, ""]


def nnls_with_equal_products(
    grams: Float[Array, "slices rank rank"],
    rhs: Float[Array, "slices rows rank"],
    current: Float[Array, "slices rows rank"],
    products: Products = None,
) -> tuple[Float[Array, "slices rows rank"], Bool[Array, " slices"]]:
    """Lower the sum of `tr(S_k G_k S_k') - 2 tr(rhs_k' S_k)` over `S_k >= 0` with equal `S_k' S_k`.

    Repeated, it ends at a point that meets the problem's optimality conditions.

    Args:
        grams: the positive semi-definite `G_k`.
        rhs: the right-hand sides. A row that is zero here and in `current` stays zero.
        current: where to go on from. The result is no worse if this is feasible.
        products: what the cross-products must be, if they are not free to change together.

    Returns:
        The matrices, and whether each has the right cross-products. All have, unless `products`
        are given and cannot be reached.
    """
    problem = _Problem(
        jnp.moveaxis(grams, 0, 2), jnp.moveaxis(rhs, 2, 0), jnp.moveaxis(current, 2, 0), products
    )
    tolerance = jnp.finfo(rhs.dtype).eps ** 0.75
    fixed = lax.stop_gradient(problem)
    found = lax.while_loop(
        lambda search: (search.gaps.max() > tolerance) & (search.steps < _MOST_STEPS),
        lambda search: _advance(fixed, search),
        _first_search(fixed),
    )
    point = with_derivative_of(_newton_step(problem, found)[0], found.point)
    if products is None:
        point = jnp.where(found.gaps.max() <= tolerance, point, _feasible(problem, tolerance))
    return jnp.moveaxis(point, 0, 2), _gaps(point, products) <= tolerance


def _first_search(problem: _Problem) -> _Search:
    curvatures = diagonal(problem.grams)
    typical = curvatures.mean(axis=1, keepdims=True)
    pull = jnp.broadcast_to(_LEAST_PULL * (typical + 1e-6 * typical.mean()), curvatures.shape)
    unknown = jnp.full_like(pull[0], jnp.inf)
    point = jnp.maximum(problem.anchor, 0)
    return _Search(point, jnp.zeros_like(problem.grams), pull, unknown, jnp.int32(0))


def _advance(problem: _Problem, search: _Search) -> _Search:
    _, change = _newton_step(problem, search)
    grams, _ = _rows_problem(problem, search)
    # The first step estimates the whole multipliers, and so how much room they will need.
    room = jnp.where(search.steps == 0, _room_for(change, grams), 0)
    # After that, a Gram matrix that nears singularity shows that the pull is still too weak.
    plain = grams - search.multipliers
    squeezed = jnp.sum(generalised_inverse(grams) * plain, axis=(0, 1)) > 2 * len(grams)
    room += jnp.where(squeezed[None], search.pull + _room_for(search.multipliers, plain), 0) / 2
    # So does a search that drags on.
    room += jnp.where(search.steps > _MOST_STEPS // 2, diagonal(grams) / 4, 0)
    search = search._replace(pull=search.pull + room)
    size = _relative_size(change, _rows_problem(problem, search)[0]).max()
    length = _TRUSTED / jnp.maximum(size, _TRUSTED)
    search = search._replace(multipliers=search.multipliers + length * change)
    grams, rhs = _rows_problem(problem, search)
    rank = len(rhs)
    each_row = jnp.broadcast_to(grams[..., None], (rank, *rhs.shape)).reshape(rank, rank, -1)
    point = nnls(each_row, rhs.reshape(rank, -1), search.point.reshape(rank, -1)).reshape(rhs.shape)
    return search._replace(point=point, gaps=_gaps(point, problem.products), steps=search.steps + 1)


def _rows_problem(problem: _Problem, search: _Search) -> tuple[Grams, Matrices]:
    identity = jnp.eye(len(search.pull), dtype=search.pull.dtype)[:, :, None]
    grams = problem.grams + search.multipliers + identity * search.pull[None]
    return grams, problem.rhs + search.pull[:, :, None] * problem.anchor


def _newton_step(problem: _Problem, search: _Search) -> tuple[Matrices, Grams]:
    """The matrices and the change of the multipliers that solve the linearised conditions."""
    (grams, rhs), point = _rows_problem(problem, search), search.point
    rank = len(point)
    first, second = np.triu_indices(rank)
    inverses = generalised_inverse(grams[..., None], point > 0)
    move = multiply(inverses, rhs - multiply(grams[..., None], point))
    # The cross-products that the move leads to, and how fast each multiplier lowers them.
    reached = jnp.sum(point[first] * (point + move)[second] + move[first] * point[second], axis=2)
    moments = jnp.einsum("pki,qki->pqk", inverses[first, second], point[first] * point[second])
    place = np.zeros((rank, rank), np.int32)
    place[first, second] = place[second, first] = np.arange(len(first))
    sides = (first, second), (second, first)
    slopes = sum(
        moments[place[a[:, None], c[None]], place[b[:, None], d[None]]]
        for a, b in sides
        for c, d in sides
    )
    # Two columns that do not overlap give no slope, yet a large enough multiplier would join them.
    usual = divide(jnp.sum(point**2, axis=2).mean(axis=1)[:, None, None], diagonal(grams)[None])
    gap = jnp.minimum(_spread(reached[place], problem.products).max(), 1)
    damping = lax.stop_gradient(_DAMPING * gap) + jnp.finfo(point.dtype).eps ** 0.6
    floor = damping * (usual[first, second] + usual[second, first])
    identity = jnp.eye(len(first), dtype=point.dtype)[:, :, None]
    yields = generalised_inverse(slopes + identity * floor[None])
    if problem.products is None:
        common = generalised_inverse(yields.sum(axis=2))
        # Differences from the first slice keep their digits when they are multiplied by `yields`.
        reached -= reached[:, :1]
        target = common @ multiply(yields, reached).sum(axis=1)
    else:
        target = problem.products[first, second]
    change = multiply(yields, reached - target[:, None])[place]
    change *= 1 + jnp.eye(rank, dtype=point.dtype)[:, :, None]
    return point + move - multiply(inverses, multiply(change[..., None], point)), change


def _relative_size(change: Grams, grams: Grams) -> Float[Array, " slices"]:
    """A bound on the share by which `change` alters a Gram matrix in any direction."""
    relative = jnp.sum(generalised_inverse(grams)[:, :, None] * change[None], axis=1)
    return square_root(jnp.sum(relative * relative.swapaxes(0, 1), axis=(0, 1)))


def _room_for(change: Grams, grams: Grams) -> Float[Array, "rank slices"]:
    """The pull that keeps `grams + change` definite: Gershgorin's bound on the untrusted part."""
    untrusted = 1 - _TRUSTED / jnp.maximum(_relative_size(change, grams), _TRUSTED)
    spreads = square_root(diagonal(grams))
    return untrusted[None] * spreads * divide(jnp.abs(change), spreads[None]).sum(axis=1)


def _gaps(point: Matrices, products: Products) -> Float[Array, " slices"]:
    """How far each matrix's cross-products are from the common ones, on the scale of cosines."""
    return _spread(jnp.sum(point[:, None] * point[None], axis=3), products)


def _spread(own: Grams, products: Products) -> Float[Array, " slices"]:
    common = own.mean(axis=2) if products is None else products
    lengths = square_root(jnp.diagonal(common))
    scale = jnp.outer(lengths, lengths)[:, :, None]
    gaps = divide(jnp.abs(own - common[:, :, None]), scale).max(axis=(0, 1))
    return jnp.where(jnp.isfinite(own).all(axis=(0, 1)), gaps, jnp.inf)


def _feasible(problem: _Problem, tolerance: float) -> Matrices:
    """For when the search fails: the current matrices if they will do, and else constant ones."""
    current = jnp.maximum(problem.anchor, 0)
    used = ((problem.anchor != 0) | (problem.rhs != 0)).any(axis=0, keepdims=True)
    used = used.astype(current.dtype)
    constant = divide(used, square_root(used.sum(axis=2, keepdims=True)))
    return jnp.where(_gaps(current, None).max() <= tolerance, current, constant)
