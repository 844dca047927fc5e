"""Cells as the arrays that they came in, and new arrays in the order of fitted ones."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.errors import DataWarning, InputError, warn
from jaxparafac.modes import Modes, are_numbered, are_same_labels, positions


class Block(NamedTuple):
    """One array's cells, the fit's mode for each of its axes, and its levels' places in those."""

    cells: np.ndarray
    axes: Sequence[int]
    places: Sequence[np.ndarray]

    def summed(self, kept: Sequence[int]) -> np.ndarray:
        """The sums over all the fit's modes but these, which come in the order given."""
        return np.einsum(self.cells, list(self.axes), list(kept))

    def places_in(self, axis: int) -> np.ndarray:
        return self.places[self.axes.index(axis)]


def in_fitted_order(array: Labelled, fitted: Modes, new_axes: Collection[int]) -> Labelled:
    """An array whose axes are the fit's, with the levels of all but `new_axes` in its order."""
    if array.values.ndim != len(fitted.names):
        raise InputError(
            f"The new data must have the modes {fitted.names}, but their shape is "
            f"{array.values.shape}."
        )
    for axis, (name, wanted) in enumerate(zip(*fitted, strict=True)):
        found = array.levels[axis]
        if axis in new_axes:
            continue
        if are_same_labels(found, wanted) or not (are_numbered(found) or are_numbered(wanted)):
            what = f"The new data: the levels of mode {name!r}"
            array = array.take(positions(found, wanted, what), axis)
        elif len(found) != len(wanted):
            raise InputError(
                f"The new data must have {len(wanted)} levels of mode {name!r}, not {len(found)}."
            )
        elif not are_numbered(found):
            message = (
                f"The fit has no labels for mode {name!r}, so the levels of the new data are "
                "taken in their order. Make sure that it is the order that was fitted."
            )
            warn([DataWarning(message)])
    kept = (array.levels[at] if at in new_axes else own for at, own in enumerate(fitted.levels))
    return Labelled(array.values, fitted.names, tuple(kept))
