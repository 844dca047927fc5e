"""Signs of a fluorometer's export, which `jaxparafac.eem` reads and the general readers may not."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from jaxparafac.data.reading.matrices.matrix import Matrix
from jaxparafac.errors import InputError

_SIGNS = re.compile(
    rb"_EX_\d|Normalized by|Sample - Blank|FL Spectrophotometer"
    rb"|^[^,;\t\n]*([,;\t][2-9]\d\d(\.\d+)?){10}"  # A header of wavelengths.
    rb"|\A([2-9]\d\d\.\d+[ ,;\t]+-?[\d.]+\s+){10}",  # A wavelength and an intensity in each line.
    re.MULTILINE,
)
_NANOMETRES = (100, 3500)
_HEAD_BYTES, _MOST_FILES = 4096, 5


def fluorometer_hint(path: Path) -> str:
    """A sentence to add to the refusal of a file or folder that a fluorometer may have written."""
    with suppress(OSError):
        for file in sorted(path.iterdir())[:_MOST_FILES] if path.is_dir() else [path]:
            if file.is_file():
                with file.open("rb") as stream:
                    if _SIGNS.search(stream.read(_HEAD_BYTES)):
                        return " If a fluorometer wrote this, read it with jaxparafac.eem.read."
    return ""


def refuse_scans(matrix: Matrix) -> None:
    """Two bare columns, of which the first runs through the same wavelengths again and again."""
    if matrix.rows or matrix.columns or matrix.values.shape[1] != 2:
        return
    first = matrix.values[:, 0]
    restarts = np.flatnonzero(first == first[0])
    if len(restarts) < 2 or not _NANOMETRES[0] <= first.min() <= first.max() <= _NANOMETRES[1]:
        return
    scan = first[: restarts[1]]
    in_order = len(scan) > 2 and len(np.unique(np.sign(np.diff(scan)))) == 1
    if in_order and np.array_equal(first, np.resize(scan, len(first))):
        raise InputError(
            "The file holds emission scans one below another, as a Shimadzu fluorometer exports "
            "them, and not a matrix. Read it with jaxparafac.eem.read."
        )
