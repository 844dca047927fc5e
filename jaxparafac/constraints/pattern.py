"""Loadings with given zeros (Krijnen, 1993, section 5.8)."""

from __future__ import annotations

from dataclasses import field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.constraints.base import (
    Constraint,
    Freedom,
    Signed,
    require_shape,
    row_labels,
    rows_for,
)
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.errors import InputError
from jaxparafac.modes import Modes
from jaxparafac.value import frozen_matrix, traced


class Pattern(Signed):
    """Loadings are zero where `mask`, `(levels, rank)`, is false, and free where it is true."""

    mask: Any = traced()
    levels: Any = field(default=None, kw_only=True)
    """The level of each row. A `DataFrame` gives them; without, the rows are taken in order."""

    def __post_init__(self) -> None:
        self._store(levels=row_labels(self.mask, self.levels))
        super().__post_init__()
        mask = frozen_matrix("The mask of Pattern", self.mask)
        if not np.isin(mask, (0, 1)).all():
            raise InputError("The mask of Pattern must hold only 0 and 1, or False and True.")
        if not mask.any(axis=0).all():
            raise InputError(
                "The mask of Pattern has a column of zeros. Drop it and lower the rank."
            )
        self._store(mask=mask)

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, sign=not self.nonnegative)

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        require_shape("The mask of Pattern", self.mask.shape, modes, axis, rank)
        return self._replaced(mask=rows_for(self.mask, self.levels, modes, axis), levels=None)

    def start(self, loadings: Array) -> Array:
        return jnp.where(self.mask > 0, super().start(loadings), 0)

    def update(self, equations: NormalEquations, current: Array) -> Array:
        mask = jnp.asarray(self.mask, current.dtype)
        grams = equations.grams * mask.T[:, None] * mask.T[None]
        masked = NormalEquations(grams, equations.rhs * mask)
        return masked.solve(current * mask, nonnegative=self.nonnegative)

    def partition(self, loadings: np.ndarray) -> np.ndarray | None:
        return self.mask.argmax(axis=1) if np.all(self.mask.sum(axis=1) == 1) else None

    def from_unconstrained(self, raw: Array) -> Array:
        return self.start(raw**2 if self.nonnegative else raw)

    def to_unconstrained(self, loadings: Array) -> Array:
        return NonNegative().to_unconstrained(loadings) if self.nonnegative else loadings
