"""Signs that a column which was taken for a mode is not one."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from jaxparafac.data.reading.columns import Column, Table, combinations, identify_rows
from jaxparafac.data.reading.messages import note, quoted
from jaxparafac.data.reading.tables.roles import Roles
from jaxparafac.data.reading.text.numerals import is_fraction, is_word

# In fewer rows than this, a real mode may well have a different level in each.
_FEW_ROWS = 12
# Persons who dropped out have one row each, but seldom this share of them.
_MOST_SINGLES = 0.6


def doubtful_mode(table: Table, roles: Roles) -> str | None:
    """Why the table may not be the long table that it was taken for, if there is a reason."""
    *others, last = (table.labels(position) for position in roles.modes)
    value_is_named = table.names[roles.values[0]].lower() == "value"
    after_value = roles.modes[-1] > roles.values[0]
    suspect = after_value or (not value_is_named and len(last.levels) > 1 and _is_numeric(last))
    if suspect and identify_rows(others):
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


def warn_of_measurements(table: Table, roles: Roles) -> None:
    """Measurements make a mode whose levels have hardly any rows, or that adds nothing."""
    columns = [table.labels(position) for position in roles.modes]
    cells = math.prod(len(column.levels) for column in columns)
    if (len(table.lines) < 4 and not roles.variables) or cells < 1.5 * len(table.lines):
        return
    for position, column in reversed(list(zip(roles.modes, columns, strict=True))):
        others = [other for other in columns if other is not column]
        if len(column.levels) > 1 and _is_numeric(column) and _measures(column, others, roles):
            note(
                f"The column {quoted(table.names[position])} is read as a mode with "
                f"{len(column.levels):,} levels, which leaves {1 - len(table.lines) / cells:.0%} "
                "of the cells empty. If it holds measurements, a column of identifiers or "
                "occasions may be missing: add that, or name the modes in the modes option."
            )
            return


def _measures(column: Column, others: list[Column], roles: Roles) -> bool:
    if np.mean(np.bincount(column.codes) == 1) > _MOST_SINGLES:
        return True
    # The groups of a three-way table may be numbered, and each have persons of its own.
    groups = len(others) == 2 and not roles.variables
    if groups and not any(is_fraction(str(level)) for level in column.levels):
        return False
    return identify_rows(others)


def _is_numeric(column: Column) -> bool:
    return not any(is_word(str(level)) for level in column.levels)


def warn_of_absent_zeros(columns: Sequence[Column], values: np.ndarray) -> None:
    """Counts are often listed without their zeros. Persons within groups leave whole fibres out."""
    empty = 1 - len(values) / math.prod(len(column.levels) for column in columns)
    if empty <= 0.5 or not ((values > 0) & (values == np.floor(values))).all():
        return
    for column in columns:
        if len(column.levels) == len(values):
            return  # It may be no mode at all.
        fibres = combinations([other for other in columns if other is not column]).max() + 1
        if len(column.levels) > 1 and len(values) > 0.9 * fibres * len(column.levels):
            return
    note(
        f"The table has no row for {empty:.0%} of the cells, which are read as missing. Its values "
        'look like counts, and none is zero. If a cell without a row counts 0, pass absent="zero" '
        "to read (--absent zero)."
    )
