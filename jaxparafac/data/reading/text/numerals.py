"""Numbers as people type them: with either decimal mark, grouped digits, or a sign for missing."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from jaxparafac.data.reading.messages import note, quoted
from jaxparafac.errors import InputError

MISSING = ("", ".", "NA", "N/A", "NaN", "<NA>", "#N/A", "NULL", "#NULL!")

_MISSING = frozenset(text.lower() for text in MISSING)
_OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " '’\u00a0\u202f"
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}{_SPACERS}])\d{{3}}(\1\d{{3}})*(\{mark}\d*)?")
    for mark, other in _OTHER_MARK.items()
}


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def to_number(text: str, mark: str) -> float | None:
    """The number that `text` spells with this decimal mark, NaN if missing, or else None."""
    if is_missing(text):
        return np.nan
    text = text.replace("−", "-")
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    if _OTHER_MARK[mark] in text or "_" in text:
        return None
    try:
        return float(text.replace(mark, "."))
    except ValueError:
        return None


def is_word(text: str) -> bool:
    return to_number(text, ".") is None and to_number(text, ",") is None


def is_number(text: str) -> bool:
    return not is_missing(text) and not is_word(text)


def is_fraction(text: str) -> bool:
    number = to_number(text.replace(",", "."), ".")
    return number is not None and number % 1 > 0


def decimal_mark(texts: Sequence[str], delimiter: str | None) -> str | None:
    """The mark that the values use, or None if a value such as 1,234 could mean two things.

    The first value that only one mark can read decides. Failing that, custom pairs commas with
    semicolons and points with every other delimiter.
    """
    customary = "," if delimiter == ";" else "."
    doubtful = False
    for text in texts:
        if "." in text or "," in text:
            marks = [mark for mark in _OTHER_MARK if to_number(text, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            doubtful |= _is_doubtful(text, customary)
    return None if doubtful else customary


def to_numbers(
    texts: Sequence[str], decimal: str | None, delimiter: str | None, place: Callable[[int], str]
) -> np.ndarray:
    """Convert every text. `place` says where in the file the text at a position stands."""
    mark = decimal or decimal_mark(texts, delimiter)
    if mark is None:
        raise _ambiguous(texts, place)
    if not decimal and (at := _unproven_grouping(texts, mark)) is not None:
        if delimiter is None and mark == ",":
            mark = "."  # The true numbers of a workbook are spelt with points.
        else:
            note(
                f"{quoted(texts[at])} in {place(at)} is read as {to_number(texts[at], mark):g}, "
                f"since other values have the decimal mark {mark!r}. Check that the file uses one "
                "mark throughout; the decimal option says which."
            )
    numbers = [to_number(text, mark) for text in texts]
    if None in numbers:
        position = numbers.index(None)
        raise _not_a_number(texts[position], mark, place(position))
    return np.array(numbers, dtype=np.float64)


def _unproven_grouping(texts: Sequence[str], mark: str) -> int | None:
    """Where the other mark first groups digits, if a slip of the finger explains it as well."""
    other = _OTHER_MARK[mark]
    grouped = [
        at for at, text in enumerate(texts) if other in text and _GROUPED[mark].fullmatch(text)
    ]
    if not grouped or any(to_number(texts[at], other) is None for at in grouped):
        return None  # A value such as 1,234.5 leaves no doubt.
    decimals = [len(text.partition(mark)[2]) for text in texts if mark in text]
    return grouped[0] if len(grouped) > len(decimals) or set(decimals) == {3} else None


def _is_doubtful(text: str, customary: str) -> bool:
    return _OTHER_MARK[customary] in text and is_number(text)


def _ambiguous(texts: Sequence[str], place: Callable[[int], str]) -> InputError:
    position, text = next(
        (position, text)
        for position, text in enumerate(texts)
        if is_number(text) and to_number(text, ".") != to_number(text, ",")
    )
    return InputError(
        f"{quoted(text)} in {place(position)} could be {to_number(text, '.'):g} or "
        f"{to_number(text, ','):g}. Set the decimal option to '.' or ','."
    )


def _not_a_number(text: str, mark: str, place: str) -> InputError:
    if is_word(text):
        return InputError(
            f"{quoted(text)} in {place} is not a number. Correct it, or name it in the missing "
            "option. If it is a label or a title, see the value, labels and skip options."
        )
    return InputError(
        f"{quoted(text)} in {place} is not a number with the decimal mark {mark!r}. Use one mark "
        "throughout the file; the decimal option says which."
    )
