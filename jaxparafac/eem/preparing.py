"""Every correction in its usual order, from a folder to an array that can be fitted."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from jaxparafac.data.reading.messages import listing
from jaxparafac.eem.arrays import EMISSION, EXCITATION, SAMPLE, EEMs, Names
from jaxparafac.eem.batch import Reading, gather
from jaxparafac.eem.blanks import needs_blank, subtracted
from jaxparafac.eem.curves import Correction, as_curves, by_mode, multiplied, spectrally_corrected
from jaxparafac.eem.inner_filter import correct_inner_filter
from jaxparafac.eem.masks import without_masks
from jaxparafac.eem.notes import Step, has_had, is_done, note, recorded, span
from jaxparafac.eem.raman import Water, in_raman_units
from jaxparafac.eem.reading.folders import Paths
from jaxparafac.eem.reading.samples import divisors, read
from jaxparafac.eem.reading.sheet import SampleSheet
from jaxparafac.eem.scatter import BELOW, darkened, remove_scatter
from jaxparafac.eem.spectra import Spectra
from jaxparafac.eem.wavelengths import SAME_WITHIN, as_limits
from jaxparafac.errors import InputError


def prepare(
    x: EEMs | Paths,
    *,
    sheet: SampleSheet | None = None,
    blank: EEMs | None = None,
    subtract: bool = True,
    correction: Correction | None = None,
    absorbance: Spectra | Literal[False] | None = None,
    path_length: float = 1,
    baseline: bool | tuple[float, float] = False,
    raman_units: Water | bool | None = False,
    scatter: bool | Mapping[str, Any] = True,
    drop: Names = (),
    emission: tuple[float, float] | None = None,
    excitation: tuple[float, float] | None = None,
    reading: Reading | None = None,
) -> xr.DataArray:
    """Make every correction that the files and the options call for, each once.

    In order: zeros that the instrument masked become missing, and blanks are subtracted. Then come
    the instrument's curves, the inner-filter effect, Raman units, the dilution and the scatter.
    Blanks are left out of the result.

    Args:
        x: A path for `read`, or EEMs `(sample, emission, excitation)`.
        sheet: A CSV file, workbook or `DataFrame` with a row for each sample. Its columns are
            `sample` and any of `blank`, `absorbance` and `dilution`. The first three hold names
            or files. A dilution of 50 multiplies the corrected sample by 50; the absorbance must
            be that of the diluted sample.
        blank: A name or pattern among the samples, or anything that `subtract_blank` takes. By
            default those that `split_blanks` finds, if there are any.
        subtract: False if the instrument has subtracted the blank already.
        correction: The instrument's factors by wavelength, as files or `Series`:
            `{"emission": ..., "excitation": ...}`, or a pair in that order. The samples are
            multiplied by them, and so is the water that gives the Raman area.
        absorbance: Spectra for `correct_inner_filter`, or False to skip it. By default those that
            the sheet names, or the ABS files beside an Aqualog's SEM files.
        path_length: The length in cm of the cell in which the absorbance was measured.
        baseline: Take off each absorbance's mean from 680 to 700 nm, or in this range.
        raman_units: True to divide by the blanks' Raman peak, or what `to_raman_units` takes.
        scatter: Options for `remove_scatter`, or False to skip it. True skips it too if the
            array's history has it.
        drop: The names of samples to leave out.
        emission: The lowest and highest emission wavelengths to keep.
        excitation: The lowest and highest excitation wavelengths to keep.
        reading: Options for `read`.

    Returns:
        The corrected samples. Their `history` lists what was done.

    Example:
        >>> from jaxparafac import eem
        >>> x = eem.prepare(eem.simulate(3).x, raman_units=True, drop="s2")
        >>> x.sample.values.tolist(), x.units
        (['s1', 's3'], 'R.U.')
    """
    reading = dict(reading or {})
    _check_options("reading", reading, read)
    _check_options("scatter", scatter if isinstance(scatter, Mapping) else {}, remove_scatter)
    batch, curve_files = gather(x, blank, sheet, drop, reading), by_mode(correction)
    spectra, curves = (
        None if absorbance is False else batch.absorbance(absorbance),
        as_curves(curve_files),
    )
    batch.note_unused(
        sheet, curve_files, absorbance, spectra, raman_units, advise=absorbance is None
    )
    if baseline and spectra is None:
        raise InputError("baseline is that of the absorbance, and there is none. Give it too.")
    eems = _cropped(
        _cropped(without_masks(batch.samples), EMISSION, emission), EXCITATION, excitation
    )
    subtract = subtract and batch.blanks is not None and needs_blank(eems)
    by_blanks = raman_units is True and not is_done(eems, Step.RAMAN_UNITS)
    blanks = batch.own_blanks() if subtract or by_blanks else None
    if blanks and subtract:
        eems = subtracted(eems, blanks)
    eems = spectrally_corrected(eems, curves)
    if spectra is not None:
        eems = correct_inner_filter(eems, spectra, path_length=path_length, baseline=baseline)
    water = blanks if by_blanks else None if isinstance(raman_units, bool) else raman_units
    if water is not None:
        eems = in_raman_units(eems, water, partial(multiplied, curves=curves))
    _note_scales(eems)
    eems = _undiluted(eems, np.array([entry.dilution for entry in batch.entries]))
    return _without_scatter(eems, scatter)


def _note_scales(eems: xr.DataArray) -> None:
    normalized = divisors(eems).ravel() != 1
    if normalized.any() and not normalized.all():
        note(
            f"The instrument normalized {listing(eems[SAMPLE].values[normalized])} but not the "
            "other samples, so they are not on one scale. Raman units would put them on one."
        )


def _undiluted(eems: xr.DataArray, dilutions: np.ndarray) -> xr.DataArray:
    if (dilutions == 1).all() or is_done(eems, Step.DILUTION):
        return eems
    undiluted = eems.copy(data=eems.values * dilutions[:, None, None])
    return recorded(undiluted, Step.DILUTION, f"({span(dilutions)})")


def _without_scatter(eems: xr.DataArray, scatter: bool | Mapping[str, Any]) -> xr.DataArray:
    if scatter is False:
        return eems
    options = scatter if isinstance(scatter, Mapping) else {}
    if not has_had(eems, Step.SCATTER) or set(options) - {"below"}:
        return remove_scatter(eems, **options)
    if has_had(eems, Step.BELOW) and not options:
        return eems
    return darkened(eems, options.get("below", BELOW))


def _check_options(name: str, given: Mapping[str, Any], taker: Callable[..., object]) -> None:
    known = list(inspect.signature(taker).parameters)[1:]
    if unknown := [option for option in given if option not in known]:
        raise InputError(f"{name} has no option {listing(unknown)}. It has {listing(known)}.")


def _cropped(eems: xr.DataArray, mode: str, limits: tuple[float, float] | None) -> xr.DataArray:
    if limits is None:
        return eems
    low, high = as_limits(limits, mode)
    kept = eems.sel({mode: slice(low - SAME_WITHIN, high + SAME_WITHIN)})
    if not kept.size:
        grid = eems[mode].values
        raise InputError(
            f"No {mode} lies from {low:g} to {high:g} nm. It runs from {grid[0]:g} to {grid[-1]:g}."
        )
    return recorded(kept, f"Kept {mode}", f"from {low:g} to {high:g} nm")
