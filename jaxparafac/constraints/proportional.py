"""Proportional columns, under which components can rotate (Krijnen, 1993, chapters 2, 3)."""

from __future__ import annotations

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxparafac.constraints.base import Constraint, Freedom, Signed, Traits
from jaxparafac.constraints.equations import Loadings, NormalEquations
from jaxparafac.errors import InputError
from jaxparafac.linalg.products import column_lengths, unit_columns
from jaxparafac.linalg.solve import divide
from jaxparafac.linalg.spectral import principal_axes
from jaxparafac.modes import Modes


class Proportional(Signed):
    """The first two columns are proportional: `F[:, 1] = t F[:, 0]`.

    Their components can then rotate, so what this costs in fit measures uniqueness (Krijnen, 1993,
    section 2.2).

    Args:
        nonnegative: also keep the loadings at or above zero.

    Example:
        >>> import numpy as np
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> b = jp.fit(x, jp.Parafac(2, {1: jp.Proportional()})).factors[1]
        >>> int(np.linalg.matrix_rank(b, 1e-9))
        1
    """

    @property
    def freedom(self) -> Freedom:
        signed = not self.nonnegative
        return Freedom(scale=True, sign=signed, rotation=signed, resampling=True)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(untangle=_untangled)

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        if rank < 2:
            raise InputError("Proportional ties two columns, so it needs a rank of at least 2.")
        return self

    def start(self, loadings: Loadings) -> Loadings:
        return super().start(loadings.at[:, 1].set(loadings[:, 0]))

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        distinct, mixing = with_second_column_tied(current, signed=not self.nonnegative)
        return equations.substituted(mixing).solve(distinct, nonnegative=self.nonnegative) @ mixing


def with_second_column_tied(
    loadings: Loadings, *, signed: bool
) -> tuple[Float[Array, "levels fewer"], Float[Array, "fewer rank"]]:
    """The other columns, and the matrix that gives the second back as a multiple of the first."""
    # The ratio is 1 throughout a run. Keeping it lets a run resume from a rescaled solution.
    first, second = column_lengths(loadings)[0, :2]
    ratio = jnp.where(first * second > 0, divide(second, first), 1)
    if signed:
        ratio = jnp.where(loadings[:, 0] @ loadings[:, 1] < 0, -ratio, ratio)
    identity = jnp.eye(loadings.shape[1], dtype=loadings.dtype)
    return jnp.delete(loadings, 1, axis=1), jnp.delete(identity, 1, axis=0).at[0, 1].set(ratio)


def _untangled(own: Loadings, rows: Array, columns: Array) -> tuple[Array, ...]:
    """The two freely rotating components on their principal axes."""
    ratio = divide(own[:, 0] @ own[:, 1], own[:, 0] @ own[:, 0])
    left, right = principal_axes(rows[:, :2], columns[:, :2].at[:, 1].multiply(ratio))
    return own.at[:, 1].set(own[:, 0]), rows.at[:, :2].set(left), columns.at[:, :2].set(right)


class EqualColumns(Constraint):
    """Every column is the same, as the slice weights of Weighted PCA are."""

    @property
    def freedom(self) -> Freedom:
        return Freedom(rotation=True, resampling=True, rows=True)

    @property
    def traits(self) -> Traits:
        return Traits(calibrate=unit_columns)

    def start(self, loadings: Loadings) -> Loadings:
        return jnp.broadcast_to(loadings[:, :1], loadings.shape)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        mixing = jnp.ones_like(current[:1])
        return equations.substituted(mixing).solve(current[:, :1]) @ mixing


class Ones(Constraint):
    """Every loading is one, as the slice weights of SUMPCA are."""

    @property
    def freedom(self) -> Freedom:
        return Freedom(resampling=True, rows=True)

    @property
    def traits(self) -> Traits:
        return Traits(calibrate=self.start)

    def start(self, loadings: Loadings) -> Loadings:
        return jnp.ones_like(loadings)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        return self.start(current)
