"""What every constraint is: an update of one mode, and the freedoms that it leaves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import field
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.errors import InputError, JaxparafacWarning
from jaxparafac.linalg.solve import divide
from jaxparafac.modes import Modes, are_numbered, positions
from jaxparafac.value import Value, non_negative_number, traced


class Freedom(NamedTuple):
    """What can be done to feasible loadings and leave them feasible. The defaults claim nothing.

    Attributes:
        scale: multiply a column by a positive number.
        sign: reverse a column.
        order: reorder the columns.
        rotation: rotate the levels, so that the mode can be compressed.
        resampling: drop, repeat or reorder levels.
        rows: solve for each level alone, so that new levels are scored under the constraint.
    """

    scale: bool = False
    sign: bool = False
    order: bool = False
    rotation: bool = False
    resampling: bool = False
    rows: bool = False


class Traits(NamedTuple):
    """How a constraint's update behaves, so that a model need not know which constraint it is.

    Attributes:
        starts: the fewest starts that its local optima call for by default.
        forgets: the update's result does not depend on the current loadings.
        elementwise: it bounds each loading by itself, by zero at most. So a column can be copied or
            be all zero, and it is cheap enough to keep while its mode is compressed for screening.
        uses_data: it depends on the array's own fibres, which must therefore survive whole.
        given: the loadings are given, and must come back as they are.
    """

    starts: int = 0
    forgets: bool = False
    elementwise: bool = False
    uses_data: bool = False
    given: bool = False


class Constraint(Value):
    """Subclass this and write `update`; the other members are optional."""

    penalty_degree: ClassVar[int] = 0
    """1 or 2 if the constraint has a `penalty`, which then grows as this power of a column."""

    @property
    def freedom(self) -> Freedom:
        return Freedom()

    @property
    def traits(self) -> Traits:
        return Traits()

    def update(self, equations: NormalEquations, current: Array) -> Array:
        """Feasible loadings, no worse than `current` if that is feasible, which it need not be."""
        raise NotImplementedError(f"{type(self).__name__} must define update().")

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        """Check the constraint against the mode it is put on, and resolve any labels."""
        return self

    def review(self, values: np.ndarray, axis: int) -> list[JaxparafacWarning]:
        """Warnings about concrete `values`, NaN where missing. Only asked if it `uses_data`."""
        return []

    def carrying_size(self) -> Constraint | None:
        """A form whose columns have any length, for when no other mode's may, if it has one."""
        return None

    def warm_up(self) -> Constraint | None:
        """An easier constraint for the first sweeps from a random start, if it needs one."""
        return None

    def refilled(self, loadings: Array, sizes: Array) -> tuple[Array, Array] | None:
        """Loadings with an empty component revived, and which column the other modes must copy."""
        return None

    def untangled(self, own: Array, rows: Array, columns: Array) -> tuple[Array, ...] | None:
        """The three factors with a rotation settled, if it leaves two free modes one."""
        return None

    def partition(self, loadings: np.ndarray) -> np.ndarray | None:
        """The one component of each level, if the constraint divides the levels into clusters."""
        return None

    def start(self, loadings: Array) -> Array:
        """Adapt random or rational starting loadings."""
        return loadings

    def from_unconstrained(self, raw: Array) -> Array:
        """A smooth map from any matrix to a feasible one, for fitting under another loss."""
        raise InputError(
            f"{type(self).__name__} can be fitted by least squares only. Other losses take "
            "NonNegative, Orthonormal, Fixed and Pattern."
        )

    def to_unconstrained(self, loadings: Array) -> Array:
        """What `from_unconstrained` maps to `loadings`, or nearly."""
        return loadings

    def penalty(self, loadings: Array) -> Array:
        """The penalty on each column, `(rank,)`."""
        return jnp.zeros_like(loadings[0])


class Free(Constraint):
    """No constraint: ordinary least squares."""

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, sign=True, order=True, rotation=True, resampling=True, rows=True)

    @property
    def traits(self) -> Traits:
        return Traits(forgets=True, elementwise=True)

    def update(self, equations: NormalEquations, current: Array) -> Array:
        return equations.solve(current)

    def from_unconstrained(self, raw: Array) -> Array:
        return raw


class Signed(Constraint):
    """A constraint whose update stays exact with non-negativity added."""

    nonnegative: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.nonnegative, bool):
            raise InputError(f"nonnegative must be True or False, not {self.nonnegative!r}.")

    def start(self, loadings: Array) -> Array:
        return jnp.abs(loadings) if self.nonnegative else loadings


class Penalty(Signed):
    """A penalty, measured as if the columns of every other mode had unit length."""

    strength: float = traced()

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(strength=non_negative_number("strength", self.strength))

    def strengths(self, equations: NormalEquations) -> Array:
        """The strength on each column, given the lengths that the other modes really have."""
        if equations.penalty_weights is None:
            return self.strength * jnp.ones_like(equations.rhs[0])
        return self.strength * equations.penalty_weights


def row_labels(table: Any, given: Any) -> tuple[str, ...] | None:
    """The labels that were `given`, or else those of a `DataFrame` that has any."""
    if given is None and hasattr(table, "columns") and not are_numbered(table.index.to_numpy()):
        given = table.index
    return None if given is None else tuple(map(str, given))


def rows_for(matrix: Any, labels: tuple[str, ...] | None, modes: Modes, axis: int) -> Any:
    """The rows of `matrix` in the order of a mode's levels, where both have labels."""
    if labels is None or are_numbered(modes.levels[axis]):
        return matrix
    return matrix[
        positions(labels, modes.levels[axis], f"The rows given for {modes.names[axis]!r}")
    ]


ColumnFit = Callable[[Array, Array, Array], Array]


def update_columns(equations: NormalEquations, current: Array, fit: ColumnFit) -> Array:
    """Update one column at a time, each exactly.

    `fit(target, weights, column)` minimises `sum(weights * (f - target) ** 2)` over feasible `f`.
    """

    def update(column: Array, loadings: Array) -> Array:
        weights = equations.diagonal[:, column]
        target = loadings[:, column] + divide(equations.descent(loadings)[:, column], weights)
        return loadings.at[:, column].set(fit(target, weights, column))

    return lax.fori_loop(0, current.shape[1], update, current)


def require_shape(what: str, shape: tuple[int, ...], modes: Modes, axis: int, rank: int) -> None:
    if shape != (modes.shape[axis], rank):
        raise InputError(
            f"{what} on mode {modes.names[axis]!r} has shape {shape}. It must be "
            f"{(modes.shape[axis], rank)}: one row a level and one column a component."
        )
