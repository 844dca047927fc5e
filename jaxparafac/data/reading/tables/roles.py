"""Which columns of a table hold modes and which hold values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from jaxparafac.data.reading.columns import Table
from jaxparafac.data.reading.messages import listing
from jaxparafac.data.reading.options import Options
from jaxparafac.errors import InputError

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
    roles = guess_roles(names, options)
    free = [name for name in names if name and name not in (*options.modes, options.run_mode)]
    settled = roles.variables or options.value or names[roles.values[0]].lower() == "value"
    if options.modes and not settled and len(free) > 1:
        raise InputError(
            f"Any of {listing(free)} could hold the values. Name one in the value option, or set "
            "the layout option to 'variables' to read them all."
        )
    return roles


def guess_roles(names: Sequence[str], options: Options) -> Roles:
    """The roles as far as the header tells them, before any column is known to hold remarks."""
    _check_distinct(names)
    variables = options.layout == "variables" or len(options.value) > 1
    modes, values = _positions(names, options.modes), _positions(names, options.value)
    runs = _positions(names, [options.run_mode] if options.run_mode else [])
    free = [i for i, name in enumerate(names) if name and i not in modes + values + runs]
    if variables:
        modes = modes or runs or free[:2]
        values = values or [i for i in free if i not in modes]
    else:
        values = values or [i for i in free if names[i].lower() == "value"][-1:] or free[-1:]
        modes = modes or sorted(i for i in free + runs if i not in values)
    modes += [i for i in runs if i not in modes]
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


def _check_distinct(names: Sequence[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(
            f"The header has {listing(repeated)} more than once. Give each column its own name. "
            "If slices lie side by side, set the layout option to 'wide'. If the header has "
            "two rows, set the headers option to 2."
        )


def _positions(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    if unknown := [name for name in wanted if name not in names]:
        raise InputError(
            f"There is no column {listing(unknown)}. The modes, value and runs options take "
            f"{listing(filter(None, names))}."
        )
    return [names.index(name) for name in wanted]
