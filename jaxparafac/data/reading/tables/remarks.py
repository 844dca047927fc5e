"""Columns of remarks, which are neither modes nor values."""

from __future__ import annotations

import numpy as np

from jaxparafac.data.reading.columns import Column, Table, identify_rows
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.tables.roles import Roles, assign_roles
from jaxparafac.data.reading.text.numerals import is_missing
from jaxparafac.data.reading.text.prose import holds_remarks, names_remarks, note_remarks
from jaxparafac.errors import InputError


def find_remarks(table: Table, guess: Roles, options: Options) -> list[int]:
    """The positions of the columns to pass over, with a note.

    Text is a remark only if the table is whole without it: a mode is text too.
    """
    names = table.names
    value_is_known = options.value or (not guess.variables and "value" in map(str.lower, names))
    if options.modes and value_is_known:
        return []
    spared = {"", *options.modes, *options.value, options.run_mode}
    suspects = [
        position
        for position, name in enumerate(names)
        if name not in spared
        and name.lower() != "value"
        and _may_be_remarks(table, position, guess, options)
    ]
    if not suspects:
        return []
    # Text that follows the values may still be a mode; text that is named for remarks seldom is.
    for found in (suspects, [i for i in suspects if names_remarks(names[i])]):
        if found and _is_whole(table.without(found), options):
            note_remarks(names[position] for position in found)
            return found
    return []


def _may_be_remarks(table: Table, position: int, guess: Roles, options: Options) -> bool:
    name, column = table.names[position], table.columns[position]
    if not isinstance(column, Column):
        return names_remarks(name) and bool(np.isnan(column).all())
    if position not in guess.modes and position not in guess.values and not options.modes:
        return False  # It is not read in any case.
    if not holds_remarks(name, (options.unless_missing(str(text)) for text in column.levels)):
        return False
    if position not in guess.modes or names_remarks(name):
        return True
    blank = np.array([is_missing(str(text)) for text in column.levels])[column.codes]
    if position < guess.values[0]:
        return bool(blank.mean() > 0.5)
    return bool(blank.any()) or len(guess.modes) > 3


def _is_whole(table: Table, options: Options) -> bool:
    try:
        roles = assign_roles(table.names, options)
    except InputError:
        return False
    modes = [table.columns[position] for position in roles.modes]
    labels = [column for column in modes if isinstance(column, Column)]
    # Variables play no part in telling rows apart, so a repeated row is an error of its own.
    may_repeat = roles.variables or options.repeats or options.run_mode
    return len(labels) == len(modes) and bool(may_repeat or identify_rows(labels))
