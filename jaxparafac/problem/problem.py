"""A model with the arrays that it is to fit, parted from their labels."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxparafac.aliases import ArrayInput, Weights
from jaxparafac.data.ingest import aligned, has_labels, is_list, labelled
from jaxparafac.data.labelled import Labelled
from jaxparafac.errors import InputError
from jaxparafac.models.base import Model, Role
from jaxparafac.modes import Modes
from jaxparafac.problem.dense import Cells, Layout
from jaxparafac.problem.linked import LinkedLayout
from jaxparafac.problem.ragged import RaggedLayout
from jaxparafac.problem.square import SquareLayout

_LAYOUTS: dict[str, type[Layout[Any]]] = {
    "dense": Layout,
    "square": SquareLayout,
    "ragged": RaggedLayout,
    "linked": LinkedLayout,
}


def layout_of(model: Model) -> Layout[Any]:
    return _LAYOUTS[model.layout](model)


class Problem(NamedTuple):
    """A model and raw arrays of one shape, stacked on a leading axis.

    Attributes:
        model: as the user gave it.
        bound: the model with its names resolved against `modes`.
        values: NaN where missing. They may be the user's own memory, so nothing writes to them.
        weights: None, or cell weights that broadcast to `values`.
        padding: the cells that do not exist at all, or None to leave that to the layout's rule.
    """

    model: Model
    bound: Model
    modes: Modes
    values: np.ndarray
    weights: np.ndarray | None
    padding: np.ndarray | None = None

    def with_padding_settled(self) -> Problem:
        """The same padding, which no longer depends on the weights or on the order of levels."""
        if self.padding is not None or self.layout.implied_padding(self.values[0] > 0) is None:
            return self
        counted = ~np.isnan(self.values) & (True if self.weights is None else self.weights > 0)
        return self._replace(padding=np.stack(list(map(self.layout.implied_padding, counted))))

    def reweighted(self, weights: np.ndarray) -> Problem:
        """The one array under each of a stack of weights."""
        values = np.broadcast_to(self.values, weights.shape)
        return self.with_padding_settled()._replace(values=values, weights=weights)

    def subsets(self, axis: int, samples: np.ndarray) -> Problem:
        """The one array with only the levels in each row of `samples`."""
        bound, cells = self.layout.subsets(self.with_padding_settled().cells, axis, samples)
        return Problem(self.model, bound, *cells)

    def role(self, axis: int) -> Role:
        return self.bound.role(axis, self.modes.shape)

    @property
    def layout(self) -> Layout[Any]:
        return layout_of(self.bound)

    @property
    def cells(self) -> Cells:
        return Cells(self.modes, self.values, self.weights, self.padding)


def make_problem(x: ArrayInput, model: Model, weights: Weights = None) -> Problem:
    """The problem of one array."""
    require_model(model)
    bound, cells = layout_of(model).pack(x, weights)
    return Problem(model, bound, *cells)


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(f"model must be a model, such as Parafac(3), not {model!r}.")


def make_problem_of_many(
    xs: ArrayInput, model: Model, weights: Weights
) -> tuple[Problem, np.ndarray]:
    """The problem of a stack or a list of arrays, and the arrays' labels."""
    require_model(model)
    if is_list(xs):
        problem, labels = stacked([make_problem(x, model) for x in xs]), np.arange(len(xs))
        first = xs[0]
    else:
        stack = labelled(xs, "The stack")
        problem, labels, first = _problem_of_stack(stack, model), stack.levels[0], _member(stack, 0)
    if weights is None:
        return problem, labels
    if problem.layout.is_for_one(weights, problem.cells):
        return problem._replace(weights=make_problem(first, model, weights).weights), labels
    if has_labels(xs):
        weights = aligned(weights, stack.modes, stack.levels, "weights").values
    if len(weights) != len(labels):
        raise InputError(f"weights must be one array, or one for each of the {len(labels)}.")
    return problem._replace(
        weights=np.concatenate([make_problem(first, model, w).weights for w in weights])
    ), labels


def _problem_of_stack(stack: Labelled, model: Model) -> Problem:
    if stack.values.ndim < 3:
        shape = stack.values.shape
        raise InputError(f"The stack must have a leading axis of arrays; its shape is {shape}.")
    if not layout_of(model).keeps_cells:
        return stacked(
            [make_problem(_member(stack, index), model) for index in range(len(stack.values))]
        )
    return make_problem(_member(stack, 0), model)._replace(values=stack.values)


def _member(stack: Labelled, index: int) -> Labelled:
    if stack.modes[0] == "mode_0":
        return Labelled.numbered(stack.values[index])
    return Labelled(stack.values[index], stack.modes[1:], stack.levels[1:])


def stacked(problems: list[Problem]) -> Problem:
    if not problems:
        raise InputError("The list of arrays is empty.")
    first = problems[0]
    for index, problem in enumerate(problems):
        pairs = zip(problem.modes.levels, first.modes.levels, strict=False)
        same = (
            problem.values.shape == first.values.shape and problem.modes.names == first.modes.names
        )
        same = same and all(np.array_equal(*pair) for pair in pairs)
        if not (same and problem.bound == first.bound):
            raise InputError(
                f"Array {index} differs from array 0 in its shape or labels. Fit it apart."
            )
    first = first._replace(values=np.concatenate([problem.values for problem in problems]))
    if all(problem.padding is None for problem in problems):
        return first
    paddings: list[Any] = [problem.with_padding_settled().padding for problem in problems]
    return first._replace(padding=np.concatenate(paddings))
