"""Fitting the means of a centred array together with its model (Harshman and Lundy, 1994)."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from jaxparafac.data.preprocess import Step, centred_axes
from jaxparafac.errors import InputError
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.offsets import Recentred
from jaxparafac.models.params import Params
from jaxparafac.problem.preparing import Prepared, as_data
from jaxparafac.problem.problem import Problem
from jaxparafac.problem.settings import Settings
from jaxparafac.results.state import FitState
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.threads import full_precision
from jaxparafac.runtime.trees import to_numpy, with_dtype


def fits_offsets(prepared: Prepared, settings: Settings) -> bool:
    """Under least squares, the plain means of a complete array already are the best offsets."""
    wanted = settings.preprocess is not None and settings.preprocess.offsets == "fitted"
    return wanted and (prepared.data.weights is not None or settings.loss is not None)


def with_fitted_offsets(
    problem: Problem,
    prepared: Prepared,
    settings: Settings,
    run: Callable[[Problem, Params | None], FitState],
    start: Params | None,
) -> FitState:
    """Fits of the problem's own model, to arrays that are centred by the fitted means.

    `run` fits a problem to the prepared arrays, from a start if there is one.
    """
    data, centred = prepared.data, centred_axes(prepared.steps)
    unit_weight = bool(np.all(data.heaviest == 1)) and settings.loss is None
    model = Recentred(problem.bound, centred, _existing_cells(prepared), unit_weight)
    start = None if start is None else model.with_zero_means(start, problem.modes.shape)
    fits = run(problem._replace(bound=model), start)
    means = [np.asarray(fits.best.params.parts[name], np.float64) for name in model.mean_names]
    steps = [Step(True, axes, amounts) for axes, amounts in zip(centred, means, strict=True)]
    best = fits.best._replace(params=model.without_means(fits.best.params))
    shifted = _shifted(prepared, steps, settings.dtype)
    fits = dataclasses.replace(fits, bound=problem.bound, prepared=shifted, best=best)
    own = with_dtype(problem.bound, settings.dtype)
    with full_precision():
        loss, penalty = to_numpy(_measures(own, best.params, shifted.data))
    return dataclasses.replace(fits, best=best._replace(loss=loss, penalty=penalty))


@program()
def _measures(model: Model, stack: Params, data: Data) -> tuple[Array, Array]:
    """The model's own loss and penalty, from parameters in the arrays' own units."""

    def of_one(params: Params, data: Data) -> tuple[Array, Array]:
        params = model.rescale(params, 1 / data.unit)
        return model.loss(params, data), model.penalty(params, data)

    return jax.vmap(of_one)(stack, data)


def _existing_cells(prepared: Prepared) -> np.ndarray | None:
    """One for a cell and zero for the padding of short slices, or None if there is no padding."""
    data, observed, _ = prepared
    counted = True if data.weights is None else np.asarray(data.weights) > 0
    if observed is None or not (padding := counted & ~observed).any():
        return None
    if (padding != padding[0]).any():
        raise InputError(
            "Offsets cannot be fitted to many arrays at once if their slices differ in height. "
            "Leave out offsets='fitted', or fit the arrays one by one."
        )
    return np.asarray(~padding[0], data.values.dtype)


def _shifted(prepared: Prepared, steps: list[Step], dtype: str) -> Prepared:
    data, observed, _ = prepared
    unit = np.asarray(data.unit, np.float64)
    values = np.asarray(data.values) * unit.reshape(-1, *[1] * (data.values.ndim - 1))
    values -= sum(step.amounts for step in steps)
    values = values if observed is None else np.where(observed, values, 0)
    weights = None if data.weights is None else np.asarray(data.weights)
    return Prepared(as_data(values, weights, unit, dtype), observed, [*prepared.steps, *steps])
