"""The ridge refit: keeping loadings that the observed cells hardly determine from running away.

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

from jaxparafac.models.params import Params
from jaxparafac.multistart.stacks import rescaled
from jaxparafac.problem.determinacy import Gaps
from jaxparafac.problem.preparing import Prepared
from jaxparafac.results.deviance import cell_losses, loss_of, total_loss
from jaxparafac.results.gaps import gaps_of, gaps_of_stack, noise_of
from jaxparafac.results.state import FitState

_LEAST_RIDGE = 1e-9
_GHOSTLY = 4
"""At so many times the ordinary size, a level costs as much under Huber's loss as squared."""
_COST_OF_A_LOADING = 9
"""The most fit to give up for each undetermined loading, in variances of the noise."""


def ridge_refit(
    fits: FitState, refit: Callable[[Prepared, np.ndarray, Params | None], FitState]
) -> tuple[FitState, dict[int, Gaps]]:
    """Fits with undetermined levels held in, and the gaps that each is left with.

    The ridge is then let go again. If the solution stays determined without it, the first search
    had only gone astray, and that solution is kept, since it is an optimum of the user's problem.

    Args:
        refit: from other arrays, their positions, and a start if no other is to run, their fits.
    """
    gaps = gaps_of_stack(fits)
    chosen = np.array([index for index, own in gaps.items() if not own.whole], int)
    if not chosen.size or fits.prepared.data.values.shape[1:] != fits.modes.shape:
        return fits, gaps
    if (loss := loss_of(fits.one(0))) and not loss.majorised:  # Zero may lie outside its domain.
        return fits, gaps
    ridges = np.stack([_ridge(fits.one(index), gaps[index]) for index in chosen])
    whole = fits.prepared.some(chosen)
    data = whole.data
    weights = (data.weights + ridges).astype(data.values.dtype)
    ridged = refit(whole._replace(data=data._replace(weights=weights)), chosen, None)
    start = rescaled(fits.bound, ridged.best.params, 1 / data.unit)
    let_go = refit(whole, chosen, start)
    held, freed = {}, {}
    for place, index in enumerate(chosen.tolist()):
        old = fits.one(index)
        new, free = _without_ridge(ridged.one(place), old), let_go.one(place)
        if free.converged and _is_worth_it(free, old, gaps[index]) and not _has_gaps(free):
            freed[index] = free.after(new)
            del gaps[index]
        elif _is_worth_it(new, old, gaps[index]):
            held[index] = new
            # The warning stays even if the ridge has hidden its cause.
            gaps[index] = gaps_of(new) if _has_gaps(new) else gaps[index]
    fits = fits.with_refit("ridge refit", chosen, [ridged], held)
    return fits.with_refit("without the ridge", chosen, [let_go], freed), gaps


def _has_gaps(fit: FitState) -> bool:
    return bool(gaps_of(fit).warnings(fit.modes))


def _ridge(fit: FitState, gaps: Gaps) -> np.ndarray:
    """The weights at which a level of ordinary size costs a variance of the noise a loading."""
    data = fit.prepared.data
    weights = np.asarray(data.weights)
    ordinary = math.sqrt(float(data.total) / weights.sum())
    ghost = np.full(weights.shape, _GHOSTLY * ordinary * float(data.unit))
    cost = _as_squares(fit, cell_losses(fit, ghost, 0.0).mean()) / _GHOSTLY**2
    ridge = np.zeros(weights.shape)
    for axis, levels in gaps.levels.items():
        if levels.undetermined.any():
            rank, cells = fit.factors[axis].shape[1], weights.size / len(levels.weak)
            strength = max(rank * noise_of(fit) ** 2 / (cells * cost), _LEAST_RIDGE)
            for side in (0, 1) if fit.bound.layout == "square" and axis == 0 else (axis,):
                np.moveaxis(ridge, side, 0)[levels.weak] = strength
    return np.where(weights > 0, 0, ridge * weights[weights > 0].mean())


def _without_ridge(new: FitState, old: FitState) -> FitState:
    """The new solution, with the losses that it has on the observed cells alone."""
    plain = dataclasses.replace(new, prepared=old.prepared)
    data, fitted = plain.prepared.data, plain.fitted()
    residuals = np.asarray(data.values, np.float64) - fitted / float(data.unit)
    best, descent = new.best._replace(loss=np.sum(data.weights * residuals**2)), new.descent
    share = new.best.loss - best.loss
    if descent:
        descent = descent._replace(value=total_loss(plain, fitted))
        share = _as_squares(new, total_loss(new, fitted) - descent.value) / 2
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
    after, before = (
        _as_squares(old, total_loss(old, fit.fitted())) + fit.best.penalty for fit in (new, old)
    )
    is_cheap = after - before <= allowed + _LEAST_RIDGE * data.total
    return bool(is_cheap and new.converged >= old.converged)


def _as_squares(fit: FitState, loss: float) -> float:
    """In `Data`'s units. Huber's loss is half the square of a small residual."""
    unit = float(fit.prepared.data.unit)
    return loss / unit / unit * (2 if fit.descent else 1)
