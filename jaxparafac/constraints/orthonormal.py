"""Columns at right angles to each other."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxparafac.constraints.base import Constraint, Freedom
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.errors import InputError
from jaxparafac.linalg.products import column_lengths
from jaxparafac.linalg.solve import divide
from jaxparafac.linalg.spectral import polar
from jaxparafac.modes import Modes


class Orthonormal(Constraint):
    """Columns are orthogonal and have unit length (Cliff, 1966). It rules out degeneracy."""

    @property
    def freedom(self) -> Freedom:
        return Freedom(sign=True, order=True, rotation=True, resampling=True)

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        if rank > modes.shape[axis]:
            raise InputError(
                f"Orthonormal needs a rank of at most {modes.shape[axis]}, the length of mode "
                f"{modes.names[axis]!r}, but the rank is {rank}."
            )
        return self

    def carrying_size(self) -> Constraint:
        return Orthogonal()

    def update(self, equations: NormalEquations, current: Array) -> Array:
        return polar(equations.pooled(current).rhs)

    def from_unconstrained(self, raw: Array) -> Array:
        return polar(raw)


class Orthogonal(Orthonormal):
    """Orthogonal columns of any length, for when no other mode can carry the components' sizes."""

    @property
    def freedom(self) -> Freedom:
        return super().freedom._replace(scale=True)

    def update(self, equations: NormalEquations, current: Array) -> Array:
        pooled = equations.pooled(current)
        return orthogonal_update(pooled.gram, pooled.rhs, current)

    def from_unconstrained(self, raw: Array) -> Array:
        return polar(raw) * column_lengths(raw)


def orthogonal_update(gram: Array, rhs: Array, current: Array) -> Array:
    """The best directions for the current lengths, then the best lengths for those directions."""
    directions = polar(rhs * column_lengths(current))
    return directions * divide(jnp.sum(directions * rhs, axis=0), jnp.diagonal(gram))[None]
