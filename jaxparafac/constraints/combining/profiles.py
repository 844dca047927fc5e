"""Columns that have a shape, and are smooth or have given zeros as well."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxparafac.constraints.base import update_columns
from jaxparafac.constraints.equations import ByColumn, Column, Loadings, NormalEquations
from jaxparafac.constraints.shape import positive_weights
from jaxparafac.linalg.banded import banded_product, banded_solve, roughness_bands
from jaxparafac.linalg.isotonic import rising_fit, unimodal_fit
from jaxparafac.linalg.shaped import minimise_with_shape

_STIFFEST = 16
"""No eigenvalue of the roughness matrix is larger."""


def profile_update(
    equations: NormalEquations,
    current: Loadings,
    *,
    direction: int,
    nonnegative: bool,
    strengths: ByColumn | None,
    mask: Loadings | None,
) -> Loadings:
    """Each column in turn. A `direction` of 1 rises, -1 falls, and 0 has a peak anywhere.

    A `mask` is for non-negative columns only.
    """
    order = slice(None, None, -1 if direction < 0 else 1)

    def fit(target: Column, weights: Column, column: Array) -> Column:
        target, weights = target[order], positive_weights(weights)[order]
        allowed = jnp.ones(len(target), bool) if mask is None else mask[order, column] > 0
        if strengths is None:
            return _nearest(target, weights, allowed, bool(direction), nonnegative)[order]
        previous, strength = current[order, column], strengths[column]
        return _smoothest(
            target, weights, allowed, bool(direction), nonnegative, previous, strength
        )[order]

    return update_columns(equations, current, fit)


def _nearest(
    target: Column, weights: Column, allowed: Bool[Array, "levels"], rising: bool, nonnegative: bool
) -> Column:
    # Any run of levels that holds so low a one has a negative mean, and so is fitted by zero.
    mass = lax.stop_gradient(2 * jnp.sum(weights * jnp.abs(target)) / weights)
    target = jnp.where(allowed, target, -mass)
    return (rising_fit if rising else unimodal_fit)(target, weights, nonnegative=nonnegative)


def _smoothest(
    target: Column,
    weights: Column,
    allowed: Bool[Array, "levels"],
    rising: bool,
    nonnegative: bool,
    previous: Column,
    strength: Array,
) -> Column:
    """The exact minimum among the columns that peak beside the peak of the better of two guesses.

    One guess is a majorised step from `previous`, and so no worse than it. The other is nearest to
    the smooth fit that has no shape, which lets the peak jump.
    """
    diagonal, near, far = (strength * band for band in roughness_bands(len(target), target.dtype))
    bands, rhs = (diagonal + weights, near, far), weights * target
    bound = weights + _STIFFEST * strength
    stepped = previous + (rhs - banded_product(bands, previous)) / bound
    guesses = jax.vmap(lambda aim: _nearest(aim, bound, allowed, rising, nonnegative))(
        lax.stop_gradient(jnp.stack([stepped, banded_solve(bands, allowed, rhs)]))
    )
    values = jax.vmap(lambda guess: guess @ (banded_product(bands, guess) - 2 * rhs))(guesses)
    start = guesses[jnp.argmin(values)]
    peak, padded = jnp.argmax(start), jnp.pad(start, 1, constant_values=-jnp.inf)
    cut = len(start) if rising else jnp.where(padded[peak + 2] > padded[peak], peak + 1, peak)
    return minimise_with_shape(bands, rhs, start, cut, allowed, nonnegative=nonnegative)
