"""Keeping and dropping levels, and turning labels into numbers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.messages import listing, quoted
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.text.numerals import is_number, to_number, to_numbers
from jaxparafac.data.reading.text.spelling import plain_label
from jaxparafac.errors import InputError
from jaxparafac.modes import Mode, Modes

_LARGEST_EXACT = 2**53


def chosen(data: Labelled, options: Options) -> Labelled:
    """`data` as the keep, drop and numeric options want it."""
    for option, choices in (("keep", options.keep), ("drop", options.drop)):
        named: dict[int, list[Any]] = {}
        for mode, labels in choices:
            named.setdefault(_axis(data, mode, option), []).extend(labels)
        for axis, wanted in named.items():
            listed = np.zeros(len(data.levels[axis]), dtype=bool)
            listed[_places(data.levels[axis], wanted, data.modes[axis], option)] = True
            if option == "drop" and listed.all():
                raise InputError(f"The drop option leaves no level of {quoted(data.modes[axis])}.")
            data = data.take(np.flatnonzero(listed == (option == "keep")), axis)
    for mode in options.numeric:
        data = _numeric(data, _axis(data, mode, "numeric"), options.decimal)
    return data


def _axis(data: Labelled, mode: Mode, option: str) -> int:
    """A position may come as text, as it does from the command line."""
    if isinstance(mode, str) and mode not in data.modes:
        mode = int(mode) if mode.removeprefix("-").isdecimal() else plain_label(mode)
    try:
        return Modes(data.modes, data.levels).axis(mode)
    except InputError as error:
        raise InputError(f"In the {option} option: {error}") from None


def _places(labels: np.ndarray, wanted: Iterable[Any], mode: str, option: str) -> list[int]:
    """Labels match as text, or else as numbers, so that 250 finds 250.0."""
    texts = np.datetime_as_string(labels, "auto") if labels.dtype.kind == "M" else labels
    spelled = [plain_label(str(label)) for label in texts]

    def find(text: str) -> list[int]:
        if exact := [i for i, label in enumerate(spelled) if label == text]:
            return exact
        if is_number(text) and (number := to_number(text, ".")) is not None:
            return [i for i, label in enumerate(spelled) if to_number(label, ".") == number]
        return []

    places = []
    for text in (plain_label(str(label)) for label in wanted):
        # Commas part several labels, unless they belong to one.
        parts = [text] if text in spelled else [part.strip() for part in text.split(",")]
        if joined := [label for label in map(",".join, pairwise(parts)) if label in spelled]:
            raise InputError(
                f"In {quoted(text)}, {quoted(joined[0])} could be one level of {quoted(mode)} or "
                f"two. Name the levels to {option} one at a time."
            )
        for part in parts:
            if not (found := find(part)):
                raise InputError(
                    f"The mode {quoted(mode)} has no level {quoted(part)} to {option}. Its levels "
                    f"are {listing(spelled)}."
                )
            places += found
    return places


def _numeric(data: Labelled, axis: int, decimal: str | None) -> Labelled:
    mode, labels = quoted(data.modes[axis]), data.levels[axis]
    numbers = labels if labels.dtype.kind in "iuf" else _as_numbers(labels, mode, decimal)
    order = np.argsort(numbers, kind="stable")
    if len(ties := np.flatnonzero(np.diff(numbers[order]) == 0)):
        raise InputError(
            f"The labels {listing(labels[order[ties[0] :][:2]])} of {mode} are the same number. "
            "Spell them the same, or leave the mode out of the numeric option."
        )
    levels = (*data.levels[:axis], numbers, *data.levels[axis + 1 :])
    return data._replace(levels=levels).take(order, axis)


def _as_numbers(labels: Sequence[Any] | np.ndarray, mode: str, decimal: str | None) -> np.ndarray:
    texts = [str(label) for label in labels]
    if words := [text for text in texts if not is_number(text)]:
        raise InputError(
            f"The labels of {mode} cannot become numbers, because of {listing(words, most=3)}. "
            "Correct or drop those levels, or leave the mode out of the numeric option."
        )
    # Beside 250 and 500, the point in 1.000 is as doubtful as it is between semicolons.
    has_hundreds = any(len(text) == 3 and text.isdecimal() for text in texts)
    delimiter = ";" if has_hundreds and not any("," in text for text in texts) else ","
    numbers = to_numbers(texts, decimal, delimiter, lambda _: f"the labels of {mode}")
    whole = (numbers == np.round(numbers)).all() and np.abs(numbers).max() < _LARGEST_EXACT
    return numbers.astype(np.int64) if whole else numbers
