"""The layout of several arrays that share modes, held with all their cells in one row."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxparafac.data.ingest import is_list
from jaxparafac.data.labelled import Labelled
from jaxparafac.errors import InputError
from jaxparafac.models.base import Model
from jaxparafac.models.linked import Linked, Positions, Values
from jaxparafac.modes import Modes
from jaxparafac.problem.blocks import Block, in_fitted_order
from jaxparafac.problem.dense import Cells, Layout, checked_weights
from jaxparafac.problem.linked_arrays import Member, member, require_aligned, require_connected


class LinkedLayout(Layout[Linked]):
    keeps_cells = False
    weighs_samples = True

    def pack(self, x: Sequence[object], weights: Sequence[object] | None) -> tuple[Model, Cells]:
        count = len(self.model.modes)
        weights = [None] * count if weights is None else weights
        for name, given in [("The data", x), ("weights", weights)]:
            if not isinstance(given, list | tuple) or len(given) != count:
                raise InputError(f"{name} of Linked must be a list of {count} arrays.")
        members = list(map(member, x, self.model.modes))
        linked, cells = self._joined(members, weights)
        require_connected(linked, members)
        return linked.bind(cells.modes), cells

    def pack_levels(
        self, new: object, weights: object, modes: Modes, axis: int
    ) -> tuple[Linked, Cells]:
        """New levels of a mode, and the bound model with room for them.

        An array that they lack keeps its place, with every cell missing.
        """
        name, fitted = modes.names[axis], self._modes_of_arrays(modes, self.model.positions)
        members = {}
        for number, given in enumerate(self._listed(new, name, "The new data")):
            if given is not None:
                own, at = member(given, fitted[number].names), fitted[number].names.index(name)
                array = in_fitted_order(own.array, fitted[number], [at])
                members[number], a_level = (
                    Member(array, own.unlabelled & {name}),
                    array.levels[at][:1],
                )
        if not members:
            raise InputError(f"None of the new arrays has the mode {name!r}.")
        for number, whole in enumerate(fitted):
            if number not in members:
                empty = (
                    whole.with_levels(whole.axis(name), a_level) if name in whole.names else whole
                )
                members[number] = Member(
                    Labelled(np.full(empty.shape, np.nan), empty.names, empty.levels)
                )
        in_order = [members[number] for number in range(len(fitted))]
        linked, cells = self._joined(in_order, self._listed(weights, name, "weights"))
        if cells.modes.with_levels(axis, modes.levels[axis]).shape != modes.shape:
            raise InputError("This fit took labels such as 1 and '1' for two levels. Fit it again.")
        return linked, cells

    def blocks(self, cells: np.ndarray) -> list[Block]:
        names = list(dict.fromkeys(itertools.chain(*self.model.modes)))
        axes = [list(map(names.index, own)) for own in self.model.modes]
        return list(map(Block, self.model.split(cells), axes, self.model.positions))

    def unpack(self, cells: np.ndarray) -> list[np.ndarray]:
        return self.model.split(cells)

    def is_for_one(self, weights: object, cells: Cells) -> bool:
        return True

    def pack_traced(self, x: Sequence[ArrayLike], name: str) -> Array:
        pack = super().pack_traced
        return jnp.concatenate([pack(array, name).ravel() for array in x])

    def bind_traced(self, x: Sequence[ArrayLike], shape: tuple[int, ...]) -> Model:
        linked, modes = self.model.link([Modes.numbered(np.shape(array)) for array in x])
        lengths = dict(zip(modes.names, modes.shape, strict=True))
        if list(map(np.shape, x)) != [tuple(map(lengths.get, names)) for names in linked.modes]:
            raise InputError(
                "solve has no labels to align by, so a shared mode must have one length."
            )
        return linked.bind(modes)

    @property
    def placement(self) -> Positions:
        return self.model.positions

    def restore(self, modes: Modes, placement: Positions) -> Model:
        """It goes by position, so that the levels stay as they were matched when it was saved."""
        numbered = Modes(modes.names, Modes.numbered(modes.shape).levels)
        return self.model.link(self._modes_of_arrays(numbered, placement))[0].bind(modes)

    def require_preprocessable(self) -> None:
        raise InputError("Linked arrays are preprocessed one by one: use Preprocess.apply(x).")

    @property
    def weighs_cells(self) -> bool:
        return self.model.weights is not None

    def cell_weights(self, weights: Values, padding: object = None) -> Values:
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
        levels = np.full(sum(self._sizes), -1)
        for block in self.blocks(levels):
            if axis in block.axes:
                np.moveaxis(block.cells, block.axes.index(axis), -1)[...] = block.places_in(axis)
        return levels

    def _modes_of_arrays(self, modes: Modes, positions: Positions) -> list[Modes]:
        levels = dict(zip(modes.names, modes.levels, strict=True))
        return [
            Modes(tuple(names), tuple(levels[n][rows] for n, rows in zip(names, own, strict=True)))
            for names, own in zip(self.model.modes, positions, strict=True)
        ]

    def _joined(self, members: Sequence[Member], weights: Sequence[object]) -> tuple[Linked, Cells]:
        linked, modes = self.model.link([own.modes for own in members])
        require_aligned(linked, modes, members)
        cells = np.concatenate([own.array.values.ravel() for own in members])
        if all(given is None for given in weights):
            return linked, Cells(modes, cells[None], None)
        each = map(_cell_weights, weights, self.model.modes, members)
        return linked, Cells(modes, cells[None], np.concatenate(list(each))[None])

    def _listed(self, given: object, name: str, what: str) -> list[object]:
        """An entry for each array. The one array that has the mode may come by itself."""
        holders = [name in names for names in self.model.modes]
        if given is None or (not is_list(given) and sum(holders) == 1):
            given = [given] * len(holders)
        if not isinstance(given, list | tuple) or len(given) != len(holders):
            raise InputError(
                f"{what} of Linked must be a list of {len(holders)} arrays, with None for any "
                "that the new levels lack."
            )
        return [own if holds else None for own, holds in zip(given, holders, strict=True)]


def _cell_weights(weights: object, names: Sequence[str], own: Member) -> np.ndarray:
    if weights is None:
        return np.ones(own.array.values.size)
    if hasattr(type(weights), "columns"):
        weights = member(weights, names).array
    return checked_weights(weights, own.modes).ravel()
