"""Loadings that are known, in every column or in some."""

from __future__ import annotations

from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxparafac.aliases import Matrix
from jaxparafac.constraints.base import (
    Constraint,
    Freedom,
    Signed,
    Traits,
    Update,
    require_shape,
    row_labels,
    rows_for,
)
from jaxparafac.constraints.equations import Loadings, NormalEquations
from jaxparafac.constraints.nonnegative import clipped
from jaxparafac.errors import InputError
from jaxparafac.modes import Modes
from jaxparafac.value import frozen_matrix, traced

_NAME = "The matrix of Fixed"


class Fixed(Signed):
    """Known loadings, which come back exactly as given (Harshman and Lundy, 1994, section 3.1.2).

    A column of NaN is free, so one known spectrum can stand among unknown ones. Known columns keep
    their places, and the free ones are scaled, reflected and sorted among the rest.

    Args:
        matrix: the loadings, `(levels, rank)`.
        levels: the level of each row. A `DataFrame` or a `DataArray` gives them; without, rows
            are taken in order.
        nonnegative: keep the free columns at or above zero.

    Example:
        >>> import numpy as np
        >>> import jaxparafac as jp
        >>> x, (a, b, c) = jp.simulate((12, 5, 4), 2)
        >>> known = np.column_stack([b[:, 0], np.full(5, np.nan)])
        >>> fit = jp.fit(x, jp.Parafac(2, {1: jp.Fixed(known)}))
        >>> np.array_equal(fit.factors[1][:, 0], b[:, 0]), round(fit.explained, 6)
        (True, 1.0)
    """

    matrix: Matrix = traced()
    levels: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(levels=row_labels(self.matrix, self.levels), matrix=_checked(self.matrix))

    @property
    def traits(self) -> Traits:
        return Traits(given=True, absolute=True, calibrate=self.with_known)

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        require_shape(_NAME, self.matrix.shape, modes, axis, rank)
        matrix = rows_for(self.matrix, self.levels, modes, axis)
        # Which columns of a traced matrix are free is known only when the program runs.
        if isinstance(matrix, np.ndarray) and not np.isnan(matrix).any():
            return self._replaced(matrix=matrix, levels=None)
        return PartlyFixed(matrix, nonnegative=self.nonnegative)

    def with_known(self, loadings: Loadings) -> Loadings:
        """The loadings with the known columns in their places."""
        matrix = jnp.asarray(self.matrix, loadings.dtype)
        return jnp.where(jnp.isnan(matrix), loadings, matrix)

    def start(self, loadings: Loadings) -> Loadings:
        return self.with_known(super().start(loadings))

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        return self.with_known(current)

    def from_unconstrained(self, raw: Loadings) -> Loadings:
        return self.with_known(clipped(raw) if self.nonnegative else raw)


class PartlyFixed(Fixed):
    """What `Fixed` becomes on a mode when some of its columns may be free."""

    @property
    def free(self) -> Bool[Array, "rank"]:
        return self.matrix[0] != self.matrix[0]  # True of NaN, in NumPy and in JAX alike.

    @property
    def freedom(self) -> Freedom:
        among_free = Freedom(scale=True, sign=not self.nonnegative, order=True)
        return Freedom(partly=(self.free, among_free))

    @property
    def traits(self) -> Traits:
        return super().traits._replace(given=False)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        def solve(equations: NormalEquations, current: Loadings) -> Loadings:
            return equations.solve(current, nonnegative=self.nonnegative)

        return self.update_free(solve, equations, current)

    def update_free(
        self, update: Update, equations: NormalEquations, current: Loadings
    ) -> Loadings:
        """Apply to the free columns an `update` that constrains each column by itself."""
        free = jnp.asarray(self.free, current.dtype)
        # The known columns' part of the data is taken out, and with it their ties to the others.
        ties = jnp.maximum(jnp.outer(free, free), jnp.eye(len(free), dtype=free.dtype))
        rest = equations._replace(
            gram=equations.gram * (ties if equations.gram.ndim == 2 else ties[:, :, None]),
            rhs=equations.descent(self.with_known(jnp.zeros_like(current))) * free[None],
            bound=None if equations.bound is None else equations.bound * ties,
        )
        return self.with_known(update(rest, current * free[None]))


def _checked(matrix: Matrix) -> Matrix:
    """As `frozen_matrix`, but a whole column may be NaN."""
    if isinstance(matrix, jax.core.Tracer):
        return matrix
    try:
        missing = np.isnan(np.asarray(matrix))
    except (TypeError, ValueError):
        raise InputError(f"{_NAME} must be a matrix of real numbers.") from None
    values = np.where(missing, np.nan, frozen_matrix(_NAME, np.where(missing, 0, matrix)))
    if (mixed := missing.any(axis=0) & ~missing.all(axis=0)).any():
        raise InputError(
            f"{_NAME} holds both NaN and numbers in column {mixed.argmax() + 1}. A column is "
            "either known, or all NaN and free. For known zeros, use Pattern."
        )
    values.flags.writeable = False
    return values
