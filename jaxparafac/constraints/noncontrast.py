"""Components without contrast (Krijnen and ten Berge, 1992)."""

from __future__ import annotations

import numpy as np
from jax import Array

from jaxparafac.constraints.base import Constraint, Freedom, Traits
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.constraints.manifold import manifold_warnings
from jaxparafac.errors import InputError, JaxparafacWarning
from jaxparafac.linalg.cone import minimise_in_cone


class NonContrast(Constraint):
    """No component has a negative inner product with any fibre of the data: `X_k'A >= 0`.

    The loadings themselves may be negative. Inner products run over the observed cells.
    """

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, order=True, rotation=True, resampling=True)

    @property
    def traits(self) -> Traits:
        return Traits(forgets=True, uses_data=True)

    def review(self, values: np.ndarray, axis: int) -> list[JaxparafacWarning]:
        return manifold_warnings(values, axis)

    def update(self, equations: NormalEquations, current: Array) -> Array:
        if equations.unfolding is None:
            raise InputError("NonContrast depends on the data, which this model does not give it.")
        pooled = equations.pooled(current)
        return minimise_in_cone(pooled.gram, pooled.rhs, equations.unfolding, current)
