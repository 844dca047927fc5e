"""A worksheet as either kind of workbook gives it, and that as a sheet of text."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from typing import NamedTuple

from jaxparafac.data.reading.messages import listing, note, quoted
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.text.sheets import Row, Sheet, filled_width
from jaxparafac.data.reading.text.spelling import duration_label, plain_label
from jaxparafac.errors import InputError


class Cell(NamedTuple):
    value: object
    number_format: str | None = None


class Grid(NamedTuple):
    """Rows and columns count from 0. `merged` holds the rows and the first column of each block."""

    cells: list[list[Cell]]
    merged: Sequence[tuple[range, int]]
    hidden_rows: Sequence[int]
    hidden_columns: Sequence[range]


def chosen_titles(visible: dict[str, bool], name: str | None) -> list[str]:
    """The sheet that the name option picks, or else those that are not hidden."""
    if name is None:
        return [title for title in visible if visible[title]]
    if found := [title for title in visible if plain_label(title) == plain_label(name)]:
        return [name] if name in found else found[:1]
    raise InputError(
        f"There is no sheet {quoted(name)}. Set the name option to one of {listing(visible)}."
    )


def as_sheet(title: str, grid: Grid, options: Options) -> Sheet:
    """A merged label is copied down. To the right it is not, since a title would then be a row."""
    texts = [[_text(cell, options.decimal or ".") for cell in row] for row in grid.cells]
    width = max(map(filled_width, texts), default=0)
    rows = {
        number: (cells + [""] * width)[:width]
        for number, cells in enumerate(texts)
        if number >= options.skip and any(cells)
    }
    for block, column in grid.merged:
        if block.start in rows and column < width:
            for number in filter(
                rows.__contains__, range(block.start, min(block.stop, len(texts)))
            ):
                rows[number][column] = rows[block.start][column]
    _note_hidden(title, "row", [number for number in grid.hidden_rows if number in rows])
    hidden = [i for i in range(width) if any(i in span for span in grid.hidden_columns)]
    _note_hidden(title, "column", [i for i in hidden if any(row[i] for row in rows.values())])
    return Sheet([Row(number + 1, cells) for number, cells in rows.items()].__iter__)


def _note_hidden(title: str, unit: str, positions: list[int]) -> None:
    if positions:
        note(
            f"The sheet {quoted(title)} hides the {unit} {listing(i + 1 for i in positions)}. What "
            "is hidden or filtered out is read like the rest. To leave it out, delete it, or use "
            "the where or the drop option."
        )


def _text(cell: Cell, mark: str) -> str:
    """A cell as text that loses nothing: `repr` keeps every digit of a number."""
    value, shown = cell.value, cell.number_format or ""
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        return duration_label(value.total_seconds())
    if isinstance(value, bool) or not isinstance(value, int | float):
        return plain_label(str(value))
    text = repr(value).removesuffix(".0").replace(".", mark)
    return text.zfill(len(shown)) if set(shown) == {"0"} else text
