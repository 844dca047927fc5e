"""Losses other than least squares, and going on from a fit under one."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.engine import programs
from jaxparafac.engine.driver import full_precision, select, to_numpy, with_dtype
from jaxparafac.errors import InputError
from jaxparafac.models.capabilities import Unconstrainable
from jaxparafac.models.named import name_of
from jaxparafac.results.state import Descent, FitState
from jaxparafac.value import Value, non_negative_number, traced

CellLoss = Callable[[Array, Array], Array]

_CALIBRATIONS = 4


class Huber(Value):
    """Half the square of a residual up to `delta`, and linear beyond, so that outliers count less.

    `delta` is in the units of the preprocessed array. The default is 1.345 robust standard
    deviations of the residuals (Huber, 1964), estimated again as the fit improves.
    """

    delta: float | None = traced(default=None)

    def __post_init__(self) -> None:
        if self.delta is not None:
            self._store(delta=non_negative_number("delta", self.delta))
            if isinstance(self.delta, float) and self.delta == 0:
                raise InputError("delta must be above 0.")

    def __call__(self, x: Array, fitted: Array) -> Array:
        if self.delta is None:
            raise InputError("Outside fit(), Huber needs a delta.")
        size = jnp.abs(x - fitted)
        inner = jnp.minimum(size, self.delta)
        return inner * (size - inner / 2)


class Poisson(Value):
    """Half the deviance of counts from fitted means. Use it with non-negative loadings."""

    def __call__(self, x: Array, fitted: Array) -> Array:
        # Below a tiny mean it goes on as a steep parabola, so that a line search can step there.
        floor = 1e-6
        mean, below = jnp.maximum(fitted, floor), jnp.minimum(fitted - floor, 0)
        deviance = mean - x + x * jnp.log(jnp.where(x > 0, x, 1) / mean)
        return deviance + below * (1 - x / floor) + below**2 * (1 + x / floor) / (2 * floor)


def refit(fit: FitState, loss: CellLoss, optimizer: Any) -> FitState:
    from jaxparafac.engine.descent import descend  # It loads optax.

    if not callable(loss) or isinstance(loss, type):
        raise InputError(f"loss must be Huber(), Poisson() or loss(x, fitted), not {loss!r}.")
    if isinstance(loss, Poisson) and np.nanmin(fit.prepared.data.values) < 0:
        raise InputError(
            "Poisson needs counts, but the array has negative cells. Do not centre it."
        )
    if not isinstance(fit.bound, Unconstrainable):
        raise InputError(f"{name_of(fit.model)} can be fitted by least squares only.")
    data, stopping = fit.prepared.data, fit.settings.search().stopping
    model = with_dtype(fit.bound, data.values.dtype)
    for _ in range(_CALIBRATIONS if loss == Huber() else 1):
        used = Huber(_robust_delta(fit)) if loss == Huber() else loss
        with full_precision():
            params, value, converged = descend(
                model,
                data,
                fit.scaled_params(),
                used,
                optimizer,
                stopping.tol,
                stopping.max_sweeps,
            )
            best = programs.finish(model, select(data, None), select(to_numpy(params), None))
        if not math.isfinite(value):
            raise InputError("The loss is not finite at the least-squares solution.")
        name = repr(used) if isinstance(used, Value) else getattr(used, "__name__", "own loss")
        descent = Descent(name, value, converged)
        fit = dataclasses.replace(fit, best=select(to_numpy(best), 0), descent=descent)
    return fit


def _robust_delta(fit: FitState) -> float:
    spread = 1.4826 * np.nanmedian(np.abs(fit.values() - fit.fitted()))
    return 1.345 * max(float(spread), 1e-8 * float(fit.prepared.data.unit))
