"""The worksheets of an Excel workbook, as sheets of text."""

from __future__ import annotations

import codecs
import io
import re
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from jaxparafac.data.reading.messages import parsing, quoted
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.text.delimited import text_sheet
from jaxparafac.data.reading.text.grids import Cell, Grid, as_sheet, chosen_titles
from jaxparafac.data.reading.text.old_workbooks import old_grids
from jaxparafac.data.reading.text.prose import without_notes
from jaxparafac.data.reading.text.sheets import Sheet
from jaxparafac.errors import InputError

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

WORKBOOKS = (".xlsx", ".xlsm", ".xls")
_ZIP, _COMPOUND_FILE = b"PK", b"\xd0\xcf\x11\xe0"
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
# openpyxl's streaming reader leaves these out, and its other one makes an object of every cell.
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN = re.compile(rb'<(?:\w+:)?(row|col)(\s[^<>]*\bhidden="(?:1|true)"[^<>]*)>')
_NOT_COMPUTED = re.compile(rb'fullCalcOnLoad="(1|true)"')


def worksheets(path: Path, options: Options) -> dict[str, Sheet]:
    """The sheet that the name option picks, or else every visible sheet that is not empty."""
    content = path.read_bytes()
    is_old = path.suffix.lower() == ".xls" and not content.startswith(_ZIP)
    if content.startswith(_COMPOUND_FILE) and _ENCRYPTED in content:
        raise InputError("The workbook has a password. Save a copy without one.")
    if is_old and (b"\0" not in content[:512] or content.startswith(codecs.BOM_UTF16_LE)):
        # Instruments and web pages give this ending to text, so that Excel opens it.
        return {path.stem: text_sheet(path, options)}
    load = old_grids if is_old or content.startswith(_COMPOUND_FILE) else _grids
    sheets = {t: as_sheet(t, grid, options) for t, grid in load(content, options.name).items()}
    filled = {title: sheet for title, sheet in sheets.items() if sheet.head()}
    if not filled:
        raise InputError("There is no data to read. Check the file, and the name and skip options.")
    return without_notes(filled) if len(filled) > 1 else filled


def _grids(content: bytes, name: str | None) -> dict[str, Grid]:
    with parsing("an Excel workbook"), warnings.catch_warnings():
        # They concern styles and extensions, which play no part here.
        warnings.simplefilter("ignore", UserWarning)
        with closing(_opened(content, computed=True)) as book:
            visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
            return {title: _grid(book[title], content) for title in chosen_titles(visible, name)}


def _opened(content: bytes, *, computed: bool) -> Workbook:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs record too small an extent, which drops cells.
    return book


def _grid(sheet: ReadOnlyWorksheet, content: bytes) -> Grid:
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as stream:
        source = stream.read()
    if re.search(rb"<(\w+:)?f[ >]", source):
        _check_computed(sheet, content)
    blocks = (range_boundaries(block.decode()) for block in _MERGED.findall(source))
    hidden = [
        (tag, {key: int(number) for key, number in re.findall(rb'\b(r|min|max)="(\d+)"', rest)})
        for tag, rest in (_HIDDEN.findall(source) if b"hidden=" in source else ())
    ]
    return Grid(
        [[Cell(cell.value, cell.number_format) for cell in row] for row in sheet.iter_rows()],
        [(range(top - 1, bottom), left - 1) for left, top, _, bottom in blocks],
        [at[b"r"] - 1 for tag, at in hidden if tag == b"row" and b"r" in at],
        [range(at[b"min"] - 1, at[b"max"]) for tag, at in hidden if tag == b"col"],
    )


def _check_computed(sheet: ReadOnlyWorksheet, content: bytes) -> None:
    """Libraries that write a formula leave its result out, or put 0 and ask Excel to compute it."""
    with closing(_opened(content, computed=False)) as book:
        results = {
            formula.coordinate: result
            for pair in zip(book[sheet.title].iter_rows(), sheet.iter_rows(), strict=True)
            for formula, result in zip(*pair, strict=True)
            if formula.data_type == "f"
        }
    lacking = [at for at, cell in results.items() if cell.value is None and cell.data_type == "n"]
    if not lacking and all(cell.value == 0 for cell in results.values()):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            parts = (part for part in archive.namelist() if part.endswith("workbook.xml"))
            if any(_NOT_COMPUTED.search(archive.read(part)) for part in parts):
                lacking = list(results)
    if lacking:
        raise InputError(
            f"The formula in cell {lacking[0]} of sheet {quoted(sheet.title)} has no stored "
            "result. Open the workbook in a spreadsheet program, recalculate it and save it."
        )
