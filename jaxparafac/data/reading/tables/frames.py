"""Tables that are pandas objects already."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.messages import quoted
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.tables.assembly import assemble
from jaxparafac.data.reading.tables.columns import Column, Table, encode
from jaxparafac.data.reading.tables.roles import Roles, assign_roles
from jaxparafac.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_REMEDY = (
    "A long DataFrame has a column a mode, then the value. Reshape it with melt, pass "
    "frame.set_index(modes)[value] to say which columns are which, or pass frame.to_numpy() if "
    "it is a matrix."
)


def from_frame(frame: pd.DataFrame | pd.Series) -> Labelled:
    """The array in a long DataFrame (a column a mode, then the value) or a MultiIndex Series.

    Labels keep their type and their order of first appearance. An index counts as modes if it is
    named or has several levels. Errors count rows from 0, as `iloc` does.
    """
    import pandas as pd

    is_series = isinstance(frame, pd.Series)
    names, columns = _named_columns(frame.to_frame("value") if is_series else frame)
    if len(names) < 3:
        raise InputError(f"There are too few columns for two modes and a value. {_REMEDY}")
    if is_series:
        roles = Roles(list(range(len(names) - 1)), [len(names) - 1], variables=False)
        _check_distinct(names[:-1])
    else:
        _check_distinct(names)
        roles = assign_roles(names, Options())
    table = _table(names, columns, roles, first_row=0)
    return assemble(table, roles, Options(layout="long" if is_series else None), _REMEDY)


def read_frame(frame: pd.DataFrame, options: Options) -> Labelled:
    """The array in a data frame from an R file, whose rows count from 1."""
    names, columns = _named_columns(frame)
    roles = assign_roles(names, options)
    return assemble(_table(names, columns, roles, first_row=1), roles, options)


def _named_columns(frame: pd.DataFrame) -> tuple[list[str], list[pd.Series]]:
    index = frame.index
    levels = range(index.nlevels if index.nlevels > 1 or index.name is not None else 0)
    columns = [index.get_level_values(level).to_series() for level in levels]
    columns += [column for _, column in frame.items()]
    names = [
        f"mode_{position}" if column.name in (None, "") else str(column.name)
        for position, column in enumerate(columns)
    ]
    return names, columns


def _check_distinct(names: list[str]) -> None:
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two columns are named {quoted(repeated)}. Rename or drop one.")


def _table(names: list[str], columns: list[pd.Series], roles: Roles, first_row: int) -> Table:
    rows = len(columns[0])
    if not rows:
        raise InputError("The data frame has no rows. Check the steps that made it.")
    converted = [
        _values(column) if position in roles.values else _labels(column)
        for position, column in enumerate(columns)
    ]
    return Table(names, converted, np.arange(rows) + first_row, "row")


def _values(series: pd.Series) -> Column | np.ndarray:
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    return _as_text(series)


def _labels(series: pd.Series) -> Column:
    import pandas as pd

    if series.isna().any():
        return _as_text(series)
    try:
        codes, levels = pd.factorize(series)
    except TypeError:
        return _as_text(series)
    labels = np.asarray(levels)
    if labels.dtype == object and all(isinstance(label, str) for label in labels):
        labels = labels.astype(str)
    return Column(labels, codes)


def _as_text(series: pd.Series) -> Column:
    known: dict[str, int] = {}
    cells = zip(series, series.isna(), strict=True)
    codes = encode(("" if absent else str(cell).strip() for cell, absent in cells), known)
    return Column(list(known), codes)
