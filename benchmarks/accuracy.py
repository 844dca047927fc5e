"""Simulations of how often the answers are right. None of them is timed."""

import itertools

import jax
import numpy as np

import jaxparafac as jp
from benchmarks import arrays, real_data
from benchmarks.timing import header, row, verdict
from jaxparafac.engine.driver import minimise
from jaxparafac.problem.preparing import prepare
from jaxparafac.problem.problem import make_problem
from jaxparafac.problem.settings import Settings


def kiers() -> None:
    """Kiers's (1993) 480 exact DEDICOM arrays, with normal A and R and uniform saliences."""
    rng, explained = np.random.default_rng(0), []
    for size, slices, rank in itertools.product((6, 10), (3, 6), (2, 3)):
        general, halves, roots = rng.standard_normal((3, 20, rank, rank))
        relations = np.concatenate([general, halves + halves.mT, roots @ roots.mT])
        a, d = rng.standard_normal((60, size, rank)), rng.uniform(size=(60, slices, rank))
        xs = np.einsum("nip,nkp,npq,nkq,njq->nijk", a, d, relations, d, a)
        explained += list(jp.fit_many(xs, jp.Dedicom(rank)).explained)
    header("Kiers's 480 arrays", "Ours", "Target", "")
    for level, most in [(0.99, 0), (0.999, 5)]:
        count = np.sum(np.array(explained) < level)
        row(f"Below a fit of {level:.1%}", count, f"at most {most}", verdict(count <= most))


def coverage() -> None:
    """100 samples of 100 persons × 6 × 5 at rank 2 with 30% noise, and 500 resamples of each."""
    rng, (_, b, c) = np.random.default_rng(0), jp.simulate((2, 6, 5), 2, congruence=0.3).factors
    covered = []
    for seed in range(100):
        signal = np.einsum("ir,jr,kr->ijk", rng.standard_normal((100, 2)) * [1.5, 1], b, c)
        # Scaled to their population sizes, so that the truth of the third mode is known too.
        found = jp.bootstrap(arrays.with_noise(signal, 0.3, rng), jp.Parafac(2), seed=seed)
        for axis, truth in [(1, b), (2, c * [15, 10])]:
            truth = truth * np.sign(np.sum(truth * found.fit.factors[axis], axis=0))
            lower, upper = (end.to_numpy() for end in found.interval(axis))
            covered += list(np.ravel((lower <= truth) & (truth <= upper)))
    header("95% bootstrap intervals", "Ours", "Target", "")
    row(
        "Share that cover the true loading",
        f"{np.mean(covered):.1%}",
        "90% to 98%",
        verdict(0.9 <= np.mean(covered) <= 0.98),
    )


def rank_recovery() -> None:
    """100 planted arrays of 30×16×15, with ranks 1 to 4 in turn."""
    ranks = [1 + seed % 4 for seed in range(100)]
    right = sum(
        jp.select_rank(arrays.planted((30, 16, 15), rank, seed)).rank == rank
        for seed, rank in enumerate(ranks)
    )
    header("`select_rank`", "Ours", "Target", "")
    row("Planted ranks found, of 100", right, "at least 95", verdict(right >= 95))


def plain_als(x: np.ndarray, model: jp.Model) -> float:
    """The share explained by the same 32 starts with neither screening nor acceleration."""
    problem, settings = make_problem(x, model), Settings(starts=32, screen=False)
    data, search = prepare(problem, settings).data, settings.search()
    search = search._replace(stopping=search.stopping._replace(accelerate=False))
    return float(1 - minimise(problem.bound, data, search).best.loss[0] / data.total[0])


def optima() -> None:
    """Screening is forced, so that it is tried on arrays too small to get it by default."""
    header("Points of fit ahead of plain ALS, at worst, ranks 2 to 6", "Default", "Screened", "")
    for name in real_data.STANDARD if real_data.FOLDER.is_dir() else ():
        x = real_data.standardised(name).values
        _least_lead(name, x, {})
        if not real_data.STANDARD[name].center:
            _least_lead(f"{name}, non-negative", x, dict.fromkeys(range(3), jp.NonNegative()))


def _least_lead(name: str, x: np.ndarray, constraints: dict[int, jp.Constraint]) -> None:
    leads = []
    for rank in range(2, 7):
        model = jp.Parafac(rank, constraints=constraints)
        explained = [jp.fit(x, model, screen=screen).explained for screen in (None, True)]
        leads.append(100 * (np.array(explained) - plain_als(x, model)))
    jax.clear_caches()  # The programs of every array would exhaust the process's memory maps.
    worst = np.min(leads, axis=0)
    row(name, *(f"{lead:+.4f}" for lead in worst), verdict(worst.min() > -1e-4))
