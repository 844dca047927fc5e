"""PARAFAC2 fitted directly to raw slices (Kiers, ten Berge and Bro, 1999)."""

from __future__ import annotations

import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxparafac.constraints.base import Constraint, Free
from jaxparafac.errors import InputError, JaxparafacWarning, UniquenessWarning
from jaxparafac.linalg import lapack
from jaxparafac.linalg.products import outer_sum, unfold, unit_columns
from jaxparafac.linalg.spectral import leading_basis, polar, polar_of_each
from jaxparafac.models import multilinear
from jaxparafac.models.base import Role, random_matrices, require_three_modes
from jaxparafac.models.capabilities import SeparateComponents, SliceScores
from jaxparafac.models.constrained import Constrained, bound
from jaxparafac.models.data import Bases, Data
from jaxparafac.models.hints import Compression, Hints
from jaxparafac.models.parafac import Parafac
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes

_INNER_SWEEPS = 3


class Parafac2(Constrained, SliceScores, SeparateComponents):
    """Slice `k` is `P_k F D_k B'`, with orthonormal `P_k`, so its rows need not match the others'.

    Give the slices as a list, or as one array in which short slices are padded with rows of NaN.
    The factors are F, B and C. `params["projections"][k]` is `P_k`, with zeros in padded rows.

    Args:
        rank: the number of components.
        constraints: one constraint for modes 1 and 2, or `{mode: constraint}` for either.
    """

    @property
    def _inner(self) -> Parafac:
        """The model for the projected slices, `P_k' X_k`."""
        return Parafac(self.rank, {axis: self.constraint(axis) for axis in (1, 2)})

    def bind(self, modes: Modes) -> Self:
        require_three_modes(self, modes)
        given = self.constraints
        given = dict.fromkeys((1, 2), given) if isinstance(given, Constraint) else given
        constraints = bound(given, modes, self.rank)
        if constraints[0] != Free() or any(c.traits.uses_data for c in constraints.values()):
            raise InputError(
                f"PARAFAC2 has no exact update with NonContrast, or with any constraint on mode "
                f"{modes.names[0]!r}, whose loadings differ by slice. Constrain mode 1 or 2."
            )
        self.require_rows(np.full(modes.shape[2], modes.shape[0]), modes)
        return self._replaced(constraints=constraints)

    def review(self, values: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        self.require_rows((~np.isnan(values)).any(axis=1).sum(axis=0), modes)
        unconstrained = self._inner.constraint(1) == self._inner.constraint(2) == Free()
        return two_slice_warnings(self.rank) if values.shape[2] <= 2 and unconstrained else []

    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        role = super().role(axis, shape)
        reason = "its rows belong to one slice each; score whole slices, mode 2"
        return role._replace(no_scoring=reason, comparable=False) if axis == 0 else role

    def slice_scores(self, params: Params) -> Array:
        return params.parts["projections"] @ params.factors[0]

    def init(self, key: Array, data: Data) -> Params:
        _, columns, slices = data.values.shape
        b, c = random_matrices(key, [(columns, self.rank), (slices, self.rank)], data.values.dtype)
        return self._started(b, 1 + c / 2, data)

    def rational_init(self, key: Array, data: Data) -> Params:
        params = self.init(key, data)
        _, b, c = params.factors
        basis = leading_basis(unfold(data.values, 1), min(b.shape))
        return self._started(b.at[:, : basis.shape[1]].set(basis), jnp.ones_like(c), data)

    def sweep(self, params: Params, data: Data) -> tuple[Params, Array]:
        projections, projected = self._project(params, data)
        # The projections cost far more than a sweep of the small array that they leave.
        inner, objective = lax.fori_loop(
            0,
            _INNER_SWEEPS,
            lambda _, state: self._inner.sweep(state[0], projected),
            (Params(params.factors, {}), data.total),
        )
        params = Params(inner.factors, {"projections": projections})
        if data.weights is None:
            return params, objective
        return params, self.loss(params, data) + self.penalty(params, data)

    def score(self, params: Params, data: Data, axis: int) -> Params:
        if axis == 1:
            return super().score(params, data, axis)
        projections, projected = self._project(params, data)
        return self._inner.score(params, projected, axis).with_parts(projections=projections)

    def reconstruct(self, params: Params) -> Array:
        return jnp.einsum("kir,rjk->ijk", params.parts["projections"], outer_sum(params.factors))

    def penalty(self, params: Params, data: Data) -> Array:
        return self._inner.penalty(params, data)

    def rescale(self, params: Params, factor: Array) -> Params:
        return self._inner.rescale(params, factor)

    def canonical(self, params: Params) -> Params:
        """As for PARAFAC, and F is symmetric, which settles how it turns against the `P_k`."""
        f, b, c = params.factors
        projections = params.parts["projections"]
        if isinstance(self.constraint(2), Free):
            signs = multilinear.slice_signs(unit_columns(c))
            c, projections = c * signs, projections * signs[:, :, None]
        f, b, c = self._inner.canonical(Params((f, b, c), {})).factors
        turn = polar(f)
        return Params((turn.T @ f, b, c), {"projections": projections @ turn[None]})

    def from_unconstrained(self, raw: Params) -> Params:
        projections = jax.vmap(polar)(raw.parts["projections"])
        return super().from_unconstrained(raw).with_parts(projections=projections)

    def triple_cosine(self, params: Params) -> Array:
        return self._inner.triple_cosine(params)

    @property
    def hints(self) -> Hints:
        return Hints(
            read_to_impute=("projections",),
            sweep_cost=lambda shape: 16 * math.prod(shape),  # Each slice takes a polar factor.
            compression=Compression(self._core_shape, compress=_triangles, expand=_expanded),
        )

    def _core_shape(self, shape: tuple[int, ...], exact: bool) -> tuple[int, ...]:
        rows, columns, slices = shape
        return (min(rows, max(columns, self.rank)), columns, slices) if exact else shape

    def _project(self, params: Params, data: Data) -> tuple[Array, Data]:
        """The best projections, and the small complete array that they leave to fit."""
        f, b, c = params.factors
        params = params.with_parts(projections=awakened(params.parts["projections"], data))
        slices = jnp.moveaxis(data.filled(self.reconstruct(params)), 2, 0)
        targets = jnp.moveaxis((slices @ b * c[:, None]) @ f.T, 0, 2)
        projections = jnp.moveaxis(polar_of_each(targets), 2, 0)
        projected = jnp.einsum("kir,kij->rjk", projections, slices)
        # The majoriser counts every cell `heaviest` times, which the penalties must not feel.
        weights = None if data.weights is None else jnp.broadcast_to(data.heaviest, projected.shape)
        inner = Data.of(projected, weights)
        return projections, inner._replace(total=data.total, unit=data.unit)

    def _started(self, b: Array, c: Array, data: Data) -> Params:
        identity = jnp.eye(self.rank, dtype=b.dtype)
        factors = identity, self.constraint(1).start(b), self.constraint(2).start(c)
        rows, _, slices = data.values.shape
        return Params(factors, {"projections": jnp.zeros((slices, rows, self.rank), b.dtype)})

    def require_rows(self, rows: np.ndarray, modes: Modes) -> None:
        if rows.min() < self.rank:
            raise InputError(
                f"The slice at {modes.describe(2, int(rows.argmin()))} has "
                f"{rows.min()} rows, fewer "
                f"than the rank, {self.rank}. Lower the rank or drop the slice."
            )

    def review_missing_rows(self, rows: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        """Each missing row can absorb one dimension of the cross-products that fix the weights."""
        left = np.maximum(self.rank - rows, 0)
        loose = np.flatnonzero(left * (left + 1) // 2 < self.rank)
        if not loose.size:
            return []
        named = "; ".join(modes.describe(2, int(index)) for index in loose[:3])
        more = f" and {loose.size - 3} more" if loose.size > 3 else ""
        message = (
            f"Whole rows are missing inside some slices ({named}{more}), so the data do not "
            "determine those slices' weights and scores. If the rows do not exist, give the slices "
            "as a list without them."
        )
        return [UniquenessWarning(message)]


def awakened(rows: Array, data: Data) -> Array:
    """`rows`, with small numbers in any missing row that is all zero, as it is in a start.

    Such a row would be imputed as zeros and fitted as zeros for ever, as if it were padding.
    """
    if data.weights is None:
        return rows
    asleep = (data.weights == 0).all(axis=1).T & (rows == 0).all(axis=2)
    _, height, rank = rows.shape
    scatter = np.random.default_rng(0).uniform(size=(1, height, rank)) / math.sqrt(height)
    return jnp.where(asleep[:, :, None], scatter.astype(rows.dtype), rows)


def _triangles(values: Array, core_shape: tuple[int, ...]) -> tuple[Array, Bases]:
    """Replace each slice by its triangular QR factor, which has the same cross-products."""
    extra = max(core_shape[0] - values.shape[1], 0)
    slices = jnp.pad(jnp.moveaxis(values, 2, 0), ((0, 0), (0, 0), (0, extra)))
    bases, cores = jax.vmap(lapack.qr)(slices)
    return jnp.moveaxis(cores[:, :, : values.shape[1]], 0, 2), (bases,)


def _expanded(params: Params, bases: Bases) -> Params:
    (of_slices,) = bases
    assert of_slices is not None
    return params.with_parts(projections=of_slices @ params.parts["projections"])


def two_slice_warnings(rank: int) -> list[JaxparafacWarning]:
    message = (
        "Two slices or fewer do not give a unique PARAFAC2 solution: other loadings and "
        "correlations fit as well. Add slices, or take the factors to be "
        "uncorrelated, with Indscal."
    )
    return [UniquenessWarning(message)] if rank > 1 else []
