"""Loadings that are zero or positive."""

from __future__ import annotations

import jax.numpy as jnp

from jaxparafac.constraints.base import Constraint, Freedom, Traits
from jaxparafac.constraints.equations import Loadings, NormalEquations


class NonNegative(Constraint):
    """Every loading is at least zero: `F >= 0`.

    Each row is an exact non-negative regression (Lawson and Hanson, 1974; Bro and de Jong, 1997).

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> b = jp.fit(x, jp.Parafac(2, {1: jp.NonNegative()})).factors[1]
        >>> bool(b.min() >= 0)
        True
    """

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, order=True, resampling=True, rows=True)

    @property
    def traits(self) -> Traits:
        return Traits(forgets=True, elementwise=True, nonnegative=True)

    def start(self, loadings: Loadings) -> Loadings:
        return jnp.abs(loadings)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        return equations.solve(current, nonnegative=True)

    def from_unconstrained(self, raw: Loadings) -> Loadings:
        return clipped(raw)


def clipped(raw: Loadings) -> Loadings:
    """Unlike `maximum`, it keeps a slope of one at zero, so that a loading can leave zero."""
    return jnp.where(raw >= 0, raw, 0)
