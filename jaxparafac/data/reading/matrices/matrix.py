"""One matrix from a sheet, with whatever labels it has on its rows and columns."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jaxparafac.data.reading.columns import Column
from jaxparafac.data.reading.levels.choosing import wanted_rows
from jaxparafac.data.reading.matrices.headers import two_parts
from jaxparafac.data.reading.messages import note, quoted
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.runs import names_clock
from jaxparafac.data.reading.text.numerals import (
    is_fraction,
    is_missing,
    is_word,
    to_number,
    to_numbers,
)
from jaxparafac.data.reading.text.prose import (
    holds_remarks,
    names_persons,
    names_remarks,
    note_remarks,
)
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
    corner: str = ""

    def transposed(self) -> Matrix:
        return Matrix(self.values.T, self.columns, self.rows)


def read_matrix(sheet: Sheet, options: Options) -> Matrix:
    rows, columns = _without_remarks(*_chosen_rows(*_rectangle(sheet, options), options), options)
    labels = options.labels or _detect_labels(rows, options)
    top, left = _label_lines(labels)
    body = _body(rows, top, options)
    width = len(rows[0].cells) - left
    if not body or not width:
        raise InputError("There are labels but no values. Check the file, and the labels option.")

    def place(index: int) -> str:
        return f"{sheet.unit} {body[index // width].line}, column {columns[left + index % width]},"

    texts = [text for row in body for text in row.cells[left:]]
    values = to_numbers(texts, options.decimal, sheet.delimiter, place).reshape(-1, width)
    _check_labelled(rows[0] if top else None, body if left else [], left, sheet.unit)
    row_labels = [row.cells[0] for row in body] if left else None
    if row_labels and not options.labels and is_word(corner := rows[0].cells[0]):
        _warn_of_measurements(corner, row_labels)
    return Matrix(values, row_labels, rows[0].cells[left:] if top else None, rows[0].cells[0])


def _rectangle(sheet: Sheet, options: Options) -> tuple[list[Row], list[int]]:
    """The rows without the empty columns on either side, and the numbers of the other columns."""
    rows = list(table_rows(sheet, headed=False))
    if options.missing_words:
        rows = [Row(line, list(map(options.unless_missing, cells))) for line, cells in rows]
    width = min(len(rows[0].cells), max(filled_width(row.cells) for row in rows))
    for row in rows:
        check_width(row, width, sheet.unit)
    margin = next(i for i in range(width) if any(row.cells[i] for row in rows))
    numbers = list(range(margin + 1, width + 1))
    return [Row(line, cells[margin:width]) for line, cells in rows], numbers


def _chosen_rows(
    rows: list[Row], numbers: list[int], options: Options
) -> tuple[list[Row], list[int]]:
    """The header and the rows that the where option wants, without the columns that it spent."""
    if not options.where:
        return rows, numbers
    header, *body = rows
    kept, spent = wanted_rows(header.cells, lambda i: Column.of(r.cells[i] for r in body), options)
    # The first column labels the rows, however few are left.
    return _without_columns([header, *(body[i] for i in kept)], numbers, set(spent) - {0})


def _without_columns(
    rows: list[Row], numbers: list[int], unwanted: Collection[int]
) -> tuple[list[Row], list[int]]:
    kept = [i for i in range(len(numbers)) if i not in unwanted]
    return [Row(line, [cells[i] for i in kept]) for line, cells in rows], [numbers[i] for i in kept]


def _without_remarks(
    rows: list[Row], numbers: list[int], options: Options
) -> tuple[list[Row], list[int]]:
    header = rows[0].cells
    if options.labels in ("rows", "none") or len(rows) < 2:
        return rows, numbers
    body = [row.cells for row in rows if row.cells != header]
    remarks = [
        i
        for i, name in enumerate(header)
        if i and is_word(name) and holds_remarks(name, (cells[i] for cells in body))
    ]
    # Where the first column repeats, the text may be a second mode of a long table.
    repeats = options.layout != "stacked" and len({cells[0] for cells in body}) < len(body)
    remarks = [i for i in remarks if not repeats or names_remarks(header[i])]
    if not remarks or len(remarks) == len(header) - 1:
        return rows, numbers
    note_remarks(header[i] for i in remarks)
    return _without_columns(rows, numbers, remarks)


def _warn_of_measurements(name: str, labels: list[str]) -> None:
    """Identifiers are whole numbers or words, and wavelengths run in order."""
    fractions = any(map(is_fraction, labels)) and not any(map(is_word, labels))
    if fractions and len(set(labels)) > _SHORTEST_AXIS and not _axis_length(labels):
        note(
            f"The column {quoted(name)} is read as the labels of the rows, but looks like "
            "measurements. If the table has no identifiers, set the labels option to 'columns'."
        )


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
    named = options.layout == "wide" and options.slices != 1 and readings == ["both", "columns"]
    if named and len(set(rows[0].cells)) > len(first_row) and (parts := two_parts(rows[0].cells)):
        return "columns" if 0 in parts.positions else "both"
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
    is_clock = names_clock(corner) and _axis_length(first_column) >= _SHORTEST_AXIS
    if words_above and (names_persons(corner) or is_clock):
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
