"""Keeping loadings that the observed cells hardly determine from running away.

Such a loading can grow without end to fit a little noise, and then dominates its column. So the
array is fitted again with the missing cells of the weak levels as zeros of a tiny weight: a ridge
on those levels alone, which suits any model. It is what believing that they are of ordinary size
amounts to, and it costs about as much fit as a parameter gains from noise.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from jaxparafac.engine.trees import assign, select
from jaxparafac.problem.determinacy import Gaps
from jaxparafac.problem.preparing import Prepared
from jaxparafac.results.gaps import gaps_of, gaps_of_stack, noise_of
from jaxparafac.results.state import FitState

_LEAST_PULL = 1e-9
_COST_OF_A_LOADING = 9
"""The most fit to give up for each undetermined loading, in variances of the noise."""


def bounded(
    fits: FitState, refit: Callable[[Prepared], FitState]
) -> tuple[FitState, dict[int, Gaps]]:
    """Least-squares fits with undetermined levels held in, and the gaps that each is left with."""
    gaps = gaps_of_stack(fits)
    chosen = [index for index, own in gaps.items() if not own.whole]
    if fits.descent or not chosen or fits.prepared.data.values.shape[1:] != fits.modes.shape:
        return fits, gaps
    pulls = np.stack([_pull(fits.one(index), gaps[index]) for index in chosen])
    data, observed = select((fits.prepared.data, fits.prepared.observed), np.array(chosen))
    data = data._replace(weights=(data.weights + pulls).astype(data.values.dtype))
    again = refit(Prepared(data, observed, []))
    best, record = jax.tree.map(np.array, (fits.best, fits.record))
    for place, index in enumerate(chosen):
        old = fits.one(index)
        new = _without_pull(again.one(place), old)
        if _is_worth_it(new, old, gaps[index]):
            assign((best, record), index, (new.best, new.record))
            # The warning stays even if the pull has hidden its cause.
            gaps[index] = left if (left := gaps_of(new)).warnings(new.modes) else gaps[index]
    return dataclasses.replace(fits, best=best, record=record), gaps


def _pull(fit: FitState, gaps: Gaps) -> np.ndarray:
    """The weights at which a level of ordinary size costs a variance of the noise a loading."""
    data = fit.prepared.data
    weights = np.asarray(data.weights)
    mean_square = float(data.total) / weights.sum()
    pull = np.zeros(weights.shape)
    for axis, levels in gaps.levels.items():
        if levels.undetermined.any():
            rank, cells = fit.factors[axis].shape[1], weights.size / len(levels.weak)
            strength = max(rank * noise_of(fit) ** 2 / (cells * mean_square), _LEAST_PULL)
            for side in (0, 1) if fit.bound.layout == "square" and axis == 0 else (axis,):
                np.moveaxis(pull, side, 0)[levels.weak] = strength
    return np.where(weights > 0, 0, pull * weights[weights > 0].mean())


def _without_pull(new: FitState, old: FitState) -> FitState:
    """The new solution, with the losses that it has on the observed cells alone."""
    data = old.prepared.data
    residuals = np.asarray(data.values, np.float64) - new.fitted() / float(data.unit)
    loss = np.sum(np.asarray(data.weights) * residuals**2)
    record = new.record._replace(objective=new.record.objective - (new.best.loss - loss))
    return dataclasses.replace(old, best=new.best._replace(loss=loss), record=record)


def _is_worth_it(new: FitState, old: FitState, gaps: Gaps) -> bool:
    data = old.prepared.data
    weights = np.asarray(data.weights)
    loadings = sum(
        levels.undetermined.sum() * old.factors[axis].shape[1]
        for axis, levels in gaps.levels.items()
    )
    allowed = _COST_OF_A_LOADING * loadings * noise_of(old) ** 2 * weights[weights > 0].mean()
    cost = new.best.loss + new.best.penalty - old.best.loss - old.best.penalty
    return bool(cost <= allowed + _LEAST_PULL * data.total and new.converged >= old.converged)
