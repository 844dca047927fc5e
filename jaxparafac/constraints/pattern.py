"""Loadings with given zeros (Krijnen, 1993, section 5.8)."""

from __future__ import annotations

from dataclasses import field
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxparafac.aliases import Matrix
from jaxparafac.constraints.base import (
    Constraint,
    Freedom,
    Signed,
    require_shape,
    row_labels,
    rows_for,
)
from jaxparafac.constraints.equations import Loadings, NormalEquations
from jaxparafac.constraints.nonnegative import clipped
from jaxparafac.errors import InputError
from jaxparafac.modes import Modes
from jaxparafac.value import frozen_matrix, traced


class Pattern(Signed):
    """Loadings have given zeros: `F[i, r] = 0` where `mask[i, r]` is false.

    The rest of each row is an exact regression (Krijnen, 1993, section 5.8).

    Args:
        mask: `(levels, rank)`, true where a loading is free.
        levels: the level of each row. A `DataFrame` or a `DataArray` gives them; without, rows
            are taken in order.
        nonnegative: also keep the loadings at or above zero.

    Example:
        >>> import numpy as np
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> b = jp.fit(x, jp.Parafac(2, {1: jp.Pattern(np.tri(5, 2))})).factors[1]
        >>> float(abs(b[0, 1]))
        0.0
    """

    mask: Matrix = traced()
    levels: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._store(levels=row_labels(self.mask, self.levels))
        super().__post_init__()
        mask = frozen_matrix("The mask of Pattern", self.mask)
        if not np.isin(mask, (0, 1)).all():
            raise InputError("The mask of Pattern must hold only 0 and 1, or False and True.")
        if not mask.any(axis=0).all():
            raise InputError(
                "The mask of Pattern has a column of zeros. Drop it and lower the rank."
            )
        self._store(mask=mask)

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, sign=not self.nonnegative)

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        require_shape("The mask of Pattern", self.mask.shape, modes, axis, rank)
        return self._replaced(mask=rows_for(self.mask, self.levels, modes, axis), levels=None)

    def start(self, loadings: Loadings) -> Loadings:
        return jnp.where(self.mask > 0, super().start(loadings), 0)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        mask = jnp.asarray(self.mask, current.dtype)
        return equations.masked(mask).solve(current * mask, nonnegative=self.nonnegative)

    def partition(self, loadings: np.ndarray) -> np.ndarray | None:
        return self.mask.argmax(axis=1) if np.all(self.mask.sum(axis=1) == 1) else None

    def from_unconstrained(self, raw: Loadings) -> Loadings:
        return self.start(clipped(raw) if self.nonnegative else raw)
