"""How far a new sample may lie from a model, and within it, if it is like the fitted ones."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from jaxparafac.data.preprocess import Step
from jaxparafac.errors import DataWarning, InputError, JaxparafacWarning
from jaxparafac.models.capabilities import SliceScores
from jaxparafac.results.deviance import cell_losses
from jaxparafac.results.samples.intake import blocks, cell_weights, variable_axes
from jaxparafac.results.state import FitState


class Cloud(NamedTuple):
    """Scores about a `centre`. Times `whitening`, their cross-products are the identity."""

    centre: np.ndarray
    whitening: np.ndarray
    levels: int

    @classmethod
    def of(cls, scores: np.ndarray, *, centred: bool) -> Cloud:
        """Directions in which the scores do not vary, as under `Simplex`, are left out."""
        accuracy, scores = np.finfo(scores.dtype).eps ** 0.5, scores.astype(np.float64)
        centre = scores.mean(axis=0) * centred
        sizes = np.abs(scores).max(axis=0)
        sizes = np.where(sizes > 0, sizes, 1)
        _, spreads, axes = np.linalg.svd((scores - centre) / sizes, full_matrices=False)
        varies = spreads > accuracy * math.sqrt(len(scores))
        return cls(centre, axes[varies].T / spreads[varies] / sizes[:, None], len(scores))

    def leverage(self, scores: np.ndarray) -> np.ndarray:
        return np.sum(((scores - self.centre) @ self.whitening) ** 2, axis=1)

    def t2(self, scores: np.ndarray) -> np.ndarray:
        return (self.levels - 1) * self.leverage(scores)

    def t2_limit(self, level: float) -> float:
        """Hotelling's, for a sample that took no part in the mean and the covariances."""
        from scipy.special import fdtri

        n, p = self.levels, self.whitening.shape[1]
        return float(p * (n * n - 1) / (n * (n - p)) * fdtri(p, n - p, level)) if p else 0.0


def cell_residuals(levels: FitState) -> np.ndarray:
    """What each cell of the fit's own `levels`, or of scored ones, adds to the fit's loss."""
    weights, fitted = cell_weights(levels), levels.fitted()
    losses = cell_losses(levels, np.nan_to_num(levels.values(), nan=1), fitted)
    return weights * np.where(weights > 0, losses, 0)


def residual_limits(new: FitState, fit: FitState, axis: int, level: float) -> np.ndarray:
    """Upper prediction limits for the residuals of scored levels.

    A sum of squares is close to a gamma variable, and the cube root of that to a normal one (Wilson
    and Hilferty, 1931). So the limit is Student's for the cube roots of the fitted levels'
    residuals, each as a multiple of what its cells and its leverage lead one to expect.
    """
    from scipy.special import stdtrit

    residuals = _by_variable(fit, cell_residuals(fit), axis)
    if residuals.sum(axis=1).min() < -1e-9 * np.abs(residuals).sum():
        raise InputError("Limits need a loss that is zero for a perfect fit, and never below.")
    seen = _by_variable(fit, cell_weights(fit) > 0, axis).sum(axis=0)
    noise = np.where(
        seen > 0, residuals.sum(axis=0) / np.maximum(seen, 1), residuals.sum() / seen.sum()
    )
    expected, freedom = _expected(fit, fit, axis, noise)
    usable = expected > 0
    # Without noise, the fitted residuals say only where the search happened to stop.
    squares = cell_weights(new) * np.nan_to_num(new.values()) ** 2
    rounding = np.finfo(fit.settings.dtype).eps ** 0.7 * new.layout.level_sums(squares, axis)
    if usable.sum() < 2:
        return rounding
    roots = np.cbrt(residuals.sum(axis=1)[usable] / expected[usable])
    allowed, own_freedom = _expected(new, fit, axis, noise)
    # With fewer cells than the fitted levels have, a residual varies more.
    extra = 2 / 9 * np.maximum(1 / own_freedom - np.mean(1 / freedom[usable]), 0)
    spread = np.sqrt(roots.var(ddof=1) * (1 + 1 / len(roots)) + extra * roots.mean() ** 2)
    highest = roots.mean() + stdtrit(len(roots) - 1, level) * spread
    return np.maximum(allowed * highest**3, rounding)


def unexplained_warnings(new: FitState, fit: FitState, axis: int) -> list[JaxparafacWarning]:
    """About a residual so large that, among ordinary samples, one call in 100 would meet it."""
    count = new.modes.shape[axis]
    residuals = new.layout.level_sums(cell_residuals(new), axis)
    beyond = residuals > residual_limits(new, fit, axis, 1 - 0.01 / count)
    if not beyond.any():
        return []
    message = (
        f"{beyond.sum()} of the {count} new samples hold something that the model lacks, so their "
        f"predictions may be far off: {new.modes.levels[axis][beyond][:5].tolist()}. See "
        "fit.assess, or fit them together with the known samples, with a component more."
    )
    return [DataWarning(message)]


def _expected(
    levels: FitState, fit: FitState, axis: int, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each level's residual, up to a common factor, and its degrees of freedom.

    The loadings have followed part of a fitted level's noise, in proportion to its leverage. A new
    level's residual is raised by as much, since it meets their error instead.
    """
    seen, count = _by_variable(levels, cell_weights(levels) > 0, axis), fit.modes.shape[axis]
    cells, freedom = seen.sum(axis=1), _freedom(levels, axis)
    loadings = sum(fit.factors[at][1:].size for at in variable_axes(fit, axis))
    share = min(loadings / (fit.factors[axis].shape[1] * _freedom(fit, axis).mean()), 1)
    leverage = Cloud.of(fit.factors[axis], centred=False).leverage(levels.factors[axis])
    means = sum(step.amounts.size for step in _centring_across(fit, axis)) / len(noise)
    pull = share * leverage + min(means, 1) / count
    optimism = np.maximum(1 - pull, 1 / count) if levels is fit else 1 + pull
    return seen @ noise * freedom / cells * optimism, freedom


def _centring_across(fit: FitState, axis: int) -> list[Step]:
    return [step for step in fit.prepared.steps if step.centres and axis in step.axes][:1]


def _freedom(levels: FitState, axis: int) -> np.ndarray:
    """Each level's cells less its scores, of which a slice of PARAFAC2 has some for every row."""
    seen, rank = cell_weights(levels) > 0, levels.factors[axis].shape[1]
    own = rank
    if isinstance(levels.bound, SliceScores) and axis == 2:
        own = rank * seen.any(axis=1).sum(axis=0) - rank * (rank - 1) // 2
    return np.maximum(levels.layout.level_sums(seen, axis) - own, 1)


def _by_variable(levels: FitState, cells: np.ndarray, axis: int) -> np.ndarray:
    """Sums with a row a level, and a column for each kind of cell that levels have in common."""
    columns, variables = [], variable_axes(levels, axis)
    for block in blocks(levels.bound, cells.astype(np.float64)):
        if axis in block.axes:
            sums = block.summed([axis, *(at for at in block.axes if at in variables)])
            columns.append(np.zeros((levels.modes.shape[axis], sums[0].size)))
            columns[-1][block.places_in(axis)] = sums.reshape(len(sums), -1)
    return np.hstack(columns)
