"""The worksheets of an Excel workbook, as sheets of text."""

from __future__ import annotations

import codecs
import datetime
import io
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any

from jaxparafac.data.reading.messages import listing, parsing, quoted
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.text.delimited import text_sheet
from jaxparafac.data.reading.text.old_workbooks import old_worksheets
from jaxparafac.data.reading.text.prose import without_notes
from jaxparafac.data.reading.text.sheets import Row, Sheet
from jaxparafac.data.reading.text.spelling import plain_label
from jaxparafac.errors import InputError

WORKBOOKS = (".xlsx", ".xlsm", ".xls")
_ZIP = b"PK"

_Cells = list[list[Any]]


def worksheets(path: Path, options: Options) -> dict[str, Sheet]:
    """The sheet that the name option picks, or else every visible sheet that is not empty."""
    content = path.read_bytes()
    if path.suffix.lower() != ".xls" or content.startswith(_ZIP):
        grids = _computed(content, options.name)
    elif b"\0" not in content[:512] or content.startswith(codecs.BOM_UTF16_LE):
        # Instruments and web pages give this ending to text, so that Excel opens it.
        return {path.stem: text_sheet(path, options)}
    else:
        grids = {old.title: old.cells for old in _chosen(old_worksheets(content), options.name)}
    sheets = {title: _sheet(grid, options) for title, grid in grids.items()}
    filled = {title: sheet for title, sheet in sheets.items() if sheet.head()}
    if not filled:
        raise InputError("There is no data to read. Check the file, and the name and skip options.")
    return without_notes(filled) if len(filled) > 1 else filled


def _computed(content: bytes, name: str | None) -> dict[str, _Cells]:
    grids = _load(content, name, computed=False)
    if any(cell.data_type == "f" for grid in grids.values() for row in grid for cell in row):
        formulas, grids = grids, _load(content, name, computed=True)
        for title, grid in grids.items():
            _check_computed(title, formulas[title], grid)
    return grids


def _load(content: bytes, name: str | None, computed: bool) -> dict[str, _Cells]:
    import openpyxl

    with parsing("an Excel workbook"), warnings.catch_warnings():
        # They concern styles and extensions, which play no part here.
        warnings.simplefilter("ignore", UserWarning)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
        with closing(book):
            return {sheet.title: _cells(sheet) for sheet in _chosen(book.worksheets, name)}


def _chosen(sheets: list[Any], name: str | None) -> list[Any]:
    if name is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    titles = [sheet.title for sheet in sheets]
    if name not in titles:
        raise InputError(
            f"There is no sheet {quoted(name)}. Set the name option to one of {listing(titles)}."
        )
    return [sheets[titles.index(name)]]


def _cells(sheet: Any) -> _Cells:
    sheet.reset_dimensions()  # Some programs record too small an extent, which would drop cells.
    return [list(row) for row in sheet.iter_rows()]


def _check_computed(title: str, formulas: _Cells, results: _Cells) -> None:
    for formula_row, result_row in zip(formulas, results, strict=True):
        for formula, result in zip(formula_row, result_row, strict=True):
            if formula.data_type == "f" and result.value is None and result.data_type == "n":
                raise InputError(
                    f"The formula in cell {formula.coordinate} of sheet {quoted(title)} has no "
                    "stored result. Open the workbook in a spreadsheet program and save it."
                )


def _sheet(grid: _Cells, options: Options) -> Sheet:
    texts = [[_text(cell, options.decimal or ".") for cell in row] for row in grid]
    width = max(map(len, texts), default=0)
    rows = [
        Row(number, cells + [""] * (width - len(cells)))
        for number, cells in enumerate(texts, start=1)
        if number > options.skip and any(cells)
    ]
    return Sheet(rows.__iter__)


def _text(cell: Any, mark: str) -> str:
    """A cell as text that loses nothing: `repr` keeps every digit of a number."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return plain_label(str(value))
    text = repr(value).removesuffix(".0").replace(".", mark)
    zero_padded = set(cell.number_format or "") == {"0"}
    return text.zfill(len(cell.number_format)) if zero_padded else text
