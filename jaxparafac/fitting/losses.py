"""Fitting under another loss than least squares: its calibration, the search and the finish."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxparafac.errors import InputError
from jaxparafac.fitting.resisting import resisting
from jaxparafac.fitting.warm_start import given_start
from jaxparafac.losses.cells import Loss, as_loss, typical_size
from jaxparafac.models.base import Model
from jaxparafac.models.capabilities import Unconstrainable
from jaxparafac.models.constrained import Constrained
from jaxparafac.models.named import name_of
from jaxparafac.models.params import Params
from jaxparafac.multistart import programs
from jaxparafac.multistart.driver import Outcome, Record
from jaxparafac.multistart.job import Search
from jaxparafac.multistart.reweighting import Objective, rescaled
from jaxparafac.multistart.screening import agree
from jaxparafac.problem.preparing import Prepared, as_data
from jaxparafac.problem.problem import Problem
from jaxparafac.problem.settings import Settings
from jaxparafac.results.state import Descent, FitState
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.threads import full_precision, stop_if_dismissed
from jaxparafac.runtime.trees import select, to_numpy, with_dtype
from jaxparafac.solvers.status import Status

_HUBER_DEVIATIONS = 1.345 * 1.4826
"""Delta in median absolute residuals, for 95% efficiency on normal noise."""
_CALIBRATIONS, _SWEEPS_A_CALIBRATION, _SEARCHES = 25, 100, 3


def run_under_loss(
    problem: Problem,
    prepared: Prepared,
    settings: Settings,
    search: Search,
    report: Callable[[int], None],
    optimizer: Any = None,
) -> FitState:
    """Fit prepared arrays under `settings.loss`, with every start in the batched engine."""
    reports = iter([report])  # A second search is no further progress.

    def run(prepared: Prepared, search: Search) -> FitState:
        return _run(problem, prepared, settings, search, next(reports, lambda _: None), optimizer)

    is_robust = as_loss(settings.loss).majorised
    return resisting(run, prepared, search) if is_robust else run(prepared, search)


def _run(
    problem: Problem,
    prepared: Prepared,
    settings: Settings,
    search: Search,
    report: Callable[[int], None],
    optimizer: Any,
) -> FitState:
    model, loss, data = problem.bound, as_loss(settings.loss), prepared.data
    yardsticks = np.array([_yardstick(loss, prepared.one(i)) for i in range(len(data.total))])
    _require_suitable(problem, loss, prepared)
    obstacle = _why_no_gradient(model, prepared) if optimizer or not loss.majorised else None
    if optimizer is not None and obstacle:
        raise InputError(f"No optimizer can be used, so leave it out. {obstacle}")
    init = None if search.init is None else rescaled(model, search.init, data.unit)
    if loss.needs_residuals:
        yardsticks, outcome = _calibrated(model, loss, prepared, yardsticks, search, init, report)
    objective = Objective.of(model, loss, data, yardsticks)
    if not loss.needs_residuals:
        outcome = objective.minimise(search, init, report)
    if not np.isfinite(outcome.record.objective.min(axis=1)).all():
        raise InputError(
            f"The loss {loss.name} is not finite at any start. Define it for every fitted value, "
            "or keep the loadings non-negative."
        )
    if optimizer is not None or not (loss.majorised or obstacle):
        outcome = _finished(objective, outcome, search, optimizer)
    names = [loss.calibrated(float(yardstick)).name for yardstick in yardsticks]
    results = _in_units_of_data(objective, outcome, names)
    return FitState(problem.model, settings, model, problem.modes, prepared, *results)


def start_under_loss(init: Any, problem: Problem, prepared: Prepared, settings: Settings) -> Params:
    """As `given_start`, whose sizes are found by least squares, and so must be kept from spikes."""
    model, data, loss = problem.bound, prepared.data, as_loss(settings.loss)
    values, unit = np.asarray(data.values * data.unit[0]), np.asarray(data.unit)
    start, previous = given_start(init, problem, data), np.array(np.nan)
    for _ in range(_CALIBRATIONS if loss.robust_starts else 0):
        params = rescaled(model, start, data.unit)
        sizes = np.abs(values - _fitted(model, params))
        if np.allclose(sizes, previous, rtol=0, atol=1e-6 * typical_size(sizes)):
            break
        is_given = loss.majorised and not loss.needs_residuals
        delta = _yardstick(loss, prepared.one(0)) if is_given else _deltas(model, prepared, params)
        weights = delta / np.maximum(sizes, delta) * (1 if data.weights is None else data.weights)
        weighted = as_data(values, weights, unit, settings.dtype)
        # Under weights a model may read parts that the user had no need to give.
        start = given_start(select(params, 0) if start.parts else init, problem, weighted)
        previous = sizes
    return start


def _yardstick(loss: Loss, prepared: Prepared) -> float:
    cells = prepared.observed_cells()
    loss.require(cells)
    return loss.yardstick(cells)


def _require_suitable(problem: Problem, loss: Loss, prepared: Prepared) -> None:
    model, data = problem.bound, select(prepared.data, 0)
    if isinstance(model, Constrained) and not loss.majorised:
        for constraint in map(model.constraint, range(len(problem.modes.names))):
            if constraint.traits.uses_data:
                raise InputError(
                    f"{type(constraint).__name__} can be fitted by least squares or Huber only."
                )
    try:
        with full_precision():
            jax.eval_shape(loss.parabola, data.values, data.values, data.unit)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"JAX cannot differentiate the loss {loss.name}. Write it with jax.numpy, and with "
            "jnp.where instead of if."
        ) from error


def _why_no_gradient(model: Model, prepared: Prepared) -> str | None:
    """Why the model's parameters cannot follow a gradient, if they cannot."""
    if not isinstance(model, Unconstrainable):
        return f"{name_of(model)} has no form without constraints."
    try:
        with full_precision():
            start = jax.eval_shape(model.init, jax.random.key(0), select(prepared.data, 0))
            jax.eval_shape(model.from_unconstrained, start)
    except InputError as error:
        return str(error)
    return None


def _calibrated(
    model: Model,
    loss: Loss,
    prepared: Prepared,
    deltas: np.ndarray,
    search: Search,
    init: Params | None,
    report: Callable[[int], None],
) -> tuple[np.ndarray, Outcome]:
    """Find for each array the delta that the residuals of its best fit under that delta give.

    One start settles delta, and then all run under it. If another wins, that one settles it again.
    """
    data, tolerance = prepared.data, 1e-5 if prepared.data.values.dtype == np.float64 else 1e-3
    sweeps = min(search.stopping.max_sweeps, _SWEEPS_A_CALIBRATION)
    pilot = search._replace(starts=1, stopping=search.stopping._replace(max_sweeps=sweeps))
    for attempt in range(_SEARCHES):
        for _ in range(_CALIBRATIONS):
            init = Objective.of(model, loss, data, deltas).minimise(pilot, init).best.params
            before, deltas = deltas, _deltas(model, prepared, init)
            if np.allclose(deltas, before, rtol=tolerance, atol=0):
                break
        objective = Objective.of(model, loss, data, deltas)
        outcome = objective.minimise(search, init, (lambda _: None) if attempt else report)
        init = outcome.best.params
        # The first start is the one that settled delta, so if it holds its own, nothing changes.
        losses = outcome.record.objective
        if agree(losses[:, 0], losses.min(axis=1), np.asarray(objective.data.total), 1e-4).all():
            break
    return deltas, outcome


def _deltas(model: Model, prepared: Prepared, params: Params) -> np.ndarray:
    deltas = []
    for index, own in enumerate(_fitted(model, params)):
        one = prepared.one(index)
        cells = one.observed_cells()
        residuals = cells - (own.ravel() if one.observed is None else own[one.observed])
        rounding = float(np.finfo(own.dtype).eps) ** 0.5 * typical_size(cells)
        spread = typical_size(residuals) if residuals.any() else 0
        deltas.append(max(rounding, _HUBER_DEVIATIONS * spread))
    return np.array(deltas)


def _fitted(model: Model, params: Params) -> np.ndarray:
    with full_precision():
        return np.asarray(_reconstructed(with_dtype(model, params.factors[0].dtype), params))


@program()
def _reconstructed(model: Model, params: Params) -> Array:
    return jax.vmap(model.reconstruct)(params)


def _finished(objective: Objective, outcome: Outcome, search: Search, optimizer: Any) -> Outcome:
    """Follow the gradient from each array's best start; those that tied with it share the result.

    Sweeps stall where a few cells have by far the largest weights, as means near zero have.
    """
    from jaxparafac.multistart.descent import descend  # It loads optax.

    model, data, _ = objective
    params, record = objective.scaled(outcome.best.params), to_numpy(outcome.record)
    for index, (losses, _, status) in enumerate(zip(*record, strict=True)):
        stop_if_dismissed()
        one, start = select((data, params), index)
        with full_precision():
            found, value, converged = descend(model, one, start, optimizer, search.stopping)
        if value < losses.min():
            total = np.asarray(one.total)
            tied = agree(losses, losses.min(), total, 1e-6)
            if converged or not agree(losses.min(), np.array(value, losses.dtype), total, 1e-6):
                status[tied] = Status.CONVERGED if converged else Status.MAX_SWEEPS
            losses[tied] = value
            for leaf, new in zip(jax.tree.leaves(params), jax.tree.leaves(found), strict=True):
                leaf[index] = new
    with full_precision():
        return Outcome(to_numpy(programs.finish(model, data, params)), record)


def _in_units_of_data(
    objective: Objective, outcome: Outcome, names: list[str]
) -> tuple[programs.Summary, Record, Descent]:
    """Starts within rounding of the best get its loss, since only here is that rounding known."""
    (best, record), (_, data, ratios) = outcome, objective
    lowest, totals = record.objective.min(axis=1, keepdims=True), np.asarray(data.total)[:, None]
    losses = np.where(agree(record.objective, lowest, totals, 0), lowest, record.objective)
    tied = agree(losses, lowest, totals, 1e-9)
    converged = np.any(tied & (record.status == Status.CONVERGED), axis=1)
    with np.errstate(over="ignore", under="ignore"):
        unit = np.asarray(data.unit, np.float64)
        values = (lowest[:, 0] - best.penalty) / 2 * unit * unit
    squares = (ratios**2).astype(losses.dtype)
    return (
        best._replace(loss=best.loss * squares, penalty=best.penalty * squares),
        record._replace(objective=losses * squares[:, None] / 2),
        Descent(np.array(names), values, converged),  # type: ignore[arg-type]
    )
