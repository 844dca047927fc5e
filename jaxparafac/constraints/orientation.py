"""The signs and scale at which given loadings come nearest to meeting a constraint."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxparafac.constraints.base import Constraint
from jaxparafac.constraints.equations import ByColumn, Loadings, NormalEquations
from jaxparafac.linalg.products import column_signs, unit_columns
from jaxparafac.linalg.solve import divide

_REVIVED = 1e-3
"""A component that the data have no use for starts at this share of the largest."""


class Oriented(NamedTuple):
    """Loadings, and which of their columns would meet the constraint as well if reversed."""

    loadings: Loadings
    reversible: Bool[Array, "rank"]


def standardised(loadings: Loadings) -> Loadings:
    """Unit columns whose largest element is positive, from columns of any size."""
    bounded = divide(loadings, jnp.abs(loadings).max(axis=0, keepdims=True))
    return unit_columns(bounded) * column_signs(bounded)


def oriented(
    constraint: Constraint,
    loadings: Loadings,
    unfolding: Float[Array, "levels fibres"] | None = None,
) -> Oriented:
    """The result is the same whatever each column of `loadings` was multiplied by.

    Only if the constraint neither leaves the scale free nor says what it must be, is it kept.
    """
    calibrate = constraint.traits.calibrate
    if calibrate or constraint.freedom.scale:
        loadings = standardised(loadings)
    else:
        loadings = loadings * column_signs(loadings)
    forwards, backwards = jax.vmap(
        lambda signed: reduce(jnp.add, [_misfit(p, signed, unfolding) for p in constraint.parts])
    )(jnp.stack([loadings, -loadings]))
    margin = jnp.finfo(loadings.dtype).eps ** 0.75 * jnp.sum(loadings**2, axis=0)
    loadings = jnp.where((backwards < forwards - margin)[None], -loadings, loadings)
    reversible = jnp.abs(forwards - backwards) <= margin
    if calibrate is None:
        return Oriented(loadings, reversible)
    follows = jnp.sum(calibrate(loadings) * calibrate(-loadings), axis=0) < 0
    return Oriented(calibrate(loadings), reversible & follows)


def resized(modes: Sequence[Oriented], equations: NormalEquations, axis: int) -> list[Loadings]:
    """The factors with the components' signs and sizes fitted to the data.

    `equations` are those of `axis`, which takes the sizes. A sign goes to the first mode that can
    take it, and is dropped if none can.
    """
    own = modes[axis].loadings
    gram = jnp.sum(equations.grams * own.T[:, None] * own.T[None], axis=2)
    rhs = jnp.sum(equations.rhs * own, axis=0, keepdims=True)
    owed = NormalEquations(gram, rhs).solve(jnp.zeros_like(rhs)) < 0
    factors, signs = [], jnp.ones_like(rhs)
    for loadings, reversible in modes:
        reversed_here = owed & reversible[None]
        factors.append(jnp.where(reversed_here, -loadings, loadings))
        owed, signs = owed & ~reversed_here, jnp.where(reversed_here, -signs, signs)
    turned = NormalEquations(gram * signs * signs.T, rhs * signs)
    sizes = turned.solve(jnp.ones_like(rhs), nonnegative=True)
    factors[axis] *= jnp.where(sizes > 0, sizes, jnp.where(sizes.any(), _REVIVED * sizes.max(), 1))
    return factors


def regauged(constraint: Constraint, loadings: Loadings) -> tuple[Loadings, ByColumn]:
    """Oriented loadings, and what another mode must be multiplied by to make up for the change."""
    turned = oriented(constraint, loadings).loadings
    return turned, divide(jnp.sum(turned * loadings, axis=0), jnp.sum(turned**2, axis=0))


def _misfit(
    constraint: Constraint, loadings: Loadings, unfolding: Float[Array, "levels fibres"] | None
) -> ByColumn:
    """How far each column is from meeting the constraint, as far as its sign could matter."""
    if constraint.freedom.sign:
        return jnp.zeros_like(loadings[0])
    if constraint.traits.nonnegative:
        return jnp.sum(jnp.minimum(loadings, 0) ** 2, axis=0)
    nearest = constraint.update(NormalEquations.nearest_to(loadings, unfolding), loadings)
    return jnp.sum((nearest - loadings) ** 2, axis=0)
