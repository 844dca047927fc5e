"""The cells of a workbook in the format of Excel 97 to 2003."""

from __future__ import annotations

import io
from typing import Any, NamedTuple

from jaxparafac.data.reading.messages import optional_library, parsing


class Cell(NamedTuple):
    """What is read of a cell, under the names that openpyxl gives it."""

    value: Any
    number_format: str


class Worksheet(NamedTuple):
    title: str
    sheet_state: str
    cells: list[list[Cell]]


def old_worksheets(content: bytes) -> list[Worksheet]:
    xlrd = optional_library("xlrd", "an .xls workbook")
    with parsing("an .xls workbook"):
        log = io.StringIO()  # It would print its remarks otherwise.
        book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=log)
        return [
            Worksheet(
                sheet.name,
                "hidden" if sheet.visibility else "visible",
                [[_cell(cell, book, xlrd) for cell in row] for row in sheet.get_rows()],
            )
            for sheet in book.sheets()
        ]


def _cell(cell: Any, book: Any, xlrd: Any) -> Cell:
    if cell.ctype == xlrd.XL_CELL_DATE:
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return Cell(moment.time() if cell.value < 1 else moment, "")
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return Cell(bool(cell.value), "")
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return Cell(xlrd.error_text_from_code[cell.value], "")
    shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    return Cell(cell.value, shown.format_str if shown else "")
