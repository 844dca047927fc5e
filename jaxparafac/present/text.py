"""A document as plain text."""

from __future__ import annotations

import re
import textwrap
from typing import TYPE_CHECKING

from jaxparafac.present.document import CODE_TITLE, Document, shown

if TYPE_CHECKING:
    from pandas import DataFrame

_WIDTH = 100
_MOST_ROWS = 30


def as_text(document: Document) -> str:
    blocks = [printable(document.title), *map(_wrapped, document.conclusion)]
    for section in document.sections:
        lines = ["\n\n".join(map(_wrapped, section.paragraphs))] if section.paragraphs else []
        lines += [] if section.table is None else [_table(section.table)]
        blocks += ["\n".join([printable(section.title), *lines])] if lines else []
    if document.code:
        blocks.append("\n".join([CODE_TITLE, *map(printable, document.code.splitlines())]))
    return "\n\n".join(blocks)


def printable(text: str) -> str:
    """Spell out control characters, so that a label cannot steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match.group())[1:-1], text)


def _wrapped(paragraph: str) -> str:
    return textwrap.fill(
        printable(paragraph), _WIDTH, break_on_hyphens=False, break_long_words=False
    )


def _table(table: DataFrame) -> str:
    cells = table.head(_MOST_ROWS).astype(object).map(lambda value: printable(shown(value)))
    text = cells.rename(index=lambda label: printable(str(label))).to_string()
    hidden = len(table) - _MOST_ROWS
    return f"{text}\n... and {hidden} more rows" if hidden > 0 else text
