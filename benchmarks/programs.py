"""The memory maps and the memory of one process that meets many shapes."""

import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil

import jaxparafac as jp
from benchmarks import arrays
from benchmarks.timing import header, in_fresh_process, row, verdict

_MAPS = Path("/proc/self/maps")
_MOST_MAPS = 25_000
_MOST_GROWTH = 0.1
"""Memory has levelled off if the last third of a kind of job adds less than this share."""


def different_shapes(count: int, most: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """Shapes spread widely, so that few can share a program."""
    least = np.array([12, 4, 3])
    spans = np.array(most) - least
    for number in np.random.default_rng(0).choice(spans.prod(), count, replace=False):
        yield tuple((least + np.unravel_index(number, spans)).tolist())


def fit(shape: tuple[int, ...]) -> None:
    jp.fit(arrays.planted(shape, 2), jp.Parafac(2))


def analyze(shape: tuple[int, ...]) -> None:
    jp.analyze(arrays.planted(shape, 2))


def footprints(job: Callable[..., None], shapes: Iterator[tuple[int, ...]]) -> np.ndarray:
    """The maps, the resident megabytes and the seconds so far, after each job."""
    found, began = [], time.perf_counter()
    for shape in shapes:
        job(shape)
        maps, memory = _MAPS.read_bytes().count(b"\n"), psutil.Process().memory_info().rss / 1e6
        found.append((maps, memory, time.perf_counter() - began))
    return np.array(found)


def measure(fits: int, analyses: int) -> dict[str, np.ndarray]:
    os.environ["JAXPARAFAC_CACHE"] = "0"  # Compiling holds on to more than loading does.
    return {
        f"{fits} fits": footprints(fit, different_shapes(fits, (120, 40, 20))),
        f"then {analyses} analyses": footprints(analyze, different_shapes(analyses, (60, 12, 8))),
    }


def main(fits: int = 300, analyses: int = 30) -> None:
    header("Each of a new shape", "Seconds", "Most maps", "", "Peak MB in each third", "Level")
    if not _MAPS.exists():
        row("skipped: only Linux lists a process's memory maps", *[""] * 5)
        return
    for name, found in in_fresh_process(measure, fits, analyses).items():
        maps, memory, seconds = found.T
        peaks = [third.max() for third in np.array_split(memory, min(3, len(memory)))]
        row(
            name,
            f"{seconds[-1]:.0f}",
            f"{maps.max():,.0f}",
            verdict(maps.max() < _MOST_MAPS),
            ", ".join(f"{peak:.0f}" for peak in peaks),
            verdict(len(peaks) == 3 and peaks[2] < (1 + _MOST_GROWTH) * peaks[1]),
        )
