"""Penalties on the size and the roughness of loadings."""

from __future__ import annotations

from functools import partial
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxparafac.constraints.base import Constraint, Freedom, Penalty, update_columns
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.errors import InputError
from jaxparafac.linalg.banded import banded_product, banded_solve, roughness_bands
from jaxparafac.linalg.nnls import minimise_non_negative
from jaxparafac.linalg.solve import divide
from jaxparafac.modes import Modes


class Ridge(Penalty):
    """Adds `strength` times the sum of the squared loadings to the loss."""

    penalty_degree: ClassVar[int] = 2

    @property
    def freedom(self) -> Freedom:
        signed = not self.nonnegative
        return Freedom(
            scale=True, sign=signed, order=True, rotation=signed, resampling=True, rows=True
        )

    def penalty(self, loadings: Array) -> Array:
        return self.strength * jnp.sum(loadings**2, axis=0)

    def update(self, equations: NormalEquations, current: Array) -> Array:
        ridged = equations.with_ridge(self.strengths(equations))
        return ridged.solve(current, nonnegative=self.nonnegative)


class Lasso(Penalty):
    """Adds `strength` times the sum of the absolute loadings to the loss, which makes zeros."""

    penalty_degree: ClassVar[int] = 1

    @property
    def freedom(self) -> Freedom:
        return Freedom(
            scale=True, sign=not self.nonnegative, order=True, resampling=True, rows=True
        )

    def penalty(self, loadings: Array) -> Array:
        return self.strength * jnp.sum(jnp.abs(loadings), axis=0)

    def warm_up(self) -> Constraint:
        """A random component explains too little to survive the first shrinking."""
        return self._replaced(strength=0.0)

    def update(self, equations: NormalEquations, current: Array) -> Array:
        strengths = self.strengths(equations)

        def fit(target: Array, weights: Array, column: Array) -> Array:
            size = target if self.nonnegative else jnp.abs(target)
            return jnp.sign(target) * jnp.maximum(size - divide(strengths[column] / 2, weights), 0)

        return update_columns(equations, current, fit)


class Smooth(Penalty):
    """Adds `strength` times the sum of the squared second differences of each column."""

    penalty_degree: ClassVar[int] = 2

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, sign=not self.nonnegative, order=True)

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        if modes.shape[axis] < 3:
            raise InputError(f"Smooth needs at least 3 levels in mode {modes.names[axis]!r}.")
        return self

    def penalty(self, loadings: Array) -> Array:
        return self.strength * jnp.sum(jnp.diff(loadings, 2, axis=0) ** 2, axis=0)

    def update(self, equations: NormalEquations, current: Array) -> Array:
        strengths = self.strengths(equations)
        roughness = roughness_bands(len(current), current.dtype)

        def fit(target: Array, weights: Array, column: Array) -> Array:
            diagonal, near, far = (strengths[column] * band for band in roughness)
            bands = diagonal + weights, near, far

            def descent(point: Array) -> Array:
                return weights * target - banded_product(bands, point)

            if self.nonnegative:
                return minimise_non_negative(
                    descent, partial(banded_solve, bands), current[:, column]
                )
            return target + banded_solve(bands, jnp.ones(len(target), bool), descent(target))

        return update_columns(equations, current, fit)
