"""Two proportional columns without contrast, for the uniqueness of PFNC (Krijnen, 1993, 4.5)."""

from __future__ import annotations

from jaxtyping import Array, Float

from jaxparafac.constraints.base import Freedom, Traits
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.constraints.noncontrast import NonContrast
from jaxparafac.constraints.proportional import with_second_column_tied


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
        distinct, mixing = with_second_column_tied(current, signed=False)
        reduced = equations.pooled(current).substituted(mixing)
        return super().update(reduced._replace(unfolding=equations.unfolding), distinct) @ mixing
