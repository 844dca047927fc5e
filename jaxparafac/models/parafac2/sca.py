"""Simultaneous component analysis (Timmerman and Kiers, 2003).

Three of its four models are PARAFAC2 or special cases of it. What sets them apart is the scale:
a slice's scores have a mean square of one, so that its weights are standard deviations.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import field
from typing import ClassVar, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.errors import DataWarning, InputError, JaxparafacWarning
from jaxparafac.linalg.products import column_lengths, column_signs, unfold, unit_columns
from jaxparafac.linalg.solve import divide, generalised_inverse, square_root
from jaxparafac.linalg.spectral import leading_basis, polar, principal_axes
from jaxparafac.models import multilinear
from jaxparafac.models.base import Role, matrix_warnings, random_matrices, require_three_modes
from jaxparafac.models.capabilities import Rotatable, Rotation, SliceScores, WeaklySignedSlices
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Hints
from jaxparafac.models.parafac2.projected import Parafac2
from jaxparafac.models.parafac2.signs import Slices, Square, Weights, best_projections
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes
from jaxparafac.value import whole_number

Loadings = Float[Array, "columns rank"]
Counts = Float[Array, "slices 1"]
"""How many rows each slice has."""


class Sca(SliceScores):
    """Simultaneous components, for groups or diaries that share their variables.

    Slice `k` is `S_k D_k B'` (Timmerman and Kiers, 2003). The loadings B are the same for all
    slices. The scores `S_k`, which `fit.loadings(0)` gives, have a mean square of one. So the
    weights `factors[2]` are the components' standard deviations in each slice, whatever its size;
    over all rows, each component's is one. `params["correlations"]` holds their correlations.

    Give the slices as for `Parafac2`, and centre each with `Preprocess(center=[0])`.

    Args:
        rank: the number of components.
        kind: what the slices have in common besides B. In "p", nothing. In "pf2", the components'
            correlations. In "ind", the components are uncorrelated. In "ecp", they have the same
            correlations and variances throughout. "p" and "ecp" are free to rotate.
        nonnegative: for "pf2", let no component be reversed in some of the slices.

    Example:
        >>> import numpy as np
        >>> import jaxparafac as jp
        >>> rng = np.random.default_rng(0)
        >>> groups = [rng.normal(size=(rows, 1)) * [1, 2, 3] for rows in (200, 2000)]
        >>> jp.fit(groups, jp.Sca(1, "p")).factors[2].round(1).tolist()
        [[1.0], [1.0]]
    """

    rank: int
    kind: Literal["p", "pf2", "ind", "ecp"]
    nonnegative: bool = field(default=False, kw_only=True)

    default_starts: ClassVar[int] = 8

    def __post_init__(self) -> None:
        self._store(rank=whole_number("rank", self.rank))
        if self.kind not in list(_KINDS):
            raise InputError(f"kind must be one of {list(_KINDS)}, not {self.kind!r}.")
        if self.nonnegative not in (False, self.kind == "pf2"):
            raise InputError("nonnegative is for the kind 'pf2'; the others' weights always are.")

    def bind(self, modes: Modes) -> Sca:
        require_three_modes(self, modes)
        if self.rank > modes.shape[1]:
            raise InputError(f"The rank can be at most {modes.shape[1]}, the number of variables.")
        bound = _KINDS[self.kind](self.rank, self.kind, nonnegative=self.nonnegative)
        bound.require_rows(np.full(modes.shape[2], modes.shape[0]), modes)
        return bound

    def require_rows(self, rows: np.ndarray, modes: Modes) -> None:
        Parafac2(self.rank).require_rows(rows, modes)

    def review(self, values: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        exist, count = (~np.isnan(values)).any(axis=1), np.nan_to_num(values).any(axis=1)
        self.require_rows(count.sum(axis=0), modes)
        if not (empty := exist & ~count).any():
            return []
        message = (
            f"{empty.sum()} rows hold only zeros, such as one at "
            f"{modes.describe(2, int(empty.any(axis=0).argmax()))}. They are taken for padding, "
            "and do not count towards a slice's size. Centre the slices: Preprocess(center=[0])."
        )
        return [DataWarning(message)]

    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        if axis == 0:
            reason = "its rows belong to one slice each; score whole slices, mode 2"
            return Role(no_scoring=reason, comparable=False)
        return super().role(axis, shape)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        (b,) = random_matrices(key, [(data.values.shape[1], self.rank)], data.values.dtype)
        return self._started(unit_columns(b), data)

    def rational_init(self, key: PRNGKeyArray, data: Data) -> Params:
        """The principal components of all rows together, which already solve the kind "p"."""
        return self._started(leading_basis(unfold(data.values, 1), self.rank), data)

    def sweep(self, params: Params, data: Data) -> tuple[Params, Scalar]:
        params, slices = self.score(params, data, 2), self._filled(params, data)
        components = params.parts["scores"] * params.factors[2][:, None]
        inverse = generalised_inverse(jnp.einsum("kir,kis->rs", components, components))
        params = params.with_factor(1, jnp.einsum("kij,kir->jr", slices, components) @ inverse)
        params = _with_sizes_in_loadings(params)
        return params, self.loss(params, data)

    def score(self, params: Params, data: Data, axis: int) -> Params:
        if axis == 1:
            return super().score(params, data, axis)
        f, b, c = params.factors
        scores, c = self._scores(self._filled(params, data) @ b, params, _counts(data))
        return _packed(f, b, c, scores)

    def slice_scores(self, params: Params) -> Slices:
        return params.parts["scores"]

    def reconstruct(self, params: Params) -> Float[Array, "rows columns slices"]:
        _, b, c = params.factors
        return jnp.moveaxis((params.parts["scores"] * c[:, None]) @ b.T, 0, 2)

    def rescale(self, params: Params, factor: Scalar) -> Params:
        return params.with_factor(1, params.factors[1] * factor)

    def canonical(self, params: Params) -> Params:
        """The largest component comes first, and its largest loading and weight are positive."""
        params = _with_sizes_in_loadings(params)
        (f, b, c), order = params.factors, jnp.argsort(-column_lengths(params.factors[1])[0])
        signs = column_signs(b) * column_signs(c)
        f, b, c = f * signs, b * column_signs(b), c * column_signs(c)
        scores = params.parts["scores"] * signs[None]
        return _packed(
            polar(f[:, order]).T @ f[:, order], b[:, order], c[:, order], scores[..., order]
        )

    @property
    def hints(self) -> Hints:
        return Hints(
            unread=("correlations",),
            read_to_impute=("scores",),
            sweep_cost=lambda shape: 16 * math.prod(shape),  # Each slice takes a polar factor.
        )

    def _scores(self, products: Slices, params: Params, counts: Counts) -> tuple[Slices, Weights]:
        """The best scores and weights for these loadings, where `products[k]` is `X_k B`."""
        raise NotImplementedError("Call bind(modes) first: each kind has an update of its own.")

    def _filled(self, params: Params, data: Data) -> Float[Array, "slices rows columns"]:
        return jnp.moveaxis(data.filled(self.reconstruct(params)), 2, 0)

    def _started(self, b: Loadings, data: Data) -> Params:
        rows, _, slices = data.values.shape
        c, scores = (
            jnp.ones((slices, self.rank), b.dtype),
            jnp.zeros((slices, rows, self.rank), b.dtype),
        )
        return _packed(jnp.eye(self.rank, dtype=b.dtype), b, c, scores)


class _RotatableSca(Sca, Rotatable):
    def canonical(self, params: Params) -> Params:
        """Principal axes, on which the components are uncorrelated over all rows together."""
        (f, b, c), scores = params.factors, params.parts["scores"]
        counts = _counts_of_scores(scores)
        pooled, b = principal_axes((scores * c[:, None]).reshape(-1, self.rank), b)
        root = jnp.sqrt(counts.sum())
        scores, c = _standardised(pooled.reshape(scores.shape) * root, counts)
        return super().canonical(_packed(jnp.eye(self.rank, dtype=f.dtype), b / root, c, scores))

    @property
    def rotations(self) -> Mapping[str, Rotation]:
        return {}

    def turned(self, params: Params, axis: int, turn: np.ndarray) -> Params:
        (_, b, c), scores = params.factors, np.asarray(params.parts["scores"], np.float64)
        counts = np.maximum(np.sum(scores**2, axis=1).max(axis=1, keepdims=True), 1)
        components = scores * np.asarray(c)[:, None] @ np.linalg.inv(turn).T
        pooled = np.linalg.qr(components.reshape(-1, self.rank), mode="r") / np.sqrt(counts.sum())
        sizes, spreads = (
            np.linalg.norm(pooled, axis=0),
            np.sqrt(np.sum(components**2, axis=1) / counts),
        )
        scores = components / np.where(spreads > 0, spreads, 1)[:, None]
        return _packed(pooled / sizes, b @ turn * sizes, spreads / sizes, scores)


class _ScaP(_RotatableSca):
    default_starts: ClassVar[int] = 4

    def require_rows(self, rows: np.ndarray, modes: Modes) -> None:
        """The scores are free, so a single row will do."""

    def _scores(self, products: Slices, params: Params, counts: Counts) -> tuple[Slices, Weights]:
        b = params.factors[1]
        return _standardised(products @ generalised_inverse(b.T @ b), counts)


class _ScaEcp(_RotatableSca):
    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        if axis == 2:
            return Role(no_scoring="all slices have the same weights", comparable=False)
        return super().role(axis, shape)

    def _scores(self, products: Slices, params: Params, counts: Counts) -> tuple[Slices, Weights]:
        f, _, c = params.factors
        ones = jnp.ones_like(c)
        return best_projections(products, f, ones) @ f * jnp.sqrt(counts)[:, None], ones


class _ScaInd(Sca):
    default_starts: ClassVar[int] = 16

    def review(self, values: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        return super().review(values, modes) + matrix_warnings(values.shape, self.rank)

    def _scores(self, products: Slices, params: Params, counts: Counts) -> tuple[Slices, Weights]:
        _, b, c = params.factors
        scores = best_projections(products, jnp.eye(self.rank, dtype=b.dtype), jnp.abs(c))
        scores *= jnp.sqrt(counts)[:, None]
        c = divide(jnp.sum(scores * products, axis=1), counts * jnp.sum(b**2, axis=0)[None])
        return scores, c


class _ScaPf2(Sca, WeaklySignedSlices):
    """PARAFAC2 does the work, with weights that hold the root of each slice's size."""

    default_starts: ClassVar[int] = 32

    def review(self, values: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        return super().review(values, modes) + self._direct.review(values, modes)

    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        return self._direct.role(axis, shape)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        return self._from_direct(self._direct.init(key, data), data)

    def rational_init(self, key: PRNGKeyArray, data: Data) -> Params:
        return self._from_direct(self._direct.rational_init(key, data), data)

    def sweep(self, params: Params, data: Data) -> tuple[Params, Scalar]:
        direct, _ = self._direct.sweep(*self._as_direct(params, data))
        params = _with_sizes_in_loadings(self._from_direct(direct, data))
        return params, self.loss(params, data)

    def score(self, params: Params, data: Data, axis: int) -> Params:
        if axis == 1:
            return super().score(params, data, axis)
        return self._from_direct(self._direct.score(*self._as_direct(params, data), axis), data)

    def canonical(self, params: Params) -> Params:
        """A slice's scores and weights can all be reversed together."""
        c = params.factors[2]
        signs = multilinear.slice_signs(unit_columns(c))
        params = params.with_parts(scores=params.parts["scores"] * signs[:, :, None])
        return super().canonical(params.with_factor(2, c * signs))

    def triple_cosine(self, params: Params) -> Scalar:
        f, b, c = params.factors
        roots = jnp.sqrt(_counts_of_scores(params.parts["scores"]))
        return multilinear.lowest_triple_cosine([f, b, c * roots])

    @property
    def _direct(self) -> Parafac2:
        return Parafac2(self.rank, {2: NonNegative()} if self.nonnegative else None)

    def _as_direct(self, params: Params, data: Data) -> tuple[Params, Data]:
        """On a complete array, PARAFAC2 finds its projections without reading the last ones."""
        (f, b, c), filled = params.factors, data.filled(self.reconstruct(params))
        unread = {"projections": jnp.zeros_like(params.parts["scores"])}
        return Params((f, b, c * jnp.sqrt(_counts(data))), unread), Data.of(filled)

    def _from_direct(self, direct: Params, data: Data) -> Params:
        (f, b, c), roots = direct.factors, jnp.sqrt(_counts(data))
        f, c = unit_columns(f), divide(c * column_lengths(f), roots)
        return _packed(f, b, c, direct.parts["projections"] @ f * roots[:, None])


_KINDS: dict[str, type[Sca]] = {"p": _ScaP, "pf2": _ScaPf2, "ind": _ScaInd, "ecp": _ScaEcp}


def _packed(f: Square, b: Loadings, c: Weights, scores: Slices) -> Params:
    """The first factor is a root of the correlations, as it is in PARAFAC2."""
    return Params((f, b, c), {"scores": scores, "correlations": f.T @ f})


def _counts(data: Data) -> Counts:
    """Padding and missing cells are zero. The data tell, since each resample has its own sizes."""
    present = jnp.any(data.values != 0, axis=1)
    return jnp.sum(present, axis=0, dtype=data.values.dtype)[:, None]


def _counts_of_scores(scores: Slices) -> Counts:
    return jnp.sum(scores**2, axis=1).max(axis=1, keepdims=True)


def _standardised(components: Slices, counts: Counts) -> tuple[Slices, Weights]:
    spreads = square_root(divide(jnp.sum(components**2, axis=1), counts))
    return divide(components, spreads[:, None]), spreads


def _with_sizes_in_loadings(params: Params) -> Params:
    """Over all rows together, each component gets a mean square of one."""
    (_, b, c), counts = params.factors, _counts_of_scores(params.parts["scores"])
    sizes = square_root(divide(jnp.sum(counts * c**2, axis=0, keepdims=True), counts.sum()))
    sizes = jnp.where(sizes > 0, sizes, 1)
    return params.with_factor(1, b * sizes).with_factor(2, c / sizes)
