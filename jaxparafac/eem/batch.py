"""Sorting what was read into samples, their blanks and their absorbance spectra."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxparafac.data.reading.messages import listing
from jaxparafac.eem.arrays import EEMs, Names, positions, sample_names, standard
from jaxparafac.eem.blanks import are_blanks, blanks_among
from jaxparafac.eem.names import ABSORBANCE_TAGS, EEM_TAGS, PROCESSED, RAW, partners
from jaxparafac.eem.notes import note, recorded
from jaxparafac.eem.pairing import Blanks, paired
from jaxparafac.eem.reading.folders import absolute, common_folder, names_of, note_passed_over
from jaxparafac.eem.reading.samples import KIND, Folder, are_subtracted, read, read_folder
from jaxparafac.eem.reading.sheet import Entry, Reference, SampleSheet, name_in, read_sheet
from jaxparafac.eem.spectra import Spectra, as_spectra
from jaxparafac.errors import InputError

Reading = Mapping[str, Any]


class Batch(NamedTuple):
    """Samples, each one's row of the sample sheet, the blanks to choose from, and other files."""

    samples: xr.DataArray
    entries: list[Entry]
    blanks: xr.DataArray | None
    others: dict[Path, str]

    def own_blanks(self) -> Blanks:
        if self.blanks is None:
            raise InputError("Raman units need a blank, and no sample is named like one. Give it.")
        names = sample_names(self.blanks)
        chosen = _places([entry.blank for entry in self.entries], names, "blank")
        blanks = paired(self.samples, self.blanks, chosen)
        if idle := [name for name in names if name not in sample_names(blanks.eems)]:
            note(f"Left out, as they are blanks that no sample needs: {listing(idle)}.")
        return blanks

    def absorbance(self, given: Spectra | None) -> Spectra | None:
        """Each sample's spectrum: as given, as the sheet says, or as an Aqualog saved it."""
        samples = sample_names(self.samples)
        if not any(entry.absorbance for entry in self.entries):
            return self._aqualog_absorbance() if given is None else given
        wanted = [e.absorbance or name for e, name in zip(self.entries, samples, strict=True)]
        found: Sequence[Spectra]
        if given is None:
            files = list(dict.fromkeys([*self.others, *(w for w in wanted if isinstance(w, Path))]))
            found, names = files, _names(files)
            wanted = [names[files.index(w)] if isinstance(w, Path) else w for w in wanted]
        else:
            spectra = as_spectra(given)
            found, names = list(spectra), sample_names(spectra)
        places = _places(wanted, names, "absorbance", ABSORBANCE_TAGS)
        return {name: found[at] for name, at in zip(samples, places, strict=True) if at is not None}

    def note_unused(self, *used: object, advise: bool) -> None:
        """Name the files that hold no EEM, and are not among the paths in `used`."""
        roots = set(_paths(used))
        left = {f: name for f, name in self.others.items() if not roots & {f, *f.parents}}
        places = partners(sample_names(self.samples), _names(left), ABSORBANCE_TAGS)
        advice = "To correct the inner-filter effect with them, give them as the absorbance."
        note_passed_over(left.values(), KIND, advice * (advise and None not in places))

    def _aqualog_absorbance(self) -> Spectra | None:
        """Only these are used unasked, since only they are known to be of the same 1 cm cell."""
        samples, files = sample_names(self.samples), list(self.others)
        own = zip(samples, partners(samples, _names(files), ABSORBANCE_TAGS), strict=True)
        found = {
            name: files[at]
            for name, at in own
            if at is not None and name.endswith(RAW) and files[at].stem.endswith("ABS")
        }
        return found or None


def gather(
    x: EEMs | Sequence[EEMs],
    blank: EEMs | None,
    sheet: SampleSheet | None,
    drop: Names,
    reading: Reading,
) -> Batch:
    is_path = isinstance(x, str | os.PathLike | list | tuple)
    folder = read_folder(x, **reading) if is_path else Folder(standard(x), {}, {})
    eems = _without_processed(_without(folder.eems, drop))
    entries = [] if sheet is None else _entries(sheet, folder, x if is_path else [])
    reading = {option: value for option, value in reading.items() if option != "pattern"}
    if files := list(dict.fromkeys(e.blank for e in entries if isinstance(e.blank, Path))):
        blank = read(files, **reading) if blank is None else blank
        names: dict[Reference, str] = dict(zip(files, _names(files), strict=True))
        entries = [entry._replace(blank=names.get(entry.blank, entry.blank)) for entry in entries]
    elif isinstance(blank, str | os.PathLike) and os.path.exists(os.path.expanduser(blank)):
        blank = blanks_among(read(blank, **reading))
    samples, blanks = _set_apart(eems, blank, entries)
    if sheet is None:
        return Batch(
            samples, [Entry(name) for name in sample_names(samples)], blanks, folder.others
        )
    return Batch(samples, _entry_of_each(samples, entries, folder.eems), blanks, folder.others)


def _without(eems: xr.DataArray, drop: Names) -> xr.DataArray:
    if not (dropped := positions(eems, drop)):
        return eems
    names = list(dict.fromkeys(sample_names(eems[dropped])))
    if (gone := np.isin(sample_names(eems), names)).all():
        raise InputError("No sample is left once those are dropped.")
    return recorded(eems[~gone], "Dropped", ", ".join(names))


def _without_processed(eems: xr.DataArray) -> xr.DataArray:
    """Where an Aqualog saved a sample both raw and processed, the raw one is corrected here."""
    names = sample_names(eems)
    copies = [
        n for n in names if n.endswith(PROCESSED) and n.removesuffix(PROCESSED) + RAW in names
    ]
    if not copies:
        return eems
    note(
        f"Left out, as their {RAW} files are corrected instead: {listing(copies)}. To use what the "
        f"instrument processed, read with the pattern '*{PROCESSED}.dat'."
    )
    return eems[~np.isin(names, copies)]


def _entries(sheet: SampleSheet, folder: Folder, roots: object) -> list[Entry]:
    """The sheet's rows, in which the file of an EEM that was read stands for its name."""
    files = list(folder.files.values())
    names: dict[Reference, str] = {
        file: name for name, file in folder.files.items() if files.count(file) == 1
    }
    bases = [*_paths([roots]), *([common_folder(files)] if files else []), Path.cwd()]
    return [
        entry._replace(
            sample=names.get(entry.sample, entry.sample), blank=names.get(entry.blank, entry.blank)
        )
        for entry in read_sheet(sheet, bases)
    ]


def _entry_of_each(samples: xr.DataArray, entries: list[Entry], every: xr.DataArray) -> list[Entry]:
    listed, names = [name_in(entry.sample) for entry in entries], sample_names(samples)
    places = partners(names, listed)
    if lacking := [name for name, at in zip(names, places, strict=True) if at is None]:
        raise InputError(
            f"The sample sheet has no row for {listing(lacking)}. Add one, or drop the sample. It "
            f"has rows for {listing(listed)}."
        )
    known = set(partners(sample_names(every), listed))
    if absent := [name for at, name in enumerate(listed) if at not in known]:
        note(f"The sample sheet lists {listing(absent)}, but no such sample was read.")
    return [entries[at] for at in places if at is not None]


def _set_apart(
    eems: xr.DataArray, blank: EEMs | None, entries: list[Entry]
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """The samples, and their blanks from among them or from elsewhere."""
    names, blanks = sample_names(eems), None
    if blank is None:
        used = _marked(_places([entry.blank for entry in entries], names, "blank"), len(eems))
    elif isinstance(blank, str):
        if not (used := are_blanks(eems, blank)).any():
            raise InputError(
                f"The blank {blank!r} is no file or folder, and names none of {listing(names)}."
            )
    else:
        blanks = standard(blank, "blank")
        used = _are_among(eems, blanks)
    # What the sheet gives a blank is a sample, whatever its name.
    declared = partners([name_in(entry.sample) for entry in entries if entry.blank], names)
    idle = are_blanks(eems, among=~used & ~_marked(declared, len(eems)))
    if (used | idle).all():
        raise InputError("No sample is left once blanks and dropped samples are set apart.")
    if blank is None:  # What is left of a blank once a blank is subtracted can serve no sample.
        used, idle = used | (idle & ~are_subtracted(eems)), idle & are_subtracted(eems)
    if idle.any():
        note(f"Left out, as they are named like blanks: {listing(np.array(names)[idle])}.")
    return eems[~(used | idle)], eems[used] if blanks is None and used.any() else blanks


def _marked(places: list[int | None], length: int) -> np.ndarray:
    return np.isin(range(length), [at for at in places if at is not None])


def _are_among(eems: xr.DataArray, blanks: xr.DataArray) -> np.ndarray:
    """A blank that is given by its path may also have been read with the samples."""
    return np.array(
        [any(np.array_equal(one, b, equal_nan=True) for b in blanks.values) for one in eems.values]
    )


def _places(
    wanted: Sequence[Reference], names: list[str], column: str, tags: str = EEM_TAGS
) -> list[int | None]:
    """Where the cells of a column of the sheet are among `names`, and None for an empty one."""
    places = partners(
        [name_in(one) if one not in names else str(one) for one in wanted], names, tags
    )
    if unknown := [one for one, at in zip(wanted, places, strict=True) if one and at is None]:
        raise InputError(
            f"The sample sheet gives {listing(dict.fromkeys(unknown))} as the {column}, but that "
            f"is no file, and not one of {listing(names) or 'those that were read'}. Correct it, "
            f"or give the folder that holds it as the {column}."
        )
    return places


def _names(files: Iterable[Path]) -> list[str]:
    contents = [(file, "") for file in files]
    return names_of(contents) if contents else []


def _paths(given: Iterable[object]) -> Iterable[Path]:
    """Every path in some arguments, which may be lists or mappings of them."""
    for one in given:
        if isinstance(one, str | os.PathLike):
            yield absolute(one)
        elif isinstance(one, Mapping | list | tuple):
            yield from _paths(one.values() if isinstance(one, Mapping) else one)
