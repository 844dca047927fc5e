"""Raman units, in which intensities from different instruments and days can be compared."""

import os
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from jaxparafac.data.reading.messages import listing
from jaxparafac.eem.arrays import EMISSION, EXCITATION, SAMPLE, EEMs, like, sample_names, standard
from jaxparafac.eem.blanks import as_blanks
from jaxparafac.eem.names import BLANK_TAGS, partners
from jaxparafac.eem.notes import Step, has_had, is_done, note, positive, recorded, span
from jaxparafac.eem.pairing import Blanks, paired
from jaxparafac.eem.reading.absorbance import read_absorbance
from jaxparafac.eem.reading.samples import DIVISORS, are_subtracted, divisors
from jaxparafac.eem.wavelengths import are_wavelengths, as_limits, beyond, nearest, resampled
from jaxparafac.errors import InputError

Water: TypeAlias = EEMs | pd.Series | Mapping[Hashable, float] | float

_EXCITATION, _BAND = 350.0, (371.0, 428.0)
_WIDEST_GAP = 10
"""Nanometres between two scans within which the Raman peak of both stays inside the band."""


def to_raman_units(
    x: EEMs, blank: Water, *, excitation: float = _EXCITATION, emission: tuple[float, float] = _BAND
) -> xr.DataArray:
    """Divide by the area of water's Raman peak: `F / A`, with `A` from `raman_area`.

    The source is Lawaetz and Stedmon (2009), Applied Spectroscopy 63, 936–940. Do this after
    `subtract_blank`, with the blank as it was measured. Where an Aqualog's file says
    "Normalized by", that division is undone first, so that there is only one.

    Args:
        x: EEMs `(sample, emission, excitation)`, or one EEM.
        blank: Pure water, in any form that `subtract_blank` takes. Or one emission scan of it,
            as a `Series`, an array or a file of two columns. Or the area itself: a number, or a
            `Series` by sample.
        excitation: The wavelength of the scan that is integrated.
        emission: The limits of the integral.

    Returns:
        An array like `x`, whose `units` are "R.U.".

    Example:
        >>> from jaxparafac import eem
        >>> samples, blanks = eem.split_blanks(eem.simulate(3).x)
        >>> eem.to_raman_units(samples, blanks).units
        'R.U.'
    """
    return like(x, in_raman_units(standard(x), blank, excitation=excitation, emission=emission))


def in_raman_units(
    eems: xr.DataArray,
    water: Water | Blanks,
    correct: Callable[[xr.DataArray], xr.DataArray] = lambda blanks: blanks,
    excitation: float = _EXCITATION,
    emission: tuple[float, float] = _BAND,
) -> xr.DataArray:
    """`correct` does to the water what the instrument's curves have done to the samples."""
    if is_done(eems, Step.RAMAN_UNITS):
        return eems
    areas, details = _given_areas(water, eems), []
    if areas is None:
        if not isinstance(water, Blanks):
            water = paired(eems, as_blanks(_as_eems(water, excitation), eems))
        each = raman_area(correct(water.eems), excitation=excitation, emission=emission)
        areas = water.mean_for_each(each.values)
        if (excitation, tuple(emission)) != (_EXCITATION, _BAND):
            details.append(f"excitation {excitation:g} nm, emission {span(emission)} nm")
    if (undone := divisors(eems).ravel() != 1).any():
        details.append("in place of the instrument's normalization")
        note(
            f"{listing(eems[SAMPLE].values[undone])}: The file says 'Normalized by'. That is "
            "undone first, so that the values are not divided twice."
        )
    scaled = eems.copy(data=eems.values * divisors(eems) / areas[:, None, None])
    scaled.attrs.pop(DIVISORS, None)
    detail = "; ".join([f"area {span(areas)}", *details])
    return recorded(scaled.assign_attrs(units="R.U."), Step.RAMAN_UNITS, f"({detail})")


def raman_area(
    blank: Water, *, excitation: float = _EXCITATION, emission: tuple[float, float] = _BAND
) -> xr.DataArray:
    """The area of water's Raman peak: `A = ∫ F(350 nm, λ) dλ`, from 371 to 428 nm.

    The limits are those of Lawaetz and Stedmon (2009). The integral is by trapezoids, with the
    scan interpolated linearly at both limits, and no baseline is subtracted.

    Args:
        blank: EEMs of pure water, or one emission scan.
        excitation: The wavelength of the scan that is integrated.
        emission: The limits of the integral.

    Returns:
        The area for each blank, in its units times nm.

    Example:
        >>> import pandas as pd
        >>> from jaxparafac import eem
        >>> eem.raman_area(pd.Series([0, 0, 10, 0, 0], [370, 390, 397, 404, 430])).item()
        70.0
    """
    excitation = positive(excitation, "excitation", "nm")
    low, high = as_limits(emission, "emission")
    blanks = standard(_as_eems(blank, excitation), "blank")
    if has_had(blanks, Step.BLANK) or are_subtracted(blanks).any():
        raise InputError("The blank has had a blank subtracted. Give it as it was measured.")
    scans = _scans(blanks, excitation) * divisors(blanks)[:, 0]
    areas = [
        _area(name, values, blanks[EMISSION].values, low, high)
        for name, values in zip(sample_names(blanks), scans, strict=True)
    ]
    return blanks.isel({EMISSION: 0, EXCITATION: 0}, drop=True).copy(data=areas).drop_attrs()


def _given_areas(given: Water | Blanks, eems: xr.DataArray) -> np.ndarray | None:
    if isinstance(given, xr.DataArray) and given.dims in ((), (SAMPLE,)):
        given = given.item() if given.size == 1 else given.to_series()
    names = sample_names(eems)
    if isinstance(given, Real):
        return np.full(len(names), positive(given, "The Raman area", "units"))
    if not isinstance(given, pd.Series | Mapping):
        return None
    areas = {str(label): area for label, area in given.items()}
    places, listed = partners(names, list(areas), BLANK_TAGS), list(areas.values())
    if None in places and are_wavelengths(areas):
        return None
    own = zip(names, (None if at is None else listed[at] for at in places), strict=True)
    return np.array([positive(area, f"The Raman area of {name!r}", "units") for name, area in own])


def _as_eems(given: Water, excitation: float) -> EEMs:
    """One emission scan becomes an EEM of one column."""
    blank: Water = given
    if isinstance(blank, str | os.PathLike) and os.path.isfile(os.path.expanduser(blank)):
        with suppress(InputError):
            spectra = read_absorbance(blank)
            blank = spectra[0] if len(spectra) == 1 else blank
    if isinstance(blank, pd.Series | Mapping):
        blank = xr.DataArray(pd.Series(blank))
    if not isinstance(blank, xr.DataArray) or blank.ndim != 1:
        return blank
    scanned_at = blank[EXCITATION].item() if EXCITATION in blank.coords else excitation
    grids = {EMISSION: blank[blank.dims[0]].values, EXCITATION: [scanned_at]}
    return xr.DataArray(blank.values[:, None], grids, list(grids), attrs=blank.attrs)


def _scans(blanks: xr.DataArray, excitation: float) -> np.ndarray:
    grid, wanted = blanks[EXCITATION].values, np.array([excitation])
    if not nearest(grid, wanted)[1].all():
        above = np.searchsorted(grid, excitation)
        if beyond(grid, wanted).size or grid[above] - grid[above - 1] > _WIDEST_GAP:
            raise InputError(
                f"The blank has no scan at or around an excitation of {excitation:g} nm. Give "
                "one that has, the area itself, or the excitation and emission of another peak."
            )
        note(
            f"The blank has no scan at {excitation:g} nm, so its Raman peak is interpolated "
            f"between those at {grid[above - 1]:g} and {grid[above]:g} nm."
        )
    return resampled(blanks.values, grid, wanted, axis=2)[:, :, 0]


def _area(name: str, scan: np.ndarray, grid: np.ndarray, low: float, high: float) -> float:
    points = np.array([low, *grid[(grid > low) & (grid < high)], high])
    if beyond(grid, points).size or np.isnan(heights := resampled(scan, grid, points, 0)).any():
        raise InputError(
            f"The blank {name!r} lacks emission between {low:g} and {high:g} nm, where its Raman "
            "peak is. Give it as it was measured, before remove_scatter or any cropping."
        )
    area = float(np.trapezoid(heights, points))
    if area <= 0:
        raise InputError(
            f"The Raman peak of the blank {name!r} has an area of {area:.3g}. Give pure water as "
            "it was measured, with nothing subtracted."
        )
    is_noise = area < 0.8 * np.trapezoid(np.abs(heights), points)
    if is_noise or heights.max() < 1.5 * max(heights[0], heights[-1]):
        note(f"The blank {name!r} has no clear Raman peak. Check that it is pure water.")
    return area
