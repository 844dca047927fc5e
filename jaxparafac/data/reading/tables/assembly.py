"""Tables with a header: a row a cell, or a row a person and occasion with a column a variable."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.columns import Column, Table
from jaxparafac.data.reading.levels.ordering import in_implied_order
from jaxparafac.data.reading.messages import listing, quoted
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.tables.doubts import doubtful_mode, warn_of_measurements
from jaxparafac.data.reading.tables.remarks import find_remarks
from jaxparafac.data.reading.tables.roles import (
    OTHER_LAYOUTS,
    Roles,
    assign_roles,
    check_unnamed,
    guess_roles,
)
from jaxparafac.data.reading.tables.tokens import tabulate
from jaxparafac.data.reading.text.numerals import is_number, to_numbers
from jaxparafac.data.reading.text.prose import names_remarks
from jaxparafac.data.reading.text.sheets import Row, Sheet, filled_width, table_rows
from jaxparafac.errors import InputError

LAYOUT_REMEDY = (
    f"Set the layout option to 'long' (a column a mode, then the value), {OTHER_LAYOUTS}, or "
    "name the columns that are modes in the modes option."
)
_MOST_MODES = 32


def read_table(sheet: Sheet, options: Options) -> Labelled:
    rows = table_rows(sheet, headed=True)
    header = next(rows)
    _check_header(header, sheet.unit, options)
    names = header.cells[: filled_width(header.cells)]
    guess = guess_roles(names, options)
    body = _padded(rows, len(names)) if names_remarks(names[-1]) else rows
    table = tabulate(sheet, names, body, guess.values, options.decimal)
    check_unnamed(table)
    table = table.without(find_remarks(table, guess, options))
    return assemble(table, assign_roles(table.names, options), options)


def _padded(rows: Iterator[Row], width: int) -> Iterator[Row]:
    """A row with no remark may end before the last delimiter."""
    return (Row(line, [*cells, ""] if len(cells) == width - 1 else cells) for line, cells in rows)


def assemble(table: Table, roles: Roles, options: Options, remedy: str = LAYOUT_REMEDY) -> Labelled:
    """Put each row's values in their cells. `remedy` suits a table that may not be long."""
    decided = options.layout or options.modes or roles.variables
    if not decided and (doubt := doubtful_mode(table, roles)):
        raise InputError(f"{doubt} {remedy}")
    modes = [table.names[position] for position in roles.modes]
    columns = [_labels(table, position) for position in roles.modes]
    levels = [np.asarray(column.levels) for column in columns]
    if roles.variables:
        modes.insert(1, _unused("variable", modes))
        levels.insert(1, np.array([table.names[position] for position in roles.values]))
    _check_order(modes)
    options.check_size([len(labels) for labels in levels], modes)
    numbers = _numbers(table, roles.values, options)
    columns = in_implied_order(columns, [table.names[position] for position in roles.modes])
    values = _scatter(table, columns, numbers)
    if options.layout != "long" and not options.modes:
        warn_of_measurements(table, roles)
    ordered = [np.asarray(column.levels) for column in columns]
    levels = [ordered[0], levels[1], *ordered[1:]] if roles.variables else ordered
    values = np.ascontiguousarray(np.moveaxis(values, 0, 1)) if roles.variables else values[0]
    return Labelled(values, tuple(modes), tuple(levels))


def _check_header(header: Row, unit: str, options: Options) -> None:
    """A first row that ends in a number is data, unless the variables are named by numbers."""
    last = header.cells[filled_width(header.cells) - 1]
    numbered_variables = options.layout == "variables" and not is_number(header.cells[0])
    if is_number(last) and not (numbered_variables or options.modes or options.value):
        raise InputError(
            f"{unit.capitalize()} {header.line} ends in the number {quoted(last)}, so it is not "
            "the header of a long table. Add a header that names each column, or set the layout "
            f"option to {OTHER_LAYOUTS}. If it is a header, name its modes in the modes option."
        )


def _check_order(modes: Sequence[str]) -> None:
    if len(modes) > _MOST_MODES:
        raise InputError(
            f"The table would have {len(modes)} modes; the limit is {_MOST_MODES}. {LAYOUT_REMEDY}"
        )


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def _labels(table: Table, position: int) -> Column:
    column = table.labels(position)
    if (blank := column.blank_level()) is not None:
        raise InputError(
            f"The column {quoted(table.names[position])} has no label in "
            f"{table.place(column.first_row(blank))}. Fill it in or delete the row. If the column "
            "is not a mode, name those that are in the modes option."
        )
    return column


def _scatter(table: Table, columns: list[Column], numbers: list[np.ndarray]) -> np.ndarray:
    """An array for each column of values, stacked on a leading axis."""
    shape = [len(column.levels) for column in columns]
    cells = np.ravel_multi_index([column.codes for column in columns], shape)
    given = np.zeros(math.prod(shape), dtype=bool)
    given[cells] = True
    if np.count_nonzero(given) < len(cells):
        raise _given_twice(table, columns, cells)
    values = np.full((len(numbers), given.size), np.nan)
    for target, source in zip(values, numbers, strict=True):
        target[cells] = source
    return values.reshape(len(numbers), *shape)


def _numbers(table: Table, positions: list[int], options: Options) -> list[np.ndarray]:
    """Columns are converted together, since one column may settle the decimal mark for all."""
    columns = {position: table.columns[position] for position in positions}
    unparsed = {i: column for i, column in columns.items() if isinstance(column, Column)}
    texts = [options.unless_missing(str(text)) for c in unparsed.values() for text in c.levels]
    starts = np.cumsum([0, *(len(column.levels) for column in unparsed.values())])

    def place(index: int) -> str:
        which = int(np.searchsorted(starts, index, side="right")) - 1
        position, column = list(unparsed.items())[which]
        row = column.first_row(index - starts[which])
        return f"{table.place(row)}, column {quoted(table.names[position])},"

    numbers = to_numbers(texts, options.decimal, table.delimiter, place)
    for start, (position, column) in zip(starts, unparsed.items(), strict=False):
        columns[position] = numbers[start + column.codes]
    return [np.asarray(column) for column in columns.values()]


def _given_twice(table: Table, columns: Sequence[Column], cells: np.ndarray) -> InputError:
    repeats = np.ones(len(cells), dtype=bool)
    repeats[np.unique(cells, return_index=True)[1]] = False
    second = int(np.argmax(repeats))
    first = int(np.argmax(cells == cells[second]))
    labels = listing(column.levels[column.codes[second]] for column in columns)
    return InputError(
        f"The cell ({labels}) is given twice, in {table.place(first)} and {table.place(second)}. "
        "Delete or average the repeats, or add the column that tells them apart, such as "
        "the persons' identifiers."
    )
