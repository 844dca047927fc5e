"""What missing cells leave undetermined in a fit."""

from __future__ import annotations

import functools
import math

import numpy as np

from jaxparafac.errors import JaxparafacWarning, UniquenessWarning
from jaxparafac.losses.base import typical_size
from jaxparafac.modes import Modes
from jaxparafac.problem.determinacy import Gaps, Solution, find_gaps, judge_levels
from jaxparafac.results.state import FitState


def gaps_of(fit: FitState) -> Gaps:
    counted = fit.prepared.counted()
    if counted is None:
        return Gaps({})
    return find_gaps(fit.bound, fit.modes, counted, _solution(fit))


def gap_warnings(fit: FitState) -> list[JaxparafacWarning]:
    return gaps_of(fit).warnings(fit.modes)


def gaps_of_stack(fits: FitState) -> dict[int, Gaps]:
    """The gaps of the arrays that have any, by position."""
    if fits.prepared.data.weights is None:
        return {}
    found = (gaps_of(fits.one(index)) for index in range(len(fits.best.loss)))
    return {index: gaps for index, gaps in enumerate(found) if gaps.warnings(fits.modes)}


def stack_gap_warnings(fits: FitState, gaps: dict[int, Gaps]) -> list[JaxparafacWarning]:
    """Those of the first array that has any, and how many others do."""
    if not gaps:
        return []
    first, count = min(gaps), len(fits.best.loss)
    found = gaps[first].warnings(fits.modes)
    if count == 1:
        return found
    opening = f"{len(gaps)} of the {count} fits have undetermined loadings. In array {first}:"
    return [UniquenessWarning(" ".join([opening, *map(str, found)]))]


def new_level_warnings(
    fit: FitState, modes: Modes, counted: np.ndarray, axis: int
) -> list[JaxparafacWarning]:
    """About new levels of a mode, with these `modes`, whose cells are `counted`."""
    if counted.all():
        return []
    levels = judge_levels(fit.bound, counted, _solution(fit), axis, are_new=True)
    return Gaps({axis: levels}).warnings(modes)


def noise_of(fit: FitState) -> float:
    """The standard deviation of a cell's error, in `Data`'s units."""
    data, observed, _ = fit.prepared
    counted = np.ones(data.values.shape, bool) if observed is None else observed
    if fit.descent:
        residuals = (np.asarray(data.values) - fit.fitted() / float(data.unit))[counted]
        variance = (1.4826 * typical_size(residuals)) ** 2 if residuals.any() else 0.0
    else:
        weights = counted if data.weights is None else np.asarray(data.weights) * counted
        variance = float(fit.best.loss) / float(weights.sum())
    cells, loadings = counted.sum(), sum(factor.size for factor in fit.best.params.factors)
    return math.sqrt(variance * cells / max(cells - loadings, cells / 4))


def _solution(fit: FitState) -> Solution:
    """Scaled where need be, so that no product of loadings overflows."""
    unit = float(fit.prepared.data.unit)
    factors = [np.asarray(factor, np.float64) for factor in fit.best.params.factors]
    carrier = int(np.argmax([abs(math.log(np.abs(factor).max() or 1)) for factor in factors]))
    factors[carrier] = factors[carrier] / unit if abs(math.log2(unit)) > 64 else factors[carrier]
    scale = unit if abs(math.log2(unit)) > 64 else 1.0
    fitted = functools.cache(lambda: fit.fitted() / scale)
    return Solution(factors, fitted, functools.cache(lambda: noise_of(fit) * (unit / scale)))
