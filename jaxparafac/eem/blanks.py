"""Telling blanks from samples, and subtracting them."""

import os
import warnings

import numpy as np
import xarray as xr

from jaxparafac.data.reading.messages import listing
from jaxparafac.eem.arrays import EMISSION, EXCITATION, SAMPLE, EEMs, like, sample_names, standard
from jaxparafac.eem.masks import masked, without_masks
from jaxparafac.eem.names import BLANK, matches, suggests_blank
from jaxparafac.eem.notes import Step, has_had, in_nm, is_done, note, recorded
from jaxparafac.eem.pairing import Blanks, folders_of, paired
from jaxparafac.eem.reading.samples import are_subtracted, divisors
from jaxparafac.eem.ridges import clear_of, ridges_of
from jaxparafac.eem.wavelengths import nearest, require_cover, resampled
from jaxparafac.errors import InputError

_FAINT = 0.2
"""The share of a typical sample's fluorescence that a blank without a Raman peak may have."""
_MOST_NAMED = 6
_SCALINGS = (Step.CURVES, Step.INNER_FILTER, Step.RAMAN_UNITS, Step.DILUTION)


def split_blanks(x: EEMs, pattern: str | None = None) -> tuple[xr.DataArray, xr.DataArray]:
    """Set apart the blanks that were read along with the samples.

    Args:
        x: EEMs `(sample, emission, excitation)`.
        pattern: The blanks' names, such as `"water*"`. By default those with "blank", "blk",
            "MilliQ", "MQ" or "nano" in them, unless they fluoresce as samples do, and an
            Aqualog's BEM files.

    Returns:
        The samples and the blanks.

    Example:
        >>> from jaxparafac import eem
        >>> samples, blanks = eem.split_blanks(eem.simulate(3).x)
        >>> samples.sample.values.tolist(), blanks.sample.values.tolist()
        (['s1', 's2', 's3'], ['blank'])
    """
    eems = standard(x)
    blank = are_blanks(eems, pattern)
    if blank.all() or not blank.any():
        raise InputError(
            f"{'Every' if blank.all() else 'No'} sample is named like {pattern or 'a blank'!r}: "
            f"{listing(sample_names(eems))}. Give a pattern that fits the blanks, such as 'water*'."
        )
    return like(x, eems[~blank]), like(x, eems[blank])


def subtract_blank(x: EEMs, blank: EEMs) -> xr.DataArray:
    """Subtract the solvent's own signal, cell by cell: `F = F_sample − F_blank`.

    This takes away most Raman scatter and the instrument's background (Murphy et al., 2010,
    Environmental Science & Technology 44, 9405–9412). A blank on another grid is interpolated
    linearly, with a note, and must cover the samples' wavelengths. A sample that has had a blank
    subtracted, here or by the instrument, stays as it is.

    Args:
        x: EEMs `(sample, emission, excitation)`, or one EEM.
        blank: A path, a labelled array, a `DataFrame` with a row for each emission, or the name
            of a sample of `x`. One blank serves all samples. Several go with the samples by name,
            as `lake_blank` does with `lake`, or else by folder.

    Returns:
        An array like `x`.

    Example:
        >>> from jaxparafac import eem
        >>> samples, blanks = eem.split_blanks(eem.simulate(3).x)
        >>> print(eem.subtract_blank(samples, blanks).history)
        Blank subtracted (blank)
    """
    eems = standard(x)
    blanks = as_blanks(blank, eems)
    return like(x, subtracted(eems, paired(eems, blanks)) if needs_blank(eems) else eems)


def needs_blank(eems: xr.DataArray) -> bool:
    """Whether any sample has had no blank subtracted. The user is told of those that have."""
    if is_done(eems, Step.BLANK):
        return False
    if (done := are_subtracted(eems)).any():
        note(
            f"{listing(np.array(sample_names(eems))[done])}: The file says 'Sample - Blank', so no "
            "blank is subtracted again."
        )
    return not done.all()


def subtracted(eems: xr.DataArray, blanks: Blanks) -> xr.DataArray:
    eems, names = without_masks(eems), np.array(sample_names(blanks.eems))
    measured = np.where(masked(blanks.eems), np.nan, blanks.eems)
    on_grid, interpolated = _on_grid_of(eems, blanks.eems.copy(data=measured))
    _note_doubts(eems, on_grid)
    own = blanks.mean_for_each(on_grid.values * divisors(on_grid)) / divisors(eems)
    own[are_subtracted(eems)] = 0
    details = [", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} blanks"] * (
        SAMPLE in blanks.eems.coords
    )
    details += ["interpolated"] * interpolated
    if (lost := np.isnan(own) & ~np.isnan(eems.values)).any():
        details.append(f"{lost.sum():,} cells that it lacks made missing")
        note(
            f"The blank has missing or masked cells, so {lost.sum():,} cells of "
            f"{listing(eems[SAMPLE].values[lost.any(axis=(1, 2))])} are now missing too."
        )
    detail = f"({'; '.join(details)})" if details else ""
    return recorded(eems.copy(data=eems.values - own), Step.BLANK, detail)


def are_blanks(
    eems: xr.DataArray, pattern: str | None = None, among: np.ndarray | bool = True
) -> np.ndarray:
    """Those that fit the pattern, or else those that are named like blanks and look like them."""
    names = np.array(sample_names(eems))
    if pattern is not None:
        return np.array([matches(name, pattern) for name in names])
    named = np.array([suggests_blank(name) for name in names])
    named |= [folder.name.lower() in ("blank", "blanks") for folder in folders_of(eems)]
    others, named = ~named, named & among
    doubted = named & ~np.char.endswith(names, BLANK)
    if doubted.any() and others.any():
        doubted[doubted] = _fluoresce(eems[doubted], eems[others])
        named &= ~doubted
        if doubted.any():
            note(
                f"{listing(names[doubted])}: The name suggests a blank, but it fluoresces as a "
                "sample does, and so is kept as one. If it is a blank, give it as the blank."
            )
    return named


def as_blanks(blank: EEMs, eems: xr.DataArray) -> xr.DataArray:
    """The standard array of whatever was given as the blank."""
    if isinstance(blank, str) and blank in sample_names(eems):
        return eems[[sample_names(eems).index(blank)]]
    blanks = standard(blank, "blank")
    return blanks_among(blanks) if isinstance(blank, str | os.PathLike) else blanks


def blanks_among(eems: xr.DataArray) -> xr.DataArray:
    """A folder that holds samples too stands for the blanks in it."""
    return eems[found] if (found := are_blanks(eems)).any() else eems


def _fluoresce(blanks: xr.DataArray, samples: xr.DataArray) -> np.ndarray:
    """Pure water is far fainter than the samples or, if they are faint too, than its Raman peak."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # No cell to judge by.
        typical = np.nanmedian(_fluorescence(samples))
        distances, values = np.abs(ridges_of(blanks)[1].offsets), blanks.values
        peak = np.nanmedian(values[:, distances < 3], axis=1)
        beside = np.nanmedian(values[:, (distances > 12) & (distances < 20)], axis=1)
        return _fluorescence(blanks) > np.fmax(_FAINT * typical, (peak - beside) / 3)


def _fluorescence(eems: xr.DataArray) -> np.ndarray:
    """Each EEM's mean away from the scatter, over any even background."""
    ridges = ridges_of(eems)
    cells = (eems.values * divisors(eems))[:, clear_of(ridges) & (ridges[0].offsets > 0)]
    return np.nanmean(cells, axis=1) - np.fmax(np.nanquantile(cells, 0.1, axis=1), 0)


def _note_doubts(eems: xr.DataArray, blanks: xr.DataArray) -> None:
    unlike = [step for step in _SCALINGS if has_had(eems, step) != has_had(blanks, step)]
    if unlike or eems.attrs.get("units") != blanks.attrs.get("units"):
        note(
            f"The samples and the blank differ in their {'history' if unlike else 'units'}, so "
            "they are not on one scale. Subtract the blank before to_raman_units and every other "
            "correction."
        )
    elif (bright := _fluoresce(blanks, eems)).any():
        note(
            f"The blank {listing(blanks[SAMPLE].values[bright])} fluoresces as a sample does. "
            "Check that it is the pure solvent."
        )


def _on_grid_of(eems: xr.DataArray, blanks: xr.DataArray) -> tuple[xr.DataArray, bool]:
    """The blanks at the samples' wavelengths, and whether any is interpolated."""
    values, interpolated = blanks.values, False
    for axis, mode in enumerate((EMISSION, EXCITATION), start=1):
        grid, wanted = blanks[mode].values, eems[mode].values
        require_cover(grid, wanted, "The blank", mode)
        if not (same := nearest(grid, wanted)[1]).all():
            note(f"The blank is interpolated at the samples' {mode} of {in_nm(wanted[~same])}.")
            interpolated = True
        values = resampled(values, grid, wanted, axis)
    grids = [blanks[SAMPLE].values, eems[EMISSION].values, eems[EXCITATION].values]
    return xr.DataArray(values, grids, blanks.dims, attrs=blanks.attrs), interpolated
