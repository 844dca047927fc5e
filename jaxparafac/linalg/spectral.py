"""Functions of singular values and eigenvalues, whose derivatives stay finite at repeated ones."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxparafac.device import by_platform
from jaxparafac.linalg import lapack
from jaxparafac.linalg.kernels import one_kernel
from jaxparafac.linalg.precision import with_precise_products
from jaxparafac.linalg.solve import diagonal, divide, generalised_inverse, product_of_each

Tall = Float[Array, "rows columns"]
Stack = Float[Array, "rows columns count"]
Squares = Float[Array, "columns columns count"]
Symmetric = Float[Array, "size size"]
Values = Float[Array, "size"]
Eigen = tuple[Values, Float[Array, "size size"]]


@jax.custom_jvp
def polar(matrix: Tall) -> Tall:
    """The matrix with orthonormal columns that is nearest to a tall `matrix` (Cliff, 1966)."""
    return by_platform(matrix, cpu=_polar_by_svd, accelerator=_polar_by_reflections)


def _polar_by_svd(matrix: Tall) -> Tall:
    left, _, right = lapack.svd(matrix)
    return left @ right


def _polar_by_reflections(matrix: Tall) -> Tall:
    """Householder's reflections leave a small square, and its polar factor is reflected back.

    On CUDA, jaxlib makes a call for each of a batch of thin SVDs, but one for all small full ones.
    Nothing is squared or inverted, so the columns are orthonormal whatever the rank.
    """
    rows, columns = matrix.shape

    def reflected(matrix: Tall, normal: Float[Array, "rows 1"]) -> Tall:
        return matrix - 2 * normal * jnp.sum(normal * matrix, axis=0, keepdims=True)

    def clear_below(matrix: Tall, k: Array) -> tuple[Tall, Float[Array, "rows 1"]]:
        index = jnp.arange(rows)[:, None]
        column = jnp.where(index >= k, matrix[:, k, None], 0)
        peak = jnp.abs(column).max()
        column /= jnp.where(peak == 0, 1, peak)
        pivot = jnp.copysign(jnp.linalg.norm(column), column)
        normal = column + jnp.where(index == k, pivot, 0)
        normal /= jnp.where(peak == 0, 1, jnp.linalg.norm(normal))
        return reflected(matrix, normal), normal

    triangle, normals = lax.scan(clear_below, matrix, jnp.arange(columns))
    left, _, right = lapack.full_svd(triangle[:columns])
    factor = jnp.pad(left @ right, ((0, rows - columns), (0, 0)))
    return lax.scan(lambda f, normal: (reflected(f, normal), None), factor, normals, reverse=True)[
        0
    ]


@polar.defjvp
@with_precise_products
def _polar_jvp(primals: tuple[Tall], tangents: tuple[Tall]) -> tuple[Tall, Tall]:
    (matrix,), (tangent,) = primals, tangents
    factor = polar(matrix)
    values, vectors = eigh(factor.T @ matrix)
    values = _without_noise(values)
    inside = vectors.T @ factor.T @ tangent @ vectors
    turn = (inside - inside.T) * divide(1, values[:, None] + values[None])
    outside = (tangent - factor @ (factor.T @ tangent)) @ vectors * divide(1, values)[None]
    return factor, (factor @ vectors @ turn + outside) @ vectors.T


@jax.custom_jvp
def polar_of_each(matrices: Stack) -> Stack:
    """`polar` of many thin matrices, stacked on the last axis."""
    return by_platform(matrices, cpu=_polar_by_newton_schulz, accelerator=_mapped_polar)


def _polar_by_newton_schulz(matrices: Stack) -> Stack:
    """From each Gram matrix's inverse root (Higham, 2008, section 6.3), far sooner than by SVDs.

    If any is too ill-conditioned for that, the SVDs are taken after all.
    """
    identity = jnp.eye(matrices.shape[1], dtype=matrices.dtype)[:, :, None]
    accuracy = jnp.finfo(matrices.dtype).eps ** 0.5

    def grams(columns: Stack) -> Squares:
        return jnp.sum(columns[:, :, None] * columns[:, None], axis=0)

    scaled = divide(matrices, jnp.sqrt(jnp.sum(matrices**2, axis=(0, 1), keepdims=True)))
    nearly = product_of_each(scaled, _inverse_roots(grams(scaled)))
    gap = identity - grams(nearly)
    by_svds = jax.vmap(_polar_by_svd, in_axes=2, out_axes=2)
    # Under `vmap` a `cond` runs both branches, but a loop that no lane needs does not run at all.
    state = nearly + product_of_each(nearly, gap) / 2, ~(jnp.abs(gap).max() < accuracy)
    return lax.while_loop(
        lambda s: s[1],
        lambda s: (by_svds(jnp.where(s[1], matrices, s[0])), jnp.array(False)),
        state,
    )[0]


@one_kernel
def _inverse_roots(grams: Squares) -> Squares:
    """To half precision, for traces of one.

    Each step is stretched so that the least singular value, which `least` bounds from below, ends
    up equal to the largest. It then grows 2.6 times a step, and not 1.5.
    """
    identity = jnp.eye(len(grams), dtype=grams.dtype)[:, :, None]
    accuracy = jnp.finfo(grams.dtype).eps ** 0.5

    def step(state: tuple[Squares, Squares, Array]) -> tuple[Squares, Squares, Array]:
        root, inverse_root, least = state
        stretch = jnp.sqrt(3 / (1 + least + least**2))
        change = stretch * (3 * identity - stretch**2 * product_of_each(inverse_root, root)) / 2
        least = stretch * least * (3 - (stretch * least) ** 2) / 2
        return product_of_each(root, change), product_of_each(change, inverse_root), least

    spread = diagonal(generalised_inverse(grams)).sum(axis=0)[None, None]
    least = jnp.clip(divide(1, jnp.sqrt(spread)), accuracy, 1)
    start = grams, jnp.broadcast_to(identity, grams.shape), least
    return lax.while_loop(lambda state: state[2].min() < 1 - accuracy / 32, step, start)[1]


_mapped_polar = jax.vmap(polar, in_axes=2, out_axes=2)
polar_of_each.defjvp(with_precise_products(partial(jax.jvp, _mapped_polar)))


@jax.custom_jvp
def eigh(symmetric: Symmetric) -> Eigen:
    """Eigenvalues, largest first, and their eigenvectors."""
    values, vectors = lapack.eigh(symmetric)
    return values[::-1], vectors[:, ::-1]


@eigh.defjvp
@with_precise_products
def _eigh_jvp(primals: tuple[Symmetric], tangents: tuple[Symmetric]) -> tuple[Eigen, Eigen]:
    """Within a repeated eigenvalue any basis will do, so the basis is held still."""
    values, vectors = eigh(*primals)
    change = vectors.T @ (tangents[0] + tangents[0].T) @ vectors / 2
    gaps = _gaps(values)
    turn = change * divide(gaps, gaps**2)
    return (values, vectors), (jnp.diagonal(change), vectors @ turn)


@jax.custom_jvp
def nearest_semidefinite(symmetric: Symmetric) -> Symmetric:
    """The nearest positive semi-definite matrix (Keller, 1962)."""
    values, vectors = eigh(symmetric)
    return (vectors * jnp.maximum(values, 0)[None]) @ vectors.T


@nearest_semidefinite.defjvp
@with_precise_products
def _nearest_semidefinite_jvp(
    primals: tuple[Symmetric], tangents: tuple[Symmetric]
) -> tuple[Symmetric, Symmetric]:
    values, vectors = eigh(*primals)
    kept, size = jnp.maximum(values, 0), jnp.abs(values)
    share = divide(kept[:, None] + kept[None], size[:, None] + size[None])
    change = vectors.T @ (tangents[0] + tangents[0].T) @ vectors / 2
    return nearest_semidefinite(*primals), vectors @ (share * change) @ vectors.T


def principal_axes(
    rows: Float[Array, "rows rank"], columns: Float[Array, "columns rank"]
) -> tuple[Float[Array, "rows rank"], Float[Array, "columns rank"]]:
    """The same `rows @ columns.T`, from an orthonormal factor and an orthogonal one."""
    basis = polar(rows)
    columns = columns @ (rows.T @ basis)
    axes = eigh(columns.T @ columns)[1]
    return basis @ axes, columns @ axes


def leading_basis(matrix: Float[Array, "rows columns"], size: int) -> Float[Array, "rows size"]:
    """An orthonormal basis of the `size` leading left singular vectors.

    It works from the smaller of the two cross-product matrices, so a long mode costs little.
    """
    rows, columns = matrix.shape
    if rows <= columns or size > columns:
        return eigh(jnp.tensordot(matrix, matrix, (1, 1)))[1][:, :size]
    if size < columns:
        matrix = matrix @ eigh(matrix.T @ matrix)[1][:, :size]
    return lapack.qr(matrix)[0]


def _without_noise(values: Values) -> Values:
    return jnp.where(values > 64 * jnp.finfo(values.dtype).eps * values.max(), values, 0)


def _gaps(values: Values) -> Float[Array, "size size"]:
    gaps = values[None] - values[:, None]
    resolution = jnp.finfo(values.dtype).eps ** 0.6 * jnp.abs(values).max()
    return jnp.where(jnp.abs(gaps) > resolution, gaps, 0)
