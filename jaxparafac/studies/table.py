"""Finished chunks as one table, which is all that a study keeps in memory."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandas import DataFrame, Series

from jaxparafac import errors
from jaxparafac.errors import JaxparafacWarning
from jaxparafac.studies.conditions import described
from jaxparafac.studies.design import Cell
from jaxparafac.studies.rows import OUTCOMES, Notes, Row, Scalar
from jaxparafac.studies.running import Finished

_TYPES = {"degenerate": "boolean", "converged": "boolean"}


class Collector:
    """Chunks may arrive in any order; the table and the warnings are the same."""

    def __init__(self, cells: list[Cell], replicates: int) -> None:
        self._cells, self._replicates = cells, replicates
        shape = len(cells), replicates, len(cells[0].methods)
        self._outcomes = np.empty((*shape, len(OUTCOMES)))
        self._remarks = np.full((*shape, 2), None)  # Each row's error, and its kinds of warning.
        self._measured: dict[tuple[int, int], DataFrame] = {}
        self._counts: Counter[tuple[str, str]] = Counter()
        self._firsts: dict[tuple[str, str], tuple[int, int, str]] = {}
        self.computed = 0

    def add(self, finished: Finished) -> None:
        cell, numbers = finished.chunk
        for at, (method, rows) in enumerate(finished.rows.items()):
            self._outcomes[cell, numbers, at] = [rows[number].outcomes for number in numbers]
            for number, row in rows.items():
                if row.error or row.notes or row.measures:
                    kinds = self._tally(method, cell, number, row.all_notes())
                    self._remarks[cell, number, at] = row.failure(), kinds
        if self._cells[cell].measures:
            rows_in_order = (own[number] for number in numbers for own in finished.rows.values())
            self._measured[cell, numbers.start] = DataFrame(
                list(map(measured_values, rows_in_order))
            )
        self.computed += sum(map(len, finished.computed.values()))

    def _tally(self, method: str, cell: int, number: int, notes: Notes) -> str | None:
        for kind, message in dict(notes).items():
            key, place = (method, kind), (cell, number, message)
            self._firsts[key] = min(self._firsts.get(key, place), place)
            self._counts[key] += 1
        return sys.intern(", ".join(dict(notes))) or None

    def table(self) -> DataFrame:
        cell, replicate, method = (one.ravel() for one in np.indices(self._remarks.shape[:3]))
        design = DataFrame([one.condition for one in self._cells]).take(cell).reset_index(drop=True)
        design["replicate"] = replicate
        design["model"] = Series(list(self._cells[0].methods)).array.take(method)
        outcomes = DataFrame(self._outcomes.reshape(len(design), -1), columns=OUTCOMES).astype(
            _TYPES
        )
        failures, kinds = self._remarks.reshape(-1, 2).T
        # Programs older than this column may have a measure or a factor of its name.
        is_taken = "warnings" in (*self._cells[0].condition, *self._cells[0].measures)
        columns = [
            Series(failures, dtype="string", name="error"),
            *self._measures(),
            Series(kinds, dtype="string", name="(warnings)" if is_taken else "warnings"),
        ]
        return pd.concat([design, outcomes, *columns], axis=1)

    def _measures(self) -> Iterator[Series]:
        """A measure that never returned a value still has its column."""
        if not (names := list(self._cells[0].measures)):
            return
        pieces = [self._measured[key] for key in sorted(self._measured)]
        found = pd.concat(pieces, ignore_index=True)
        for name in names:
            own = [column for column in found if _measure_of(column, names) == name]
            yield from (_typed(one) for _, one in found.reindex(columns=own or [name]).items())

    def warnings(self) -> list[JaxparafacWarning]:
        total, found = len(self._cells) * self._replicates, []
        firsts = sorted(self._firsts.items(), key=lambda item: (item[1][:2], item[0]))
        for (method, kind), (cell, number, message) in firsts:
            where = filter(None, [described(self._cells[cell].condition), f"replicate {number}"])
            said = message if hasattr(errors, kind) else f"{kind}: {message}"
            found.append(
                getattr(errors, kind, JaxparafacWarning)(
                    f"{self._counts[method, kind]:,} of the {total:,} fits of {method} have a "
                    f"warning of this kind. The first is at {', '.join(where)}: {said}"
                )
            )
        return found


def measured_values(row: Row) -> dict[str, Scalar]:
    """By column. Each value of a measure that has several is called `measure.name`."""
    values: dict[str, Scalar] = {}
    for name, (value, _, _) in row.measures.items():
        if isinstance(value, dict):
            values.update({f"{name}.{part}": one for part, one in value.items()})
        elif value is not None:
            values[name] = value
    return values


def _measure_of(column: str, measures: list[str]) -> str | None:
    owners = (name for name in measures if str(column).startswith(f"{name}."))
    return column if column in measures else max(owners, key=len, default=None)


def _typed(column: Series) -> Series:
    """Missing values must not turn a column of numbers or of truth values into one of objects."""
    if column.dtype != object:
        return column
    kinds = set(map(type, column.dropna()))
    if kinds == {bool}:
        return column.astype("boolean")
    return column.infer_objects() if str in kinds else column.astype("Float64").astype(float)
