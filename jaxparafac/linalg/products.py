"""Khatri-Rao and mode products."""

import math
from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxparafac.linalg.solve import as_written, divide, product, square_root

Cells = Float[Array, "*shape"]
Factor = Float[Array, "levels rank"]
Factors = Sequence[Float[Array, "_levels rank"]]
Row = Float[Array, "1 rank"]
Contracted = Float[Array, "rank *half"]

_TINY_SIDE = 16
_LARGE_MATRIX = 2**20


def khatri_rao(factors: Factors) -> Float[Array, "rank cells"]:
    """The column-wise Kronecker product, transposed."""

    def pair(
        left: Float[Array, "rank m"], right: Float[Array, "rank n"]
    ) -> Float[Array, "rank m*n"]:
        return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)

    return reduce(pair, [factor.T for factor in factors])


def halves(shape: tuple[int, ...]) -> tuple[range, range]:
    """Cut the modes in two, where the array is nearest to a square matrix.

    One pass over the array serves every mode of a half, so a sweep makes two passes in all.
    """
    cut = min(range(1, len(shape)), key=lambda at: math.prod(shape[:at]) + math.prod(shape[at:]))
    return range(cut), range(cut, len(shape))


def outer_sum(factors: Factors) -> Cells:
    """The array that is the sum of the outer products of the columns."""
    shape = tuple(len(factor) for factor in factors)
    cut = halves(shape)[0].stop
    return (khatri_rao(factors[:cut]).T @ khatri_rao(factors[cut:])).reshape(shape)


def contract_other_half(array: Cells, factors: Factors, half: range) -> Contracted:
    """Sum out the modes outside `half`, component by component."""
    lengths = array.shape[half.start : half.stop]
    if half.start == 0:
        rest, matrix = factors[half.stop :], array.reshape(math.prod(lengths), -1).T
    else:
        rest, matrix = factors[: half.start], array.reshape(-1, math.prod(lengths))
    # The cells may be in a lower precision than the factors, to make this one product cheaper.
    columns = khatri_rao([factor.astype(array.dtype) for factor in rest])
    if half.start == 0 and matrix.size > _LARGE_MATRIX:
        # Written the other way round, this takes twice as long.
        sums = as_written(jnp.tensordot(matrix.T, columns, (1, 1))).T
    elif max(matrix.shape) > _TINY_SIDE:
        sums = product(columns, matrix)
    else:
        # Written out term by term, the sum is one vectorised kernel for a whole batch of arrays.
        count = len(matrix)
        terms = map(jnp.multiply, jnp.split(columns, count, 1), jnp.split(matrix, count))
        sums = reduce(jnp.add, terms)
    return sums.astype(rest[0].dtype).reshape(-1, *lengths)


def contract_within_half(
    partial: Contracted, factors: Factors, half: range, mode: int
) -> Float[Array, "rank levels"]:
    """Finish what `contract_other_half` began, leaving only `mode`."""
    for other in reversed(half):
        if other != mode:
            axis = other - half.start + 1
            columns = lax.broadcast_in_dim(factors[other].T, partial.shape, (0, axis))
            partial = jnp.sum(partial * columns, axis)
    return partial


def unfold(array: Cells, mode: int) -> Float[Array, "levels others"]:
    """The matrix with one row for each level of `mode`."""
    return jnp.moveaxis(array, mode, 0).reshape(array.shape[mode], -1)


def mode_product(array: Cells, matrix: Float[Array, "new old"], mode: int) -> Float[Array, "..."]:
    """Multiply every fibre along `mode` by `matrix`."""
    if mode == array.ndim - 1:
        return array @ matrix.T  # In this order the array need not be transposed.
    return jnp.moveaxis(jnp.tensordot(matrix, array, (1, mode)), 0, mode)


def column_lengths(matrix: Factor) -> Row:
    """The lengths as a row, ready to scale columns."""
    return square_root(jnp.sum(matrix**2, axis=0, keepdims=True))


def unit_columns(matrix: Factor) -> Factor:
    return divide(matrix, column_lengths(matrix))


def column_signs(matrix: Factor) -> Row:
    """The row of signs that makes the largest element of each column positive."""
    upright = matrix.max(axis=0, keepdims=True) >= -matrix.min(axis=0, keepdims=True)
    return jnp.where(upright, 1, -1).astype(matrix.dtype)
