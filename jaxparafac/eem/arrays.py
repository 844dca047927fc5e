"""Whatever holds EEMs, as one standard array: (sample, emission, excitation), rising, in nm."""

import os
import re
from collections.abc import Hashable, Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from jaxparafac.data.files import PathLike
from jaxparafac.data.reading.messages import listing
from jaxparafac.data.reading.text.spelling import plain_label
from jaxparafac.eem.reading.samples import MODES, read
from jaxparafac.eem.wavelengths import as_wavelengths
from jaxparafac.errors import InputError

SAMPLE, EMISSION, EXCITATION = MODES

EEMs: TypeAlias = xr.DataArray | pd.DataFrame | PathLike
Names: TypeAlias = str | int | Iterable[object]

_SPELLINGS = {
    EMISSION: re.compile(r"(?<![a-z])em(is+ions?)?(?![a-z])", re.IGNORECASE),
    EXCITATION: re.compile(r"(?<![a-z])exc?(itations?)?(?![a-z])", re.IGNORECASE),
}


def spectral_modes(names: tuple[Hashable, ...]) -> dict[Hashable, str]:
    """Which of these names stand for emission and for excitation, if both are plain to see."""
    found = {
        name: mode
        for mode, spelling in _SPELLINGS.items()
        for name in names
        if spelling.search(str(name))
    }
    return found if sorted(found.values()) == sorted(_SPELLINGS) else {}


def standard(given: EEMs, what: str = "x") -> xr.DataArray:
    """A float64 copy of a labelled array, a path or a matrix with a row for each emission."""
    if isinstance(given, str | os.PathLike):
        return read(given)
    x = _from_frame(given, what) if isinstance(given, pd.DataFrame) else given
    if not isinstance(x, xr.DataArray):
        raise InputError(
            f"{what} must be a DataArray whose labels give the wavelengths, as eem.read returns, "
            f"or a path, not a {type(given).__name__}."
        )
    x = x.rename(_standard_names(x, what))
    x = (x if SAMPLE in x.dims else x.expand_dims(SAMPLE)).transpose(*MODES)
    if x.dtype.kind not in "iuf" or not x.size or np.isinf(x.values).any():
        raise InputError(f"{what} must hold finite numbers, with NaN where a cell is missing.")
    grids = {mode: as_wavelengths(x[mode].values, f"The {mode} of {what}") for mode in _SPELLINGS}
    return x.assign_coords(grids).sortby(list(grids)).astype(np.float64)


def like(given: EEMs, x: xr.DataArray) -> xr.DataArray:
    """A standard array, with the modes that `given` had."""
    if isinstance(given, pd.DataFrame):
        return x.squeeze(SAMPLE)
    if not isinstance(given, xr.DataArray):
        return x
    x = x if given.ndim == len(MODES) else x.squeeze(SAMPLE)
    own_names = {mode: name for name, mode in _standard_names(given, "x").items()}
    return x.rename(own_names).transpose(*given.dims)


def sample_names(x: xr.DataArray) -> list[str]:
    return [str(label) for label in x[SAMPLE].values]


def positions(eems: xr.DataArray, samples: Names) -> list[int]:
    """Where the samples of these names are."""
    is_one = isinstance(samples, str) or not np.iterable(samples)
    given = np.ravel(np.array(samples if is_one else list(samples), object))  # type: ignore[arg-type]
    wanted, names = ([plain_label(str(n)) for n in each] for each in (given, sample_names(eems)))
    if unknown := [name for name in wanted if name not in names]:
        raise InputError(f"There is no sample {listing(unknown)}. There are {listing(names)}.")
    return [names.index(name) for name in wanted]


def _standard_names(x: xr.DataArray, what: str) -> dict[Hashable, str]:
    names = spectral_modes(x.dims)
    others = [name for name in x.dims if name not in names]
    if not names or len(others) > 1:
        raise InputError(
            f"{what} must have the modes emission and excitation, and at most one for samples, "
            f"but has {listing(x.dims)}. Name them with its rename method."
        )
    names |= dict.fromkeys(others, SAMPLE)
    return {name: mode for name, mode in names.items() if name != mode}


def _from_frame(table: pd.DataFrame, what: str) -> xr.DataArray:
    # A table read without `index_col` has its wavelengths in the first column.
    if isinstance(table.index, pd.RangeIndex) and table.index.start == 0 and table.size:
        table = table.set_index(table.columns[0])
    names = (table.index.name, table.columns.name)
    modes = [spectral_modes(names).get(name, m) for name, m in zip(names, _SPELLINGS, strict=True)]
    try:
        values = table.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold numbers alone: {error}.") from None
    return xr.DataArray(
        values, dict(zip(modes, (list(table.index), list(table)), strict=True)), modes
    )
