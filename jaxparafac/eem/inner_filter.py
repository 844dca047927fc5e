"""The correction for light that the sample absorbs on its way in and out."""

import numpy as np
import pandas as pd
import xarray as xr

from jaxparafac.data.reading.messages import listing
from jaxparafac.eem.arrays import EMISSION, EXCITATION, EEMs, like, sample_names, standard
from jaxparafac.eem.names import ABSORBANCE_TAGS, PROCESSED, partners, suggests_blank
from jaxparafac.eem.notes import Step, is_done, note, positive, recorded, span
from jaxparafac.eem.spectra import Spectra, as_spectra
from jaxparafac.eem.wavelengths import as_limits, beyond, require_cover
from jaxparafac.errors import InputError

_MOST_CORRECTABLE, _MOST_MEASURABLE = 1.5, 10
_NEGLIGIBLE = 0.02
"""An error of so much absorbance at both wavelengths changes a cell by about 5%."""
_CLEAR = (680.0, 700.0)
"""Wavelengths at which dissolved matter absorbs next to nothing."""
_WIDEST_GAP = 20


def correct_inner_filter(
    x: EEMs,
    absorbance: Spectra,
    *,
    path_length: float = 1,
    baseline: bool | tuple[float, float] = False,
) -> xr.DataArray:
    """Undo the inner-filter effect: `F × 10 ** ((A(excitation) + A(emission)) / 2)`.

    `A` is the absorbance over 1 cm, interpolated linearly, and the fluorescence is taken to come
    from the centre of a 1 cm cell (Lakowicz, 2006, Principles of Fluorescence Spectroscopy). The
    correction holds until the two absorbances sum to 1.5 (Kothawala et al., 2013, Limnology and
    Oceanography: Methods 11, 616–630), and warns beyond that. A spectrum must cover the
    EEM's wavelengths, but for those in the far red where it has fallen to nothing.

    Args:
        x: EEMs `(sample, emission, excitation)`, or one EEM.
        absorbance: Decadic absorbance: a path for `read_absorbance`, a labelled array, a
            `DataFrame` or a mapping with a spectrum for each sample, matched by name. One
            spectrum with no sample's name, such as a `Series`, serves them all.
        path_length: The length in cm of the cell in which the absorbance was measured.
        baseline: The wavelengths between which the samples absorb nothing, or True for 680 to
            700 nm. Each spectrum's mean there is taken off it.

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
    if is_done(eems, Step.INNER_FILTER):
        return like(x, eems)
    spectra, details = _spectrum_of_each(eems, as_spectra(absorbance)), []
    if baseline:
        limits = _CLEAR if baseline is True else as_limits(baseline, "baseline")
        spectra = [None if one is None else _less_baseline(one, limits) for one in spectra]
        details.append(f"less its mean from {span(limits)} nm")
    totals = np.stack([_total(eems, spectrum) for spectrum in spectra]) / path_length
    end = min((one.index[-1] for one in spectra if one is not None), default=np.inf)
    if beyond(np.array([0, end]), np.union1d(eems[EMISSION], eems[EXCITATION])).size:
        details.append(f"taken as level beyond {end:g} nm")
    _note_doubts(eems, totals)
    if not baseline:
        _note_baselines(spectra, path_length)
    factors = 10 ** (totals / 2)
    described = ", ".join([f"absorbance over {path_length:g} cm", *details])
    detail = f"({described}; factors up to {factors.max():.3g})"
    return like(x, recorded(eems.copy(data=eems.values * factors), Step.INNER_FILTER, detail))


def _note_doubts(eems: xr.DataArray, totals: np.ndarray) -> None:
    names, used = np.array(sample_names(eems)), np.where(np.isnan(eems.values), 0, totals)
    if (negative := used.min(axis=(1, 2)) < -2 * _NEGLIGIBLE).any():
        note(
            f"In {listing(names[negative])} the absorbances at excitation and emission sum to as "
            f"little as {used.min():.2f} per cm, so the correction dims the sample. Check the "
            "baseline of the absorbance."
        )
    if (too_dark := used.max(axis=(1, 2)) > _MOST_CORRECTABLE).any():
        shorter = np.minimum.outer(eems[EMISSION].values, eems[EXCITATION].values)
        note(
            f"In {listing(names[too_dark])} the absorbances at excitation and emission sum to as "
            f"much as {used.max():.2f} per cm, and the correction is unreliable above "
            f"{_MOST_CORRECTABLE}. Dilute them, or keep only the wavelengths above "
            f"{shorter[used.max(axis=0) > _MOST_CORRECTABLE].max():.0f} nm."
        )
    if (processed := np.char.endswith(names, PROCESSED)).any():
        note(
            f"{listing(names[processed])}: An Aqualog may have corrected a {PROCESSED} file for "
            "the inner-filter effect, and the file does not say. If it has, give no absorbance."
        )


def _note_baselines(spectra: list[pd.Series | None], path_length: float) -> None:
    clear = {one.name: one.loc[slice(*_CLEAR)] for one in spectra if one is not None}
    levels = {name: part.mean() / path_length for name, part in clear.items() if len(part) > 1}
    if raised := {name: level for name, level in levels.items() if level > _NEGLIGIBLE}:
        note(
            f"The absorbance of {listing(raised)} is still up to {max(raised.values()):.2f} per cm "
            f"at {span(_CLEAR)} nm. Unless the samples absorb there, take this baseline off with "
            f"baseline=True or --baseline {_CLEAR[0]:g}:{_CLEAR[1]:g}."
        )


def _less_baseline(spectrum: pd.Series, limits: tuple[float, float]) -> pd.Series:
    if (part := spectrum.loc[slice(*limits)]).empty:
        raise InputError(
            f"The absorbance of {spectrum.name!r} has no value from {span(limits)} nm to take for "
            f"its baseline. Give a range within its own, which is {span(spectrum.index)} nm."
        )
    return spectrum - part.mean()


def _spectrum_of_each(eems: xr.DataArray, spectra: xr.DataArray) -> list[pd.Series | None]:
    """None stands for a blank, against which absorbance is measured."""
    samples, names = sample_names(eems), sample_names(spectra)
    places = partners(samples, names, ABSORBANCE_TAGS)
    if len(names) == 1 and all(place is None for place in places):
        if len(samples) > 1 and names != ["None"]:
            note(f"The one absorbance spectrum, {names[0]!r}, is used for every sample.")
        places = [0] * len(samples)
    unmatched = np.array([place is None for place in places])
    if (lacking := unmatched & [not suggests_blank(sample) for sample in samples]).any():
        raise InputError(
            f"There is no absorbance spectrum for {listing(np.array(samples)[lacking])}. Spectra "
            "go with the samples of the same name, or as a sample sheet says, and these are given: "
            f"{listing(names)}."
        )
    if unmatched.any():
        note(
            f"Blanks with no absorbance stay as they are: {listing(np.array(samples)[unmatched])}."
        )
    return [None if at is None else _measured(spectra[at], names[at]) for at in places]


def _measured(spectrum: xr.DataArray, name: str) -> pd.Series:
    if (measured := spectrum.to_series().dropna()).empty:
        raise InputError(f"The absorbance spectrum {name!r} has no values.")
    return measured.rename(name)


def _total(eems: xr.DataArray, spectrum: pd.Series | None) -> np.ndarray:
    """`A(emission) + A(excitation)` for each cell."""
    if spectrum is None:
        return np.zeros(eems.shape[1:])
    grid, values, parts = spectrum.index.to_numpy(), spectrum.to_numpy(), []
    # An Aqualog records emission further into the red than absorbance.
    has_faded = grid[-1] >= _CLEAR[0] and abs(values[-1]) <= _NEGLIGIBLE
    for mode in (EMISSION, EXCITATION):
        wanted = eems[mode].values
        needed = wanted[wanted <= grid[-1]] if has_faded else wanted
        require_cover(grid, needed, f"The absorbance of {spectrum.name!r}", mode)
        parts.append(np.interp(wanted, grid, values))
    _note_gap(spectrum, np.union1d(eems[EMISSION].values, eems[EXCITATION].values))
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
