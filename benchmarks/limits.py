"""Memory, scaling and the rate of the sweeps."""

import warnings

import jax
import numpy as np

import jaxparafac as jp
from benchmarks import arrays
from benchmarks.timing import header, in_fresh_process, peak_megabytes, row, verdict, warm_time

_LARGE = (200, 200, 200)


def at_most(what: str, measured: float, limit: float) -> None:
    row(what, f"{measured:.2f}", f"at most {limit}", verdict(measured <= limit))


def memory_on_large(starts: int) -> float:
    """The rise of the peak over that of a process that holds JAX and the array, in arrays."""
    x = arrays.planted(_LARGE, 10)
    jax.block_until_ready(jax.jit(jax.numpy.linalg.eigh)(np.eye(2)))
    idle = resident_megabytes()
    jp.fit(x, jp.Parafac(10), starts=starts)
    return (peak_megabytes() - idle) / (x.nbytes / 1e6)


def resident_megabytes() -> float:
    import psutil

    return psutil.Process().memory_info().rss / 1e6


def memory_of_many() -> float:
    jp.fit_many(arrays.planted_stack(100_000), jp.Parafac(2), starts=6)
    return peak_megabytes() / 1000


def growth(small: int, job) -> float:
    times = [warm_time(job(size), 3)[1] for size in (small, 10 * small)]
    return times[1] / times[0]


def more_starts(count: int):
    x = arrays.planted((30, 16, 15), 3)
    return lambda seed: jp.fit(x, jp.Parafac(3), starts=count, seed=seed)


def more_arrays(count: int):
    xs = arrays.planted_stack(count)
    return lambda seed: jp.fit_many(xs, jp.Parafac(2), starts=6, seed=seed)


def more_rows(count: int):
    x = arrays.planted((count, 20, 10), 3)
    return lambda seed: jp.fit(x, jp.Parafac(3), seed=seed)


def share_of_matmul_rate() -> float:
    x, square = arrays.planted(_LARGE, 10), np.ones((3000, 3000))
    with jax.enable_x64(True):
        on_device = jax.device_put(square)
        by_jax = warm_time(lambda _: (on_device @ on_device).block_until_ready(), 3)[1]
    peak = 2 * 3000**3 / min(by_jax, warm_time(lambda _: square @ square, 3)[1])
    _, seconds, fits = warm_time(
        lambda seed: jp.fit(x, jp.Parafac(10), starts=16, seed=seed, screen=False), 3
    )
    sweeps = np.median([fit.starts["sweeps"].sum() for fit in fits])
    return 4 * x.size * 10 * sweeps / seconds / peak


def main() -> None:
    warnings.simplefilter("ignore", jp.JaxparafacWarning)
    header("Measure", "Measured", "Target", "")
    for starts in (16, 1000):
        at_most(
            f"Peak memory on large with {starts} starts, in arrays",
            in_fresh_process(memory_on_large, starts),
            5,
        )
    at_most("Peak memory of 100,000 study arrays (GB)", in_fresh_process(memory_of_many), 2)
    for what, small, job in [
        ("starts", 64, more_starts),
        ("arrays", 1000, more_arrays),
        ("rows", 1000, more_rows),
    ]:
        at_most(f"Time for ten times the {what}, from {small}", growth(small, job), 12)
    share = share_of_matmul_rate()
    row(
        "Unscreened sweeps on large, as a share of the matmul rate",
        f"{share:.2f}",
        "at least 0.5",
        verdict(share >= 0.5),
    )
