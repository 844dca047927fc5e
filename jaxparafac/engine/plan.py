"""How a job is cut up. It depends on shapes and the share of cells observed, not on values."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxparafac.engine.pool import Lanes
from jaxparafac.engine.threads import worker_count
from jaxparafac.memory import require_memory
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data

_BLOCK_BYTES = 8 * 2**20
"""The most that the starts in hand, or the arrays in hand, may take up."""
_CHUNK_STARTS = 4096
"""Enough starts to keep the lanes full for most of a chunk."""
_ROUND_WORK = 5e9
"""`sweep_cost` × rank × sweeps between returns to Python, which is when Ctrl-C is noticed."""
_CACHED_CELLS = 2**20
"""An array of fewer cells stays in the processor's cache from one sweep to the next."""
_SCREEN_CELLS = 15_000
_SCREEN_GAIN = 20
"""Screening pays on arrays of at least so many cells, that shrink by at least so much."""
_LEVEL_CELLS = 300
"""Updating a level that is kept whole under a constraint costs as much as so many cells."""
_SCREEN_WEIGHT = 0.7
"""With a lower share of the cells observed, too much of a compressed array would be guessed."""


class Stage(NamedTuple):
    """Lanes, and how many sweeps they make in a round."""

    lanes: Lanes
    budget: int


class Plan(NamedTuple):
    """The sizes of a job's pieces.

    Attributes:
        core_shape: the shape that the starts run on.
        chunk: how many arrays are in hand at once.
        block: how many starts of each are in hand at once.
        search: how the starts run.
        polish: how they are finished on the whole array, if the search only screens them.
    """

    core_shape: tuple[int, ...]
    chunk: int
    block: int
    search: tuple[Stage, ...]
    polish: tuple[Stage, ...]


def make_plan(
    model: Model, data: Data, starts: int, screen: bool | None, *, compress: bool
) -> Plan:
    arrays, *dimensions = data.values.shape
    shape = tuple(dimensions)
    size, rank = _parameter_count(model, data)
    numbers = 3 * math.prod(shape) + 64 * (size + rank**2) + arrays * (size + 8 * starts)
    require_memory(
        numbers * data.values.itemsize,
        f"Fitting {arrays * starts:,} starts of {size:,} parameters",
        "Lower the rank or the number of starts.",
    )
    core_shape, screens = _compression(model, data, screen) if compress else (shape, False)
    levels = _cost_of_levels(model, shape) if screens else 0
    block = _even_share(starts, max(_BLOCK_BYTES // (8 * size), 8))
    most = min(_BLOCK_BYTES // (8 * max(math.prod(shape), size * block)), _CHUNK_STARTS // block)
    chunk = _even_share(arrays, max(most, 1), worker_count())
    sharers = worker_count() if arrays == 1 else 1
    running = math.ceil(chunk * block / sharers / jax.local_device_count())

    def stages(shape: tuple[int, ...], running: int) -> tuple[Stage, ...]:
        work = (model.hints.sweep_cost(shape) + levels) * rank
        return _stages(math.prod(shape) + levels, work, running, shared=chunk == 1)

    search, polish = stages(core_shape, running), stages(shape, chunk) if screens else ()
    return Plan(core_shape, chunk, block, search, polish)


def _compression(model: Model, data: Data, screen: bool | None) -> tuple[tuple[int, ...], bool]:
    """The shape to run the starts on, and whether it only approximates the array."""
    shape, weights = data.values.shape[1:], data.weights
    core_shape = model.hints.compression.core_shape
    exact = core_shape(shape, True) if weights is None else shape
    rough = core_shape(shape, False)
    if screen is None:
        least = _SCREEN_GAIN * math.prod(rough) + _cost_of_levels(model, shape)
        screen = math.prod(exact) >= max(_SCREEN_CELLS, least)
        if screen and weights is not None:
            screen = bool(weights.mean() >= _SCREEN_WEIGHT * weights.max())
    if screen and math.prod(rough) < math.prod(exact):
        return rough, True
    return (exact if 1.5 * math.prod(exact) <= math.prod(shape) else shape), False


def _cost_of_levels(model: Model, shape: tuple[int, ...]) -> int:
    """The part of a sweep that no compression removes, counted in cells."""
    keeps_levels = model.hints.compression.keeps_levels
    return _LEVEL_CELLS * sum(n for axis, n in enumerate(shape) if keeps_levels(axis))


def _stages(cells: int, work: int, running: int, *, shared: bool) -> tuple[Stage, ...]:
    """With very many starts, the last few finish in narrow lanes, which is worth a compilation."""
    width = min(_width(cells, work, shared), running)
    if width < 16 or running < 32 * width:
        return (_stage(work, width),)
    return _stage(work, width, stragglers=width // 4), _stage(work, width // 8)


def _stage(work: int, width: int, stragglers: int = 0) -> Stage:
    """Changing occupants costs as much as a light sweep, and a single lane keeps none waiting."""
    budget = int(np.clip(_ROUND_WORK / work / width, 8, 2048))
    stint = budget if width == 1 else 4 if work < 2**16 else 1
    return Stage(Lanes(width, stint, stragglers), budget)


def _width(cells: int, work: int, shared: bool) -> int:
    """Wide lanes spread the cost of dispatch and of reading the array; narrow ones idle less."""
    if jax.default_backend() != "cpu":
        return max(2**24 // cells, 8)
    if not shared:
        return int(np.clip(2 ** round(math.log2(2**13 / cells)), 1, 64))
    if cells >= _CACHED_CELLS or work <= 2**17:
        return 8
    return 4 if work <= 2**21 else 2


def _even_share(count: int, most: int, parts: int = 1) -> int:
    """The size of equal pieces, no larger than `most`, in a multiple of `parts`."""
    return math.ceil(count / (parts * math.ceil(count / most / parts)))


def _parameter_count(model: Model, data: Data) -> tuple[int, int]:
    """The number of parameters of one start, and the widest factor's number of columns."""
    one = jax.tree.map(lambda leaf: leaf[0], data)
    leaves, structure = jax.tree.flatten((model, one))
    return _count_for(
        structure, tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    )


@lru_cache(maxsize=256)
def _count_for(structure: Any, leaves: tuple[Any, ...]) -> tuple[int, int]:
    def start(model: Model, data: Data) -> Any:
        return model.init(jax.random.key(0), data)

    params = jax.eval_shape(start, *jax.tree.unflatten(structure, leaves))
    size = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(params))
    return size, max(factor.shape[1] for factor in params.factors)
