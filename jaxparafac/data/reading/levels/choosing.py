"""Keeping and dropping levels, and turning labels into numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.columns import Column, Labels
from jaxparafac.data.reading.messages import listing, quoted
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.runs import with_rows, within_runs
from jaxparafac.data.reading.text.numerals import is_number, to_number, to_numbers
from jaxparafac.data.reading.text.spelling import plain_label
from jaxparafac.errors import InputError
from jaxparafac.modes import Mode, Modes

_LARGEST_EXACT = 2**53


def chosen(data: Labelled, options: Options) -> Labelled:
    """`data` as the keep, drop and numeric options want it."""
    for option, choices in (("keep", options.keep), ("drop", options.drop)):
        named: dict[int, list[object]] = {}
        for mode, labels in choices:
            named.setdefault(_axis(data, mode, option), []).extend(labels)
        for axis, wanted in named.items():
            data = _with_levels(data, axis, wanted, option)
    for mode in options.numeric:
        data = _numeric(data, _axis(data, mode, "numeric"), options.decimal)
    return data


def wanted_rows(
    names: Sequence[str], column_at: Callable[[int], Column], options: Options
) -> tuple[np.ndarray, list[int]]:
    """The rows that the where option wants, and those of its columns that have one label left."""
    columns, masks = {}, []
    for given, wanted in options.where:
        if (name := plain_label(str(given))) not in names:
            raise InputError(
                f"There is no column {quoted(name)}. The where option takes "
                f"{listing(filter(None, names))}."
            )
        column = columns[names.index(name)] = column_at(names.index(name))
        masks.append(_listed(np.asarray(column.levels), wanted, name, "keep")[column.codes])
    if not len(rows := np.flatnonzero(np.all(masks, axis=0))):
        raise InputError("No row has all the labels that the where option asks for.")
    named = {*options.modes, *options.value, options.run_mode}
    single = [i for i, column in columns.items() if len(np.unique(column.codes[rows])) == 1]
    return rows, [position for position in single if names[position] not in named]


def _with_levels(data: Labelled, axis: int, wanted: list[object], option: str) -> Labelled:
    """The rows of runs are chosen by their stamps, and so differ from run to run."""
    mode, keep = data.modes[axis], option == "keep"
    if axis == 0 and data.stamps is not None:
        kept = within_runs(data.stamps)
        stamps, codes = np.unique(data.stamps[kept], return_inverse=True)
        kept[kept.copy()] = _listed(stamps, wanted, mode, option)[codes] == keep
    else:
        kept = _listed(data.levels[axis], wanted, mode, option) == keep
    if not kept.any():
        raise InputError(f"The drop option leaves no level of {quoted(mode)}.")
    if kept.ndim == 2:
        return with_rows(data, kept)
    data = data.take(np.flatnonzero(kept), axis)
    return data if data.stamps is None else with_rows(data, within_runs(data.stamps))


def _axis(data: Labelled, mode: Mode, option: str) -> int:
    """A position may come as text, as it does from the command line."""
    if isinstance(mode, str) and mode not in data.modes:
        mode = int(mode) if mode.removeprefix("-").isdecimal() else plain_label(mode)
    try:
        return Modes(data.modes, data.levels).axis(mode)
    except InputError as error:
        raise InputError(f"In the {option} option: {error}") from None


def _listed(labels: np.ndarray, wanted: Iterable[object], mode: str, option: str) -> np.ndarray:
    """Which labels are wanted."""
    texts = np.datetime_as_string(labels, "auto") if labels.dtype.kind == "M" else labels
    spelled = [plain_label(str(label)) for label in texts]
    listed = np.zeros(len(labels), dtype=bool)
    for text in (plain_label(str(label)) for label in wanted):
        # Commas part several labels, unless they belong to one.
        parts = [text] if text in spelled else [part.strip() for part in text.split(",")]
        if joined := [label for label in map(",".join, pairwise(parts)) if label in spelled]:
            raise InputError(
                f"In {quoted(text)}, {quoted(joined[0])} could be one level of {quoted(mode)} or "
                f"two. Name the levels to {option} one at a time."
            )
        for part in parts:
            if not (found := _matches(part, spelled)):
                raise InputError(
                    f"The mode {quoted(mode)} has no level {quoted(part)} to {option}. Its levels "
                    f"are {listing(spelled)}."
                )
            listed[found] = True
    return listed


def _matches(text: str, labels: list[str]) -> list[int]:
    """Labels match as text, or else as numbers: 250 finds 250.0, and so does 240..260."""
    if exact := [i for i, label in enumerate(labels) if label == text]:
        return exact
    low, dots, high = text.partition("..")
    ends = [
        to_number(end.strip(), ".") for end in ((low or "-inf", high or "inf") if dots else [text])
    ]
    numbers = np.array([to_number(label.replace(",", "."), ".") for label in labels], dtype=float)
    bounds = np.array(ends, dtype=float)  # What is no number is NaN, and matches nothing.
    return np.flatnonzero((bounds.min() <= numbers) & (numbers <= bounds.max())).tolist()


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


def _as_numbers(labels: Labels, mode: str, decimal: str | None) -> np.ndarray:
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
