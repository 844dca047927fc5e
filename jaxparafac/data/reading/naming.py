"""Names for the modes of an array that has none, or whose own are unusable."""

from __future__ import annotations

from collections.abc import Sequence

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.messages import shape_text
from jaxparafac.errors import InputError


def name_modes(data: Labelled, names: Sequence[str]) -> Labelled:
    """Rename the modes in order. Their own names in another order move the axes instead."""
    if not names:
        return data
    if len(names) != len(data.modes):
        raise InputError(
            f"The array of {shape_text(data.values.shape)} has {len(data.modes)} modes. Give the "
            f"modes option {len(data.modes)} names, not {len(names)}."
        )
    if set(names) != set(data.modes):
        return data._replace(modes=tuple(names))
    order = [data.modes.index(name) for name in names]
    levels = tuple(data.levels[axis] for axis in order)
    return Labelled(data.values.transpose(order), tuple(names), levels)


def distinct_modes(names: Sequence[object]) -> tuple[str, ...]:
    """Other programs let modes go unnamed or share a name; their position tells those apart."""
    return tuple(
        str(name) if name and names.count(name) == 1 else f"{name or 'mode'}_{axis}"
        for axis, name in enumerate(names)
    )
