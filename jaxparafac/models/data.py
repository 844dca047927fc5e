"""An array as the models see it."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Scalar

from jaxparafac.linalg.products import Cells, Factor
from jaxparafac.losses.base import Loss

Bases = tuple[Float[Array, "_levels _kept"] | None, ...]
"""For each mode, the orthonormal basis that it was compressed to, or None if it was not."""


class Data(NamedTuple):
    """An array with no NaN in it, and what every sweep needs to know of it. Build it with `of`.

    Attributes:
        values: the cells in multiples of `unit`, and zero where the weight is zero.
        weights: the cell weights, or None if all are one. A model that asks for it gets them
            with a length of one in any mode that they do not vary in.
        weighted: `weights * values`, or None if there are no weights.
        heaviest: the largest weight.
        total: the weighted sum of squares. A compressed array keeps that of the whole one.
        unit: what a value of one stands for.
        turned: a second copy in another layout, if a model has asked for one in `arranged`.
        bases: for screening, those of the compressed modes whose loadings keep their levels.
        loss: what a misfit costs, or None for its square. Models only ever sweep under squares.
        mean_weight: that of the user's cells that count, which penalties are multiplied by, so
            that the unit of the weights changes nothing. None stands for one.

    Example:
        >>> import jaxparafac as jp
        >>> data = jp.Data.of([[1.0, 2.0], [3.0, float("nan")]], weights=[[1, 1], [2, 1]])
        >>> data.values.tolist(), float(data.total)
        ([[1.0, 2.0], [3.0, 0.0]], 23.0)
    """

    values: Cells
    weights: Cells | None
    weighted: Cells | None
    heaviest: Scalar
    total: Scalar
    unit: Scalar
    turned: Data | None = None
    bases: Bases | None = None
    loss: Loss | None = None
    mean_weight: Scalar | None = None

    @classmethod
    def of(cls, x: ArrayLike, weights: ArrayLike | None = None, *, unit: ArrayLike = 1) -> Data:
        """Wrap `x / unit`. If `weights` are given, a cell that is NaN is missing too."""
        values = jnp.asarray(x)
        unit = jnp.asarray(unit, values.dtype)
        if weights is None:
            values = values / unit
            return cls(values, None, None, jnp.ones_like(unit), jnp.sum(values**2), unit)
        weights = jnp.where(jnp.isnan(values), 0, jnp.asarray(weights, values.dtype))
        values = jnp.where(weights > 0, values, 0) / unit
        weighted = weights * values
        heaviest = lax.stop_gradient(weights.max())
        return cls(values, weights, weighted, heaviest, jnp.sum(weighted * values), unit)

    def with_cells(self, x: Cells, weights: Cells | None) -> Data:
        """Other cells, for least squares, in the same units."""
        return Data.of(x, weights)._replace(unit=self.unit, mean_weight=self.mean_weight)

    @property
    def shape(self) -> tuple[int, ...]:
        """How many rows the loadings of each mode have."""
        pairs = zip(self.values.shape, self.bases or [None] * self.values.ndim, strict=True)
        return tuple(length if basis is None else len(basis) for length, basis in pairs)

    def in_basis(self, matrix: Factor, axis: int) -> Float[Array, "kept rank"]:
        """From a row for each level of a mode to a row for each slab of `values`."""
        basis = None if self.bases is None else self.bases[axis]
        return matrix if basis is None else (matrix.T @ basis).T

    def in_levels(self, matrix: Float[Array, "kept rank"], axis: int) -> Factor:
        """From a row for each slab of `values` to a row for each level of a mode."""
        basis = None if self.bases is None else self.bases[axis]
        return matrix if basis is None else (matrix.T @ basis.T).T

    def residual_sum(self, fitted: Cells) -> Scalar:
        """The weighted sum of squared differences from `fitted`."""
        squares = (self.values - fitted) ** 2
        return jnp.sum(squares if self.weights is None else self.weights * squares)

    def filled(self, fitted: Cells) -> Cells:
        """A complete array; what fits it better fits the weighted one better (Kiers, 1997)."""
        if self.weights is None:
            return self.values
        return fitted + self.weights / self.heaviest * (self.values - fitted)
