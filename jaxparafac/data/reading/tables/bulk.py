"""A large, regular table of text, tokenised by pandas in blocks and on several threads."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import accumulate, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxparafac.data.reading.columns import Batch, Column
from jaxparafac.data.reading.text.numerals import MISSING
from jaxparafac.data.reading.text.spelling import plain_label

BLOCK_BYTES = 4_000_000
_MOST_THREADS = 8
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
# Before 3.1, the default converter can be wrong in the last digits.
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


class Format(NamedTuple):
    """Each line has `cells` cells, of which those past the `named` ones are empty."""

    delimiter: str
    decimal: str
    cells: int
    named: int
    values: Sequence[int]


def parse_in_blocks(text: bytes, first_line: int, form: Format) -> list[Batch] | None:
    """The rows from `first_line` on, or None unless each is one line in the given format."""
    blocks = _blocks(text, _line_start(text, first_line))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        try:
            parsed = list(pool.map(partial(_batch, form=form), blocks))
        except ValueError:
            return None
    starts = accumulate((line_count for _, line_count in parsed), initial=first_line)
    return [
        Batch(batch.columns, batch.lines + start)
        for (batch, _), start in zip(parsed, starts, strict=False)
    ]


def _line_start(text: bytes, line: int) -> int:
    lines = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="")
    return sum(len(above.encode()) for above in islice(lines, line - 1))


def _blocks(text: bytes, start: int) -> Iterator[memoryview]:
    while start < len(text):
        end = text.find(b"\n", start + BLOCK_BYTES) + 1 or len(text)
        yield memoryview(text)[start:end]
        start = end


def _batch(block: memoryview, form: Format) -> tuple[Batch, int]:
    """The block's rows that are not empty, numbered from 0, and its number of lines."""
    columns = _parse(block, form)
    filled = np.logical_or.reduce([_is_filled(column) for column in columns])
    _check_regular(block, form, columns, filled)
    kept = slice(None) if filled.all() else filled
    named = [_select(column, kept) for column in columns[: form.named]]
    return Batch(named, np.flatnonzero(filled)), len(filled)


def _parse(block: memoryview, form: Format) -> list[Column | np.ndarray]:
    # A word in each column of labels keeps pandas from turning labels such as 007 into numbers.
    guard = form.delimiter.join("0" if i in form.values else "x" for i in range(form.cells))
    frame = pd.read_csv(
        io.BytesIO(f"{guard}\n".encode() + block),
        sep=form.delimiter,
        engine="c",
        header=None,
        dtype={i: np.float64 if i in form.values else "category" for i in range(form.cells)},
        na_values=dict.fromkeys(form.values, (*MISSING, "nan")),
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
        decimal=form.decimal,
        **_EXACT,
    )
    return [
        series.to_numpy()[1:]
        if position in form.values
        else Column(series.cat.categories.tolist(), series.array.codes[1:])
        for position, series in frame.items()
    ]


def _is_filled(column: Column | np.ndarray) -> np.ndarray:
    if not isinstance(column, Column):
        return ~np.isnan(column)
    written = np.array([bool(plain_label(text)) for text in column.levels])
    return np.ones(len(column.codes), dtype=bool) if written.all() else written[column.codes]


def _check_regular(
    block: memoryview, form: Format, columns: list[Column | np.ndarray], filled: np.ndarray
) -> None:
    """pandas pads a short row without a word, so count the delimiters that lie between cells."""
    between = np.count_nonzero(np.frombuffer(block, dtype=np.uint8) == ord(form.delimiter))
    for column in columns:
        if isinstance(column, Column):
            if any("\n" in text or "\r" in text for text in column.levels):
                raise ValueError("a label spans lines")
            within = np.array([text.count(form.delimiter) for text in column.levels])
            between -= within[column.codes].sum() if within.any() else 0
    between -= 0 if filled.all() else _delimiters_in_empty_rows(block, form.delimiter.encode())
    if between != np.count_nonzero(filled) * (form.cells - 1):
        raise ValueError("a row lacks cells")
    if any(_is_filled(column).any() for column in columns[form.named :]):
        raise ValueError("a row has cells past the header")


def _delimiters_in_empty_rows(block: memoryview, delimiter: bytes) -> int:
    empty_row = rb"(?<![^\r\n])[ \t%b]+(?![^\r\n])" % re.escape(delimiter)
    return b"".join(re.findall(empty_row, block)).count(delimiter)


def _select(column: Column | np.ndarray, rows: slice | np.ndarray) -> Column | np.ndarray:
    if not isinstance(column, Column):
        return column[rows]
    codes, appearing = pd.factorize(column.codes[rows])
    return Column([plain_label(column.levels[code]) for code in appearing], codes)
