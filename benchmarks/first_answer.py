"""The time to the first answer in a fresh process, with an empty cache and with a full one."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import arrays, real_data
from benchmarks.timing import header, process_time, row, verdict

# The array is made beforehand, and the clock covers importing the package.
_SCRIPT = """
import sys, time, warnings
import jax, numpy as np
warnings.simplefilter("ignore")
x = np.load(sys.argv[1])
began = time.perf_counter()
import jaxparafac as jp
{calls}
print(time.perf_counter() - began)
"""
_EXPLORING = """
for rank in range(1, 7):
    jp.fit(x, jp.Parafac(rank))
for dropped in (1, 3):
    jp.fit(x[dropped:], jp.Parafac(3))
"""

Environment = dict[str, str]


class Job(NamedTuple):
    """How to time one process, and the targets with an empty cache and in a later process."""

    seconds: Callable[[Environment], float]
    targets: tuple[float, float]
    needs_data: bool = False


def time_calls(make_array: Callable[[], np.ndarray], calls: str, environment: Environment) -> float:
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder) / "x.npy", make_array())
        command = [sys.executable, "-c", _SCRIPT.format(calls=calls), str(file)]
        return float(subprocess.check_output(command, env=environment))


def time_analyze(environment: Environment) -> float:
    file = str(real_data.FOLDER / "girls.csv")
    words = ["analyze", file, "--center", "girl", "--scale", "variable"]
    return process_time([sys.executable, "-m", "jaxparafac", *words], env=environment)


def _calls(make_array: Callable[[], np.ndarray], calls: str) -> Callable[[Environment], float]:
    return partial(time_calls, make_array, calls)


JOBS = {
    "small": Job(
        _calls(lambda: arrays.planted((30, 16, 15), 3), "jp.fit(x, jp.Parafac(3), starts=64)"),
        (1, 0.5),
    ),
    "medium": Job(
        _calls(lambda: arrays.planted((100, 60, 40), 5), "jp.fit(x, jp.Parafac(5), starts=32)"),
        (1.5, 0.5),
    ),
    "non-negative": Job(
        _calls(arrays.spectra, "jp.fit(x, jp.Parafac(5, jp.NonNegative()), starts=16)"), (2, 0.6)
    ),
    "exploring": Job(
        _calls(lambda: real_data.standardised("girls").transpose("girl", ...).values, _EXPLORING),
        (3.5, 1),
        needs_data=True,
    ),
    "`jaxparafac analyze` on girls": Job(time_analyze, (12, 4), needs_data=True),
}


def own_cache(folder: str) -> Environment:
    """An environment whose only cache of programs lies in this folder."""
    others = ("JAXPARAFAC_CACHE", "JAX_COMPILATION_CACHE_DIR")
    kept = {name: value for name, value in os.environ.items() if name not in others}
    return kept | {"XDG_CACHE_HOME": folder}


def one_round(job: Job) -> tuple[float, float, float]:
    """The seconds of `import jax`, taken beside the others, and of a first and a later process."""
    with tempfile.TemporaryDirectory() as folder:
        importing = process_time([sys.executable, "-c", "import jax"])
        return importing, job.seconds(own_cache(folder)), job.seconds(own_cache(folder))


def main(names: Sequence[str] = tuple(JOBS), rounds: int = 3) -> None:
    header("Job", "`import jax` (s)", "Empty cache", "Target", "", "Later process", "Target", "")
    for name in names:
        job = JOBS[name]
        if job.needs_data and not real_data.FOLDER.is_dir():
            row(name, f"skipped: {real_data.ABSENT}", *[""] * 6)
            continue
        times = zip(*(one_round(job) for _ in range(rounds)), strict=True)
        unit, *seconds = map(statistics.median, times)
        cells = []
        for taken, target in zip(seconds, job.targets, strict=True):
            cells += [f"{taken / unit:.2f}", target, verdict(taken / unit <= target)]
        row(name, f"{unit:.2f}", *cells)
