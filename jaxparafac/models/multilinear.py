"""The normal equations, penalties and canonical form of a sum of outer products."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxparafac.constraints.base import Constraint, Freedom
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.linalg.products import (
    column_lengths,
    column_signs,
    contract_other_half,
    contract_within_half,
    halves,
    unit_columns,
)
from jaxparafac.linalg.solve import divide, product, square_root
from jaxparafac.linalg.spectral import eigh
from jaxparafac.models.data import Data


class Contraction(NamedTuple):
    """An array contracted with the factors outside one half of its modes."""

    half: range
    values: Array
    weights: Array | None

    @classmethod
    def of(cls, data: Data, factors: Sequence[Array], half: range) -> Contraction:
        compressed = [data.in_basis(factor, axis) for axis, factor in enumerate(factors)]
        source, own = data, half
        if half.start == 0 and data.turned is not None:
            source, own = data.turned, range(len(factors) - len(half), len(factors))
            factors, compressed = (
                [*f[half.stop :], *f[: half.stop]] for f in (factors, compressed)
            )
        if source.weights is None or source.weighted is None:
            return cls(half, contract_other_half(source.values, compressed, own), None)
        # A row's Gram matrix is the same contraction, of the weights with products of columns.
        weights = contract_other_half(source.weights, _column_pairs(factors, source.weights), own)
        return cls(half, contract_other_half(source.weighted, compressed, own), weights)

    def equations(self, data: Data, factors: Sequence[Array], axis: int) -> NormalEquations:
        compressed = [data.in_basis(factor, mode) for mode, factor in enumerate(factors)]
        rhs = data.in_levels(contract_within_half(self.values, compressed, self.half, axis).T, axis)
        gram = reduce(
            jnp.multiply, [product(f.T, f) for other, f in enumerate(factors) if other != axis]
        )
        if self.weights is None or data.weights is None:
            return NormalEquations(gram, rhs)
        pairs = _column_pairs(factors, data.weights)
        grams = contract_within_half(self.weights, pairs, self.half, axis)[_pair_index(len(gram))]
        if grams.shape[2] < len(rhs):
            return NormalEquations(grams[:, :, 0], rhs)
        return NormalEquations(grams, rhs, bound=data.heaviest * gram)


def with_turned_copy(data: Data) -> Data:
    """Keep a copy with its halves swapped: a product with a transpose takes twice as long."""
    first, second = halves(data.values.shape)
    turned = jax.tree.map(
        lambda leaf: leaf.transpose(*second, *first) if leaf.ndim else leaf,
        data._replace(bases=None),
    )
    return data._replace(turned=turned)


def _column_pairs(factors: Sequence[Array], weights: Array) -> list[Array]:
    """Each factor's products of columns, summed over the levels if those share their weights."""
    first, second = np.triu_indices(factors[0].shape[1])
    pairs = [(factor.T[first] * factor.T[second]).T for factor in factors]
    lengths = zip(pairs, weights.shape, strict=True)
    return [own if len(own) == n else own.sum(axis=0, keepdims=True) for own, n in lengths]


def _pair_index(rank: int) -> np.ndarray:
    index = np.zeros((rank, rank), np.int32)
    index[np.triu_indices(rank)] = np.arange(rank * (rank + 1) // 2)
    return np.maximum(index, index.T)


def total_penalty(
    constraints: Sequence[Constraint], factors: Sequence[Array], unit: Array
) -> Array:
    total = jnp.zeros_like(unit)
    for axis, constraint in enumerate(constraints):
        if constraint.penalty_degree:
            weights = _penalty_weights(constraint, factors, unit, {axis})
            total += jnp.sum(weights * constraint.penalty(factors[axis]))
    return total


def with_penalties(
    equations: NormalEquations,
    constraints: Sequence[Constraint],
    factors: Sequence[Array],
    unit: Array,
    axis: int,
) -> NormalEquations:
    """Add what the penalties ask of mode `axis`.

    A penalty grows with the column lengths of all other modes, so scale cannot escape it. To those
    modes a quadratic penalty is a ridge, and a linear one lies below the ridge that touches it.
    """
    for other, constraint in enumerate(constraints):
        if not (degree := constraint.penalty_degree):
            continue
        weights = _penalty_weights(constraint, factors, unit, {axis, other})
        if other == axis:
            equations = equations._replace(penalty_weights=weights)
            continue
        ridge = weights * constraint.penalty(factors[other])
        if degree == 1:
            shortest = jnp.finfo(ridge.dtype).tiny ** 0.25
            ridge /= 2 * jnp.maximum(column_lengths(factors[axis])[0], shortest)
        equations = equations.with_ridge(ridge)
    return equations


def _penalty_weights(
    constraint: Constraint, factors: Sequence[Array], unit: Array, without: set[int]
) -> Array:
    lengths = [column_lengths(f)[0] for axis, f in enumerate(factors) if axis not in without]
    size = reduce(jnp.multiply, lengths, jnp.ones_like(factors[0][0]))
    return size**constraint.penalty_degree * unit ** (constraint.penalty_degree - 2)


def component_sizes(factors: Sequence[Array]) -> Array:
    """The length of each component's outer product, `(1, rank)`."""
    return reduce(jnp.multiply, map(column_lengths, factors))


def size_carrier(freedoms: Sequence[Freedom]) -> int:
    """The mode whose columns keep the components' sizes: the last that is free to."""
    return max(axis for axis, freedom in enumerate(freedoms) if freedom.scale)


def pinned(factors: Sequence[Array], freedoms: Sequence[Freedom]) -> tuple[Array, ...]:
    """Move scale into the first mode that takes it, or extrapolation drifts until it overflows.

    A column of zeros leaves the other modes' columns as they are, so that it can come back.
    """
    factors = list(factors)
    first, *others = [axis for axis, freedom in enumerate(freedoms) if freedom.scale]
    for axis in others:
        lengths = column_lengths(factors[axis])
        lengths = jnp.where(lengths > 0, lengths, 1)
        factors[first], factors[axis] = factors[first] * lengths, factors[axis] / lengths
    return tuple(factors)


def canonical_factors(factors: Sequence[Array], freedoms: Sequence[Freedom]) -> tuple[Array, ...]:
    """Unit columns but in the carrier; largest elements positive but in the first signed mode."""
    factors = list(factors)
    carrier = size_carrier(freedoms)
    for axis in range(carrier):
        if freedoms[axis].scale:
            factors[carrier] *= column_lengths(factors[axis])
            factors[axis] = unit_columns(factors[axis])
    signed = [axis for axis, freedom in enumerate(freedoms) if freedom.sign]
    for axis in signed[1:]:
        signs = column_signs(factors[axis])
        factors[axis] *= signs
        factors[signed[0]] *= signs
    if not all(freedom.order for freedom in freedoms):
        return tuple(factors)
    order = jnp.argsort(-component_sizes(factors)[0])
    return tuple(factor[:, order] for factor in factors)


def lowest_triple_cosine(factors: Sequence[Array]) -> Array:
    """Krijnen's (1993, section 1.6) product of two components' cosines over all modes."""
    return reduce(jnp.multiply, [unit.T @ unit for unit in map(unit_columns, factors)]).min()


def slice_signs(weights: Array) -> Array:
    """Signs `(slices, 1)` that put rows on one side, where each row's sign is arbitrary."""
    fixed = lax.stop_gradient(weights)
    side = fixed @ eigh(fixed.T @ fixed)[1][:, :1]
    return jnp.where(side < 0, -1, 1).astype(weights.dtype)


def facing(reference: Array, rows: Array) -> Array:
    """Rows whose sign is arbitrary, each turned to the side of its row of `reference`."""
    return jnp.where(jnp.sum(reference * rows, axis=1, keepdims=True) < 0, -rows, rows)


def lowest_term_cosine(rows: Array, columns: Array, middles: Array) -> Array:
    """The triple cosine of slices `rows @ middles[k] @ columns.T`, a term a pair of columns.

    Terms share columns, so small ones oppose each other harmlessly. Only those count that are
    larger than the whole model, which they can be only by cancelling.
    """
    weights = middles.reshape(len(middles), -1)
    products = jnp.kron(rows.T @ rows, columns.T @ columns) * (weights.T @ weights)
    sizes = square_root(jnp.diagonal(products))
    outsize = sizes**2 > products.sum()
    cosines = divide(products, jnp.outer(sizes, sizes))
    return jnp.where(outsize[:, None] & outsize[None], cosines, 1).min()
