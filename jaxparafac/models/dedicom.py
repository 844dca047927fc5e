"""Three-way DEDICOM, by the algorithm of Kiers (1993)."""

from __future__ import annotations

import math
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxparafac.linalg import lapack
from jaxparafac.linalg.minima import quartic_minimum, sphere_minimum
from jaxparafac.linalg.products import column_lengths, column_signs, unit_columns
from jaxparafac.linalg.solve import divide, product, regress
from jaxparafac.models import core_search
from jaxparafac.models.base import Role, random_matrices
from jaxparafac.models.data import Data
from jaxparafac.models.multilinear import facing, lowest_term_cosine, slice_signs
from jaxparafac.models.params import Params
from jaxparafac.models.square import SquareSlices

Slices = Float[Array, "slices size size"]
Loadings = Float[Array, "size rank"]
Saliences = Float[Array, "slices rank"]
Middle = Float[Array, "rank rank"]
MiddleGram = Float[Array, "rank*rank rank*rank"]
MiddleRhs = Float[Array, " rank*rank"]


class Dedicom(SquareSlices):
    """Three-way DEDICOM, for square tables of asymmetric relations, such as flows.

    Slice `k` is `A D_k R D_k A'` (Harshman, 1978; Kiers, 1993). A has unit columns and says how far
    each level has each aspect. `params["relations"]` is R, what each aspect sends to each other.
    The saliences `factors[2]`, the diagonals of `D_k`, have a mean square of one in each column.

    Args:
        rank: the number of aspects.
        nonnegative: keep the saliences at or above zero.
        ignore_diagonal: give the diagonal cells no weight.

    Example:
        >>> import numpy as np
        >>> import jaxparafac as jp
        >>> _, a, d = jp.simulate((12, 5, 4), 2).factors
        >>> flows = np.einsum("ip,kp,pq,kq,jq->ijk", a, d, [[1, 0.8], [-0.3, 1]], d, a)
        >>> fit = jp.fit(flows, jp.Dedicom(2))
        >>> round(fit.explained, 4), fit.params["relations"].shape
        (1.0, (2, 2))
    """

    symmetric: ClassVar[bool] = False
    _middle: ClassVar[str] = "relations"

    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        return super().role(axis, shape)._replace(signed_by=self.rank if axis == 2 else 0)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        """Half the starts are random, with positive saliences, and half search their signs."""
        size, _, slices = data.values.shape
        shapes = [(size, self.rank), (slices, self.rank), ()]
        a, d, lot = random_matrices(key, shapes, data.values.dtype)
        d += 1
        if 1 < self.rank <= core_search.LARGEST_RANK:
            found = core_search.square_start(
                key, data, self.rank, symmetric=self.symmetric, nonnegative=self.nonnegative
            )
            a, d = (jnp.where(lot < 0, *pair) for pair in zip(found, (a, d), strict=True))
        return self._started(unit_columns(a), d, data)

    def rational_init(self, key: PRNGKeyArray, data: Data) -> Params:
        d = jnp.ones((data.values.shape[2], self.rank), data.values.dtype)
        return self._started(self._leading_vectors(data.values), d, data)

    def update(self, params: Params, values: Float[Array, "size size slices"]) -> Params:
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
        r, (basis, triangle) = params.parts[self._middle], lapack.qr(lax.stop_gradient(a))
        core = jnp.einsum("ip,kij,jq->kpq", basis, slices, basis)
        start = core_search.better_saliences(core, triangle, r, d, nonnegative=self.nonnegative)
        return params.with_factor(2, facing(d, self._update_saliences(slices, a, start, r)))

    def reconstruct(self, params: Params) -> Float[Array, "size size slices"]:
        a, _, d = params.factors
        return jnp.einsum("ip,kpq,jq->ijk", a, _weighted(params.parts[self._middle], d), a)

    def rescale(self, params: Params, factor: Scalar) -> Params:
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

    def triple_cosine(self, params: Params) -> Scalar:
        a, _, d = params.factors
        return lowest_term_cosine(a, a, _weighted(params.parts[self._middle], d))

    def _salience_scales(self, d: Saliences, r: Middle) -> Float[Array, "1 rank"]:
        return column_lengths(d) / math.sqrt(len(d))

    def _update_middle(self, gram: MiddleGram, rhs: MiddleRhs, r: Middle) -> Middle:
        return regress(gram, rhs, r.ravel()).reshape(r.shape)

    def _update_saliences(self, slices: Slices, a: Loadings, d: Saliences, r: Middle) -> Saliences:
        def update(column: Array, d: Array) -> Array:
            quartics = jax.vmap(partial(_salience_quartic, column, a.T @ a, r))(projected, d)
            minimum = partial(quartic_minimum, nonnegative=self.nonnegative)
            return d.at[:, column].set(jax.vmap(minimum)(quartics, d[:, column]))

        projected = jnp.einsum("ip,kij,jq->kpq", a, slices, a)
        return lax.fori_loop(0, self.rank, update, d)

    def _started(self, a: Loadings, d: Saliences, data: Data) -> Params:
        equations = _middle_equations(jnp.moveaxis(data.values, 2, 0), a, d)
        return self._params(a, d, self._update_middle(*equations, jnp.zeros_like(a.T @ a)))

    def _params(self, a: Loadings, d: Saliences, r: Middle) -> Params:
        return Params((a, a, d), {self._middle: r})


def _weighted(r: Middle, d: Saliences) -> Float[Array, "slices rank rank"]:
    """`D_k R D_k` for each row of `d`."""
    return d[:, :, None] * r[None] * d[:, None, :]


def _update_column(
    slices: Slices, q: Float[Array, "slices rank rank"], column: Scalar, a: Loadings
) -> Loadings:
    """Equations (6) to (10), in matrix form, where `q[k]` is `D_k R D_k`."""
    others = a.at[:, column].set(0)
    u, v, w = q[:, :, column] @ others.T, q[:, column, :] @ others.T, q[:, column, column]
    # The slices' residuals from the other columns enter only through sums, so none is formed.
    pooled = product(product(others, jnp.sum(w[:, None, None] * q, axis=0)), others.T)
    quadratic = u.T @ v - jnp.tensordot(w, slices, 1) + pooled
    fitted = q.mT * product(u, others)[:, None] + q * product(v, others)[:, None]
    linear = jnp.sum(slices * u[:, :, None] + slices.mT * v[:, :, None], axis=(0, 1))
    linear -= others @ fitted.sum(axis=(0, 2))
    best = sphere_minimum(quadratic + quadratic.T, linear - w @ (u + v), a[:, column])
    return a.at[:, column].set(best)


def _salience_quartic(
    column: Scalar, gram: Middle, r: Middle, projected: Middle, d: Float[Array, " rank"]
) -> Float[Array, " 4"]:
    """Equations (16) to (19): `D R D` is `fixed + t * linear + t**2 * square` in one salience."""
    own = (jnp.arange(len(d)) == column).astype(d.dtype)
    others = d * (1 - own)
    fixed = r * jnp.outer(others, others)
    linear = r * (jnp.outer(own, others) + jnp.outer(others, own))
    misfit = product(product(gram, fixed), gram) - projected
    spread = product(product(gram, linear), gram)
    square = r[column, column]
    return jnp.stack([
        (square * gram[column, column]) ** 2,
        2 * square * spread[column, column],
        jnp.sum(linear * spread) + 2 * square * misfit[column, column],
        2 * jnp.sum(linear * misfit),
    ])  # fmt: skip


def _middle_equations(slices: Slices, a: Loadings, d: Saliences) -> tuple[MiddleGram, MiddleRhs]:
    """Equation (12): the normal equations of R, strung out."""
    grams = _weighted(a.T @ a, d)
    projected = jnp.einsum("ip,kij,jq->kpq", a, slices, a)
    rhs = jnp.sum(d[:, :, None] * projected * d[:, None], axis=0).ravel()
    return jnp.einsum("kps,kqt->pqst", grams, grams).reshape(rhs.size, -1), rhs
