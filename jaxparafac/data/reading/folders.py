"""A folder with one matrix a file."""

from __future__ import annotations

from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.arrays.numpy_files import read_npy
from jaxparafac.data.reading.arrays.stored import as_matrix
from jaxparafac.data.reading.matrices.aligning import align
from jaxparafac.data.reading.matrices.matrix import Matrix, read_matrix
from jaxparafac.data.reading.messages import listing, located, note, quoted
from jaxparafac.data.reading.naming import name_modes
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.review.fluorometers import refuse_scans
from jaxparafac.data.reading.text.delimited import text_sheet
from jaxparafac.data.reading.text.prose import names_notes
from jaxparafac.data.reading.text.spelling import plain_label
from jaxparafac.data.reading.text.workbooks import WORKBOOKS, worksheets
from jaxparafac.errors import InputError
from jaxparafac.modes import natural_key

_ENDINGS = (".csv", ".tsv", ".tab", ".txt", ".dat", ".asc", ".npy", *WORKBOOKS)


def read_folder(folder: Path, options: Options) -> Labelled:
    if options.layout or options.value:
        raise InputError(
            "A folder is read as one matrix a file. Leave out the layout and value options, or "
            "give the path of one file."
        )
    options.refuse("headers", because="A folder is read as one plain matrix a file")
    slices = {}
    for path in _files(folder, options.name):
        if (stem := plain_label(path.stem)) in slices:
            raise InputError(
                f"Two files are named {quoted(path.stem)}. Remove one, or pick one kind with the "
                "name option, such as '*.csv'."
            )
        with located(path.name):
            slices[stem] = _matrix(path, replace(options, name=None, modes=()))
            refuse_scans(slices[stem])
    return name_modes(align(slices, options), options.modes)


def _files(folder: Path, pattern: str | None) -> list[Path]:
    files = [path for path in folder.iterdir() if path.is_file() and _is_wanted(path, pattern)]
    if not files:
        wanted = f"matches {quoted(pattern)}" if pattern else f"ends in {listing(_ENDINGS)}"
        raise InputError(
            f"No file in the folder {wanted}. Check the path, or set the name option to a pattern "
            "such as '*.eem'."
        )
    notes = [path for path in files if pattern is None and names_notes(path.stem)]
    if 0 < len(notes) < len(files):
        note(f"Passed over the file {listing(path.name for path in notes)} as notes.")
        files = [path for path in files if path not in notes]
    return sorted(files, key=lambda p: (natural_key(plain_label(p.stem).casefold()), p.name))


def _is_wanted(path: Path, pattern: str | None) -> bool:
    if path.name.startswith((".", "~$")):
        return False
    if pattern is not None:
        spellings = path.name, path.stem + path.suffix.lower(), path.stem + path.suffix.upper()
        return any(fnmatchcase(plain_label(name), plain_label(pattern)) for name in spellings)
    return path.suffix.lower() in _ENDINGS and path.stem.lower() != "readme"


def _matrix(path: Path, options: Options) -> Matrix:
    if path.suffix.lower() == ".npy":
        data = read_npy(path, options)
        if data.values.ndim == 2:
            return as_matrix(data)
    elif path.suffix.lower() in WORKBOOKS:
        first, *others = worksheets(path, options).values()
        if not others:
            return read_matrix(first, options)
    else:
        return read_matrix(text_sheet(path, options), options)
    raise InputError("The file holds more than one matrix. Read it alone, or move it elsewhere.")
