"""The order that labels have in themselves, if they are numbers or dates."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal

import numpy as np

from jaxparafac.data.reading.columns import Labels
from jaxparafac.data.reading.text.numerals import is_number, to_number

# Dates are matched with one space in place of each run of punctuation.
_PUNCTUATION = str.maketrans("-/.,", "    ")
_DAYS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%d%b%Y", "%Y %b %d"),
)
_MONTHS = ("%Y %m", "%m %Y", "%b %Y", "%B %Y", "%Y %b", "%b %y", "%Ym%m", "%YQ%m", "%Y Q%m")
_TIMES = ("%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S %p")
_FORMATS = (*_DAYS, *_MONTHS, *_TIMES, *(f"{day} {time}" for day in _DAYS[:5] for time in _TIMES))
_MONTH_NAMES = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_MONTH_OF = {name[:end]: n for n, name in enumerate(_MONTH_NAMES) for end in (3, 4, None)}
_DURATION = re.compile(r"(-?)(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_FEWEST_MONTHS = 3
# A dash is a minus only at the start: "-5 C" has one, and "wave-1" has none.
_NUMBERS = r"((?:^-)?\d+)", r"((?:^-)?\d+(?:[.,]\d+)?)"


def rankings(labels: Labels) -> list[np.ndarray]:
    """Each label's place when sorted: no way for words, and two for dates such as 01/02/2020."""
    found: list[np.ndarray] = []
    for keys in _sort_keys(labels):
        ranks = np.argsort(np.argsort(keys, kind="stable"))
        if not any(np.array_equal(ranks, earlier) for earlier in found):
            found.append(ranks)
    return found


def by_number(labels: list[str]) -> list[str]:
    """Sort numbers, dates, months, and labels such as t2 and t10 that differ in a number alone."""
    if len(ways := rankings(labels)) == 1:
        return [labels[place] for place in np.argsort(ways[0])]
    if len(labels) >= _FEWEST_MONTHS and all(label.casefold() in _MONTH_OF for label in labels):
        return sorted(labels, key=lambda label: _MONTH_OF[label.casefold()])
    for number in _NUMBERS:
        pieces = [re.split(number, label) for label in labels]
        if len({tuple(piece[::2]) for piece in pieces}) == 1 and len(pieces[0]) == 3:
            numbered = ((Decimal(piece[1].replace(",", ".")), "".join(piece)) for piece in pieces)
            return [label for _, label in sorted(numbered)]
    return labels


def _sort_keys(labels: Labels) -> Iterator[np.ndarray]:
    if isinstance(labels, np.ndarray) and labels.dtype.kind in "biufmM":
        yield labels
        return
    if all(hasattr(label, "year") or hasattr(label, "total_seconds") for label in labels):
        with suppress(TypeError):  # Dates with and without a time zone do not compare.
            yield np.argsort(sorted(range(len(labels)), key=labels.__getitem__))
        return
    texts = [str(label) for label in labels]
    for mark in ".," if all(map(is_number, texts)) else "":
        if all(to_number(text, mark) is not None for text in texts):
            yield np.array([to_number(text, mark) for text in texts])
            return
    durations = [found for found in map(_DURATION.fullmatch, texts) if found]
    if len(durations) == len(texts):
        parts = np.array([found.groups("0")[1:] for found in durations], dtype=float)
        yield parts @ (3600, 60, 1) * [-1 if found[1] else 1 for found in durations]
    elif all(any(map(str.isdigit, text)) for text in texts):
        yield from _dates(texts)


def _dates(texts: list[str]) -> Iterator[np.ndarray]:
    with suppress(ValueError):
        moments = map(datetime.datetime.fromisoformat, texts)
        yield np.array([m.replace(tzinfo=m.tzinfo or datetime.UTC).timestamp() for m in moments])
        return
    plain = [" ".join(text.translate(_PUNCTUATION).split()) for text in texts]
    for form in _FORMATS:
        with suppress(ValueError):
            yield np.array([datetime.datetime.strptime(text, form) for text in plain], "M8[s]")
