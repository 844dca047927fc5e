"""INDSCAL (Carroll and Chang, 1970), which is also PARAFAC fitted indirectly to covariances."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.linalg.minima import sphere_minimum
from jaxparafac.linalg.products import column_lengths, column_signs, outer_sum, unit_columns
from jaxparafac.models.base import Role, random_matrices, regression
from jaxparafac.models.capabilities import OuterProducts
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params
from jaxparafac.models.square import SquareSlices


class Indscal(SquareSlices, OuterProducts):
    """Slice `k` is `A D_k A'`, with one A for rows and columns and weights `D_k >= 0`.

    Args:
        rank: the number of dimensions.
        ignore_diagonal: give the diagonal no weight, so that the fitted one holds communalities.
    """

    def init(self, key: Array, data: Data) -> Params:
        (a,) = random_matrices(key, [(len(data.values), self.rank)], data.values.dtype)
        return self._started(unit_columns(a), data)

    def rational_init(self, key: Array, data: Data) -> Params:
        return self._started(self._leading_vectors(data.values), data)

    def update(self, params: Params, values: Array) -> Params:
        a, _, d = params.factors
        d, a = d * column_lengths(a) ** 2, unit_columns(a)

        def update_column(column: Array, a: Array) -> Array:
            # A dimension that has lost all its weight looks for the best direction to come back in.
            own = jnp.where(d[:, column].any(), d[:, column], 1)
            overlap = (own @ d).at[column].set(0)
            residual = values @ own - (a * overlap[None]) @ a.T
            best = sphere_minimum(-(residual + residual.T), jnp.zeros_like(a[:, 0]), a[:, column])
            return a.at[:, column].set(best)

        return _with_best_weights(lax.fori_loop(0, self.rank, update_column, a), d, values)

    def score(self, params: Params, data: Data, axis: int) -> Params:
        weights = regression(self, params, data, 2).solve(params.factors[2], nonnegative=True)
        return params.with_factor(2, weights)

    def reconstruct(self, params: Params) -> Array:
        a, _, d = params.factors
        return outer_sum([a, a, d])

    def canonical(self, params: Params) -> Params:
        a, _, d = params.factors
        d, a = d * column_lengths(a) ** 2, unit_columns(a) * column_signs(a)
        order = jnp.argsort(-column_lengths(d)[0])
        return Params((a[:, order], a[:, order], d[:, order]), {})

    def triple_cosine(self, params: Params) -> Array:
        """With weights of one sign, no two dimensions can cancel."""
        return jnp.ones_like(params.factors[0][0, 0])

    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        return super().role(axis, shape)._replace(regression=True)

    def sized_modes(self, count: int) -> list[int]:
        return []

    def _started(self, a: Array, data: Data) -> Params:
        d = jnp.ones((data.values.shape[2], self.rank), a.dtype)
        return _with_best_weights(a, d, data.values)


def _with_best_weights(a: Array, d: Array, values: Array) -> Params:
    equations = NormalEquations((a.T @ a) ** 2, jnp.einsum("ir,ijk,jr->kr", a, values, a))
    return Params((a, a, equations.solve(d, nonnegative=True)), {})
