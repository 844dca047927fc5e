"""Simulation studies: their cost beside `fit_many`, their memory, and their Monte Carlo errors."""

import statistics
import tempfile

import jax
import jax.numpy as jnp
import numpy as np

import jaxparafac as jp
from benchmarks.timing import header, in_fresh_process, peak_megabytes, row, timed, verdict

SHAPE, RANK, STARTS, NOISE = (40, 4, 3), 2, 6, 0.3
_MOST_RATIO = 1.5
_MOST_BYTES_A_FIT = 400
"""A tenth of what one array takes. The table's own row has about 60."""


def generate(key: jax.Array) -> tuple[jax.Array, list[jax.Array]]:
    *keys, last = jax.random.split(key, 4)
    factors = [jax.random.normal(own, (n, RANK)) for own, n in zip(keys, SHAPE, strict=True)]
    signal, errors = jnp.einsum("ir,jr,kr->ijk", *factors), jax.random.normal(last, SHAPE)
    return signal + NOISE * jnp.linalg.norm(signal) / jnp.linalg.norm(errors) * errors, factors


def run(replicates: int, **options: object) -> jp.Study:
    models = [jp.Parafac(RANK)]
    return jp.study(
        generate, models, replicates=replicates, vectorized=True, starts=STARTS, **options
    )


def arrays_of(replicates: int) -> np.ndarray:
    """The very arrays that `run` fits."""
    found: list[np.ndarray] = []
    jp.study(generate, rivals={"keep": found.append}, replicates=replicates, vectorized=True)
    return np.array(found)


def against_fit_many(replicates: int = 8000, repeats: int = 5) -> None:
    xs = arrays_of(replicates)
    calls = (lambda: jp.fit_many(xs, jp.Parafac(RANK), starts=STARTS), lambda: run(replicates))
    fits, study = (call() for call in calls)
    np.testing.assert_allclose(study.table["explained"], fits.explained, atol=1e-5)
    # In turns, so that a busy spell of the machine slows both.
    seconds = [[timed(call)[0] for call in calls] for _ in range(repeats)]
    stack, whole = map(statistics.median, zip(*seconds, strict=True))
    header("Arrays", "fit_many, s", "Vectorized study, s", "Ratio", f"Target {_MOST_RATIO}")
    ratio = whole / stack
    row(
        f"{replicates:,}",
        f"{stack:.2f}",
        f"{whole:.2f}",
        f"{ratio:.2f}",
        verdict(ratio <= _MOST_RATIO),
    )


def _cost(replicates: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        seconds, study = timed(lambda: run(replicates, folder=folder, keep_fits=False))
    assert study.estimates["n"].min() == replicates
    return seconds, peak_megabytes()


def _costs(sizes: tuple[int, int]) -> list[tuple[float, float]]:
    """In one process, so that the first size pays for compiling and the second adds to its peak."""
    return list(map(_cost, sizes))


def a_million_fits(sizes: tuple[int, int] = (50_000, 1_000_000)) -> None:
    costs = in_fresh_process(_costs, sizes)
    growth = 1e6 * (costs[1][1] - costs[0][1]) / (sizes[1] - sizes[0])
    header("Fits, with a folder", "Seconds", "Peak memory, MB")
    for size, (seconds, peak) in zip(sizes, costs, strict=True):
        row(f"{size:,}", f"{seconds:.0f}", f"{peak:.0f}")
    print(f"\nEach further fit takes {growth:.0f} bytes: {verdict(growth <= _MOST_BYTES_A_FIT)}.")


def monte_carlo_errors(studies: int = 200, replicates: int = 200) -> None:
    """Each study has its own seed, so the spread of their estimates is what `mcse` predicts."""

    def of_seed(seed: int) -> jp.Study:
        return jp.study(
            lambda rng, noise: jp.simulate(SHAPE, RANK, congruence=0.4, noise=noise, seed=rng),
            {"free": jp.Parafac(RANK), "orthonormal": jp.pforta(RANK)},
            conditions={"noise": [0.3, 0.8]},
            replicates=replicates,
            starts=STARTS,
            seed=seed,
        )

    questions = {
        "mean recovery": lambda one: one.estimates.loc[0.8, "free", "recovery"],
        "RMSE of recovery": lambda one: one.performance("recovery", 1).loc[0.8, "free", "rmse"],
        "paired difference": lambda one: one.differences("recovery").iloc[-1],
        "share of noise": lambda one: one.variance_shares("recovery").loc["noise"],
    }
    repeats = list(map(of_seed, range(studies)))
    header(f"Over {studies} studies", "Spread", "Reported error", "Ratio")
    for name, ask in questions.items():
        values, errors, _ = np.array([ask(one) for one in repeats]).T
        spread, reported = values.std(ddof=1), np.sqrt(np.mean(errors**2))
        row(name, f"{spread:.2g}", f"{reported:.2g}", f"{reported / spread:.2f}")
