"""The names and labels of an array's modes, and the one place where a mode is looked up."""

from __future__ import annotations

import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxparafac.errors import InputError

Mode = int | str


class Modes(NamedTuple):
    """The names and labels of an array's modes, as `Model.bind` gets them.

    Attributes:
        names: the name of each mode.
        levels: for each mode, the labels of its levels.

    Example:
        >>> import jaxparafac as jp
        >>> modes = jp.Modes.numbered((12, 5, 4))
        >>> modes.names, modes.axis("mode_2")
        (('mode_0', 'mode_1', 'mode_2'), 2)
    """

    names: tuple[str, ...]
    levels: tuple[np.ndarray, ...]

    @classmethod
    def numbered(cls, shape: tuple[int, ...]) -> Modes:
        """The modes of an array that has no labels."""
        names = tuple(f"mode_{axis}" for axis in range(len(shape)))
        return cls(names, tuple(np.arange(length) for length in shape))

    @property
    def shape(self) -> tuple[int, ...]:
        """How many levels each mode has."""
        return tuple(len(labels) for labels in self.levels)

    def axis(self, mode: Mode) -> int:
        """The position of a mode that is given by position or by name."""
        count = len(self.names)
        if isinstance(mode, str) and mode in self.names:
            return self.names.index(mode)
        is_position = isinstance(mode, numbers.Integral) and not isinstance(mode, bool)
        if is_position and -count <= int(mode) < count:
            return int(mode) % count
        raise InputError(
            f"There is no mode {mode!r}. Give one of {', '.join(map(repr, self.names))}, "
            f"or a position from 0 to {count - 1}."
        )

    def describe(self, axis: int, level: int) -> str:
        """A level in words, for a message."""
        return f"level {str(self.levels[axis][level])!r} of mode {self.names[axis]!r}"

    def describe_shape(self) -> str:
        return " × ".join(f"{name} ({n})" for name, n in zip(self.names, self.shape, strict=True))

    def with_levels(self, axis: int, labels: np.ndarray) -> Modes:
        return Modes(self.names, (*self.levels[:axis], labels, *self.levels[axis + 1 :]))


def are_numbered(labels: np.ndarray) -> bool:
    """Whether these are only the positions that levels without labels get."""
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def labels_of_rows(table: object) -> np.ndarray | None:
    """Those of a `DataFrame`, a `Series` or a `DataArray`, unless they only count the rows."""
    index = getattr(table, "index", None)
    if hasattr(table, "get_index") and (dims := getattr(table, "dims", ())):
        index = table.get_index(dims[0])
    if index is None or not hasattr(index, "to_numpy") or are_numbered(labels := index.to_numpy()):
        return None
    return labels


def are_same_labels(first: Iterable[object], second: Iterable[object]) -> bool:
    """In whatever order."""
    return sorted(map(str, first)) == sorted(map(str, second))


def positions(found: Iterable[object], wanted: Iterable[object], what: str) -> np.ndarray:
    """Where each `wanted` label is in `found`, which must hold the same labels."""
    have, want = [str(label) for label in found], [str(label) for label in wanted]
    if have == want:
        return np.arange(len(want))
    if sorted(have) != sorted(want):
        have, want = list(map(_plain, have)), list(map(_plain, want))
    if len(set(have)) < len(have) or sorted(have) != sorted(want):
        odd = sorted(set(have) ^ set(want))[:5]
        raise InputError(
            f"{what} must be the {len(want)} of the data, each once; they differ in {odd}."
        )
    place = {label: index for index, label in enumerate(have)}
    return np.array([place[label] for label in want])


def _plain(label: str) -> str:
    """So that 250, 250.0 and 250.00000000000003 are one wavelength, and é has one spelling."""
    if re.fullmatch(r"-?\d+\.\d+", label):
        return f"{float(label):.12g}"
    return unicodedata.normalize("NFC", label)


def natural_key(text: str) -> list[int | str]:
    """Sorts "p9" before "p10"."""
    return [int(piece) if at % 2 else piece for at, piece in enumerate(re.split(r"(\d+)", text))]
