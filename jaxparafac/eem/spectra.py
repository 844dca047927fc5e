"""Whatever holds spectra, as one array `(sample, wavelength)`."""

import os
import re
from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd
import xarray as xr

from jaxparafac.data.reading.messages import listing
from jaxparafac.eem.arrays import sample_names
from jaxparafac.eem.names import ABSORBANCE_TAGS, partners
from jaxparafac.eem.reading.absorbance import read_absorbance, stacked
from jaxparafac.eem.reading.folders import Paths
from jaxparafac.eem.wavelengths import are_wavelengths
from jaxparafac.errors import InputError

Spectra: TypeAlias = Paths | xr.DataArray | pd.DataFrame | pd.Series | Mapping[str, "Spectra"]

_WAVELENGTH = re.compile(r"wave|lambda|\bnm\b|^wl$|λ", re.IGNORECASE)


def as_spectra(given: Spectra, what: str = "absorbance") -> xr.DataArray:
    if isinstance(given, str | os.PathLike | list | tuple):
        return read_absorbance(given)
    if isinstance(given, xr.DataArray) and given.ndim == 1:
        labels = [one.item() for one in given.coords.values() if one.ndim == 0]
        given = given.to_series().rename(labels[0] if labels else given.name)
    elif isinstance(given, xr.DataArray) and given.ndim == 2:
        given = given.to_pandas()
    if isinstance(given, pd.Series):
        return stacked([given])
    if isinstance(given, pd.DataFrame) and given.size:
        return stacked([column for _, column in _by_wavelength(given).items()])
    if isinstance(given, Mapping) and given:
        return stacked([one_spectrum(one, str(name), what) for name, one in given.items()])
    raise InputError(
        f"{what} must be a path, or spectra labelled by wavelength: a Series, a DataFrame or "
        f"a DataArray of one or two modes, not this {type(given).__name__}."
    )


def one_spectrum(given: Spectra, name: str, what: str) -> pd.Series:
    """The only spectrum in `given`, or else the one of this name."""
    spectra = as_spectra(given, what)
    names = sample_names(spectra)
    at = 0 if len(names) == 1 else partners([name], names, ABSORBANCE_TAGS)[0]
    if at is None:
        raise InputError(f"The {what} for {name!r} must be one spectrum, not {listing(names)}.")
    return spectra[at].to_series().rename(name)


def _by_wavelength(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a row for each wavelength, wherever it has them."""
    if named := [name for name in table if _WAVELENGTH.search(str(name))]:
        table = table.set_index(named[0])
        if table.index.has_duplicates and table.shape[1] == 2:  # A long table.
            samples, values = sorted(table, key=lambda name: table[name].dtype.kind == "f")
            if table.set_index(samples, append=True).index.has_duplicates:
                raise InputError(
                    "The absorbance has a wavelength of some sample twice. Average the repeats."
                )
            return table.pivot(columns=samples, values=values)
        return table
    down, across = are_wavelengths(table.index), are_wavelengths(table.columns)
    if across and (not down or table.shape[1] > len(table)):
        return table.T
    return table if down else table.set_index(table.columns[0])
