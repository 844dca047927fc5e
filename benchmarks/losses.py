"""Fits under other losses than squares, each beside the least-squares fit of the same array."""

from collections.abc import Sequence

import numpy as np

import jaxparafac as jp
from benchmarks.timing import header, in_fresh_process, row, warm_time


def counts(shape: tuple[int, ...], rank: int, seed: int = 0) -> np.ndarray:
    rng = np.random.default_rng(seed)
    means = np.einsum("ir,jr,kr->ijk", *(rng.gamma(1, 1, (length, rank)) for length in shape))
    return 1.0 * rng.poisson(means * 2 / means.mean())


JOBS = {
    "poisson": (jp.Poisson(), (100, 75, 150), 8, 1, 8),
    "huber": (jp.Huber(1.0), (100, 75, 150), 8, 1, 8),
    "many-poisson": (jp.Poisson(), (20, 8, 6), 2, 200, 4),
}


def measure(name: str) -> tuple[float, float, float, float]:
    """The warm time under squares, the first and warm times under the loss, and its worst value."""
    loss, shape, rank, arrays, starts = JOBS[name]
    xs = np.stack([counts(shape, rank, seed) for seed in range(arrays)])
    model = jp.Parafac(rank, jp.NonNegative())
    plain = warm_time(lambda seed: jp.fit_many(xs, model, starts=starts, seed=seed), 2)[1]
    first, warm, runs = warm_time(
        lambda seed: jp.fit_many(xs, model, starts=starts, seed=seed, loss=loss), 2
    )
    return plain, first, warm, max(sum(fit.descent.value for fit in fits) for fits in runs)


def main(names: Sequence[str] = tuple(JOBS)) -> None:
    header("Job", "Least squares (s)", "First call (s)", "Warm (s)", "Ratio", "Loss")
    for name in names:
        plain, first, warm, value = in_fresh_process(measure, name)
        row(
            name,
            f"{plain:.3g}",
            f"{first:.3g}",
            f"{warm:.3g}",
            f"{warm / plain:.0f}×",
            f"{value:.10g}",
        )
