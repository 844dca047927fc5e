"""What every constraint is: an update of one mode, and the freedoms that it leaves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import field
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxparafac.aliases import Matrix
from jaxparafac.constraints.equations import ByColumn, Column, Loadings, NormalEquations
from jaxparafac.errors import InputError, JaxparafacWarning
from jaxparafac.linalg.solve import divide
from jaxparafac.modes import Modes, are_numbered, labels_of_rows, positions
from jaxparafac.value import Value


class Freedom(NamedTuple):
    """What can be done to feasible loadings and leave them feasible. The defaults claim nothing.

    Attributes:
        scale: multiply a column by a positive number.
        sign: reverse a column.
        order: reorder the columns.
        rotation: rotate the levels, so that the mode can be compressed.
        resampling: drop, repeat or reorder levels.
        rows: solve for each level alone, so that new levels are scored under the constraint.
        partly: a mask of some columns, and the greater freedom that those have among themselves.

    Example:
        >>> import jaxparafac as jp
        >>> jp.NonNegative().freedom.scale, jp.NonNegative().freedom.sign
        (True, False)
    """

    scale: bool = False
    sign: bool = False
    order: bool = False
    rotation: bool = False
    resampling: bool = False
    rows: bool = False
    partly: tuple[Any, Any] | None = None


class Traits(NamedTuple):
    """How a constraint's update behaves, so that a model need not know which constraint it is.

    Attributes:
        starts: the fewest starts that its local optima call for by default.
        forgets: the update's result does not depend on the current loadings.
        elementwise: it bounds each loading by itself, by zero at most. So a column can be copied or
            be all zero, and it is cheap enough to keep while its mode is compressed for screening.
        uses_data: it depends on the array's own fibres, which must therefore survive whole.
        given: the loadings are given, so there is nothing to fit.
        absolute: the columns' lengths mean something, so the components' sizes must stay out.
        nonnegative: no loading is negative.
        carrier: a form whose columns have any length, for when no other mode's may.
        warm_up: an easier constraint for the first sweeps from a random start.
        calibrate: if it decides the columns' scale, from columns of any scale, those of that one.
        review: from concrete values, NaN where missing, and the mode's position, any warnings.
        refill: from loadings and the other modes' sizes, loadings with an empty component revived,
            and which column the other modes must copy.
        untangle: from its own factor and two free ones, the three with their rotation settled.
        ordered: it takes neighbouring levels to be neighbours on a scale.
    """

    starts: int = 0
    forgets: bool = False
    elementwise: bool = False
    uses_data: bool = False
    given: bool = False
    absolute: bool = False
    nonnegative: bool = False
    carrier: Constraint | None = None
    warm_up: Constraint | None = None
    calibrate: Callable[[Loadings], Loadings] | None = None
    review: Callable[[np.ndarray, int], list[JaxparafacWarning]] | None = None
    refill: Callable[[Loadings, Array], tuple[Loadings, Array]] | None = None
    untangle: Callable[[Array, Array, Array], tuple[Array, ...]] | None = None
    ordered: bool = False


Update = Callable[[NormalEquations, Loadings], Loadings]


class Constraint(Value):
    """A restriction on the loadings of one mode. Subclass this and write `update`.

    The other members are optional. To share a mode with other constraints, `update` must give the
    nearest feasible loadings when the Gram matrix is diagonal.

    Example:
        >>> import jaxparafac as jp
        >>> class Centred(jp.Constraint):
        ...     def update(self, equations, current):
        ...         loadings = equations.pooled(current).solve(current)
        ...         return loadings - loadings.mean(axis=0, keepdims=True)
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> a = jp.fit(x, jp.Parafac(2, {0: Centred()})).factors[0]
        >>> bool(abs(a.sum(axis=0)).max() < 1e-9 * abs(a).max())
        True
    """

    penalty_degree: ClassVar[int] = 0
    """1 or 2 if the constraint has a `penalty`, which then grows as this power of a column."""

    @property
    def freedom(self) -> Freedom:
        """What may be done to the loadings, such as normalising, sorting and resampling them."""
        return Freedom()

    @property
    def traits(self) -> Traits:
        return Traits()

    @property
    def parts(self) -> tuple[Constraint, ...]:
        """The single constraints that this one consists of."""
        return (self,)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        """Feasible loadings, no worse than `current` if that is feasible, which it need not be."""
        raise NotImplementedError(f"{type(self).__name__} must define update().")

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        """Check the constraint against the mode it is put on, and resolve any labels."""
        return self

    def start(self, loadings: Loadings) -> Loadings:
        """Adapt random or rational starting loadings."""
        return loadings

    def penalty(self, loadings: Loadings) -> ByColumn:
        """The penalty on each column."""
        return jnp.zeros_like(loadings[0])

    def partition(self, loadings: np.ndarray) -> np.ndarray | None:
        """The one component of each level, if the constraint divides the levels into clusters."""
        return None

    def from_unconstrained(self, raw: Loadings) -> Loadings:
        """A map from any matrix to a feasible one, which leaves a feasible one as it is."""
        names = " with ".join(type(part).__name__ for part in self.parts)
        raise InputError(
            f"{names} is fitted by sweeps only. Gradient methods take NonNegative, Orthonormal, "
            "Simplex, Fixed and Pattern."
        )


class Free(Constraint):
    """No constraint: ordinary least squares."""

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, sign=True, order=True, rotation=True, resampling=True, rows=True)

    @property
    def traits(self) -> Traits:
        return Traits(forgets=True, elementwise=True)

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        return equations.solve(current)

    def from_unconstrained(self, raw: Loadings) -> Loadings:
        return raw


class Signed(Constraint):
    """A constraint whose update stays exact with non-negativity added."""

    nonnegative: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.nonnegative, bool):
            raise InputError(f"nonnegative must be True or False, not {self.nonnegative!r}.")

    @property
    def traits(self) -> Traits:
        return Traits(nonnegative=self.nonnegative)

    def non_negative(self) -> Self:
        """The same constraint with non-negativity added."""
        return self._replaced(nonnegative=True)

    def start(self, loadings: Loadings) -> Loadings:
        return jnp.abs(loadings) if self.nonnegative else loadings


class ArrayLabels(Value):
    """An array's labels. Unlike a table's, they are passed over if they are not the mode's."""

    names: tuple[str, ...]


RowLabels = tuple[str, ...] | ArrayLabels | None


def row_labels(table: Matrix, given: Any) -> RowLabels:
    """The labels that were `given`, or else the table's own."""
    if given is not None:
        return given if isinstance(given, ArrayLabels) else tuple(map(str, given))
    if (own := labels_of_rows(table)) is None:
        return None
    names = tuple(map(str, own))
    return names if hasattr(table, "columns") else ArrayLabels(names)


def rows_for(matrix: Matrix, labels: RowLabels, modes: Modes, axis: int) -> Matrix:
    """The rows of `matrix` in the order of a mode's levels, where both have labels."""
    if isinstance(labels, ArrayLabels):
        try:
            return rows_for(matrix, labels.names, modes, axis)
        except InputError:
            return matrix
    if labels is None or are_numbered(modes.levels[axis]):
        return matrix
    return matrix[
        positions(labels, modes.levels[axis], f"The rows given for {modes.names[axis]!r}")
    ]


ColumnFit = Callable[[Column, Column, Int[Array, ""]], Column]


def update_columns(equations: NormalEquations, current: Loadings, fit: ColumnFit) -> Loadings:
    """Update one column at a time, each exactly.

    `fit(target, weights, column)` minimises `sum(weights * (f - target) ** 2)` over feasible `f`.
    """

    def update(column: Array, loadings: Loadings) -> Loadings:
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
