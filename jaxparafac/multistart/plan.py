"""How a job is cut up for a device. It depends on shapes alone."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxparafac.device import Device
from jaxparafac.memory import require_memory
from jaxparafac.models.hints import Shape
from jaxparafac.multistart import padding
from jaxparafac.multistart.job import Job, level_cost, start_outline
from jaxparafac.multistart.pool import Lanes
from jaxparafac.runtime.threads import worker_count
from jaxparafac.runtime.trees import size_of

_BLOCK_BYTES = 8 * 2**20
"""On a CPU, the most that the starts in hand, or the arrays in hand, may take up."""
_CHUNK_STARTS = 4096
"""On a CPU, enough starts to keep the lanes full for most of a chunk."""
_CACHED_CELLS = 2**20
"""An array of fewer cells stays in the processor's cache from one sweep to the next."""
_CPU_ROUND_WORK, _ACCELERATOR_ROUND_WORK = 1e10, 2e12
"""`sweep_cost` × rank × sweeps between returns to Python, which is when Ctrl-C is noticed."""
_LIGHT_WORK, _HEAVY_WORK, _VAST_WORK = 2**17, 2**18, 2 * 10**7
_HAND_SHARE, _LANE_SHARE = 0.3, 0.5
"""The shares of an accelerator's memory for the arrays and starts in hand, and for the lanes."""
_COPIES_IN_LANE = 16
"""A lane holds its start, its proposal and Anderson's history, and the next of each."""


class Load(IntEnum):
    """How costly a sweep is, and so how much is done to save one."""

    LIGHT = 0
    HEAVY = 1
    VAST = 2
    """Long runs are worth another program, with the cells in float32."""


class Stage(NamedTuple):
    """Lanes, and how many sweeps they make in a round.

    Attributes:
        worth_after: it is compiled only for starts that have made so many sweeps and are not done.
    """

    lanes: Lanes
    budget: int
    worth_after: int = 0


class Phase(NamedTuple):
    """How starts run on arrays of one shape.

    Attributes:
        stages: the widest first. The narrower ones finish the last few starts.
    """

    stages: tuple[Stage, ...]
    load: Load


class Plan(NamedTuple):
    """The sizes of a job's pieces.

    Attributes:
        chunk: how many arrays are in hand at once.
        block: how many starts of each are in hand at once.
        workers: how many threads or devices share the starts in hand.
        search: how the starts run.
        polish: how they are finished on the whole array in float64, unless the search does that.
    """

    device: Device
    chunk: int
    block: int
    workers: int
    search: Phase
    polish: Phase | None


def make_plan(job: Job, device: Device) -> Plan:
    shape, starts, start = job.shape, job.search.starts, start_outline(job.model, job.data)
    size, rank = size_of(start), max(factor.shape[-1] for factor in start.factors)
    numbers = 3 * math.prod(shape) + 64 * (size + rank**2) + job.arrays * (size + 8 * starts)
    require_memory(
        8 * numbers,
        f"Fitting {job.arrays * starts:,} starts of {size:,} parameters",
        "Lower the rank or the number of starts.",
    )
    chunk, block = (_fill_memory if device.is_accelerator else _fill_cache)(job, size, device)
    workers = max(worker_count() if job.arrays == 1 else 1, device.count)
    running = math.ceil(chunk * block / workers)
    hints = job.model.hints
    levels = level_cost(job.model, shape) if job.screens else 0

    def phase(shape: Shape, expected: int) -> Phase:
        cells, cost = math.prod(shape), hints.sweep_cost(shape)
        work = (cost + levels) * rank
        if device.is_accelerator:
            # Lanes on different arrays each hold a copy of theirs, and a turned one.
            own = size_of(job.data) // job.arrays * 2 * cells // math.prod(job.shape)
            lane = _COPIES_IN_LANE * size + hints.sweep_memory(shape) + own * (chunk > 1)
            most = max(int(_LANE_SHARE * device.memory / (8 * lane)), 1)
            stages = _accelerator_stages(work, min(most, running))
        else:
            stages = _cpu_stages(cells + levels, work, expected, shared=chunk == 1)
        return Phase(stages, Load((work > _HEAVY_WORK) + (work > _VAST_WORK)))

    polishes = job.screens or job.data.values.dtype != np.float64
    polish = phase(shape, chunk) if polishes else None
    return Plan(device, chunk, block, workers, phase(job.core_shape, running), polish)


def _fill_cache(job: Job, size: int, device: Device) -> tuple[int, int]:
    """The chunk and the block that suit a processor's cache."""
    block = _even_share(job.search.starts, max(_BLOCK_BYTES // (8 * size), 8))
    largest = max(math.prod(job.shape), size * block)
    most = max(min(_BLOCK_BYTES // (8 * largest), _CHUNK_STARTS // block), 1)
    chunk = _even_share(job.arrays, most, worker_count())
    if padding.is_small(job.arrays, job.shape):
        chunk = padding.rounded_length(chunk)
    return chunk, block


def _fill_memory(job: Job, size: int, device: Device) -> tuple[int, int]:
    """The chunk and the block that suit an accelerator. A round holds the starts twice."""
    room, array = int(_HAND_SHARE * device.memory / 8), 2 * size_of(job.data) // job.arrays
    block = _even_share(job.search.starts, max((room - array) // (2 * size), 8))
    return _even_share(job.arrays, max(room // (array + 2 * size * block), 1)), block


def _cpu_stages(cells: int, work: int, running: int, *, shared: bool) -> tuple[Stage, ...]:
    """Idle lanes cost as much as busy ones, so narrow ones can be worth a compilation."""
    width = min(_cpu_width(cells, work, shared), running)
    if width >= 16 and running >= 32 * width:
        return _stage(work, width), _stage(work, width // 8)
    if width > 2 and work > _HEAVY_WORK:
        return _stage(work, width), _stage(work, 1)._replace(worth_after=256)
    return (_stage(work, width),)


def _accelerator_stages(work: int, width: int) -> tuple[Stage, ...]:
    widths = [width, *(width // share for share in (16, 256) if width >= 2 * share)]
    budgets = (int(np.clip(_ACCELERATOR_ROUND_WORK / work / width, 16, 2048)) for width in widths)
    return tuple(Stage(Lanes(w, 8), budget) for w, budget in zip(widths, budgets, strict=True))


def _stage(work: int, width: int) -> Stage:
    """Changing occupants costs as much as a light sweep, and a single lane keeps none waiting."""
    budget = int(np.clip(_CPU_ROUND_WORK / work / width, 8, 2048))
    return Stage(Lanes(width, budget if width == 1 else 4 if work < 2**16 else 1), budget)


def _cpu_width(cells: int, work: int, shared: bool) -> int:
    """Wide lanes spread the cost of dispatch and of reading the array; narrow ones idle less."""
    if not shared:
        return int(np.clip(2 ** round(math.log2(2**13 / cells)), 1, 64))
    if cells >= _CACHED_CELLS or work <= _LIGHT_WORK:
        return 8
    return 4 if work <= 2**21 else 2


def _even_share(count: int, most: int, parts: int = 1) -> int:
    """The size of equal pieces, no larger than `most`, in a multiple of `parts`."""
    return math.ceil(count / (parts * math.ceil(count / most / parts)))
