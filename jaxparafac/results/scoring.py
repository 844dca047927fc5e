"""Scores for levels that a fit has not seen, under its own loss."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.aliases import Stack
from jaxparafac.errors import ConvergenceWarning, InputError, warn
from jaxparafac.linalg.host import column_lengths
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Hints
from jaxparafac.models.params import Params
from jaxparafac.modes import Mode
from jaxparafac.multistart.driver import minimise
from jaxparafac.problem.preparing import Prepared, as_data
from jaxparafac.results.deviance import cell_losses, loss_of, means
from jaxparafac.results.samples.intake import new_levels, only_scale
from jaxparafac.results.state import FitState
from jaxparafac.runtime.trees import select, stacked, with_dtype
from jaxparafac.solvers.status import Status
from jaxparafac.value import traced

_FAR_BEYOND = 1e3
_MOST_STARTS = 12


class _Scoring(Model):
    """A fitted model in which only one mode, of `count` new levels, can move from `start`."""

    model: Model = traced()
    fitted: Params = traced()
    start: Stack = traced()
    axis: int
    count: int

    def init(self, key: Array, data: Data) -> Params:
        scores = jnp.broadcast_to(self.start[None], (self.count, len(self.start)))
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


def scored(fit: FitState, new: object, axis: int, weights: object) -> FitState:
    """The fit carried over to new levels of a mode: their data, and the scores that suit them."""
    require_scorable(fit, axis)
    model, modes, values, weights, observed, steps = new_levels(fit, new, axis, weights)
    # The cells are in the fit's unit, and not in one of their own, so that its loadings apply.
    unit, dtype = np.asarray(fit.prepared.data.unit)[None], fit.settings.dtype
    data = as_data(values[None], weights[None], unit, dtype)
    prepared = Prepared(select(data, 0), observed, steps)
    levels = dataclasses.replace(fit, bound=model, modes=modes, prepared=prepared)
    if loss := loss_of(levels):
        for own, at in loss.parts:
            if observed[at].any():
                own.require(values[at][observed[at]])
        if loss.majorised:
            data = as_data(_with_spikes_cut(fit, values, axis)[None], weights[None], unit, dtype)
        data = data._replace(loss=with_dtype(stacked([loss]), dtype))
    params, search = (
        fit.scaled_params(),
        fit.settings.search()._replace(starts=1, solver=None, screen=False),
    )
    runs = [
        minimise(_Scoring(model, params, start, axis, modes.shape[axis]), data, search)
        for start in _starts(fit, np.asarray(params.factors[axis]), axis)
    ]
    each = [dataclasses.replace(levels, best=select(run.best, 0)) for run in runs]
    best, chosen = _best_for_each_level(each, axis)
    for status in {Status(runs[at].record.status.item()) for at in chosen} - {Status.CONVERGED}:
        warn([ConvergenceWarning(f"The new loadings did not converge. {status.message}")])
    return best


def _starts(fit: FitState, rows: np.ndarray, axis: int) -> list[np.ndarray]:
    """The mean row. Where signs make local optima, also fitted rows, each pattern of signs first.

    A penalty ties the levels together, so that they cannot each choose a start.
    """
    if not fit.role(axis).signed_by or fit.best.penalty:
        return [rows.mean(axis=0)]
    firsts = np.unique(rows < 0, axis=0, return_index=True)[1]
    order = np.concatenate([firsts, np.delete(np.arange(len(rows)), firsts)])
    return [rows.mean(axis=0), *rows[order[:_MOST_STARTS]]]


def _best_for_each_level(runs: list[FitState], axis: int) -> tuple[FitState, list[int]]:
    """Each level as the run that fitted it best left it, and which runs those are."""
    first = runs[0]
    if len(runs) == 1:
        return first, [0]
    data = first.prepared.data
    cells = np.asarray(data.values) * float(data.unit)
    weights = np.asarray(1.0 if data.weights is None else data.weights)
    each = (np.where(weights > 0, cell_losses(run, cells, run.fitted()), 0) for run in runs)
    losses = np.array([first.layout.level_sums(weights * own, axis) for own in each])
    chosen = np.argmax(losses <= np.nanmin(losses, axis=0) * (1 + 1e-7), axis=0)

    def by_level(*arrays: np.ndarray) -> np.ndarray:
        is_shared = len(arrays[0]) != len(chosen)
        return arrays[0] if is_shared else np.array(arrays)[chosen, np.arange(len(chosen))]

    best = first.with_params(jax.tree.map(by_level, *(run.best.params for run in runs)))
    squares = np.sum(weights * ((cells - means(best)) / float(data.unit)) ** 2)
    return dataclasses.replace(best, best=best.best._replace(loss=squares)), chosen.tolist()


def require_scorable(fit: FitState, axis: int) -> None:
    if refusal := fit.role(axis).no_scoring:
        raise InputError(f"New levels of {fit.modes.names[axis]!r} cannot be scored: {refusal}.")


def sample_axis(fit: FitState, mode: Mode | None) -> int:
    """The mode that was asked for, or else the first, or the slices if it has no scores."""
    if mode is not None:
        return fit.modes.axis(mode)
    return len(fit.modes.names) - 1 if fit.role(0).no_scoring else 0


def scores(levels: FitState, fit: FitState, axis: int, *, keep_size: bool = True) -> np.ndarray:
    """Those of the fit's own `levels` or of `scored` ones, facing the way that the fit's do."""
    found = levels.factors[axis] * sides(levels, fit, axis)
    return found * sizes(levels, axis) if keep_size else found


def sides(levels: FitState, fit: FitState, axis: int) -> np.ndarray:
    """A sign for each row. This is the rule of `slice_signs`, with the fit's own direction."""
    found, count = levels.factors[axis], fit.role(axis).signed_by
    if not count or levels is fit:
        return np.ones_like(found[:, :1])
    fitted = fit.factors[axis][:, :count]
    lengths = column_lengths(fitted)
    lengths = np.where(lengths > 0, lengths, 1)
    direction = np.linalg.svd(fitted / lengths, full_matrices=False)[2][:1].T / lengths.T
    backwards = found[:, :count] @ direction * np.sum(fitted @ direction) < 0
    return np.where(backwards, -1, 1).astype(found.dtype)


def sizes(levels: FitState, axis: int) -> np.ndarray:
    """What scaling divided each level by, in a column. Once cells are centred, no size is left."""
    steps, found = levels.prepared.steps, np.ones((levels.modes.shape[axis], 1))
    for step in steps if only_scale(steps, axis) else ():
        found *= 1 if axis in step.axes else step.amounts.reshape(-1, 1)
    return found.astype(levels.settings.dtype)


def _with_spikes_cut(fit: FitState, values: np.ndarray, axis: int) -> np.ndarray:
    """Huber's scores stay as they are, and no spike is left to hide what a sweep still gains."""
    others = tuple(other for other in range(values.ndim) if other != axis)
    bulk = np.quantile(np.abs(values), 0.9, axis=others if values.ndim > 1 else 0, keepdims=True)
    ceilings = _FAR_BEYOND * np.maximum(bulk, np.abs(fit.fitted()).max())
    return np.clip(values, -ceilings, ceilings)
