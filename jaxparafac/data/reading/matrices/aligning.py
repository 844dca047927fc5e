"""Matrices, one a slice, matched by their labels into a three-way array."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.levels.ordering import merged
from jaxparafac.data.reading.matrices.matrix import Matrix
from jaxparafac.data.reading.messages import listing, located, quoted, shape_text
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.text.spelling import plain_label
from jaxparafac.errors import InputError

MODES = ("row", "column", "slice")


def align(slices: Mapping[str, Matrix], options: Options) -> Labelled:
    """Slice `k` becomes `x[:, :, k]`. A label that a slice lacks is missing in it."""
    first_name, first = next(iter(slices.items()))
    matrices = []
    for name, matrix in slices.items():
        with located(f"Slice {quoted(name)}"):
            check_distinct(matrix)
            matrices.append(_oriented(matrix, first, quoted(first_name)))
    rows = _union(matrix.rows for matrix in matrices)
    columns = _union(matrix.columns for matrix in matrices)
    names = [plain_label(name) for name in slices]
    height, width = first.values.shape
    levels = (_levels(rows, height), _levels(columns, width), np.array(names))
    shape = [len(labels) for labels in levels]
    options.check_size(shape)
    values = np.full(shape, np.nan)
    for k, matrix in enumerate(matrices):
        cells = np.ix_(_places(matrix.rows, rows, height), _places(matrix.columns, columns, width))
        values[:, :, k][cells] = matrix.values
    return Labelled(values, MODES, levels)


def check_distinct(matrix: Matrix) -> None:
    for axis, labels in (("row", matrix.rows), ("column", matrix.columns)):
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            raise InputError(
                f"More than one {axis} is labelled {listing(repeated)}. Give each its own label, "
                "or check the layout, slices and name options."
            )


def _oriented(matrix: Matrix, first: Matrix, first_name: str) -> Matrix:
    straight, crossed = _agreement(matrix, first), _agreement(matrix.transposed(), first)
    labelled = matrix.rows is not None or matrix.columns is not None
    if straight > 0 and straight >= crossed:
        return matrix
    if labelled and (crossed == 1 or crossed > straight == 0):
        return matrix.transposed()
    problem = "may be the transpose of" if crossed else "cannot be matched with"
    raise InputError(
        f"Its grid ({_grid(matrix)}) {problem} that of {first_name} ({_grid(first)}). Give every "
        "slice the same orientation, and label its rows and columns alike."
    )


def _agreement(matrix: Matrix, first: Matrix) -> float:
    """1 for the same grid, 0 if either axis has nothing in common."""
    rows = _overlap(matrix.rows, first.rows, len(matrix.values) == len(first.values))
    equally_wide = matrix.values.shape[1] == first.values.shape[1]
    return rows * _overlap(matrix.columns, first.columns, equally_wide)


def _overlap(ours: list[str] | None, theirs: list[str] | None, equally_long: bool) -> float:
    if ours is None or theirs is None:
        return float(ours is theirs and equally_long)
    return len(set(ours) & set(theirs)) / len({*ours, *theirs})


def _grid(matrix: Matrix) -> str:
    rows, columns = (
        "unlabelled" if labels is None else listing(labels, most=3)
        for labels in (matrix.rows, matrix.columns)
    )
    return f"{shape_text(matrix.values.shape)}; rows {rows}; columns {columns}"


def _union(label_lists: Iterable[list[str] | None]) -> dict[str, int]:
    labels = merged(labels for labels in label_lists if labels)
    return {label: place for place, label in enumerate(labels)}


def _levels(places: dict[str, int], length: int) -> np.ndarray:
    return np.array(list(places)) if places else np.arange(length)


def _places(labels: list[str] | None, places: dict[str, int], length: int) -> list[int]:
    return list(range(length)) if labels is None else [places[label] for label in labels]
