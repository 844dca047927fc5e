"""The normal equations, penalties and canonical form of a sum of outer products."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Scalar

from jaxparafac.constraints.base import Constraint, Freedom
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.linalg.products import (
    Cells,
    Contracted,
    Factor,
    Row,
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


class MTTKRP(NamedTuple):
    """The matricised tensor times Khatri-Rao product, by a dimension tree of two halves.

    It holds the array contracted with the factors outside one half of its modes.
    """

    half: range
    values: Contracted
    weights: Float[Array, "pairs *half"] | None

    @classmethod
    def of(cls, data: Data, factors: Sequence[Factor], half: range) -> MTTKRP:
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

    def equations(self, data: Data, factors: Sequence[Factor], axis: int) -> NormalEquations:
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


def with_transposed_copy(data: Data) -> Data:
    """Keep a copy with its halves swapped: a product with a transpose takes twice as long."""
    first, second = halves(data.values.shape)
    turned = jax.tree.map(
        lambda leaf: leaf.transpose(*second, *first) if leaf.ndim else leaf,
        data._replace(bases=None),
    )
    return data._replace(turned=turned)


def _column_pairs(factors: Sequence[Factor], weights: Cells) -> list[Float[Array, "_levels pairs"]]:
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
    constraints: Sequence[Constraint], factors: Sequence[Factor], data: Data
) -> Scalar:
    total = jnp.zeros_like(data.unit)
    for axis, constraint in enumerate(constraints):
        for part in _penalised(constraint):
            weights = _penalty_weights(part.penalty_degree, factors, data, {axis})
            total += jnp.sum(weights * part.penalty(factors[axis]))
    return total


def with_penalties(
    equations: NormalEquations,
    constraints: Sequence[Constraint],
    factors: Sequence[Factor],
    data: Data,
    axis: int,
) -> NormalEquations:
    """Add what the penalties ask of mode `axis`.

    A penalty grows with the column lengths of all other modes, so scale cannot escape it. To those
    modes a quadratic penalty is a ridge, and a linear one lies below the ridge that touches it.
    """
    if _penalised(constraints[axis]):
        weights = _penalty_weights(2, factors, data, {axis})
        # A linear penalty takes the root of these, which must not take that of the mean weight.
        unit = data.unit if data.mean_weight is None else data.unit / jnp.sqrt(data.mean_weight)
        equations = equations._replace(penalty_weights=weights, unit=unit)
    for other, constraint in enumerate(constraints):
        for part in _penalised(constraint) if other != axis else ():
            weights = _penalty_weights(part.penalty_degree, factors, data, {axis, other})
            ridge = weights * part.penalty(factors[other])
            if part.penalty_degree == 1:
                shortest = jnp.finfo(ridge.dtype).tiny ** 0.25
                ridge /= 2 * jnp.maximum(column_lengths(factors[axis])[0], shortest)
            equations = equations.with_ridge(ridge)
    return equations


def _penalised(constraint: Constraint) -> list[Constraint]:
    return [part for part in constraint.parts if part.penalty_degree]


def _penalty_weights(
    degree: int, factors: Sequence[Factor], data: Data, without: set[int]
) -> Float[Array, "rank"]:
    lengths = [column_lengths(f)[0] for axis, f in enumerate(factors) if axis not in without]
    size = reduce(jnp.multiply, lengths, jnp.ones_like(factors[0][0]))
    weights = size**degree * data.unit ** (degree - 2)
    return weights if data.mean_weight is None else weights * data.mean_weight


def generic_factor(length: int, rank: int, dtype: jnp.dtype) -> Factor:
    """Loadings with no pattern that data could share, where a start must not be random."""
    rows, columns = np.indices((length, rank)) + 1
    return jnp.asarray(np.cos(rows * (rows + 0.7 * columns) * columns), dtype)


def component_sizes(factors: Sequence[Factor]) -> Row:
    """The length of each component's outer product, `(1, rank)`."""
    return reduce(jnp.multiply, map(column_lengths, factors))


def size_carrier(freedoms: Sequence[Freedom]) -> int:
    """The mode whose columns keep the components' sizes: the last that is free to, or the last."""
    return max((axis for axis, own in enumerate(freedoms) if own.scale), default=len(freedoms) - 1)


def normalised(factors: Sequence[Factor], freedoms: Sequence[Freedom]) -> tuple[Factor, ...]:
    """Move scale into the first mode that takes it, or extrapolation drifts until it overflows.

    A column of zeros leaves the other modes' columns as they are, so that it can come back.
    """
    return _gathered(factors, _movable(freedoms, "scale", last=False), _lengths_or_ones)


def canonical_factors(factors: Sequence[Factor], freedoms: Sequence[Freedom]) -> tuple[Factor, ...]:
    """Unit columns but in the carrier; largest elements positive but in the first signed mode."""
    factors = _gathered(factors, _movable(freedoms, "scale", last=True), column_lengths)
    factors = _gathered(factors, _movable(freedoms, "sign", last=False), column_signs)
    return sorted_by(component_sizes(factors)[0], factors, freedoms)


def sorted_by(
    sizes: Row, factors: Sequence[Factor], freedoms: Sequence[Freedom]
) -> tuple[Factor, ...]:
    """The components that are free to move, largest first, in the places that they hold."""
    sortable = _movable(freedoms, "order", last=False)
    if len(sortable) < len(factors):
        return tuple(factors)
    if not (masks := [mask for _, mask in sortable if mask is not None]):
        return tuple(factor[:, jnp.argsort(-sizes)] for factor in factors)
    free = reduce(jnp.logical_and, masks)
    by_size = jnp.argsort(jnp.where(free, -sizes, jnp.inf))
    order = by_size[jnp.argsort(jnp.argsort(~free))]
    return tuple(factor[:, order] for factor in factors)


def _movable(freedoms: Sequence[Freedom], how: str, *, last: bool) -> list[tuple[int, Any]]:
    """The modes that have a freedom, and then, with masks, those in which some columns do."""
    axes = range(len(freedoms))[:: -1 if last else 1]
    wholly = [(axis, None) for axis in axes if getattr(freedoms[axis], how)]
    partly = [(axis, partly) for axis in axes if (partly := freedoms[axis].partly)]
    return [*wholly, *((axis, mask) for axis, (mask, own) in partly if getattr(own, how))]


def _gathered(
    factors: Sequence[Factor], movable: list[tuple[int, Any]], measure: Callable[[Factor], Row]
) -> tuple[Factor, ...]:
    """Divide the `movable` modes' columns by their measure, and multiply the first's by it."""
    factors = list(factors)
    for axis, mask in movable[1:]:
        (first, takes), amounts = movable[0], measure(factors[axis])
        for columns in (mask, takes):
            amounts = amounts if columns is None else jnp.where(columns[None], amounts, 1)
        factors[first] = factors[first] * amounts
        factors[axis] = factors[axis] / jnp.where(amounts == 0, 1, amounts)
    return tuple(factors)


def _lengths_or_ones(factor: Factor) -> Row:
    lengths = column_lengths(factor)
    return jnp.where(lengths > 0, lengths, 1)


def lowest_triple_cosine(factors: Sequence[Factor]) -> Scalar:
    """Krijnen's (1993, section 1.6) product of two components' cosines over all modes."""
    return reduce(jnp.multiply, [unit.T @ unit for unit in map(unit_columns, factors)]).min()


def slice_signs(weights: Float[Array, "slices rank"]) -> Float[Array, "slices 1"]:
    """Signs `(slices, 1)` that put rows on one side, where each row's sign is arbitrary."""
    fixed = lax.stop_gradient(weights)
    side = fixed @ eigh(fixed.T @ fixed)[1][:, :1]
    return jnp.where(side < 0, -1, 1).astype(weights.dtype)


def facing(reference: Factor, rows: Factor) -> Factor:
    """Rows whose sign is arbitrary, each turned to the side of its row of `reference`."""
    return jnp.where(jnp.sum(reference * rows, axis=1, keepdims=True) < 0, -rows, rows)


def lowest_term_cosine(
    rows: Float[Array, "rows p"],
    columns: Float[Array, "columns q"],
    middles: Float[Array, "slices p q"],
) -> Scalar:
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
