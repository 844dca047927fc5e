"""Which columns of a table hold modes and which hold values."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxparafac.data.reading.messages import listing, quoted
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.tables.columns import Column, Table
from jaxparafac.data.reading.text.numerals import is_word
from jaxparafac.errors import InputError

# In fewer rows than this, a real mode may well have a different level in each.
_FEW_ROWS = 12
OTHER_LAYOUTS = (
    "'variables' (a column a variable), 'wide' (slices side by side) or 'stacked' (slices one "
    "below another)"
)


class Roles(NamedTuple):
    """Positions of columns. With `variables`, the columns of values form a mode of their own."""

    modes: list[int]
    values: list[int]
    variables: bool


def assign_roles(names: Sequence[str], options: Options) -> Roles:
    _check_distinct(names)
    variables = options.layout == "variables" or len(options.value) > 1
    modes, values = _positions(names, options.modes), _positions(names, options.value)
    free = [i for i, name in enumerate(names) if name and i not in modes + values]
    if variables:
        modes = modes or free[:2]
        values = values or [i for i in free if i not in modes]
    else:
        values = values or _value_column(names, free, modes_given=bool(modes))
        modes = modes or [i for i in free if i not in values]
    if not values or len(modes) + variables < 2:
        raise InputError(
            f"The columns {listing(filter(None, names))} are too few for two modes and a value. "
            "Check the file, and the delimiter, modes and value options."
        )
    return Roles(modes, values, variables)


def check_unnamed(table: Table) -> None:
    """Only empty columns, and the row numbers that R and pandas write first, may lack a name."""
    for position, name in enumerate(table.names):
        levels = () if name else table.labels(position).levels
        row_numbers = not any(table.names[:position]) and len(levels) == len(table.lines)
        if any(levels) and not row_numbers:
            raise InputError(
                f"Column {position + 1} has no name. Name it in the header. If the file is not a "
                f"long table, set the layout option to {OTHER_LAYOUTS}."
            )


def doubtful_mode(table: Table, roles: Roles) -> str | None:
    """Why the table may not be the long table that it was taken for, if there is a reason."""
    *others, last = (table.labels(position) for position in roles.modes)
    value_is_named = table.names[roles.values[0]].lower() == "value"
    after_value = roles.modes[-1] > roles.values[0]
    suspect = after_value or (not value_is_named and len(last.levels) > 1 and _is_numeric(last))
    if suspect and _identify_rows(others):
        return (
            f"The rows are told apart without the column {quoted(table.names[roles.modes[-1]])}, "
            "so it may not be a mode."
        )
    for position in roles.modes:
        if len(table.labels(position).levels) == len(table.lines) > _FEW_ROWS:
            return (
                f"The column {quoted(table.names[position])} differs in every row, so it may not "
                "be a mode."
            )
    return None


def _check_distinct(names: Sequence[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(
            f"The header has {listing(repeated)} more than once. Give each column its own name. "
            "If slices lie side by side, set the layout option to 'wide'."
        )


def _positions(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    if unknown := [name for name in wanted if name not in names]:
        raise InputError(
            f"There is no column {listing(unknown)}. The modes and value options take "
            f"{listing(filter(None, names))}."
        )
    return [names.index(name) for name in wanted]


def _value_column(names: Sequence[str], free: list[int], modes_given: bool) -> list[int]:
    if named := [i for i in free if names[i].lower() == "value"]:
        return named[-1:]
    if modes_given and len(free) > 1:
        raise InputError(
            f"Any of {listing(names[i] for i in free)} could hold the values. Name one in the "
            "value option, or set the layout option to 'variables' to read them all."
        )
    return free[-1:]


def _is_numeric(column: Column) -> bool:
    return not any(is_word(str(level)) for level in column.levels)


def _identify_rows(columns: Sequence[Column]) -> bool:
    rows = len(columns[0].codes)
    if math.prod(len(column.levels) for column in columns) < rows:
        return False
    keys = np.zeros(rows, dtype=np.int64)
    for column in columns:
        # Renumbering at each step keeps the keys from overflowing.
        _, keys = np.unique(keys * len(column.levels) + column.codes, return_inverse=True)
    return bool(keys.max() == rows - 1)
