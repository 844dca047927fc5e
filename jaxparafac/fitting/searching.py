"""One search of prepared arrays, under any loss. What the loss leaves open is estimated with it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import jax
import numpy as np

from jaxparafac.errors import InputError
from jaxparafac.losses.base import Loss
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.multistart import stacks
from jaxparafac.multistart.driver import Outcome, minimise
from jaxparafac.multistart.job import Search
from jaxparafac.multistart.stages import Ran
from jaxparafac.multistart.ties import agree
from jaxparafac.problem.losses import bound_loss, require_suitable
from jaxparafac.problem.preparing import Prepared
from jaxparafac.problem.problem import Problem
from jaxparafac.problem.settings import Settings
from jaxparafac.results.separation import are_separated
from jaxparafac.results.state import Descent, FitState
from jaxparafac.runtime.trees import select, stacked, with_dtype
from jaxparafac.solvers.als import ALS
from jaxparafac.solvers.status import Status

Report = Callable[[int], None]

_CALIBRATIONS, _SWEEPS_A_CALIBRATION, _SEARCHES = 25, 100, 3


def searched(
    problem: Problem, prepared: Prepared, settings: Settings, search: Search, report: Report
) -> FitState:
    model, data = problem.bound, prepared.data
    if settings.loss is None:
        best, record, _, stages = minimise(model, data, search, report)
        return FitState(
            problem.model, settings, model, problem.modes, prepared, best, record, None, stages
        )
    loss = bound_loss(settings.loss, model, data.values.shape[1:])
    for own, at in loss.parts:
        cells = np.asarray(data.values)[:, at] * np.reshape(
            data.unit, (-1, *[1] * (data.values.ndim - 1))
        )
        own.require(cells.ravel() if prepared.observed is None else cells[prepared.observed[:, at]])
    losses = _estimated(loss, prepared, None)
    require_suitable(
        losses[0], model, jax.ShapeDtypeStruct(data.values.shape[1:], data.values.dtype)
    )
    if any(own.is_open for own, _ in loss.parts):
        losses, outcome = _calibrated(model, loss, losses, prepared, search, report)
    else:
        outcome = _under(losses, model, prepared, search, report)
    fits = _with_descent(problem, prepared, settings, losses, outcome)
    if loss.majorised or not fits.descent:
        return fits
    has_optimum = ~are_separated(fits, with_dtype(stacked(losses), data.values.dtype))
    return replace(
        fits, descent=fits.descent._replace(converged=fits.descent.converged & has_optimum)
    )


def first_under_loss(problem: Problem, prepared: Prepared, settings: Settings) -> Data:
    """The first array with its loss, in which anything open is guessed."""
    data = select(prepared.data, 0)
    if settings.loss is None:
        return data
    loss = _estimated(bound_loss(settings.loss, problem.bound, data.values.shape), prepared, None)[
        0
    ]
    require_suitable(
        loss, problem.bound, jax.ShapeDtypeStruct(data.values.shape, data.values.dtype)
    )
    return data._replace(loss=with_dtype(loss, data.values.dtype))


def _under(
    losses: list[Loss], model: Model, prepared: Prepared, search: Search, report: Report
) -> Outcome:
    data = prepared.data._replace(loss=with_dtype(stacked(losses), prepared.data.values.dtype))
    outcome = minimise(model, data, search, report)
    if not np.isfinite(outcome.record.objective.min(axis=1)).all():
        raise InputError(
            f"The loss {losses[0].name} is not finite at any start. Define it for every fitted "
            "value, or keep the loadings non-negative."
        )
    return outcome


def _calibrated(
    model: Model, loss: Loss, losses: list[Loss], prepared: Prepared, search: Search, report: Report
) -> tuple[list[Loss], Outcome]:
    """Find for each array the estimate that its best fit under that estimate gives back.

    One start settles it, and then all run under it. If another wins, that one settles it again.
    """
    unit, tolerance = prepared.data.unit, 1e-5 if prepared.data.values.dtype == np.float64 else 1e-3
    sweeps = min(search.stopping.max_sweeps, _SWEEPS_A_CALIBRATION)
    stopping = search.stopping._replace(max_sweeps=sweeps)
    pilot = search._replace(starts=1, stopping=stopping, solver=ALS(), optimizer=None)
    init = search.init
    log: list[Ran] = []
    for attempt in range(_SEARCHES):
        for _ in range(_CALIBRATIONS):
            outcome = _under(losses, model, prepared, pilot._replace(init=init), lambda _: None)
            init = stacks.rescaled(model, outcome.best.params, 1 / unit)
            before = losses
            losses = _estimated(loss, prepared, stacks.fitted(model, outcome.best.params))
            log += outcome.stages
            if np.allclose(
                jax.tree.leaves(losses), jax.tree.leaves(before), rtol=tolerance, atol=0
            ):
                break
        told = (lambda _: None) if attempt else report
        outcome = _under(losses, model, prepared, search._replace(init=init), told)
        init = stacks.rescaled(model, outcome.best.params, 1 / unit)
        # The first start is the one that settled it, so if it holds its own, nothing changes.
        objectives = outcome.record.objective
        if agree(objectives[:, 0], objectives.min(axis=1), outcome.sizes, 1e-4).all():
            break
    calibration = replace(reduce(Ran.joined, log), name="calibration", objective=log[-1].objective)
    return losses, outcome._replace(stages=(calibration, *outcome.stages))


def _estimated(loss: Loss, prepared: Prepared, fitted: np.ndarray | None) -> list[Loss]:
    """Each array's loss, with what was open estimated from its fitted values, or guessed."""

    def of_part(own: Loss, at: slice, index: int) -> Loss:
        data, observed, _ = prepared.one(index)
        x = np.asarray(data.values, np.float64)[at] * float(data.unit)
        seen = np.ones(x.shape, bool) if observed is None else observed[at]
        weights = np.ones(x.shape) if data.weights is None else np.asarray(data.weights)[at]
        return own.estimated(
            x[seen], None if fitted is None else fitted[index, at][seen], weights[seen]
        )

    return [
        loss.with_parts([of_part(own, at, index) if own.is_open else own for own, at in loss.parts])
        for index in range(len(prepared.data.total))
    ]


def _with_descent(
    problem: Problem, prepared: Prepared, settings: Settings, losses: list[Loss], outcome: Outcome
) -> FitState:
    """Starts within rounding of the best get its loss, since only here is that rounding known.

    The objective is twice the loss, as a square is twice the loss that it stands for.
    """
    best, record, sizes, stages = outcome
    lowest, sizes = record.objective.min(axis=1, keepdims=True), sizes[:, None]
    objectives = np.where(agree(record.objective, lowest, sizes, 0), lowest, record.objective)
    tied = agree(objectives, lowest, sizes, 1e-9)
    converged = np.any(tied & (record.status == Status.CONVERGED), axis=1)
    with np.errstate(over="ignore", under="ignore"):
        unit = np.asarray(prepared.data.unit, np.float64)
        values = (lowest[:, 0] - best.penalty) / 2 * unit * unit
    descent = Descent(np.array([loss.name for loss in losses]), values, converged)  # type: ignore[arg-type]
    record = record._replace(objective=objectives / 2)
    stages = tuple(replace(stage, objective=stage.objective / 2) for stage in stages)
    parts = prepared, best, record, descent, stages
    return FitState(problem.model, settings, problem.bound, problem.modes, *parts)
