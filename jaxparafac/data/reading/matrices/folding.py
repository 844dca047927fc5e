"""A matrix whose slices lie side by side, or one below another, as a three-way array."""

from __future__ import annotations

import re

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.matrices.aligning import align
from jaxparafac.data.reading.matrices.matrix import Matrix
from jaxparafac.data.reading.messages import listing
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.text.numerals import is_word
from jaxparafac.errors import InputError

# Labels such as `weight_1990` or `t1.body_mass`, cut at the last or at the first separator.
_TWO_PARTS = (re.compile(r"(.+)[_.:/ -](.+)"), re.compile(r"(.+?)[_.:/ -](.+)"))


def fold(matrix: Matrix, options: Options) -> Labelled:
    count, wide = options.slices or 1, options.layout == "wide"
    lying = matrix if wide else matrix.transposed()
    length = lying.values.shape[1]
    if length % count:
        raise InputError(
            f"{length} {'columns' if wide else 'rows'} of values do not divide into {count} "
            "slices. Check the slices, layout and labels options."
        )
    labels, names = _labels_by_slice(lying.columns, count)
    parts = zip(np.hsplit(lying.values, count), labels, strict=True)
    blocks = [Matrix(values, lying.rows, columns) for values, columns in parts]
    keys = names or [str(k) for k in range(count)]
    slices = {k: b if wide else b.transposed() for k, b in zip(keys, blocks, strict=True)}
    folded = align(slices, options)
    return folded if names else folded._replace(levels=(*folded.levels[:2], np.arange(count)))


def _labels_by_slice(
    labels: list[str] | None, count: int
) -> tuple[list[list[str]] | list[None], list[str] | None]:
    """Each slice's labels, and the slices' names if the labels hold them."""
    if labels is None:
        return [None] * count, None
    if count == 1 or len(set(labels)) < len(labels):
        return _same_in_each(_cut(labels, count)), None
    factors = _crossed_parts(labels)
    if factors is None:
        # Running labels such as V1 to V60 name columns of the file, not levels of a mode.
        return [None] * count, None
    for within, between in (factors, factors[::-1]):
        names = list(dict.fromkeys(between))
        if len(names) == count and all(len(set(part)) == 1 for part in _cut(between, count)):
            return _cut(within, count), names
    raise InputError(
        f"The labels {listing(labels, most=6)} do not fall into {count} slices that each lie "
        "together. Check the slices option, or sort the file by slice."
    )


def _cut(labels: list[str], count: int) -> list[list[str]]:
    size = len(labels) // count
    return [labels[start : start + size] for start in range(0, len(labels), size)]


def _same_in_each(parts: list[list[str]]) -> list[list[str]]:
    """Equally long slices with unequal labels are the sign of a cut in the wrong place."""
    for number, part in enumerate(parts, start=1):
        if odd := sorted(set(part) ^ set(parts[0])):
            raise InputError(
                f"Slices 1 and {number} differ in the labels {listing(odd)}. Check the slices "
                "option, and give every slice the same labels."
            )
    return parts


def _crossed_parts(labels: list[str]) -> tuple[list[str], list[str]] | None:
    """The two parts of each label, if every first part occurs with every second part."""
    for pattern in _TWO_PARTS:
        matches = [
            found for label in labels if is_word(label) and (found := pattern.fullmatch(label))
        ]
        heads, tails = [found[1] for found in matches], [found[2] for found in matches]
        sizes = len(set(heads)), len(set(tails))
        if min(sizes) > 1 and sizes[0] * sizes[1] == len(matches) == len(labels):
            return heads, tails
    return None
