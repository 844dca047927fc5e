"""A sample sheet: a table with each sample's blank, absorbance and dilution."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxparafac.data.files import PathLike
from jaxparafac.data.reading.messages import listing, located, opening, quoted
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.text.delimited import text_sheet
from jaxparafac.data.reading.text.numerals import is_missing, is_word, to_numbers
from jaxparafac.data.reading.text.sheets import filled_width
from jaxparafac.data.reading.text.spelling import plain_label
from jaxparafac.data.reading.text.workbooks import WORKBOOKS, worksheets
from jaxparafac.eem.notes import note
from jaxparafac.eem.reading.exports import TEXT_ENDINGS
from jaxparafac.eem.reading.folders import absolute
from jaxparafac.errors import InputError

SampleSheet: TypeAlias = PathLike | pd.DataFrame
Reference: TypeAlias = Path | str
"""A file that exists, or else a name. It is empty where the sheet says nothing."""

_HEADINGS = {
    "sample": "samples?|name",
    "blank": "blanks?",
    "absorbance": "absorbances?|abs",
    "dilution": "dilutions?",
}
_PADDING = r"([-_. ]*(name|id|file|filename|factor))?"


class Entry(NamedTuple):
    sample: Reference
    blank: Reference = ""
    absorbance: Reference = ""
    dilution: float = 1.0


def read_sheet(given: SampleSheet, folders: Sequence[Path]) -> list[Entry]:
    """Files that it names are looked for beside it, and then in `folders`."""
    if isinstance(given, pd.DataFrame):
        with located("The sample sheet"):
            return _entries(_frame_rows(given), None, folders)
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"sheet must be a path or a DataFrame, not a {type(given).__name__}.")
    path = absolute(given)
    with located(str(given)), opening():
        is_workbook = path.suffix.lower() in WORKBOOKS
        sheets = worksheets(path, Options()) if is_workbook else {"": text_sheet(path, Options())}
        tables = [([row.cells for row in one.rows()], one.delimiter) for one in sheets.values()]
        headed = [table for table in tables if any(map(_is_header, table[0]))]
        if len(headed) > 1:
            raise InputError("Several worksheets are headed like a sample sheet. Keep one.")
        return _entries(*(headed or tables)[0], [path.parent, *folders])


def name_in(reference: Reference) -> str:
    """The name that a file's content is read under."""
    if isinstance(reference, Path):
        return plain_label(reference.stem)
    name, ending = os.path.splitext(reference)
    return name if ending.lower() in (*TEXT_ENDINGS, *WORKBOOKS) else reference


def _frame_rows(table: pd.DataFrame) -> list[list[str]]:
    if "sample" not in map(_column, map(str, table.columns)):
        table = table.rename_axis("sample").reset_index()

    def text(cell: object) -> str:
        if isinstance(cell, float):  # An empty cell turns a column of numbered names into floats.
            return repr(float(cell)).removesuffix(".0")
        return plain_label(str(cell))

    cells = table.astype(object).where(table.notna(), "").itertuples(index=False)
    return [[text(cell) for cell in row] for row in (table.columns, *cells)]


def _column(heading: str) -> str | None:
    names = (
        n for n, words in _HEADINGS.items() if re.fullmatch(f"({words}){_PADDING}", heading, re.I)
    )
    return next(names, None)


def _is_header(cells: Sequence[str]) -> bool:
    columns = set(map(_column, cells)) - {None}
    return "sample" in columns and len(columns) > 1


def _columns(rows: list[list[str]]) -> dict[str, list[str]]:
    start = next((at for at, cells in enumerate(rows) if _is_header(cells)), None)
    if start is None:
        raise InputError(
            "No row has the heading 'sample' beside 'blank', 'absorbance' or 'dilution'. Head the "
            "columns so."
        )
    header, *body = rows[start:]
    names = [_column(heading) for heading in header]
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"More than one column is headed like {listing(twice)}. Keep one.")
    if unused := [text for text, name in zip(header, names, strict=True) if text and not name]:
        note(f"These columns of the sample sheet are not used: {listing(unused)}.")
    if wide := [cells for cells in body if filled_width(cells) > filled_width(header)]:
        raise InputError(
            f"The row {listing(wide[0])} has more cells than there are headings. Put quotes around "
            "a cell that holds the delimiter."
        )
    padded = [cells + [""] * len(header) for cells in body]
    padded = [cells for cells in padded if cells[names.index("sample")]]
    found = {name: [cells[at] for cells in padded] for at, name in enumerate(names) if name}
    return {name: found.get(name, [""] * len(padded)) for name in _HEADINGS}


def _entries(rows: list[list[str]], delimiter: str | None, folders: Sequence[Path]) -> list[Entry]:
    columns = _columns(rows)
    samples = columns["sample"]
    if twice := [name for name, count in Counter(samples).items() if count > 1]:
        raise InputError(f"There is more than one row for {listing(twice)}. Keep one.")
    others = (["" if is_missing(t) else t for t in columns[n]] for n in ("blank", "absorbance"))
    references = [[_reference(text, folders) for text in texts] for texts in (samples, *others)]
    dilutions = _dilutions(columns["dilution"], samples, delimiter)
    return [Entry(*row) for row in zip(*references, dilutions, strict=True)]


def _reference(text: str, folders: Sequence[Path]) -> Reference:
    text = text.replace("\\", "/")
    files = (folder / text for folder in folders)
    return next((absolute(file) for file in files if text and os.path.isfile(file)), text)


def _dilutions(texts: list[str], samples: list[str], delimiter: str | None) -> list[float]:
    def refuse(at: int) -> InputError:
        return InputError(
            f"The dilution of {quoted(samples[at])} must be a number above zero, such as 50 for "
            f"one part in fifty, not {quoted(texts[at])}."
        )

    numerals = [re.sub(r"(?<=\d) ?[x×]$", "", text) for text in texts]
    if words := [at for at, text in enumerate(numerals) if is_word(text)]:
        raise refuse(words[0])
    numbers = to_numbers(numerals, None, delimiter, lambda at: f"the row of {quoted(samples[at])}")
    if (bad := (numbers <= 0) | np.isinf(numbers)).any():
        raise refuse(int(bad.argmax()))
    if (below_one := numbers < 1).any():
        note(
            f"{listing(np.array(samples)[below_one])}: A dilution below 1 means that the sample "
            "was concentrated. For one part in fifty, write 50."
        )
    if (empty := np.isnan(numbers)).any() and not empty.all():
        note(f"No dilution is given for {listing(np.array(samples)[empty])}, so it is taken as 1.")
    return list(np.where(empty, 1, numbers).tolist())
