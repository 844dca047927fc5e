"""Restarts that check a least-squares search for what its shortcuts, or sweeps as such, can lose.

Each looks at the result, proposes one start for the arrays where a better optimum may exist, and
is kept only where the objective falls.
"""

from __future__ import annotations

from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from jaxparafac.aliases import Stack
from jaxparafac.linalg.host import sizes_of
from jaxparafac.models.base import Model
from jaxparafac.models.capabilities import WeaklySignedSlices
from jaxparafac.models.constrained import Constrained
from jaxparafac.models.data import Data
from jaxparafac.models.parafac.direct import direct_start
from jaxparafac.models.params import Params
from jaxparafac.multistart import stacks
from jaxparafac.multistart.job import Search
from jaxparafac.multistart.stages import is_uneven
from jaxparafac.multistart.ties import agree
from jaxparafac.problem.preparing import Prepared, as_data
from jaxparafac.problem.problem import Problem
from jaxparafac.results.state import FitState
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.threads import full_precision
from jaxparafac.runtime.trees import select, stacked, to_numpy, with_dtype
from jaxparafac.solvers.als import ALS
from jaxparafac.solvers.objective import Objective

Searcher = Callable[[Problem, Prepared, Search], FitState]

_NEAR_THE_NOISE = 3
_SIGN_ROUNDS = 10
_ALMOST_EXACT, _EXACT = 1e-6, 1e-24


def restarted(fits: FitState, search_of: Searcher, problem: Problem, search: Search) -> FitState:
    if search.starts == 1 or search.solver:
        return fits
    job = _Job(search_of, problem, search)
    if fits.bound.hints.curvature is None:
        return _with_all_signs_tried(_with_levels_equalised(fits, job), job)
    return _from_direct_start(_with_lost_components(fits, job), job)


class _Job:
    def __init__(self, search_of: Searcher, problem: Problem, search: Search) -> None:
        self.search_of, self.problem, self.search = search_of, problem, search._replace(init=None)

    def restart(
        self, name: str, fits: FitState, chosen: np.ndarray, starts: Params, found: FitState | None
    ) -> FitState:
        """Go on from `starts`, in own units, which the starts of the search that `found` led to."""
        whole = fits.prepared.some(chosen)
        init = stacks.rescaled(fits.bound, starts, 1 / whole.data.unit)
        ended = self.search_of(self.problem, whole, self.search._replace(starts=1, init=init))
        before, after = (one.best.loss + one.best.penalty for one in (fits, ended))
        is_better = ~agree(before[chosen], after, 0 * after, 1e-7)
        better = {
            index: ended.one(place).after(fits.one(index) if found is None else found.one(place))
            for place, index in enumerate(chosen.tolist())
            if is_better[place]
        }
        return fits.with_refit(name, chosen, [found, ended] if found else [ended], better)


def _with_lost_components(fits: FitState, job: _Job) -> FitState:
    """Compression cannot tell a component from noise that a search of the whole array still can.

    So if the weakest one is that small, the residual of the others is searched for a better one.
    """
    if not any(stage.name == "screening" for stage in fits.stages):
        return fits
    shape, data = np.array(fits.modes.shape), fits.prepared.data
    # The largest component of noise, and the smallest that an unfolding shows above the noise.
    floor = max(np.sqrt(shape).sum() ** 2, np.sqrt(shape.prod(dtype=float)))
    cells, weights = shape.prod(dtype=float), data.weights
    seen = cells if weights is None else np.asarray(weights).reshape(len(weights), -1).sum(axis=1)
    is_open = ~fits.degenerate
    for _ in range(fits.best.params.factors[0].shape[-1]):
        sizes = np.array([sizes_of(own) for own in zip(*fits.best.params.factors, strict=True)])
        sizes, noise = sizes / np.reshape(data.unit, (-1, 1)), fits.best.loss / seen
        chosen = np.flatnonzero(
            is_open & (sizes.min(axis=1) ** 2 < _NEAR_THE_NOISE * floor * noise)
        )
        if not chosen.size:
            break
        params, weakest = select(fits.best.params, chosen), sizes[chosen].argmin(axis=1)
        params.factors[0][np.arange(len(chosen)), :, weakest] = 0
        whole = fits.prepared.some(chosen)
        single = job.problem._replace(bound=fits.bound._replaced(rank=1))
        search = job.search._replace(screen=False, padding=None, solver=ALS())
        found = job.search_of(single, _changed(whole, stacks.fitted(fits.bound, params), 1), search)
        for factor, column in zip(params.factors, found.best.params.factors, strict=True):
            factor[np.arange(len(chosen)), :, weakest] = column[:, :, 0]
        fits = job.restart("residual search", fits, chosen, params, found)
        is_open = fits.stages[-1].kept
    return fits


def _from_direct_start(fits: FitState, job: _Job) -> FitState:
    """Sweeps cannot see a component whose square is lost in the rounding of the largest one's."""
    data, unexplained = fits.prepared.data, 1 - fits.explained
    is_open = (unexplained < _ALMOST_EXACT) & (fits.best.loss > _EXACT * data.total)
    if data.weights is not None or data.values.dtype != np.float64:
        return fits
    rank = fits.best.params.factors[0].shape[-1]
    values = np.asarray(data.values)
    found = {
        i: direct_start(values[i] * data.unit[i].item(), rank) for i in np.flatnonzero(is_open)
    }
    if not (starts := {index: start for index, start in found.items() if start is not None}):
        return fits
    return job.restart("direct start", fits, np.array([*starts]), stacked([*starts.values()]), None)


def _with_all_signs_tried(fits: FitState, job: _Job) -> FitState:
    """A sweep can afford to try one sign of each slice. Scoring them afresh tries all."""
    if not isinstance(fits.bound, WeaklySignedSlices) or fits.bound.layout != "ragged":
        return fits
    model, data = with_dtype(fits.bound, fits.settings.dtype), fits.prepared.data
    is_open = np.ones(len(data.total), bool)
    for _ in range(_SIGN_ROUNDS):
        with full_precision():
            params, objectives = to_numpy(_rescored(model, data, fits.best.params))
        before = fits.best.loss + fits.best.penalty
        chosen = np.flatnonzero(is_open & ~agree(before, objectives, np.asarray(data.total), 1e-6))
        if not chosen.size:
            break
        fits = job.restart("all signs", fits, chosen, select(params, chosen), None)
        is_open = fits.stages[-1].kept
    return fits


@program()
def _rescored(model: Model, data: Data, params: Params) -> tuple[Params, Stack]:
    def of_one(data: Data, params: Params) -> tuple[Params, Array]:
        params = model.score(model.rescale(params, 1 / data.unit), data, 2)
        return model.rescale(params, data.unit), Objective(model, data)(params)

    return jax.vmap(of_one)(data, params)


def _with_levels_equalised(fits: FitState, job: _Job) -> FitState:
    """Sweeps that fill in the array hardly move a level whose weights are far below the largest.

    Multiplying a level by `s` and its weights by `1 / s²` changes nothing, if its loadings can take
    the factor. So the starts run again with the levels' weights made equal in that way.
    """
    given = fits.prepared.data.weights
    if given is None or given.shape[1:] != fits.modes.shape:
        return fits
    if not (chosen := np.flatnonzero(is_uneven(np.asarray(given)))).size:
        return fits
    whole = fits.prepared.some(chosen)
    weights, scales, roots = np.asarray(whole.data.weights, np.float64), np.ones(1), {}
    for axis, power in _scalable_modes(fits.one(int(chosen[0]))).items():
        others = tuple(other for other in range(1, weights.ndim) if other != axis + 1)
        counts = (weights > 0).sum(others, keepdims=True)
        means = weights.sum(others, keepdims=True) / counts.clip(1)
        means = np.where(means > 0, means, 1)
        weights, scales = weights / means, scales * np.sqrt(means)
        roots[axis] = means.reshape(len(chosen), -1, 1) ** (0.5 / power)
    if not roots or not is_uneven(scales**2).any():
        return fits
    found = job.search_of(job.problem, _changed(whole, 0, scales), job.search)
    params = found.best.params
    for axis, root in roots.items():
        params = params.with_factor(axis, (params.factors[axis] / root).astype(fits.settings.dtype))
    return job.restart("equal levels", fits, chosen, params, found)


def _scalable_modes(fit: FitState) -> dict[int, float]:
    """The modes whose levels can each be multiplied, and the power of its row that a level is."""
    model, params, powers = fit.bound, fit.best.params, {}
    size = np.abs(fit.fitted()).max()
    for axis in fit.layout.shared_axes(fit.modes) if size else ():
        is_free = not isinstance(model, Constrained) or model.constraint(axis).traits.elementwise
        if is_free and not fit.role(axis).no_scoring:
            doubled = np.abs(fit.fitted(params.with_factor(axis, 2 * params.factors[axis]))).max()
            powers[axis] = round(np.log2(doubled / size))
    return {axis: power for axis, power in powers.items() if power}


def _changed(prepared: Prepared, less: np.ndarray | float, scales: np.ndarray | float) -> Prepared:
    """The arrays less some cells, and then multiplied, with weights that make up for that."""
    data = prepared.data
    unit = np.reshape(data.unit, (-1, *[1] * (data.values.ndim - 1)))
    values, weights = (np.asarray(data.values, np.float64) * unit - less) * scales, None
    if data.weights is not None:
        weights = np.asarray(data.weights) / scales**2
        values = np.where(weights > 0, values, 0)
    largest = np.abs(values).reshape(len(values), -1).max(axis=1)
    sizes = np.asarray(data.unit) if np.ndim(scales) == 0 else largest
    return prepared._replace(data=as_data(values, weights, sizes, data.values.dtype.name))
