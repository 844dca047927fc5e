"""A table held by column: the form that text, worksheets and data frames all take."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np


class Column(NamedTuple):
    """Row `i` holds `levels[codes[i]]`. Levels are distinct, at first in order of appearance.

    `ranks` sorts the levels where the source declares an order, as the codes of value labels do.
    """

    levels: Sequence[Any] | np.ndarray
    codes: np.ndarray
    ranks: np.ndarray | None = None

    def reordered(self, order: np.ndarray) -> Column:
        if (np.diff(order) > 0).all():
            return self
        return Column(np.asarray(self.levels)[order], np.argsort(order).take(self.codes))

    def first_row(self, level: int) -> int:
        return int(np.argmax(self.codes == level))

    def blank_level(self) -> int | None:
        blanks = (i for i, level in enumerate(self.levels) if isinstance(level, str) and not level)
        return next(blanks, None)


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

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"


def encode(texts: Iterable[str], known: dict[str, int]) -> np.ndarray:
    """The code of each text, adding new texts to `known`."""
    return np.array([known.setdefault(text, len(known)) for text in texts], dtype=np.int32)
