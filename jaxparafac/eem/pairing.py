"""Which blank goes with which sample: as a sheet says, or else by name, or else by folder."""

from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxparafac.data.reading.messages import listing
from jaxparafac.eem.arrays import sample_names
from jaxparafac.eem.names import BLANK_TAGS, partners, suggests_blank
from jaxparafac.eem.notes import note
from jaxparafac.eem.reading.samples import BASE, FOLDER
from jaxparafac.errors import InputError


class Blanks(NamedTuple):
    """The blanks in use, and for each sample the positions of those whose mean is its own."""

    eems: xr.DataArray
    groups: list[np.ndarray]

    def mean_for_each(self, values: np.ndarray) -> np.ndarray:
        """From a value for each blank, one for each sample."""
        return np.stack([values[group].mean(axis=0) for group in self.groups])


def paired(
    eems: xr.DataArray, blanks: xr.DataArray, chosen: Sequence[int | None] | None = None
) -> Blanks:
    """`chosen` is the blank that a sheet gives each sample, if any."""
    names, named = sample_names(eems), _by_name(eems, blanks)
    own = [n if at is None else at for at, n in zip(chosen or named, named, strict=True)]
    groups = [np.array([at]) for at in own]
    if rest := [sample for sample, at in enumerate(own) if at is None]:
        spare = np.array([at for at in range(len(blanks)) if at not in named] or range(len(blanks)))
        for sample, group in zip(rest, _shared(eems[rest], blanks[spare]), strict=True):
            groups[sample] = spare[group]
        served = [n for n, at in zip(names, own, strict=True) if at is not None]
        is_common = len(blanks) == 1 and set(named) == {None}
        if not is_common and not all(map(suggests_blank, served)):
            lent = blanks[np.unique(np.concatenate([groups[sample] for sample in rest]))]
            note(
                f"Unlike the other samples, {listing(sample_names(eems[rest]))} has no blank of "
                f"its own, so {listing(sample_names(lent))} is used."
            )
    used = np.unique(np.concatenate(groups))
    return Blanks(blanks[used], [np.searchsorted(used, group) for group in groups])


def folders_of(eems: xr.DataArray) -> list[PurePosixPath]:
    folders = eems[FOLDER].values if FOLDER in eems.coords else "."
    return [PurePosixPath(str(folder)) for folder in np.broadcast_to(folders, len(eems))]


def _by_name(eems: xr.DataArray, blanks: xr.DataArray) -> list[int | None]:
    """`blank_2` among another day's samples is that day's, and not that of the sample `2`."""
    samples, names = sample_names(eems), sample_names(blanks)
    homes, places = folders_of(eems), folders_of(blanks)

    def is_near(sample: int, at: int) -> bool:
        elsewhere = FOLDER in blanks.coords and places[at] != homes[sample] and places[at] in homes
        return names[at] == samples[sample] or not elsewhere

    found = enumerate(partners(samples, names, BLANK_TAGS))
    return [at if at is not None and is_near(sample, at) else None for sample, at in found]


def _shared(eems: xr.DataArray, blanks: xr.DataArray) -> list[list[int]]:
    """The blanks of samples that have none of their own name."""
    samples, names = sample_names(eems), sample_names(blanks)
    has_folders = FOLDER in eems.coords and FOLDER in blanks.coords
    groups = _by_folder(eems, blanks) if has_folders else [[] for _ in samples]
    lacking = [sample for sample, group in zip(samples, groups, strict=True) if not group]
    nowhere = f"No blank is in the folder of {listing(lacking)}, or above it"
    if len(names) == 1:
        if lacking and any(groups):  # It lies among some of the samples, and may be theirs alone.
            note(f"{nowhere}, so {names[0]!r} is used there too.")
        return [[0]] * len(samples)
    if not has_folders:
        raise InputError(
            f"There are {len(names)} blanks ({listing(names)}), and neither names nor folders say "
            f"which goes with {listing(samples)}. Say it in a sample sheet, or give one blank, or "
            "their mean: blank.mean('sample')."
        )
    if lacking:
        raise InputError(
            f"{nowhere}. Put one there, name one in a sample sheet, or give one for all samples."
        )
    if averaged := sorted({names[at] for group in groups if len(group) > 1 for at in group}):
        note(f"Blanks that share a folder are averaged: {listing(averaged)}.")
    return groups


def _by_folder(eems: xr.DataArray, blanks: xr.DataArray) -> list[list[int]]:
    """Blanks come from the samples' tree of folders, or from one that mirrors it."""
    own, theirs = (PurePosixPath(x[FOLDER].attrs.get(BASE, "")) for x in (eems, blanks))
    within = own.relative_to(theirs) if theirs in own.parents and theirs.parts else PurePosixPath()
    places = folders_of(blanks)
    return [_closest(within / folder, places) for folder in folders_of(eems)]


def _closest(folder: PurePosixPath, places: list[PurePosixPath]) -> list[int]:
    home = next((one for one in (folder, *folder.parents) if one in places), None)
    return [at for at, place in enumerate(places) if place == home]
