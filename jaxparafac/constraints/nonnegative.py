"""Loadings that are zero or positive."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxparafac.constraints.base import Constraint, Freedom, Traits
from jaxparafac.constraints.equations import NormalEquations


class NonNegative(Constraint):
    """Every loading is at least zero. The update is exact non-negative least squares."""

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, order=True, resampling=True, rows=True)

    @property
    def traits(self) -> Traits:
        return Traits(forgets=True, elementwise=True)

    def start(self, loadings: Array) -> Array:
        return jnp.abs(loadings)

    def update(self, equations: NormalEquations, current: Array) -> Array:
        return equations.solve(current, nonnegative=True)

    def from_unconstrained(self, raw: Array) -> Array:
        return raw**2

    def to_unconstrained(self, loadings: Array) -> Array:
        # A square has no slope at zero, so a loading that started there would stay.
        return jnp.sqrt(jnp.maximum(loadings, 1e-3 * loadings.max(axis=0, keepdims=True)))
