"""Starts for slices `A D_k H E_k B'`, from a search on their small core.

The sweeps of these models stop short wherever a weight would have to change sign, or two columns
pass through each other. The core is the same for any A and B with the right span, and with each
slice and each direction made equally large it has far fewer such traps.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float, PRNGKeyArray, Scalar

from jaxparafac.linalg.gauss_newton import joint_step
from jaxparafac.linalg.products import unfold
from jaxparafac.linalg.solve import divide, generalised_inverse, multiply, square_root
from jaxparafac.linalg.spectral import eigh, leading_basis, polar
from jaxparafac.models.base import random_matrices
from jaxparafac.models.data import Data

LARGEST_RANK = 6
"""A joint step takes time in the sixth power of the rank, and beyond this no longer pays."""
_IMPUTATIONS = 20
_ROW_DAMPING = 0.01
_BALANCINGS = 10
_REAL_STEPS = 25
_COMPLEX_STEPS = 60
_TRIES = 6


class Core(NamedTuple):
    """Slice `k` is about `sizes[k] * rows @ slices[k] @ columns.T`."""

    rows: Float[Array, "rows p"]
    slices: Float[Array, "slices p q"]
    columns: Float[Array, "columns q"]
    sizes: Float[Array, " slices"]


class _Square(NamedTuple):
    loadings: Float[Array, "size rank"]
    middle: Float[Array, "rank rank"]
    saliences: Float[Array, "slices rank"]
    error: Scalar


def square_start(
    key: PRNGKeyArray, data: Data, rank: int, *, symmetric: bool, nonnegative: bool
) -> tuple[Float[Array, "size rank"], Float[Array, "slices rank"]]:
    """A and the saliences of `A D_k R D_k A'`."""
    core = _balanced(_compressed(data, (rank, rank), tied=True), tied=True)
    found = _square_search(core, key, symmetric=symmetric, nonnegative=nonnegative)
    return found.loadings, found.saliences


def cross_product_start(
    key: PRNGKeyArray, data: Data, rank: int, *, nonnegative: bool
) -> tuple[Float[Array, "rank rank"], Float[Array, "columns rank"], Float[Array, "slices rank"]]:
    """F, B and C of PARAFAC2, from the best of some searches on `X_k' X_k = B D_k F' F D_k B'`."""

    def project(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        values = data.filled(jnp.einsum("ikr,jr->ijk", *state))
        basis = leading_basis(unfold(values, 1), rank)
        scores = jnp.einsum("ijk,jr->ikr", values, basis)
        if data.weights is None:
            return scores, basis
        # Imputing alone would take hundreds of rounds for a row that lacks half its cells.
        shares = data.weights / data.heaviest
        grams = jnp.einsum("ijk,jrs->rsik", shares, basis[:, :, None] * basis[:, None])
        grams += _ROW_DAMPING * jnp.eye(rank, dtype=dtype)[:, :, None, None]
        misfit = shares * (data.values - jnp.einsum("ikr,jr->ijk", scores, basis))
        step = multiply(generalised_inverse(grams), jnp.einsum("ijk,jr->rik", misfit, basis))
        return scores + jnp.moveaxis(step, 0, 2), basis

    (rows, columns, slices), dtype = data.values.shape, data.values.dtype
    nothing = jnp.zeros((rows, slices, rank), dtype), jnp.zeros((columns, rank), dtype)
    scores, basis = lax.fori_loop(0, 1 if data.weights is None else _IMPUTATIONS, project, nothing)
    products = jnp.einsum("ikp,ikq->kpq", scores, scores)
    core = _balanced(Core(basis, products, basis, jnp.ones(slices, dtype)), tied=True)
    search = partial(_square_search, core, symmetric=True, nonnegative=nonnegative)
    tries = jax.vmap(search)(jax.random.split(key, _TRIES))
    best = jax.tree.map(lambda leaf: leaf[tries.error.argmin()], tries)
    values, vectors = eigh(best.middle + best.middle.T)
    # A component without any variance of its own could not gain some.
    spreads = square_root(jnp.maximum(values, 1e-4 * jnp.abs(values).max()) / 2)
    return spreads[:, None] * vectors.T, best.loadings, best.saliences


def better_saliences(
    slices: Float[Array, "slices rank rank"],
    a: Float[Array, "rank rank"],
    middle: Float[Array, "rank rank"],
    saliences: Float[Array, "slices rank"],
    *,
    nonnegative: bool,
) -> Float[Array, "slices rank"]:
    """For each slice, the best of its saliences and those it implies, with any one reversed."""
    flips = 1 - 2 * jnp.eye(1 if nonnegative else len(a) + 1, len(a), -1, dtype=a.dtype)
    inverse = generalised_inverse(a.T @ a) @ a.T

    def best(target: Array, d: Array) -> Array:
        squares = jnp.diagonal(_times(inverse, target, inverse))
        implied = square_root(divide(jnp.abs(squares), jnp.abs(jnp.diagonal(middle))))
        rows = jnp.concatenate(
            [flips * row[None] for row in (d, jnp.where(d < 0, -implied, implied))]
        )
        fitted = jax.vmap(lambda row: _times(a * row[None], middle, a * row[None]))(rows)
        return rows[jnp.sum((fitted - target[None]) ** 2, axis=(1, 2)).argmin()]

    return jax.vmap(best)(slices, saliences)


def _square_search(core: Core, key: PRNGKeyArray, *, symmetric: bool, nonnegative: bool) -> _Square:
    """Joint steps from a random rotation, before each of which every slice tries other signs."""
    rank = core.rows.shape[1]
    turn, scatter = random_matrices(key, [(rank, rank)] * 2, core.slices.dtype)
    turn = polar(turn)

    def whole(middle: Array) -> Array:
        return (middle + middle.T) / 2 if symmetric else middle

    def predict(shared: tuple[Array, Array], d: Array) -> Array:
        return _times(shared[0] * d[None], whole(shared[1]), shared[0] * d[None])

    def step(_: int, state: tuple[tuple[Array, Array], Array]) -> tuple[tuple[Array, Array], Array]:
        shared, d = state
        d = better_saliences(core.slices, shared[0], whole(shared[1]), d, nonnegative=nonnegative)
        changes = joint_step(predict, shared, d, core.slices, jnp.abs if nonnegative else None)
        return jax.tree.map(jnp.add, (shared, d), changes)

    middle = turn.T @ core.slices.mean(axis=0) @ turn + scatter / (4 * rank)
    start = (turn, middle), jnp.ones_like(core.slices[:, 0])
    (turn, middle), d = lax.fori_loop(0, _REAL_STEPS, step, start)
    error = jnp.sum((jax.vmap(partial(predict, (turn, middle)))(d) - core.slices) ** 2)
    return _Square(core.rows @ turn, middle, d * square_root(core.sizes)[:, None], error)


def two_sided_start(
    key: PRNGKeyArray, data: Data, ranks: tuple[int, int]
) -> tuple[Float[Array, "rows p"], Float[Array, "columns q"], Float[Array, "slices p+q"]]:
    """A, B and the weights of `A D_k H E_k B'`, searched for among complex numbers.

    There a weight can go round zero, and two columns round each other. A solution that is unique
    equals its own conjugate, and so is real but for phases that cancel.
    """
    core, (p, q) = _balanced(_compressed(data, ranks, tied=False), tied=False), ranks
    shapes = [(p, p, 2), (p, q, 2), (q, q, 2), (len(core.slices), 2 * (p + q))]
    *shared, weights = random_matrices(key, shapes, data.values.dtype)
    targets = jnp.concatenate([core.slices, jnp.zeros_like(core.slices)], axis=1)

    def predict(shared: list[Array], weights: Array) -> Array:
        left, h, right, weights = map(_complex, [*shared, weights.reshape(-1, 2)])
        fitted = _times(left * weights[None, :p], h, right * weights[None, p:])
        return jnp.concatenate([fitted.real, fitted.imag])

    def step(_: int, state: tuple[list[Array], Array]) -> tuple[list[Array], Array]:
        return jax.tree.map(jnp.add, state, joint_step(predict, *state, targets))

    (left, _, right), weights = lax.fori_loop(0, _COMPLEX_STEPS, step, (shared, weights))
    d, e = jnp.split(_complex(weights.reshape(len(weights), -1, 2)), [p], axis=1)
    d /= _phases(d * d[:, :1].conj(), axis=0)
    d, e = d / _phases(d, axis=1), e * _phases(d, axis=1)
    left, right, e = ((z / _phases(z, axis=0)).real for z in (_complex(left), _complex(right), e))
    weights = jnp.hstack([d.real, e]) * square_root(core.sizes)[:, None]
    return core.rows @ left, core.columns @ right, weights


def _compressed(data: Data, ranks: tuple[int, int], *, tied: bool) -> Core:
    """The slices within their leading rows and columns, which also fill in any missing cells."""

    def compress(values: Array) -> Core:
        if tied:
            both = jnp.hstack([unfold(values, 0), unfold(values, 1)])
            rows = columns = leading_basis(both, ranks[0])
        else:
            rows, columns = (leading_basis(unfold(values, axis), ranks[axis]) for axis in (0, 1))
        slices = jnp.einsum("ip,ijk,jq->kpq", rows, values, columns)
        return Core(rows, slices, columns, jnp.ones_like(slices[:, 0, 0]))

    def impute(_: int, core: Core) -> Core:
        return compress(data.filled(jnp.einsum("ip,kpq,jq->ijk", *core[:3])))

    if data.weights is None:
        return compress(data.values)
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(compress, data.values))
    return lax.fori_loop(0, _IMPUTATIONS, impute, nothing)


def _balanced(core: Core, *, tied: bool) -> Core:
    """Slices of unit size, whose rows, and whose columns, are about orthogonal and equally long."""

    def roots(products: Array) -> tuple[Array, Array]:
        values, vectors = eigh(products)
        shares = jnp.maximum(divide(values, values[0]), jnp.finfo(values.dtype).eps)[None]
        return vectors * shares**0.25, vectors / shares**0.25

    def balance(_: int, core: Core) -> Core:
        across = jnp.einsum("kpq,ksq->ps", core.slices, core.slices)
        down = jnp.einsum("kpq,kpt->qt", core.slices, core.slices)
        left, right = [roots(across + down)] * 2 if tied else (roots(across), roots(down))
        slices = jnp.einsum("ps,kpq,qt->kst", left[1], core.slices, right[1])
        sizes = square_root(jnp.sum(slices**2, axis=(1, 2)) / min(slices.shape[1:]))
        slices = divide(slices, sizes[:, None, None])
        return Core(core.rows @ left[0], slices, core.columns @ right[0], core.sizes * sizes)

    return lax.fori_loop(0, _BALANCINGS, balance, core)


def _times(left: Array, middle: Array, right: Array) -> Array:
    """`left @ middle @ right.T`, spelt out so that it fuses under many batch axes."""
    product = jnp.sum(left[:, :, None] * middle[None], axis=1)
    return jnp.sum(product[:, None] * right[None], axis=2)


def _complex(pairs: Float[Array, "*shape 2"]) -> Complex[Array, "*shape"]:
    return lax.complex(pairs[..., 0], pairs[..., 1])


def _phases(matrix: Complex[Array, "rows columns"], axis: int) -> Complex[Array, "_ _"]:
    """What each column, or each row, must be divided by to be as nearly real as it can."""
    angles = jnp.angle(jnp.sum(matrix**2, axis=axis, keepdims=True)) / 2
    return lax.complex(jnp.cos(angles), jnp.sin(angles))
