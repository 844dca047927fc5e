"""Removing the ridges of scattered light, which no trilinear model can fit."""

import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import xarray as xr

from jaxparafac.eem.arrays import EMISSION, EXCITATION, EEMs, like, standard
from jaxparafac.eem.masks import without_masks
from jaxparafac.eem.notes import Step, in_nm, note, positive, recorded
from jaxparafac.eem.ridges import RAYLEIGH_WIDTH, WATER_SHIFT, WIDEST, Ridge, clear_of, ridges_of
from jaxparafac.errors import InputError

Width: TypeAlias = float | tuple[float, float] | None

BELOW = "zero"
_BELOW = {"zero": "set to zero", "missing": "made missing", "keep": "kept"}
_WINDOW, _FURTHEST_OFF_CENTRE = 50, 8
_NEGLIGIBLE = 0.03
"""The share of the strongest fluorescence at which a ridge is taken to end."""


def remove_scatter(
    x: EEMs,
    *,
    rayleigh: Width = None,
    raman: Width = None,
    rayleigh2: Width = None,
    raman2: Width = None,
    raman_shift: float = WATER_SHIFT,
    below: str = BELOW,
    interpolate: bool = False,
) -> xr.DataArray:
    """Make the cells missing that hold Rayleigh or Raman scatter, of the first or second order.

    For an excitation of `λ` nm, Rayleigh scatter is emitted at `λ`, and Raman scatter at
    `1 / (1 / λ − raman_shift / 10⁷)`. The grating passes each again at twice its wavelength
    (Bahram et al., 2006, Journal of Chemometrics 20, 99–105).

    A width is the nm of emission to remove on each side of a ridge, or a pair for below and
    above it; 0 leaves the ridge. By default it is 15 nm, or 10 for first-order Raman scatter, and
    grows up to 35 nm while the ridge adds more than 3% of the strongest fluorescence. Where the
    instrument has masked a ridge with zeros, all of them become missing.

    Args:
        x: EEMs `(sample, emission, excitation)`, or one EEM.
        rayleigh: The width of first-order Rayleigh scatter.
        raman: The width of first-order Raman scatter.
        rayleigh2: The width of second-order Rayleigh scatter.
        raman2: The width of second-order Raman scatter.
        raman_shift: The solvent's shift in cm⁻¹. The default is water's.
        below: What becomes of emission below the Rayleigh ridge, where nothing fluoresces:
            "zero", "keep" or "missing". Zeros stop a fit from putting false peaks there, which
            it may do with the stray light that was measured, or with nothing.
        interpolate: Fill the ridges from each scan's emission on both sides, by shape-preserving
            cubics. It steadies a fit whose peaks lie under a ridge, but the values are made up.

    Returns:
        An array like `x`, whose `history` has the widths. A wavelength with no cell left above
        the Rayleigh ridge is dropped, with a note.

    Example:
        >>> from jaxparafac import eem
        >>> clean = eem.remove_scatter(eem.simulate(3).x)
        >>> clean.sel(sample="s1", excitation=350, emission=[350, 398]).values.tolist()
        [nan, nan]
    """
    eems = without_masks(standard(x))
    ridges = ridges_of(eems, raman_shift)
    measure = _measurer(eems.values, ridges)
    widths = [
        (measure(ridge),) * 2 if given is None else _as_pair(given, ridge.name)
        for ridge, given in zip(ridges, (rayleigh, raman, rayleigh2, raman2), strict=True)
    ]
    eems = darkened(eems, below, widths[0][0] if any(widths[0]) else RAYLEIGH_WIDTH)
    scattered = np.any([_band(*one) for one in zip(ridges, widths, strict=True)], axis=0)
    values = np.where(scattered, np.nan, eems.values)
    informative = ~np.isnan(values).all(axis=0) & (ridges[0].offsets >= 0)
    if interpolate:
        _fill(values, scattered & ~np.isnan(eems.values), eems[EMISSION].values)
    sizes = ", ".join(f"{r.name} −{w[0]:g}/+{w[1]:g}" for r, w in zip(ridges, widths, strict=True))
    details = [f"{sizes} nm", *[f"Raman shift {raman_shift:g} cm⁻¹"] * (raman_shift != WATER_SHIFT)]
    detail = f"({'; '.join(details + ['interpolated'] * bool(interpolate))})"
    return like(x, recorded(_trimmed(eems.copy(data=values), informative), Step.SCATTER, detail))


def darkened(eems: xr.DataArray, below: str, width: float = RAYLEIGH_WIDTH) -> xr.DataArray:
    """With what `below` asks for in the cells that lie more than `width` below the excitation."""
    if not isinstance(below, str) or below not in _BELOW:
        raise InputError(f"below must be 'zero', 'keep' or 'missing', not {below!r}.")
    values = eems.values.copy()
    if below != "keep":
        dark = eems[EMISSION].values[:, None] < eems[EXCITATION].values - width
        # A sample that was never measured must not come to look like an empty one.
        measured = ~np.isnan(values).all(axis=(1, 2), keepdims=True)
        values[dark & measured] = 0 if below == "zero" else np.nan
    return recorded(eems.copy(data=values), Step.BELOW, _BELOW[below])


def _trimmed(eems: xr.DataArray, informative: np.ndarray) -> xr.DataArray:
    """Without the wavelengths that have none of the `informative` cells."""
    if not informative.any():
        raise InputError(
            "No cell is left in which emission lies above excitation. Check the widths, and that "
            "emission and excitation are not swapped."
        )
    kept = {EMISSION: informative.any(axis=1), EXCITATION: informative.any(axis=0)}
    dropped = [
        f"{mode} at {in_nm(eems[mode].values[~k])}" for mode, k in kept.items() if not k.all()
    ]
    if dropped:
        note(f"Dropped, as no cell with fluorescence is left: {'; '.join(dropped)}.")
    return eems.isel(kept)


def _as_pair(given: object, name: str) -> tuple[float, float]:
    sides = given if isinstance(given, tuple | list) and len(given) == 2 else (given, given)
    lower, upper = (positive(side, f"The width {name}", "nm", or_zero=True) for side in sides)
    return lower, upper


def _band(ridge: Ridge, width: tuple[float, float]) -> np.ndarray:
    return (ridge.offsets >= -width[0]) & (ridge.offsets <= width[1]) & any(width)


def _measurer(values: np.ndarray, ridges: list[Ridge]) -> Callable[[Ridge], float]:
    """A function that gives the width of a ridge in these data."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Cells never observed.
        typical = np.nanmean(np.abs(values), axis=0)
    fluorescence = typical[clear_of(ridges) & ~np.isnan(typical)]
    if not fluorescence.size:
        return lambda ridge: ridge.least_width
    negligible = _NEGLIGIBLE * np.quantile(fluorescence, 0.99)
    return lambda ridge: float(
        np.clip(np.ceil(_reach(typical, ridge, negligible)), ridge.least_width, WIDEST)
    )


def _reach(typical: np.ndarray, ridge: Ridge, negligible: float) -> float:
    """How far from its centre the ridge stands above the fluorescence beside it.

    Scans are lined up on the ridge. Their median keeps it, and evens out all that crosses it.
    """
    from scipy.signal import find_peaks, peak_widths

    offsets = np.arange(-_WINDOW, _WINDOW + 1.0)
    scans = [
        np.interp(offsets, own, scan, left=np.nan, right=np.nan)
        for own, scan in zip(ridge.offsets.T, typical.T, strict=True)
        if own[0] < -ridge.least_width and own[-1] > ridge.least_width
    ]
    if not scans:
        return 0
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        profile = np.nanmedian(scans, axis=0)
    offsets, profile = offsets[~np.isnan(profile)], profile[~np.isnan(profile)]
    # A peak that is wider than this at half its height is fluorescence.
    peaks, found = find_peaks(profile, prominence=2 * negligible, width=(None, WIDEST))
    heights = np.where(np.abs(offsets[peaks]) <= _FURTHEST_OFF_CENTRE, found["prominences"], 0)
    if not heights.any():
        return 0
    peak = peaks[[heights.argmax()]]
    half, fifth = (peak_widths(profile, peak, depth)[0].item() / 2 for depth in (0.5, 0.8))
    # The foot is hidden in the fluorescence, so it is extrapolated from the flanks. On those of a
    # Gaussian, even one whose top is saturated, the squared width is linear in the log of height.
    fall = np.log(0.5 * heights.max() / negligible) / np.log(0.5 / 0.2)
    return float(abs(offsets[peak].item()) + np.sqrt(half**2 + fall * (fifth**2 - half**2)))


def _fill(values: np.ndarray, wanted: np.ndarray, emission: np.ndarray) -> None:
    """Interpolate in place. A cell with no measurement on one side stays missing."""
    from scipy.interpolate import PchipInterpolator

    for sample, column in np.argwhere(wanted.any(axis=1)):
        scan, gaps = values[sample, :, column], wanted[sample, :, column]
        if (known := ~np.isnan(scan)).sum() > 1:
            curve = PchipInterpolator(emission[known], scan[known], extrapolate=False)
            scan[gaps] = curve(emission[gaps])
