"""Tables with a header: a row a cell, or a row a person and occasion with a column a variable."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading import runs
from jaxparafac.data.reading.columns import Column, Sides, Table, combinations
from jaxparafac.data.reading.levels.choosing import wanted_rows
from jaxparafac.data.reading.levels.ordering import in_implied_order
from jaxparafac.data.reading.messages import listing, note, quoted
from jaxparafac.data.reading.naming import name_modes
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.placing import REPEATS_REMEDY, first_repeat, placed
from jaxparafac.data.reading.tables.batches import clock_among, find_runs
from jaxparafac.data.reading.tables.doubts import (
    doubtful_mode,
    warn_of_absent_zeros,
    warn_of_measurements,
)
from jaxparafac.data.reading.tables.outlines import filled_down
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
    # Which columns hold values is not known until the where option has spent its own.
    table = tabulate(sheet, names, body, [] if options.where else guess.values, options.decimal)
    check_unnamed(table)
    table, spent = wanted_part(filled_down(table, guess.modes, options), options)
    return from_table(table.without(spent), options)


def wanted_part(table: Table, options: Options) -> tuple[Table, list[int]]:
    """The rows that the where option wants, and the columns that it leaves with one label."""
    if not options.where:
        return table, []
    rows, spent = wanted_rows(table.names, table.labels, options)
    return table.take(rows), spent


def from_table(table: Table, options: Options, remedy: str = LAYOUT_REMEDY) -> Labelled:
    """The array in a table whose header has one row. `remedy` suits one that may not be long."""
    table = table.without(find_remarks(table, guess_roles(table.names, options), options))
    return assemble(table, assign_roles(table.names, options), options, remedy)


def _padded(rows: Iterator[Row], width: int) -> Iterator[Row]:
    """A row with no remark may end before the last delimiter."""
    return (Row(line, [*cells, ""] if len(cells) == width - 1 else cells) for line, cells in rows)


def assemble(table: Table, roles: Roles, options: Options, remedy: str = LAYOUT_REMEDY) -> Labelled:
    """Put each row's values in their cells. A mode of variables comes second."""
    names = [table.names[position] for position in roles.values]
    taken = [table.names[position] for position in roles.modes]
    across = {_unused("variable", taken): Column.of(names)} if roles.variables else {}
    decided = options.layout or options.modes or options.run_mode or options.absent == "zero"
    if not (decided or across) and (doubt := doubtful_mode(table, roles)):
        raise InputError(f"{doubt} {remedy}")
    down = {table.names[position]: labels_in(table, position) for position in roles.modes}
    _check_order([*down, *across])
    if found := find_runs(down, across, options):
        return _runs(table, down, across, numbers_in(table, roles.values, options), found, options)
    check_size(down | across, options)
    values = numbers_in(table, roles.values, options)
    data = crossed(table, down, across, values, options)
    if options.absent == "missing":
        if options.layout != "long" and not options.modes:
            warn_of_measurements(table, roles)
        if not across:
            warn_of_absent_zeros(list(down.values()), values)
    return _transposed(data, [taken[0], *across, *taken[1:]])


def check_size(sides: Sides, options: Options) -> None:
    options.check_size([len(column.levels) for column in sides.values()], list(sides))


def crossed(
    table: Table, down: Sides, across: Sides, values: np.ndarray, options: Options
) -> Labelled:
    """The array whose modes are the labels of the table's rows, and then those of its columns."""
    repeat = first_repeat(list(down.values()))
    if repeat and not options.repeats:
        raise _given_twice(table, down, *repeat)
    if (
        options.repeats == "mean"
        and not repeat
        and not (across and first_repeat([*across.values()]))
    ):
        note(
            "No cell is given twice, so nothing was averaged. If a column numbers the replicates, "
            "name the other modes in the modes option."
        )
    rows, columns = in_implied_order(down), in_implied_order(across)
    levels = tuple(np.asarray(column.levels) for column in (*rows, *columns))
    return Labelled(placed(values, rows, columns, options), (*down, *across), levels)


def _runs(
    table: Table,
    down: Sides,
    across: Sides,
    values: np.ndarray,
    found: tuple[str | None, str],
    options: Options,
) -> Labelled:
    time, run = found
    [(variable, variables)] = across.items() or [s for s in down.items() if s[0] not in found]
    names = list(map(str, variables.levels))
    if time is not None:
        times = down[time]
    elif across and (clock := clock_among(names, values, down[run])) is not None:
        time, times = names.pop(clock), Column(*np.unique(values[:, clock], return_inverse=True))
        across, values = {variable: Column.of(names)}, np.delete(values, clock, axis=1)
    else:
        counts = runs.occurrences(combinations(list(down.values())))
        time, times = _unused("row", [run, variable]), Column(np.arange(counts.max() + 1), counts)
    places, stamps = runs.numbered_rows(times, down[run])
    check_size(down | {time: places} | across, options)
    if not options.repeats and (repeat := first_repeat([*(down | {time: places}).values()])):
        raise _given_twice(table, down | {time: times}, *repeat)  # By its stamp, not its place.
    data = crossed(table, down | {time: places}, across, values, options)
    data = _transposed(data, [time, variable, run])
    order = Column.among(map(str, data.levels[2]), list(map(str, down[run].levels))).codes
    return runs.padded(data, stamps[:, order])


def _transposed(data: Labelled, modes: Sequence[str]) -> Labelled:
    data = name_modes(data, modes)
    return data._replace(values=np.ascontiguousarray(data.values))


def _check_header(header: Row, unit: str, options: Options) -> None:
    """A first row that ends in a number is data, unless the variables are named by numbers."""
    last = header.cells[filled_width(header.cells) - 1]
    numbered_variables = options.layout == "variables" and not is_number(header.cells[0])
    if is_number(last) and not (numbered_variables or options.modes or options.value):
        raise InputError(
            f"{unit.capitalize()} {header.line} ends in the number {quoted(last)}, so it is not "
            "the header of a long table. Add a header that names each column, or set the layout "
            f"option to {OTHER_LAYOUTS}. If it is a header, name its modes in the modes option. "
            "A header of two rows must have nothing between them; see the headers option."
        )


def _check_order(modes: Sequence[str]) -> None:
    if len(modes) > _MOST_MODES:
        raise InputError(
            f"The table would have {len(modes)} modes; the limit is {_MOST_MODES}. {LAYOUT_REMEDY}"
        )


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def labels_in(table: Table, position: int) -> Column:
    column = table.labels(position)
    if (blank := column.blank_level()) is not None:
        raise InputError(
            f"The column {quoted(table.names[position])} has no label in "
            f"{table.place(column.first_row(blank))}. Fill it in or delete the row. If the column "
            "is not a mode, name those that are in the modes option."
        )
    return column


def numbers_in(table: Table, positions: list[int], options: Options) -> np.ndarray:
    """Columns are converted together, since one column may settle the decimal mark for all."""
    columns = {position: _parsed(table.columns[position]) for position in positions}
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
    return np.column_stack([np.asarray(column) for column in columns.values()])


def _parsed(column: Column | np.ndarray) -> Column | np.ndarray:
    if isinstance(column, Column) and column.numbers is not None:
        return column.numbers[column.codes]
    return column


def _given_twice(table: Table, down: Sides, first: int, second: int) -> InputError:
    labels = listing(column.levels[column.codes[second]] for column in down.values())
    return InputError(
        f"The cell ({labels}) is given twice, in {table.place(first)} and {table.place(second)}. "
        "Add the column that tells them apart, such as the persons' identifiers, or "
        f"{REPEATS_REMEDY}. If the rows are moments of batches, name the column of the batches in "
        "the runs option."
    )
