"""The order of a mode's levels, from the order in which a table or several lists give them.

The evidence is a set of steps, each from a level to the one that follows it. Order of first
appearance would not do: one absent row would move its level to the end.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxparafac.data.reading.columns import Column, Sides
from jaxparafac.data.reading.levels.sorting import by_number, rankings
from jaxparafac.data.reading.messages import listing, note, quoted

# Shuffled rows repeat this many steps without a contradiction once in 4,000 tables.
_CONVINCING_REPEATS = 12
# A glance at some fibres of a large table usually settles the matter, and saves sorting it all.
_GLANCE_ROWS = 50_000


class _Steps(NamedTuple):
    """Level `before[i]` was directly followed by level `after[i]`."""

    before: np.ndarray
    after: np.ndarray

    def rise(self, ranks: np.ndarray) -> bool:
        return bool((ranks.take(self.before) < ranks.take(self.after)).all())

    def distinct(self, count: int) -> _Steps:
        pairs = np.sort(self.before.astype(np.int64) * count + self.after)
        return _Steps(*np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], count))


def merged(lists: Iterable[Sequence[str]]) -> list[str]:
    """The labels of all the lists, in an order that agrees with each list if there is one."""
    places: dict[str, int] = {}
    chains = [[places.setdefault(label, len(places)) for label in labels] for labels in lists]
    before = np.array([place for chain in chains for place in chain[:-1]], dtype=int)
    after = np.array([place for chain in chains for place in chain[1:]], dtype=int)
    labels = list(places)
    ways = rankings(labels)
    ranks = ways[0] if len(ways) == 1 else np.arange(len(labels))
    order = _following(_Steps(before, after), ranks, sortable=len(ways) == 1)
    return [labels[place] for place in (np.argsort(ranks) if order is None else order)]


def in_implied_order(sides: Sides) -> list[Column]:
    """A table's columns of labels, each with its levels in the order that the rows imply.

    An order that the source declares comes first. Where the rows imply none or contradict each
    other, numbers, dates and labels such as t1 and t10 are sorted, and other labels stay in order
    of first appearance.
    """
    columns = list(sides.values())
    if len(columns) < 2:
        return columns
    blocks = dict(_steps_between_blocks(columns))
    return [
        column.reordered(_order(columns, mode, blocks.get(mode), name))
        for mode, (name, column) in enumerate(sides.items())
    ]


def _order(columns: Sequence[Column], mode: int, blocks: _Steps | None, name: str) -> np.ndarray:
    column = columns[mode]
    if column.ranks is not None:
        return np.argsort(column.ranks)
    ways = rankings(column.levels if column.numbers is None else column.numbers)
    if len(ways) == 1:
        order = _order_of_sortable(_steps_in_fibres(columns, mode), blocks, ways[0])
        return np.argsort(ways[0]) if order is None else order
    appearance = np.arange(len(column.levels))
    for steps in _steps_in_fibres(columns, mode) if blocks is None else [blocks]:
        if (order := _following(steps, appearance, sortable=False)) is None:
            break
    if order is None and ways:
        note(
            f"The rows give the dates of {quoted(name)} in no order, and they cannot be sorted: "
            f"{listing(column.levels, most=3)} may begin with the day or the month. Write them "
            "as 2020-01-31, or sort the rows."
        )
    if order is not None:
        return order
    places = {str(level): place for place, level in enumerate(column.levels)}
    if len(places) < len(appearance):
        return appearance
    return np.array([places[label] for label in by_number(list(places))])


def _order_of_sortable(
    fibres: Iterator[_Steps], blocks: _Steps | None, ranks: np.ndarray
) -> np.ndarray | None:
    """The order of numbers or dates, or None unless the rows clearly want them unsorted."""
    if blocks is not None:
        # Absent rows can make an inner mode look like the outer one, so the fibres must concur.
        if blocks.rise(ranks) or all(steps.rise(ranks) for steps in fibres):
            return None
        return _following(blocks, ranks, sortable=True)
    for steps in fibres:
        if (order := _following(steps, ranks, sortable=True)) is None:
            return None
    repeats = len(steps.before) - len(steps.distinct(len(ranks)).before)
    return order if repeats >= _CONVINCING_REPEATS else None


def _steps_between_blocks(columns: Sequence[Column]) -> Iterator[tuple[int, _Steps]]:
    """The steps of the modes by which the table is sorted, from the outermost inward."""
    changes = {mode: column.codes[1:] != column.codes[:-1] for mode, column in enumerate(columns)}
    within = np.ones(len(columns[0].codes) - 1, dtype=bool)
    while changes:
        counts = {mode: np.count_nonzero(changed & within) for mode, changed in changes.items()}
        for mode in sorted(counts, key=counts.__getitem__):
            if len(changes) > 1 and counts[mode] == np.count_nonzero(within):
                return  # A label that changes in every row makes no blocks.
            codes, rows = columns[mode].codes, changes[mode] & within
            steps = _Steps(codes[:-1][rows], codes[1:][rows])
            if _following(steps, np.arange(len(columns[mode].levels)), sortable=False) is not None:
                yield mode, steps
                within &= ~changes.pop(mode)
                break
        else:
            return


def _steps_in_fibres(columns: Sequence[Column], mode: int) -> Iterator[_Steps]:
    """The steps between rows that differ in `mode` alone: of some fibres first, then of all."""
    others = [column for other, column in enumerate(columns) if other != mode]
    fibres = np.ravel_multi_index([c.codes for c in others], [len(c.levels) for c in others])
    stride = len(fibres) // _GLANCE_ROWS
    glance = [np.flatnonzero(fibres % stride == 0)] if stride > 1 else []
    for rows in (*glance, np.arange(len(fibres))):
        by_fibre = rows[np.argsort(fibres[rows], kind="stable")]
        codes, same = columns[mode].codes[by_fibre], np.diff(fibres[by_fibre]) == 0
        yield _Steps(codes[:-1][same], codes[1:][same])


def _following(steps: _Steps, ranks: np.ndarray, *, sortable: bool) -> np.ndarray | None:
    """The order that follows every step, and `ranks` where that leaves a choice, if there is one.

    Numbers that fall wherever they meet also fall where they do not.
    """
    for direction in (ranks, -ranks) if sortable else (ranks,):
        if steps.rise(direction):
            return np.argsort(direction)
    if np.bincount(steps.after, minlength=len(ranks)).all():
        return None  # No level can be first.
    return _topological(steps.distinct(len(ranks)), ranks)


def _topological(steps: _Steps, ranks: np.ndarray) -> np.ndarray | None:
    """Kahn's algorithm, for steps that are distinct and sorted."""
    waiting = np.bincount(steps.after, minlength=len(ranks))
    starts = np.searchsorted(steps.before, np.arange(len(ranks) + 1))
    ready = sorted((ranks[level], level) for level in np.flatnonzero(waiting == 0))
    order = []
    while ready:
        _, level = heapq.heappop(ready)
        order.append(level)
        followers = steps.after[starts[level] : starts[level + 1]]
        waiting[followers] -= 1
        for freed in followers[waiting[followers] == 0]:
            heapq.heappush(ready, (ranks[freed], freed))
    return np.array(order) if len(order) == len(ranks) else None
