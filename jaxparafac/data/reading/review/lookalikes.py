"""A warning about one level that was typed in two ways, and so became two."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.messages import note


def warn_of_lookalikes(data: Labelled) -> None:
    """Levels such as `a` and `A` may be meant, but then they have observed cells in common."""
    for axis, (mode, labels) in enumerate(zip(data.modes, data.levels, strict=True)):
        for pair in _lookalikes(labels):
            if np.isnan(data.values.take(pair, axis=axis)).any(axis=axis).all():
                first, second = (ascii(str(labels[level])) for level in pair)
                note(
                    f"The labels {first} and {second} of the mode {mode!r} look alike, but are "
                    "read as two levels. If they are one, spell them the same."
                )
                break


def _lookalikes(labels: np.ndarray) -> Iterator[tuple[int, int]]:
    seen: dict[str, int] = {}
    for level, label in enumerate(labels.tolist() if labels.dtype.kind == "U" else ()):
        if (earlier := seen.setdefault(_plain(label), level)) != level:
            yield earlier, level


def _plain(label: str) -> str:
    words = unicodedata.normalize("NFKC", label).casefold().split()
    return " ".join(words).removesuffix(".0").removesuffix(".")
