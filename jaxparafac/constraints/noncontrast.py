"""Components without contrast (Krijnen and ten Berge, 1992)."""

from __future__ import annotations

from jaxparafac.constraints.base import Constraint, Freedom, Traits
from jaxparafac.constraints.equations import Loadings, NormalEquations
from jaxparafac.constraints.manifold import manifold_warnings
from jaxparafac.errors import InputError
from jaxparafac.linalg.cone import minimise_in_cone


class NonContrast(Constraint):
    """No component has a negative inner product with any fibre of the data: `X_k'A >= 0`.

    The loadings themselves may be negative. Inner products run over the observed cells. The update
    is exact (Krijnen and ten Berge, 1992).

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> a = jp.fit(abs(x), jp.Parafac(2, {0: jp.NonContrast()})).factors[0]
        >>> bool((abs(x).T @ a).min() > -1e-9)
        True
    """

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, order=True, rotation=True, resampling=True)

    @property
    def traits(self) -> Traits:
        return Traits(forgets=True, uses_data=True, review=manifold_warnings)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        if equations.unfolding is None:
            raise InputError("NonContrast depends on the data, which this model does not give it.")
        pooled = equations.pooled(current)
        return minimise_in_cone(pooled.gram, pooled.rhs, equations.unfolding, current)
