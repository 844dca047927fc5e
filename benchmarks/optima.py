"""Whether any shortcut ends on a worse optimum than plain alternating least squares does."""

from typing import Unpack

import numpy as np

import jaxparafac as jp
from benchmarks import hard_arrays, real_data
from benchmarks.timing import header, row, verdict
from jaxparafac.fitting.fitting import run
from jaxparafac.problem.preparing import prepare
from jaxparafac.problem.problem import make_problem
from jaxparafac.problem.settings import Options, Settings

_RANKS = range(2, 7)
_WITH_HOLES = "girls", "meaudret", "tongue", "bus"


def plain_als(x: np.ndarray, model: jp.Model) -> float:
    """The share explained by the same 32 starts, unscreened, unaccelerated and each to its end."""
    return searched(x, model, screen=False, solver=jp.ALS(memory=0))


def searched(x: np.ndarray, model: jp.Model, **options: Unpack[Options]) -> float:
    """The share that `fit` finds, before it gives some up to hold undetermined loadings in."""
    problem, settings = make_problem(x, model), Settings(starts=32, **options)
    prepared = prepare(problem, settings)
    best = run(problem, prepared, settings, lambda _: None).best
    return float(1 - best.loss[0] / prepared.data.total[0])


def least_lead(name: str, x: np.ndarray, constraint: jp.Constraint | None) -> None:
    leads = []
    for rank in _RANKS:
        model = jp.Parafac(rank, constraint)
        explained = [searched(x, model, screen=screen) for screen in (None, True)]
        leads.append(100 * (np.array(explained) - plain_als(x, model)))
    worst, ranks = np.min(leads, axis=0), np.array(_RANKS)[np.argmin(leads, axis=0)]
    cells = (f"{lead:+.4f} at rank {rank}" for lead, rank in zip(worst, ranks, strict=True))
    row(name, *cells, verdict(worst.min() > -1e-4))


def main(names: tuple[str, ...] = tuple(real_data.STANDARD)) -> None:
    """Screening is forced too, so that it is tried on arrays too small to get it by default."""
    header("Points of fit ahead of plain ALS, at worst, ranks 2 to 6", "Default", "Screened", "")
    for name in names if real_data.FOLDER.is_dir() else ():
        x = real_data.standardised(name).values
        least_lead(name, x, None)
        if not real_data.STANDARD[name].center:
            least_lead(f"{name}, non-negative", x, jp.NonNegative())
        if name in _WITH_HOLES:
            holes = np.random.default_rng(0).uniform(size=x.shape) < 0.2
            least_lead(f"{name}, 20% missing", np.where(holes, np.nan, x), None)
    hard_arrays.main()
