"""Keeping loadings that the observed cells hardly determine from running away.

Such a loading can grow without end to fit a little noise, and then dominates its column. So the
array is fitted again with the missing cells of the weak levels as zeros of a tiny weight: a ridge
on those levels alone, which suits any model. It is what believing that they are of ordinary size
amounts to, and it costs about as much fit as a parameter gains from noise.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from jaxparafac.losses.cells import Huber, loss_named
from jaxparafac.problem.determinacy import Gaps
from jaxparafac.problem.preparing import Prepared
from jaxparafac.results.gaps import gaps_of, gaps_of_stack, noise_of
from jaxparafac.results.state import FitState
from jaxparafac.runtime.trees import select

_LEAST_PULL = 1e-9
_GHOSTLY = 4
"""At so many times the ordinary size, a level costs as much under Huber's loss as squared."""
_COST_OF_A_LOADING = 9
"""The most fit to give up for each undetermined loading, in variances of the noise."""


def bounded(
    fits: FitState, refit: Callable[[Prepared], FitState]
) -> tuple[FitState, dict[int, Gaps]]:
    """Fits with undetermined levels held in, and the gaps that each is left with.

    A zero may lie outside the domain of any loss but least squares and Huber's.
    """
    gaps = gaps_of_stack(fits)
    chosen = [index for index, own in gaps.items() if not own.whole]
    takes_zeros = not fits.descent or type(fits.settings.loss) is Huber
    if not (takes_zeros and chosen) or fits.prepared.data.values.shape[1:] != fits.modes.shape:
        return fits, gaps
    pulls = np.stack([_pull(fits.one(index), gaps[index]) for index in chosen])
    data, observed = select((fits.prepared.data, fits.prepared.observed), np.array(chosen))
    data = data._replace(weights=(data.weights + pulls).astype(data.values.dtype))
    again = refit(Prepared(data, observed, []))
    held = {}
    for place, index in enumerate(chosen):
        old = fits.one(index)
        new = _without_pull(again.one(place), old)
        if _is_worth_it(new, old, gaps[index]):
            held[index] = new
            # The warning stays even if the pull has hidden its cause.
            gaps[index] = left if (left := gaps_of(new)).warnings(new.modes) else gaps[index]
    return fits.with_some_replaced(held), gaps


def _pull(fit: FitState, gaps: Gaps) -> np.ndarray:
    """The weights at which a level of ordinary size costs a variance of the noise a loading."""
    data = fit.prepared.data
    weights = np.asarray(data.weights)
    ordinary = math.sqrt(float(data.total) / weights.sum())
    cost = float(_costs(np.array(_GHOSTLY * ordinary), _delta(fit))) / _GHOSTLY**2
    pull = np.zeros(weights.shape)
    for axis, levels in gaps.levels.items():
        if levels.undetermined.any():
            rank, cells = fit.factors[axis].shape[1], weights.size / len(levels.weak)
            strength = max(rank * noise_of(fit) ** 2 / (cells * cost), _LEAST_PULL)
            for side in (0, 1) if fit.bound.layout == "square" and axis == 0 else (axis,):
                np.moveaxis(pull, side, 0)[levels.weak] = strength
    return np.where(weights > 0, 0, pull * weights[weights > 0].mean())


def _without_pull(new: FitState, old: FitState) -> FitState:
    """The new solution, with the losses that it has on the observed cells alone."""
    plain = dataclasses.replace(new, prepared=old.prepared)
    best, descent = new.best._replace(loss=_misfit(plain, math.inf)), new.descent
    share = new.best.loss - best.loss
    if descent:
        share = (_misfit(new, _delta(new)) - (misfit := _misfit(plain, _delta(new)))) / 2
        descent = descent._replace(value=float(new.in_own_units(misfit / 2)))
    record = new.record._replace(objective=new.record.objective - share)
    return dataclasses.replace(plain, best=best, record=record, descent=descent)


def _is_worth_it(new: FitState, old: FitState, gaps: Gaps) -> bool:
    data = old.prepared.data
    weights = np.asarray(data.weights)
    loadings = sum(
        levels.undetermined.sum() * old.factors[axis].shape[1]
        for axis, levels in gaps.levels.items()
    )
    allowed = _COST_OF_A_LOADING * loadings * noise_of(old) ** 2 * weights[weights > 0].mean()
    after, before = (_misfit(fit, _delta(old)) + fit.best.penalty for fit in (new, old))
    is_cheap = after - before <= allowed + _LEAST_PULL * data.total
    return bool(is_cheap and new.converged >= old.converged)


def _delta(fit: FitState) -> float:
    """Huber's, in `Data`'s units. Least squares is his loss with no bound."""
    loss = fit.descent and loss_named(fit.descent.loss)
    delta = loss.delta if isinstance(loss, Huber) else None
    return (delta or math.inf) / float(fit.prepared.data.unit)


def _misfit(fit: FitState, delta: float) -> np.ndarray:
    data = fit.prepared.data
    residuals = np.asarray(data.values, np.float64) - fit.fitted() / float(data.unit)
    return np.sum(np.asarray(data.weights) * _costs(residuals, delta))


def _costs(residuals: np.ndarray, delta: float) -> np.ndarray:
    """Twice Huber's loss, so that up to delta they are squares."""
    inner = np.minimum(np.abs(residuals), delta)
    return inner * (2 * np.abs(residuals) - inner)
