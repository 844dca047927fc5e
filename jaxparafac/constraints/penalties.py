"""Penalties on the size and the roughness of loadings."""

from __future__ import annotations

from functools import partial
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxparafac.constraints.base import Constraint, Freedom, Traits, update_columns
from jaxparafac.constraints.equations import ByColumn, Column, Loadings, NormalEquations
from jaxparafac.constraints.penalty import Penalty
from jaxparafac.errors import InputError
from jaxparafac.linalg.banded import banded_product, banded_solve, roughness_bands
from jaxparafac.linalg.nnls import minimise_non_negative
from jaxparafac.linalg.solve import divide
from jaxparafac.modes import Modes


class Ridge(Penalty):
    """Adds `strength * sum(F ** 2)` to the loss, which shrinks (Hoerl and Kennard, 1970).

    `F` is measured as if the columns of every other mode had unit length.

    Args:
        strength: at least zero. It has no unit.
        nonnegative: also keep the loadings at or above zero.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> fit = jp.fit(x, jp.Parafac(2, {1: jp.Ridge(0.01)}))
        >>> fit.penalty > 0
        True
    """

    @property
    def freedom(self) -> Freedom:
        signed = not self.nonnegative
        return Freedom(
            scale=True, sign=signed, order=True, rotation=signed, resampling=True, rows=True
        )

    def penalty(self, loadings: Loadings) -> ByColumn:
        return self.strength * jnp.sum(loadings**2, axis=0)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        ridged = equations.with_ridge(self.strengths(equations))
        return ridged.solve(current, nonnegative=self.nonnegative)


class Lasso(Penalty):
    """Adds `strength * sum(abs(F))` to the loss, which makes zeros (Tibshirani, 1996).

    `F` is measured as if the columns of every other mode had unit length.

    Args:
        strength: at least zero, in the unit of the data.
        nonnegative: also keep the loadings at or above zero.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> fit = jp.fit(x, jp.Parafac(2, {1: jp.Lasso(0.01)}))
        >>> fit.penalty > 0
        True
    """

    penalty_degree: ClassVar[int] = 1

    @property
    def freedom(self) -> Freedom:
        return Freedom(
            scale=True, sign=not self.nonnegative, order=True, resampling=True, rows=True
        )

    def penalty(self, loadings: Loadings) -> ByColumn:
        return self.strength * jnp.sum(jnp.abs(loadings), axis=0)

    @property
    def traits(self) -> Traits:
        # A random component explains too little to survive the first shrinking.
        return super().traits._replace(warm_up=self._replaced(strength=0.0))

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        strengths = self.strengths(equations)

        def fit(target: Column, weights: Column, column: Array) -> Column:
            size = target if self.nonnegative else jnp.abs(target)
            return jnp.sign(target) * jnp.maximum(size - divide(strengths[column] / 2, weights), 0)

        return update_columns(equations, current, fit)


class Smooth(Penalty):
    """Adds `strength * sum(diff(F, 2, axis=0) ** 2)` to the loss (Whittaker, 1923; Eilers, 2003).

    `F` is measured as if the columns of every other mode had unit length.

    Args:
        strength: at least zero. It has no unit, and takes the levels as evenly spaced.
        nonnegative: also keep the loadings at or above zero.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> fit = jp.fit(x, jp.Parafac(2, {1: jp.Smooth(0.01)}))
        >>> fit.penalty > 0
        True
    """

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, sign=not self.nonnegative, order=True)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(ordered=True)

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        if modes.shape[axis] < 3:
            raise InputError(f"Smooth needs at least 3 levels in mode {modes.names[axis]!r}.")
        return self

    def penalty(self, loadings: Loadings) -> ByColumn:
        return self.strength * jnp.sum(jnp.diff(loadings, 2, axis=0) ** 2, axis=0)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        return smooth_update(equations, current, self.strengths(equations), self.nonnegative)


def smooth_update(
    equations: NormalEquations,
    current: Loadings,
    strengths: ByColumn,
    nonnegative: bool,
    mask: Loadings | None = None,
) -> Loadings:
    """Each column in turn under a penalty on roughness, and zero wherever `mask` is."""
    roughness = roughness_bands(len(current), current.dtype)

    def fit(target: Column, weights: Column, column: Array) -> Column:
        diagonal, near, far = (strengths[column] * band for band in roughness)
        bands = diagonal + weights, near, far
        allowed = jnp.ones(len(target), bool) if mask is None else mask[:, column] > 0

        def descent(point: Column) -> Column:
            return jnp.where(allowed, weights * target - banded_product(bands, point), 0)

        start = jnp.where(allowed, current[:, column] if nonnegative else target, 0)
        if nonnegative:
            return minimise_non_negative(descent, partial(banded_solve, bands), start)
        return start + banded_solve(bands, allowed, descent(start))

    return update_columns(equations, current, fit)
