"""The plans for a described GPU of 16 GB. On a real accelerator, the jobs are timed too."""

import math
from typing import NamedTuple

import jax
import numpy as np

import jaxparafac as jp
from benchmarks.timing import header, row, timed, verdict
from jaxparafac.device import Device, current_device, described
from jaxparafac.multistart.job import Job, make_job, start_shapes
from jaxparafac.multistart.plan import Plan, make_plan
from jaxparafac.problem.settings import Settings
from jaxparafac.runtime.threads import full_precision
from jaxparafac.runtime.trees import size_of

GPU = Device("gpu", 16 * 10**9)
_FIGURES_A_START = 2 * 8 + 3 * 4
"""The bytes of a start's loss, landmark, sweeps, status and idle count."""


class Work(NamedTuple):
    arrays: int
    shape: tuple[int, ...]
    rank: int
    starts: int
    screen: bool | None
    least_in_flight: int


JOBS = {
    "10,000 starts, 100×60×40, rank 5": Work(1, (100, 60, 40), 5, 10_000, None, 1000),
    "the same, unscreened": Work(1, (100, 60, 40), 5, 10_000, False, 1000),
    "100,000 arrays of 40×4×3, 6 starts": Work(100_000, (40, 4, 3), 2, 6, None, 1000),
    "1,000 arrays of 100×60×40, 6 starts": Work(1000, (100, 60, 40), 5, 6, None, 1000),
    "1,000 starts, 200×200×200, rank 10, unscreened": Work(1, (200,) * 3, 10, 1000, False, 100),
}
MODELS = {
    "PARAFAC": jp.Parafac(5),
    "non-negative": jp.Parafac(5, jp.NonNegative()),
    "orthonormal": jp.pforta(5),
    "smooth": jp.Parafac(5, {0: jp.Smooth(1.0)}),
    "Tucker": jp.Tucker((5, 5, 5)),
    "PARAFAC2": jp.Parafac2(5),
}


def planned(work: Work, device: Device = GPU) -> tuple[Job, Plan]:
    """A plan depends on shapes alone, so the arrays take no memory."""
    ones = np.ones(work.arrays)
    data = jp.Data(np.broadcast_to(0.0, (work.arrays, *work.shape)), None, None, ones, ones, ones)
    model = jp.Parafac(work.rank).bind(jp.Modes.numbered(work.shape))
    with full_precision(), described(device):
        job = make_job(model, data, Settings(starts=work.starts, screen=work.screen).search())
        return job, make_plan(job, device)


def in_flight(job: Job, plan: Plan) -> list[int]:
    """The widest lanes of the search and of the polish. Narrower ones take the last few starts."""
    return [
        one.lane_sets[0].lanes.width
        for one, stage in zip(plan.schedules, job.stages, strict=True)
        if not stage.in_doubt
    ]


def lowered_sweep(model: jp.Model, shape: tuple[int, ...]) -> tuple[int, int]:
    """The loops whose trip count depends on the data, and the decompositions, lowered for CUDA."""
    model = model.bind(jp.Modes.numbered(shape))
    with full_precision(), described(GPU):
        data = jax.eval_shape(jp.Data.of, jax.ShapeDtypeStruct(shape, np.float64))
        params = jax.eval_shape(model.init, jax.random.key(0), data)
        traced = jax.jit(model.sweep).trace(params, data)
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    return _while_loops(traced.jaxpr.jaxpr), text.count("custom_call @cusolver")


def _while_loops(jaxpr: object) -> int:
    """JAX makes a loop with a fixed trip count a `scan`, so every `while` depends on the data."""
    from jax.extend.core import subjaxprs

    own = sum(equation.primitive.name == "while" for equation in jaxpr.eqns)
    return own + sum(map(_while_loops, subjaxprs(jaxpr)))


def seconds(work: Work) -> str:
    xs = [
        jp.simulate(work.shape, work.rank, congruence=0.7, noise=0.3, seed=n).x
        for n in range(min(work.arrays, 1000))
    ]
    stack = np.resize(xs, (work.arrays, *work.shape))

    def fit() -> object:
        return jp.fit_many(stack, jp.Parafac(work.rank), starts=work.starts, screen=work.screen)

    fit()
    return f"{timed(fit)[0]:.3g}"


def main() -> None:
    header(
        "Job on a described 16 GB GPU", "Starts in flight", "Pieces", "Fewest rounds",
        "MB in, once", "MB back, a round", "MB back, at the end", "Data-dependent loops a sweep",
        "Seconds", "",
    )  # fmt: skip
    for name, work in JOBS.items():
        job, plan = planned(work)
        pieces = math.ceil(work.arrays / plan.chunk) * math.ceil(work.starts / plan.block)
        widths, size = in_flight(job, plan), size_of(start_shapes(job.model, job.data))
        row(
            name,
            " searching, ".join(f"{width:,}" for width in widths)
            + " polishing" * (len(widths) > 1),
            pieces,
            pieces * (len(widths) + 1),  # The search pauses once, to merge starts.
            f"{8 * size_of(job.data) / 1e6:,.1f}",
            f"{plan.chunk * plan.block * _FIGURES_A_START / 1e6:.2f}",
            f"{8 * size * work.arrays / 1e6:.2f}",
            lowered_sweep(jp.Parafac(work.rank), work.shape)[0],
            seconds(work) if current_device().is_accelerator else "no GPU here",
            verdict(min(widths) >= min(work.least_in_flight, work.arrays * work.starts)),
        )
    header("A sweep on 100×60×40, lowered for CUDA", "Data-dependent loops", "Decompositions")
    for name, model in MODELS.items():
        row(name, *lowered_sweep(model, (100, 60, 40)))
