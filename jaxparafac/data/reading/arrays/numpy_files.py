"""NumPy's .npy and .npz files. Arrays of objects are pickles, and are never loaded."""

from __future__ import annotations

import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.arrays.stored import Stored, read_stored, real_numbers
from jaxparafac.data.reading.messages import parsing
from jaxparafac.data.reading.options import Options
from jaxparafac.errors import InputError

_Opener = Callable[[], IO[bytes]]


def read_npy(path: Path, options: Options) -> Labelled:
    with parsing("a NumPy .npy file"):
        return read_stored({path.stem: _stored(lambda: path.open("rb"))}, options)


def read_npz(path: Path, options: Options) -> Labelled:
    with parsing("a NumPy .npz file"), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.namelist() if member.endswith(".npy")]
        arrays = {name[:-4]: _stored(partial(archive.open, name)) for name in members}
        return read_stored(arrays, options)


def _stored(opener: _Opener) -> Stored:
    with opener() as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    if dtype.hasobject:
        return Stored(shape, _refuse_pickle, checks_itself=True)
    return Stored(shape, partial(_load, opener), vector=partial(_array, opener))


def _load(opener: _Opener) -> Labelled:
    return Labelled.numbered(real_numbers(_array(opener)))


def _array(opener: _Opener) -> np.ndarray:
    with opener() as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)


def _refuse_pickle() -> Labelled:
    raise InputError(
        "The array holds Python objects as a pickle, which could run code and is never loaded. "
        "Save it as numbers, with array.astype(float)."
    )
