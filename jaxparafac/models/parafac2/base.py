"""What PARAFAC2 is, whichever way its scores are found."""

from __future__ import annotations

import math
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxparafac.constraints.base import Constraint, Free
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.constraints.orientation import regauged
from jaxparafac.errors import InputError, JaxparafacWarning, UniquenessWarning
from jaxparafac.models import multilinear
from jaxparafac.models.base import Role, require_three_modes
from jaxparafac.models.capabilities import SeparateComponents, SliceScores
from jaxparafac.models.constrained import Constrained, bound
from jaxparafac.models.data import Data
from jaxparafac.models.parafac import Parafac
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes

INNER_SWEEPS = 3
"""The scores cost far more than an update of the other modes, so those are repeated."""


class EqualCrossProducts(Constrained, SliceScores, SeparateComponents):
    """Slice `k` is `S_k D_k B'`, and `S_k' S_k` is `F' F` in every slice."""

    @property
    def _inner(self) -> Parafac:
        """PARAFAC with the same constraints, to which F, B and C are the factors."""
        return Parafac(self.rank, {axis: self.constraint(axis) for axis in range(3)})

    def bind(self, modes: Modes) -> Self:
        require_three_modes(self, modes)
        given = self.constraints
        given = dict.fromkeys((1, 2), given) if isinstance(given, Constraint) else given
        constraints = bound(given, modes, self.rank)
        if constraints[0] not in (Free(), NonNegative()):
            raise InputError(
                f"PARAFAC2 has no exact update with {constraints[0]!r} on mode "
                f"{modes.names[0]!r}, whose loadings differ by slice. It takes NonNegative() there."
            )
        if any(constraint.traits.uses_data for constraint in constraints.values()):
            raise InputError("PARAFAC2 has no exact update with NonContrast.")
        self.require_rows(np.full(modes.shape[2], modes.shape[0]), modes)
        return self._replaced(constraints=constraints)

    def require_rows(self, rows: np.ndarray, modes: Modes) -> None:
        if rows.min() < self.rank:
            raise InputError(
                f"The slice at {modes.describe(2, int(rows.argmin()))} has {rows.min()} rows, "
                f"fewer than the rank, {self.rank}. Lower the rank or drop the slice."
            )

    def review(self, values: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        self.require_rows((~np.isnan(values)).any(axis=1).sum(axis=0), modes)
        unconstrained = self.constraint(1) == self.constraint(2) == Free()
        return two_slice_warnings(self.rank) if values.shape[2] <= 2 and unconstrained else []

    def review_missing_rows(self, rows: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        """Each missing row can absorb one dimension of the cross-products that fix the weights."""
        left = np.maximum(self.rank - rows, 0)
        loose = np.flatnonzero(left * (left + 1) // 2 < self.rank)
        if not loose.size:
            return []
        named = "; ".join(modes.describe(2, int(index)) for index in loose[:3])
        more = f" and {loose.size - 3} more" if loose.size > 3 else ""
        message = (
            f"Whole rows are missing inside some slices ({named}{more}), so the data do not "
            "determine those slices' weights and scores. If the rows do not exist, give the slices "
            "as a list without them."
        )
        return [UniquenessWarning(message)]

    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        role = super().role(axis, shape)._replace(signed_by=self.rank if axis == 2 else 0)
        reason = "its rows belong to one slice each; score whole slices, mode 2"
        return role._replace(no_scoring=reason, comparable=False) if axis == 0 else role

    def reconstruct(self, params: Params) -> Float[Array, "rows columns slices"]:
        _, b, c = params.factors
        return jnp.moveaxis((self.slice_scores(params) * c[:, None]) @ b.T, 0, 2)

    def penalty(self, params: Params, data: Data) -> Scalar:
        return self._inner.penalty(params, data)

    def triple_cosine(self, params: Params) -> Scalar:
        return self._inner.triple_cosine(params)

    def _penalised(
        self, equations: NormalEquations, factors: tuple[Array, ...], data: Data, axis: int
    ) -> NormalEquations:
        """The majoriser counts every cell `heaviest` times, which the penalties must not feel."""
        equations = NormalEquations(data.heaviest * equations.gram, data.heaviest * equations.rhs)
        constraints = [self.constraint(mode) for mode in range(3)]
        return multilinear.with_penalties(equations, constraints, factors, data, axis)

    def _oriented(self, params: Params) -> tuple[Params, Float[Array, "1 rank"]]:
        """B and C turned to suit their constraints, and what the scores must make up for."""
        owed = jnp.ones_like(params.factors[1][:1])
        for axis in (1, 2):
            factor, multiples = regauged(self.constraint(axis), params.factors[axis])
            params, owed = params.with_factor(axis, factor), owed * multiples[None]
        return params, owed


def awakened(
    rows: Float[Array, "slices rows rank"], data: Data
) -> Float[Array, "slices rows rank"]:
    """`rows`, with small numbers in any missing row that is all zero, as it is in a start.

    Such a row would be imputed as zeros and fitted as zeros for ever, as if it were padding.
    """
    if data.weights is None:
        return rows
    asleep = (data.weights == 0).all(axis=1).T & (rows == 0).all(axis=2)
    _, height, rank = rows.shape
    scatter = np.random.default_rng(0).uniform(size=(1, height, rank)) / math.sqrt(height)
    return jnp.where(asleep[:, :, None], scatter.astype(rows.dtype), rows)


def two_slice_warnings(rank: int) -> list[JaxparafacWarning]:
    message = (
        "Two slices or fewer do not give a unique PARAFAC2 solution: other loadings and "
        "correlations fit as well. Add slices, or take the factors to be "
        "uncorrelated, with Indscal."
    )
    return [UniquenessWarning(message)] if rank > 1 else []
