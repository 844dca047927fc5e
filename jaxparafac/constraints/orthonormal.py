"""Columns at right angles to each other."""

from __future__ import annotations

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxparafac.constraints.base import Constraint, Freedom, Traits
from jaxparafac.constraints.equations import Loadings, NormalEquations
from jaxparafac.errors import InputError
from jaxparafac.linalg.products import column_lengths, unit_columns
from jaxparafac.linalg.solve import divide
from jaxparafac.linalg.spectral import polar
from jaxparafac.modes import Modes


class Orthonormal(Constraint):
    """Columns are orthogonal and have unit length: `F'F = I`. It rules out degeneracy.

    The update is the polar factor of the right-hand side (Cliff, 1966).

    Example:
        >>> import numpy as np
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> b = jp.fit(x, jp.Parafac(2, {1: jp.Orthonormal()})).factors[1]
        >>> np.allclose(b.T @ b, np.eye(2))
        True
    """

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

    @property
    def traits(self) -> Traits:
        return Traits(carrier=Orthogonal(), calibrate=unit_columns)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        return polar(equations.pooled(current).rhs)

    def from_unconstrained(self, raw: Loadings) -> Loadings:
        return polar(raw)


class Orthogonal(Orthonormal):
    """Orthogonal columns of any length, for when no other mode can carry the components' sizes."""

    @property
    def freedom(self) -> Freedom:
        return super().freedom._replace(scale=True)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        pooled = equations.pooled(current)
        return orthogonal_update(pooled.gram, pooled.rhs, current)

    def from_unconstrained(self, raw: Loadings) -> Loadings:
        return polar(raw) * column_lengths(raw)


def orthogonal_update(
    gram: Float[Array, "rank rank"], rhs: Loadings, current: Loadings
) -> Loadings:
    """The best directions for the current lengths, then the best lengths for those directions."""
    directions = polar(rhs * column_lengths(current))
    return directions * divide(jnp.sum(directions * rhs, axis=0), jnp.diagonal(gram))[None]
