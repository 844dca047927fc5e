"""The `constraints` argument that several models take."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from jaxparafac.constraints.base import Constraint, Free
from jaxparafac.constraints.combining.combined import combined
from jaxparafac.errors import InputError
from jaxparafac.models.base import Model, Role
from jaxparafac.models.capabilities import Unconstrainable
from jaxparafac.models.params import Params
from jaxparafac.modes import Mode, Modes
from jaxparafac.value import FrozenDict, traced, whole_number

OnOneMode = Constraint | Sequence[Constraint]
Constraints = OnOneMode | Mapping[Mode, OnOneMode] | None
"""As they are given. A model holds each list as one constraint."""


class Constrained(Unconstrainable):
    """A model with a rank, and constraints for every mode or `{mode: constraints}`."""

    rank: int
    constraints: Constraints = traced(default=None)

    def __post_init__(self) -> None:
        self._store(rank=whole_number("rank", self.rank), constraints=_checked(self.constraints))

    @property
    def default_starts(self) -> int:  # type: ignore[override]
        return max([Model.default_starts, *(given.traits.starts for given in self._given)])

    def constraint(self, axis: int) -> Constraint:
        """The constraint on the mode at a position."""
        return _constraint_on(self.constraints, axis)

    def from_unconstrained(self, raw: Params) -> Params:
        factors = (self.constraint(i).from_unconstrained(f) for i, f in enumerate(raw.factors))
        return raw._replace(factors=tuple(factors))

    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        constraint = self.constraint(axis)
        role = super().role(axis, shape)._replace(nonnegative=constraint.traits.nonnegative)
        if constraint.freedom.resampling:
            return role
        tied = next(part for part in constraint.parts if not part.freedom.resampling)
        reason = f"its constraint, {type(tied).__name__}, is tied to its levels"
        return role._replace(no_resampling=reason)

    def sized_modes(self, count: int) -> list[int]:
        return [axis for axis in range(count) if not self.constraint(axis).traits.absolute]

    @property
    def _given(self) -> list[Constraint]:
        given: Any = self.constraints or {}
        return list(given.values()) if isinstance(given, Mapping) else [given]


def _checked(constraints: object) -> Constraints:
    if constraints is None:
        return None
    if not isinstance(constraints, Mapping):
        return _one_constraint(constraints)
    return FrozenDict((mode, _one_constraint(item)) for mode, item in constraints.items()) or None


def _constraint_on(constraints: Any, axis: int) -> Constraint:
    if isinstance(constraints, Mapping):
        if any(isinstance(mode, str) or mode < 0 for mode in constraints):
            raise InputError("The constraints name their modes, so call bind(modes) first.")
        return constraints.get(axis, Free())
    return Free() if constraints is None else constraints


def bound(constraints: Constraints, modes: Modes, rank: int) -> FrozenDict[Constraint]:
    """A checked constraint for every mode, by position."""
    axes = range(len(modes.names))
    if isinstance(constraints, Mapping):
        given: dict[Mode, OnOneMode] = {
            modes.axis(mode): constraint for mode, constraint in constraints.items()
        }
        if len(given) < len(constraints):
            raise InputError(f"Two of the modes {list(constraints)} are the same. Give each once.")
        constraints = given
    return FrozenDict((i, _constraint_on(constraints, i).bind(modes, i, rank)) for i in axes)


def _one_constraint(item: object) -> Constraint:
    if isinstance(item, list | tuple) and item:
        if any(part is None for part in item):
            raise InputError(
                "A list holds constraints that apply together, so None has no place in it. For "
                "some modes only, give {mode: constraint}."
            )
        return combined([_one_constraint(part) for part in item])
    if not isinstance(item, Constraint):
        raise InputError(f"constraints must hold constraints such as NonNegative(), not {item!r}.")
    return item
