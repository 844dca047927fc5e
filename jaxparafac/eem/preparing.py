"""Every correction in its usual order, from a folder to an array that can be fitted."""

import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxparafac.data.reading.messages import listing
from jaxparafac.eem.arrays import EMISSION, EXCITATION, positions, sample_names, standard
from jaxparafac.eem.blanks import are_blanks, subtract_blank, unmeasured
from jaxparafac.eem.inner_filter import correct_inner_filter
from jaxparafac.eem.notes import note, recorded
from jaxparafac.eem.raman import to_raman_units
from jaxparafac.eem.reading.samples import read
from jaxparafac.eem.scatter import remove_scatter
from jaxparafac.eem.wavelengths import SAME_WITHIN, as_limits
from jaxparafac.errors import InputError


def prepare(
    x: Any,
    *,
    blank: Any = None,
    subtract: bool = True,
    absorbance: Any = None,
    path_length: float = 1,
    raman_units: Any = False,
    scatter: bool | Mapping[str, Any] = True,
    drop: Any = (),
    emission: tuple[float, float] | None = None,
    excitation: tuple[float, float] | None = None,
    reading: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """Subtract blanks, correct the inner-filter effect, go to Raman units and remove scatter.

    Blanks are left out of the result. A wavelength at which a file has nothing but exact zeros is
    taken as not measured, with a note.

    Args:
        x: A path for `read`, or EEMs `(sample, emission, excitation)`.
        blank: A name or pattern among the samples, or anything that `subtract_blank` takes. By
            default the samples that are named like blanks, if there are any.
        subtract: False if the instrument has subtracted the blank already.
        absorbance: Spectra for `correct_inner_filter`, which is skipped without them.
        path_length: The length in cm of the cell in which the absorbance was measured.
        raman_units: True to divide by the blanks' Raman peak, or what `to_raman_units` takes.
        scatter: Options for `remove_scatter`, or False to skip it.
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
    eems = read(x, **reading) if isinstance(x, str | os.PathLike | list) else standard(x)
    if dropped := positions(eems, drop):
        names = list(dict.fromkeys(sample_names(eems[dropped])))
        eems = recorded(eems[~np.isin(sample_names(eems), names)], "Dropped", ", ".join(names))
    if isinstance(blank, str | os.PathLike) and os.path.exists(os.path.expanduser(blank)):
        reading.pop("pattern", None)
        found = read(blank, **reading)
        blank = found[named] if (named := are_blanks(found)).any() else found
    eems, blanks = _set_apart(eems, blank)
    eems = _without_padding(_cropped(_cropped(eems, EMISSION, emission), EXCITATION, excitation))
    if blanks is not None and subtract:
        eems = subtract_blank(eems, blanks)
    if absorbance is not None:
        eems = correct_inner_filter(eems, absorbance, path_length=path_length)
    if raman_units is True and blanks is None:
        raise InputError("Raman units need a blank, and no sample is named like one. Give it.")
    if raman_units is not False and raman_units is not None:
        eems = to_raman_units(eems, blanks if raman_units is True else raman_units)
    if scatter is False:
        return eems
    return remove_scatter(eems, **(scatter if isinstance(scatter, Mapping) else {}))


def _check_options(name: str, given: Mapping[str, Any], taker: Callable[..., Any]) -> None:
    known = list(inspect.signature(taker).parameters)[1:]
    if unknown := [option for option in given if option not in known]:
        raise InputError(f"{name} has no option {listing(unknown)}. It has {listing(known)}.")


def _set_apart(eems: xr.DataArray, blank: Any) -> tuple[xr.DataArray, xr.DataArray | None]:
    """The samples, and their blanks from among them or from elsewhere."""
    names = np.array(sample_names(eems))
    aside = are_blanks(eems)
    blanks: xr.DataArray | None
    if isinstance(blank, str):
        chosen = (names == blank) | are_blanks(eems, blank)
        if not chosen.any():
            raise InputError(
                f"The blank {blank!r} is no file or folder, and names none of {listing(names)}."
            )
        blanks, used = eems[chosen], chosen
    elif blank is None:
        blanks, used = eems[aside] if aside.any() else None, aside
    else:
        blanks = standard(blank, "blank")
        used = _are_among(eems, blanks)
    if (aside | used).all():
        raise InputError("No sample is left once blanks and dropped samples are set apart.")
    if (aside & ~used).any():
        note(f"Left out, as they are named like blanks: {listing(names[aside & ~used])}.")
    return eems[~(aside | used)], blanks


def _are_among(eems: xr.DataArray, blanks: xr.DataArray) -> np.ndarray:
    """A blank that is given by its path may also have been read with the samples."""
    return np.array(
        [any(np.array_equal(one, b, equal_nan=True) for b in blanks.values) for one in eems.values]
    )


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


def _without_padding(eems: xr.DataArray) -> xr.DataArray:
    padding = unmeasured(eems.values)
    if padding.any():
        note(
            f"{listing(np.array(sample_names(eems))[padding.any(axis=(1, 2))])}: Wavelengths that "
            "are exactly zero throughout are taken as not measured."
        )
    return eems.where(~padding)
