"""PARAFAC2 fitted to covariance matrices (Kiers, 1993)."""

from __future__ import annotations

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxparafac.errors import JaxparafacWarning
from jaxparafac.linalg.products import unit_columns
from jaxparafac.linalg.solve import divide, square_root
from jaxparafac.linalg.spectral import eigh, nearest_semidefinite
from jaxparafac.models.dedicom import Dedicom
from jaxparafac.models.parafac2 import two_slice_warnings
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes


class IndirectParafac2(Dedicom):
    """Slice `k` is `A D_k H D_k A'`, with H positive semi-definite.

    A has unit columns, `params["correlations"]` is H with a unit diagonal, and `factors[2]` holds
    the factors' standard deviations in each slice. The arguments are those of `Dedicom`.
    """

    default_starts: ClassVar[int] = 64
    symmetric: ClassVar[bool] = True
    _middle: ClassVar[str] = "correlations"

    def review(self, values: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        warnings = super().review(values, modes)
        return warnings + two_slice_warnings(self.rank) if values.shape[2] == 2 else warnings

    def rescale(self, params: Params, factor: Array) -> Params:
        return params.with_factor(2, params.factors[2] * jnp.sqrt(factor))

    def from_unconstrained(self, raw: Params) -> Params:
        h = raw.parts["correlations"]
        return (
            super()
            .from_unconstrained(raw)
            .with_parts(correlations=nearest_semidefinite((h + h.T) / 2))
        )

    def triple_cosine(self, params: Params) -> Array:
        a, _, d = params.factors
        h = params.parts["correlations"]
        spreads = square_root(jnp.diagonal(h))
        a, d = unit_columns(a), unit_columns(d)
        return (a.T @ a * (d.T @ d) * divide(h, jnp.outer(spreads, spreads))).min()

    def _salience_scales(self, d: Array, r: Array) -> Array:
        return divide(1, square_root(jnp.diagonal(r)))[None]

    def _update_middle(self, gram: Array, rhs: Array, r: Array) -> Array:
        """The better of the projected regression, exact if feasible, and Kiers's step (25)."""
        largest = eigh(lax.stop_gradient(gram))[0][0]
        stepped = r + divide(rhs - gram @ r.ravel(), largest).reshape(r.shape)
        targets = jnp.stack([super()._update_middle(gram, rhs, r), stepped])
        candidates = jax.vmap(lambda h: nearest_semidefinite((h + h.T) / 2).ravel())(targets)
        values = jnp.sum(candidates * (candidates @ gram - 2 * rhs[None]), axis=1)
        # A tie goes to the regression, which converges at once.
        margin = 8 * jnp.finfo(r.dtype).eps * jnp.abs(values[0])
        best = jnp.where(values[0] <= values[1] + margin, candidates[0], candidates[1])
        return best.reshape(r.shape)
