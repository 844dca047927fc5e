"""Five-diagonal systems, as a penalty on second differences gives."""

from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Scalar

from jaxparafac.device import by_platform
from jaxparafac.linalg.solve import divide, generalised_inverse, product_of_each

Vector = Float[Array, "length"]
Mask = Bool[Array, "length"]
Bands = tuple[Vector, Vector, Vector]
"""The diagonal of a symmetric matrix and the two bands left of it, each entry in its own row."""

_Blocks = Float[Array, "2 _columns pairs"]
_Three = tuple[_Blocks, _Blocks, _Blocks]


def roughness_bands(length: int, dtype: jnp.dtype) -> Bands:
    """The bands of `D'D`, where `D` takes second differences."""
    rows = jnp.ones(length - 2, dtype)
    first, middle, last = (jnp.pad(rows, (shift, 2 - shift)) for shift in range(3))
    return first + 4 * middle + last, -2 * (middle + last), last


def banded_product(bands: Bands, vector: Vector) -> Vector:
    product = bands[0] * vector
    for shift in (1, 2):
        band = bands[shift]
        product += band * jnp.roll(vector, shift) + jnp.roll(band * vector, -shift)
    return product


def banded_solve(bands: Bands, free: Mask, rhs: Vector) -> Vector:
    """Solve a positive semi-definite system on the `free` variables; the others come back zero."""
    return by_platform(bands, free, rhs, cpu=_row_by_row, accelerator=_in_parallel)


def _row_by_row(bands: Bands, free: Mask, rhs: Vector) -> Vector:
    """An LDL' factorisation: the least arithmetic, but every row waits for the one above."""

    def eliminate(above: tuple[Scalar, ...], row: tuple[Scalar, ...]) -> tuple[tuple, tuple]:
        inverse_1, inverse_2, link_above, solved_1, solved_2 = above
        diagonal, band_1, band_2, is_free, value = row
        reduced = band_1 - band_2 * link_above
        link_1, link_2 = reduced * inverse_1, band_2 * inverse_2
        pivot = diagonal - link_1 * reduced - link_2 * band_2
        inverse = divide(1, jnp.where(is_free, pivot, 0))
        solved = value - link_1 * solved_1 - link_2 * solved_2
        return (inverse, inverse_1, link_1, solved, solved_1), (solved * inverse, link_1, link_2)

    def substitute(owed: tuple[Scalar, ...], row: tuple[Scalar, ...]) -> tuple[tuple, Scalar]:
        scaled, link_1, link_2 = row
        value = scaled - owed[0]
        return (owed[1] + link_1 * value, link_2 * value), value

    zero = jnp.zeros_like(rhs[0])
    _, rows = lax.scan(eliminate, (zero,) * 5, (*bands, free, rhs))
    return lax.scan(substitute, (zero,) * 2, rows, reverse=True)[1]


def _in_parallel(bands: Bands, free: Mask, rhs: Vector) -> Vector:
    diagonal, near, far = (
        jnp.where(free & jnp.roll(free, shift), band, 0) for shift, band in enumerate(bands)
    )
    bands = diagonal, near, far
    return lax.custom_linear_solve(
        partial(banded_product, bands), rhs, lambda _, b: _by_halving(bands, b), symmetric=True
    )


def _by_halving(bands: Bands, rhs: Vector) -> Vector:
    """Cyclic reduction (Heller, 1976), in as many steps as the length has binary digits.

    Taken in pairs, variables touch only the pairs beside them. So every other pair can be
    eliminated at once, which leaves a system of the same form and half the size.
    """
    levels = (len(rhs) - 1).bit_length()
    diagonal, near, far, values = (
        jnp.pad(vector, (0, 2**levels - len(rhs))).reshape(-1, 2).T for vector in (*bands, rhs)
    )
    own = jnp.array([[diagonal[0], near[1]], [near[1], diagonal[1]]])
    to_left = jnp.array([[far[0], near[0]], [jnp.zeros_like(far[1]), far[1]]])
    pairs, strides = jnp.arange(own.shape[2]), 2 ** jnp.arange(levels)

    def times(blocks: _Blocks, others: _Blocks, offset: Array) -> _Blocks:
        """Each pair's block times that of the pair `offset` further on."""
        return product_of_each(blocks, jnp.roll(others, -offset, axis=2))

    def eliminate(system: _Three, stride: Array) -> tuple[_Three, _Three]:
        own, to_left, values = system
        to_right = jnp.roll(to_left, -stride, axis=2).swapaxes(0, 1)
        leaving = pairs % (2 * stride) == stride % len(pairs)
        inverse = generalised_inverse(own, jnp.stack([leaving, leaving]))
        left, right, alone = (product_of_each(inverse, b) for b in (to_left, to_right, values))
        own -= times(to_left, right, -stride) + times(to_right, left, stride)
        values -= times(to_left, alone, -stride) + times(to_right, alone, stride)
        return (own, -times(to_left, left, -stride), values), (left, right, alone)

    def substitute(known: _Blocks, level: tuple[_Three, Array]) -> tuple[_Blocks, None]:
        (left, right, alone), stride = level
        return known + alone - times(left, known, -stride) - times(right, known, stride), None

    _, eliminated = lax.scan(eliminate, (own, to_left, values[:, None]), strides)
    nothing = jnp.zeros_like(values[:, None])
    solution, _ = lax.scan(substitute, nothing, (eliminated, strides), reverse=True)
    return solution[:, 0].T.ravel()[: len(rhs)]
