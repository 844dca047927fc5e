"""Finding a header of several rows, such as a row of variables above a row of years.

A header goes on until it tells the columns apart. A row of numbers may do that by chance and be a
person's, so it counts only where something else speaks for it.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from jaxparafac.data.reading.messages import listing, note
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.text.numerals import is_word
from jaxparafac.data.reading.text.prose import names_occasions, names_remarks
from jaxparafac.data.reading.text.sheets import Row, Sheet, filled_width, table_rows
from jaxparafac.errors import InputError

_MOST_ROWS = 4
# Among fewer values than this, a person's may well be found nowhere else.
_ENOUGH_VALUES = 12


class Heading(NamedTuple):
    """The rows of a header, and the positions of the columns of values, which they label."""

    rows: list[Row]
    columns: list[int]

    @classmethod
    def of(cls, rows: list[Row], *, crossed: bool) -> Heading:
        """In a `crossed` header, a group of columns holds values if another shares its labels."""
        top, bottom = _spread(rows[0].cells), rows[-1].cells
        labelled = [
            i for i, name in enumerate(bottom) if name and top[i] and not names_remarks(name)
        ]
        uses = Counter(bottom[i] for i in labelled)
        groups = {top[i] for i in labelled if uses[bottom[i]] > 1}
        return cls(rows, [i for i in labelled if top[i] in groups or (i and not crossed)])

    @property
    def labels(self) -> list[list[str]]:
        """For each row, the label of each column of values."""
        return [[cells[i] for i in self.columns] for cells in self.spread]

    @property
    def spread(self) -> list[list[str]]:
        return [*(_spread(row.cells) for row in self.rows[:-1]), self.rows[-1].cells]

    @property
    def margin(self) -> int:
        """How many columns stand to the left of the values."""
        return self.columns[0]

    @property
    def filled_share(self) -> float:
        """The share of all combinations of labels that have a column."""
        return len(self.columns) / math.prod(len(set(labels)) for labels in self.labels)

    def only_names(self, row: Row) -> bool:
        """pandas writes the names of the columns of labels in a row of their own."""
        return not any(row.cells[i] for i in self.columns if i < len(row.cells))


def find_heading(sheet: Sheet, options: Options) -> Heading | None:
    """The header, if it has several rows."""
    if options.headers == 1 or options.labels in ("rows", "none"):
        return None
    if not options.headers and options.layout in ("long", "stacked"):
        return None
    first = next(table_rows(sheet, headed=False)).line
    head = sheet.head()
    width = max(filled_width(row.cells) for row in head)
    head = [Row(line, (cells + [""] * width)[:width]) for line, cells in head]
    full = [row.line for row in head].index(first)
    # A row of merged labels ends in empty cells, and so looks like a title.
    for top in range(max(0, full + 1 - (options.headers or _MOST_ROWS)), full + 1):
        for depth in [options.headers] if options.headers else range(_MOST_ROWS, 1, -1):
            rows, body = head[top : top + depth], head[top + depth :]
            if not body:
                continue
            heading = Heading.of(rows, crossed=True)
            if options.headers and (top == full or len(set(heading.labels[0])) > 1):
                return _declared(heading, options)
            if _is_possible(heading) and _is_evident(heading, body, sheet.unit):
                return heading
    if options.headers:
        raise InputError(f"There is no data below {options.headers} rows of header.")
    return None


def _is_odd(label: str, others: Sequence[str]) -> bool:
    """Whether a label has no digit where all the others have one, as `year` among `p1` and `p2`."""
    return bool(others) and not has_digit(label) and all(map(has_digit, others))


def has_digit(label: str) -> bool:
    return any(map(str.isdigit, label))


def _spread(cells: list[str]) -> list[str]:
    """A label holds for the empty cells to its right, as it does where those are merged."""
    spread = cells[:1]
    for cell in cells[1:]:
        spread.append(cell or spread[-1])
    return spread


def _declared(heading: Heading, options: Options) -> Heading:
    if len(set(heading.labels[0])) < 2:
        heading = Heading.of(heading.rows, crossed=False)
    labels, count = heading.labels, len(heading.columns)
    if count and all(map(all, labels)) and (options.repeats or _distinct(labels) == count):
        return heading
    raise InputError(
        f"The first {options.headers} rows do not give each column of values a label of its own. "
        "Check the headers and skip options."
    )


def _is_possible(heading: Heading) -> bool:
    """Whether the rows cross their labels, and it takes the last to tell the columns apart."""
    labels, count = heading.labels, len(heading.columns)
    if count < 4 or not all(all(row) and len(set(row)) > 1 for row in labels):
        return False
    return _distinct(labels[:-1]) < _distinct(labels) == count and heading.filled_share >= 0.5


def _distinct(labels: list[list[str]]) -> int:
    return len(set(zip(*labels, strict=True)))


def _is_evident(heading: Heading, body: list[Row], unit: str) -> bool:
    top, last = heading.rows[0].cells, heading.rows[-1]
    labels, corner = heading.labels[-1], last.cells[: heading.margin]
    if all(map(is_word, labels)) or any(map(names_occasions, corner)):
        return True
    if not corner and not any(map(is_word, heading.labels[0])):
        return False  # A matrix without any labels.
    if (corner and not any(corner)) or not all(top[i] for i in heading.columns):
        return True
    is_crossed, has_names = heading.filled_share == 1, heading.only_names(body[0])
    values = [row.cells[i] for row in body for i in heading.columns]
    signs = (
        is_crossed,
        has_names,
        bool(corner) and _is_odd(corner[0], [row.cells[0] for row in body[has_names:]]),
        len(values) >= _ENOUGH_VALUES and set(labels).isdisjoint(values),
    )
    if sum(signs) == 1 and is_crossed:
        note(
            f"{unit.capitalize()} {last.line} ({listing(last.cells, most=5)}) is read as data, but "
            "its numbers repeat as those of a header do. Set the headers option to "
            f"{len(heading.rows)} if it belongs to the header, and to 1 if it does not."
        )
    return sum(signs) > 1
