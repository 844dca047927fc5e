"""The correction for light that the sample absorbs on its way in and out."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxparafac.data.reading.messages import listing
from jaxparafac.eem.arrays import EMISSION, EXCITATION, like, sample_names, standard
from jaxparafac.eem.blanks import are_blanks
from jaxparafac.eem.notes import in_nm, note, note_repetition, positive, recorded
from jaxparafac.eem.reading.absorbance import read_absorbance, stacked
from jaxparafac.eem.wavelengths import are_wavelengths, beyond, resampled
from jaxparafac.errors import InputError

_STEP = "Inner-filter effect corrected"
_MOST_CORRECTABLE, _MOST_MEASURABLE = 1.5, 10
_BASELINE_ERROR = 0.04
"""A sum of absorbances so far below zero dims a cell by about 5%."""
_WIDEST_GAP = 20
_KIND_OF_FILE = re.compile(r"^(abs|eem)[-_ ]|[-_ ]?(absorbance|abs|eem|pem|sem)$")
_WAVELENGTH = re.compile(r"wave|lambda|\bnm\b|^wl$|λ", re.IGNORECASE)


def correct_inner_filter(x: Any, absorbance: Any, *, path_length: float = 1) -> xr.DataArray:
    """Undo the inner-filter effect: `F × 10 ** ((A(excitation) + A(emission)) / 2)`.

    `A` is the absorbance over 1 cm, interpolated linearly, and the fluorescence is taken to come
    from the centre of a 1 cm cell (Lakowicz, 2006, Principles of Fluorescence Spectroscopy). The
    correction holds until the two absorbances sum to 1.5 (Kothawala et al., 2013, Limnology and
    Oceanography: Methods 11, 616–630), and warns beyond that.

    Args:
        x: EEMs `(sample, emission, excitation)`, or one EEM.
        absorbance: Decadic absorbance: a path for `read_absorbance`, a labelled array, a
            `DataFrame` or a mapping with a spectrum for each sample, matched by name. One
            spectrum with no sample's name, such as a `Series`, serves them all.
        path_length: The length in cm of the cell in which the absorbance was measured.

    Returns:
        An array like `x`.

    Example:
        >>> import pandas as pd
        >>> from jaxparafac import eem
        >>> x = eem.simulate(3).x
        >>> corrected = eem.correct_inner_filter(x, pd.Series(0.1, index=[200, 700]))
        >>> round((corrected / x).mean().item(), 3)
        1.259
    """
    eems, path_length = standard(x), positive(path_length, "path_length", "cm")
    note_repetition(eems, _STEP)
    names = sample_names(eems)
    spectra = _spectrum_of_each(eems, _as_spectra(absorbance))
    totals = np.stack([_total(eems, spectrum) for spectrum in spectra]) / path_length
    used = np.where(np.isnan(eems.values), 0, totals)
    if (negative := used.min(axis=(1, 2)) < -_BASELINE_ERROR).any():
        note(
            f"In {listing(np.array(names)[negative])} the absorbances at excitation and emission "
            f"sum to as little as {used.min():.2f} per cm, so the correction dims the sample. "
            "Check the baseline of the absorbance."
        )
    too_dark = used.max(axis=(1, 2)) > _MOST_CORRECTABLE
    if too_dark.any():
        note(
            f"In {listing(np.array(names)[too_dark])} the absorbances at excitation and emission "
            f"sum to as much as {totals.max():.2f} per cm, and the correction is unreliable above "
            f"{_MOST_CORRECTABLE}. Dilute them, or drop the shortest wavelengths."
        )
    factors = 10 ** (totals / 2)
    detail = f"(absorbance over {path_length:g} cm; factors up to {factors.max():.3g})"
    return like(x, recorded(eems.copy(data=eems.values * factors), _STEP, detail))


def _as_spectra(given: Any) -> xr.DataArray:
    """The array `(sample, wavelength)` of whatever was given as the absorbance."""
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
        return stacked([_as_spectra(one)[0].to_series().rename(n) for n, one in given.items()])
    raise InputError(
        "absorbance must be a path, or spectra labelled by wavelength: a Series, a DataFrame or "
        f"a DataArray of one or two modes, not this {type(given).__name__}."
    )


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


def _spectrum_of_each(eems: xr.DataArray, spectra: xr.DataArray) -> list[pd.Series | None]:
    """None stands for a blank, against which absorbance is measured."""
    samples, names = sample_names(eems), sample_names(spectra)
    places = [_position(sample, names) for sample in samples]
    if len(names) == 1 and all(place is None for place in places):
        if len(samples) > 1 and names != ["None"]:
            note(f"The one absorbance spectrum, {names[0]!r}, is used for every sample.")
        places = [0] * len(samples)
    unmatched = np.array([place is None for place in places])
    if (lacking := unmatched & ~are_blanks(eems)).any():
        raise InputError(
            f"There is no absorbance spectrum for {listing(np.array(samples)[lacking])}. Spectra "
            f"go with the samples of the same name, and these are given: {listing(names)}."
        )
    if unmatched.any():
        note(
            f"Blanks with no absorbance stay as they are: {listing(np.array(samples)[unmatched])}."
        )
    return [None if at is None else spectra[at].to_series().rename(names[at]) for at in places]


def _position(sample: str, names: list[str]) -> int | None:
    """Of the same name, or else of the only name that differs just by case or a tag like `_abs`."""
    if sample in names:
        return names.index(sample)
    bare = [_KIND_OF_FILE.sub("", name.strip().casefold()) for name in (sample, *names)]
    return bare.index(bare[0], 1) - 1 if bare.count(bare[0]) == 2 else None


def _total(eems: xr.DataArray, spectrum: pd.Series | None) -> np.ndarray:
    """`A(emission) + A(excitation)` for each cell."""
    if spectrum is None:
        return np.zeros(eems.shape[1:])
    measured = spectrum.dropna()
    if measured.empty:
        raise InputError(f"The absorbance spectrum {spectrum.name!r} has no values.")
    grid, parts = measured.index.to_numpy(), []
    for mode in (EMISSION, EXCITATION):
        if (lacking := beyond(grid, eems[mode].values)).size:
            raise InputError(
                f"The absorbance of {spectrum.name!r} runs from {grid[0]:g} to {grid[-1]:g} nm, "
                f"and lacks the {mode} at {in_nm(lacking)}. Keep the range that it covers: "
                f"x.sel({mode}=slice({grid[0]:g}, {grid[-1]:g}))."
            )
        parts.append(resampled(measured.to_numpy(), grid, eems[mode].values, 0))
    _note_gap(measured, np.union1d(eems[EMISSION].values, eems[EXCITATION].values))
    if (highest := np.abs(np.concatenate(parts)).max()) > _MOST_MEASURABLE:
        raise InputError(
            f"The absorbance of {spectrum.name!r} reaches {highest:g}, which no instrument "
            "measures. Give decadic absorbance, not transmittance or a coefficient per metre."
        )
    return np.add.outer(*parts)


def _note_gap(measured: pd.Series, wanted: np.ndarray) -> None:
    grid = measured.index.to_numpy()
    steps = np.diff(grid)
    for at in np.flatnonzero(steps > _WIDEST_GAP):
        is_used = ((grid[at] < wanted) & (wanted < grid[at + 1])).any()
        if is_used and steps[at] > 3 * np.median(steps):
            note(
                f"The absorbance of {measured.name!r} has no value between {grid[at]:g} and "
                f"{grid[at + 1]:g} nm, and is taken to run straight there."
            )
