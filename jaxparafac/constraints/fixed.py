"""Loadings that are known."""

from __future__ import annotations

from dataclasses import field
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxparafac.constraints.base import Constraint, Traits, require_shape, row_labels, rows_for
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.modes import Modes
from jaxparafac.value import frozen_matrix, traced


class Fixed(Constraint):
    """The loadings are `matrix`, `(levels, rank)`, and come back exactly as given."""

    matrix: Any = traced()
    levels: Any = field(default=None, kw_only=True)
    """The level of each row. A `DataFrame` gives them; without, the rows are taken in order."""

    def __post_init__(self) -> None:
        self._store(levels=row_labels(self.matrix, self.levels))
        self._store(matrix=frozen_matrix("The matrix of Fixed", self.matrix))

    @property
    def traits(self) -> Traits:
        return Traits(given=True)

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        require_shape("The matrix of Fixed", self.matrix.shape, modes, axis, rank)
        return self._replaced(matrix=rows_for(self.matrix, self.levels, modes, axis), levels=None)

    def start(self, loadings: Array) -> Array:
        return jnp.asarray(self.matrix, loadings.dtype)

    def update(self, equations: NormalEquations, current: Array) -> Array:
        return self.start(current)

    def from_unconstrained(self, raw: Array) -> Array:
        return self.start(raw)
