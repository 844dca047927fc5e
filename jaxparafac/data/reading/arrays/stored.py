"""The arrays in a binary file: choosing one, and checking that it holds real numbers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.matrices.folding import fold
from jaxparafac.data.reading.matrices.matrix import Matrix
from jaxparafac.data.reading.messages import quoted, shape_text
from jaxparafac.data.reading.options import Options
from jaxparafac.errors import InputError


class Stored(NamedTuple):
    """An array that is loaded only once it is chosen. A table checks its own shape and options."""

    shape: tuple[int, ...]
    load: Callable[[], Labelled]
    checks_itself: bool = False


def stored_array(array: Any) -> Stored:
    return Stored(tuple(array.shape), lambda: Labelled.numbered(real_numbers(array)))


def real_numbers(array: Any) -> np.ndarray:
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
        values[array.mask] = np.nan
    return values


def read_stored(arrays: Mapping[str, Stored], options: Options) -> Labelled:
    chosen = _choose(arrays, options.name)
    if chosen.checks_itself and not options.unfolded:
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
    data = chosen.load()
    return name_modes(fold(as_matrix(data), options) if options.unfolded else data, options.modes)


def as_matrix(data: Labelled) -> Matrix:
    rows, columns = (
        None if np.array_equal(labels, np.arange(len(labels))) else [str(label) for label in labels]
        for labels in data.levels
    )
    return Matrix(data.values, rows, columns)


def name_modes(data: Labelled, names: Sequence[str]) -> Labelled:
    """Rename the modes in order. Their own names in another order move the axes instead."""
    if not names:
        return data
    if len(names) != len(data.modes):
        raise InputError(
            f"The array of {shape_text(data.values.shape)} has {len(data.modes)} modes. Give the "
            f"modes option {len(data.modes)} names, not {len(names)}."
        )
    if set(names) != set(data.modes):
        return data._replace(modes=tuple(names))
    order = [data.modes.index(name) for name in names]
    levels = tuple(data.levels[axis] for axis in order)
    return Labelled(data.values.transpose(order), tuple(names), levels)


def distinct_modes(names: Sequence[object]) -> tuple[str, ...]:
    """Other programs let modes go unnamed or share a name; their position tells those apart."""
    return tuple(
        str(name) if name and names.count(name) == 1 else f"{name or 'mode'}_{axis}"
        for axis, name in enumerate(names)
    )


def _choose(arrays: Mapping[str, Stored], name: str | None) -> Stored:
    if not arrays:
        raise InputError("The file holds no array of numbers. Save a plain numeric array in it.")
    if name is not None:
        if name not in arrays:
            raise InputError(f"There is no array {quoted(name)}. {_ask_which(arrays)}")
        return arrays[name]
    # Scalars and vectors, such as the axes saved beside an array, cannot be what is meant.
    candidates = [item for item in arrays.values() if sum(size > 1 for size in item.shape) > 1]
    candidates = candidates or list(arrays.values())
    if len(candidates) > 1:
        raise InputError(f"The file holds several arrays. {_ask_which(arrays)}")
    return candidates[0]


def _ask_which(arrays: Mapping[str, Stored]) -> str:
    entries = (f"{name!r} ({shape_text(item.shape) or 1})" for name, item in arrays.items())
    return f"Set the name option to one of {', '.join(entries)}."
