"""Three-way DEDICOM, by the algorithm of Kiers (1993)."""

from __future__ import annotations

import math
from dataclasses import field
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxparafac.constraints.base import Constraint, Free
from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.linalg.minima import quartic_minimum, sphere_minimum
from jaxparafac.linalg.products import column_lengths, column_signs, unit_columns
from jaxparafac.linalg.solve import divide, regress
from jaxparafac.models.base import random_matrices
from jaxparafac.models.data import Data
from jaxparafac.models.multilinear import facing, lowest_term_cosine, slice_signs
from jaxparafac.models.params import Params
from jaxparafac.models.square import SquareSlices


class Dedicom(SquareSlices):
    """Slice `k` is `A D_k R D_k A'`, for square tables of asymmetric relations.

    A has unit columns, the saliences `factors[2]` have a mean square of one in each column, and
    `params["relations"]` is R.

    Args:
        rank: the number of aspects.
        nonnegative: keep the saliences at or above zero.
        ignore_diagonal: give the diagonal cells no weight.
    """

    nonnegative: bool = field(default=False, kw_only=True)

    symmetric: ClassVar[bool] = False
    _middle: ClassVar[str] = "relations"

    def init(self, key: Array, data: Data) -> Params:
        size, _, slices = data.values.shape
        a, d = random_matrices(key, [(size, self.rank), (slices, self.rank)], data.values.dtype)
        return self._started(unit_columns(a), 1 + d, data)

    def rational_init(self, key: Array, data: Data) -> Params:
        d = jnp.ones((data.values.shape[2], self.rank), data.values.dtype)
        return self._started(self._leading_vectors(data.values), d, data)

    def update(self, params: Params, values: Array) -> Params:
        slices = jnp.moveaxis(values, 2, 0)
        a, _, d = params.factors
        r = params.parts[self._middle]
        d, a = d * column_lengths(a), unit_columns(a)
        a = lax.fori_loop(0, self.rank, partial(_update_column, slices, _weighted(r, d)), a)
        d = self._update_saliences(slices, a, d, r)
        # Scale is kept in R, or extrapolation would drift between it and the saliences.
        lengths = jnp.where(d.any(axis=0, keepdims=True), column_lengths(d), 1)
        d, r = d / lengths, _weighted(r, lengths)[0]
        return self._params(a, d, self._update_middle(*_middle_equations(slices, a, d), r))

    def score(self, params: Params, data: Data, axis: int) -> Params:
        slices = jnp.moveaxis(data.filled(self.reconstruct(params)), 2, 0)
        a, _, d = params.factors
        saliences = self._update_saliences(slices, a, d, params.parts[self._middle])
        return params.with_factor(2, facing(d, saliences))

    def reconstruct(self, params: Params) -> Array:
        a, _, d = params.factors
        return jnp.einsum("ip,kpq,jq->ijk", a, _weighted(params.parts[self._middle], d), a)

    def rescale(self, params: Params, factor: Array) -> Params:
        return params.with_parts(relations=params.parts["relations"] * factor)

    def canonical(self, params: Params) -> Params:
        a, _, d = params.factors
        r = params.parts[self._middle]
        d, a = d * column_lengths(a) * slice_signs(unit_columns(d)), unit_columns(a)
        scales = self._salience_scales(d, r) * column_signs(d)
        d, signs = divide(d * jnp.sign(scales), jnp.abs(scales)), column_signs(a)
        a, r = a * signs, _weighted(r, scales * signs)[0]
        shares = jnp.sum(_weighted(r, d) ** 2, axis=0)
        order = jnp.argsort(-(shares.sum(axis=0) + shares.sum(axis=1)))
        return self._params(a[:, order], d[:, order], r[order][:, order])

    def triple_cosine(self, params: Params) -> Array:
        a, _, d = params.factors
        return lowest_term_cosine(a, a, _weighted(params.parts[self._middle], d))

    @property
    def _slice_constraint(self) -> Constraint:
        return NonNegative() if self.nonnegative else Free()

    def _salience_scales(self, d: Array, r: Array) -> Array:
        return column_lengths(d) / math.sqrt(len(d))

    def _update_middle(self, gram: Array, rhs: Array, r: Array) -> Array:
        return regress(gram, rhs, r.ravel()).reshape(r.shape)

    def _update_saliences(self, slices: Array, a: Array, d: Array, r: Array) -> Array:
        def update(column: Array, d: Array) -> Array:
            quartics = jax.vmap(partial(_salience_quartic, column, a.T @ a, r))(projected, d)
            minimum = partial(quartic_minimum, nonnegative=self.nonnegative)
            return d.at[:, column].set(jax.vmap(minimum)(quartics, d[:, column]))

        projected = jnp.einsum("ip,kij,jq->kpq", a, slices, a)
        return lax.fori_loop(0, self.rank, update, d)

    def _started(self, a: Array, d: Array, data: Data) -> Params:
        equations = _middle_equations(jnp.moveaxis(data.values, 2, 0), a, d)
        return self._params(a, d, self._update_middle(*equations, jnp.zeros_like(a.T @ a)))

    def _params(self, a: Array, d: Array, r: Array) -> Params:
        return Params((a, a, d), {self._middle: r})


def _weighted(r: Array, d: Array) -> Array:
    """`D_k R D_k` for each row of `d`."""
    return d[:, :, None] * r[None] * d[:, None, :]


def _update_column(slices: Array, q: Array, column: Array, a: Array) -> Array:
    """Equations (6) to (10), in matrix form, where `q[k]` is `D_k R D_k`."""
    others = a.at[:, column].set(0)
    u, v, w = q[:, :, column] @ others.T, q[:, column, :] @ others.T, q[:, column, column]
    residual = slices - jnp.einsum("ip,kpq,jq->kij", others, q, others)
    quadratic = u.T @ v - jnp.tensordot(w, residual, 1)
    linear = jnp.einsum("kij,ki->j", residual, u) + jnp.einsum("kij,kj->i", residual, v)
    best = sphere_minimum(quadratic + quadratic.T, linear - w @ (u + v), a[:, column])
    return a.at[:, column].set(best)


def _salience_quartic(column: Array, gram: Array, r: Array, projected: Array, d: Array) -> Array:
    """Equations (16) to (19): `D R D` is `fixed + t * linear + t**2 * square` in one salience."""
    own = (jnp.arange(len(d)) == column).astype(d.dtype)
    others = d * (1 - own)
    fixed = r * jnp.outer(others, others)
    linear = r * (jnp.outer(own, others) + jnp.outer(others, own))
    misfit = gram @ fixed @ gram - projected
    spread = gram @ linear @ gram
    square = r[column, column]
    return jnp.stack([
        (square * gram[column, column]) ** 2,
        2 * square * spread[column, column],
        jnp.sum(linear * spread) + 2 * square * misfit[column, column],
        2 * jnp.sum(linear * misfit),
    ])  # fmt: skip


def _middle_equations(slices: Array, a: Array, d: Array) -> tuple[Array, Array]:
    """Equation (12): the normal equations of R, strung out."""
    grams = _weighted(a.T @ a, d)
    rhs = jnp.einsum("ip,kij,jq,kp,kq->pq", a, slices, a, d, d).ravel()
    return jnp.einsum("kps,kqt->pqst", grams, grams).reshape(rhs.size, -1), rhs
