"""One matrix from a sheet, with whatever labels it has on its rows and columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.text.numerals import is_missing, is_word, to_number, to_numbers
from jaxparafac.data.reading.text.sheets import Row, Sheet, check_width, filled_width, table_rows
from jaxparafac.errors import InputError

_MEANINGS = {
    "both": "the first row and the first column are labels",
    "rows": "the first column labels the rows",
    "columns": "the first row labels the columns",
    "none": "every cell is a value",
}
# Fewer values than this are often in order by chance.
_SHORTEST_AXIS = 4


class Matrix(NamedTuple):
    values: np.ndarray
    rows: list[str] | None = None
    columns: list[str] | None = None

    def transposed(self) -> Matrix:
        return Matrix(self.values.T, self.columns, self.rows)


def read_matrix(sheet: Sheet, options: Options) -> Matrix:
    rows, margin = _rectangle(sheet)
    labels = options.labels or _detect_labels(rows, options)
    top, left = _label_lines(labels)
    body = _body(rows, top, options)
    width = len(rows[0].cells) - left
    if not body or not width:
        raise InputError("There are labels but no values. Check the file, and the labels option.")

    def place(index: int) -> str:
        return (
            f"{sheet.unit} {body[index // width].line}, column {margin + left + index % width + 1},"
        )

    texts = [text for row in body for text in row.cells[left:]]
    values = to_numbers(texts, options.decimal, sheet.delimiter, place).reshape(-1, width)
    _check_labelled(rows[0] if top else None, body if left else [], left, sheet.unit)
    row_labels = [row.cells[0] for row in body] if left else None
    return Matrix(values, row_labels, rows[0].cells[left:] if top else None)


def _rectangle(sheet: Sheet) -> tuple[list[Row], int]:
    """The rows without the empty columns on either side, and how many were on the left."""
    rows = list(table_rows(sheet, headed=False))
    width = min(len(rows[0].cells), max(filled_width(row.cells) for row in rows))
    for row in rows:
        check_width(row, width, sheet.unit)
    margin = next(i for i in range(width) if any(row.cells[i] for row in rows))
    return [Row(line, cells[margin:width]) for line, cells in rows], margin


def _label_lines(labels: str) -> tuple[int, int]:
    """How many rows at the top, and how many columns on the left, hold labels."""
    return int(labels in ("both", "columns")), int(labels in ("both", "rows"))


def _body(rows: list[Row], top: int, options: Options) -> list[Row]:
    if top and options.layout == "stacked":
        # Each slice may repeat the header.
        headers = [i for i, row in enumerate(rows) if row.cells == rows[0].cells]
        if len(headers) == options.slices and headers[-1] < len(rows) - 1:
            return [row for row in rows if row.cells != rows[0].cells]
    return rows[top:]


def _detect_labels(rows: list[Row], options: Options) -> str:
    corner, *first_row = rows[0].cells
    readings = _readings(corner, first_row, [row.cells[0] for row in rows[1:]])
    readings = [labels for labels in readings if _divides(rows, labels, options)] or readings[:1]
    if len(readings) > 1:
        choices = " or ".join(f"{labels!r} if {_MEANINGS[labels]}" for labels in readings)
        raise InputError(
            f"Labels cannot be told from values in this matrix. Set the labels option to {choices}."
        )
    return readings[0]


def _readings(corner: str, first_row: list[str], first_column: list[str]) -> list[str]:
    """The values of the labels option that the edges of a matrix allow."""
    words_above, words_left = any(map(is_word, first_row)), any(map(is_word, first_column))
    if words_above and words_left:
        return ["both"]
    if is_word(corner) and (words_above or words_left):
        return ["both", "columns" if words_above else "rows"]
    shorter, longer = sorted(map(_axis_length, (first_row, first_column)))
    if is_word(corner) or not corner:
        evident = words_above or words_left or shorter > 1 or longer >= _SHORTEST_AXIS
        return ["both"] if evident else ["both", "none"]
    # Instruments write wavelengths along both edges, with a filler in the corner.
    filler = is_missing(corner) or to_number(corner, ".") == 0
    return ["none", "both"] if filler and shorter >= _SHORTEST_AXIS else ["none"]


def _axis_length(texts: Sequence[str]) -> int:
    """How many distinct numbers an edge has if they run in order, as wavelengths do; else 0."""
    numbers = [to_number(text.replace(",", "."), ".") for text in dict.fromkeys(texts)]
    axis = np.array(numbers, dtype=np.float64)
    falling = len(axis) >= _SHORTEST_AXIS and (axis[1:] < axis[:-1]).all()
    return len(axis) if falling or (axis[1:] > axis[:-1]).all() else 0


def _divides(rows: list[Row], labels: str, options: Options) -> bool:
    top, left = _label_lines(labels)
    wide = options.layout == "wide"
    length = len(rows[0].cells) - left if wide else len(_body(rows, top, options))
    return length % (options.slices or 1) == 0


def _check_labelled(header: Row | None, body: list[Row], left: int, unit: str) -> None:
    lines = [header.line] if header and not all(header.cells[left:]) else []
    lines += [row.line for row in body if not row.cells[0]]
    if lines:
        raise InputError(
            f"A label is missing in {unit} {lines[0]}. Fill it in, or say where the labels are in "
            "the labels option."
        )
