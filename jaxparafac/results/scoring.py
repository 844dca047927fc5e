"""What a fit says of levels and cells that it has not seen, under its own loss."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.data.preprocess import repeat
from jaxparafac.errors import ConvergenceWarning, InputError, warn
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Hints
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes
from jaxparafac.multistart.driver import minimise
from jaxparafac.problem.dense import checked_weights
from jaxparafac.problem.preparing import as_data
from jaxparafac.results.deviance import loss_of
from jaxparafac.results.gaps import new_level_warnings
from jaxparafac.results.state import FitState
from jaxparafac.runtime.trees import stacked, with_dtype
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
    if (loss := loss_of(fit)) and loss.majorised:
        values = _with_spikes_cut(values, axis, float(np.abs(fit.fitted()).max()))
    data = as_data(
        values[None], weights[None], np.asarray(fit.prepared.data.unit)[None], fit.settings.dtype
    )
    search = fit.settings.search()._replace(starts=1, solver=None, screen=False)
    if loss:
        loss.require(values[weights > 0])
        data = data._replace(loss=with_dtype(stacked([loss]), fit.settings.dtype))
    best, record, *_ = minimise(_Scoring(model, fit.scaled_params(), axis), data, search)
    if (status := Status(record.status.item())) != Status.CONVERGED:
        warn([ConvergenceWarning(f"The new loadings did not converge. {status.message}")])
    return fit.table(np.asarray(best.params.factors[axis][0]), axis, modes)


def _with_spikes_cut(values: np.ndarray, axis: int, highest_fitted: float) -> np.ndarray:
    """Huber's scores stay as they are, and no spike is left to hide what a sweep still gains."""
    others = tuple(other for other in range(values.ndim) if other != axis)
    bulk = np.quantile(np.abs(values), 0.9, axis=others, keepdims=True)
    ceilings = _FAR_BEYOND * np.maximum(bulk, highest_fitted)
    return np.clip(values, -ceilings, ceilings)
