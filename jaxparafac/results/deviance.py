"""A fit in the terms of its own loss: fitted means, residuals and the share of the deviance."""

from __future__ import annotations

import dataclasses
import re

import numpy as np
from jax import Array

from jaxparafac.aliases import Stack
from jaxparafac.errors import InputError
from jaxparafac.losses.base import Loss
from jaxparafac.losses.functions import GivenLoss, UnsavedLoss
from jaxparafac.problem.losses import bound_loss
from jaxparafac.results.state import FitState
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.threads import full_precision
from jaxparafac.runtime.trees import with_dtype


def loss_of(fit: FitState) -> Loss | None:
    """The loss with what was estimated of it, which a fit and its file know by the loss's name."""
    if fit.descent is None or fit.settings.loss is None:
        return None
    loss = bound_loss(fit.settings.loss, fit.bound, fit.prepared.data.values.shape)
    names = fit.descent.loss.split("; ")

    def settled(own: Loss, name: str) -> Loss:
        found = re.findall(r"(\w+)=([\d.e+-]+)[,)]", name) if own.is_open else []
        return own._replaced(
            **{field: float(n) for field, n in found if getattr(own, field) is None}
        )

    return loss.with_parts(
        [settled(own, n) for (own, _), n in zip(loss.parts, names, strict=False)]
    )


def cell_losses(fit: FitState, x: np.ndarray, fitted: np.ndarray | float) -> np.ndarray:
    """The fit's loss for each preprocessed cell; under least squares, the squared error."""
    if (loss := loss_of(fit)) is None:
        return (x - fitted) ** 2
    unit = float(fit.prepared.data.unit)
    x, fitted = [np.broadcast_to(one, x.shape).astype(np.float64) / unit for one in (x, fitted)]
    with full_precision():
        return (
            np.asarray(_losses(with_dtype(loss, np.float64), x, fitted, np.float64(unit)))
            * unit
            * unit
        )


def means(fit: FitState, fitted: np.ndarray | None = None) -> np.ndarray:
    """The expected preprocessed cells, from the model's values."""
    fitted = fit.fitted() if fitted is None else fitted
    if (loss := loss_of(fit)) is None:
        return fitted
    with full_precision():
        return np.array(_mean(with_dtype(loss, fitted.dtype), fitted))


def residuals(fit: FitState) -> np.ndarray:
    """Signed roots of twice each cell's loss, which under least squares are plain differences."""
    values, fitted = fit.values(), fit.fitted()
    if fit.descent is None:
        return values - fitted
    losses = cell_losses(fit, np.nan_to_num(values, nan=1), fitted)
    return np.sign(values - means(fit, fitted)) * np.sqrt(2 * np.maximum(losses, 0))


def baseline(fit: FitState) -> np.ndarray | float:
    """The model's values without a model: zero, or those for the mean if they have a lower loss."""
    if (loss := loss_of(fit)) is None:
        return 0.0
    guesses = np.zeros(fit.prepared.data.values.shape)
    values, weights = np.nan_to_num(fit.values()), _weights(fit)
    for own, at in loss.parts:
        guesses[at] = _constant(own, np.average(values[at], weights=weights[at]))
    at_zero, at_mean = (total_loss(fit, guess) for guess in (0.0, guesses))
    if not (at_mean < at_zero or np.isnan(at_zero)):
        return 0.0
    return guesses if len(loss.parts) > 1 else float(guesses.flat[0])


def deviance_explained(fit: FitState) -> float:
    if fit.descent is None:
        return float(fit.explained)
    null = total_loss(fit, baseline(fit))
    return 1 - total_loss(fit, fit.fitted()) / null if null > 0 else np.nan


def total_loss(fit: FitState, fitted: np.ndarray | float) -> float:
    data, weights = fit.prepared.data, _weights(fit)
    losses = cell_losses(fit, np.asarray(data.values) * float(data.unit), fitted)
    return float(weights[weights > 0] @ losses[weights > 0])


def with_own_loss(fit: FitState, function: GivenLoss) -> FitState:
    """A loaded fit, given back the loss that it was made under."""
    if not (fit.descent and lacks_its_loss(fit)):
        raise InputError("The fit was not made under a function of your own, so leave loss out.")
    restored = dataclasses.replace(fit, settings=dataclasses.replace(fit.settings, loss=function))
    found, saved = total_loss(restored, fit.fitted()), fit.descent.value
    digits = float(np.finfo(fit.settings.dtype).eps) ** 0.4
    if not np.isclose(
        found, saved, digits, digits**2 * abs(total_loss(restored, baseline(restored)))
    ):
        raise InputError(
            f"That is not the fit's loss, {fit.descent.loss}: it gives {found:.6g} for the fitted "
            f"cells, and not {saved:.6g}."
        )
    return restored


def lacks_its_loss(fit: FitState) -> bool:
    """Whether it was loaded from a file, which holds no code of the user's."""
    given = fit.settings.loss
    return any(
        isinstance(one, UnsavedLoss) for one in (given if isinstance(given, tuple) else [given])
    )


def _constant(loss: Loss, mean: float) -> float:
    """The model's value whose expected cell is `mean`. A link only has to come near, for starts."""
    if type(loss).mean is Loss.mean:
        return mean
    low, high = -700.0, 700.0
    with full_precision():
        for _ in range(8):
            grid = np.linspace(low, high, 129)
            above = np.clip(np.searchsorted(np.asarray(_mean(loss, grid)), mean), 1, 128)
            low, high = grid[above - 1], grid[above]
    return high


def _weights(fit: FitState) -> np.ndarray:
    data = fit.prepared.data
    return np.ones(data.values.shape) if data.weights is None else np.asarray(data.weights)


@program()
def _losses(loss: Loss, x: Stack, fitted: Stack, unit: Stack) -> Array:
    return loss.in_units(unit)(x, fitted)


@program()
def _mean(loss: Loss, fitted: Stack) -> Array:
    return loss.mean(fitted)
