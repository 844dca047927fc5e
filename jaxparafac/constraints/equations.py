"""The least-squares problem for one mode's loadings, which is all that a constraint sees."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxparafac.linalg.nnls import nnls
from jaxparafac.linalg.solve import diagonal, generalised_inverse, multiply, product, square_root

Loadings = Float[Array, "levels rank"]
ByColumn = Float[Array, "rank"]
Column = Float[Array, "levels"]


class NormalEquations(NamedTuple):
    """Minimise the sum over rows `f` of `f' gram f - 2 rhs' f`.

    Attributes:
        gram: `(rank, rank)`, or `(rank, rank, levels)` when cell weights give each row its own.
        rhs: `(levels, rank)`.
        bound: `(rank, rank)`, at least as large as every row's Gram matrix. Only with cell weights.
        penalty_weights: `(rank,)`, what a quadratic penalty on each column is multiplied by.
        unfolding: the data with one row a level, for constraints that depend on them.
        unit: what a value of one stands for in the data.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxparafac as jp
        >>> equations = jp.NormalEquations(jnp.eye(2), jnp.array([[2.0, -1.0]]))
        >>> equations.solve(jnp.zeros((1, 2)), nonnegative=True).tolist()
        [[2.0, 0.0]]
    """

    gram: Float[Array, "rank rank *levels"]
    rhs: Loadings
    bound: Float[Array, "rank rank"] | None = None
    penalty_weights: ByColumn | None = None
    unfolding: Float[Array, "levels fibres"] | None = None
    unit: Scalar | None = None

    @classmethod
    def nearest_to(
        cls, target: Loadings, unfolding: Float[Array, "levels fibres"] | None = None
    ) -> NormalEquations:
        """The equations under which an update projects `target`, and feels no penalty."""
        identity = jnp.eye(target.shape[1], dtype=target.dtype)
        return cls(identity, target, None, jnp.zeros_like(target[0]), unfolding)

    @property
    def grams(self) -> Float[Array, "rank rank #levels"]:
        """`(rank, rank, levels)`, or `(rank, rank, 1)` if the rows share one."""
        return jnp.atleast_3d(self.gram)

    @property
    def diagonal(self) -> Loadings:
        """The curvature of the loss in each loading, `(levels, rank)`."""
        return jnp.broadcast_to(diagonal(self.grams).T, self.rhs.shape)

    def descent(self, loadings: Loadings) -> Loadings:
        """Minus half the gradient of the loss."""
        if self.gram.ndim == 2:
            return self.rhs - product(self.gram, loadings.T).T
        return self.rhs - multiply(self.gram, loadings.T).T

    def value(self, loadings: Loadings) -> Scalar:
        """The loss less the data's sum of squares, rounded up.

        Huge components that cancel leave this no digits, and must not pass for a good fit.
        """
        rounding = 2 * jnp.finfo(loadings.dtype).eps * self.diagonal * loadings
        return jnp.sum(loadings * (rounding - self.rhs - self.descent(loadings)))

    def weights_of_penalty(self, degree: int) -> ByColumn:
        """What multiplies a penalty that grows as this power of a column."""
        if self.penalty_weights is None:
            return jnp.ones_like(self.rhs[0])
        if degree == 2:
            return self.penalty_weights
        return square_root(self.penalty_weights) / (1 if self.unit is None else self.unit)

    def solve(self, current: Loadings, *, nonnegative: bool = False) -> Loadings:
        """The minimiser. Loadings that the data do not determine stay at `current`."""
        if nonnegative:
            return nnls(self.grams, self.rhs.T, current.T).T
        inverse, descent = generalised_inverse(self.gram), self.descent(current)
        return current + (
            product(inverse, descent.T).T if inverse.ndim == 2 else multiply(inverse, descent.T).T
        )

    def pooled(self, current: Loadings) -> NormalEquations:
        """Equations with one Gram matrix, whose loss lies above this one and touches at `current`.

        This is Kiers's (1997) majorisation, for constraints that tie the rows together.
        """
        if self.bound is None:
            return self
        rhs = self.descent(current) + current @ self.bound
        return self._replace(gram=self.bound, rhs=rhs, bound=None)

    def substituted(self, mixing: Float[Array, "fewer rank"]) -> NormalEquations:
        """The equations for `Z`, where the loadings are `Z @ mixing`."""
        gram = jnp.einsum("ar,rs...,bs->ab...", mixing, self.gram, mixing)
        return NormalEquations(gram, self.rhs @ mixing.T)

    def masked(self, mask: Loadings) -> NormalEquations:
        """The equations in which the loadings where `mask` is zero play no part."""
        grams = self.grams * mask.T[:, None] * mask.T[None]
        return self._replace(gram=grams, rhs=self.rhs * mask)

    def with_ridge(self, ridge: ByColumn) -> NormalEquations:
        """Add `ridge[r]` times the squared length of column `r` to the loss."""
        extra = jnp.diag(ridge)
        return self._replace(
            gram=self.gram + (extra if self.gram.ndim == 2 else extra[:, :, None]),
            bound=None if self.bound is None else self.bound + extra,
        )
