"""The layout of several arrays that share modes, held with all their cells in one row."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.data.ingest import aligned, has_labels, labelled
from jaxparafac.data.labelled import Labelled
from jaxparafac.errors import InputError
from jaxparafac.models.base import Model
from jaxparafac.models.linked import Linked
from jaxparafac.modes import Modes
from jaxparafac.problem.dense import Cells, Layout, checked_weights


class LinkedLayout(Layout[Linked]):
    keeps_cells = False
    weighs_samples = True

    def pack(self, x: Any, weights: Any) -> tuple[Model, Cells]:
        model = self.model
        for name, given in [("The data", x), ("weights", x if weights is None else weights)]:
            if not isinstance(given, list | tuple) or len(given) != len(model.modes):
                raise InputError(f"{name} of Linked must be a list of {len(model.modes)} arrays.")
        arrays = [_in_order(array, names) for array, names in zip(x, model.modes, strict=True)]
        own_modes = [Modes(array.modes, array.levels) for array in arrays]
        linked, modes = model.link(own_modes)
        for given, names, own in zip(x, model.modes, own_modes, strict=True):
            coordinates = getattr(given, "coords", own.names if has_labels(given) else ())
            for name, own_name, length in zip(names, own.names, own.shape, strict=True):
                if own_name not in coordinates and length != modes.shape[modes.axis(name)]:
                    raise InputError(
                        f"Mode {name!r} differs between the arrays, so its levels must be aligned "
                        "by label. Give every array that has it as a DataArray with coordinates."
                    )
        if weights is not None:
            checked = map(checked_weights, weights, own_modes)
            weights = np.concatenate([own.ravel() for own in checked])[None]
        cells = np.concatenate([array.values.ravel() for array in arrays])
        return linked.bind(modes), Cells(modes, cells[None], weights)

    def unpack(self, cells: np.ndarray) -> list[np.ndarray]:
        return self.model.split(cells)

    def is_for_one(self, weights: Any, cells: Cells) -> bool:
        return True

    def pack_traced(self, x: Any, name: str) -> Array:
        pack = super().pack_traced
        return jnp.concatenate([pack(array, name).ravel() for array in x])

    def bind_traced(self, x: Any, shape: tuple[int, ...]) -> Model:
        linked, modes = self.model.link([Modes.numbered(np.shape(array)) for array in x])
        lengths = dict(zip(modes.names, modes.shape, strict=True))
        if list(map(np.shape, x)) != [tuple(map(lengths.get, names)) for names in linked.modes]:
            raise InputError(
                "solve has no labels to align by, so a shared mode must have one length."
            )
        return linked.bind(modes)

    @property
    def placement(self) -> Any:
        return self.model.positions

    def restore(self, modes: Modes, placement: Any) -> Model:
        levels = dict(zip(modes.names, modes.levels, strict=True))
        arrays = [
            Modes(tuple(names), tuple(levels[n][rows] for n, rows in zip(names, own, strict=True)))
            for names, own in zip(self.model.modes, placement, strict=True)
        ]
        return self.model.link(arrays)[0].bind(modes)

    def require_preprocessable(self) -> None:
        raise InputError("Linked arrays are preprocessed one by one: use Preprocess.apply(x).")

    @property
    def weighs_cells(self) -> bool:
        return self.model.weights is not None

    def cell_weights(self, weights: Any, padding: Any = None) -> Any:
        each = self.model.weights or [1] * len(self._sizes)
        return weights * np.repeat(each, self._sizes).astype(weights.dtype)

    def level_sums(self, cells: np.ndarray, axis: int) -> np.ndarray:
        return np.bincount(self._level_of_cells(axis) + 1, cells)[1:]

    def subsets(self, cells: Cells, axis: int, samples: np.ndarray) -> tuple[Model, Cells]:
        """A shared mode's levels differ by array, so each is weighted by how often it is drawn."""
        length = cells.modes.shape[axis]
        counts = np.array([[*np.bincount(one, minlength=length), 1] for one in samples], float)
        weights = counts[:, self._level_of_cells(axis)]
        weights = weights if cells.weights is None else weights * cells.weights
        return self.model, Cells(cells.modes, np.broadcast_to(cells.values, weights.shape), weights)

    @property
    def _sizes(self) -> list[int]:
        return [math.prod(map(len, positions)) for positions in self.model.positions]

    def _level_of_cells(self, axis: int) -> np.ndarray:
        """For each cell, its level in a mode, or -1 if its array lacks the mode."""
        model = self.model
        name = list(dict.fromkeys(itertools.chain(*model.modes)))[axis]
        levels = np.full(sum(self._sizes), -1)
        arrays = zip(model.split(levels), model.modes, model.positions, strict=True)
        for cells, names, positions in arrays:
            if name in names:
                np.moveaxis(cells, names.index(name), -1)[...] = positions[names.index(name)]
        return levels


def _in_order(x: Any, names: Sequence[str]) -> Labelled:
    """An array whose own modes have these names is put in their order; any other is as given."""
    array = labelled(x)
    if sorted(array.modes) != sorted(names):
        if any(own != name and own in names for own, name in zip(array.modes, names, strict=False)):
            raise InputError(
                f"An array has the modes {array.modes}, but Linked calls them {names}."
            )
        return array
    return aligned(array, tuple(names), [None] * len(names), "A linked array")
