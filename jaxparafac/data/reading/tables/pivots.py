"""A table with modes along both edges: in the rows of its header, and in its first columns."""

from __future__ import annotations

from itertools import dropwhile

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.columns import Column, Sides, Table, identify_rows
from jaxparafac.data.reading.matrices.headers import likeness_to_slices
from jaxparafac.data.reading.messages import listing, note
from jaxparafac.data.reading.naming import distinct_modes, name_modes
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.placing import note_gaps
from jaxparafac.data.reading.tables import assembly
from jaxparafac.data.reading.tables.headings import Heading, has_digit
from jaxparafac.data.reading.tables.outlines import filled_down
from jaxparafac.data.reading.tables.tokens import tabulate
from jaxparafac.data.reading.text.prose import names_occasions
from jaxparafac.data.reading.text.sheets import Row, Sheet
from jaxparafac.errors import InputError


def read_pivot(sheet: Sheet, heading: Heading, options: Options) -> Labelled:
    options.refuse("value", "runs", because="The header has several rows, which name the modes")
    last = heading.rows[-1].line
    below = [row for row in sheet.head() if row.line > last]
    names, levels, has_names = _names(heading, below)
    body = dropwhile(lambda row: row.line < below[has_names].line, sheet.rows())
    table = tabulate(sheet, names, body, [] if options.where else heading.columns, options.decimal)
    table = filled_down(table, list(range(heading.margin)), options)
    table, spent = assembly.wanted_part(table, options)
    down = _row_modes(table, heading, spent, options)
    order = _slices_last(heading.labels, levels, options)
    defaults = ["column"] * (len(order) - 1) + ["slice"]
    modes = [*down, *(levels[row] or name for row, name in zip(order, defaults, strict=True))]
    if options.slices and len(down) == 1 and not any(levels):
        modes[0] = "row"  # As in any other wide matrix.
    modes = list(distinct_modes(modes))
    down = dict(zip(modes, down.values(), strict=False))
    across = {
        n: Column.of(heading.labels[i]) for n, i in zip(modes[len(down) :], order, strict=True)
    }
    assembly.check_size(down | across, options)
    values = assembly.numbers_in(table, heading.columns, options)
    data = assembly.crossed(table, down, across, values, options)
    note_gaps(list(across.values()), "column", options)
    only_chooses = len(options.modes) < len(modes) and set(options.modes) <= set(names)
    return data if only_chooses else name_modes(data, options.modes)


def _names(heading: Heading, below: list[Row]) -> tuple[list[str], list[str], bool]:
    """Names for the columns and for the rows of the header, and whether a row below gave some."""
    corners = [[row.cells[i] for row in heading.rows] for i in range(heading.margin)]
    names = [
        " ".join(dict.fromkeys(filter(None, cells))) for cells in zip(*heading.spread, strict=True)
    ]
    titles = [
        cells
        for cells in corners
        if len(set(filter(None, cells))) == len(cells) or names_occasions(cells[-1])
    ]
    names[: heading.margin] = [
        "" if cells in titles[:1] else next(filter(None, reversed(cells)), "") for cells in corners
    ]
    first, *others = (row.cells[: heading.margin] for row in below)
    has_names = heading.only_names(below[0]) and not any(names[: heading.margin])
    # A person with no values has a label like the others'.
    has_names = has_names and bool(others) and not _is_label(first, others)
    if has_names:
        names[: heading.margin] = first
    return names, titles[0] if titles else [""] * len(heading.rows), has_names


def _is_label(cells: list[str], others: list[list[str]]) -> bool:
    return any(
        cell and (cell in column or all(map(has_digit, filter(None, (cell, *column)))))
        for cell, column in zip(cells, zip(*others, strict=False), strict=False)
    )


def _row_modes(table: Table, heading: Heading, spent: list[int], options: Options) -> Sides:
    """The columns that the modes option names, or as many from the left as tell the rows apart."""
    values = set(heading.columns)
    filled = [
        position
        for position in range(len(table.names))
        if position not in values and any(table.labels(position).levels)
    ]
    margin = [position for position in filled if position < heading.margin]
    if len(margin) > 1 and _only_counts(table, margin[0]):
        filled, margin = filled[1:], margin[1:]
    margin = [position for position in margin if position not in spent] or margin[:1]
    if not (chosen := [position for position in margin if table.names[position] in options.modes]):
        starts = (margin[:count] for count in range(1, len(margin)))
        chosen = next((s for s in starts if identify_rows([*map(table.labels, s)])), margin)
    if spare := [table.names[i] for i in filled if i not in chosen + spent]:
        note(f"Passed over the column {listing(spare)}: it is neither a mode nor in a slice.")
    if not chosen:
        return {"row": Column(np.arange(len(table.lines)), np.arange(len(table.lines)))}
    names = distinct_modes([table.names[position] or "row" for position in chosen])
    return {n: assembly.labels_in(table, i) for n, i in zip(names, chosen, strict=True)}


def _only_counts(table: Table, position: int) -> bool:
    """Whether this is the column of row numbers that pandas writes."""
    levels = table.labels(position).levels
    is_distinct = len(levels) == len(table.lines) and not table.names[position]
    return is_distinct and all(map(str.isdecimal, levels))


def _slices_last(labels: list[list[str]], names: list[str], options: Options) -> list[int]:
    """The rows of the header in their order as modes: as they stand, but with occasions last."""
    rows = list(range(len(labels)))
    fitting = [row for row in rows if options.slices in (None, len(set(labels[row])))]
    if not fitting:
        raise InputError(
            f"No row of the header has {options.slices} different labels. Leave out the slices "
            "option, since the header names the slices."
        )
    last = max(fitting, key=lambda i: (names_occasions(names[i]), likeness_to_slices(labels[i]), i))
    return [*(row for row in rows if row != last), last]
