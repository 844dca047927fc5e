"""The winsorised restart: keeping Huber's fits from spending components on very high spikes.

Beyond delta, a cell pulls on the fit equally hard however far off it lies. So the minimum that
resists the spikes is also one of the array with its spikes cut down, where capturing them no
longer pays. The starts run on that array, and the best is finished on the real one.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from jaxparafac.multistart.job import Search
from jaxparafac.multistart.stacks import rescaled
from jaxparafac.problem.preparing import Prepared, as_data
from jaxparafac.results.spikes import spike_warnings
from jaxparafac.results.state import FitState
from jaxparafac.runtime.trees import select

_CEILING, _BULK = 5, 0.9
"""Cells are cut at so many times this quantile of their sizes."""
_SUSPECT = 4
"""A fit that rises so many times above the ceiling may be following spikes."""
_DROWNING = 1e3
"""A cell so many times the ceiling makes up most of the loss, and hides what sweeps still gain."""
_CLEARLY_LESS = 0.8
_SPIKES_A_COMPONENT = 4
"""One component can capture several spikes that share a fibre."""


def winsorised_restart(
    run: Callable[[Prepared, Search], FitState], prepared: Prepared, search: Search
) -> FitState:
    """`run`, and again in this way for each array whose fit spikes may have captured."""
    fits = run(prepared, search)
    each = [fits.one(index) for index in range(len(prepared.data.total))]
    ceilings = np.array([_ceiling(fit) for fit in each])
    chosen = np.flatnonzero(list(map(_is_suspect, each, ceilings)))
    if not chosen.size:
        return fits
    whole = prepared.some(chosen)
    searched = run(_cut(whole, ceilings[chosen]), search._replace(init=select(search.init, chosen)))
    start = rescaled(fits.bound, searched.best.params, 1 / whole.data.unit)
    finished = run(whole, search._replace(starts=1, init=start))
    better = {}
    for place, index in enumerate(chosen.tolist()):
        if _resists_better(new := finished.one(place), each[index], ceilings[index]):
            better[index] = new.after(searched.one(place))
    return fits.with_refit("winsorised restart", chosen, [searched, finished], better)


def _ceiling(fit: FitState) -> float:
    """In `Data`'s units."""
    cells = np.asarray(fit.prepared.data.values)
    return _CEILING * float(np.quantile(np.abs(cells[cells != 0]), _BULK))


def _peak(fit: FitState) -> float:
    return float(np.abs(fit.prepared.data.values).max())


def _is_drowned(fit: FitState, ceiling: float) -> bool:
    return _DROWNING * ceiling < _peak(fit)


def _is_suspect(fit: FitState, ceiling: float) -> bool:
    if _is_drowned(fit, ceiling):
        return True
    if ceiling >= _peak(fit):
        return False
    peak = np.abs(fit.fitted()[~np.isnan(fit.values())]).max() / float(fit.prepared.data.unit)
    return bool(peak > _SUSPECT * ceiling or spike_warnings(fit))


def _resists_better(new: FitState, old: FitState, ceiling: float) -> bool:
    """A real peak has many cells, and fitting it costs the others nothing; a spike costs them."""
    cells = old.values()
    after, before = (np.abs(cells - fit.fitted()) for fit in (new, old))
    far = ceiling * float(old.prepared.data.unit)
    given_up = np.count_nonzero((after > far) & (after > 2 * before))
    if given_up > _SPIKES_A_COMPONENT * max(factor.shape[1] for factor in old.factors):
        return False
    margin = 1 / _CLEARLY_LESS if _is_drowned(old, ceiling) else _CLEARLY_LESS
    return bool(np.nanmedian(after) < margin * np.nanmedian(before))


def _cut(prepared: Prepared, ceilings: np.ndarray) -> Prepared:
    data = prepared.data
    units = np.asarray(data.unit)
    weights = None if data.weights is None else np.asarray(data.weights)
    cells = zip(np.asarray(data.values), ceilings, units, strict=True)
    values = np.stack([np.clip(own, -ceiling, ceiling) * unit for own, ceiling, unit in cells])
    return prepared._replace(data=as_data(values, weights, units, units.dtype.name))
