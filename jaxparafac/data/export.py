"""Loadings as files for other programs."""

from __future__ import annotations

import csv
import io
import itertools
import math
import re
import zipfile
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from jaxparafac.data.files import PathLike, expanded, write_bytes
from jaxparafac.errors import InputError

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet
    from pandas import DataFrame

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_NOT_IN_SHEET_NAME = re.compile(r"[\[\]:*?/\\\x00-\x1f\ufffe\uffff]")
_LONGEST_SHEET_NAME = 31
_MOST_SHEET_ROWS, _MOST_SHEET_COLUMNS = 1_048_576, 16_384


def export_tables(tables: Mapping[str, DataFrame], path: PathLike) -> None:
    """Write each mode's loadings, and any other named tables, either whole or not at all.

    An `.xlsx` workbook gets one sheet a mode. A `.csv` file gets the columns mode, level, component
    and loading. It cannot mark a cell as text, so there a label that a spreadsheet would run as a
    formula, such as `=1+1`, is written after an apostrophe.
    """
    writers = {".csv": _as_csv, ".xlsx": _as_workbook}
    suffix = expanded(path).suffix.lower()
    if suffix not in writers:
        raise InputError(f"Cannot export to {path}: give a name that ends in .csv or .xlsx.")
    write_bytes(path, writers[suffix](tables))


def _as_csv(tables: Mapping[str, DataFrame]) -> bytes:
    with io.StringIO(newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["mode", "level", "component", "loading"])
        for mode, table in tables.items():
            cells = itertools.product(*map(inert, ([mode], table.index, table.columns)))
            values = table.to_numpy(float).ravel().tolist()
            for labels, value in zip(cells, values, strict=True):
                writer.writerow([*labels, "" if math.isnan(value) else value])
        return file.getvalue().encode()


def inert(labels: Iterable[object]) -> list[str]:
    return [
        f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text
        for text in map(str, labels)
    ]


def _as_workbook(tables: Mapping[str, DataFrame]) -> bytes:
    from openpyxl import Workbook

    workbook = Workbook()
    workbook.remove(workbook.active)
    for mode, table in tables.items():
        if len(table) >= _MOST_SHEET_ROWS or table.shape[1] >= _MOST_SHEET_COLUMNS:
            raise InputError(f"{mode} has more levels than a sheet has room for. Export to .csv.")
        _fill(workbook.create_sheet(_sheet_name(mode, workbook.sheetnames)), mode, table)
    return _zipped(workbook)


def _zipped(workbook: Workbook) -> bytes:
    """`Workbook.save` would pass each sheet through a scratch file, on a disk that may be full."""
    from openpyxl.writer.excel import ExcelWriter, WorksheetWriter

    class InMemory(ExcelWriter):
        def write_worksheet(self, ws: Worksheet) -> None:
            writer = WorksheetWriter(ws, out=io.BytesIO())
            writer.write()
            archive.writestr(ws.path.lstrip("/"), writer.read())
            self.manifest.append(ws)

    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        InMemory(workbook, archive).write_data()
    return content.getvalue()


def _fill(sheet: Worksheet, mode: str, table: DataFrame) -> None:
    sheet.append([_label_cell(sheet, name) for name in (mode, *table.columns)])
    for level, values in zip(table.index, table.to_numpy(float).tolist(), strict=True):
        numbers = [value if math.isfinite(value) else None for value in values]
        sheet.append([_label_cell(sheet, level), *numbers])
    longest = max(len(str(label)) for label in (mode, *table.index))
    sheet.column_dimensions["A"].width = min(60, max(10, longest + 2))
    sheet.freeze_panes = "B2"


def _label_cell(sheet: Worksheet, label: object) -> Cell:
    from openpyxl.cell import Cell

    text = _NOT_IN_XML.sub(lambda match: repr(match.group())[1:-1], str(label))
    cell = Cell(sheet, value=text)
    # openpyxl takes "=1+1" for a formula and "#N/A" for an error. The prefix outlasts an edit.
    cell.data_type, cell.quotePrefix = "s", bool(_FORMULA.match(text))
    return cell


def _sheet_name(mode: str, taken: Iterable[str]) -> str:
    """A name that Excel accepts. It ignores case, and keeps "History" for itself."""
    used = {"history", *(name.lower() for name in taken)}
    legal = _NOT_IN_SHEET_NAME.sub("_", str(mode))
    endings = itertools.chain([""], (f" ({number})" for number in itertools.count(2)))
    names = (
        (legal[: _LONGEST_SHEET_NAME - len(ending)].strip("' ") or "mode") + ending
        for ending in endings
    )
    return next(name for name in names if name.lower() not in used)
