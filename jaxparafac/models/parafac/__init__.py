"""PARAFAC (Harshman, 1970; Carroll and Chang, 1970), with a constraint on each mode."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxparafac.constraints.base import Constraint, Free, Freedom
from jaxparafac.constraints.combining.combined import for_new_levels
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.constraints.orientation import oriented, resized
from jaxparafac.errors import InputError, JaxparafacWarning
from jaxparafac.linalg.products import Cells, Factor, column_signs, halves, outer_sum, unfold
from jaxparafac.linalg.spectral import leading_basis
from jaxparafac.models import multilinear
from jaxparafac.models.base import Model, matrix_warnings, random_matrices, regression
from jaxparafac.models.capabilities import OuterProducts
from jaxparafac.models.constrained import Constrained, bound
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Hints
from jaxparafac.models.parafac.hints import general_hints, roughened, sweep_hints
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes
from jaxparafac.value import FrozenDict

_WARM_UP_SWEEPS = 10
_COMPLETING_ROUNDS = 5
_LARGE_SLAB = 8192


class Parafac(Constrained, OuterProducts):
    """A sum of `rank` outer products; slice `k` of a three-way array is `A D_k B'`.

    `D_k` is the diagonal matrix of row `k` of C (Harshman, 1970; Carroll and Chang, 1970). Unlike
    principal components, these cannot usually be rotated without losing fit. Any number of modes
    will do.

    Args:
        rank: the number of components.
        constraints: one constraint for every mode, or `{mode: constraint}`. A list in place of
            a constraint holds several that apply together.

    Example:
        >>> import jaxparafac as jp
        >>> jp.Parafac(3, {"wavelength": jp.NonNegative()})
        Parafac(3, constraints={'wavelength': NonNegative()})
    """

    def bind(self, modes: Modes) -> Self:
        constraints = dict(bound(self.constraints, modes, self.rank))
        if all(constraint.traits.given for constraint in constraints.values()):
            raise InputError("Every mode is fixed, so there is nothing to fit. Leave one free.")
        if not any(constraint.freedom.scale for constraint in constraints.values()):
            carriers = [(i, form) for i, c in constraints.items() if (form := c.traits.carrier)]
            constraints.update(carriers[-1:])
        return self._replaced(constraints=FrozenDict(constraints))

    def review(self, values: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        constraints = self._constraints(values.ndim)
        rotates = all(constraint.freedom.rotation for constraint in constraints)
        warnings = matrix_warnings(values.shape, self.rank) if rotates else []
        for axis, constraint in enumerate(constraints):
            if review := constraint.traits.review:
                warnings += review(values, axis)
        return warnings

    @property
    def reviews_values(self) -> bool:
        return any(constraint.traits.uses_data for constraint in self._given)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        return self._started(self._random_factors(key, data), data)

    def rational_init(self, key: PRNGKeyArray, data: Data) -> Params:
        """Leading singular vectors, in every mode but the first, which is updated first."""
        dtype = data.values.dtype
        factors = [multilinear.generic_factor(length, self.rank, dtype) for length in data.shape]
        for axis in range(1, len(factors)):
            unfolding = unfold(data.values, axis)
            basis = data.in_levels(leading_basis(unfolding, min(self.rank, *unfolding.shape)), axis)
            factors[axis] = factors[axis].at[:, : basis.shape[1]].set(basis * column_signs(basis))
        return self._started(factors, data)

    def sweep(self, params: Params, data: Data) -> tuple[Params, Scalar]:
        factors = self._refilled(list(params.factors))
        constraints = self._constraints(len(factors))
        for half in halves(data.values.shape):
            mttkrp = multilinear.MTTKRP.of(data, factors, half)
            for axis in half:
                equations = mttkrp.equations(data, factors, axis)
                factors[axis] = self._update(constraints[axis], equations, factors, data, axis)
        params = Params(multilinear.normalised(factors, self._freedoms(len(factors))), {})
        return params, data.total + equations.value(factors[-1]) + self.penalty(params, data)

    def score(self, params: Params, data: Data, axis: int) -> Params:
        constraint = for_new_levels(self.constraint(axis))
        equations = regression(self, params, data, axis)
        scores = self._update(constraint, equations, params.factors, data, axis)
        return params.with_factor(axis, scores)

    def adopt(self, params: Params, data: Data, missing: Sequence[int] = ()) -> Params:
        """Only the directions of the given columns count. Signs and sizes are found afresh."""
        constraints = self._constraints(len(params.factors))

        def complete(_: int, params: Params) -> Params:
            # Free of constraints, since the given modes' signs are yet to be settled.
            for axis in missing:
                if not constraints[axis].traits.given:
                    params = Model.score(self, params, data, axis)
            return params

        params = lax.fori_loop(0, _COMPLETING_ROUNDS if missing[1:] else 1, complete, params)
        modes = [
            oriented(constraint, factor, unfold(data.values, axis))
            for axis, (constraint, factor) in enumerate(
                zip(constraints, params.factors, strict=True)
            )
        ]
        params = Params(tuple(mode.loadings for mode in modes), {})
        if (in_units := self._mode_in_units(len(modes))) is not None:
            return params.with_factor(in_units, params.factors[in_units] / data.unit)
        carrier = multilinear.size_carrier(self._freedoms(len(modes)))
        return Params(tuple(resized(modes, regression(self, params, data, carrier), carrier)), {})

    def from_unconstrained(self, raw: Params) -> Params:
        if self._mode_in_units(len(raw.factors)) is not None:
            raise InputError("Gradient methods need some mode that is free to carry the sizes.")
        return super().from_unconstrained(raw)

    def loss(self, params: Params, data: Data) -> Scalar:
        """A large array is taken a level at a time, so that no copy of its size is made."""
        if data.values.ndim < 3 or math.prod(data.values.shape[1:]) < _LARGE_SLAB:
            return super().loss(params, data)
        first, second, *rest = params.factors

        def of_level(level: tuple[Float[Array, "rank"], Cells, Cells | None]) -> Scalar:
            row, values, weights = level
            fitted = outer_sum([second * row[None], *rest])
            return data._replace(values=values, weights=weights).residual_sum(fitted)

        weights = data.weights
        if weights is not None:
            weights = jnp.broadcast_to(weights, (len(first), *weights.shape[1:]))
        return lax.map(of_level, (first, data.values, weights)).sum()

    def penalty(self, params: Params, data: Data) -> Scalar:
        constraints = self._constraints(len(params.factors))
        return multilinear.total_penalty(constraints, params.factors, data)

    def canonical(self, params: Params) -> Params:
        return super().canonical(self._untangled(params))

    def triple_cosine(self, params: Params) -> Scalar:
        return super().triple_cosine(self._untangled(params))

    @property
    def hints(self) -> Hints:
        hints = general_hints(self.constraint, self.rank)
        if (type(self).init, type(self).sweep) != (Parafac.init, Parafac.sweep):
            return hints
        hints = sweep_hints(hints, self._given, self.rank)
        return hints._replace(rough=self._roughened)

    def _roughened(self, data: Data) -> Self:
        constraints = roughened(self.constraints, self.rank, data)
        return self._replaced(constraints=constraints)

    def _constraints(self, count: int) -> list[Constraint]:
        return [self.constraint(axis) for axis in range(count)]

    def _freedoms(self, count: int) -> list[Freedom]:
        return [constraint.freedom for constraint in self._constraints(count)]

    def _update(
        self,
        constraint: Constraint,
        equations: NormalEquations,
        factors: Sequence[Factor],
        data: Data,
        axis: int,
    ) -> Factor:
        constraints = self._constraints(len(factors))
        equations = multilinear.with_penalties(equations, constraints, factors, data, axis)
        equations = equations._replace(unfolding=data.in_levels(unfold(data.values, axis), axis))
        if axis != self._mode_in_units(len(factors)):
            return constraint.update(equations, factors[axis])
        whole = equations._replace(rhs=equations.rhs * data.unit, unit=None)
        return constraint.update(whole, factors[axis] * data.unit) / data.unit

    def _mode_in_units(self, count: int) -> int | None:
        """If no mode can be rescaled, the one that is held divided by the data's unit."""
        freedoms = self._freedoms(count)
        carrier = multilinear.size_carrier(freedoms)
        return None if freedoms[carrier].scale else carrier

    def _random_factors(self, key: PRNGKeyArray, data: Data) -> list[Factor]:
        shapes = [(length, self.rank) for length in data.shape]
        return random_matrices(key, shapes, data.values.dtype)

    def _started(self, factors: list[Factor], data: Data) -> Params:
        constraints = self._constraints(len(factors))
        params = Params(tuple(c.start(f) for c, f in zip(constraints, factors, strict=True)), {})
        if (in_units := self._mode_in_units(len(factors))) is not None:
            params = params.with_factor(in_units, params.factors[in_units] / data.unit)
        if not any(constraint.traits.warm_up for constraint in constraints):
            return params
        eased = [constraint.traits.warm_up or constraint for constraint in constraints]
        model = self._replaced(constraints=FrozenDict(enumerate(eased)))
        return lax.fori_loop(0, _WARM_UP_SWEEPS, lambda _, p: model.sweep(p, data)[0], params)

    def _untangled(self, params: Params) -> Params:
        """Fix any rotation that a constraint leaves free, or it may pass for a degeneracy."""
        axes = range(len(params.factors))
        tied = [axis for axis in axes if not isinstance(self.constraint(axis), Free)]
        untangle = self.constraint(tied[0]).traits.untangle if tied else None
        if untangle is None or (len(axes), len(tied)) != (3, 1):
            return params
        order = [*tied, *(axis for axis in axes if axis not in tied)]
        turned = untangle(*(params.factors[axis] for axis in order))
        for axis, factor in zip(order, turned, strict=True):
            params = params.with_factor(axis, factor)
        return params

    def _refilled(self, factors: list[Factor]) -> list[Factor]:
        """Revive an empty component, if the other modes allow one to be copied."""
        for axis, constraint in enumerate(self._constraints(len(factors))):
            others = [other for other in range(len(factors)) if other != axis]
            copyable = all(self.constraint(other).traits.elementwise for other in others)
            if (refill := constraint.traits.refill) is None or not copyable:
                continue
            sizes = multilinear.component_sizes([factors[other] for other in others])
            loadings, copied = refill(factors[axis], sizes)
            factors = [factor[:, copied] for factor in factors]
            factors[axis] = loadings
        return factors
