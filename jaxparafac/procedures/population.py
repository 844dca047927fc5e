"""What is resampled: the levels of a mode, or the persons that an array was derived from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxparafac.data.ingest import is_list, labelled, like
from jaxparafac.errors import InputError
from jaxparafac.models.base import Model
from jaxparafac.modes import Mode, Modes, natural_key
from jaxparafac.problem.problem import Problem, make_problem, stacked

Derive = Callable[[Any], object]
"""From raw data, in the form that they were given in, the array to fit."""


class Population(NamedTuple):
    """The units that samples are drawn from.

    Attributes:
        problem: that of all units.
        name: what the units are called.
        labels: each unit's.
        strata: the positions of the units in each independent group, in the order of their labels.
        axis: their mode in the problem, or None if deriving the array has removed it.
        subsets: from rows of positions, the problem of those samples.
    """

    problem: Problem
    name: str
    labels: np.ndarray
    strata: list[np.ndarray]
    axis: int | None
    subsets: Callable[[np.ndarray], Problem]

    @classmethod
    def of_mode(cls, problem: Problem, axis: int) -> Population:
        name, labels = problem.modes.names[axis], problem.modes.levels[axis]
        return cls(
            problem, name, labels, [label_order(labels)], axis, partial(problem.subsets, axis)
        )


def population_of(
    x: object, model: Model, mode: Mode, weights: object, derive: Derive | None
) -> Population:
    if derive is None:
        problem = make_problem(x, model, weights)
        return Population.of_mode(problem, resampled_axis(problem, mode))
    if not callable(derive):
        raise InputError(f"derive must be a function, such as covariances, not {derive!r}.")
    name, labels, strata, take = _groups(x, mode) if is_list(x) else _rows(x, mode)  # type: ignore[arg-type]
    whole = make_problem(derive(x), model, weights)

    def problem_of(sample: np.ndarray) -> Problem:
        return make_problem(derive(take(sample)), model, weights)

    if problem_of(np.arange(1, len(labels))).modes.shape != whole.modes.shape:
        raise InputError(
            f"derive must remove the mode that is resampled, {name!r}, and no other. For persons "
            "in mode 2, give mode=2 and derive=functools.partial(covariances, mode=2)."
        )
    return Population(
        whole, name, labels, strata, None, lambda samples: stacked(list(map(problem_of, samples)))
    )


def resampled_axis(problem: Problem, mode: Mode) -> int:
    axis = problem.modes.axis(mode)
    if refusal := problem.role(axis).no_resampling:
        raise InputError(f"Mode {problem.modes.names[axis]!r} cannot be resampled: {refusal}.")
    return axis


def label_order(labels: np.ndarray) -> np.ndarray:
    """The positions of a mode's levels, sorted by label, with "p9" before "p10".

    Random draws are made in this order, so that they do not depend on the order of a table's rows.
    """
    if labels.dtype.kind in "biufmM":
        return np.argsort(labels, kind="stable")
    keys = [(natural_key(str(label)), str(label)) for label in labels]
    return np.array(sorted(range(len(labels)), key=keys.__getitem__))


_Raw = tuple[str, np.ndarray, list[np.ndarray], Callable[[np.ndarray], object]]
"""The units' name, labels and strata, and a function from their positions to their data."""


def _rows(x: object, mode: Mode) -> _Raw:
    """The levels of one array. If each has cells in only one slice, the slices are groups."""
    array = labelled(x)
    axis = Modes(array.modes, array.levels).axis(mode)
    order = label_order(array.levels[axis])
    strata = [order]
    if array.values.ndim == 3:
        present = (~np.isnan(np.moveaxis(array.values, axis, 0))).any(axis=1)[order]
        if (present.sum(axis=1) == 1).all():
            strata = [order[members] for members in present.T if members.any()]
    return array.modes[axis], array.levels[axis], strata, lambda at: like(x, array.take(at, axis))


def _groups(tables: Sequence[Any], mode: Mode) -> _Raw:
    """The rows of a list of independent samples, numbered through."""
    if mode != 0:
        raise InputError("In a list of samples the persons are the rows, so mode must be 0.")
    firsts = np.cumsum([0, *map(len, tables)])
    strata = list(map(np.arange, firsts[:-1], firsts[1:]))

    def take(sample: np.ndarray) -> list[object]:
        rows = (sample[np.isin(sample, members)] - members[0] for members in strata)
        return [
            table.iloc[own] if hasattr(table, "iloc") else table[own]
            for table, own in zip(map(_indexable, tables), rows, strict=True)
        ]

    return "persons", np.arange(firsts[-1]), strata, take


def _indexable(table: Any) -> Any:
    return table if hasattr(table, "shape") else np.asarray(table)
