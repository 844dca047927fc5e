"""An exported file as rows of cells, and blocks of those rows as numbers."""

import csv
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxparafac.data.reading.messages import quoted
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.text.decoding import utf8_bytes
from jaxparafac.data.reading.text.numerals import is_number, is_word, to_numbers
from jaxparafac.data.reading.text.sheets import Row, filled_width
from jaxparafac.data.reading.text.workbooks import WORKBOOKS, worksheets
from jaxparafac.eem.wavelengths import are_wavelengths, as_wavelength
from jaxparafac.errors import InputError

TEXT_ENDINGS = (".csv", ".tsv", ".tab", ".txt", ".dat", ".asc", ".prn")

# In order of precedence: commas and spaces are the likeliest to be part of a cell.
_DELIMITERS = "\t;|, "
_LINES_TRIED, _CHARACTERS_TRIED = 120, 200

_NAMES_WAVELENGTHS = re.compile(r"(wave|lambda|λ)\D*|nm|wl", re.IGNORECASE)


class OtherKindOfFile(InputError):
    """The file is not of the kind that is wanted. In a folder it is passed over, with a note."""


class Export(NamedTuple):
    """A file's rows that are not empty, and how many line breaks follow the last."""

    rows: list[Row]
    delimiter: str | None = None
    decimal: str | None = None
    breaks: int = 2

    def block(self, start: int) -> list[Row]:
        """The rows of numbers that follow any titles and units from position `start` on."""
        rows = self.rows[start:]
        first = next((at for at, row in enumerate(rows) if _holds_data(row)), len(rows))
        end = next((at for at in range(first, len(rows)) if not _holds_data(rows[at])), len(rows))
        resumed = [row for row in rows[end:] if as_wavelength(row.cells[0]) and any(row.cells[1:])]
        if resumed and len(resumed[0].cells) == len(rows[first].cells):
            raise InputError(
                f"Line {rows[end].line} begins with {quoted(rows[end].cells[0])}, amid the lines "
                "of numbers. Correct or delete it; a file must hold one sample."
            )
        return rows[first:end]

    def numbers(self, rows: Sequence[Row], width: int) -> np.ndarray:
        """Rows of `width` cells that begin with a wavelength. A missing value is NaN."""
        for row in rows:
            _check_row(row, width)
        texts = [cell for row in rows for cell in row.cells[1:width]]
        if not self.breaks and rows[-1] is self.rows[-1]:
            _check_last_number(texts, rows[-1].line)
        # A wavelength is never in the thousands, so its mark settles what 1,234 means.
        marks = (mark for row in rows for mark in ",." if mark in row.cells[0])
        values = _converted(
            texts, self.decimal or next(marks, None), self.delimiter, rows, width - 1
        )
        first = [as_wavelength(row.cells[0]) for row in rows]
        return np.column_stack([np.array(first, np.float64), values.reshape(len(rows), -1)])


def open_export(path: Path, options: Options) -> Export:
    if not path.stat().st_size:
        raise InputError("The file is empty. Copy or export it again.")
    if path.suffix.lower() in WORKBOOKS:
        first, *others = worksheets(path, Options()).values()
        if others:
            raise OtherKindOfFile("The workbook has several sheets. Save each as a file.")
        rows, delimiter, breaks = _without_row_numbers(list(first.rows())), None, 2
    else:
        text = _decoded(path)
        lines = text.splitlines()
        starts = [line[:_CHARACTERS_TRIED] for line in lines[:_LINES_TRIED]]
        delimiter = max(_DELIMITERS, key=lambda one: _count_numeric(_split(starts, one)))
        rows = _split(lines, delimiter)
        breaks = len(lines) - (rows[-1].line if rows else 0) + text.endswith(("\n", "\r"))
    if options.missing_words:
        rows = [Row(row.line, list(map(options.unless_missing, row.cells))) for row in rows]
    return Export(rows, delimiter, options.decimal, breaks)


def _decoded(path: Path) -> str:
    """Only numbers matter, so a header in an unknown code page does no harm."""
    with warnings.catch_warnings(action="ignore"):
        for encoding in (None, "latin-1"):
            with suppress(InputError):
                return utf8_bytes(path, encoding).decode()
    if path.suffix.lower() in TEXT_ENDINGS:
        raise InputError("The file is truncated, corrupt or not text. Copy or export it again.")
    raise OtherKindOfFile("The file is not text. Export it as text from the instrument's program.")


def _split(lines: Sequence[str], delimiter: str) -> list[Row]:
    """Each line is split alone, so that a stray quote in a comment swallows no other."""
    rows = []
    for number, line in enumerate(lines, start=1):
        cells = _split_at_spaces(line) if delimiter == " " else line.split(delimiter)
        if '"' in line:
            with suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if any(cells := [cell.strip() for cell in cells]):
            rows.append(Row(number, cells))
    return _without_row_numbers(rows)


def _without_row_numbers(rows: list[Row]) -> list[Row]:
    """R and pandas write them before the wavelengths, and from 100 on they would pass for such."""
    if len(rows) < 3:
        return rows
    header, *body = rows
    if not all(len(cells) > 2 and cells[0].isdecimal() for _, cells in body):
        return rows
    names = header.cells[len(header.cells) == len(body[0].cells) :]
    is_named = bool(names and _NAMES_WAVELENGTHS.fullmatch(names[0]))
    if as_wavelength(body[0].cells[0]) and not is_named:
        return rows
    if not are_wavelengths(cells[1] for _, cells in body):
        return rows
    return [Row(header.line, names), *(Row(line, cells[1:]) for line, cells in body)]


def _split_at_spaces(line: str) -> list[str]:
    """The words before the first number are one cell, such as `Sample - Blank`."""
    cells = [cell for cell in line.split(" ") if cell]
    words = sum(1 for _ in takewhile(lambda c: is_word(c) and not as_wavelength(c), cells))
    return [" ".join(cells[:words]), *cells[words:]] if words else cells


def _count_numeric(rows: Sequence[Row]) -> int:
    spectral = (cells[1:4] for _, cells in rows if as_wavelength(cells[0]))
    return sum(bool(values) and not any(map(is_word, values)) for values in spectral)


def _holds_data(row: Row) -> bool:
    """A row whose wavelength is lost or misspelt counts, so that it is refused and not skipped."""
    first, *others = row.cells
    if is_number(first) or as_wavelength(first):
        return True
    return len(others) > 1 and all(map(is_number, others[:2]))


def _check_row(row: Row, width: int) -> None:
    if len(row.cells) < width:
        raise InputError(
            f"Line {row.line} has {len(row.cells)} of {width} cells, so the file is truncated or "
            "damaged. Copy or export it again."
        )
    if filled_width(row.cells) > width:
        raise InputError(
            f"Line {row.line} has {filled_width(row.cells)} cells, but the table has {width} "
            "columns. Export the file again."
        )
    if as_wavelength(row.cells[0]) is None:
        raise InputError(
            f"Line {row.line} must begin with a wavelength in nm, not {quoted(row.cells[0])}."
        )


def _check_last_number(texts: Sequence[str], line: int) -> None:
    """Where every other value has the same number of decimals, a shorter last one was cut."""
    *others, last = (len(text.replace(",", ".").partition(".")[2]) for text in texts)
    if len(others) > 20 and len(set(others)) == 1 and last < others[0]:
        raise InputError(
            f"Line {line} breaks off in the number {quoted(texts[-1])}, so the file is truncated. "
            "Copy or export it again."
        )


def _converted(
    texts: list[str], decimal: str | None, delimiter: str | None, rows: Sequence[Row], width: int
) -> np.ndarray:
    def place(position: int) -> str:
        return f"line {rows[position // width].line}"

    values = None
    if decimal == "." or (decimal is None and delimiter != ";"):
        with suppress(ValueError):  # Most files hold plain numbers, which NumPy reads far faster.
            values = np.array(texts, np.float64)
    if values is None:
        values = to_numbers(texts, decimal, delimiter, place)
    if np.isinf(values).any():
        raise InputError(
            f"A value in {place(int(np.isinf(values).argmax()))} is infinite. Correct it, or "
            "write NA for a missing value."
        )
    return values
