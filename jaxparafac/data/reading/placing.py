"""Putting values in the cells that their labels name: the last step of every layout."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from jaxparafac.data.reading.columns import Column
from jaxparafac.data.reading.messages import listing, note, quoted
from jaxparafac.data.reading.options import Options

REPEATS_REMEDY = "set the repeats option to 'mean' for replicates, or to 'sum' for counts"


def placed(
    values: np.ndarray, down: Sequence[Column], across: Sequence[Column], options: Options
) -> np.ndarray:
    """A matrix of values as an array, with an axis for each set of labels down and across it.

    The repeats option combines values that share a cell; without it, callers refuse those first.
    """
    shape = [len(column.levels) for column in (*down, *across)]
    height = math.prod(shape[: len(down)])
    array = np.full((height, math.prod(shape[len(down) :])), options.absent_value)
    rows, columns = _cells(down), _cells(across)
    values = options.without_codes(values)
    if options.repeats is None:
        array[rows[:, None], columns] = values
    else:
        cells = (rows[:, None] * array.shape[1] + columns).ravel()
        given, groups = np.unique(cells, return_inverse=True)
        array.flat[given] = _COMBINERS[options.repeats](values.ravel(), groups)
    return array.reshape(shape)


def note_gaps(across: Sequence[Column], unit: str, options: Options) -> None:
    """A label that is mistyped in one place makes a level of its own, and leaves gaps."""
    given = np.zeros([len(column.levels) for column in across], dtype=bool)
    given.flat[_cells(across)] = True
    if len(gaps := np.argwhere(~given)) and options.absent == "missing":
        *names, last = (column.levels[i] for column, i in zip(across, gaps[0], strict=True))
        more = f", nor for {len(gaps) - 1} more such pairs" if len(gaps) > 1 else ""
        note(
            f"There is no {unit} for {listing(names)} in the slice {quoted(last)}{more}, so those "
            "cells are missing. If they should not be, check the spelling of the labels."
        )


def first_repeat(columns: Sequence[Column]) -> tuple[int, int] | None:
    """The first row whose labels an earlier row has too, and that earlier row before it."""
    cells = _cells(columns)
    given = np.zeros(math.prod(len(column.levels) for column in columns), dtype=bool)
    given[cells] = True
    if np.count_nonzero(given) == len(cells):
        return None
    repeats = np.ones(len(cells), dtype=bool)
    repeats[np.unique(cells, return_index=True)[1]] = False
    second = int(np.argmax(repeats))
    return int(np.argmax(cells == cells[second])), second


def _cells(columns: Sequence[Column]) -> np.ndarray:
    if not columns:
        return np.zeros(1, dtype=int)
    shape = [len(column.levels) for column in columns]
    return np.asarray(np.ravel_multi_index([column.codes for column in columns], shape))


def _sums(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """A sum with a missing term is unknown, and so is missing."""
    return np.bincount(groups, values)


def _means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Of the values that were observed."""
    seen = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.bincount(groups, np.where(seen, values, 0)) / np.bincount(groups, seen)


_COMBINERS = {"sum": _sums, "mean": _means}
