"""Rows of text cells, from a text file or a worksheet, and where the table starts among them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from statistics import median_high
from typing import NamedTuple

from jaxparafac.data.reading.text.numerals import is_number, is_word
from jaxparafac.errors import InputError

HEAD_ROWS = 200


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """`rows()` starts again at each call, and yields trimmed cells and no empty row."""

    rows: Callable[[], Iterator[Row]]
    unit: str = "row"
    delimiter: str | None = None
    text: bytes = b""

    def head(self) -> list[Row]:
        return list(islice(self.rows(), HEAD_ROWS))


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells, not counting empty ones at the end."""
    return next((width for width in range(len(cells), 0, -1) if cells[width - 1]), 0)


def table_rows(sheet: Sheet, *, headed: bool) -> Iterator[Row]:
    """The rows below any title. `headed` says that the first of them must name the columns."""
    head = sheet.head()
    if not head:
        raise InputError("There is no data to read. Check the file, and the skip option.")
    width = median_high([filled_width(row.cells) for row in head if any(row.cells[1:])] or [1])
    start = next(i for i, row in enumerate(head) if not _is_title(row.cells, width, headed))
    if start and _lacks_corner(head[start - 1].cells, head[start].cells):
        yield Row(head[start - 1].line, ["", *head[start - 1].cells])
    yield from islice(sheet.rows(), start, None)


def check_width(row: Row, width: int, unit: str) -> None:
    if len(row.cells) < width:
        raise InputError(
            f"{unit.capitalize()} {row.line} has {len(row.cells)} of {width} cells, so it is a "
            "note or the file is truncated. Complete it, with NA for missing values, or delete it."
        )
    if any(row.cells[width:]):
        raise InputError(
            f"{unit.capitalize()} {row.line} has {filled_width(row.cells)} cells, but the table "
            f"has {width} columns. Put quotes around cells that hold the delimiter, or set the "
            "delimiter option."
        )


def _is_title(cells: Sequence[str], width: int, headed: bool) -> bool:
    if filled_width(cells) >= width:
        return False
    # The first row of a bare matrix may be short only because its last values are missing.
    return headed or len(cells) < width or not any(map(is_number, cells))


def _lacks_corner(above: Sequence[str], row: Sequence[str]) -> bool:
    """R's `write.table` puts no cell above the row names."""
    return len(above) == len(row) - 1 >= 2 and all(above) and bool(row[0]) and not is_word(row[-1])
