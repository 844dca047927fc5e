"""MATLAB's .mat files. Fields of a struct are named `struct.field`."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.arrays.stored import Stored, read_stored, real_numbers, stored_array
from jaxparafac.data.reading.messages import parsing
from jaxparafac.data.reading.options import Options

_NUMERIC_CLASSES = ("double", "single", "int", "uint", "logical")


def read_mat(path: Path, options: Options) -> Labelled:
    import h5py

    with parsing("a MATLAB .mat file"):
        if not h5py.is_hdf5(path):
            return read_stored(_version_5(path), options)
        with h5py.File(path, "r") as file:
            return read_stored(dict(_version_7_3(file, prefix="")), options)


def _version_5(path: Path) -> dict[str, Stored]:
    from scipy.io import loadmat

    with path.open("rb") as stream, warnings.catch_warnings():
        # SciPy only warns of a variable that it cannot read, and then leaves it out.
        warnings.filterwarnings("error", message="Unreadable variable")
        warnings.filterwarnings("ignore", category=DeprecationWarning)
        variables = loadmat(stream)
    named = ((name, value) for name, value in variables.items() if not name.startswith("__"))
    return dict(entry for name, value in named for entry in _arrays_in(name, value))


def _arrays_in(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
    if hasattr(value, "toarray"):
        yield name, Stored(value.shape, lambda: Labelled.numbered(real_numbers(value.toarray())))
    elif not isinstance(value, np.ndarray):
        return
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _arrays_in(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "biufc":
        yield name, stored_array(value)


def _version_7_3(group: Any, prefix: str) -> Iterator[tuple[str, Stored]]:
    import h5py

    for name, item in group.items():
        kind = item.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if name.startswith("#") or {"MATLAB_empty", "MATLAB_sparse"} & set(item.attrs):
            continue
        if isinstance(item, h5py.Group):
            yield from _version_7_3(item, f"{prefix}{name}.")
        elif kind.startswith(_NUMERIC_CLASSES):
            yield prefix + name, Stored(item.shape[::-1], partial(_reversed, item))


def _reversed(dataset: Any) -> Labelled:
    """MATLAB stores by column, so HDF5 sees its axes in reverse."""
    return Labelled.numbered(real_numbers(dataset[()].T))
