"""Tables that are pandas objects: the caller's own, and those that a library read from a file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.columns import Column, Table, encode
from jaxparafac.data.reading.levels.choosing import wanted_rows
from jaxparafac.data.reading.messages import quoted
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.tables.assembly import assemble, from_table
from jaxparafac.data.reading.tables.layouts import read_sheet
from jaxparafac.data.reading.tables.roles import Roles, guess_roles
from jaxparafac.data.reading.text.delimited import csv_sheet
from jaxparafac.data.reading.text.sheets import Row, Sheet
from jaxparafac.data.reading.text.spelling import plain_label
from jaxparafac.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# For each column that has them, the name of each code.
ValueLabels = Mapping[Hashable, Mapping[float | str, str]]

_REMEDY = (
    "A long DataFrame has a column a mode, then the value. Reshape it with melt, pass "
    "frame.set_index(modes)[value] to say which columns are which, or pass frame.to_numpy() if "
    "it is a matrix."
)


def long_frame(frame: pd.DataFrame | pd.Series) -> Labelled:
    """The array in the caller's long DataFrame or MultiIndex Series, whose rows count from 0."""
    import pandas as pd

    if isinstance(frame, pd.DataFrame) and (depth := frame.columns.nlevels) > 1:
        frame = frame.stack(list(range(depth)), future_stack=True)
    is_series = isinstance(frame, pd.Series)
    names, columns = _named_columns(frame.to_frame("value") if is_series else frame)
    if len(names) < 3:
        raise InputError(f"There are too few columns for two modes and a value. {_REMEDY}")
    _check_distinct(names[:-1] if is_series else names)
    lines = np.arange(len(frame))
    if not is_series:
        options = Options(runs="none")  # The caller has no option with which to decline a guess.
        table = _table(names, columns, guess_roles(names, options), lines)
        return from_table(table, options, _REMEDY)
    roles = Roles(list(range(len(names) - 1)), [len(names) - 1], variables=False)
    return assemble(_table(names, columns, roles, lines), roles, Options(layout="long"), _REMEDY)


def read_frame(
    frame: pd.DataFrame, options: Options, value_labels: ValueLabels | None = None
) -> Labelled:
    """The array in a data frame from a file, whose rows count from 1."""
    options.refuse("headers", because="The file says which its header is")
    if (depth := frame.columns.nlevels) > 1:
        return read_sheet(csv_sheet(frame.to_csv()), replace(options, headers=depth, decimal="."))
    is_labelled = frame.index.nlevels == 1 and frame.index.dtype.kind not in "iu"
    if options.unfolded and is_labelled and frame.index.name is None:
        frame = frame.rename_axis("row")
    names, columns = _named_columns(frame)
    names = [plain_label(name) for name in names]
    if options.unfolded:
        return read_sheet(
            _sheet(names, columns, options, value_labels), replace(options, headers=1)
        )
    options.refuse_labels()
    rows = np.arange(len(frame))
    if options.where:
        rows, spent = wanted_rows(names, lambda i: _named(columns[i], value_labels), options)
        kept = [position for position in range(len(names)) if position not in spent]
        names, columns = [names[i] for i in kept], [columns[i].iloc[rows] for i in kept]
    table = _table(names, columns, guess_roles(names, options), rows + 1, value_labels)
    return from_table(table, options)


def _named_columns(frame: pd.DataFrame) -> tuple[list[str], list[pd.Series]]:
    index = frame.index
    levels = range(index.nlevels if index.nlevels > 1 or index.name is not None else 0)
    columns = [index.get_level_values(level).to_series() for level in levels]
    columns += [column for _, column in frame.items()]
    if not columns or not len(frame):
        raise InputError("The data frame has no rows. Check the steps that made it.")
    names = [
        f"mode_{position}" if column.name in (None, "") else str(column.name)
        for position, column in enumerate(columns)
    ]
    return names, columns


def _check_distinct(names: list[str]) -> None:
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two columns are named {quoted(repeated)}. Rename or drop one.")


def _table(
    names: list[str],
    columns: list[pd.Series],
    roles: Roles,
    lines: np.ndarray,
    value_labels: ValueLabels | None = None,
) -> Table:
    converted = [
        _values(column) if position in roles.values else _named(column, value_labels)
        for position, column in enumerate(columns)
    ]
    return Table(names, converted, lines, "row")


def _sheet(
    names: list[str], columns: list[pd.Series], options: Options, value_labels: ValueLabels | None
) -> Sheet:
    """The frame as its CSV file would have it, so that it folds by the same rules."""
    names_rows = options.labels not in ("columns", "none")
    labelling = {str(name) for name, _ in options.where} | set(names[: int(names_rows)])
    pairs = zip(names, columns, strict=True)
    texts = [
        np.array([str(level) or "NA" for level in column.levels], dtype=object)[column.codes]
        for column in (_named(c, value_labels) if n in labelling else _as_text(c) for n, c in pairs)
    ]
    rows = [Row(line, list(cells)) for line, cells in enumerate(zip(*texts, strict=True), start=1)]
    header = [] if options.labels in ("rows", "none") else [Row(0, names)]
    return Sheet([*header, *rows].__iter__)


def _values(series: pd.Series) -> Column | np.ndarray:
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    return _as_text(series)


def _named(series: pd.Series, value_labels: ValueLabels | None) -> Column:
    """A column of labels. SPSS and Stata keep whole numbers as floats, and names beside them."""
    column = _labels(series)
    if series.dtype.kind in "biuf":
        numbers = np.empty(len(column.levels))
        numbers[column.codes] = series.to_numpy(dtype=np.float64, na_value=np.nan)
        column = column._replace(numbers=numbers)
    if value_labels is None or not isinstance(column.levels, np.ndarray):
        return column
    codes = column.levels
    if codes.dtype.kind == "f" and (np.abs(codes) < 2**53).all() and not (codes % 1).any():
        codes = codes.astype(np.int64)
    if not (declared := value_labels.get(series.name)) or declared.keys().isdisjoint(codes):
        return column._replace(levels=codes)
    names = [plain_label(declared.get(code) or str(code)) for code in codes.tolist()]
    uses = Counter(names)
    distinct = [n if uses[n] == 1 else f"{n} ({c})" for n, c in zip(names, codes, strict=True)]
    return column._replace(levels=np.array(distinct))


def _labels(series: pd.Series) -> Column:
    import pandas as pd

    if series.isna().any():
        return _as_text(series)
    try:
        codes, levels = pd.factorize(series)
    except TypeError:
        return _as_text(series)
    labels = np.asarray(levels)
    ranks = np.asarray(levels.codes) if getattr(series.dtype, "ordered", False) else None
    if labels.dtype != object or not all(isinstance(label, str) for label in labels):
        return Column(labels, codes, ranks)
    # Of two spellings that look the same, the first names the level: the caller may look it up.
    same = encode(map(plain_label, labels), {})
    first = np.unique(same, return_index=True)[1]
    return Column(labels[first].astype(str), same[codes], None if ranks is None else ranks[first])


def _as_text(series: pd.Series) -> Column:
    cells = zip(series, series.isna(), strict=True)
    return Column.of("" if absent else plain_label(str(cell)) for cell, absent in cells)
