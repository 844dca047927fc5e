"""What the models of square slices share: one set of loadings for rows and columns."""

from __future__ import annotations

import math
from dataclasses import field
from typing import ClassVar, Literal, Self

import numpy as np
from jaxtyping import Array, Float

from jaxparafac.constraints.base import Constraint, Free
from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.errors import DataWarning, InputError, JaxparafacWarning
from jaxparafac.linalg.spectral import leading_basis
from jaxparafac.models.base import Imputing, Role, matrix_warnings, require_three_modes
from jaxparafac.models.capabilities import Unconstrainable
from jaxparafac.models.hints import Hints
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes
from jaxparafac.value import whole_number

_ASYMMETRY = 1e-6


class SquareSlices(Imputing, Unconstrainable):
    """The first two factors are the same matrix A, and the third holds the slices' weights."""

    rank: int
    ignore_diagonal: bool = field(default=False, kw_only=True)
    nonnegative: bool = field(default=False, kw_only=True)

    layout: ClassVar[Literal["square"]] = "square"
    symmetric: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._store(rank=whole_number("rank", self.rank))
        for name in ("ignore_diagonal", "nonnegative"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}.")

    def bind(self, modes: Modes) -> Self:
        require_three_modes(self, modes)
        rows, columns, _ = modes.shape
        if rows != columns:
            raise InputError(
                f"{type(self).__name__} needs square slices x[:, :, k], but the slice at "
                f"{modes.describe(2, 0)}, like the others, is {rows} × {columns}."
            )
        if self.rank > rows:
            raise InputError(f"The rank can be at most {rows}, the size of a slice.")
        return self

    def review(self, values: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        warnings = matrix_warnings(values.shape, self.rank)
        return warnings + self._review_symmetric(values, modes) if self.symmetric else warnings

    def _review_symmetric(self, values: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        gaps = np.nan_to_num(np.abs(values - values.transpose(1, 0, 2))).max(axis=(0, 1))
        asymmetric = gaps > _ASYMMETRY * np.nan_to_num(np.abs(values)).max(axis=(0, 1))
        if asymmetric.any():
            raise InputError(
                f"{type(self).__name__} needs symmetric slices, but the slice at "
                f"{modes.describe(2, int(asymmetric.argmax()))} is not. Average each slice with "
                "its transpose, or use Dedicom."
            )
        diagonals = np.diagonal(values)
        if not diagonals.any() and np.nanmin(values) >= 0:
            message = (
                "The slices have zero diagonals, like distances, but the model is for inner "
                "products. Fit scalar_products(x), or pass --derive scalar-products."
            )
            return [DataWarning(message)]
        if diagonals[0, 0] > 0 and np.allclose(diagonals, diagonals[0, 0], rtol=1e-9, atol=0):
            message = (
                "The slices have equal diagonals, like correlation matrices. Correlations scale "
                "each slice differently, which destroys the proportional pattern that the model "
                "looks for. Use covariances(x, equal_diagonal=True) instead."
            )
            return [DataWarning(message)]
        return []

    @property
    def _slice_constraint(self) -> Constraint:
        return NonNegative() if self.nonnegative else Free()

    def from_unconstrained(self, raw: Params) -> Params:
        a, _, d = raw.factors
        return raw._replace(factors=(a, a, self._slice_constraint.from_unconstrained(d)))

    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        reason = "rows and columns share their loadings; use the slices, mode 2"
        return Role() if axis == 2 else Role(no_scoring=reason, no_resampling=reason)

    @property
    def hints(self) -> Hints:
        """Each column takes an eigendecomposition."""
        return Hints(
            unread=(1,), sweep_cost=lambda shape: 8 * math.prod(shape) + 20 * shape[0] ** 3
        )

    def _leading_vectors(
        self, values: Float[Array, "size size slices"]
    ) -> Float[Array, "size rank"]:
        """Kiers's (1993) default start: dominant eigenvectors of the symmetrised sum of slices."""
        total = values.sum(axis=2)
        return leading_basis(total + total.T, self.rank)
