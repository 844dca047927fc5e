"""Loadings for levels that a fit has not seen."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.data.ingest import aligned, has_labels, is_list, padded
from jaxparafac.data.labelled import Labelled
from jaxparafac.data.preprocess import Step, repeat
from jaxparafac.engine.driver import minimise
from jaxparafac.errors import InputError
from jaxparafac.models.base import Marks, Model, Params
from jaxparafac.models.data import Data
from jaxparafac.modes import Modes
from jaxparafac.problem.problem import as_data, checked_weights
from jaxparafac.value import traced

if TYPE_CHECKING:
    from pandas import DataFrame

    from jaxparafac.results.fit import Fit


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

    def extrapolated(self, params: Params, data: Data) -> Marks:
        moved = tuple(axis == self.axis for axis in range(len(params.factors)))
        return Marks(moved, dict.fromkeys(params.parts, False))

    def reconstruct(self, params: Params) -> Array:
        return self.model.reconstruct(params)

    def rescale(self, params: Params, factor: Array) -> Params:
        return self.model.rescale(params, factor)


def transform(fit: Fit, new: Any, axis: int, weights: Any) -> DataFrame:
    model = fit._bound
    if refusal := model.scoring_refusal(axis):
        raise InputError(f"New levels of {fit.modes[axis]!r} cannot be scored: {refusal}.")
    array = _matched(fit, new, axis)
    modes = Modes(array.modes, array.levels)
    weights = np.ones(modes.shape) if weights is None else checked_weights(weights, modes)
    counted = weights * model.cell_weights(np.ones(modes.shape)) > 0
    array = array._replace(values=np.where(counted, array.values, np.nan))
    if np.isinf(array.values).any():
        raise InputError(
            "The new data hold infinities. Replace them, with NaN if they are missing."
        )
    values = repeat(_steps_for(fit, array.values), array.values, axis)
    seen = np.moveaxis(~np.isnan(values), axis, 0).reshape(modes.shape[axis], -1).any(axis=1)
    if not seen.all():
        raise InputError(
            f"The new {modes.describe(axis, int(seen.argmin()))} has no observed cell."
        )
    weights = model.cell_weights(weights * ~np.isnan(values))
    values = np.where(weights > 0, np.nan_to_num(values), 0)
    data = as_data(
        values[None], weights[None], np.asarray(fit._prepared.data.unit)[None], fit.settings.dtype
    )
    search = fit.settings.search()._replace(starts=1)
    best, _ = minimise(_Scoring(model, fit._scaled_params(), axis), data, search)
    return fit._table(np.asarray(best.params.factors[axis][0]), axis, modes)


def _matched(fit: Fit, new: Any, axis: int) -> Labelled:
    """The new data with the other modes in the fit's order. One level may come without its axis."""
    levels: list[np.ndarray | None] = list(fit._modes.levels)
    levels[axis] = None
    if fit._bound.layout == "slices" and axis == 2:
        levels[0] = None
        if is_list(new):
            array = padded(new)
            new = array._replace(modes=fit.modes) if has_labels(new[0]) else array.values
    if hasattr(new, "expand_dims") and fit.modes[axis] not in new.dims:
        new = new.expand_dims(fit.modes[axis])
    if not has_labels(new) and np.ndim(new) == len(levels) - 1:
        new = np.expand_dims(new, axis)
    return aligned(new, fit.modes, levels, "The new data")


def _steps_for(fit: Fit, values: np.ndarray) -> list[Step]:
    steps = fit._prepared.steps
    tied_to_rows = any(2 in step.axes and 0 not in step.axes for step in steps)
    if fit._bound.layout == "slices" and tied_to_rows and len(values) != fit.shape[0]:
        raise InputError("The preprocessing is tied to the rows, so new slices must have as many.")
    return steps
