"""What is searched for, and the form in which the search takes it on."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jaxparafac.aliases import Stack
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Padding, Shape
from jaxparafac.models.params import Params
from jaxparafac.multistart import padding
from jaxparafac.multistart.stages import Stage, is_uneven, stages_of
from jaxparafac.runtime.trees import shapes_of, with_dtype
from jaxparafac.solvers.base import Solver
from jaxparafac.solvers.loop import Stopping
from jaxparafac.solvers.objective import Objective

_SCREEN_CELLS = 15_000
_SCREEN_GAIN = 20
"""Screening pays on arrays of at least so many cells, that shrink by at least so much."""
_WEIGHTED_SCREEN_GAIN = 3
"""Less will do where weights are shared, since nothing has to be imputed."""
_LEVEL_CELLS = 300
"""Updating a level that is kept whole under a constraint costs as much as so many cells."""
_SCREEN_WEIGHT = 0.7
"""With a lower share of the cells observed, too much of a compressed array would be guessed."""


class Search(NamedTuple):
    """How to look for the optimum.

    Attributes:
        stopping: when a start ends, in float64.
        init: in `Data`'s units and one an array, it replaces start 0.
        random_ties: choose at random among starts that tie. Resamples must, or a solution that is
            not unique would look stable, because the same start would tend to win each time.
        padding: how the model can be padded, if it can.
        padded_rank: the rank to pad to, so that all ranks up to it share their programs.
        solver: the user's, or None for sweeps and, where they need it, a second-order finish.
        optimizer: a solver that goes on from the best start.
    """

    starts: int
    seed: int
    stopping: Stopping
    screen: bool | None = None
    init: Params | None = None
    random_ties: bool = False
    padding: Padding | None = None
    padded_rank: int | None = None
    solver: Solver | None = None
    optimizer: Solver | None = None


class Opening(NamedTuple):
    """What the starts of the first stage are made for.

    Attributes:
        shape: that of the array, or of its compression.
        squares: least squares stand in for the array's loss.
        swept: each start ends with a sweep, for a solver that needs it.
    """

    shape: Shape
    squares: bool = False
    swept: bool = False


class Job(NamedTuple):
    """A model and stacked arrays, padded where that shares programs.

    Attributes:
        screens: whether the first stage only approximates the array or its loss.
    """

    model: Model
    data: Data
    search: Search
    opening: Opening
    screens: bool
    stages: tuple[Stage, ...]

    @property
    def shape(self) -> Shape:
        return self.data.values.shape[1:]

    @property
    def arrays(self) -> int:
        return len(self.data.total)


def make_job(model: Model, data: Data, search: Search) -> Job:
    shape, dtype, pads = data.values.shape[1:], data.values.dtype, search.padding
    small = padding.is_small(len(data.total), shape) and not search.screen
    if pads and (small or search.padded_rank):
        rank = pads.rank and (search.padded_rank or padding.rounded_rank(pads.rank))
        model = pads.model(rank, shape)
    model = with_dtype(model, dtype)
    if not small and model.hints.shared_weights and data.loss is None and not search.solver:
        data = _with_shared_weights(data)
    core_shape, screens = _stand_in(model, data, search)
    if pads and small:
        # Beside a compressed mode the others stay as they are, or its length would change too.
        grows = pads.modes if core_shape == shape else np.less(core_shape, shape) & pads.modes
        larger = tuple(
            padding.rounded_length(n) if may else n for n, may in zip(shape, grows, strict=True)
        )
        data = padding.padded_data(data, larger)
        core_shape = larger if core_shape == shape else core_shape
    if pads and search.init is not None:
        search = search._replace(init=padding.padded_like(search.init, start_shapes(model, data)))
    one = Objective(model, jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[1:], a.dtype), data))
    uneven = data.weights is not None and is_uneven(np.asarray(data.weights)).any()
    stages = stages_of(
        one, search.stopping, search.solver, search.optimizer, screens, uneven=bool(uneven)
    )
    squares, swept = screens and data.loss is not None, stages[0].solver.needs_feasible_start
    return Job(model, data, search, Opening(core_shape, squares, swept), screens, stages)


def start_shapes(model: Model, data: Data) -> Params:
    """The shapes and types of a stack of one start."""
    if factor_shapes := model.hints.factor_shapes:
        lengths = list(data.values.shape[1:])
        for axis, basis in enumerate(data.bases or ()):
            lengths[axis] = lengths[axis] if basis is None else basis.shape[1]
        shapes, dtype = factor_shapes(tuple(lengths)), data.total.dtype
        factors: tuple[Stack, ...] = tuple(
            jax.ShapeDtypeStruct((1, *shape), dtype) for shape in shapes
        )
        return Params(factors, {})
    leaves, structure = jax.tree.flatten((shapes_of(model), shapes_of(data, 1)))
    return _traced_shapes(structure, tuple(leaves))


def level_cost(model: Model, shape: Shape) -> int:
    """The part of a sweep that no compression removes, counted in cells."""
    keeps_levels = model.hints.compression.keeps_levels
    return _LEVEL_CELLS * sum(n for axis, n in enumerate(shape) if keeps_levels(axis))


@lru_cache(maxsize=256)
def _traced_shapes(structure: PyTreeDef, leaves: tuple[Stack, ...]) -> Params:
    def start(model: Model, data: Data) -> Params:
        params = model.init(jax.random.key(0), jax.tree.map(lambda leaf: leaf[0], data))
        return jax.tree.map(lambda leaf: leaf[None], params)

    return shapes_of(jax.eval_shape(start, *jax.tree.unflatten(structure, leaves)))


def _with_shared_weights(data: Data) -> Data:
    """Keep one slab of the weights along each mode that they do not vary in."""
    weights: Stack = data.weights
    for axis in range(1, 0 if weights is None else weights.ndim):
        first, last = (weights.take([at], axis) for at in (0, -1))
        if np.array_equal(first, last) and np.all(weights == first):
            weights = first
    return data._replace(weights=weights)


def _stand_in(model: Model, data: Data, search: Search) -> tuple[Shape, bool]:
    """The shape that the first stage runs on, and whether that stage only approximates."""
    shape = data.values.shape[1:]
    screen = False if search.screen is None and search.solver else search.screen
    if search.init is not None and search.starts == 1:
        return shape, False
    if data.loss is not None:
        screens = math.prod(shape) >= _SCREEN_CELLS if screen is None else screen
        return (_compression(model, data, screen)[0] if screens else shape), screens
    core_shape, screens = _compression(model, data, screen)
    # Given loadings need not lie within a compressed array's bases, so they join a later stage.
    return (core_shape, screens) if screens or search.init is None else (shape, False)


def _compression(model: Model, data: Data, screen: bool | None) -> tuple[Shape, bool]:
    """The shape to run the starts on, and whether it only approximates the array."""
    shape, weights = data.values.shape[1:], data.weights
    core_shape = model.hints.compression.core_shape
    exact = core_shape(shape, True) if weights is None else shape
    rough, cells = core_shape(shape, False), math.prod(exact)
    if weights is not None and screen is not False:
        sizes = zip(rough, shape, weights.shape[1:], strict=True)
        unimputed = tuple(small if varies == 1 else whole for small, whole, varies in sizes)
        if cells >= _WEIGHTED_SCREEN_GAIN * math.prod(unimputed):
            return unimputed, True
        # So large a core can put anything in the missing cells, and all starts would follow it.
        if cells < _SCREEN_GAIN * math.prod(rough):
            return shape, False
    if screen is None:
        least = _SCREEN_GAIN * math.prod(rough) + level_cost(model, shape)
        screen = cells >= max(_SCREEN_CELLS, least)
        if screen and weights is not None:
            screen = bool(weights.mean() >= _SCREEN_WEIGHT * weights.max())
    if screen and math.prod(rough) < cells:
        return rough, True
    return (exact if 1.5 * cells <= math.prod(shape) else shape), False
