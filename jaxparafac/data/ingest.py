"""The one door that arrays come in by: they are checked here, and parted from their labels."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.errors import InputError
from jaxparafac.memory import require_memory
from jaxparafac.modes import are_numbered, positions


def labelled(x: Any, name: str = "The array") -> Labelled:
    """Any array-like as real numbers, NaN where masked. The values may share memory with `x`."""
    if isinstance(x, Labelled):
        return Labelled(_numbers(x.values, name), x.modes, x.levels)
    if _is_a(x, "pandas", "DataFrame") or _is_a(x, "pandas", "Series"):
        from jaxparafac.data.reading import from_frame

        return from_frame(x)
    if _is_a(x, "xarray", "DataArray"):
        levels = tuple(np.asarray(x[mode].values) for mode in x.dims)
        return Labelled(_numbers(x.data, name), tuple(map(str, x.dims)), levels)
    return Labelled.numbered(_numbers(x, name))


def like(x: object, array: Labelled) -> Any:
    """`array` as a `DataArray` if `x` had labels, and as a NumPy array if not."""
    if isinstance(x, Labelled):
        return array
    return array.to_xarray() if has_labels(x) else array.values


def has_labels(x: object) -> bool:
    kinds = [("xarray", "DataArray"), ("pandas", "DataFrame"), ("pandas", "Series")]
    return isinstance(x, Labelled) or any(_is_a(x, *kind) for kind in kinds)


def is_list(x: object) -> bool:
    return isinstance(x, list | tuple) and not isinstance(x, Labelled)


def squared(array: Labelled) -> Labelled:
    """Put the rows and columns of slices that relate one set of levels in one order, by label.

    A table without its diagonal lists them in different orders, and a triangle also lacks its first
    level on one side and its last on the other. Labels with nothing in common are left as they are.
    """
    if array.values.ndim != 3 or all(map(are_numbered, array.levels[:2])):
        return array
    rows, columns = ([str(label) for label in labels] for labels in array.levels[:2])
    if rows == columns or set(rows).isdisjoint(columns):
        return array
    named = dict(zip(rows + columns, [*array.levels[0], *array.levels[1]], strict=True))
    if len(named) > min(len(rows), len(columns)) + 1 or len({*rows}) + len({*columns}) < len(
        rows + columns
    ):
        raise InputError(
            f"For square slices, modes {array.modes[0]!r} and {array.modes[1]!r} must have the "
            f"same levels, each once; they differ in {sorted(set(rows) ^ set(columns))[:5]}."
        )
    if set(rows) != set(columns):
        from jaxparafac.data.reading.levels.ordering import merged

        named = {label: named[label] for label in merged([rows, columns])}
    place = {label: index for index, label in enumerate(named)}
    values = np.full((len(named), len(named), array.values.shape[2]), np.nan)
    values[np.ix_(*([place[label] for label in side] for side in (rows, columns)))] = array.values
    levels = np.array(list(named.values()))
    return Labelled(values, array.modes, (levels, levels, array.levels[2]))


def padded(slices: Sequence[Any]) -> Labelled:
    """Matrices with the same columns, as one array in which the short ones end in rows of NaN."""
    matrices = [_matrix(matrix, number) for number, matrix in enumerate(slices)]
    if not matrices:
        raise InputError("The list of slices is empty.")
    first = matrices[0]
    values = np.full(
        (max(len(m.values) for m in matrices), first.values.shape[1], len(slices)), np.nan
    )
    for number, matrix in enumerate(matrices):
        columns = positions(matrix.levels[1], first.levels[1], f"The columns of slice {number}")
        values[: len(matrix.values), :, number] = matrix.values[:, columns]
    numbered = Labelled.numbered(values)
    modes = (*first.modes, "slice") if has_labels(slices[0]) else numbered.modes
    return Labelled(values, modes, (numbered.levels[0], first.levels[1], numbered.levels[2]))


def aligned(
    other: object, modes: tuple[str, ...], levels: Sequence[np.ndarray | None], name: str
) -> Labelled:
    """`other` with its modes and levels in a given order. None accepts any levels.

    An array without labels is taken to be in that order already.
    """
    array = labelled(other, name)
    if has_labels(other) and modes != Labelled.numbered(array.values).modes:
        if sorted(array.modes) != sorted(modes):
            raise InputError(f"{name} must have the modes {modes}, not {array.modes}.")
        order = [array.modes.index(mode) for mode in modes]
        values, found = array.values.transpose(order), [array.levels[axis] for axis in order]
        for axis, wanted in enumerate(levels):
            if wanted is not None:
                what = f"{name}: the levels of mode {modes[axis]!r}"
                values = values.take(positions(found[axis], wanted, what), axis)
        array = Labelled(values, modes, tuple(found))
    shape = tuple("any" if labels is None else len(labels) for labels in levels)
    lengths = array.values.shape
    fitting = [wanted in ("any", length) for wanted, length in zip(shape, lengths, strict=False)]
    if len(shape) != len(lengths) or not all(fitting):
        raise InputError(f"{name} must have the shape {shape}, not {lengths}.".replace("'", ""))
    kept = (new if old is None else old for old, new in zip(levels, array.levels, strict=True))
    return Labelled(array.values, modes, tuple(kept))


def _matrix(matrix: Any, number: int) -> Labelled:
    if _is_a(matrix, "pandas", "DataFrame"):
        levels = matrix.index.to_numpy(), matrix.columns.to_numpy()
        return Labelled(_numbers(matrix.to_numpy(), f"Slice {number}"), ("row", "column"), levels)
    array = labelled(matrix, f"Slice {number}")
    if array.values.ndim != 2:
        raise InputError(f"Slice {number} must be a matrix, but its shape is {array.values.shape}.")
    return array


def _numbers(x: Any, name: str) -> np.ndarray:
    if _is_a(x, "xarray", "Dataset"):
        raise InputError(f"{name} is a Dataset. Pass one of its variables, or its to_dataarray().")
    x = [_dense(part, name) for part in x] if is_list(x) and any(map(_is_sparse, x)) else x
    x = _dense(x, name)
    try:
        x = np.ma.array(x) if is_list(x) and any(map(np.ma.isMaskedArray, x)) else x
        values = np.asarray(x)
    except ValueError:
        raise InputError(
            f"{name} is ragged: its rows differ in length. Pad them with NaN, or use Parafac2 for "
            "slices of unequal height."
        ) from None
    require_memory(3 * 8 * values.size, f"{name}, of shape {values.shape},", "Fit a part of it.")
    if values.dtype.kind == "c":
        raise InputError(f"{name} holds complex numbers. Pass its real part or its magnitude.")
    has_words = values.dtype == object and any(isinstance(cell, str) for cell in values.flat)
    if values.dtype.kind in "US" or has_words:
        raise InputError(f"{name} holds text. Pass numbers, or read a file with read(path).")
    if values.dtype.kind not in "biuf":
        values = _converted(values, name)
    if values.ndim < 2:
        raise InputError(f"{name} must have at least two modes, but its shape is {values.shape}.")
    if not values.size:
        raise InputError(f"{name} is empty: its shape is {values.shape}.")
    if np.ma.is_masked(x):
        values = np.where(np.ma.getmaskarray(x), np.nan, values)
    return values


def _is_sparse(x: object) -> bool:
    """SciPy's, pydata's and JAX's sparse arrays all have this method."""
    return hasattr(x, "todense")


def _dense(x: Any, name: str) -> Any:
    if not _is_sparse(x):
        return x
    job = f"{name} is sparse, and is fitted as a dense array of shape {x.shape}, which"
    require_memory(3 * 8 * math.prod(map(int, x.shape)), job, "Fit a part of it.")
    return x.todense()


def _converted(values: np.ndarray, name: str) -> np.ndarray:
    try:
        if values.dtype.kind not in "mM":
            return values.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must hold real numbers, not values of type {values.dtype}.")


def _is_a(x: object, module: str, kind: str) -> bool:
    """`isinstance`, without importing a library that the caller has not used."""
    return module in sys.modules and isinstance(x, getattr(sys.modules[module], kind))
