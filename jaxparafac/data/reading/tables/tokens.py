"""The rows below a header, as columns.

The standard library's tokeniser defines what a file means. pandas' faster one takes over for a
large file, and hands it back at the first irregularity, so errors have one source.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from jaxparafac.data.reading.columns import Batch, Column, Table, encode
from jaxparafac.data.reading.text.numerals import decimal_mark, is_word
from jaxparafac.data.reading.text.sheets import HEAD_ROWS, Row, Sheet, check_width
from jaxparafac.errors import InputError

# Below this many bytes, importing pandas costs more time than its parser saves.
LARGE = 2_000_000
# pandas pays for each column in each block, and a block of a wider table has too few rows.
_WIDEST = 1000
_BATCH_ROWS = 500


def tabulate(
    sheet: Sheet, names: list[str], body: Iterator[Row], values: Sequence[int], decimal: str | None
) -> Table:
    """`values` are the positions of the columns that may be parsed as numbers at once."""
    head = list(islice(body, HEAD_ROWS))
    if not head:
        raise InputError("There is a header but no data below it. Export the file again.")
    for row in head:
        check_width(row, len(names), sheet.unit)
    is_long = len(sheet.text) >= LARGE and len(names) <= _WIDEST
    bulk = _by_pandas(sheet, len(names), head, values, decimal) if is_long else None
    columns, lines = _join(bulk or _by_rows(chain(head, body), len(names), sheet.unit), len(names))
    return Table(names, columns, lines, sheet.unit, sheet.delimiter)


def _by_rows(rows: Iterator[Row], width: int, unit: str) -> Iterator[Batch]:
    while batch := list(islice(rows, _BATCH_ROWS)):
        for row in batch:
            if len(row.cells) != width:
                check_width(row, width, unit)
        texts = islice(zip(*(row.cells for row in batch), strict=False), width)
        columns = [Column(column, np.arange(len(batch))) for column in texts]
        yield Batch(columns, np.array([row.line for row in batch]))


def _by_pandas(
    sheet: Sheet, width: int, head: list[Row], values: Sequence[int], decimal: str | None
) -> list[Batch] | None:
    from jaxparafac.data.reading.tables.bulk import Format, parse_in_blocks

    sample = [row.cells[position] for position in values for row in head]
    mark = decimal or decimal_mark(sample, sheet.delimiter)
    if mark is None or mark == sheet.delimiter or any(map(is_word, sample)):
        return None
    form = Format(str(sheet.delimiter), mark, len(head[0].cells), width, values)
    return parse_in_blocks(sheet.text, head[0].line, form)


def _join(batches: Iterable[Batch], width: int) -> tuple[list[Column | np.ndarray], np.ndarray]:
    known: list[dict[str, int]] = [{} for _ in range(width)]
    parts, lines = [], []
    for batch in batches:
        parts.append([_recoded(*pair) for pair in zip(batch.columns, known, strict=True)])
        lines.append(batch.lines)
    joined = zip(known, map(np.concatenate, zip(*parts, strict=True)), strict=True)
    columns = [Column(list(levels), cells) if levels else cells for levels, cells in joined]
    return columns, np.concatenate(lines)


def _recoded(column: Column | np.ndarray, known: dict[str, int]) -> np.ndarray:
    if isinstance(column, Column):
        return encode(column.levels, known).take(column.codes)
    return column
