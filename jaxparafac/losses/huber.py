"""Huber's loss, which resists outlying cells."""

from __future__ import annotations

from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from jaxparafac.errors import InputError
from jaxparafac.linalg.products import Cells
from jaxparafac.losses.base import Loss, typical_size
from jaxparafac.value import positive_number, traced

_DEVIATIONS = 1.345 * 1.4826
"""Delta in median absolute residuals, for 95% efficiency on normal noise."""


class Huber(Loss):
    """Huber's (1964) loss, under which outlying cells count less than under least squares.

    A residual `r` costs `r² / 2` up to `delta`, and `delta (|r| − delta / 2)` beyond.

    Args:
        delta: in the units of the preprocessed array. The default is 1.345 robust standard
            deviations (1.4826 median absolute residuals) of the fit that it leads to.
            `fit.descent.loss` shows the value.

    Example:
        >>> import jaxparafac as jp
        >>> x, planted = jp.simulate((12, 5, 4), 2, noise=0.05)
        >>> x[3, 2, 1] += 30 * x.std()
        >>> fit = jp.fit(x, jp.Parafac(2), loss=jp.Huber())
        >>> bool(jp.congruence(planted, fit).min(axis=None) > 0.99)
        True
    """

    delta: float | None = traced(default=None)

    majorised: ClassVar[bool] = True
    robust_starts: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        if self.delta is not None:
            self._store(delta=positive_number("delta", self.delta))

    def __call__(self, x: Cells, fitted: Cells) -> Cells:
        """The loss of each cell."""
        size = jnp.abs(x - fitted)
        inner = jnp.minimum(size, self._delta)
        # A plain square keeps its curvature at a residual of zero, where `abs` has a corner.
        return jnp.where(size < self._delta, (x - fitted) ** 2 / 2, inner * (size - inner / 2))

    def irls(self, x: Cells, fitted: Cells) -> tuple[Cells, Cells]:
        return 1 / jnp.maximum(jnp.abs(x - fitted) / self._delta, 1), x

    def in_units(self, unit: Scalar) -> Loss:
        return self._replaced(delta=self._delta / unit)

    @property
    def is_open(self) -> bool:
        return self.delta is None

    def estimated(self, x: np.ndarray, fitted: np.ndarray | None, weights: np.ndarray) -> Self:
        if fitted is None:
            return self._replaced(delta=typical_size(x) / 10)
        rounding = float(np.finfo(fitted.dtype).eps) ** 0.5 * typical_size(x)
        spread = typical_size(x - fitted) if np.any(x != fitted) else 0
        return self._replaced(delta=max(rounding, _DEVIATIONS * spread))

    @property
    def _delta(self) -> float:
        if self.delta is None:
            raise InputError("Only fit() can estimate delta. Give one, as in Huber(0.1).")
        return self.delta
