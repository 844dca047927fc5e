"""What a fit says of levels and cells that it has not seen, under its own loss."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.data.preprocess import repeat
from jaxparafac.errors import ConvergenceWarning, InputError, warn
from jaxparafac.losses.cells import CellLoss, Loss, UnsavedLoss, as_loss, loss_named
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Hints
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes
from jaxparafac.multistart.driver import minimise
from jaxparafac.multistart.reweighting import Objective, rescaled
from jaxparafac.problem.dense import checked_weights
from jaxparafac.problem.preparing import as_data
from jaxparafac.results.gaps import new_level_warnings
from jaxparafac.results.state import FitState
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.threads import full_precision
from jaxparafac.runtime.trees import select
from jaxparafac.solvers.status import Status
from jaxparafac.value import traced

if TYPE_CHECKING:
    from pandas import DataFrame

_FAR_BEYOND = 1e3


class _Scoring(Model):
    """A fitted model in which only one mode can move, so that the engine can run it."""

    model: Model = traced()
    fitted: Params = traced()
    axis: int

    def init(self, key: Array, data: Data) -> Params:
        typical = self.fitted.factors[self.axis].mean(axis=0, keepdims=True)
        scores = jnp.broadcast_to(typical, (data.values.shape[self.axis], typical.shape[1]))
        # A constraint that holds a matrix could not start on other levels than its own.
        templates = self.model.init(key, data).parts if self.fitted.parts else {}
        parts = {
            name: self.fitted.parts[name] if self.fitted.parts[name].shape == part.shape else part
            for name, part in templates.items()
        }
        return Params(self.fitted.factors, parts).with_factor(self.axis, scores)

    def sweep(self, params: Params, data: Data) -> tuple[Params, Array]:
        params = self.model.score(params, data, self.axis)
        return params, self.model.loss(params, data) + self.penalty(params, data)

    def penalty(self, params: Params, data: Data) -> Array:
        return self.model.penalty(params, data)

    @property
    def hints(self) -> Hints:
        still = [axis for axis in range(len(self.fitted.factors)) if axis != self.axis]
        return Hints(unread=(*still, *self.fitted.parts))

    def reconstruct(self, params: Params) -> Array:
        return self.model.reconstruct(params)

    def rescale(self, params: Params, factor: Array) -> Params:
        return self.model.rescale(params, factor)


def transform(fit: FitState, new: Any, axis: int, weights: Any) -> DataFrame:
    model, layout, steps = fit.bound, fit.layout, fit.prepared.steps
    if refusal := fit.role(axis).no_scoring:
        raise InputError(f"New levels of {fit.modes.names[axis]!r} cannot be scored: {refusal}.")
    array = layout.pack_new(new, fit.modes, axis, steps)
    modes = Modes(array.modes, array.levels)
    weights = np.ones(modes.shape) if weights is None else checked_weights(weights, modes)
    counted = weights * layout.cell_weights(np.ones(modes.shape)) > 0
    array = array._replace(values=np.where(counted, array.values, np.nan))
    if np.isinf(array.values).any():
        raise InputError(
            "The new data hold infinities. Replace them, with NaN if they are missing."
        )
    values = repeat(steps, array.values, axis)
    seen = np.moveaxis(~np.isnan(values), axis, 0).reshape(modes.shape[axis], -1).any(axis=1)
    if not seen.all():
        raise InputError(
            f"The new {modes.describe(axis, int(seen.argmin()))} has no observed cell."
        )
    padding = layout.given_padding(new) if axis == 2 else None
    weights = layout.cell_weights(weights * ~np.isnan(values), padding)
    warn(layout.review_weights(weights, modes) if axis == 2 else [])
    warn(new_level_warnings(fit, modes, weights > 0, axis))
    values = np.where(weights > 0, np.nan_to_num(values), 0)
    if fit.descent and _loss_of(fit)[0].majorised:
        values = _with_spikes_cut(values, axis, float(np.abs(fit.fitted()).max()))
    data = as_data(
        values[None], weights[None], np.asarray(fit.prepared.data.unit)[None], fit.settings.dtype
    )
    search = fit.settings.search()._replace(starts=1)
    if fit.descent:
        loss, yardstick = _loss_of(fit)
        loss.require(values)
        params = select(rescaled(model, select(fit.best.params, None), 1 / yardstick), 0)
        objective = Objective.of(_Scoring(model, params, axis), loss, data, yardstick)
        best, record = objective.minimise(search, None)
    else:
        best, record = minimise(_Scoring(model, fit.scaled_params(), axis), data, search)
    if (status := Status(record.status.item())) != Status.CONVERGED:
        warn([ConvergenceWarning(f"The new loadings did not converge. {status.message}")])
    return fit.table(np.asarray(best.params.factors[axis][0]), axis, modes)


def _with_spikes_cut(values: np.ndarray, axis: int, highest_fitted: float) -> np.ndarray:
    """Huber's scores stay as they are, and no spike is left to hide what a sweep still gains."""
    others = tuple(other for other in range(values.ndim) if other != axis)
    bulk = np.quantile(np.abs(values), 0.9, axis=others, keepdims=True)
    ceilings = _FAR_BEYOND * np.maximum(bulk, highest_fitted)
    return np.clip(values, -ceilings, ceilings)


def cell_losses(fit: FitState, x: np.ndarray, fitted: np.ndarray | float) -> np.ndarray:
    """The fit's loss for each preprocessed cell; under least squares, the squared error."""
    if not fit.descent:
        return (x - fitted) ** 2
    loss, yardstick = _loss_of(fit)
    size = float(yardstick[0])
    cells: Any = [np.broadcast_to(one, x.shape).astype(np.float64) / size for one in (x, fitted)]
    with full_precision():
        return np.asarray(_scaled_losses(loss, cells[0], cells[1], np.float64(size))) * size * size


def baseline(fit: FitState) -> float:
    """What is predicted without a model: zero, or the mean if the fit's loss is lower for that."""
    if not fit.descent:
        return 0.0
    mean = float(fit.prepared.observed_cells().mean())
    at_zero, at_mean = (_total_loss(fit, guess) for guess in (0.0, mean))
    return mean if at_mean < at_zero or np.isnan(at_zero) else 0.0


def with_own_loss(fit: FitState, function: CellLoss) -> FitState:
    """A loaded fit, given back the function that it was made under."""
    if not (fit.descent and isinstance(loss_named(fit.descent.loss), UnsavedLoss)):
        raise InputError("The fit was not made under a function of your own, so leave loss out.")
    restored = dataclasses.replace(fit, settings=dataclasses.replace(fit.settings, loss=function))
    found, saved = _total_loss(restored, fit.fitted()), fit.descent.value
    digits = float(np.finfo(fit.settings.dtype).eps) ** 0.4
    if not np.isclose(
        found, saved, digits, digits**2 * abs(_total_loss(restored, baseline(restored)))
    ):
        raise InputError(
            f"That is not the fit's loss, {fit.descent.loss}: it gives {found:.6g} for the fitted "
            f"cells, and not {saved:.6g}."
        )
    return restored


def _total_loss(fit: FitState, fitted: np.ndarray | float) -> float:
    data = fit.prepared.data
    losses = cell_losses(fit, np.asarray(data.values) * float(data.unit), fitted)
    weights = np.ones(losses.shape) if data.weights is None else np.asarray(data.weights)
    return float(weights[weights > 0] @ losses[weights > 0])


def _loss_of(fit: FitState) -> tuple[Loss, np.ndarray]:
    """The loss as it was calibrated, and its yardstick as a stack of one."""
    assert fit.descent
    named = loss_named(fit.descent.loss)
    loss = as_loss((fit.settings.loss or named) if isinstance(named, UnsavedLoss) else named)
    return loss, np.array([loss.yardstick(fit.prepared.observed_cells())], fit.settings.dtype)


@program()
def _scaled_losses(loss: Loss, x: Array, fitted: Array, yardstick: Any) -> Array:
    return loss.scaled(x, fitted, yardstick)
