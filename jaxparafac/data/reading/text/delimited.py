"""A delimited text file as a sheet."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path

from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.text.decoding import utf8_bytes
from jaxparafac.data.reading.text.numerals import is_word
from jaxparafac.data.reading.text.sheets import HEAD_ROWS, Row, Sheet, filled_width
from jaxparafac.data.reading.text.spelling import plain_label
from jaxparafac.errors import InputError

# In order of precedence: commas and spaces are the likeliest to be part of a cell.
_DELIMITERS = "\t;|, "
_EXCEL_DECLARATION = re.compile(rb'"?sep=([^\r\n"])"?[\r\n]')
# A noncharacter, added as a last line. If it does not come back alone, a quote swallowed it.
_SENTINEL = "\ufdd0"


def text_sheet(path: Path, options: Options) -> Sheet:
    text = utf8_bytes(path, options.encoding)
    declared = _EXCEL_DECLARATION.match(text)
    skip = max(options.skip, 1 if declared else 0)
    delimiter = options.delimiter or (declared[1].decode() if declared else _detect(text, skip))
    return Sheet(partial(_rows, text, delimiter, skip), "line", delimiter, text)


def csv_sheet(text: str) -> Sheet:
    return Sheet(partial(_rows, text.encode(), ",", 0), "row", ",")


def _rows(text: bytes, delimiter: str, skip: int) -> Iterator[Row]:
    lines = islice(io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline=""), skip, None)
    reader = csv.reader(chain(lines, [_SENTINEL]), delimiter=delimiter, skipinitialspace=True)
    line, trimmed = skip + 1, str.strip if text.isascii() else plain_label
    try:
        for raw in reader:
            if raw and raw[-1].endswith(_SENTINEL):
                if raw != [_SENTINEL]:
                    raise _open_quote(line)
            elif any(cells := list(map(trimmed, raw))):
                yield Row(line, cells)
            line = skip + reader.line_num + 1
    except csv.Error:
        raise _open_quote(line) from None


def _open_quote(line: int) -> InputError:
    return InputError(
        f"A cell in line {line} never ends, so a closing quote is missing or the file is "
        "truncated. Close the quote, or copy the file again."
    )


def _detect(text: bytes, skip: int) -> str:
    scores = {delimiter: _score(text, delimiter, skip) for delimiter in _DELIMITERS}
    return max(scores, key=scores.__getitem__)


def _score(text: bytes, delimiter: str, skip: int) -> int:
    """How much the first rows look like a table: equally wide, and ending in a number."""
    scores: Counter[int] = Counter()
    with suppress(InputError):
        for _, cells in islice(_rows(text, delimiter, skip), HEAD_ROWS // 4):
            if len(cells) > 1 and not cells[0].endswith((",", ";", "|")):
                scores[len(cells)] += 1 if is_word(cells[filled_width(cells) - 1]) else 2
    return max(scores.values(), default=0)
