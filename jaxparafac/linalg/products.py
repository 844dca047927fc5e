"""Khatri-Rao and mode products."""

import math
from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax

from jaxparafac.linalg.solve import divide, product, square_root

_TINY_SIDE = 16


def khatri_rao(factors: Sequence[Array]) -> Array:
    """The column-wise Kronecker product, transposed: `(rank, product of the lengths)`."""

    def pair(left: Array, right: Array) -> Array:
        return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)

    return reduce(pair, [factor.T for factor in factors])


def halves(shape: tuple[int, ...]) -> tuple[range, range]:
    """Cut the modes in two, where the array is nearest to a square matrix.

    One pass over the array serves every mode of a half, so a sweep makes two passes in all.
    """
    cut = min(range(1, len(shape)), key=lambda at: math.prod(shape[:at]) + math.prod(shape[at:]))
    return range(cut), range(cut, len(shape))


def outer_sum(factors: Sequence[Array]) -> Array:
    """The array that is the sum of the outer products of the columns."""
    shape = tuple(len(factor) for factor in factors)
    cut = halves(shape)[0].stop
    return (khatri_rao(factors[:cut]).T @ khatri_rao(factors[cut:])).reshape(shape)


def contract_other_half(array: Array, factors: Sequence[Array], half: range) -> Array:
    """Sum out the modes outside `half`, component by component: `(rank, *lengths of half)`."""
    lengths = array.shape[half.start : half.stop]
    if half.start == 0:
        rest, matrix = factors[half.stop :], array.reshape(math.prod(lengths), -1).T
    else:
        rest, matrix = factors[: half.start], array.reshape(-1, math.prod(lengths))
    # The cells may be in a lower precision than the factors, to make this one product cheaper.
    columns = khatri_rao([factor.astype(array.dtype) for factor in rest])
    if max(matrix.shape) > _TINY_SIDE:
        sums = product(columns, matrix)
    else:
        # Written out term by term, the sum is one vectorised kernel for a whole batch of arrays.
        count = len(matrix)
        terms = map(jnp.multiply, jnp.split(columns, count, 1), jnp.split(matrix, count))
        sums = reduce(jnp.add, terms)
    return sums.astype(rest[0].dtype).reshape(-1, *lengths)


def contract_within_half(partial: Array, factors: Sequence[Array], half: range, mode: int) -> Array:
    """Finish what `contract_other_half` began, leaving only `mode`: `(rank, length)`."""
    for other in reversed(half):
        if other != mode:
            axis = other - half.start + 1
            columns = lax.broadcast_in_dim(factors[other].T, partial.shape, (0, axis))
            partial = jnp.sum(partial * columns, axis)
    return partial


def unfold(array: Array, mode: int) -> Array:
    """The matrix with one row for each level of `mode`."""
    return jnp.moveaxis(array, mode, 0).reshape(array.shape[mode], -1)


def mode_product(array: Array, matrix: Array, mode: int) -> Array:
    """Multiply every fibre along `mode` by `matrix`."""
    if mode == array.ndim - 1:
        return array @ matrix.T  # In this order the array need not be transposed.
    return jnp.moveaxis(jnp.tensordot(matrix, array, (1, mode)), 0, mode)


def column_lengths(matrix: Array) -> Array:
    """The lengths as a row, `(1, rank)`, ready to scale columns."""
    return square_root(jnp.sum(matrix**2, axis=0, keepdims=True))


def unit_columns(matrix: Array) -> Array:
    return divide(matrix, column_lengths(matrix))


def column_signs(matrix: Array) -> Array:
    """The row of signs that makes the largest element of each column positive."""
    upright = matrix.max(axis=0, keepdims=True) >= -matrix.min(axis=0, keepdims=True)
    return jnp.where(upright, 1, -1).astype(matrix.dtype)
