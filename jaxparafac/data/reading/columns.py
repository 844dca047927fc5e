"""A table held by column: the form that text, worksheets and data frames all take."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

Labels = Sequence[str] | np.ndarray


class Column(NamedTuple):
    """Row `i` holds `levels[codes[i]]`. Levels are distinct, at first in order of appearance.

    `ranks` is the order that the source declares, as an ordered factor does. `numbers` are the
    levels as the source holds them if that is not as text, such as the codes behind value labels.
    """

    levels: Labels
    codes: np.ndarray
    ranks: np.ndarray | None = None
    numbers: np.ndarray | None = None

    @classmethod
    def of(cls, texts: Iterable[str]) -> Column:
        known: dict[str, int] = {}
        codes = encode(texts, known)
        return cls(list(known), codes)

    @classmethod
    def among(cls, texts: Iterable[str], levels: Sequence[str]) -> Column:
        return cls(levels, encode(texts, {level: code for code, level in enumerate(levels)}))

    def reordered(self, order: np.ndarray) -> Column:
        if (np.diff(order) > 0).all():
            return self
        return Column(np.asarray(self.levels)[order], np.argsort(order).take(self.codes))

    def take(self, rows: np.ndarray) -> Column:
        """The column of these rows, without the levels that none of them has."""
        used, first, codes = np.unique(self.codes[rows], return_index=True, return_inverse=True)
        order = np.argsort(first)
        kept = used[order]
        levels = self.levels
        levels = levels[kept] if isinstance(levels, np.ndarray) else [levels[i] for i in kept]
        ranks, numbers = (None if x is None else x[kept] for x in (self.ranks, self.numbers))
        return Column(levels, np.argsort(order)[codes], ranks, numbers)

    def first_row(self, level: int) -> int:
        return int(np.argmax(self.codes == level))

    def blank_level(self) -> int | None:
        blanks = (i for i, level in enumerate(self.levels) if isinstance(level, str) and not level)
        return next(blanks, None)


Sides = dict[str, Column]
"""The modes that label one edge of a table, by name."""


class Batch(NamedTuple):
    """Some rows of a table. Levels may repeat here, and are merged when batches are joined."""

    columns: Sequence[Column | np.ndarray]
    lines: np.ndarray


class Table(NamedTuple):
    """A column of values is an array if its numbers are parsed already. `lines` locates rows."""

    names: Sequence[str]
    columns: Sequence[Column | np.ndarray]
    lines: np.ndarray
    unit: str
    delimiter: str | None = None

    def labels(self, position: int) -> Column:
        column = self.columns[position]
        assert isinstance(column, Column), "only columns of values are parsed early"
        return column

    def without(self, positions: Sequence[int]) -> Table:
        kept = [position for position in range(len(self.names)) if position not in positions]
        names, columns = [self.names[i] for i in kept], [self.columns[i] for i in kept]
        return self._replace(names=names, columns=columns)

    def take(self, rows: np.ndarray) -> Table:
        columns = [column.take(rows) for column in self.columns]
        return self._replace(columns=columns, lines=self.lines[rows])

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"


def encode(texts: Iterable[str], known: dict[str, int]) -> np.ndarray:
    """The code of each text, adding new texts to `known`."""
    return np.array([known.setdefault(text, len(known)) for text in texts], dtype=np.int32)


def combinations(columns: Sequence[Column]) -> np.ndarray:
    """For each row, a number from 0 up that it shares with the rows that have the same labels."""
    keys = np.zeros(len(columns[0].codes), dtype=np.int64)
    for column in columns:
        # Renumbering at each step keeps the keys from overflowing.
        _, keys = np.unique(keys * len(column.levels) + column.codes, return_inverse=True)
    return keys


def identify_rows(columns: Sequence[Column]) -> bool:
    """Whether no two rows have the same labels in all these columns."""
    rows = len(columns[0].codes)
    if math.prod(len(column.levels) for column in columns) < rows:
        return False
    return bool(combinations(columns).max() == rows - 1)
