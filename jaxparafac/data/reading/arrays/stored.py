"""The arrays in a binary file: choosing one, and checking that it holds real numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.arrays.axes import with_axes
from jaxparafac.data.reading.matrices.aligning import align
from jaxparafac.data.reading.matrices.folding import fold
from jaxparafac.data.reading.matrices.matrix import Matrix
from jaxparafac.data.reading.messages import note, quoted, shape_text
from jaxparafac.data.reading.naming import name_modes
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.text.spelling import plain_label
from jaxparafac.errors import InputError


class Stored(NamedTuple):
    """An array that is loaded only once it is chosen. A table checks its own shape and options.

    `vector` loads it as labels for another array, and text has no other use, so no `load`. One that
    is not `listed` is read only when asked for by name. One that `is_list` has a matrix for each
    slice.
    """

    shape: tuple[int, ...]
    load: Callable[[], Labelled] | None
    checks_itself: bool = False
    vector: Callable[[], np.ndarray] | None = None
    listed: bool = True
    is_list: bool = False


def real_numbers(array: np.ndarray) -> np.ndarray:
    """A float64 copy, with NaN where `array` is masked."""
    if array.dtype.kind not in "biuf":
        kinds = {
            "c": "complex numbers",
            "U": "text",
            "S": "text",
            "V": "records or complex numbers",
        }
        raise InputError(
            f"The array holds {kinds.get(array.dtype.kind, f'values of type {array.dtype}')}, not "
            "real numbers. Save a real array."
        )
    values = np.array(array, dtype=np.float64, order="C")
    if np.ma.is_masked(array):
        values[np.ma.getmaskarray(array)] = np.nan
    return values


def read_stored(arrays: Mapping[str, Stored], options: Options) -> Labelled:
    name = _choose({name: item for name, item in arrays.items() if item.load}, options.name)
    chosen = arrays[name]
    assert chosen.load, "only arrays that can be loaded were offered"
    if chosen.checks_itself:
        return chosen.load()
    if len(chosen.shape) < 2 or 0 in chosen.shape:
        raise InputError(
            f"The array has shape {chosen.shape}. Save one with at least two modes, none of them "
            "empty."
        )
    if options.value or (options.layout and not (options.unfolded and len(chosen.shape) == 2)):
        raise InputError(
            f"This is an array of {shape_text(chosen.shape)}, not a table or an unfolded matrix. "
            "Leave out the layout and value options."
        )
    options.check_size(chosen.shape)
    options.refuse("where", "headers", because="This is an array, not a table")
    if not (options.unfolded or chosen.is_list):
        options.refuse("repeats", "absent", "runs", because="This is an array, not a table")
    data = chosen.load()
    if options.unfolded:
        data = fold(as_matrix(data), options)
    elif not chosen.is_list:
        data = data._replace(values=options.without_codes(data.values))
    return name_modes(with_axes(data, _beside(arrays, name, data.values.shape)), options.modes)


def _beside(
    arrays: Mapping[str, Stored], name: str, lengths: tuple[int, ...]
) -> dict[str, np.ndarray]:
    """The vectors, as long as one of the modes, in the same struct or list as the array `name`."""
    return {
        other: item.vector()
        for other, item in arrays.items()
        if item.vector
        and item.listed
        and other != name
        and _container(other) == _container(name)
        and math.prod(item.shape) == max(item.shape, default=0) in lengths
    }


def _container(name: str) -> str:
    return re.sub(r"[^.$]*$", "", name)


def as_matrix(data: Labelled) -> Matrix:
    rows, columns = (
        None if np.array_equal(labels, np.arange(len(labels))) else list(map(_text, labels))
        for labels in data.levels
    )
    return Matrix(data.values, rows, columns)


def listed_slices(slices: Mapping[str, Stored], options: Options) -> Stored | None:
    """Matrices with a side in common as one array, in which the short ones end in rows of NaN."""
    shapes = [item.shape for item in slices.values() if not item.checks_itself]
    if not 1 < len(slices) == len(shapes) or {len(shape) for shape in shapes} != {2}:
        return None
    heights, widths = map(set, zip(*shapes, strict=True))
    if min(len(heights), len(widths)) > 1 or min(max(heights), max(widths)) < 2:
        return None

    def load() -> Labelled:
        matrices = {label: as_matrix(item.load()) for label, item in slices.items() if item.load}
        if len(widths) > 1:
            note("The matrices differ in width, and each is turned so that its columns are rows.")
            matrices = {label: matrix.transposed() for label, matrix in matrices.items()}
        return align(matrices, options, unequal=len(heights) + len(widths) > 2)

    return Stored((max(heights), max(widths), len(slices)), load, is_list=True)


def _text(label: object) -> str:
    return plain_label(str(label))


def _choose(arrays: Mapping[str, Stored], name: str | None) -> str:
    if not arrays:
        raise InputError(
            "The file holds no array of numbers. Save a plain numeric array in it; in MATLAB, "
            "struct(x) makes an object readable."
        )
    listed = {name: item for name, item in arrays.items() if item.listed} or arrays
    if name is not None:
        spellings = {plain_label(key): key for key in arrays}
        if name not in arrays and plain_label(name) not in spellings:
            raise InputError(f"There is no array {quoted(name)}. {_ask_which(listed)}")
        return name if name in arrays else spellings[plain_label(name)]
    # Scalars and vectors, such as the axes saved beside an array, cannot be what is meant.
    candidates = [key for key, item in listed.items() if sum(size > 1 for size in item.shape) > 1]
    candidates = candidates or list(listed)
    if len(candidates) > 1:
        raise InputError(f"The file holds several arrays. {_ask_which(listed)}")
    return candidates[0]


def _ask_which(arrays: Mapping[str, Stored]) -> str:
    entries = (f"{name!r} ({shape_text(item.shape) or 1})" for name, item in arrays.items())
    return f"Set the name option to one of {', '.join(entries)}."
