"""Solves with small positive semi-definite matrices, which may be singular.

Matrices are stacked along trailing axes, as `(size, size, ...)`, so that the long axis is the one
that is vectorised. Batched LAPACK calls on matrices this small are several times slower, and a
singular Cholesky factor is silently NaN.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxparafac.linalg.kernels import one_kernel

Elements = Float[Array, "*shape"]
Grams = Float[Array, "size size *stack"]
Unknowns = Float[Array, "size *columns"]

_TINY_PRODUCT = 4096


def product(
    left: Float[Array, "rows inner"], right: Float[Array, "inner columns"]
) -> Float[Array, "rows columns"]:
    """`left @ right`. A tiny one is spelt out, so that it fuses instead of calling a library."""
    if left.size * right.shape[1] > _TINY_PRODUCT:
        return as_written(as_written(left) @ right)
    return jnp.sum(left[:, None] * right.T[None], axis=2)


def as_written(matrix: Elements) -> Elements:
    """Keep XLA from folding a transpose into a product, for which a CPU has only a slow routine."""
    return lax.optimization_barrier(matrix)


def product_of_each(
    left: Float[Array, "rows inner count"], right: Float[Array, "inner columns count"]
) -> Float[Array, "rows columns count"]:
    return jnp.sum(left[:, :, None] * right[None], axis=1)


def divide(numerator: ArrayLike, denominator: Float[Array, "*#shape"]) -> Elements:
    """The quotient, or zero where the denominator is not positive, with a finite derivative."""
    positive = denominator > 0
    return jnp.where(positive, numerator / jnp.where(positive, denominator, 1), 0)


def square_root(value: Elements) -> Elements:
    """The square root, with a derivative of zero instead of infinity at zero."""
    positive = value > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, value, 1)), 0)


@jax.custom_jvp
def with_derivative_of(formula: Elements, value: Elements) -> Elements:
    """`value`, found by a search, with the derivative of a closed `formula` that equals it.

    Unless a derivative is asked for, the compiler drops the formula.
    """
    return value


with_derivative_of.defjvp(lambda primals, tangents: (with_derivative_of(*primals), tangents[0]))


def diagonal(matrices: Grams) -> Float[Array, "size *stack"]:
    """The diagonals, by a strided slice, which is cheaper than a gather."""
    size = len(matrices)
    return lax.slice_in_dim(matrices.reshape(size * size, *matrices.shape[2:]), 0, None, size + 1)


@one_kernel
def generalised_inverse(
    gram: Float[Array, "size size *#stack"], free: Bool[Array, "size *stack"] | None = None
) -> Grams:
    """Invert `gram` on the `free` variables, leaving out any that depend on earlier ones.

    This is Goodnight's (1979) sweep operator. Rows and columns that are left out come back zero, so
    `x + inverse @ (rhs - gram @ x)` minimises the quadratic, and keeps what it cannot determine.
    """
    size = len(gram)
    index = jnp.arange(size).reshape(size, *[1] * (gram.ndim - 2))
    noise = 32 * jnp.finfo(gram.dtype).eps * diagonal(gram)
    if free is not None:
        noise = jnp.where(free, noise, jnp.inf)
        gram = jnp.broadcast_to(gram, (size, *noise.shape))

    def sweep_out(k: Int[Array, ""], swept: Grams) -> Grams:
        column = row(swept, k)[0]
        pivot = row(column, k)
        usable = pivot > row(noise, k)
        at_pivot = index == k
        column = jnp.where(at_pivot, -1, column)
        scaled = divide(column, jnp.where(usable, pivot, 0))
        rest = jnp.where(at_pivot[:, None] | at_pivot[None], 0, swept)
        return rest - column[:, None] * scaled[None]

    return -lax.fori_loop(0, size, sweep_out, gram)


def multiply(
    matrices: Float[Array, "size size #count"], vectors: Float[Array, "size count"]
) -> Float[Array, "size count"]:
    """Each of the matrices times its own column of `vectors`."""
    return jnp.sum(matrices * vectors[None], axis=1)


def regress(gram: Float[Array, "size size"], rhs: Unknowns, current: Unknowns) -> Unknowns:
    """The `x` with `gram @ x = rhs` that keeps `current` where `gram` is singular."""
    return current + generalised_inverse(gram) @ (rhs - gram @ current)


def row(array: Shaped[Array, "rows *rest"], index: Int[Array, ""]) -> Shaped[Array, "1 *rest"]:
    return lax.dynamic_index_in_dim(array, index, allow_negative_indices=False)
