"""Columns with a given shape along an ordered mode."""

from __future__ import annotations

from dataclasses import field

import jax.numpy as jnp
from jaxtyping import Array

from jaxparafac.constraints.base import Freedom, Signed, Traits, update_columns
from jaxparafac.constraints.equations import Column, Loadings, NormalEquations
from jaxparafac.errors import InputError
from jaxparafac.linalg.isotonic import rising_fit, unimodal_fit


class Unimodal(Signed):
    """Each column rises to one peak and then falls: `f[0] <= ... <= f[p] >= ... >= f[-1]`.

    Each column is solved exactly, over every place `p` of the peak (Bro and Sidiropoulos, 1998).

    Args:
        nonnegative: also keep the loadings at or above zero.

    Example:
        >>> import numpy as np
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> b = jp.fit(x, jp.Parafac(2, {1: jp.Unimodal()})).factors[1]
        >>> bool((np.diff(b[b[:, 0].argmax() :, 0]) <= 0).all())
        True
    """

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, order=True)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(ordered=True)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        def fit(target: Column, weights: Column, _: Array) -> Column:
            return unimodal_fit(target, positive_weights(weights), nonnegative=self.nonnegative)

        return update_columns(equations, current, fit)


class Monotone(Signed):
    """Each column never falls from one level to the next: `f[i] <= f[i + 1]`.

    Each column is an exact isotonic regression (Barlow, Bartholomew, Bremner and Brunk, 1972).

    Args:
        decreasing: never rise instead.
        nonnegative: also keep the loadings at or above zero.

    Example:
        >>> import numpy as np
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> b = jp.fit(x, jp.Parafac(2, {1: jp.Monotone()})).factors[1]
        >>> bool((np.diff(b, axis=0) >= 0).all())
        True
    """

    decreasing: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.decreasing not in (True, False):
            raise InputError(f"decreasing must be True or False, not {self.decreasing!r}.")

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, order=True)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(ordered=True)

    def start(self, loadings: Loadings) -> Loadings:
        return jnp.sort(super().start(loadings), axis=0, descending=self.decreasing)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        order = slice(None, None, -1 if self.decreasing else 1)

        def fit(target: Column, weights: Column, _: Array) -> Column:
            weights = positive_weights(weights)
            return rising_fit(target[order], weights[order], nonnegative=self.nonnegative)[order]

        return update_columns(equations, current, fit)


def positive_weights(weights: Column) -> Column:
    """Give a loading that the data ignore a slight weight, so that it still takes the shape."""
    floor = 1e3 * jnp.finfo(weights.dtype).eps * weights.sum()
    return jnp.where(floor > 0, jnp.maximum(weights, floor), 1)
