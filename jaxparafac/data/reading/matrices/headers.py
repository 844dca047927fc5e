"""Labels such as `anti1` or `t1.body_mass`, which name both a variable and an occasion."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxparafac.data.reading.levels.sorting import rankings
from jaxparafac.data.reading.text.numerals import is_number, is_word, to_number

_CUTS = tuple(
    re.compile(pattern)
    for pattern in (
        r"(.+?)[_.:/ -]*[(\[](.+)[)\]]",
        r"(.*[^_.:/ -])(?: - |[_.:/ -])(.+)",
        r"(.+?)[_.:/ -](.+)",
        r"(.+?)[_.:/ -]*(\d+)",
        r"([^\W\d]+\d+)(\D.*)",
        r"(.*[a-z\d])([A-Z].*)",
        r"(?i)(.+?)(pre|mid|post)",
        r"(?i)(pre|mid|post)(.+)",
    )
)
# R and pandas make a repeated header distinct as anti, anti.1, anti.2.
_NUMBERED_REPEAT = re.compile(r"(.+?)(?:\.(\d+))?")
_OCCASION = re.compile(
    r"(t|w|y|time|wave|year|week|day|month|visit|session|fu)[_. ]?\d+"
    r"|\d+[_ ]?(h|d|w|wk|m|mo|y|yr|(hour|day|week|month|year)s?)"
    r"|(pre|mid|post)(test)?|before|after|baseline|fu|follow[_ -]?up"
    r"|spring|summer|fall|autumn|winter",
    re.IGNORECASE,
)
_RUNNING = re.compile(r"(\D*)(\d+)(\D*)")


class Parts(NamedTuple):
    """The label at `positions[i]` is made of `heads[i]` and `tails[i]`."""

    positions: list[int]
    heads: list[str]
    tails: list[str]

    @property
    def gaps(self) -> int:
        """How many pairs of a head and a tail have no label."""
        return len(set(self.heads)) * len(set(self.tails)) - len(self.positions)


def two_parts(labels: Sequence[str], slices: int = 0) -> Parts | None:
    """The cut that best crosses first parts with second parts, if most labels allow one.

    Of equally good cuts, it is the one whose parts best name so many `slices`.
    """

    def merit(cut: Parts) -> tuple[float, tuple[float, ...]]:
        turned = slices_last(cut, slices)
        likeness = likeness_to_slices(turned.tails) if turned else ()
        return len(cut.positions) - cut.gaps / 2, likeness

    cuts = [_parts(labels, pattern) for pattern in _CUTS]
    if (repeats := _parts(labels, _NUMBERED_REPEAT)) and not repeats.gaps:
        cuts.append(repeats)
    usable = [cut for cut in cuts if cut and cut.gaps < len(cut.positions) > len(labels) / 2]
    return max(usable, key=merit, default=None)


def slices_last(parts: Parts, count: int) -> Parts | None:
    """`parts` turned so that the tails name the `count` slices, if either part can."""
    turned = Parts(parts.positions, parts.tails, parts.heads)
    fitting = [way for way in (parts, turned) if len(set(way.tails)) == count]
    return max(
        fitting,
        key=lambda way: (likeness_to_slices(way.tails), _lie_together(way.tails)),
        default=None,
    )


def could_be_turned(parts: Parts) -> bool:
    """Whether the heads would name the slices as well as the tails do."""
    is_square = len(set(parts.heads)) == len(set(parts.tails))
    return is_square and likeness_to_slices(parts.heads) == likeness_to_slices(parts.tails)


def are_running(labels: Sequence[str]) -> bool:
    """Whether these only count the columns of the file, as V1 to V60 do."""
    matches = [found for found in map(_RUNNING.fullmatch, labels) if found]
    if len(matches) < len(labels) or len({found.group(1, 3) for found in matches}) > 1:
        return all(map(is_number, labels)) and _are_evenly_spaced(labels)
    # In item11, item12, item21, item22 the digits mean more than a count.
    return len({int(after[2]) - int(before[2]) for before, after in pairwise(matches)}) == 1


def _parts(labels: Sequence[str], pattern: re.Pattern[str]) -> Parts | None:
    spellings: dict[tuple[int, str], str] = {}
    pairs = {
        position: (found[1], found[2] or "0")
        for position, label in enumerate(labels)
        if is_word(label) and (found := pattern.fullmatch(label))
    }
    # Anti1 goes with anti2, unless case alone tells two labels apart.
    if len({label.casefold() for label in labels}) == len(labels):
        for position, pair in pairs.items():
            head, tail = (spellings.setdefault((i, p.casefold()), p) for i, p in enumerate(pair))
            pairs[position] = head, tail
    heads, tails = (Counter(pair[side] for pair in pairs.values()) for side in (0, 1))
    if pattern is _NUMBERED_REPEAT:
        tails.clear()  # Every plain label has the tail 0, so only its repeats show that it belongs.
    shared = {i: (h, t) for i, (h, t) in pairs.items() if heads[h] > 1 or tails[t] > 1}
    parts = Parts(list(shared), [h for h, _ in shared.values()], [t for _, t in shared.values()])
    crossed = min(len(set(parts.heads)), len(set(parts.tails))) > 1
    return parts if crossed and len(set(shared.values())) == len(shared) else None


def likeness_to_slices(names: list[str]) -> tuple[bool, bool]:
    """Words for occasions count most, and then numbers and dates."""
    distinct = list(dict.fromkeys(names))
    occasions = sum(bool(_OCCASION.fullmatch(name)) for name in distinct)
    return 2 * occasions > len(distinct), bool(rankings(distinct))


def _lie_together(names: list[str]) -> bool:
    return sum(name != following for name, following in pairwise(names)) == len(set(names)) - 1


def _are_evenly_spaced(labels: Sequence[str]) -> bool:
    """Wavelengths are, and 1.1, 1.2, 2.1, 2.2 are not."""
    numbers = [to_number(label.replace(",", "."), ".") for label in labels]
    steps = np.diff(np.array(numbers, np.float64))
    return bool(np.allclose(steps, steps[0], rtol=0.5))
