"""PARATUCK2 (Harshman and Lundy, 1994, section 5.3)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import ClassVar, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.errors import InputError, JaxparafacWarning
from jaxparafac.linalg import lapack
from jaxparafac.linalg.gauss_newton import joint_step
from jaxparafac.linalg.products import column_lengths, column_signs, unfold, unit_columns
from jaxparafac.linalg.solve import divide, generalised_inverse, product, regress, square_root
from jaxparafac.linalg.spectral import eigh, leading_basis
from jaxparafac.models import core_search
from jaxparafac.models.base import Role, matrix_warnings, random_matrices, require_three_modes
from jaxparafac.models.capabilities import Unconstrainable
from jaxparafac.models.data import Data
from jaxparafac.models.multilinear import facing, lowest_term_cosine, slice_signs
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes
from jaxparafac.value import whole_number

Cells = Float[Array, "rows columns slices"]
RowWeights = Float[Array, "slices p"]
ColumnWeights = Float[Array, "slices q"]


class Paratuck2(Unconstrainable):
    """PARATUCK2, for row components and column components that differ and interact.

    Slice `k` is `A D_k H E_k B'` (Harshman and Lundy, 1994, section 5.3, and 1996).
    A and B have unit columns, and `params["relations"]` is H. The third factor holds the diagonals
    of `D_k` and then those of `E_k`, side by side, each column with a mean square of one. Within a
    slice, `D_k` and `E_k` can trade a factor, so the fit keeps them equally long.

    Args:
        ranks: the numbers of row components and of column components.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 1).x
        >>> fit = jp.fit(x, jp.Paratuck2((1, 1)))
        >>> round(fit.explained, 4), list(fit.loadings(2).columns)
        (1.0, ['A1', 'B1'])
    """

    ranks: Sequence[int]

    alignment: ClassVar[Literal["separate"]] = "separate"

    def __post_init__(self) -> None:
        if np.shape(self.ranks) != (2,):
            raise InputError(f"ranks must be a pair, for rows and columns, not {self.ranks!r}.")
        self._store(ranks=tuple(whole_number("Each of ranks", rank) for rank in self.ranks))

    def bind(self, modes: Modes) -> Self:
        require_three_modes(self, modes)
        for name, length, rank in zip(modes.names, modes.shape, self.ranks, strict=False):
            if rank > length:
                raise InputError(f"The rank of mode {name!r} can be at most {length}, its length.")
        return self

    def review(self, values: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        return matrix_warnings(values.shape, max(self.ranks))

    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        a, b = (
            tuple(f"{side}{n + 1}" for n in range(rank))
            for side, rank in zip("AB", self.ranks, strict=True)
        )
        names, signed_by = (a, b, a + b)[axis], len(a) if axis == 2 else 0
        return Role(regression=axis == 1, component_names=names, signed_by=signed_by)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        """A quarter of the starts are random, with positive weights; the rest search for signs."""
        params, lot = self._random(key, data)
        if not self._moves_jointly:
            return params
        found = core_search.two_sided_start(key, data, (self.ranks[0], self.ranks[1]))
        searched = _update_relations(params._replace(factors=found), data.values, self.ranks[0])
        return jax.tree.map(partial(jnp.where, lot < 0.5), searched, params)

    def rational_init(self, key: PRNGKeyArray, data: Data) -> Params:
        a, b = (leading_basis(unfold(data.values, axis), self.ranks[axis]) for axis in (0, 1))
        weights = self._random(key, data)[0].factors[2]
        return Params((a, b, weights), {"relations": a.T @ data.values.mean(axis=2) @ b})

    def sweep(self, params: Params, data: Data) -> tuple[Params, Scalar]:
        for axis in (0, 1):
            params = super().score(params, data, axis)
        values = data.filled(self.reconstruct(params))
        params = _update_relations(self._update_weights(params, values), values, self.ranks[0])
        if self._moves_jointly:
            params = _moved_jointly(params, values)
        return params, self.loss(params, data)

    def score(self, params: Params, data: Data, axis: int) -> Params:
        if axis < 2:
            return super().score(params, data, axis)
        values = data.filled(self.reconstruct(params))

        def improved(weights: Array) -> tuple[Array, Array]:
            updated = self._update_weights(params.with_factor(2, weights), values)
            errors = jnp.sum((values - self.reconstruct(updated)) ** 2, axis=(0, 1))
            return updated.factors[2], errors

        starts = jnp.stack([params.factors[2], _implied_weights(params, values)])
        (kept, fresh), errors = lax.map(improved, starts)
        weights = jnp.where((errors[1] < errors[0])[:, None], fresh, kept)
        weights = jnp.hstack(_equally_long(*jnp.split(weights, [self.ranks[0]], axis=1)))
        return params.with_factor(2, facing(params.factors[2], weights))

    def reconstruct(self, params: Params) -> Cells:
        a, b, weights = params.factors
        d, e = jnp.split(weights, [self.ranks[0]], axis=1)
        return jnp.einsum("ip,kp,pq,kq,jq->ijk", a, d, params.parts["relations"], e, b)

    def rescale(self, params: Params, factor: Scalar) -> Params:
        return params.with_parts(relations=params.parts["relations"] * factor)

    def canonical(self, params: Params) -> Params:
        a, b, weights = params.factors
        d, e = jnp.split(weights, [self.ranks[0]], axis=1)
        new_d, new_e = _balanced(d, e)
        # Whatever the weights lost in balancing is a scale for each row and column of H.
        old, new = (jnp.einsum("kp,kq->kpq", *pair) for pair in [(d, e), (new_d, new_e)])
        h = params.parts["relations"] * divide(jnp.sum(old * new, axis=0), jnp.sum(new**2, axis=0))
        h *= (column_lengths(a) * column_signs(a)).T * column_lengths(b) * column_signs(b)
        a, b = unit_columns(a) * column_signs(a), unit_columns(b) * column_signs(b)
        rows, columns = (jnp.argsort(-jnp.sum(h**2, axis=axis)) for axis in (1, 0))
        factors = a[:, rows], b[:, columns], jnp.hstack([new_d[:, rows], new_e[:, columns]])
        return Params(factors, {"relations": h[rows][:, columns]})

    def triple_cosine(self, params: Params) -> Scalar:
        a, b, weights = params.factors
        d, e = jnp.split(weights, [self.ranks[0]], axis=1)
        return lowest_term_cosine(
            a, b, d[:, :, None] * params.parts["relations"][None] * e[:, None]
        )

    @property
    def _moves_jointly(self) -> bool:
        """With one component on a side, the model is principal components, and needs no help."""
        return min(self.ranks) > 1 and max(self.ranks) <= core_search.LARGEST_RANK

    def _random(self, key: PRNGKeyArray, data: Data) -> tuple[Params, Scalar]:
        """A random start, and a lot between -1 and 1."""
        (rows, columns, slices), (p, q) = data.values.shape, self.ranks
        shapes = [(rows, p), (columns, q), (slices, p + q), (p, q), ()]
        a, b, weights, h, lot = random_matrices(key, shapes, data.values.dtype)
        return Params((a, b, 1 + weights / 2), {"relations": h}), lot

    def _update_weights(self, params: Params, values: Cells) -> Params:
        a, b, weights = params.factors
        d, e = jnp.split(weights, [self.ranks[0]], axis=1)
        h, projected = params.parts["relations"], jnp.einsum("ip,ijk,jq->kpq", a, values, b)
        d = _side_equations(projected, h, a.T @ a, b.T @ b, e).solve(d)
        e = _side_equations(projected.mT, h.T, b.T @ b, a.T @ a, d).solve(e)
        return params.with_factor(2, jnp.hstack([d, e]))


def _moved_jointly(params: Params, values: Cells) -> Params:
    """One step of all parts together, within the spans of A and B, where alternation crawls."""
    (a, b, weights), h = params.factors, params.parts["relations"]
    (rows, left), (columns, right) = map(lapack.qr, lax.stop_gradient((a, b)))

    def predict(shared: tuple[Array, ...], own: Array) -> Array:
        left, middle, right = shared
        d, e = jnp.split(own[None], [len(left)], axis=1)
        return product(product(left * d, middle), (right * e).T)

    core = jnp.einsum("ip,ijk,jq->kpq", rows, values, columns)
    (left, middle, right), moved = joint_step(predict, (left, h, right), weights, core)
    factors = a + rows @ left, b + columns @ right, weights + moved
    return Params(factors, {"relations": h + middle})


def _implied_weights(params: Params, values: Cells) -> Float[Array, "slices p+q"]:
    """Weights with the signs that the slices have, which alternation could not cross to.

    A slice's own relations are `d e' * H`. Divided by H, which is kept away from zero, they are
    nearly `d e'`, and their leading singular vectors have the signs of d and e.
    """
    (a, b, _), h = params.factors, params.parts["relations"]
    rows, columns = (factor @ generalised_inverse(factor.T @ factor) for factor in (a, b))
    evened = divide(h, h**2 + jnp.mean(h**2) / 100)
    signed = jnp.einsum("ip,ijk,jq->kpq", rows, values, columns) * evened[None]
    e = jax.vmap(lambda own: eigh(own.T @ own)[1][:, 0])(signed)
    return jnp.hstack([jnp.sum(signed * e[:, None], axis=2), e])


def _side_equations(
    projected: Float[Array, "slices p q"],
    h: Float[Array, "p q"],
    own_gram: Float[Array, "p p"],
    other_gram: Float[Array, "q q"],
    other_weights: ColumnWeights,
) -> NormalEquations:
    rest = h[None] * other_weights[:, None]
    gram = own_gram[:, :, None] * jnp.einsum("kpq,qt,kst->psk", rest, other_gram, rest)
    return NormalEquations(gram, jnp.sum(projected * rest, axis=2))


def _update_relations(params: Params, values: Cells, row_rank: int) -> Params:
    a, b, weights = params.factors
    d, e = jnp.split(weights, [row_rank], axis=1)
    h = params.parts["relations"]
    gram = jnp.einsum("kp,ps,ks,kq,qt,kt->pqst", d, a.T @ a, d, e, b.T @ b, e).reshape(h.size, -1)
    rhs = jnp.einsum("ip,ijk,jq,kp,kq->pq", a, values, b, d, e)
    return params.with_parts(relations=regress(gram, rhs.ravel(), h.ravel()).reshape(h.shape))


def _balanced(d: RowWeights, e: ColumnWeights) -> tuple[RowWeights, ColumnWeights]:
    """Columns with a mean square of one, and rows that are as long in `d` as in `e` on average."""

    def balance(_: int, sides: tuple[Array, Array]) -> tuple[Array, Array]:
        d, e = _equally_long(*sides)
        return unit_columns(d), unit_columns(e)

    d, e = lax.fori_loop(0, 100, balance, (d, e))
    signs = slice_signs(d) * math.sqrt(len(d))
    return d * signs * column_signs(d * signs), e * signs * column_signs(e * signs)


def _equally_long(d: RowWeights, e: ColumnWeights) -> tuple[RowWeights, ColumnWeights]:
    size_d, size_e = (jnp.mean(side**2, axis=1, keepdims=True) for side in (d, e))
    trade = square_root(square_root(divide(size_e, size_d)))
    return d * trade, divide(e, trade)
