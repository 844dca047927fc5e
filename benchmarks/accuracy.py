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
