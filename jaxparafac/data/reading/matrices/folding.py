"""A matrix whose slices lie side by side, or one below another, as a three-way array."""

from __future__ import annotations

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.columns import Column
from jaxparafac.data.reading.levels.ordering import merged
from jaxparafac.data.reading.levels.sorting import by_number
from jaxparafac.data.reading.matrices.aligning import MODES, align, check_distinct
from jaxparafac.data.reading.matrices.headers import (
    Parts,
    are_running,
    could_be_turned,
    slices_last,
    two_parts,
)
from jaxparafac.data.reading.matrices.matrix import Matrix
from jaxparafac.data.reading.messages import listing, note
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.placing import note_gaps, placed
from jaxparafac.errors import InputError


def fold(matrix: Matrix, options: Options) -> Labelled:
    """Fold by the labels where they name the slices, and else by position."""
    options.refuse("runs", because="The slices of one matrix are equally long")
    count, wide = options.require_slices(), options.layout == "wide"
    labels = (matrix.columns if wide else matrix.rows) or []
    if count > 1 and 0 < len(set(labels)) == len(labels) and (parts := two_parts(labels, count)):
        return _by_name(matrix, labels, _named_slices(parts, labels, count), options)
    return _by_position(matrix, count, options)


def _named_slices(parts: Parts, labels: list[str], count: int) -> Parts:
    if turned := slices_last(parts, count):
        # By custom the slice comes last in a label, and its columns lie together.
        if turned != parts and could_be_turned(turned):
            note(
                f"Either part of the labels could name the {count} slices. They are taken to be "
                f"{listing(dict.fromkeys(turned.tails))}. If they are "
                f"{listing(dict.fromkeys(turned.heads))}, exchange the two modes."
            )
        return turned
    heads, tails = (list(dict.fromkeys(part)) for part in (parts.heads, parts.tails))
    raise InputError(
        f"The labels {listing(labels, most=6)} do not fall into {count} slices: they cross "
        f"{len(heads)} names ({listing(heads, most=6)}) with {len(tails)} "
        f"({listing(tails, most=6)}). Check the slices option."
    )


def _by_name(matrix: Matrix, labels: list[str], parts: Parts, options: Options) -> Labelled:
    wide = options.layout == "wide"
    lying = matrix if wide else matrix.transposed()
    check_distinct(matrix, options)
    pairs = list(zip(parts.heads, parts.tails, strict=True))
    slices = by_number(merged(_lists(pairs)))
    names = merged(_lists([pair[::-1] for pair in pairs]))
    count = np.arange(len(lying.values))
    down = Column(count, count) if lying.rows is None else Column.of(lying.rows)
    rows = np.asarray(down.levels)
    options.check_size((len(rows), len(names), len(slices)))
    across = Column.among(parts.heads, names), Column.among(parts.tails, slices)
    values = placed(lying.values[:, parts.positions], [down], across, options)
    unit, used = "column" if wide else "row", set(parts.positions)
    if spare := [label for position, label in enumerate(labels) if position not in used]:
        note(f"Passed over the {unit} {listing(spare)}, whose label names no slice.")
    note_gaps(across, unit, options)
    levels = (rows, np.array(names)) if wide else (np.array(names), rows)
    values = values if wide else np.ascontiguousarray(values.swapaxes(0, 1))
    return Labelled(values, MODES, (*levels, np.array(slices)))


def _lists(pairs: list[tuple[str, str]]) -> list[list[str]]:
    """For each first member, the second members that go with it."""
    lists: dict[str, list[str]] = {}
    for key, member in pairs:
        lists.setdefault(key, []).append(member)
    return list(lists.values())


def _by_position(matrix: Matrix, count: int, options: Options) -> Labelled:
    wide = options.layout == "wide"
    lying, unit = (matrix, "columns") if wide else (matrix.transposed(), "rows")
    length = lying.values.shape[1]
    if length % count:
        raise InputError(
            f"{length} {unit} of values do not divide into {count} slices. Check the slices, "
            f"layout and labels options, and delete any {unit} of totals."
        )
    parts = zip(np.hsplit(lying.values, count), _by_slice(lying.columns, count, unit), strict=True)
    blocks = [Matrix(values, lying.rows, columns) for values, columns in parts]
    folded = align({str(k): b if wide else b.transposed() for k, b in enumerate(blocks)}, options)
    return folded._replace(levels=(*folded.levels[:2], np.arange(count)))


def _by_slice(labels: list[str] | None, count: int, unit: str) -> list[list[str]] | list[None]:
    """Each slice's labels, if they are the same in each and so name the levels of a mode."""
    if labels is None:
        return [None] * count
    size = len(labels) // count
    if count == 1 or len(set(labels)) < len(labels):
        return _same_in_each([labels[i : i + size] for i in range(0, len(labels), size)])
    if size > 1 and not are_running(labels):
        note(
            f"The labels do not say which slice they belong to, so the {unit} are folded by "
            f"position, with {listing(labels[:size], most=6)} as the first slice. If that is "
            "wrong, label them like anti_1, anti_2, read_1, read_2."
        )
    return [None] * count


def _same_in_each(parts: list[list[str]]) -> list[list[str]]:
    """Equally long slices with unequal labels are the sign of a cut in the wrong place."""
    for number, part in enumerate(parts, start=1):
        if odd := sorted(set(part) ^ set(parts[0])):
            raise InputError(
                f"Slices 1 and {number} differ in the labels {listing(odd)}. Check the slices "
                "option, and give every slice the same labels."
            )
    return parts
