"""Weighted PCA and SUMPCA (Krijnen, 1993, chapter 3)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray, Scalar

from jaxparafac.aliases import Stack
from jaxparafac.constraints.base import Constraint
from jaxparafac.constraints.proportional import EqualColumns, Ones
from jaxparafac.errors import InputError
from jaxparafac.linalg import host
from jaxparafac.linalg.products import Factor, column_signs, unit_columns
from jaxparafac.linalg.rotation import varimax_turn
from jaxparafac.linalg.spectral import principal_axes
from jaxparafac.models.base import require_three_modes
from jaxparafac.models.capabilities import OuterProducts, Rotatable, Rotation
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Hints, expand_factors
from jaxparafac.models.parafac import Parafac
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes
from jaxparafac.value import whole_number


class WeightedPCA(Rotatable, OuterProducts):
    """Slice `k` is `c_k A B'`: the principal components of the best weighted sum of the slices.

    A is orthonormal, `c` has unit length, and B carries the size, so B is the structure matrix.
    The third factor repeats `c` in every column, so the factors' outer products sum to the model.
    Many persons are replaced by a square root of their cross-products, which loses nothing.
    It is for components that grow and shrink together, and is free to rotate (Krijnen, 1993,
    chapter 3).

    Args:
        rank: the number of components.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> slice_weights = jp.fit(x, jp.WeightedPCA(2)).factors[2]
        >>> bool(abs(slice_weights[:, 0] - slice_weights[:, 1]).max() < 1e-9)
        True
    """

    rank: int

    default_starts: ClassVar[int] = 8
    _slice_weights: ClassVar[Constraint] = EqualColumns()

    def __post_init__(self) -> None:
        self._store(rank=whole_number("rank", self.rank))

    @property
    def _parafac(self) -> Parafac:
        return Parafac(self.rank, {2: self._slice_weights})

    def bind(self, modes: Modes) -> Self:
        require_three_modes(self, modes)
        if self.rank > (most := min(modes.shape[:2])):
            raise InputError(f"Slices of shape {modes.shape[:2]} allow a rank of at most {most}.")
        return self

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        return self._with_weights(self._parafac.init(key, data))

    def rational_init(self, key: PRNGKeyArray, data: Data) -> Params:
        return self._with_weights(self._parafac.rational_init(key, data))

    def sweep(self, params: Params, data: Data) -> tuple[Params, Scalar]:
        params, loss = self._parafac.sweep(params, data)
        return self._with_weights(params), loss

    def score(self, params: Params, data: Data, axis: int) -> Params:
        return self._with_weights(self._parafac.score(params, data, axis))

    def adopt(self, params: Params, data: Data, missing: Sequence[int] = ()) -> Params:
        return self._with_weights(self._parafac.adopt(params, data, missing))

    def rescale(self, params: Params, factor: Scalar) -> Params:
        return params.with_factor(1, params.factors[1] * factor)

    def canonical(self, params: Params) -> Params:
        a, b, c = params.factors
        normal = self._normal_weights(c)
        a, b = principal_axes(a, b * jnp.sum(c * normal) / jnp.sum(normal**2))
        signs = column_signs(b)
        return self._with_weights(Params((a * signs, b * signs, normal), {}))

    def triple_cosine(self, params: Params) -> Scalar:
        """Components that can rotate never need to cancel."""
        return jnp.ones_like(params.factors[0][0, 0])

    def from_unconstrained(self, raw: Params) -> Params:
        return self._with_weights(raw.with_factor(2, self._slice_weights.start(raw.factors[2])))

    @property
    def hints(self) -> Hints:
        compression = self._parafac.hints.compression._replace(
            expand=lambda params, bases: self._with_weights(expand_factors(params, bases))
        )
        return Hints(unread=(0, "slice_weights"), compression=compression)

    def with_sizes_in(self, params: Params, axis: int) -> Params:
        if axis < 2:
            return self._with_weights(super().with_sizes_in(params, axis))
        # The slice weights must stay the same for all components (section 3.4).
        a, b, c = self.with_sizes_in(params, 1).factors
        size = math.hypot(*host.sizes_of([b]))
        return self._with_weights(params._replace(factors=(a, b / size, c * size)))

    @property
    def rotations(self) -> Mapping[str, Rotation]:
        return {"harris-kaiser": self._independent_clusters}

    def turned(self, params: Params, axis: int, turn: np.ndarray) -> Params:
        a, b, c = params.factors
        moved = Params((a @ np.linalg.inv(turn).T, b @ turn, c), {})
        a, b, c = self.with_sizes_in(moved, 1).factors
        return self._rotated(a, b, c, a.T @ a)

    def _independent_clusters(self, params: Params, normalize: bool) -> Params:
        """Harris and Kaiser (1964): rotate the eigenvectors, and let the components correlate."""
        a, b, c = self._unrotated(params)
        turn = varimax_turn(host.unit_columns(b), normalize)
        scores, pattern = a * host.sizes_of([b]) @ turn, host.unit_columns(b) @ turn
        sizes = host.sizes_of([scores])
        order = np.argsort(-sizes)
        a, b = host.unit_columns(scores)[:, order], (pattern * sizes)[:, order]
        return self._rotated(a, b, c, a.T @ a)

    def _rotated(self, a: Stack, b: Stack, c: Stack, correlations: Stack) -> Params:
        return self._with_weights(Params((a, b, c), {"correlations": correlations}))

    def _unrotated(self, params: Params) -> tuple[Any, Any, Any]:
        """Undo any earlier rotation or rescaling."""
        a, b, c = self.with_sizes_in(params, 1).factors
        basis, triangle = np.linalg.qr(a)
        left, sizes, right = np.linalg.svd(b @ triangle.T, full_matrices=False)
        return basis @ right.T, left * sizes, c

    def _normal_weights(self, c: Factor) -> Factor:
        return unit_columns(c) * column_signs(c)

    def _with_weights(self, params: Params) -> Params:
        return params.with_parts(slice_weights=params.factors[2][..., 0])


class SumPCA(WeightedPCA):
    """Every slice is `A B'`: the mean slice's principal components. The third factor is ones.

    It is for slices that are replications, and is free to rotate (Krijnen, 1993, section 3.2).

    Args:
        rank: the number of components.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> jp.fit(x, jp.SumPCA(2)).factors[2][:, 0].tolist()
        [1.0, 1.0, 1.0, 1.0]
    """

    _slice_weights: ClassVar[Constraint] = Ones()

    def sized_modes(self, count: int) -> list[int]:
        return [0, 1]

    def _normal_weights(self, c: Factor) -> Factor:
        return c
