"""Whole public calls with default settings, timed beside TensorLy."""

import itertools
import os
import statistics
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import jaxparafac as jp
from benchmarks import arrays, peer, real_data
from benchmarks.timing import header, in_fresh_process, row, timed, verdict

_REPEATS = 9


class Workload(NamedTuple):
    """One row of the table.

    Attributes:
        ours: runs the job with a seed.
        losses: from its result, our loss on each of the `samples`.
        samples: the arrays that the peer is timed on, with `tries` starts of `one_start` each.
        starts: how many starts the whole job makes, to which the peer's time is scaled.
    """

    ours: Callable[[int], Any]
    losses: Callable[[Any], Sequence[float]]
    samples: Sequence[Any]
    one_start: Callable[[Any, int], float]
    tries: int
    starts: int


def single(
    x: Any, model: Any, starts: int, one_start: Any, tries: int = 6, **options: Any
) -> Workload:
    rank = getattr(model, "rank", None) or model.ranks
    return Workload(
        lambda seed: jp.fit(x, model, starts=starts, seed=seed, **options),
        lambda fit: [fit.loss],
        [x],
        lambda x, seed: one_start(x, rank, seed),
        tries,
        starts,
    )


def study(array: int) -> Workload:
    xs = arrays.planted_stack(1000, array)
    return Workload(
        lambda seed: jp.fit_many(xs, jp.Parafac(2), starts=6, seed=seed),
        lambda fits: fits.loss[:20],
        xs[:20],
        lambda x, seed: peer.parafac(x, 2, seed),
        6,
        6000,
    )


def split_half(array: int) -> Workload:
    x, model = arrays.planted((200, 20, 10), 3, array), jp.Parafac(3)
    halves = np.stack(
        [
            x[half]
            for half in itertools.chain(
                *jp.split_half(x[:, :2, :2], jp.Parafac(1), splits=25, starts=1).halves
            )
        ]
    )
    return Workload(
        lambda seed: jp.split_half(x, model, splits=25, starts=6, seed=seed),
        # A split keeps no losses; this is the same batch of fits, for the splits of seed 0.
        lambda result: jp.fit_many(halves, model, starts=6, seed=result.settings.seed).loss[:4],
        halves[:4],
        lambda x, seed: peer.parafac(x, 3, seed),
        6,
        300,
    )


def real(name: str, array: int) -> Workload:
    return single(real_data.standardised(name).values, jp.Parafac(3), 32, peer.parafac)


def planted(shape: tuple[int, ...], rank: int, starts: int, tries: int, array: int) -> Workload:
    return single(arrays.planted(shape, rank, array), jp.Parafac(rank), starts, peer.parafac, tries)


def non_negative(array: int) -> Workload:
    model = jp.Parafac(5, jp.NonNegative())
    return single(arrays.spectra(seed=array), model, 16, peer.non_negative, 2)


def missing(array: int) -> Workload:
    return single(arrays.spectra(0.2, array), jp.Parafac(5), 16, peer.parafac, 2)


def tucker(array: int) -> Workload:
    return single(arrays.planted((100, 60, 40), 5, array), jp.Tucker((5, 5, 5)), 16, peer.tucker)


def parafac2(array: int) -> Workload:
    return single(arrays.ragged_slices(array), jp.Parafac2(4), 16, peer.parafac2, 1)


class Row(NamedTuple):
    """A ratio depends on the array, so a simulated row is taken over several."""

    target: int
    arrays: int
    workload: Callable[[int], Workload]


WORKLOADS = {
    "small": Row(60, 5, partial(planted, (30, 16, 15), 3, 64, 16)),
    "medium": Row(150, 5, partial(planted, (100, 60, 40), 5, 32, 4)),
    "large": Row(300, 2, partial(planted, (200,) * 3, 10, 16, 1)),
    "non-negative": Row(150, 5, non_negative),
    "missing": Row(150, 5, missing),
    "study": Row(750, 5, study),
    "split-half": Row(80, 5, split_half),
    "tucker": Row(12, 5, tucker),
    "parafac2": Row(50, 5, parafac2),
    "real-tv": Row(60, 1, partial(real, "tv")),
    "real-girls": Row(60, 1, partial(real, "girls")),
    "real-amino": Row(60, 1, partial(real, "amino")),
}


def time_ours(workload: Workload) -> tuple[float, float, np.ndarray]:
    """The first and the warm time, and our worst loss over the seeds."""
    first, _ = timed(lambda: workload.ours(_REPEATS))
    times, losses = [], []
    for seed in range(_REPEATS):
        seconds, result = timed(partial(workload.ours, seed))
        times.append(seconds)
        losses.append(workload.losses(result))
    return first, statistics.median(times), np.max(losses, axis=0)


def time_peer(workload: Workload, threads: int) -> tuple[float, np.ndarray]:
    """The whole job's time on so many BLAS threads, and the best losses."""
    with threadpool_limits(threads):
        seconds, losses = timed(
            lambda: [
                min(workload.one_start(x, seed) for seed in range(workload.tries))
                for x in workload.samples
            ]
        )
    return seconds / workload.tries / len(workload.samples) * workload.starts, np.array(losses)


def measure(name: str) -> np.ndarray:
    """For each array: the peer's time, our first and warm times, and our loss over the peer's."""
    os.environ["JAXPARAFAC_CACHE"] = "0"
    figures, threads = [], [1, 2]
    for array in range(WORKLOADS[name].arrays):
        workload = WORKLOADS[name].workload(array)
        first, warm, losses = time_ours(workload)
        runs = {count: time_peer(workload, count) for count in threads}
        threads = [min(runs, key=lambda count: runs[count][0])]  # The first array decides.
        theirs, their_losses = runs[threads[0]]
        figures.append((theirs, first, warm, np.max(losses / their_losses)))
    return np.array(figures).T


def main(names: Sequence[str] = tuple(WORKLOADS)) -> None:
    header(
        "Workload", "TensorLy (s)", "Ours, first call (s)", "Ours, warm (s)", "Ratio", "Range",
        "Target", "Our loss over theirs, less 1", "",
    )  # fmt: skip
    for name in names:
        if name.startswith("real") and not real_data.FOLDER.is_dir():
            row(name, f"skipped: {real_data.ABSENT}")
            continue
        theirs, first, warm, losses = in_fresh_process(measure, name)
        ratios, target = theirs / warm, WORKLOADS[name].target
        ratio = statistics.geometric_mean(ratios)
        row(
            name,
            f"{statistics.geometric_mean(theirs):.3g}",
            f"{first[0]:.2g}",
            f"{statistics.geometric_mean(warm):.3g}",
            f"{ratio:.0f}×",
            f"{ratios.min():.0f} to {ratios.max():.0f}" if len(ratios) > 1 else "",
            f"{target}×",
            f"{losses.max() - 1:+.0e}",
            verdict(losses.max() <= 1 + 1e-6 and ratio >= target),
        )
