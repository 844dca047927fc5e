"""Solves with small positive semi-definite matrices, which may be singular.

Matrices are stacked along trailing axes, as `(size, size, ...)`, so that the long axis is the one
that is vectorised. Batched LAPACK calls on matrices this small are several times slower, and a
singular Cholesky factor is silently NaN.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxparafac.linalg.kernels import one_kernel

_TINY_PRODUCT = 4096


def product(left: Array, right: Array) -> Array:
    """`left @ right`. A tiny one is spelt out, so that it fuses instead of calling a library."""
    if left.size * right.shape[1] > _TINY_PRODUCT:
        return left @ right
    return jnp.sum(left[:, None] * right.T[None], axis=2)


def divide(numerator: ArrayLike, denominator: Array) -> Array:
    """The quotient, or zero where the denominator is not positive, with a finite derivative."""
    positive = denominator > 0
    return jnp.where(positive, numerator / jnp.where(positive, denominator, 1), 0)


def square_root(value: Array) -> Array:
    """The square root, with a derivative of zero instead of infinity at zero."""
    positive = value > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, value, 1)), 0)


@jax.custom_jvp
def with_derivative_of(formula: Array, value: Array) -> Array:
    """`value`, found by a search, with the derivative of a closed `formula` that equals it.

    Unless a derivative is asked for, the compiler drops the formula.
    """
    return value


with_derivative_of.defjvp(lambda primals, tangents: (with_derivative_of(*primals), tangents[0]))


def diagonal(matrices: Array) -> Array:
    """The diagonals, `(size, ...)`, by a strided slice, which is cheaper than a gather."""
    size = len(matrices)
    return lax.slice_in_dim(matrices.reshape(size * size, *matrices.shape[2:]), 0, None, size + 1)


@one_kernel
def generalised_inverse(gram: Array, free: Array | None = None) -> Array:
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

    def sweep_out(k: Array, swept: Array) -> Array:
        column = row(swept, k)[0]
        pivot = row(column, k)
        usable = pivot > row(noise, k)
        at_pivot = index == k
        column = jnp.where(at_pivot, -1, column)
        scaled = divide(column, jnp.where(usable, pivot, 0))
        rest = jnp.where(at_pivot[:, None] | at_pivot[None], 0, swept)
        return rest - column[:, None] * scaled[None]

    return -lax.fori_loop(0, size, sweep_out, gram)


def multiply(matrices: Array, vectors: Array) -> Array:
    """Each of `(size, size, count or 1)` matrices times its column of `(size, count)` vectors."""
    return jnp.sum(matrices * vectors[None], axis=1)


def regress(gram: Array, rhs: Array, current: Array) -> Array:
    """The `x` with `gram @ x = rhs` that keeps `current` where `gram` is singular."""
    return current + generalised_inverse(gram) @ (rhs - gram @ current)


def row(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, allow_negative_indices=False)
