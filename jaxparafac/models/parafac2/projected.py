"""PARAFAC2 by orthonormal projections (Kiers, ten Berge and Bro, 1999)."""

from __future__ import annotations

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxparafac.constraints.base import Free
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.linalg import lapack
from jaxparafac.linalg.products import column_signs, unfold, unit_columns
from jaxparafac.linalg.spectral import leading_basis, polar
from jaxparafac.models import core_search, multilinear
from jaxparafac.models.base import random_matrices
from jaxparafac.models.capabilities import WeaklySignedSlices
from jaxparafac.models.data import Bases, Data
from jaxparafac.models.hints import Compression, Hints
from jaxparafac.models.parafac2.base import INNER_SWEEPS, EqualCrossProducts, awakened
from jaxparafac.models.parafac2.nonnegative import NonNegativeParafac2
from jaxparafac.models.parafac2.signs import SignSearch, best_projections
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes

_SIGNED_STARTS = 0.25
"""The share of starts whose weights have random signs."""


class Parafac2(EqualCrossProducts, WeaklySignedSlices):
    """PARAFAC2, for slices that share their columns but not their rows.

    Slice `k` is `P_k F D_k B'`, with orthonormal `P_k` (Harshman, 1972; Kiers, ten Berge and Bro,
    1999). So each slice has scores `P_k F` of its own, such as other persons' or a shifted elution
    profile, and only their cross-products are the same throughout. The factors are F, B and C;
    `fit.loadings(0)` gives the scores, and `params["projections"][k]` is `P_k`.

    Give the slices as a list, or as one array in which short slices end in rows of NaN. Any other
    row of NaN is a row that exists and is missing.

    Args:
        rank: the number of components.
        constraints: one constraint for modes 1 and 2, or `{mode: constraint}`. Mode 0 takes
            `NonNegative()`, which holds for every slice's scores (Cohen and Bro, 2018).

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2).x
        >>> fit = jp.fit([x[:, :, 0], x[::-1, :, 1], x[:, :, 2], x[:, :, 3]], jp.Parafac2(2))
        >>> round(fit.explained, 4), fit.loadings(0).shape
        (1.0, (48, 2))
    """

    def bind(self, modes: Modes) -> EqualCrossProducts:  # type: ignore[override]
        bound = super().bind(modes)
        if bound.constraint(0) == Free():
            return bound
        return NonNegativeParafac2(self.rank, bound.constraints)

    def slice_scores(self, params: Params) -> Float[Array, "slices rows rank"]:
        return params.parts["projections"] @ params.factors[0]

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        """Most starts have positive weights, which the sweeps then reverse where it pays."""
        _, columns, slices = data.values.shape
        shapes = [(columns, self.rank), (slices, self.rank), (slices, self.rank), ()]
        b, c, sides, lot = random_matrices(key, shapes, data.values.dtype)
        if self.constraint(1).freedom.rotation and self.rank <= columns:
            # Orthogonal loadings among the data's main axes seldom lead into a swamp.
            b = leading_basis(unfold(data.values, 1), self.rank) @ polar(b[: self.rank])
        reversed_ = ((1 + lot) / 2 < _SIGNED_STARTS) & (sides < 0)
        return self._started(b, jnp.where(reversed_, -1, 1) * (1 + c / 2), data)

    def rational_init(self, key: PRNGKeyArray, data: Data) -> Params:
        """The best match to the slices' cross-products, or else the data's main axes."""
        if 1 < self.rank <= min(core_search.LARGEST_RANK, data.values.shape[1]):
            f, b, c = core_search.cross_product_start(
                key, data, self.rank, nonnegative=not self._rows_can_flip
            )
            signs = column_signs(b)
            return self._started(b * signs, c, data).with_factor(0, f * signs)
        _, b, c = self.init(key, data).factors
        basis = leading_basis(unfold(data.values, 1), min(b.shape))
        return self._started(b.at[:, : basis.shape[1]].set(basis), jnp.ones_like(c), data)

    def sweep(self, params: Params, data: Data) -> tuple[Params, Scalar]:
        params, projected = self._project(params, data)
        inner, objective = lax.fori_loop(
            0,
            INNER_SWEEPS,
            lambda _, state: self._inner.sweep(state[0], projected),
            (Params(params.factors, {}), data.total),
        )
        params = params._replace(factors=inner.factors)
        if data.weights is None:
            return params, objective
        return params, self.loss(params, data) + self.penalty(params, data)

    def score(self, params: Params, data: Data, axis: int) -> Params:
        if axis == 1:
            return super().score(params, data, axis)
        params, projected = self._project(params, data, eager=True)
        return self._inner.score(params, projected, axis)

    def adopt(self, params: Params, data: Data, missing: Sequence[int] = ()) -> Params:
        c = jnp.ones_like(params.factors[2]) if 2 in missing else params.factors[2]
        if self.constraint(2).traits.nonnegative:
            signs = multilinear.slice_signs(unit_columns(c))
            c, projections = c * signs, params.parts["projections"] * signs[:, :, None]
            params = params.with_parts(projections=projections)
        params, owed = self._oriented(params.with_factor(2, c))
        return super().adopt(params.with_factor(0, params.factors[0] * owed), data, missing)

    def rescale(self, params: Params, factor: Scalar) -> Params:
        return self._inner.rescale(params, factor)

    def canonical(self, params: Params) -> Params:
        """As for PARAFAC, and F is symmetric, which settles how it turns against the `P_k`."""
        f, b, c = params.factors
        projections = params.parts["projections"]
        if self._rows_can_flip:
            signs = multilinear.slice_signs(unit_columns(c))
            c, projections = c * signs, projections * signs[:, :, None]
        f, b, c = self._inner.canonical(Params((f, b, c), {})).factors
        turn = polar(f)
        return Params((turn.T @ f, b, c), {"projections": projections @ turn[None]})

    def from_unconstrained(self, raw: Params) -> Params:
        projections = jax.vmap(polar)(raw.parts["projections"])
        return super().from_unconstrained(raw).with_parts(projections=projections)

    @property
    def hints(self) -> Hints:
        return Hints(
            read_to_impute=("projections",),
            sweep_cost=lambda shape: 16 * math.prod(shape),  # Each slice takes a polar factor.
            compression=Compression(self._core_shape, compress=_triangles, expand=_expanded),
        )

    @property
    def _rows_can_flip(self) -> bool:
        """Whether each weight may change its sign by itself."""
        return self.constraint(2).freedom.sign and self.constraint(2).traits.elementwise

    def _core_shape(self, shape: tuple[int, ...], exact: bool) -> tuple[int, ...]:
        rows, columns, slices = shape
        return (min(rows, max(columns, self.rank)), columns, slices) if exact else shape

    def _project(self, params: Params, data: Data, *, eager: bool = False) -> tuple[Params, Data]:
        """The best projections and signs, and the small complete array that they leave to fit.

        Signs are searched `eager`ly when B and F are final.
        """
        f, b, c = params.factors
        params = params.with_parts(projections=awakened(params.parts["projections"], data))
        slices = jnp.moveaxis(data.filled(self.reconstruct(params)), 2, 0)
        contracted = slices @ b
        projections = best_projections(contracted, f, c)
        if self._rows_can_flip and self.rank > 1:
            total = data.total if data.weights is None else jnp.sum(slices**2)
            search = SignSearch(contracted, f, b.T @ b, self._curvature(params, data))
            projections, c = search.improve(projections, c, None if eager else total)
        projected = jnp.einsum("kir,kij->rjk", projections, slices)
        # The majoriser counts every cell `heaviest` times, which the penalties must not feel.
        weights = None if data.weights is None else jnp.broadcast_to(data.heaviest, projected.shape)
        inner = data.with_cells(projected, weights)._replace(total=data.total)
        return Params((f, b, c), {"projections": projections}), inner

    def _curvature(self, params: Params, data: Data) -> Float[Array, "rank rank"]:
        """The Gram matrix of the weights, to which a penalty on B adds a ridge."""
        f, b, c = params.factors
        equations = NormalEquations(f.T @ f * (b.T @ b), jnp.zeros_like(c))
        return self._penalised(equations, params.factors, data, 2).gram / data.heaviest

    def _started(
        self, b: Float[Array, "columns rank"], c: Float[Array, "slices rank"], data: Data
    ) -> Params:
        identity = jnp.eye(self.rank, dtype=b.dtype)
        factors = identity, self.constraint(1).start(b), self.constraint(2).start(c)
        rows, _, slices = data.values.shape
        return Params(factors, {"projections": jnp.zeros((slices, rows, self.rank), b.dtype)})


def _triangles(
    values: Float[Array, "rows columns slices"], core_shape: tuple[int, ...]
) -> tuple[Float[Array, "fewer_rows columns slices"], Bases]:
    """Replace each slice by its triangular QR factor, which has the same cross-products."""
    extra = max(core_shape[0] - values.shape[1], 0)
    slices = jnp.pad(jnp.moveaxis(values, 2, 0), ((0, 0), (0, 0), (0, extra)))
    bases, cores = jax.vmap(lapack.qr)(slices)
    return jnp.moveaxis(cores[:, :, : values.shape[1]], 0, 2), (bases,)


def _expanded(params: Params, bases: Bases) -> Params:
    (of_slices,) = bases
    assert of_slices is not None
    return params.with_parts(projections=of_slices @ params.parts["projections"])
