"""Whether the levels stand in the order that a constraint on their shape takes them in."""

from __future__ import annotations

from jaxparafac.data.reading.levels.sorting import by_number
from jaxparafac.errors import DataWarning, JaxparafacWarning
from jaxparafac.models.base import Model
from jaxparafac.models.constrained import Constrained
from jaxparafac.modes import Modes, are_numbered

_MOST_SHOWN = 6


def order_warnings(model: Model, modes: Modes) -> list[JaxparafacWarning]:
    """Labels that were sorted as text, as 1, 10, 2, are the usual cause."""
    if not isinstance(model, Constrained):
        return []
    found: list[JaxparafacWarning] = []
    for axis, (name, levels) in enumerate(zip(modes.names, modes.levels, strict=True)):
        ordered = [part for part in model.constraint(axis).parts if part.traits.ordered]
        if not ordered or are_numbered(levels):
            continue
        labels = list(map(str, levels))
        if by_number(labels) not in (labels, labels[::-1]):
            shown = ", ".join(labels[:_MOST_SHOWN]) + ", ..." * (len(labels) > _MOST_SHOWN)
            message = (
                f"{type(ordered[0]).__name__} follows the levels of mode {name!r} as they stand, "
                f"and they neither rise nor fall: {shown}. Sort them, unless that order is meant."
            )
            found.append(DataWarning(message))
    return found
