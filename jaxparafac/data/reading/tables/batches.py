"""Which columns of a table tell its runs apart, and the moments within a run."""

from __future__ import annotations

import math
from itertools import permutations

import numpy as np

from jaxparafac.data.reading import runs
from jaxparafac.data.reading.columns import Column, Sides, combinations
from jaxparafac.data.reading.messages import listing, note, quoted
from jaxparafac.data.reading.options import Options
from jaxparafac.errors import InputError


def find_runs(down: Sides, across: Sides, options: Options) -> tuple[str | None, str] | None:
    """The names of the column of times, if there is one, and of the column of runs."""
    order = len(down) + len(across)
    if run := options.run_mode:
        if order > 3:
            raise InputError(
                f"Beside {quoted(run)}, runs have one mode of times and one of variables, not "
                f"{listing(name for name in down | across if name != run)}. If each variable has a "
                "column, set the layout option to 'variables'; else name the modes."
            )
        others = [name for name in down if name != run] if order == 3 else []
        return min(others, key=lambda o: runs.shared_stamps(down[o], down[run]), default=None), run
    if options.runs or options.layout == "long" or options.absent == "zero":
        return None
    if order == 2 and across and not options.repeats:
        return _without_times(*next(iter(down.items())))
    return _with_own_stamps(down) if order == 3 else None


def clock_among(names: list[str], values: np.ndarray, owners: Column) -> int | None:
    """Of runs with no column of times, the variable that is one by its name and always rises."""
    order = np.argsort(owners.codes, kind="stable")
    steps = np.diff(values[order], axis=0)[np.diff(owners.codes[order]) == 0]
    rising = np.flatnonzero((steps > 0).all(axis=0) & (len(steps) > 0) & (len(names) > 1))
    return next((int(i) for i in rising if runs.names_clock(names[i])), None)


def _without_times(name: str, column: Column) -> tuple[None, str] | None:
    if np.median(np.bincount(column.codes)) <= 2:
        return None  # Rows that repeat here and there are a slip.
    note(
        f"Each level of {quoted(name)} has several rows, which are read as the moments of a run. "
        f"Set the runs option to {quoted(name)} to confirm this. If they are replicates, set the "
        "repeats option to 'mean'."
    )
    return None, name


def _with_own_stamps(down: Sides) -> tuple[str, str] | None:
    rows = len(next(iter(down.values())).codes)
    if rows > 0.75 * math.prod(len(column.levels) for column in down.values()):
        return None
    for time, run in permutations(down, 2):
        pair = down[time], down[run]
        if runs.are_times(down[time].levels, time) and runs.have_own_stamps(*pair):
            # A moment of a run has most variables, which the cells of a sparse table have not.
            width = math.prod(len(down[name].levels) for name in down.keys() - {time, run})
            if 2 * rows > width * (combinations(pair).max() + 1):
                runs.note_runs(down[time], run)
                return time, run
    return None
