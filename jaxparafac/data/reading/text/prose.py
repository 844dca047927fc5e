"""Telling what people write beside their data from the data."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from jaxparafac.data.reading.messages import listing, note
from jaxparafac.data.reading.text.numerals import is_missing, is_word
from jaxparafac.data.reading.text.sheets import Sheet, table_rows

_REMARKS = re.compile(
    r"(.*[ _.])?(notes?|remarks?|comments?|memo|notizen|(an|be)merkung(en)?|kommentare?|remarques?"
    r"|commentaires?|notas|comentarios?|observaciones|opmerking(en)?)",
    re.IGNORECASE,
)
_ABOUT = re.compile(
    r"read ?me|about|info(rmation)?|code ?book|legend|meta ?data|description", re.IGNORECASE
)
_PERSONS = re.compile(r"(.+[_. ])?id|subj(ect)?|person|participant", re.IGNORECASE)
_OCCASIONS = re.compile(
    r"(time ?(point)?|wave|year|month|week|day|date|visit|session|occasion|period|trial)s?",
    re.IGNORECASE,
)
# Such as "<0.1", "12%" or "$5": a value in need of repair, and no remark.
_SPOILT_NUMBER = re.compile(r"[<>≤≥~$€£(+−-]*\s*[.,]?\d")


def names_remarks(name: str) -> bool:
    return bool(_REMARKS.fullmatch(name))


def names_persons(name: str) -> bool:
    return bool(_PERSONS.fullmatch(name))


def names_occasions(name: str) -> bool:
    return bool(_OCCASIONS.fullmatch(name))


def names_notes(title: str) -> bool:
    return names_remarks(title) or bool(_ABOUT.fullmatch(title))


def holds_remarks(name: str, cells: Iterable[str]) -> bool:
    """Whether a column is text alone. One that is named for remarks need only be mostly text."""
    filled = {cell for cell in cells if not is_missing(cell)}
    if names_remarks(name):
        return 2 * sum(map(is_word, filled)) >= len(filled)
    if not filled or not all(map(is_word, filled)):
        return False
    return not all(map(_SPOILT_NUMBER.match, filled))


def note_remarks(names: Iterable[str]) -> None:
    note(f"Passed over the text in the column {listing(names)}: it is neither a mode nor values.")


def without_notes(sheets: Mapping[str, Sheet]) -> dict[str, Sheet]:
    """The sheets that hold data. A sheet that is labelled like those is one, however empty."""
    data = [title for title in sheets if not names_notes(title) and _has_values(sheets[title])]
    labels = {cell for title in data for row in sheets[title].head() for cell in row.cells}
    notes = [title for title in sheets if title not in data and not _within(sheets[title], labels)]
    if not data or not notes:
        return dict(sheets)
    note(f"Passed over the sheet {listing(notes)} as notes. The name option reads any one sheet.")
    return {title: sheet for title, sheet in sheets.items() if title not in notes}


def _has_values(sheet: Sheet) -> bool:
    rows = [row.cells for row in table_rows(sheet, headed=False)]
    numeric = sum(any(cell and not is_word(cell) for cell in cells) for cells in rows)
    return numeric >= max(1, (len(rows) - 1) / 4)


def _within(sheet: Sheet, labels: set[str]) -> bool:
    header = set(filter(None, next(table_rows(sheet, headed=False)).cells[1:]))
    return bool(header) and header <= labels
