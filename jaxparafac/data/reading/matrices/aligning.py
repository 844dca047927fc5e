"""Matrices, one a slice, matched by their labels into a three-way array."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading import runs
from jaxparafac.data.reading.columns import Column
from jaxparafac.data.reading.levels.ordering import merged
from jaxparafac.data.reading.matrices.matrix import Matrix
from jaxparafac.data.reading.messages import listing, located, quoted, shape_text
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.placing import REPEATS_REMEDY, placed
from jaxparafac.data.reading.text.spelling import plain_label
from jaxparafac.errors import InputError

MODES = ("row", "column", "slice")


def align(slices: Mapping[str, Matrix], options: Options, *, unequal: bool = False) -> Labelled:
    """Slice `k` becomes `x[:, :, k]`. A label that a slice lacks is absent from it.

    `unequal` says that the slices are known to have rows of their own.
    """
    unequal = bool(options.run_mode) or (unequal and options.runs is None)
    modes, stamps = (*MODES[:2], options.run_mode or MODES[2]), None
    if unequal or (options.runs is None and _have_own_stamps(slices, options)):
        slices, stamps = _as_runs(slices)
    first_name, first = next(iter(slices.items()))
    matrices = []
    for name, matrix in slices.items():
        with located(f"Slice {quoted(name)}"):
            check_distinct(matrix, options)
            matrices.append(_oriented(matrix, first, quoted(first_name)))
    rows = _side([matrix.rows for matrix in matrices], first.values.shape[0])
    columns = _side([matrix.columns for matrix in matrices], first.values.shape[1])
    names = np.array([plain_label(name) for name in slices])
    options.check_size([len(rows[0].levels), len(columns[0].levels), len(names)])
    sides = zip(matrices, rows, columns, strict=True)
    values = np.stack([placed(m.values, [r], [c], options) for m, r, c in sides], axis=2)
    levels = np.asarray(rows[0].levels), np.asarray(columns[0].levels), names
    data = Labelled(values, modes, levels)
    return data if stamps is None else runs.padded(data, stamps)


def check_distinct(matrix: Matrix, options: Options) -> None:
    for axis, labels in (("row", matrix.rows), ("column", matrix.columns)):
        repeated = [label for label, count in Counter(labels).items() if count > 1]
        if repeated and not options.repeats:
            raise InputError(
                f"More than one {axis} is labelled {listing(repeated)}. Give each its own label, "
                f"check the layout, slices and name options, or {REPEATS_REMEDY}."
            )


def _times(slices: Mapping[str, Matrix]) -> tuple[Column, Column]:
    """The label and the slice of every row, as a table would hold them."""
    own = [matrix.rows or list(map(str, range(len(matrix.values)))) for matrix in slices.values()]
    owners = np.repeat(np.arange(len(own)), list(map(len, own)))
    return Column.of(label for labels in own for label in labels), Column(list(slices), owners)


def _have_own_stamps(slices: Mapping[str, Matrix], options: Options) -> bool:
    first, *others = slices.values()
    if not all(matrix.rows and matrix.columns == first.columns for matrix in slices.values()):
        return False
    if all(matrix.rows == first.rows for matrix in others):
        return False
    times, owners = _times(slices)
    if found := runs.are_times(times.levels, first.corner) and runs.have_own_stamps(times, owners):
        runs.note_runs(times, options.modes[-1] if options.modes else MODES[2])
    return found


def _as_runs(slices: Mapping[str, Matrix]) -> tuple[dict[str, Matrix], np.ndarray]:
    """The slices with their rows labelled by place, and the labels that they had."""
    times, owners = _times(slices)
    places, stamps = runs.numbered_rows(times, owners)
    return {
        name: matrix._replace(rows=list(map(str, places.codes[owners.codes == k])))
        for k, (name, matrix) in enumerate(slices.items())
    }, stamps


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
        "slice the same orientation, and label its rows and columns alike. If the slices are runs "
        "with rows of their own, give them a name in the runs option, such as 'run'."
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


def _side(lists: Sequence[list[str] | None], length: int) -> list[Column]:
    """The rows, or the columns, of each slice among those of all the slices."""
    if lists[0] is None:
        return [Column(np.arange(length), np.arange(length))] * len(lists)
    levels = merged(list(dict.fromkeys(labels or ())) for labels in lists)
    return [Column.among(labels or (), levels) for labels in lists]
