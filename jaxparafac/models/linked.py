"""Linked-mode PARAFAC (Harshman and Lundy, 1994, section 5.1)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import field
from typing import ClassVar, Literal, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.constraints.combining.combined import for_new_levels
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.constraints.orientation import oriented, regauged
from jaxparafac.errors import InputError, JaxparafacWarning
from jaxparafac.labels import union
from jaxparafac.linalg.products import column_lengths, column_signs, halves, outer_sum
from jaxparafac.models import multilinear
from jaxparafac.models.base import Role, best_multiple, matrix_warnings, random_matrices
from jaxparafac.models.constrained import Constrained, Constraints, bound
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes
from jaxparafac.value import non_negative_number, traced

Positions = tuple[tuple[np.ndarray, ...], ...]
Values = TypeVar("Values", np.ndarray, Array)


class Linked(Constrained):
    """PARAFAC of several arrays, matrices among them, whose equally named modes share loadings.

    Give the arrays as a list. A matrix may be an ordinary table, with a row for each sample and a
    column for each variable. A shared mode is aligned by label, where `1` and `"1"` are the same,
    and its levels are all that any array has, so overlapping blocks of one design need never be
    joined. There is a factor for each distinct name, in order of appearance. If every array has a
    mode to itself, those carry the components' sizes; otherwise a mode that all arrays share does.
    The source is Harshman and Lundy (1994, section 5.1).

    Args:
        rank: the number of components.
        modes: for each array, the names of its modes.
        weights: for each array, what its squared residuals count for. The default is one.
        constraints: one constraint for every mode, or `{mode: constraint}`.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> model = jp.Linked(2, [("person", "test", "year"), ("person", "grade")])
        >>> jp.fit([x, x[:, :3, 0]], model).modes
        ('person', 'test', 'year', 'grade')
    """

    modes: Sequence[Sequence[str]]
    weights: Sequence[float] | None = field(default=None, kw_only=True)
    constraints: Constraints = traced(default=None, kw_only=True)
    positions: Positions = traced(default=None, init=False)
    """For each array and each of its modes, where its levels lie in the factor."""
    lengths: tuple[int, ...] = field(default=None, init=False)  # type: ignore[arg-type]

    layout: ClassVar[Literal["linked"]] = "linked"

    def __post_init__(self) -> None:
        super().__post_init__()
        modes = _checked_modes(self.modes)
        self._store(modes=modes, positions=None, lengths=None)
        if self.weights is not None:
            if np.shape(self.weights) != (len(modes),) or not np.all(self.weights):
                raise InputError(f"weights must be {len(modes)} positive numbers, one an array.")
            self._store(weights=tuple(non_negative_number("A weight", w) for w in self.weights))

    def link(self, arrays: Sequence[Modes]) -> tuple[Self, Modes]:
        """The model for arrays with these levels, and the modes of its factors."""
        if [len(array.names) for array in arrays] != [len(names) for names in self.modes]:
            raise InputError(
                f"modes names arrays of {[len(names) for names in self.modes]} modes, but the "
                f"arrays given have {[len(array.names) for array in arrays]}."
            )
        given: dict[str, list[np.ndarray]] = {}
        for names, array in zip(self.modes, arrays, strict=True):
            for name, labels in zip(names, array.levels, strict=True):
                given.setdefault(name, []).append(labels)
        joined = {name: union(labels, f"Mode {name!r}") for name, labels in given.items()}
        rows = {name: iter(rows) for name, (_, rows) in joined.items()}
        positions = tuple(tuple(next(rows[name]) for name in names) for names in self.modes)
        modes = Modes(tuple(joined), tuple(labels for labels, _ in joined.values()))
        return self._replaced(positions=positions, lengths=modes.shape), modes

    def bind(self, modes: Modes) -> Self:
        constraints = bound(self.constraints, modes, self.rank)
        for constraint in constraints.values():
            for part in constraint.parts:
                if part.penalty_degree or part.traits.uses_data:
                    raise InputError(
                        f"Linked has no exact update under {type(part).__name__}. It takes "
                        "constraints that have no penalty and do not depend on the data."
                    )
        model = self._replaced(constraints=constraints)
        if model._carriers is None:
            raise InputError(
                "The arrays' sizes have no mode to rest in. Give each array a mode of its own, or "
                "let one mode be shared by all, whose constraint leaves the columns' lengths free."
            )
        return model

    def review(self, values: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        free = all(self.constraint(axis).freedom.rotation for axis in range(len(modes.names)))
        widest = max(self._axes, key=len)
        return matrix_warnings(tuple(modes.shape[i] for i in widest), self.rank) if free else []

    def split(self, cells: Values) -> list[Values]:
        """The separate arrays, from all their cells in one row, which is how `Data` holds them."""
        shapes = [tuple(map(len, positions)) for positions in self.positions]
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        return [
            cells[end - math.prod(shape) : end].reshape(shape)
            for end, shape in zip(ends, shapes, strict=True)
        ]

    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        by_level = self.constraint(axis).freedom.rows
        return Role(no_resampling=None if by_level else "its constraint ties its levels")

    def init(self, key: Array, data: Data) -> Params:
        drawn = random_matrices(key, [(n, self.rank) for n in self.lengths], data.values.dtype)
        return Params(tuple(self.constraint(i).start(f) for i, f in enumerate(drawn)), {})

    def sweep(self, params: Params, data: Data) -> tuple[Params, Array]:
        for axis, current in enumerate(params.factors):
            equations = self._equations(params, data, axis)
            params = params.with_factor(axis, self.constraint(axis).update(equations, current))
        return params, self.loss(params, data)

    def score(self, params: Params, data: Data, axis: int) -> Params:
        constraint, current = for_new_levels(self.constraint(axis)), params.factors[axis]
        scores = constraint.update(self._equations(params, data, axis), current)
        return params.with_factor(axis, scores)

    def adopt(self, params: Params, data: Data, missing: Sequence[int] = ()) -> Params:
        """Each mode's signs and scale move to the carriers, which then shed the signs they must."""
        for axis in missing:  # Free of constraints, since the signs are yet to be settled.
            equations = self._equations(params, data, axis)
            params = params.with_factor(axis, equations.solve(params.factors[axis]))
        factors, takers = list(params.factors), self._takers
        turned = [oriented(self.constraint(axis), f) for axis, f in enumerate(factors)]
        for axis, own in takers.items():
            factors[axis], amounts = regauged(self.constraint(axis), factors[axis])
            for taker in own:
                factors[taker] *= amounts[None]

        def backwards(axis: int) -> Array:
            opposed = jnp.sum(factors[axis] * turned[axis].loadings, axis=0) < 0
            return opposed & ~turned[axis].reversible

        for axis, own in sorted(takers.items(), key=lambda item: -len(item[1])):
            each = [(backwards(taker), turned[taker].reversible) for taker in own]
            wrong, indifferent = (jnp.stack(flags) for flags in zip(*each, strict=True))
            flip = turned[axis].reversible & wrong.any(axis=0) & (wrong | indifferent).all(axis=0)
            for other in (axis, *own):
                factors[other] = jnp.where(flip[None], -factors[other], factors[other])
        factors = [jnp.where(backwards(axis)[None], -f, f) for axis, f in enumerate(factors)]
        return best_multiple(self, Params(tuple(factors), {}), data)

    def reconstruct(self, params: Params) -> Array:
        arrays = range(len(self.modes))
        return jnp.concatenate([outer_sum(self._factors_of(params, i)).ravel() for i in arrays])

    def rescale(self, params: Params, factor: Array) -> Params:
        for axis in set(self._carriers or ()):
            params = params.with_factor(axis, params.factors[axis] * factor)
        return params

    def canonical(self, params: Params) -> Params:
        factors = list(params.factors)
        freedoms = [self.constraint(axis).freedom for axis in range(len(factors))]
        for axis, takers in self._takers.items():
            free, own = freedoms[axis].partly or (np.ones(self.rank, bool), freedoms[axis])
            signed = own.sign and all(freedoms[taker].sign for taker in takers)
            amounts = column_lengths(factors[axis]) ** int(own.scale)
            amounts *= column_signs(factors[axis]) if signed else 1
            amounts = jnp.where(free[None], amounts, 1)
            for taker in takers:
                factors[taker] *= amounts
            factors[axis] /= jnp.where(amounts == 0, 1, amounts)
        sizes = sum(
            multilinear.component_sizes([factors[i] for i in axes]) ** 2 for axes in self._axes
        )
        return Params(multilinear.sorted_by(jnp.ravel(sizes), factors, freedoms), {})

    def triple_cosine(self, params: Params) -> Array:
        cosines = [
            multilinear.lowest_triple_cosine(self._factors_of(params, i))
            for i in range(len(self.modes))
        ]
        return jnp.stack(cosines).min()

    @property
    def _axes(self) -> list[list[int]]:
        """For each array, the factors of its modes."""
        names = list(dict.fromkeys(name for names in self.modes for name in names))
        return [[names.index(name) for name in array] for array in self.modes]

    @property
    def _carriers(self) -> list[int] | None:
        """Modes that carry size, such that each array has exactly one: that one, for each array."""
        axes = self._axes
        shared_by = [sum(axis in array for array in axes) for axis in range(len(self.lengths))]
        scalable = [
            [axis for axis in array if self.constraint(axis).freedom.scale] for array in axes
        ]
        for count in (1, len(axes)):
            choices = [[axis for axis in array if shared_by[axis] == count] for array in scalable]
            if all(choices):
                return [max(choice) for choice in choices]
        return None

    @property
    def _takers(self) -> dict[int, list[int]]:
        """For each mode that can hand its scale on, the carriers that must all take it."""
        carriers, found = self._carriers or [], {}
        for axis in set(range(len(self.lengths))) - set(carriers):
            pairs = list(zip(carriers, self._axes, strict=True))
            takers = {carrier for carrier, axes in pairs if axis in axes}
            if not any(carrier in takers for carrier, axes in pairs if axis not in axes):
                found[axis] = sorted(takers)
        return found

    def _factors_of(self, params: Params, array: int) -> list[Array]:
        pairs = zip(self._axes[array], self.positions[array], strict=True)
        return [params.factors[axis][rows] for axis, rows in pairs]

    def _equations(self, params: Params, data: Data, axis: int) -> NormalEquations:
        """The sum of the equations of the arrays that have the mode."""
        rhs = jnp.zeros_like(params.factors[axis])
        gram = jnp.zeros((self.rank, self.rank, len(rhs)), rhs.dtype)
        bound = jnp.zeros_like(gram[:, :, 0])
        weights = jnp.ones_like(data.values) if data.weights is None else data.weights
        arrays = zip(self._axes, self.split(data.values), self.split(weights), strict=True)
        for array, (axes, values, weights) in enumerate(arrays):
            if axis in axes:
                own, factors, part = (
                    axes.index(axis),
                    self._factors_of(params, array),
                    Data.of(values, weights),
                )
                half = next(half for half in halves(values.shape) if own in half)
                mttkrp = multilinear.MTTKRP.of(part, factors, half)
                equations = mttkrp.equations(part, factors, own)
                rows = self.positions[array][own]
                gram, rhs = gram.at[:, :, rows].add(equations.gram), rhs.at[rows].add(equations.rhs)
                bound += equations.pooled(factors[own]).gram
        return NormalEquations(gram, rhs, bound)


def _checked_modes(modes: Sequence[Sequence[str]]) -> tuple[tuple[str, ...], ...]:
    def are_names(names: object) -> bool:
        if not isinstance(names, list | tuple):
            return False
        return all(isinstance(n, str) for n in names) and len(set(names)) == len(names) >= 2

    if not (isinstance(modes, list | tuple) and modes and all(map(are_names, modes))):
        raise InputError(
            "modes must give each array two or more distinct names, such as "
            f"[('sample', 'emission', 'excitation'), ('sample', 'compound')], not {modes!r}."
        )
    return tuple(map(tuple, modes))
