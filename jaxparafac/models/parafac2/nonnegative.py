"""PARAFAC2 with non-negative scores (Cohen and Bro, 2018; Roald et al., 2022).

Those papers relax one of the two constraints on the way. Here both hold after every sweep.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxparafac.constraints.combining.combined import for_new_levels
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.errors import InputError
from jaxparafac.linalg import host
from jaxparafac.linalg.equal_products import nnls_with_equal_products
from jaxparafac.linalg.products import column_signs, unfold, unit_columns
from jaxparafac.linalg.solve import divide, generalised_inverse, square_root
from jaxparafac.linalg.spectral import leading_basis, polar_of_each
from jaxparafac.models import multilinear
from jaxparafac.models.base import random_matrices
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Hints
from jaxparafac.models.parafac2.base import INNER_SWEEPS, EqualCrossProducts, awakened
from jaxparafac.models.params import Params

Scores = Float[Array, "slices rows rank"]
Slices = Float[Array, "slices rows columns"]
Loadings = Float[Array, "columns rank"]
Weights = Float[Array, "slices rank"]

_WARM_UP_SWEEPS = 20


class NonNegativeParafac2(EqualCrossProducts):
    """What `Parafac2` binds to under `{0: NonNegative()}`.

    The scores are a part of their own, since a product `P_k F` would round their zeros either way.
    Until `canonical`, F has only the right cross-products' diagonal, and the projections are zero.
    """

    def slice_scores(self, params: Params) -> Scores:
        return params.parts["scores"]

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        (b,) = random_matrices(key, [(data.values.shape[1], self.rank)], data.values.dtype)
        return self._started(b, data)

    def rational_init(self, key: PRNGKeyArray, data: Data) -> Params:
        (b,) = random_matrices(key, [(data.values.shape[1], self.rank)], data.values.dtype)
        basis = leading_basis(unfold(data.values, 1), min(b.shape))
        return self._started(b.at[:, : basis.shape[1]].set(basis * column_signs(basis)), data)

    def sweep(self, params: Params, data: Data) -> tuple[Params, Scalar]:
        _, b, c = params.factors
        scores, slices = self._completed(params, data)
        scores, _ = self._best_scores(slices, scores, b, c, data)
        update = partial(self._update_others, slices.mT @ scores, _stacked(scores), data)
        b, c = lax.fori_loop(0, INNER_SWEEPS, lambda _, others: update(*others), (b, c))
        freedoms = [self.constraint(axis).freedom for axis in range(3)]
        stacked, b, c = multilinear.normalised([_stacked(scores), b, c], freedoms)
        params = _running(_unstacked(stacked, len(c)), b, c)
        return params, self.loss(params, data) + self.penalty(params, data)

    def score(self, params: Params, data: Data, axis: int) -> Params:
        """New slices get the fitted cross-products, from the scores in hand or from fresh ones."""
        if axis == 1:
            return super().score(params, data, axis)
        f, b, c = params.factors
        scores, slices = self._completed(params, data)
        lengths = square_root(jnp.sum(f**2, axis=0))[None]
        fresh_scores, fresh_c = self._rectified(slices, b)
        constraint = for_new_levels(self.constraint(2))

        def scored(start: tuple[Scores, Weights]) -> tuple[Scores, Weights, Array]:
            scores, equal = self._best_scores(slices, start[0], b, start[1], data, f.T @ f)
            equations = NormalEquations(f.T @ f * (b.T @ b), jnp.sum(slices @ b * scores, axis=1))
            c = constraint.update(self._penalised(equations, (f, b, start[1]), data, 2), start[1])
            errors = jnp.sum((slices - (scores * c[:, None]) @ b.T) ** 2, axis=(1, 2))
            return scores, c, jnp.where(equal, errors, jnp.inf)

        fresh_scores = awakened(fresh_scores * lengths[None], data)
        starts = jnp.stack([scores, fresh_scores]), jnp.stack([c, divide(fresh_c, lengths)])
        scores, c, errors = lax.map(scored, starts)
        better = errors.argmin(axis=0), jnp.arange(errors.shape[1])
        return params.with_factor(2, c[better]).with_parts(scores=scores[better])

    def adopt(self, params: Params, data: Data, missing: Sequence[int] = ()) -> Params:
        params, owed = self._oriented(params)
        scores = params.parts["scores"] * owed[None]
        signs = column_signs(_stacked(scores))
        # The scores cannot keep a sign, so it goes to the last mode that can.
        for axis in [axis for axis in (1, 2) if self.constraint(axis).freedom.sign][-1:]:
            params = params.with_factor(axis, params.factors[axis] * signs)
        params = params.with_factor(0, params.factors[0] * jnp.abs(owed))
        return super().adopt(params.with_parts(scores=scores * signs[None]), data, missing)

    def rescale(self, params: Params, factor: Scalar) -> Params:
        scores = _on_stacked(lambda inner: self._inner.rescale(inner, factor), params).parts
        return self._inner.rescale(params, factor).with_parts(scores=scores["scores"])

    def canonical(self, params: Params) -> Params:
        """As for PARAFAC, with the symmetric F and the `P_k` that the scores imply."""
        params = _on_stacked(self._inner.canonical, params)
        scores = params.parts["scores"]
        projections = jnp.moveaxis(polar_of_each(jnp.moveaxis(scores, 0, 2)), 2, 0)
        f = jnp.mean(projections.mT @ scores, axis=0)
        return params.with_factor(0, f).with_parts(projections=projections)

    def with_sizes_in(self, params: Params, axis: int) -> Params:
        resized = super().with_sizes_in(params, axis)
        before, after = (host.column_lengths(own.factors[0]) for own in (params, resized))
        return resized.with_parts(scores=params.parts["scores"] * after / (before + (before == 0)))

    def triple_cosine(self, params: Params) -> Scalar:
        return super().triple_cosine(params.with_factor(0, _stacked(params.parts["scores"])))

    def from_unconstrained(self, raw: Params) -> Params:
        raise InputError("Non-negative PARAFAC2 scores have no form without constraints.")

    @property
    def hints(self) -> Hints:
        # Each row of each slice takes several small inverses.
        return Hints(
            unread=(0, "projections"),
            sweep_cost=lambda shape: 8 * math.prod(shape) + 400 * shape[0] * shape[2] * self.rank,
        )

    def _completed(self, params: Params, data: Data) -> tuple[Scores, Slices]:
        """The scores to go on from, and the slices with their missing cells imputed."""
        scores = awakened(params.parts["scores"], data)
        slices = jnp.moveaxis(data.filled(self.reconstruct(params.with_parts(scores=scores))), 2, 0)
        return jnp.where(slices.any(axis=2, keepdims=True), scores, 0), slices

    def _best_scores(
        self,
        slices: Slices,
        scores: Scores,
        b: Loadings,
        c: Weights,
        data: Data,
        products: Float[Array, "rank rank"] | None = None,
    ) -> tuple[Scores, Array]:
        stacked = _stacked(scores)
        nothing = NormalEquations(jnp.zeros_like(b.T @ b), jnp.zeros_like(stacked))
        ridge = self._penalised(nothing, (stacked, b, c), data, 0).gram / data.heaviest / len(c)
        grams = c[:, :, None] * (b.T @ b)[None] * c[:, None] + ridge[None]
        return nnls_with_equal_products(grams, slices @ b * c[:, None], scores, products)

    def _update_others(
        self,
        contracted: Float[Array, "slices columns rank"],
        stacked: Float[Array, "all_rows rank"],
        data: Data,
        b: Loadings,
        c: Weights,
    ) -> tuple[Loadings, Weights]:
        products = stacked.T @ stacked
        equations = NormalEquations(products * (c.T @ c), jnp.sum(contracted * c[:, None], axis=0))
        b = self.constraint(1).update(self._penalised(equations, (stacked, b, c), data, 1), b)
        equations = NormalEquations(products * (b.T @ b), jnp.sum(contracted * b[None], axis=1))
        return b, self.constraint(2).update(self._penalised(equations, (stacked, b, c), data, 2), c)

    def _rectified(self, slices: Slices, b: Loadings) -> tuple[Scores, Weights]:
        """Unit scores with no zero in them, and their weights, from the slices' free scores."""
        free = slices @ (b @ generalised_inverse(b.T @ b))
        lengths = square_root(jnp.sum(free**2, axis=1))
        weights = jnp.where(free.sum(axis=1) < 0, -lengths, lengths)
        return divide(jnp.abs(free), lengths[:, None]), self.constraint(2).start(weights)

    def _started(self, b: Loadings, data: Data) -> Params:
        """Sweeps that leave the cross-products free are cheap, and find the rough shapes."""
        slices = jnp.moveaxis(data.values, 2, 0)

        def warm_up(_: int, b: Loadings) -> Loadings:
            scores, c = self._rectified(slices, b)
            rows = (scores * c[:, None]).reshape(-1, self.rank)
            rhs = slices.reshape(len(rows), -1).T @ rows
            return self.constraint(1).start(
                unit_columns(NormalEquations(rows.T @ rows, rhs).solve(b))
            )

        b = lax.fori_loop(0, _WARM_UP_SWEEPS, warm_up, self.constraint(1).start(b))
        scores, c = self._rectified(slices, b)
        return _running(scores, b, c)


def _stacked(scores: Scores) -> Float[Array, "all_rows rank"]:
    """One matrix with the cross-products of F, which can therefore stand in for it."""
    return scores.reshape(-1, scores.shape[2]) / math.sqrt(len(scores))


def _unstacked(stacked: Float[Array, "all_rows rank"], slices: int) -> Scores:
    return stacked.reshape(slices, -1, stacked.shape[1]) * math.sqrt(slices)


def _running(scores: Scores, b: Loadings, c: Weights) -> Params:
    f = jnp.diag(square_root(jnp.sum(_stacked(scores) ** 2, axis=0)))
    return Params((f, b, c), {"projections": jnp.zeros_like(scores), "scores": scores})


def _on_stacked(change: Callable[[Params], Params], params: Params) -> Params:
    """Apply to the scores what PARAFAC would do to its first factor."""
    _, b, c = params.factors
    stacked, b, c = change(Params((_stacked(params.parts["scores"]), b, c), {})).factors
    return _running(_unstacked(stacked, len(c)), b, c)
