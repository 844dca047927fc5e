"""The worksheets of a workbook in the format of Excel 97 to 2003."""

from __future__ import annotations

import datetime
import io
import re
from typing import TYPE_CHECKING

from jaxparafac.data.reading.messages import note, optional_library, parsing, quoted
from jaxparafac.data.reading.text.grids import Cell, Grid, chosen_titles

if TYPE_CHECKING:
    import xlrd

_ELAPSED = re.compile(r"\[(h+|m+|s+)\]", re.IGNORECASE)


def old_grids(content: bytes, name: str | None) -> dict[str, Grid]:
    library = optional_library("xlrd", "an .xls workbook")
    with parsing("an .xls workbook"):
        log = io.StringIO()  # It would print its remarks otherwise.
        book = library.open_workbook(file_contents=content, formatting_info=True, logfile=log)
        titles = chosen_titles({sheet.name: not sheet.visibility for sheet in book.sheets()}, name)
        return {title: _grid(book.sheet_by_name(title)) for title in titles}


def _grid(sheet: xlrd.sheet.Sheet) -> Grid:
    from xlrd import XL_CELL_TEXT, cellname

    rows = list(sheet.get_rows())
    # Only a formula gives a text with nothing in it. A blank cell has a type of its own.
    if empty := [
        cellname(i, j)
        for i, row in enumerate(rows)
        for j, cell in enumerate(row)
        if cell.ctype == XL_CELL_TEXT and not cell.value
    ]:
        note(
            f"Cell {empty[0]} of sheet {quoted(sheet.name)} seems to be a formula with no result "
            f"({len(empty):,} in all), and is read as empty. If it should have one, open the "
            "workbook in a spreadsheet program, recalculate it and save it."
        )
    return Grid(
        [[_cell(cell, sheet.book) for cell in row] for row in rows],
        [(range(top, bottom), left) for top, bottom, left, _ in sheet.merged_cells],
        [row for row, info in sheet.rowinfo_map.items() if info.hidden],
        [range(i, i + 1) for i, info in sheet.colinfo_map.items() if info.hidden],
    )


def _cell(cell: xlrd.sheet.Cell, book: xlrd.Book) -> Cell:
    import xlrd

    style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    shown = style.format_str if style else ""
    if cell.ctype == xlrd.XL_CELL_DATE:
        if _ELAPSED.search(shown or ""):
            return Cell(datetime.timedelta(seconds=round(cell.value * 86_400, 3)))
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return Cell(moment.time() if cell.value < 1 else moment)
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return Cell(bool(cell.value))
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return Cell(xlrd.error_text_from_code[cell.value])
    return Cell(cell.value, shown)
