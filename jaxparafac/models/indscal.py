"""INDSCAL (Carroll and Chang, 1970), which is also PARAFAC fitted indirectly to covariances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import field

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.linalg.minima import sphere_minimum
from jaxparafac.linalg.products import column_lengths, column_signs, outer_sum, unit_columns
from jaxparafac.linalg.solve import divide
from jaxparafac.models.base import Role, random_matrices, regression
from jaxparafac.models.capabilities import OuterProducts
from jaxparafac.models.data import Data
from jaxparafac.models.multilinear import lowest_triple_cosine
from jaxparafac.models.params import Params
from jaxparafac.models.square import SquareSlices

Cells = Float[Array, "size size slices"]
Loadings = Float[Array, "size rank"]
Weights = Float[Array, "slices rank"]


class Indscal(SquareSlices, OuterProducts):
    """INDSCAL, for scalar products or covariances whose dimensions each slice weights its own way.

    Slice `k` is `A D_k A'`, with one A for rows and columns (Carroll and Chang, 1970). A has unit
    columns, and `factors[2]` holds the weights, the diagonals of `D_k`.

    Args:
        rank: the number of dimensions.
        ignore_diagonal: give the diagonal no weight, so that the fitted one holds communalities.
        nonnegative: keep the weights at or above zero. Weights of either sign suit slices that are
            indefinite, such as differences of covariances, but can make the fit degenerate.

    Example:
        >>> import jaxparafac as jp
        >>> _, a, weights = jp.simulate((12, 5, 4), 2).factors
        >>> x = (a[:, None] * a[None]) @ weights.T
        >>> round(jp.fit(x, jp.Indscal(2, nonnegative=False)).explained, 4)
        1.0
    """

    nonnegative: bool = field(default=True, kw_only=True)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        (a,) = random_matrices(key, [(len(data.values), self.rank)], data.values.dtype)
        return self._started(unit_columns(a), data)

    def rational_init(self, key: PRNGKeyArray, data: Data) -> Params:
        return self._started(self._leading_vectors(data.values), data)

    def update(self, params: Params, values: Cells) -> Params:
        a, _, d = params.factors
        d, a = d * column_lengths(a) ** 2, unit_columns(a)

        def update_column(column: Scalar, a: Loadings) -> Loadings:
            # A dimension that has lost all its weight looks for the best direction to come back in.
            own = jnp.where(d[:, column].any(), d[:, column], 1)
            overlap = (own @ d).at[column].set(0)
            residual = values @ own - (a * overlap[None]) @ a.T
            best = sphere_minimum(-(residual + residual.T), jnp.zeros_like(a[:, 0]), a[:, column])
            return a.at[:, column].set(best)

        return self._with_best_weights(lax.fori_loop(0, self.rank, update_column, a), d, values)

    def score(self, params: Params, data: Data, axis: int) -> Params:
        equations = regression(self, params, data, 2)
        weights = equations.solve(params.factors[2], nonnegative=self.nonnegative)
        return params.with_factor(2, weights)

    def adopt(self, params: Params, data: Data, missing: Sequence[int] = ()) -> Params:
        """A sign can move from a dimension's weights to one side's loadings, and is taken back."""
        a, b, d = params.factors
        multiples = divide(jnp.sum(a * b, axis=0), jnp.sum(a**2, axis=0))[None]
        d = d * jnp.where(multiples == 0, 1, multiples)
        if self.nonnegative:
            d *= column_signs(d)
        return super().adopt(Params((a, a, d), {}), data, missing)

    def reconstruct(self, params: Params) -> Cells:
        a, _, d = params.factors
        return outer_sum([a, a, d])

    def canonical(self, params: Params) -> Params:
        a, _, d = params.factors
        d, a = d * column_lengths(a) ** 2, unit_columns(a) * column_signs(a)
        order = jnp.argsort(-column_lengths(d)[0])
        return Params((a[:, order], a[:, order], d[:, order]), {})

    def triple_cosine(self, params: Params) -> Scalar:
        """With weights of one sign, no two dimensions can cancel."""
        a, _, d = params.factors
        return jnp.ones_like(a[0, 0]) if self.nonnegative else lowest_triple_cosine([a, a, d])

    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        return super().role(axis, shape)._replace(regression=True)

    def sized_modes(self, count: int) -> list[int]:
        return []

    def _started(self, a: Loadings, data: Data) -> Params:
        d = jnp.ones((data.values.shape[2], self.rank), a.dtype)
        return self._with_best_weights(a, d, data.values)

    def _with_best_weights(self, a: Loadings, d: Weights, values: Cells) -> Params:
        equations = NormalEquations((a.T @ a) ** 2, jnp.einsum("ir,ijk,jr->kr", a, values, a))
        return Params((a, a, equations.solve(d, nonnegative=self.nonnegative)), {})
