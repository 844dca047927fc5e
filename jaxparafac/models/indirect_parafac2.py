"""PARAFAC2 fitted to covariance matrices (Kiers, 1993)."""

from __future__ import annotations

from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Scalar

from jaxparafac.errors import JaxparafacWarning
from jaxparafac.linalg import lapack
from jaxparafac.linalg.gauss_newton import joint_step
from jaxparafac.linalg.products import unit_columns
from jaxparafac.linalg.solve import divide, product, square_root
from jaxparafac.linalg.spectral import eigh, nearest_semidefinite
from jaxparafac.models.capabilities import WeaklySignedSlices
from jaxparafac.models.core_search import LARGEST_RANK
from jaxparafac.models.dedicom import Dedicom, Middle, MiddleGram, MiddleRhs, Saliences
from jaxparafac.models.parafac2 import two_slice_warnings
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes


class IndirectParafac2(Dedicom, WeaklySignedSlices):
    """PARAFAC2 of covariance matrices, for factors that correlate alike in every group.

    Slice `k` is `A D_k H D_k A'`, with H positive semi-definite (Harshman, 1972; Kiers, 1993). A
    has unit columns, `params["correlations"]` is H with a unit diagonal, and `factors[2]` holds the
    factors' standard deviations in each slice, signed where a factor is reversed.

    Args:
        rank: the number of factors.
        nonnegative: keep `factors[2]` at or above zero.
        ignore_diagonal: give the diagonal no weight, so that the fitted one holds communalities.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2).x
        >>> fit = jp.fit(jp.covariances(x), jp.IndirectParafac2(2))
        >>> round(fit.explained, 4), fit.params["correlations"].diagonal().round(4).tolist()
        (1.0, [1.0, 1.0])
    """

    default_starts: ClassVar[int] = 64
    symmetric: ClassVar[bool] = True
    _middle: ClassVar[str] = "correlations"

    def review(self, values: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        warnings = super().review(values, modes)
        return warnings + two_slice_warnings(self.rank) if values.shape[2] == 2 else warnings

    def update(self, params: Params, values: Float[Array, "size size slices"]) -> Params:
        """Cross-products square the conditioning, so all parts also take one step together."""
        params = super().update(params, values)
        if self.rank > LARGEST_RANK:
            return params
        (a, _, d), h = params.factors, params.parts["correlations"]
        basis, triangle = lapack.qr(lax.stop_gradient(a))
        variances, axes = eigh(lax.stop_gradient(h))
        root = axes * square_root(variances)[None]
        core = jnp.einsum("ip,ijk,jq->kpq", basis, values, basis)
        feasible = partial(jnp.maximum, 0) if self.nonnegative else None
        (turn, grown), moved = joint_step(_cross_products, (triangle, root), d, core, feasible)
        h += (root + grown) @ (root + grown).T - root @ root.T
        return self._params(a + basis @ turn, d + moved, h)

    def rescale(self, params: Params, factor: Scalar) -> Params:
        return params.with_factor(2, params.factors[2] * jnp.sqrt(factor))

    def from_unconstrained(self, raw: Params) -> Params:
        h = raw.parts["correlations"]
        return (
            super()
            .from_unconstrained(raw)
            .with_parts(correlations=nearest_semidefinite((h + h.T) / 2))
        )

    def triple_cosine(self, params: Params) -> Scalar:
        a, _, d = params.factors
        h = params.parts["correlations"]
        spreads = square_root(jnp.diagonal(h))
        a, d = unit_columns(a), unit_columns(d)
        return (a.T @ a * (d.T @ d) * divide(h, jnp.outer(spreads, spreads))).min()

    def _salience_scales(self, d: Saliences, r: Middle) -> Float[Array, "1 rank"]:
        return divide(1, square_root(jnp.diagonal(r)))[None]

    def _update_middle(self, gram: MiddleGram, rhs: MiddleRhs, r: Middle) -> Middle:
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


def _cross_products(shared: tuple[Middle, Middle], d: Float[Array, " rank"]) -> Middle:
    """One slice, from A in its own basis and a root of H."""
    half = product(shared[0] * d[None], shared[1])
    return product(half, half.T)
