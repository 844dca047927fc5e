"""Whether a fit has spent a component on one outlying cell.

A spike can be so high that fitting it saves more than a real component does. That is then the
optimum, and no number of starts avoids it.
"""

from __future__ import annotations

import numpy as np

from jaxparafac.errors import DataWarning, JaxparafacWarning
from jaxparafac.linalg.host import unit_columns
from jaxparafac.results.state import FitState

_TOWERS = 10
"""A spike is so many times the size of the cells around it."""
_OTHER_SPIKES = 2
"""So many of those cells may be spikes themselves."""


def spike_warnings(fit: FitState) -> list[JaxparafacWarning]:
    data, observed, _ = fit.prepared
    if data.values.shape != fit.modes.shape or not (fit.descent or _has_spike(fit)):
        return []
    count = data.values.size if observed is None else observed.sum()
    if 2 * np.count_nonzero(data.values) < count:
        return []  # In a sparse array, lone cells are the data.
    if fit.descent and (spread := _spread_by_centring(fit)):
        return spread
    fitted = fit.fitted()
    cell = _lone_peak(fitted if observed is None else np.where(observed, fitted, np.nan))
    if cell is None:
        return []
    remedy = (
        "It is too high even for this loss. Set such cells to NaN."
        if fit.descent
        else "If it is an outlier, set such cells to NaN, or try loss=Huber()."
    )
    return [DataWarning(f"A component fits little but one cell, at {_place(fit, cell)}. {remedy}")]


def stack_spike_warnings(fits: FitState) -> list[JaxparafacWarning]:
    """Only under a loss, whose fits are slow enough for each to be looked at."""
    count = len(fits.best.loss) if fits.descent else 0
    found = [(at, one) for at in range(count) for one in spike_warnings(fits.one(at))]
    if not found:
        return []
    opening = f"{len(found)} of the {count} fits follow a spike. In array {found[0][0]}:"
    return [DataWarning(f"{opening} {found[0][1]}")]


def _spread_by_centring(fit: FitState) -> list[JaxparafacWarning]:
    """A spike shifts its mean, and so its whole fibre, which a component can then follow."""
    cells = np.asarray(fit.prepared.data.values)
    shares = [step.amounts.size / cells.size for step in fit.prepared.steps if step.centres]
    if not shares or (cell := _lone_peak(cells)) is None:
        return []
    if abs(cells[cell]) * max(shares) < 3 * np.median(np.abs(cells[cells != 0])):
        return []
    message = (
        f"Centring has spread the spike at {_place(fit, cell)} over the cells that share its mean, "
        "and no loss can undo that. Set such cells to NaN."
    )
    return [DataWarning(message)]


def _place(fit: FitState, cell: tuple[int, ...]) -> str:
    return ", ".join(fit.modes.describe(axis, level) for axis, level in enumerate(cell))


def _has_spike(fit: FitState) -> bool:
    """Least-squares fits are too quick to reconstruct each one. No cell of `Data` reaches 2."""
    data = fit.prepared.data
    mean_square = float(data.total / data.heaviest) / data.values.size
    if _TOWERS**2 * mean_square >= 4:
        return False
    has_lone_level = np.abs(unit_columns(max(fit.best.params.factors, key=len))).max() > 0.5
    return has_lone_level and _lone_peak(fit.values()) is not None


def _lone_peak(cells: np.ndarray) -> tuple[int, ...] | None:
    """The largest cell, if it towers over the observed ones that differ from it in one mode."""
    flat = max(np.nanargmax(cells), np.nanargmin(cells), key=lambda at: abs(cells.flat[at]))
    peak = tuple(map(int, np.unravel_index(flat, cells.shape)))
    fibres = [
        np.delete(np.moveaxis(cells, axis, -1)[peak[:axis] + peak[axis + 1 :]], level)
        for axis, level in enumerate(peak)
    ]
    around = np.abs(np.concatenate(fibres))
    around = np.sort(around[~np.isnan(around)])
    if len(around) <= 4 * _OTHER_SPIKES:
        return None
    return peak if abs(cells[peak]) > _TOWERS * around[-1 - _OTHER_SPIKES] else None
