"""Loadings for levels that a fit has not seen."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.data.preprocess import repeat
from jaxparafac.engine.driver import minimise
from jaxparafac.errors import InputError
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Hints
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes
from jaxparafac.problem.dense import checked_weights
from jaxparafac.problem.preparing import as_data
from jaxparafac.results.state import FitState
from jaxparafac.value import traced

if TYPE_CHECKING:
    from pandas import DataFrame


class _Scoring(Model):
    """A fitted model in which only one mode can move, so that the engine can run it."""

    model: Model = traced()
    fitted: Params = traced()
    axis: int

    def init(self, key: Array, data: Data) -> Params:
        template = self.model.init(key, data)
        typical = self.fitted.factors[self.axis].mean(axis=0, keepdims=True)
        scores = jnp.broadcast_to(typical, template.factors[self.axis].shape)
        parts = {
            name: self.fitted.parts[name] if self.fitted.parts[name].shape == part.shape else part
            for name, part in template.parts.items()
        }
        return Params(self.fitted.factors, parts).with_factor(self.axis, scores)

    def sweep(self, params: Params, data: Data) -> tuple[Params, Array]:
        params = self.model.score(params, data, self.axis)
        return params, self.model.loss(params, data) + self.model.penalty(params, data)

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
    weights = layout.cell_weights(weights * ~np.isnan(values))
    values = np.where(weights > 0, np.nan_to_num(values), 0)
    data = as_data(
        values[None], weights[None], np.asarray(fit.prepared.data.unit)[None], fit.settings.dtype
    )
    search = fit.settings.search()._replace(starts=1)
    best, _ = minimise(_Scoring(model, fit.scaled_params(), axis), data, search)
    return fit.table(np.asarray(best.params.factors[axis][0]), axis, modes)
