"""Whether an array suits its model: the order of its levels, its centring, and its own cells."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from jaxparafac.data.reading.levels.sorting import by_number
from jaxparafac.errors import DataWarning, InputError, JaxparafacWarning
from jaxparafac.models.base import Model
from jaxparafac.models.constrained import Constrained
from jaxparafac.models.data import Data
from jaxparafac.modes import Modes, are_numbered
from jaxparafac.problem.problem import layout_of

_MOST_SHOWN = 6
_CENTRED = 1e-5
"""Sums that are so short beside the array itself are rounding, even in float32."""


def array_warnings(
    model: Model, modes: Modes, data: Data, observed: np.ndarray | None
) -> list[list[JaxparafacWarning]]:
    """For each array of a stack, its warnings. A model may also refuse an array here."""
    values, count = np.asarray(data.values), len(data.total)
    each = observed is not None or model.reviews_values
    of_order, reviews = _order_warnings(model, modes), []
    for index in range(count if each else 1):
        cells = values[index]
        with naming_array(index, count):
            found = model.review(
                cells if observed is None else np.where(observed[index], cells, np.nan), modes
            )
            if data.weights is not None:
                found = found + layout_of(model).review_weights(
                    np.asarray(data.weights[index]), modes
                )
        reviews.append(of_order + found)
    of_centring = _centring_warnings(model, modes, values)
    return list(map(operator.add, reviews if each else reviews * count, of_centring))


@contextmanager
def naming_array(index: int, count: int) -> Iterator[None]:
    """Say which array of several an `InputError` is about."""
    try:
        yield
    except InputError as error:
        if count == 1:
            raise
        raise InputError(f"Array {index}: {error}") from None


def _centring_warnings(
    model: Model, modes: Modes, values: np.ndarray
) -> list[list[JaxparafacWarning]]:
    """Centring across a mode centres its loadings, which then cannot be non-negative."""
    candidates = range(len(modes.shape) if model.layout == "dense" else 0)
    axes = [axis for axis in candidates if model.role(axis, modes.shape).nonnegative]
    if not axes:
        return [[]] * len(values)
    sums = values.sum(axis=tuple(axis + 1 for axis in axes), dtype=np.float64)
    named = " or ".join(repr(modes.names[axis]) for axis in axes)
    warning = DataWarning(
        f"The array is centred across mode {named}, whose loadings are kept non-negative. Centred "
        "data need loadings of both signs there, so these are distorted. Leave out the centring, "
        "or the constraint on that mode."
    )
    is_centred = _squares(sums) < _CENTRED**2 * _squares(values)
    return [[warning] if centred else [] for centred in is_centred]


def _squares(stack: np.ndarray) -> np.ndarray:
    rows = stack.reshape(len(stack), -1)
    return np.einsum("ij,ij->i", rows, rows)


def _order_warnings(model: Model, modes: Modes) -> list[JaxparafacWarning]:
    """Labels that were sorted as text, as 1, 10, 2, are the usual cause."""
    if not isinstance(model, Constrained):
        return []
    found: list[JaxparafacWarning] = []
    for axis, (name, levels) in enumerate(zip(modes.names, modes.levels, strict=True)):
        ordered = [part for part in model.constraint(axis).parts if part.traits.ordered]
        if not ordered or are_numbered(levels):
            continue
        labels = list(map(str, levels))
        if by_number(labels) not in (labels, labels[::-1]):
            shown = ", ".join(labels[:_MOST_SHOWN]) + ", ..." * (len(labels) > _MOST_SHOWN)
            message = (
                f"{type(ordered[0]).__name__} follows the levels of mode {name!r} as they stand, "
                f"and they neither rise nor fall: {shown}. Sort them, unless that order is meant."
            )
            found.append(DataWarning(message))
    return found
