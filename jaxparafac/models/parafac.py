"""PARAFAC (Harshman, 1970; Carroll and Chang, 1970), with a constraint on each mode."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from jax import Array, lax

from jaxparafac.constraints.base import Constraint, Free, Freedom
from jaxparafac.constraints.clustered import Clustered, refill_empty_cluster
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.constraints.manifold import manifold_warnings
from jaxparafac.constraints.noncontrast import NonContrast
from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.constraints.orthonormal import Orthogonal, Orthonormal
from jaxparafac.constraints.penalties import Lasso
from jaxparafac.constraints.proportional import Proportional, principal_pair
from jaxparafac.constraints.sparse import Sparse
from jaxparafac.errors import InputError, JaxparafacWarning
from jaxparafac.linalg.products import column_signs, halves, outer_sum, unfold
from jaxparafac.linalg.spectral import leading_basis
from jaxparafac.models import multilinear
from jaxparafac.models.base import (
    Marks,
    Model,
    Params,
    matrix_warnings,
    random_matrices,
    shrunken_shape,
)
from jaxparafac.models.constrained import Constrained, bound
from jaxparafac.models.data import Data
from jaxparafac.modes import Modes
from jaxparafac.value import FrozenDict

_WARM_UP_SWEEPS = 10
_CHEAP_TO_COPY = 2**20
_LARGE_SLAB = 8192


class Parafac(Constrained):
    """A sum of `rank` outer products; slice `k` of a three-way array is `A D_k B'`.

    Args:
        rank: the number of components.
        constraints: one constraint for every mode, or `{mode: constraint}`.

    Example:
        >>> import jaxparafac as jp
        >>> jp.Parafac(3, {"wavelength": jp.NonNegative()})
        Parafac(3, constraints={'wavelength': NonNegative()})
    """

    @property
    def default_starts(self) -> int:  # type: ignore[override]
        """Searching for zeros has many local optima, so it gets more starts."""
        searches = any(isinstance(constraint, Clustered | Sparse) for constraint in self._given)
        return 256 if searches else Model.default_starts

    def bind(self, modes: Modes) -> Self:
        constraints = dict(bound(self.constraints, modes, self.rank))
        if not any(constraint.freedom.scale for constraint in constraints.values()):
            orthonormal = [axis for axis, c in constraints.items() if isinstance(c, Orthonormal)]
            if not orthonormal:
                raise InputError("Every mode is fixed, so there is nothing to fit. Leave one free.")
            constraints[orthonormal[-1]] = Orthogonal()
        return self._replaced(constraints=FrozenDict(constraints))

    def review(self, values: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        constraints = self._constraints(values.ndim)
        rotates = all(constraint.freedom.rotation for constraint in constraints)
        warnings = matrix_warnings(values.shape, self.rank) if rotates else []
        for axis, constraint in enumerate(constraints):
            if isinstance(constraint, NonContrast):
                warnings += manifold_warnings(values, axis)
        return warnings

    @property
    def reviews_values(self) -> bool:
        return any(isinstance(constraint, NonContrast) for constraint in self._given)

    def init(self, key: Array, data: Data) -> Params:
        return self._started(self._random_factors(key, data), data)

    def rational_init(self, key: Array, data: Data) -> Params:
        """Leading singular vectors, in every mode but the first, which is updated first."""
        factors = self._random_factors(key, data)
        for axis in range(1, len(factors)):
            unfolding = unfold(data.values, axis)
            basis = data.in_levels(leading_basis(unfolding, min(self.rank, *unfolding.shape)), axis)
            factors[axis] = factors[axis].at[:, : basis.shape[1]].set(basis * column_signs(basis))
        return self._started(factors, data)

    def sweep(self, params: Params, data: Data) -> tuple[Params, Array]:
        factors = self._refilled(list(params.factors))
        constraints = self._constraints(len(factors))
        for half in halves(data.values.shape):
            contraction = multilinear.Contraction.of(data, factors, half)
            for axis in half:
                equations = contraction.equations(data, factors, axis)
                factors[axis] = self._update(constraints[axis], equations, factors, data, axis)
        params = Params(multilinear.pinned(factors, self._freedoms(len(factors))), {})
        return params, data.total + equations.value(factors[-1]) + self.penalty(params, data)

    def score(self, params: Params, data: Data, axis: int) -> Params:
        constraint = self.constraint(axis)
        if not constraint.freedom.rows:
            constraint = NonNegative() if getattr(constraint, "nonnegative", False) else Free()
        equations = self.regression(params, data, axis)
        scores = self._update(constraint, equations, params.factors, data, axis)
        return params.with_factor(axis, scores)

    def reconstruct(self, params: Params) -> Array:
        return outer_sum(params.factors)

    def loss(self, params: Params, data: Data) -> Array:
        """A large array is taken a level at a time, so that no copy of its size is made."""
        if data.values.ndim < 3 or math.prod(data.values.shape[1:]) < _LARGE_SLAB:
            return super().loss(params, data)
        first, second, *rest = params.factors

        def of_level(level: tuple[Array, Array, Array | None]) -> Array:
            row, values, weights = level
            fitted = outer_sum([second * row[None], *rest])
            return data._replace(values=values, weights=weights).residual_sum(fitted)

        return lax.map(of_level, (first, data.values, data.weights)).sum()

    def penalty(self, params: Params, data: Data) -> Array:
        constraints = self._constraints(len(params.factors))
        return multilinear.total_penalty(constraints, params.factors, data.unit)

    def rescale(self, params: Params, factor: Array) -> Params:
        carrier = multilinear.size_carrier(self._freedoms(len(params.factors)))
        return params.with_factor(carrier, params.factors[carrier] * factor)

    def canonical(self, params: Params) -> Params:
        freedoms = self._freedoms(len(params.factors))
        return Params(multilinear.canonical_factors(self._untangled(params), freedoms), {})

    def triple_cosine(self, params: Params) -> Array:
        return multilinear.lowest_triple_cosine(self._untangled(params))

    def extrapolated(self, params: Params, data: Data) -> Marks:
        forgets_first = isinstance(self.constraint(0), Free | NonNegative | NonContrast)
        moved = tuple(axis > 0 or not forgets_first for axis in range(len(params.factors)))
        return Marks(moved, {})

    def arranged(self, data: Data) -> Data:
        return multilinear.with_turned_copy(data) if data.values.size <= _CHEAP_TO_COPY else data

    def sweep_cost(self, shape: tuple[int, ...]) -> int:
        """A constraint that ties a mode's levels together may take time in their number squared."""
        tied = [
            n
            for n, c in zip(shape, self._constraints(len(shape)), strict=True)
            if not c.freedom.resampling
        ]
        return math.prod(shape) + 20 * sum(length**2 for length in tied)

    def core_shape(self, shape: tuple[int, ...], *, exact: bool) -> tuple[int, ...]:
        constraints = self._constraints(len(shape))
        shrinks = [
            constraint.freedom.rotation or (not exact and self.keeps_levels(axis))
            for axis, constraint in enumerate(constraints)
        ]
        for axis, constraint in enumerate(constraints):
            if isinstance(constraint, NonContrast):
                # Its inequalities are the data's own fibres, which must survive whole.
                shrinks = [exact and may and other == axis for other, may in enumerate(shrinks)]
        return shrunken_shape(shape, [self.rank if may else None for may in shrinks], exact=exact)

    def keeps_levels(self, axis: int) -> bool:
        """Other constraints cost more than the array does, or lead far outside its main axes."""
        return isinstance(self.constraint(axis), NonNegative)

    @property
    def _given(self) -> list[Constraint | None]:
        given = self.constraints
        return list(given.values()) if isinstance(given, Mapping) else [given]

    def _constraints(self, count: int) -> list[Constraint]:
        return [self.constraint(axis) for axis in range(count)]

    def _freedoms(self, count: int) -> list[Freedom]:
        return [constraint.freedom for constraint in self._constraints(count)]

    def _update(
        self,
        constraint: Constraint,
        equations: NormalEquations,
        factors: Sequence[Array],
        data: Data,
        axis: int,
    ) -> Array:
        constraints = self._constraints(len(factors))
        equations = multilinear.with_penalties(equations, constraints, factors, data.unit, axis)
        equations = equations._replace(unfolding=data.in_levels(unfold(data.values, axis), axis))
        return constraint.update(equations, factors[axis])

    def _random_factors(self, key: Array, data: Data) -> list[Array]:
        shapes = [(length, self.rank) for length in data.shape]
        return random_matrices(key, shapes, data.values.dtype)

    def _started(self, factors: list[Array], data: Data) -> Params:
        constraints = self._constraints(len(factors))
        params = Params(tuple(c.start(f) for c, f in zip(constraints, factors, strict=True)), {})
        if not any(isinstance(constraint, Lasso) for constraint in constraints):
            return params
        # A random component explains too little to survive the first shrinking.
        eased = [c._replaced(strength=0.0) if isinstance(c, Lasso) else c for c in constraints]
        model = self._replaced(constraints=FrozenDict(enumerate(eased)))
        return lax.fori_loop(0, _WARM_UP_SWEEPS, lambda _, p: model.sweep(p, data)[0], params)

    def _untangled(self, params: Params) -> list[Array]:
        """Fix the rotation that `Proportional` leaves free, or it may pass for a degeneracy."""
        factors = list(params.factors)
        constraints = self._constraints(len(factors))
        tied = [axis for axis, c in enumerate(constraints) if isinstance(c, Proportional)]
        free = [axis for axis, c in enumerate(constraints) if isinstance(c, Free)]
        if (len(factors), len(tied), len(free)) == (3, 1, 2):
            turned = principal_pair(*(factors[axis] for axis in tied + free))
            for axis, factor in zip(tied + free, turned, strict=True):
                factors[axis] = factor
        return factors

    def _refilled(self, factors: list[Array]) -> list[Array]:
        """Refill an empty cluster, if the other modes allow a component to be copied."""
        for axis, constraint in enumerate(self._constraints(len(factors))):
            others = [other for other in range(len(factors)) if other != axis]
            copyable = all(isinstance(self.constraint(o), Free | NonNegative) for o in others)
            if isinstance(constraint, Clustered) and copyable:
                sizes = multilinear.component_sizes([factors[other] for other in others])
                loadings, sources = refill_empty_cluster(factors[axis], sizes)
                factors = [factor[:, sources] for factor in factors]
                factors[axis] = loadings
        return factors
