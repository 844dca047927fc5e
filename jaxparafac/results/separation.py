"""Fits that have no optimum, because some fitted values gain by growing without end.

That is separation, as in a logistic regression that predicts some answers perfectly (Albert and
Anderson, 1984). It shows in cells whose loss has fallen to a floor that doubling does not leave.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.errors import ConvergenceWarning, JaxparafacWarning
from jaxparafac.losses.base import Loss
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params
from jaxparafac.results.deviance import lacks_its_loss, loss_of
from jaxparafac.results.state import FitState
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.threads import full_precision
from jaxparafac.runtime.trees import select, stacked, to_numpy, with_dtype
from jaxparafac.solvers.objective import Objective

_FLAT = 1e-6
"""A cell's loss is on its floor if it changes by less than this share of an ordinary cell's."""
_MOST_NAMED = 5


def are_separated(fits: FitState, losses: Loss) -> np.ndarray:
    """For each array of a stack, under the stacked `losses`."""
    figures = _figures(fits, fits.prepared.data._replace(loss=losses), fits.best.params)
    flat = figures[0].reshape(len(figures[0]), -1).any(axis=1)
    flat[flat] = [bool(_levels(fits, *select(figures, at))) for at in np.flatnonzero(flat).tolist()]
    return flat


def separation_warnings(fit: FitState) -> list[JaxparafacWarning]:
    if fit.converged or lacks_its_loss(fit) or (loss := loss_of(fit)) is None or loss.majorised:
        return []
    data, params = stacked([(fit.prepared.data._replace(loss=loss), fit.best.params)])
    if not (levels := _levels(fit, *select(_figures(fit, data, params), 0))):
        return []
    more = f" and {len(levels) - _MOST_NAMED} more" if len(levels) > _MOST_NAMED else ""
    message = (
        f"The fit has no optimum: the fitted values of {', '.join(levels[:_MOST_NAMED])}{more} "
        "grow without end, because some cells can be fitted perfectly (separation). Do not "
        "interpret the sizes of the loadings. Add a penalty such as Ridge(0.001), lower the rank, "
        "or drop these levels."
    )
    return [ConvergenceWarning(message)]


def _levels(fit: FitState, flat: np.ndarray, far: np.ndarray, rise: np.ndarray) -> list[str]:
    """Those that doubling would not harm, or else those of the longest mode with a far cell."""
    sums, axes = fit.layout.level_sums, fit.layout.shared_axes(fit.modes)
    whole = [(axis, (sums(1.0 * flat, axis) > 0) & (sums(rise, axis) <= 0)) for axis in axes]
    whole = [] if np.any(fit.best.penalty) else whole  # Doubling would raise the penalty.
    longest = max(axes, key=fit.modes.shape.__getitem__)
    found = [one for one in whole if one[1].any()] or [(longest, sums(1.0 * far, longest) > 0)]
    return [fit.modes.describe(axis, int(at)) for axis, own in found for at in np.flatnonzero(own)]


def _figures(fit: FitState, data: Data, params: Params) -> tuple[np.ndarray, ...]:
    with full_precision():
        return to_numpy(_cell_figures(*with_dtype((fit.bound, data, params), fit.settings.dtype)))  # type: ignore[arg-type]


@program()
def _cell_figures(model: Model, data: Data, params: Params) -> tuple[Array, Array, Array]:
    """Which cells are on a floor, which would be at a quarter too, and what doubling costs each."""

    def of_one(data: Data, params: Params) -> tuple[Array, Array, Array]:
        objective, fitted = Objective(model, data), model.reconstruct(params) / data.unit
        none, quarter, own, double, fourfold = (
            objective.cells(k * fitted) for k in (0, 0.25, 1, 2, 4)
        )
        least = _FLAT * objective.size() / fitted.size
        flat = (jnp.abs(own - double) + jnp.abs(own - fourfold) <= least) & (
            none - own > 1e3 * least
        )
        return flat, flat & (quarter - own <= least), double - own

    return jax.vmap(of_one)(data, params)
