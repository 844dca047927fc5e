"""A document as plain text."""

from __future__ import annotations

import codecs
import re
import sys
import textwrap
import unicodedata
from typing import TYPE_CHECKING

from jaxparafac.present.document import CODE_TITLE, Document, shown

if TYPE_CHECKING:
    from pandas import DataFrame

_WIDTH = 100
_MOST_ROWS = 30
_PLAIN_SIGNS = {
    "−": "-",
    "–": "-",
    "×": "x",
    "≤": "<=",
    "≥": ">=",
    "±": "+/-",
    "’": "'",
    "λ": "lambda",
}

SPELL_OUT = "jaxparafac.spell_out"
"""An error handler for output that is not Unicode, as a pipe or a file on Windows is not."""


def as_text(document: Document) -> str:
    blocks = [printable(document.title), *map(_wrapped, document.conclusion)]
    for section in document.sections:
        lines = ["\n\n".join(map(_wrapped, section.paragraphs))] if section.paragraphs else []
        lines += [] if section.table is None else [_table(section.table)]
        blocks += ["\n".join([printable(section.title), *lines])] if lines else []
    if document.code:
        blocks.append("\n".join([CODE_TITLE, *map(printable, document.code.splitlines())]))
    return _with_plain_signs("\n\n".join(blocks))


def printable(text: str) -> str:
    """Spell out control characters, so that a label cannot steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match.group())[1:-1], text)


def _with_plain_signs(text: str) -> str:
    """So that `print` cannot fail on a sign of ours, such as the minus that cp1252 lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = {sign: x for sign, x in _PLAIN_SIGNS.items() if not sign.encode(encoding, "ignore")}
    return text.translate(str.maketrans(lacking))


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """Other characters become escapes, since question marks would make two labels look the same."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    sign = error.object[error.start]
    plain = _PLAIN_SIGNS.get(sign, unicodedata.normalize("NFKC", sign).replace("−", "-"))
    return plain if plain.isascii() else ascii(sign)[1:-1], error.start + 1


codecs.register_error(SPELL_OUT, _spelt_out)


def _wrapped(paragraph: str) -> str:
    return textwrap.fill(
        printable(paragraph), _WIDTH, break_on_hyphens=False, break_long_words=False
    )


def _table(table: DataFrame) -> str:
    cells = table.head(_MOST_ROWS).astype(object).map(lambda value: printable(shown(value)))
    text = cells.rename(index=lambda label: printable(str(label))).to_string()
    hidden = len(table) - _MOST_ROWS
    return f"{text}\n... and {hidden} more rows" if hidden > 0 else text
