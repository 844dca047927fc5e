"""Absorbance spectra, from a file a sample or from a table with a column a sample."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from jaxparafac.data.reading.messages import listing
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.text.sheets import Row, filled_width
from jaxparafac.eem.reading.exports import Export, OtherKindOfFile, open_export
from jaxparafac.eem.reading.folders import Paths, names_of, note_passed_over, read_each
from jaxparafac.eem.wavelengths import are_wavelengths, as_wavelength, as_wavelengths
from jaxparafac.errors import InputError

MODES = ("sample", "wavelength")

_ABSORBANCE = re.compile(r"(abs|absorbance|od)\.?( *\(.*\))?", re.IGNORECASE)
_OTHER_KIND = "The file holds no spectrum, which is a column of wavelengths and one of values."


def read_absorbance(
    path: Paths, *, pattern: str | None = None, decimal: str | None = None
) -> xr.DataArray:
    r"""Read absorbance spectra, for `correct_inner_filter`.

    A file with a column of wavelengths and one of absorbance is a sample, named after the file.
    In a table with more columns, or more pairs of columns, the header names the samples.

    Args:
        path: A file, a folder with any subfolders, or a list of these.
        pattern: Which files of a folder to read, such as `"*ABS.dat"`. By default every spectrum.
        decimal: The decimal mark, "." or ",". Detected by default.

    Returns:
        An array `(sample, wavelength)` with rising wavelengths in nm, and NaN where a sample was
        not measured.

    Example:
        >>> import pathlib, tempfile
        >>> from jaxparafac import eem
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = pathlib.Path(folder, "lake.csv").write_text("nm,Abs\n260,0.1\n250,0.2\n")
        ...     absorbance = eem.read_absorbance(folder)
        >>> absorbance.sel(sample="lake").values.tolist()
        [0.2, 0.1]
    """
    options, kind = Options(decimal=decimal), "an absorbance spectrum"
    files, others = read_each(path, lambda f: _spectra(open_export(f, options)), kind, pattern)
    note_passed_over(others.values(), kind)
    names = names_of([(file, "") for file in files])
    return stacked(
        [
            spectrum.rename(spectrum.name or name)
            for name, spectra in zip(names, files.values(), strict=True)
            for spectrum in spectra
        ]
    )


def stacked(spectra: Sequence[pd.Series]) -> xr.DataArray:
    """Named spectra, each labelled by its own wavelengths, as one array."""
    names = [str(spectrum.name) for spectrum in spectra]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"There is more than one spectrum named {listing(twice)}. Keep one.")
    grids = [as_wavelengths(s.index, f"The spectrum {str(s.name)!r}") for s in spectra]
    union = np.unique(np.concatenate([[], *grids]))
    values = np.full((len(spectra), len(union)), np.nan)
    for row, grid, spectrum in zip(values, grids, spectra, strict=True):
        try:
            row[np.searchsorted(union, grid)] = spectrum.to_numpy(np.float64, na_value=np.nan)
        except (TypeError, ValueError):
            raise InputError(f"The spectrum {str(spectrum.name)!r} must hold numbers.") from None
    return xr.DataArray(values, dict(zip(MODES, (names, union), strict=True)), MODES)


def _spectra(export: Export) -> list[pd.Series]:
    """The file's spectra. A lone one has no name."""
    start = next((at for at, row in enumerate(export.rows) if _is_spectral(row)), None)
    if start is None:
        raise OtherKindOfFile(_OTHER_KIND)
    headers, rows = export.rows[:start], export.block(start)
    width = max(filled_width(row.cells) for row in rows)
    if any(_heads_an_eem(row) for row in [*headers, rows[0]]):
        raise OtherKindOfFile("The file holds an EEM, not absorbance. Use eem.read.")
    table = export.numbers(rows, width)
    if len(np.unique(table[:, 0])) <= len(table) / 2:
        raise OtherKindOfFile("The file holds many scans, not absorbance. Use eem.read.")
    if width == 2:
        return [pd.Series(table[:, 1], table[:, 0])]
    in_pairs = width % 2 == 0 and are_wavelengths(rows[0].cells[:width:2])
    if in_pairs:
        pairs = zip(_names(headers, slice(0, width, 2)), table.T[::2], table.T[1::2], strict=True)
        return [pd.Series(y, x, name=name)[~np.isnan(x)] for name, x, y in pairs]
    for _, cells in headers:
        # An Aqualog lists its detectors' readings beside the absorbance.
        marked = [at for at, cell in enumerate(cells[:width]) if _ABSORBANCE.fullmatch(cell)]
        if len(marked) == 1:
            return [pd.Series(table[:, marked[0]], table[:, 0])]
    columns = zip(_names(headers, slice(1, width)), table.T[1:], strict=True)
    return [pd.Series(values, table[:, 0], name=name) for name, values in columns]


def _is_spectral(row: Row) -> bool:
    return as_wavelength(row.cells[0]) is not None and filled_width(row.cells) > 1


def _heads_an_eem(row: Row) -> bool:
    labels = row.cells[1 : filled_width(row.cells)]
    if "_ex_" in row.cells[0].lower():
        return True
    if len(labels) < 3 or not are_wavelengths(labels):
        return False
    # Samples may be numbered 101, 102, 103, but wavelengths start higher.
    numbers = np.array([as_wavelength(label) for label in labels], np.float64)
    steps = np.diff(numbers)
    return bool(numbers.min() >= 190 and abs(steps[0]) > 1 and np.allclose(steps, steps[0], 0.1))


def _names(headers: Sequence[Row], columns: slice) -> list[str]:
    """The lowest header that tells the columns apart."""
    count = len(range(columns.stop)[columns])
    for _, cells in reversed(headers):
        names = cells[columns]
        if all(names) and len(set(names)) == count:
            return names
    raise OtherKindOfFile("The file has several columns of values, but no header names each.")
