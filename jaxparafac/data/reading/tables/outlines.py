"""Labels that are written once for a block of rows, as merged cells leave them in a text file."""

from __future__ import annotations

import numpy as np

from jaxparafac.data.reading.columns import Column, Table, identify_rows
from jaxparafac.data.reading.messages import listing, note
from jaxparafac.data.reading.options import Options


def filled_down(table: Table, modes: list[int], options: Options) -> Table:
    """Carry labels down over empty cells, where it takes that to tell the rows apart."""
    columns = {position: table.labels(position) for position in sorted(modes)}
    outer = [i for i in columns if i != max(columns) or table.names[i] == options.run_mode]
    filled = {i: _carried(columns[i]) for i in outer if _heads_blocks(columns[i])}
    others = [column for position, column in columns.items() if position not in filled]
    if not filled or (others and identify_rows(others)):
        return table
    if not (options.repeats or options.run_mode or identify_rows([*filled.values(), *others])):
        return table
    note(
        f"Each label in the column {listing(table.names[i] or i + 1 for i in filled)} is taken to "
        "hold for the empty cells below it, as if they were merged."
    )
    return table._replace(columns=[filled.get(i, old) for i, old in enumerate(table.columns)])


def _heads_blocks(column: Column) -> bool:
    """A label that was forgotten here and there leaves far fewer cells empty."""
    blank = column.blank_level()
    return blank not in (None, column.codes[0]) and np.mean(column.codes == blank) >= 1 / 3


def _carried(column: Column) -> Column:
    written = np.where(column.codes != column.blank_level(), np.arange(len(column.codes)), 0)
    return column.take(np.maximum.accumulate(written))
