"""The one constraint that a list of them becomes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from jaxparafac.constraints.base import Constraint, Free, Freedom, Signed, Traits, Update
from jaxparafac.constraints.clustered import Clustered
from jaxparafac.constraints.combining.contradictions import contradictions
from jaxparafac.constraints.combining.exact import exact_update
from jaxparafac.constraints.combining.splitting import split_update
from jaxparafac.constraints.equations import Loadings, NormalEquations
from jaxparafac.constraints.fixed import Fixed
from jaxparafac.constraints.linear import Linear
from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.constraints.orthonormal import Orthonormal
from jaxparafac.constraints.pattern import Pattern
from jaxparafac.constraints.penalty import Penalty
from jaxparafac.constraints.shape import Monotone, Unimodal
from jaxparafac.constraints.simplex import Simplex
from jaxparafac.constraints.sparse import Sparse
from jaxparafac.errors import InputError
from jaxparafac.modes import Modes
from jaxparafac.value import traced

_LAST_WORD = (Simplex, Unimodal, Monotone, Sparse, Clustered, Pattern, Fixed)
"""These come last, and in this order: a sum is one only to rounding, but a zero is a zero."""


class Combined(Constraint):
    """All of `members` at once: every hard constraint holds, and the penalties add up."""

    members: tuple[Constraint, ...] = traced()

    def __repr__(self) -> str:
        return repr(list(self.members))

    @property
    def parts(self) -> tuple[Constraint, ...]:
        return tuple(sorted(self.members, key=_turn))

    @property
    def penalty_degree(self) -> int:  # type: ignore[override]
        return max(part.penalty_degree for part in self.parts)

    @property
    def freedom(self) -> Freedom:
        freedoms = [part.freedom for part in self.parts]
        if not (masks := [freedom.partly[0] for freedom in freedoms if freedom.partly]):
            return _common(freedoms)
        among = _common([freedom.partly[1] if freedom.partly else freedom for freedom in freedoms])
        return _common(freedoms)._replace(partly=(reduce(lambda a, b: a & b, masks), among))

    @property
    def traits(self) -> Traits:
        each = [part.traits for part in self.parts]
        nonnegative = any(traits.nonnegative for traits in each)
        calibrations = [traits.calibrate for traits in each if traits.calibrate]
        # Orthonormal columns that are not negative divide the levels into clusters.
        searches = nonnegative and any(isinstance(part, Orthonormal) for part in self.parts)
        absolute = any(traits.absolute for traits in each)
        return Traits(
            starts=max(Clustered().traits.starts * searches, *(traits.starts for traits in each)),
            uses_data=any(traits.uses_data for traits in each),
            given=any(traits.given for traits in each),
            absolute=absolute,
            nonnegative=nonnegative,
            carrier=None if absolute else self._with([traits.carrier for traits in each]),
            warm_up=self._with([traits.warm_up for traits in each]),
            calibrate=partial(_in_turn, calibrations) if calibrations else None,
            review=next((traits.review for traits in each if traits.review), None),
        )

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        parts = [part.bind(modes, axis, rank) for part in self.parts]
        for reason in contradictions(parts, modes.shape[axis], rank):
            raise InputError(
                f"The constraints on mode {modes.names[axis]!r} contradict each other: {reason}."
            )
        others = [part for part in parts if type(part) is not NonNegative] or parts[:1]
        if len(others) == 1 and isinstance(others[0], Signed):
            return others[0].non_negative()
        if len(others) == 1 and others[0].traits.nonnegative:
            return others[0]
        return combined(parts)

    def start(self, loadings: Loadings) -> Loadings:
        return _in_turn([part.start for part in self.parts], loadings)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        if exact := exact_update(self.parts):
            return exact(equations, current)

        def objective(loadings: Loadings) -> Scalar:
            return equations.value(loadings) + sum(
                equations.weights_of_penalty(part.penalty_degree) @ part.penalty(loadings)
                for part in self.parts
                if part.penalty_degree
            )

        nonnegative = self.traits.nonnegative
        hard = [part for part in self.parts if not isinstance(part, Penalty)]
        groups, projections = (_grouped(parts, nonnegative) for parts in (self.parts, hard))
        loadings = split_update(groups, projections, objective, equations, current)
        return jnp.where(loadings < 0, 0, loadings) if nonnegative else loadings

    def partition(self, loadings: np.ndarray) -> np.ndarray | None:
        found = (part.partition(loadings) for part in self.parts)
        return next((clusters for clusters in found if clusters is not None), None)

    def _with(self, forms: Sequence[Constraint | None]) -> Constraint | None:
        """The parts with each replaced by its other form, if any has one."""
        pairs = zip(forms, self.parts, strict=True)
        return combined([form or part for form, part in pairs]) if any(forms) else None


def combined(constraints: Sequence[Constraint]) -> Constraint:
    """One constraint that holds all of `constraints`."""
    if len(constraints) > 1:
        return Combined(tuple(part for constraint in constraints for part in constraint.parts))
    return constraints[0] if constraints else Free()


def for_new_levels(constraint: Constraint) -> Constraint:
    """As much of a constraint as applies to a level by itself."""
    parts = [part for part in constraint.parts if part.freedom.rows]
    bounded = any(
        getattr(part, "nonnegative", part.traits.nonnegative) for part in constraint.parts
    )
    if bounded and not any(part.traits.nonnegative for part in parts):
        parts.append(NonNegative())
    return combined(parts)


def _grouped(parts: Sequence[Constraint], nonnegative: bool) -> list[Update]:
    """Few exact updates that between them hold all the parts, each non-negative where it can be."""
    groups: list[list[Constraint]] = []
    for part in parts:
        if type(part) is NonNegative:
            continue
        # Within a subspace, non-negativity would take a search of its own at every step.
        bounds = (
            nonnegative and not isinstance(part, Linear) and exact_update([part, NonNegative()])
        )
        home = next((n for n, group in enumerate(groups) if exact_update([*group, part])), None)
        if home is None:
            groups.append([part, NonNegative()] if bounds else [part])
        else:
            groups.append([*groups.pop(home), part])
    if nonnegative and not any(part.traits.nonnegative for group in groups for part in group):
        groups.append([NonNegative()])
    return [exact_update(group) or group[0].update for group in groups]


def _turn(part: Constraint) -> int:
    return max((n for n, kind in enumerate(_LAST_WORD) if isinstance(part, kind)), default=-1)


def _common(freedoms: Sequence[Freedom]) -> Freedom:
    flags = zip(*(freedom[:-1] for freedom in freedoms), strict=True)
    return Freedom._make([*map(all, flags), None])


def _in_turn(steps: Sequence[Callable[[Loadings], Loadings]], loadings: Loadings) -> Loadings:
    return reduce(lambda loadings, step: step(loadings), steps, loadings)
