"""Matching labels that were read in different ways, such as the text "1" and the number 1."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from jaxparafac.errors import InputError

_WHOLE = re.compile(r"[+-]?\d+")
_DECIMAL = re.compile(r"[+-]?\d+\.\d*")


def union(arrays: Sequence[np.ndarray], what: str) -> tuple[np.ndarray, list[np.ndarray]]:
    """All distinct labels in order of appearance, and where each array's labels lie among them."""
    keys = [[_key(label) for label in labels] for labels in arrays]
    if any(len(set(own)) < len(own) for own in keys):
        # Where "01" and "1" are two levels of one array, their spelling is what tells them apart.
        keys = [[str(label) for label in labels] for labels in arrays]
    if any(len(set(own)) < len(own) for own in keys):
        raise InputError(f"{what} has the same label twice, so it cannot be aligned.")
    first: dict[str, object] = {}
    for own, labels in zip(keys, arrays, strict=True):
        for key, label in zip(own, labels, strict=True):
            first.setdefault(key, str(label) if isinstance(label, str) else label)
    place = {key: row for row, key in enumerate(first)}
    kinds = {np.asarray(label).dtype.kind for label in first.values()}
    joined = np.array(list(first.values()), dtype=None if len(kinds) == 1 else object)
    return joined, [np.array([place[key] for key in own], np.int32) for own in keys]


def _key(label: object) -> str:
    """The same for 7, 7.0, "7" and "007", and for one date in any unit."""
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, "auto"))
    text = unicodedata.normalize("NFC", str(label).strip())
    if _DECIMAL.fullmatch(text):
        number = float(text)
        return str(int(number)) if number.is_integer() else f"{number:.12g}"
    return str(int(text)) if _WHOLE.fullmatch(text) else text
