"""The DataSet of MATLAB's chemometric toolboxes: an array with labels, scales and exclusions.

Each field but `data` is a cell array with a row a mode, whose first column holds the entry.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.arrays.axes import as_labels
from jaxparafac.data.reading.messages import listing, note, quoted, shape_text
from jaxparafac.data.reading.naming import distinct_modes
from jaxparafac.errors import InputError

FIELDS = ("label", "axisscale", "title", "include", "includ")
_Fields = Mapping[str, np.ndarray]


def is_dataset(fields: Collection[str]) -> bool:
    """Whether these cell arrays, beside a field `data`, make a struct a DataSet."""
    return any(name in fields for name in ("axisscale", "include", "includ"))


def included_part(name: str, values: np.ndarray, fields: _Fields) -> Labelled:
    titles = (_entry(fields, "title", axis, values.ndim) for axis in range(values.ndim))
    modes = distinct_modes([str(title.flat[0]).strip() if title.size else "" for title in titles])
    data = whole = Labelled(values, modes, _levels(values.shape, fields))
    included = _included(values.shape, fields)
    for axis, kept in included.items():
        data = data.take(kept, axis)
    if included:
        note(
            f"The DataSet {quoted(name)} excludes {_exclusions(whole, included)}, which leaves "
            f"{shape_text(data.values.shape)}. To read all of it, set the name option to "
            f"{quoted(name + '.data')}."
        )
    return data


def whole_array(name: str, values: np.ndarray, fields: _Fields) -> Labelled:
    data = Labelled.numbered(values)._replace(levels=_levels(values.shape, fields))
    if included := _included(values.shape, fields):
        note(
            f"This is the whole array, although its DataSet excludes {_exclusions(data, included)}."
            f" To leave those out, set the name option to {quoted(name)}."
        )
    return data


def _levels(shape: tuple[int, ...], fields: _Fields) -> tuple[np.ndarray, ...]:
    levels = []
    for axis, length in enumerate(shape):
        entries = [_entry(fields, field, axis, len(shape)) for field in ("label", "axisscale")]
        fitting = [entry for entry in entries if entry.size == length]
        usable = [labels for labels in map(as_labels, fitting) if labels is not None]
        if fitting and not usable:  # Replicates share a name, and their row tells them apart.
            names = enumerate(fitting[0].flat, start=1)
            usable = [np.array([f"{str(label).strip()} ({row})".strip() for row, label in names])]
        levels.append(usable[0] if usable else np.arange(length))
    return tuple(levels)


def _included(shape: tuple[int, ...], fields: _Fields) -> dict[int, np.ndarray]:
    """The levels that count, for each mode that has others."""
    field = "include" if "include" in fields else "includ"
    included = {}
    for axis, length in enumerate(shape):
        entry = _entry(fields, field, axis, len(shape)).ravel()
        if not np.isin(entry, np.arange(1, length + 1)).all():
            raise InputError(
                f"The DataSet includes levels that mode {axis + 1}, of length {length}, does not "
                "have. Correct its include field."
            )
        if 0 < len(kept := np.unique(entry).astype(int) - 1) < length:
            included[axis] = kept
    return included


def _exclusions(data: Labelled, included: Mapping[int, np.ndarray]) -> str:
    excluded = {axis: np.delete(data.levels[axis], kept) for axis, kept in included.items()}
    return "; ".join(
        f"{listing(labels, most=6)} of the mode {quoted(data.modes[axis])}"
        for axis, labels in excluded.items()
    )


def _entry(fields: _Fields, field: str, axis: int, modes: int) -> np.ndarray:
    cells = fields.get(field, np.empty(0))
    if cells.dtype != object or not cells.size:
        return np.empty(0)
    rows = cells.T if cells.shape == (1, modes) else cells
    entry = np.asarray(rows[axis].flat[0] if axis < len(rows) else ())
    return strings_in(entry) if entry.dtype == object else entry


def strings_in(cells: np.ndarray) -> np.ndarray:
    """The strings in a cell array, or nothing if it holds anything else."""
    entries = [np.asarray(cell) for cell in cells.flat]
    if all(entry.dtype.kind == "U" and entry.size <= 1 for entry in entries):
        return np.array(["".join(entry.flat) for entry in entries], dtype=str)
    return np.empty(0)
