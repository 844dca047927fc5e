"""Two proportional columns without contrast, for the uniqueness of PFNC (Krijnen, 1993, 4.5)."""

from __future__ import annotations

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxparafac.constraints.base import Freedom, Traits
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.constraints.noncontrast import NonContrast
from jaxparafac.linalg.products import column_lengths
from jaxparafac.linalg.solve import divide


class ProportionalNonContrast(NonContrast):
    """`NonContrast`, and the first two columns are proportional."""

    @property
    def freedom(self) -> Freedom:
        return super().freedom._replace(order=False)

    @property
    def traits(self) -> Traits:
        """The update keeps the ratio of the two columns, so it reads the current ones."""
        return super().traits._replace(forgets=False)

    def update(
        self, equations: NormalEquations, current: Float[Array, "levels rank"]
    ) -> Float[Array, "levels rank"]:
        first, second = column_lengths(current)[0, :2]
        ratio = jnp.where(first * second > 0, divide(second, first), 1)
        identity = jnp.eye(current.shape[1], dtype=current.dtype)
        mixing = jnp.delete(identity, 1, axis=0).at[0, 1].set(ratio)
        reduced = equations.pooled(current).substituted(mixing)
        distinct = jnp.delete(current, 1, axis=1)
        return super().update(reduced._replace(unfolding=equations.unfolding), distinct) @ mixing
