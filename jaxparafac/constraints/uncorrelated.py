"""Columns that do not correlate (Harshman and Lundy, 1994, section 3.1.2.2)."""

from __future__ import annotations

import jax.numpy as jnp

from jaxparafac.constraints.base import Constraint, Freedom
from jaxparafac.constraints.equations import Loadings, NormalEquations
from jaxparafac.constraints.orthonormal import orthogonal_update
from jaxparafac.errors import InputError
from jaxparafac.linalg.solve import regress
from jaxparafac.modes import Modes


class Uncorrelated(Constraint):
    """Columns are orthogonal once centred, and their means are free: `F'JF` is diagonal.

    `J` centres. The source is Harshman and Lundy (1994, section 3.1.2.2).

    Example:
        >>> import numpy as np
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> b = jp.fit(x, jp.Parafac(2, {1: jp.Uncorrelated()})).factors[1]
        >>> np.allclose(np.corrcoef(b.T), np.eye(2))
        True
    """

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, sign=True, order=True, resampling=True)

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        if rank >= modes.shape[axis]:
            raise InputError(
                f"Uncorrelated needs a rank below {modes.shape[axis]}, the length of mode "
                f"{modes.names[axis]!r}, but the rank is {rank}."
            )
        return self

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        pooled = equations.pooled(current)
        rhs, current = _mean_first(pooled.rhs), _mean_first(current)
        means = regress(pooled.gram, rhs[0], current[0])
        deviations = orthogonal_update(pooled.gram, rhs[1:], current[1:])
        return _mean_first(jnp.vstack([means, deviations]))


def _mean_first(matrix: Loadings) -> Loadings:
    """Reflect the levels so that row 0 holds the means, and the rest the deviations; and back."""
    length = len(matrix)
    mirror = jnp.full((length, 1), length**-0.5, matrix.dtype).at[0].add(1)
    return matrix - mirror @ (mirror.T @ matrix) / mirror[0, 0]
