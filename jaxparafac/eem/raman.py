"""Raman units, in which intensities from different instruments and days can be compared."""

import os
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxparafac.eem.arrays import EMISSION, EXCITATION, SAMPLE, like, sample_names, standard
from jaxparafac.eem.blanks import SUBTRACTED, as_blanks, blanks_of_each
from jaxparafac.eem.notes import has_had, note, note_repetition, positive, recorded
from jaxparafac.eem.reading.absorbance import read_absorbance
from jaxparafac.eem.wavelengths import are_wavelengths, as_limits, beyond, nearest, resampled
from jaxparafac.errors import InputError

_STEP = "Raman units"
_EXCITATION, _BAND = 350.0, (371.0, 428.0)
_WIDEST_GAP = 10
"""Nanometres between two scans within which the Raman peak of both stays inside the band."""


def to_raman_units(
    x: Any, blank: Any, *, excitation: float = _EXCITATION, emission: tuple[float, float] = _BAND
) -> xr.DataArray:
    """Divide by the area of water's Raman peak: `F / A`, with `A` from `raman_area`.

    The source is Lawaetz and Stedmon (2009), Applied Spectroscopy 63, 936–940. Do this after
    `subtract_blank`, with the blank as it was measured.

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
    eems = standard(x)
    note_repetition(eems, _STEP)
    areas = _given_areas(blank, eems)
    if areas is None:
        scan = _as_scan(blank, excitation)
        blanks = as_blanks(blank if scan is None else scan, eems)
        each = raman_area(blanks, excitation=excitation, emission=emission).values
        areas = np.array([each[group].mean() for group in blanks_of_each(eems, blanks)])
    span = " to ".join(dict.fromkeys(f"{area:.6g}" for area in (areas.min(), areas.max())))
    scaled = eems.copy(data=eems.values / areas[:, None, None]).assign_attrs(units="R.U.")
    return like(x, recorded(scaled, _STEP, f"(area {span})"))


def raman_area(
    blank: Any, *, excitation: float = _EXCITATION, emission: tuple[float, float] = _BAND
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
    scan = _as_scan(blank, excitation)
    blanks = standard(blank if scan is None else scan, "blank")
    if has_had(blanks, SUBTRACTED):
        raise InputError("The blank has had a blank subtracted. Give it as it was measured.")
    areas = [
        _area(name, values, blanks[EMISSION].values, low, high)
        for name, values in zip(sample_names(blanks), _scans(blanks, excitation), strict=True)
    ]
    return blanks.isel({EMISSION: 0, EXCITATION: 0}, drop=True).copy(data=areas).drop_attrs()


def _given_areas(blank: Any, eems: xr.DataArray) -> np.ndarray | None:
    if isinstance(blank, xr.DataArray) and blank.dims in ((), (SAMPLE,)):
        blank = blank.item() if blank.size == 1 else blank.to_series()
    names = sample_names(eems)
    if isinstance(blank, Real):
        blank = dict.fromkeys(names, blank)
    if not isinstance(blank, pd.Series | dict):
        return None
    areas = {str(name): area for name, area in blank.items()}
    if not set(names) <= set(areas) and are_wavelengths(areas):
        return None
    return np.array([positive(areas.get(n), f"The Raman area of {n!r}", "units") for n in names])


def _as_scan(blank: Any, excitation: float) -> xr.DataArray | None:
    """One emission scan as an EEM of one column, or None if `blank` is something else."""
    if isinstance(blank, str | os.PathLike) and os.path.isfile(os.path.expanduser(blank)):
        with suppress(InputError):
            spectra = read_absorbance(blank)
            blank = spectra[0] if len(spectra) == 1 else blank
    if isinstance(blank, pd.Series | dict):
        blank = xr.DataArray(pd.Series(blank))
    if not isinstance(blank, xr.DataArray) or blank.ndim != 1:
        return None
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
