"""The separate arrays and tables of `Linked`, and whether their labels can link them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeGuard, cast

import numpy as np

from jaxparafac.data.ingest import aligned, has_labels, labelled
from jaxparafac.data.labelled import Labelled
from jaxparafac.errors import InputError
from jaxparafac.models.linked import Linked
from jaxparafac.modes import Modes, are_numbered

if TYPE_CHECKING:
    from pandas import DataFrame


class Member(NamedTuple):
    """One of the arrays, and the model's names for its modes whose levels have no labels."""

    array: Labelled
    unlabelled: frozenset[str] = frozenset()

    @property
    def modes(self) -> Modes:
        return Modes(self.array.modes, self.array.levels)


def member(x: object, names: Sequence[str]) -> Member:
    """An array whose own modes have these names is put in their order; any other is as given."""
    if len(names) == 2 and _is_wide(x, names):
        array = _in_order(_table(x, names), names)
        with_labels = [
            n for n, own in zip(names, array.levels, strict=True) if not are_numbered(own)
        ]
    else:
        array = _in_order(labelled(x), names)
        with_labels = list(getattr(x, "coords", array.modes if has_labels(x) else ()))
    pairs = zip(names, array.modes, strict=False)
    return Member(array, frozenset(name for name, own in pairs if own not in with_labels))


def require_aligned(model: Linked, modes: Modes, members: Sequence[Member]) -> None:
    """Levels without labels can be matched only one for one."""
    for names, (array, unlabelled) in zip(model.modes, members, strict=True):
        for name, length in zip(names, array.values.shape, strict=True):
            if name in unlabelled and length != modes.shape[modes.axis(name)]:
                raise InputError(
                    f"Mode {name!r} differs between the arrays, so its levels must be aligned "
                    "by label. Give every array that has it as a DataArray with coordinates, or as "
                    "a table with an index."
                )


def require_connected(model: Linked, members: Sequence[Member]) -> None:
    """Arrays that no chain of common levels joins would be unrelated fits, side by side."""
    levels = [
        {(name, row) for name, rows in zip(names, own, strict=True) for row in rows.tolist()}
        for names, own in zip(model.modes, model.positions, strict=True)
    ]
    reached = set(levels[0])
    for own in levels * len(levels):
        reached |= own if own & reached else set()
    apart = next((number for number, own in enumerate(levels) if not own & reached), None)
    if apart is None:
        return
    remedy = "Give the mode that they share the same name in both."
    for name in sorted(set(model.modes[apart]) & set(model.modes[0])):
        these, those = (
            members[at].array.levels[model.modes[at].index(name)][:3].tolist() for at in (apart, 0)
        )
        remedy = f"Give them the same labels for mode {name!r}: these begin {these} and {those}."
    raise InputError(
        f"Array {apart} has no level in common with array 0, so nothing links them. {remedy}"
    )


def _in_order(array: Labelled, names: Sequence[str]) -> Labelled:
    if sorted(array.modes) == sorted(names):
        return aligned(array, tuple(names), [None] * len(names), "A linked array")
    if any(own != name and own in names for own, name in zip(array.modes, names, strict=False)):
        raise InputError(f"An array has the modes {array.modes}, but Linked calls them {names}.")
    return array


def _is_wide(x: object, names: Sequence[str]) -> TypeGuard[DataFrame]:
    """Whether it is a table with a row a level. A long one has two columns of labels instead."""
    table = cast("DataFrame", x)
    if not (has_labels(x) and hasattr(type(x), "columns")) or table.index.nlevels > 1:
        return False
    if set(names) <= {table.index.name, *table.columns}:
        return False
    table = table if table.index.name is None else table.reset_index(allow_duplicates=True)
    labels = table.iloc[:, :2]
    repeated = all(column.duplicated(keep=False).mean() > 0.5 for _, column in labels.items())
    return not (table.shape[1] == 3 and repeated and not labels.duplicated().any())


def _table(table: DataFrame, names: Sequence[str]) -> Labelled:
    """Its rows are labelled by a column with a mode's name, or else by its index."""
    for name in set(names) & set(table.columns):
        table = table.set_index(name)
    for label, column in table.items():
        if column.dtype.kind not in "biuf":
            raise InputError(
                f"Column {label!r} of a linked table does not hold numbers. Drop it, or make it "
                "the index if it labels the rows."
            )
    transposed = table.index.name == names[1] or table.columns.name == names[0]
    modes = tuple(names[::-1] if transposed else names)
    levels = table.index.to_numpy(), table.columns.to_numpy()
    return labelled(Labelled(table.to_numpy(float, na_value=np.nan), modes, levels))
