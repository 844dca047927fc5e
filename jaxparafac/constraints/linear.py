"""Loadings within a given subspace (CANDELINC; Carroll, Pruzansky and Kruskal, 1980)."""

from __future__ import annotations

from dataclasses import field
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxparafac.aliases import Matrix
from jaxparafac.constraints.base import Constraint, Freedom, Signed, row_labels, rows_for
from jaxparafac.constraints.equations import Loadings, NormalEquations
from jaxparafac.errors import InputError
from jaxparafac.linalg.cone import minimise_in_cone
from jaxparafac.linalg.solve import regress
from jaxparafac.linalg.spectral import polar
from jaxparafac.modes import Modes
from jaxparafac.value import frozen_matrix, traced


class Linear(Signed):
    """Each column lies within a given subspace: `F = basis @ Z`, for any `Z`.

    This is CANDELINC (Carroll, Pruzansky and Kruskal, 1980), for a design or for splines.

    Args:
        basis: independent columns, `(levels, any number)`.
        levels: the level of each row. A `DataFrame` or a `DataArray` gives them; without, rows
            are taken in order.
        nonnegative: also keep the loadings at or above zero.

    Example:
        >>> import numpy as np
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> b = jp.fit(x, jp.Parafac(2, {1: jp.Linear(np.vander(range(5), 3))})).factors[1]
        >>> np.allclose(np.diff(b, 3, axis=0), 0)
        True
    """

    basis: Matrix = traced()
    levels: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._store(levels=row_labels(self.basis, self.levels))
        super().__post_init__()
        self._store(basis=frozen_matrix("The basis of Linear", self.basis))

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, sign=not self.nonnegative, order=True)

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        rows, columns = self.basis.shape
        if rows != modes.shape[axis]:
            raise InputError(
                f"The basis of Linear has {rows} rows. It must have {modes.shape[axis]}, one for "
                f"each level of mode {modes.names[axis]!r}."
            )
        if isinstance(self.basis, np.ndarray) and np.linalg.matrix_rank(self.basis) < columns:
            raise InputError("The basis of Linear has dependent columns. Drop the redundant ones.")
        return self._replaced(basis=rows_for(self.basis, self.levels, modes, axis), levels=None)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        basis = polar(jnp.asarray(self.basis, current.dtype))
        coefficients = basis.T @ current
        if self.nonnegative:
            pooled = equations.pooled(current)
            coefficients = minimise_in_cone(
                pooled.gram, basis.T @ pooled.rhs, basis.T, coefficients
            )
            return jnp.maximum(basis @ coefficients, 0)
        rhs = basis.T @ equations.rhs
        if equations.gram.ndim == 2:
            return basis @ NormalEquations(equations.gram, rhs).solve(coefficients)
        gram = jnp.einsum("ip,iq,rsi->prqs", basis, basis, equations.gram).reshape(rhs.size, -1)
        return basis @ regress(gram, rhs.ravel(), coefficients.ravel()).reshape(rhs.shape)
