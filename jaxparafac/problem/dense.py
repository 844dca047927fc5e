"""The layout of one plain array, from which the other layouts differ."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.aliases import ArrayInput, Stack, Weights
from jaxparafac.data.ingest import aligned, has_labels, is_list, labelled
from jaxparafac.data.labelled import Labelled
from jaxparafac.data.preprocess import Step
from jaxparafac.errors import InputError, JaxparafacWarning
from jaxparafac.models.base import Model
from jaxparafac.modes import Modes, are_numbered, labels_of_rows, positions

Laid = TypeVar("Laid", bound=Model)


class Cells(NamedTuple):
    """Raw arrays on a leading axis, NaN where missing, with weights that broadcast to them.

    `padding` marks the cells that do not exist at all. If None, the layout's rule implies them.
    """

    modes: Modes
    values: np.ndarray
    weights: np.ndarray | None
    padding: np.ndarray | None = None


class Layout(Generic[Laid]):
    """How a model's data are given, held as one array of cells, weighted and divided."""

    sample_axis: ClassVar[int] = 0
    """The mode that is usually a sample of something."""
    keeps_cells: ClassVar[bool] = True
    """Whether packing leaves an array's cells where they are, so that a stack needs none."""
    weighs_samples: ClassVar[bool] = False
    """Whether `subsets` keeps every level, and weights it by how often it was drawn."""

    def __init__(self, model: Laid) -> None:
        self.model = model

    def pack(self, x: ArrayInput, weights: Weights) -> tuple[Model, Cells]:
        """The user's data as a stack of one, and the model, bound to them."""
        array = labelled(x)
        modes = Modes(array.modes, array.levels)
        weights = None if weights is None else checked_weights(weights, modes)[None]
        return self.model.bind(modes), Cells(modes, array.values[None], weights)

    def unpack(self, cells: np.ndarray) -> ArrayInput:
        """Fitted cells in the form that the data were given in."""
        return cells

    def is_for_one(self, weights: Weights, cells: Cells) -> bool:
        """Whether the user's weights are for one array, and not for each of a stack."""
        return np.ndim(weights) < cells.values.ndim

    def pack_traced(self, x: ArrayInput, name: str) -> Array:
        """The cells as one floating array, inside `jit` too."""
        if np.ma.isMaskedArray(x) or (isinstance(x, np.ndarray) and x.dtype.kind in "USO"):
            raise InputError(f"{name} must be a plain array of numbers. Give a mask as weights.")
        x = jnp.asarray(x)
        if jnp.iscomplexobj(x):
            raise InputError(f"{name} holds complex numbers. Pass its real part or its magnitude.")
        return x if x.dtype in (np.float32, np.float64) else x.astype(float)

    def bind_traced(self, x: ArrayInput, shape: tuple[int, ...]) -> Model:
        """The model, bound to data without labels that `pack_traced` gave this shape."""
        if len(shape) < 2 or not all(shape):
            raise InputError(f"x must have at least two modes and a cell; its shape is {shape}.")
        return self.model.bind(Modes.numbered(shape))

    def given_padding(self, x: ArrayInput) -> np.ndarray | None:
        """Which of the packed cells only pad `x`, if the form that it is given in says so."""
        return None

    def implied_padding(self, counted: Stack) -> Stack:
        """Which cells only pad an array, judging by those that count. None if none can."""
        return None

    def zero_padding(self, values: Array, padding: Stack = None) -> Array:
        """Traced cells that have no weights, with zeros where NaN only pads them."""
        return values

    def pack_new(self, new: ArrayInput, modes: Modes, axis: int, steps: list[Step]) -> Labelled:
        """New levels of a mode, with the other modes in the order of `modes`."""
        return aligned_but(new, modes, axis, [])

    @property
    def placement(self) -> Any:
        """What `restore` needs besides the modes, and a saved fit therefore keeps."""
        return None

    def restore(self, modes: Modes, placement: Any) -> Model:
        """The bound model of a saved fit."""
        return self.model.bind(modes)

    def require_preprocessable(self) -> None:
        """Refuse to centre or scale cells that are not one array."""

    @property
    def weighs_cells(self) -> bool:
        """Whether `cell_weights` changes weights that are all one."""
        return False

    def cell_weights(self, weights: Stack, padding: Stack = None) -> Stack:
        """The weights to fit with, from the user's. It suits NumPy and JAX arrays alike."""
        return weights

    def review_weights(self, weights: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        """Warnings about one array's `cell_weights`, which tell missing cells from padding."""
        return []

    def shared_axes(self, modes: Modes) -> range:
        """The modes whose levels mean the same throughout the array."""
        return range(len(modes.names))

    def level_sums(self, cells: np.ndarray, axis: int) -> np.ndarray:
        """The sum of the cells of each level of a mode."""
        return cells.sum(axis=tuple(other for other in range(cells.ndim) if other != axis))

    def level_counts(self, observed: np.ndarray, axis: int) -> np.ndarray:
        """How many observed cells bear on the loadings of each level of a mode."""
        return self.level_sums(observed, axis)

    def subsets(self, cells: Cells, axis: int, samples: np.ndarray) -> tuple[Model, Cells]:
        """For one array, a stack with the levels in each row of `samples`, and the model for it.

        Copies of the levels run faster than weights on one array, since they stay complete.
        """

        def gathered(array: np.ndarray) -> np.ndarray:
            return np.moveaxis(array[0].take(samples, axis), axis, 0)

        modes = cells.modes.with_levels(axis, np.arange(samples.shape[1]))
        weights, padding = (
            None if array is None else gathered(array) for array in (cells.weights, cells.padding)
        )
        return self.model.bind(modes), Cells(modes, gathered(cells.values), weights, padding)

    def deal(self, observed: np.ndarray, folds: int, seed: int) -> np.ndarray:
        """A random fold for each observed cell, and -1 for the others."""
        if folds > observed.sum():
            raise InputError(
                f"folds can be at most {observed.sum()}, the number of observed cells."
            )
        fold_of = np.full(observed.shape, -1)
        fold_of[observed] = np.random.default_rng(seed).permutation(observed.sum()) % folds
        return fold_of


def checked_weights(weights: Weights, modes: Modes) -> np.ndarray:
    weights = _broadcast(weights, modes)
    values = aligned(weights, modes.names, modes.levels, "weights").values.astype(np.float64)
    if not (np.isfinite(values).all() and (values >= 0).all()):
        raise InputError("weights must be finite and not negative; give 0 to a cell to ignore it.")
    return values


def _broadcast(weights: Weights, modes: Modes) -> Weights:
    """Weights for the levels of some modes, or in a shape that broadcasts, as those of cells."""
    if isinstance(weights, Mapping):
        cells = np.ones(modes.shape)
        for mode, own in weights.items():
            axis = modes.axis(mode)
            np.moveaxis(cells, axis, -1)[...] *= _of_levels(own, modes, axis)
        return cells
    if hasattr(weights, "dims") and set(weights.dims) < set(modes.names):
        lengths = zip(modes.names, modes.levels, strict=True)
        return weights.expand_dims({name: own for name, own in lengths if name not in weights.dims})
    if has_labels(weights) or np.ma.isMaskedArray(weights) or (is_list(weights) and not weights):
        return weights
    try:
        shape = np.shape(weights)
        if (
            len(shape) in (0, len(modes.shape))
            or sum(n == shape[-1] for n in modes.shape) == 1
            or len(shape) > 1
        ):
            return np.broadcast_to(weights, modes.shape)
    except ValueError:
        return weights  # The error about its shape follows.
    raise InputError(f"Say which mode these {shape[0]} weights are for, as in weights={{2: ...}}.")


def _of_levels(weights: Weights, modes: Modes, axis: int) -> np.ndarray:
    what, labels = f"The weights of {modes.names[axis]!r}", labels_of_rows(weights)
    values = np.asarray(weights, np.float64)
    if labels is not None and not are_numbered(modes.levels[axis]):
        values = values[positions(labels, modes.levels[axis], what)]
    if values.shape != (modes.shape[axis],) or not np.all(values >= 0):
        raise InputError(f"{what} must be {modes.shape[axis]} numbers that are not negative.")
    return values


def aligned_but(new: ArrayInput, modes: Modes, axis: int, others: list[int]) -> Labelled:
    """`new` in the order of `modes`, but with any levels in `axis` and `others`.

    A single level may come without its axis.
    """
    levels = [None if at in (axis, *others) else labels for at, labels in enumerate(modes.levels)]
    if hasattr(new, "expand_dims") and modes.names[axis] not in new.dims:
        new = new.expand_dims(modes.names[axis])
    if not has_labels(new) and np.ndim(new) == len(levels) - 1:
        new = np.expand_dims(new, axis)
    return aligned(new, modes.names, levels, "The new data")
