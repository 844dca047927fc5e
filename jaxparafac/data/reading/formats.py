"""Which reader a path needs."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.arrays.matlab_files import read_mat
from jaxparafac.data.reading.arrays.netcdf_files import read_netcdf
from jaxparafac.data.reading.arrays.numpy_files import read_npy, read_npz
from jaxparafac.data.reading.arrays.r_files import read_r
from jaxparafac.data.reading.folders import read_folder
from jaxparafac.data.reading.matrices.aligning import align
from jaxparafac.data.reading.matrices.matrix import read_matrix
from jaxparafac.data.reading.messages import listing, located, quoted
from jaxparafac.data.reading.naming import name_modes
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.tables.layouts import read_sheet
from jaxparafac.data.reading.tables.statistics_files import (
    READSTAT_FILES,
    read_parquet,
    read_spss_or_stata,
)
from jaxparafac.data.reading.text.delimited import text_sheet
from jaxparafac.data.reading.text.sheets import Sheet
from jaxparafac.data.reading.text.workbooks import WORKBOOKS, worksheets
from jaxparafac.errors import InputError

_PICKLE = "A pickle could run code and is never loaded. Save the array as .npy or NetCDF."
_REFUSED = {
    **dict.fromkeys((".pkl", ".pickle", ".joblib"), _PICKLE),
    **dict.fromkeys(
        (".xlsb", ".ods", ".numbers", ".sas7bdat", ".json"),
        "This format is not read. Save the data as CSV or .xlsx.",
    ),
}


def read_path(path: Path, options: Options) -> Labelled:
    if path.is_dir():
        return read_folder(path, options)
    if not path.exists() and set("*?") & set(path.name) and options.name is None:
        # Windows leaves a wildcard to the program, as does any shell between quotes.
        return read_folder(path.parent, replace(options, name=path.name))
    if path.is_file() and not path.stat().st_size:
        raise InputError("The file is empty. Copy or save it again.")
    path.stat()  # A missing file is reported as missing, not as corrupt.
    ending = path.suffix.lower()
    if ending in _REFUSED:
        raise InputError(_REFUSED[ending])
    return _READERS.get(ending, _read_text)(path, options)


def _read_text(path: Path, options: Options) -> Labelled:
    if options.name is not None:
        raise InputError(
            "A text file holds one table, so leave out the name option. The value option picks a "
            "column."
        )
    return read_sheet(text_sheet(path, options), options)


def _read_workbook(path: Path, options: Options) -> Labelled:
    sheets = worksheets(path, options)
    if len(sheets) == 1:
        return read_sheet(next(iter(sheets.values())), options)
    pick_one = f"To read one sheet, set the name option to one of {listing(sheets)}."
    if options.layout or options.value:
        raise InputError(f"The workbook has several sheets. {pick_one}")
    try:
        return name_modes(_sheets_as_slices(sheets, options), options.modes)
    except InputError as error:
        raise InputError(f"Each sheet is read as a slice. {error} {pick_one}") from None


def _sheets_as_slices(sheets: dict[str, Sheet], options: Options) -> Labelled:
    options.refuse("headers", because="A slice is a plain matrix")
    slices = {}
    for title, sheet in sheets.items():
        with located(f"Sheet {quoted(title)}"):
            slices[title] = read_matrix(sheet, options)
    return align(slices, options)


_READERS = {
    ".npy": read_npy,
    ".npz": read_npz,
    ".mat": read_mat,
    **dict.fromkeys((".rda", ".rdata", ".rds"), read_r),
    **dict.fromkeys((".nc", ".nc4", ".cdf", ".netcdf"), read_netcdf),
    **dict.fromkeys(READSTAT_FILES, read_spss_or_stata),
    **dict.fromkeys((".parquet", ".pq"), read_parquet),
    **dict.fromkeys(WORKBOOKS, _read_workbook),
}
