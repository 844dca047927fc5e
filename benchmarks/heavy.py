"""The jobs that people wait for, warm, beside release 8c99c7b and the fastest peer."""

import io
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxparafac as jp
from benchmarks import arrays, peer, real_data
from benchmarks.timing import header, in_fresh_process, row, timed, verdict

RELEASE = "8c99c7b"
_SEEDS = 3
_PEER_SECONDS = 20
"""A peer's one start is cut off after so long, which can only make it look faster."""

# It runs where the release's code comes first on the path, so it can import nothing from here.
_SCRIPT = """
import sys, time, warnings
import numpy as np
import jaxparafac as jp
warnings.simplefilter("ignore")
x, starts = np.load(sys.argv[1]), int(sys.argv[2])
jp.fit(x, {model}, starts=starts, **{warm_up})
for seed in range(int(sys.argv[3])):
    began = time.perf_counter()
    loss = jp.fit(x, {model}, starts=starts, seed=seed).loss
    print(time.perf_counter() - began, loss)
"""


class Job(NamedTuple):
    """`margin` is the share by which our median loss may lie above the release's."""

    array: Callable[[], np.ndarray]
    model: str
    starts: int
    target: float
    margin: float
    peer: tuple[str, Callable[[np.ndarray, float], float]] | None


def _migration() -> np.ndarray:
    return np.log1p(real_data.real("korea_migration").values)


def _hals(rank: int) -> tuple[str, Callable[[np.ndarray, float], float]]:
    return "tensortools", lambda x, seconds: peer.non_negative_by_tensortools(x, rank, seconds)


def _als(rank: int) -> tuple[str, Callable[[np.ndarray, float], float]]:
    return "TensorLy", lambda x, seconds: peer.parafac(x, rank, 0, seconds)


_NON_NEGATIVE = "jp.Parafac({}, jp.NonNegative())".format
JOBS = {
    "fluorescence": Job(arrays.fluorescence, _NON_NEGATIVE(6), 16, 20, 1e-6, _hals(6)),
    "neurons": Job(arrays.neurons, _NON_NEGATIVE(12), 8, 2, 1e-6, _hals(12)),
    "neurons-20": Job(arrays.neurons, _NON_NEGATIVE(20), 4, 3, 1e-3, _hals(20)),
    "excess-rank": Job(
        lambda: arrays.planted((100, 60, 40), 3), "jp.Parafac(6)", 16, 3, 1e-3, _als(6)
    ),
    "indian-pines": Job(arrays.indian_pines, "jp.Parafac(20)", 4, 4, 1e-3, _als(20)),
    "dedicom": Job(_migration, "jp.Dedicom(3)", 32, 4, 1e-3, None),
}


def unpack_release(folder: str) -> bool:
    """Whether the release's code could be taken from this checkout's history."""
    command = ["git", "-C", str(Path(__file__).parents[1]), "archive", RELEASE, "jaxparafac"]
    found = subprocess.run(command, capture_output=True)
    if found.returncode == 0:
        with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
            archive.extractall(folder, filter="data")
    return found.returncode == 0


def time_code(root: Any, file: Path, job: Job, seeds: int, warm_up: dict) -> tuple[float, float]:
    """The median time and loss of the package that lies in the folder `root`."""
    script = _SCRIPT.format(model=job.model, warm_up=warm_up)
    command = [sys.executable, "-c", script, str(file), str(job.starts), str(seeds)]
    runs = np.loadtxt(io.BytesIO(subprocess.check_output(command, cwd=root)), ndmin=2)
    return statistics.median(runs[:, 0]), statistics.median(runs[:, 1])


def time_peer(name: str) -> tuple[float, float]:
    """The time and the loss of one start."""
    job = JOBS[name]
    assert job.peer is not None
    x, (_, one_start) = job.array(), job.peer
    one_start(x[:30], 0.01)  # tensortools compiles on its first call.
    return timed(lambda: one_start(x, _PEER_SECONDS))


def main(names: Sequence[str] = tuple(JOBS), seeds: int = _SEEDS) -> None:
    header(
        "Heavy job", "Release (s)", "Ours (s)", "Ratio", "Target", "Our loss over its, less 1",
        "Fastest peer (s)", "Ratio", "Its loss over ours, less 1", "",
    )  # fmt: skip
    with tempfile.TemporaryDirectory() as folder:
        if not unpack_release(folder):
            return row(f"skipped: this checkout's history lacks {RELEASE}")
        for name in names:
            if name == "dedicom" and not real_data.FOLDER.is_dir():
                row(name, f"skipped: {real_data.ABSENT}")
            else:
                _compare(name, folder, seeds)
    return None


def _compare(name: str, release: str, seeds: int) -> None:
    job = JOBS[name]
    np.save(file := Path(release) / "x.npy", job.array())
    # Two sweeps compile all of the release's programs; some of ours are only for long runs.
    before, old_loss = time_code(release, file, job, seeds, {"max_sweeps": 2})
    ours, loss = time_code(Path(jp.__file__).parents[1], file, job, seeds, {})
    beside = ["none has it", "", ""]
    if job.peer:
        seconds, their_loss = in_fresh_process(time_peer, name)
        over = "over " * (seconds >= _PEER_SECONDS)
        beside = [
            f"{job.peer[0]}, {over}{seconds * job.starts:.3g}",
            f"{over}{seconds * job.starts / ours:.0f}×",
            f"{their_loss / loss - 1:+.0e}",
        ]
    met = before / ours >= job.target and loss <= old_loss * (1 + job.margin)
    figures = f"{before:.3g}", f"{ours:.3g}", f"{before / ours:.1f}×", f"{job.target}×"
    row(name, *figures, f"{loss / old_loss - 1:+.0e}", *beside, verdict(met))
