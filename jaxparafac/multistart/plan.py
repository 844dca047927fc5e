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
from jaxparafac.multistart.job import Job, level_cost, start_shapes
from jaxparafac.multistart.pool import Lanes
from jaxparafac.multistart.stages import Stage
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


class LaneSet(NamedTuple):
    """Lanes, and how many sweeps they make in a round.

    Attributes:
        worth_after: it is compiled only for starts that have made so many sweeps and are not done.
    """

    lanes: Lanes
    budget: int
    worth_after: int = 0


class Schedule(NamedTuple):
    """How starts run on arrays of one shape.

    Attributes:
        lane_sets: the widest first. The narrower ones finish the last few starts.
    """

    lane_sets: tuple[LaneSet, ...]
    load: Load


class Plan(NamedTuple):
    """The sizes of a job's pieces.

    Attributes:
        chunk: how many arrays are in hand at once.
        block: how many starts of each are in hand at once.
        workers: how many threads or devices share the starts in hand.
        schedules: how the starts run in each of the job's stages.
    """

    device: Device
    chunk: int
    block: int
    workers: int
    schedules: tuple[Schedule, ...]


def make_plan(job: Job, device: Device) -> Plan:
    shape, starts, start = job.shape, job.search.starts, start_shapes(job.model, job.data)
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

    def schedule(stage: Stage) -> Schedule:
        is_first = stage is job.stages[0]
        own = job.opening.shape if is_first else shape
        cells, levels = math.prod(own), level_cost(job.model, shape) if job.screens else 0
        work, held = _step_costs(job, stage, own, levels, rank)
        if device.is_accelerator:
            # Lanes on different arrays each hold a copy of theirs, and a transposed one.
            copies = size_of(job.data) // job.arrays * 2 * cells // math.prod(shape)
            lane = _COPIES_IN_LANE * size + held + copies * (chunk > 1)
            most = max(int(_LANE_SHARE * device.memory / (8 * lane)), 1)
            lanes = _accelerator_lanes(work, min(most, running, chunk * (stage.keep or block)))
        else:
            expected = running if is_first else -(-chunk // (32 if stage.in_doubt else 1))
            lanes = _cpu_lanes(cells + levels, work, expected, shared=chunk == 1)
        return Schedule(lanes, Load((work > _HEAVY_WORK) + (work > _VAST_WORK)))

    return Plan(device, chunk, block, workers, tuple(map(schedule, job.stages)))


def _step_costs(job: Job, stage: Stage, shape: Shape, levels: int, rank: int) -> tuple[int, int]:
    """The rough work of one step of one start, and how many numbers it holds at once."""
    hints, cells, weights = job.model.hints, math.prod(shape), job.data.weights
    is_stand_in = stage.is_rough and job.screens
    is_reweighted = job.data.loss is not None and not is_stand_in
    is_imputed = is_stand_in and shape != job.shape
    is_weighted = is_reweighted or (weights is not None and not is_imputed)
    work = (hints.sweep_cost(shape) * (8 if is_reweighted else 1) + levels) * rank
    # With weights each pair of components is contracted too, and each level has a Gram matrix.
    held = hints.sweep_memory(shape, is_weighted) + 4 * rank**2 * sum(shape) * is_weighted
    held += 8 * cells * (is_reweighted or stage.solver.needs_feasible_start)
    return work * (10 if stage.is_finishing else 1), held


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


def _cpu_lanes(cells: int, work: int, running: int, *, shared: bool) -> tuple[LaneSet, ...]:
    """Idle lanes cost as much as busy ones, so narrow ones can be worth a compilation."""
    width = min(_cpu_width(cells, work, shared), running)
    if width >= 16 and running >= 32 * width:
        return _lane_set(work, width), _lane_set(work, width // 8)
    if width > 2 and work > _HEAVY_WORK:
        return _lane_set(work, width), _lane_set(work, 1)._replace(worth_after=256)
    return (_lane_set(work, width),)


def _accelerator_lanes(work: int, width: int) -> tuple[LaneSet, ...]:
    widths = [width, *(width // share for share in (16, 256) if width >= 2 * share)]
    budgets = (int(np.clip(_ACCELERATOR_ROUND_WORK / work / width, 16, 2048)) for width in widths)
    return tuple(LaneSet(Lanes(w, 8), budget) for w, budget in zip(widths, budgets, strict=True))


def _lane_set(work: int, width: int) -> LaneSet:
    """Changing occupants costs as much as a light sweep, and a single lane keeps none waiting."""
    budget = int(np.clip(_CPU_ROUND_WORK / work / width, 8, 2048))
    return LaneSet(Lanes(width, budget if width == 1 else 4 if work < 2**16 else 1), budget)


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
