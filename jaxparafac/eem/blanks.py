"""Finding each sample's blank, and subtracting it."""

import os
import re
from fnmatch import fnmatch
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import xarray as xr

from jaxparafac.data.reading.messages import listing
from jaxparafac.eem.arrays import EMISSION, EXCITATION, SAMPLE, like, sample_names, standard
from jaxparafac.eem.notes import in_nm, note, note_repetition, recorded
from jaxparafac.eem.reading.samples import BASE, FOLDER, SUBTRACTED_ALREADY
from jaxparafac.eem.wavelengths import beyond, nearest, resampled
from jaxparafac.errors import InputError

SUBTRACTED = "Blank subtracted"

_BLANK_NAME = re.compile(
    r"blank(?!et)|blanc(?![a-z])|milli[-_ ]?q|(?<![a-z])(blk|mq|mqw|nano|nanopure)(?![a-z])",
    re.IGNORECASE,
)


def split_blanks(x: Any, pattern: str | None = None) -> tuple[xr.DataArray, xr.DataArray]:
    """Set apart the blanks that were read along with the samples.

    Args:
        x: EEMs `(sample, emission, excitation)`.
        pattern: The blanks' names, such as `"water*"`. By default those with "blank", "blk",
            "MilliQ", "MQ" or "nano" in them.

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


def subtract_blank(x: Any, blank: Any) -> xr.DataArray:
    """Subtract the solvent's own signal, cell by cell: `F = F_sample − F_blank`.

    This takes away most Raman scatter and the instrument's background (Murphy et al., 2010,
    Environmental Science & Technology 44, 9405–9412). A blank on another grid is interpolated
    linearly, with a note, and must cover the samples' wavelengths.

    Args:
        x: EEMs `(sample, emission, excitation)`, or one EEM.
        blank: A path, a labelled array, a `DataFrame` with a row for each emission, or the name
            of a sample of `x`. One blank serves all samples. Several go with the samples of the
            same name, or else of the same folder.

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
    note_repetition(eems, SUBTRACTED)
    already = eems.attrs.get(SUBTRACTED_ALREADY, "").splitlines()
    if twice := [name for name in sample_names(eems) if name in already]:
        note(
            f"{listing(twice)}: The file says 'Sample - Blank', so a blank is now subtracted "
            "twice. Leave out this step, with subtract=False or --no-subtract."
        )
    if eems.attrs.get("units") != blanks.attrs.get("units"):
        note(
            f"The samples are in {eems.attrs.get('units', 'raw units')} and the blank is in "
            f"{blanks.attrs.get('units', 'raw units')}. Subtract the blank before to_raman_units."
        )
    groups = blanks_of_each(eems, blanks)
    on_grid = _on_grid_of(eems, blanks)
    own = np.stack([on_grid[group].mean(axis=0) for group in groups])
    _note_gaps(eems, own)
    used = [sample_names(blanks)[at] for at in np.unique(np.concatenate(groups))]
    names = f"({', '.join(used)})" if SAMPLE in blanks.coords else ""
    return like(x, recorded(eems.copy(data=eems.values - own), SUBTRACTED, names))


def are_blanks(eems: xr.DataArray, pattern: str | None = None) -> np.ndarray:
    names = sample_names(eems)
    stems = [name.rpartition("/")[2] for name in names]
    if pattern is None:
        return np.array([bool(_BLANK_NAME.search(stem)) for stem in stems])
    spellings = zip(names, stems, strict=True)
    return np.array([any(fnmatch(s.lower(), pattern.lower()) for s in both) for both in spellings])


def as_blanks(blank: Any, eems: xr.DataArray) -> xr.DataArray:
    """The standard array of whatever was given as the blank."""
    if isinstance(blank, str) and blank in sample_names(eems):
        return eems[[sample_names(eems).index(blank)]]
    blanks = standard(blank, "blank")
    # The folder that the samples came from stands for the blanks in it.
    if isinstance(blank, str | os.PathLike) and (named := are_blanks(blanks)).any():
        return blanks[named]
    return blanks


def blanks_of_each(eems: xr.DataArray, blanks: xr.DataArray) -> list[list[int]]:
    """For each sample, the positions of the blanks whose mean is its own."""
    samples, names = sample_names(eems), sample_names(blanks)
    if len(names) == 1:
        _note_other_folders(eems, blanks)
        return [[0]] * len(samples)
    if set(samples) <= set(names) and len(set(names)) == len(names):
        return [[names.index(sample)] for sample in samples]
    if FOLDER not in eems.coords or FOLDER not in blanks.coords:
        raise InputError(
            f"There are {len(names)} blanks ({listing(names)}), and neither names nor folders say "
            "which goes with each sample. Give one, or their mean: blank.mean('sample')."
        )
    groups = _by_folder(eems, blanks)
    if lacking := [sample for sample, group in zip(samples, groups, strict=True) if not group]:
        raise InputError(
            f"No blank is in the folder of {listing(lacking)}, or above it. Put one there, or "
            "give one blank for all samples."
        )
    if averaged := sorted({names[at] for group in groups if len(group) > 1 for at in group}):
        note(f"Blanks that share a folder are averaged: {listing(averaged)}.")
    return groups


def _note_other_folders(eems: xr.DataArray, blank: xr.DataArray) -> None:
    """A lone blank that lies among some of the samples may be theirs alone."""
    if FOLDER not in eems.coords or FOLDER not in blank.coords:
        return
    groups, names = _by_folder(eems, blank), sample_names(eems)
    others = [name for name, group in zip(names, groups, strict=True) if not group]
    if others and any(groups):
        note(
            f"No blank is in the folder of {listing(others)}, or above it, so "
            f"{sample_names(blank)[0]!r} is used there too."
        )


def _by_folder(eems: xr.DataArray, blanks: xr.DataArray) -> list[list[int]]:
    """Blanks come from the samples' tree of folders, or from one that mirrors it."""
    own, theirs = (PurePosixPath(x[FOLDER].attrs.get(BASE, "")) for x in (eems, blanks))
    within = own.relative_to(theirs) if theirs in own.parents and theirs.parts else PurePosixPath()
    places = [PurePosixPath(folder) for folder in _folders(blanks)]
    return [_closest(within / folder, places) for folder in _folders(eems)]


def _folders(eems: xr.DataArray) -> np.ndarray:
    return np.broadcast_to(eems[FOLDER].values, eems.sizes[SAMPLE])


def _closest(folder: PurePosixPath, places: list[PurePosixPath]) -> list[int]:
    home = next((one for one in (folder, *folder.parents) if one in places), None)
    return [at for at, place in enumerate(places) if place == home]


def _on_grid_of(eems: xr.DataArray, blanks: xr.DataArray) -> np.ndarray:
    values = blanks.values
    for axis, mode in enumerate((EMISSION, EXCITATION), start=1):
        grid, wanted = blanks[mode].values, eems[mode].values
        if (lacking := beyond(grid, wanted)).size:
            raise InputError(
                f"The blank's {mode} runs from {grid[0]:g} to {grid[-1]:g} nm, and lacks the "
                f"samples' {in_nm(lacking)}. Keep the range that both have: "
                f"x.sel({mode}=slice({grid[0]:g}, {grid[-1]:g}))."
            )
        if not (same := nearest(grid, wanted)[1]).all():
            note(f"The blank is interpolated at the samples' {mode} of {in_nm(wanted[~same])}.")
        values = resampled(values, grid, wanted, axis)
    return values


def _note_gaps(eems: xr.DataArray, blanks: np.ndarray) -> None:
    names = np.array(sample_names(eems))
    lost = np.isnan(blanks) & ~np.isnan(eems.values)
    if lost.any():
        note(
            f"The blank has missing cells, so {lost.sum():,} cells of "
            f"{listing(names[lost.any(axis=(1, 2))])} are now missing too."
        )
    padded = (unmeasured(eems.values) & (np.abs(blanks) > 0)).any(axis=(1, 2))
    if padded.any():
        note(
            f"{listing(names[padded])}: Some wavelengths are exactly zero throughout, and now hold "
            "minus the blank. If they were not measured, read the files with missing=0."
        )


def unmeasured(values: np.ndarray) -> np.ndarray:
    """The rows and columns of zeros with which an EEM is padded to a larger grid."""
    zero = ~(np.abs(values) > 0)
    empty = zero.all(axis=(1, 2), keepdims=True)
    lines = zero.all(axis=1, keepdims=True) | zero.all(axis=2, keepdims=True)
    return lines & ~empty & (values == 0)
