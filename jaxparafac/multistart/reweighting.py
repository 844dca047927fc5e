"""Any model under any loss, as a model whose sweep is a reweighted least-squares sweep."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, PRNGKeyArray, Scalar

from jaxparafac.linalg.solve import divide
from jaxparafac.losses.cells import Cells, Loss, Parabola
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Hints
from jaxparafac.models.params import Params
from jaxparafac.multistart.driver import Outcome, minimise
from jaxparafac.multistart.job import Search
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.threads import full_precision
from jaxparafac.runtime.trees import to_numpy, with_dtype
from jaxparafac.value import traced

_WARM_UP_SWEEPS = 12
_MOST_DAMPINGS = 12

_Attempt = tuple[Scalar, Array, Params, Scalar]
"""The next damping, whether this one was enough, and its parameters and objective."""


class Reweighted(Model):
    """Minimises twice the loss plus the penalty, which for half the square is least squares.

    Every sweep is the model's own, on the parabolas that follow the loss, so its constraints hold.
    `Data.unit` must be the loss's yardstick; `Objective` sees to that.
    """

    model: Model = traced()
    cell_loss: Loss = traced()

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        robust = jax.random.uniform(jax.random.fold_in(key, 1), (), data.values.dtype)
        return self._started(self.model.init, key, data, robust < self.cell_loss.robust_starts)

    def rational_init(self, key: PRNGKeyArray, data: Data) -> Params:
        robust = jnp.array(self.cell_loss.robust_starts > 0)
        return self._started(self.model.rational_init, key, data, robust)

    def sweep(self, params: Params, data: Data) -> tuple[Params, Scalar]:
        fitted = self.model.reconstruct(params)
        parabola = self.cell_loss.parabola(*_harmless(data, fitted), data.unit)
        if not self.cell_loss.majorised:
            return self._damped_sweep(params, data, fitted, parabola)
        params = self.model.sweep(params, _least_squares(data, parabola))[0]
        return params, self.objective(params, data)

    def objective(self, params: Params, data: Data) -> Scalar:
        fitted = self.model.reconstruct(params)
        return self.misfit(data, fitted) + self.model.penalty(params, data)

    def misfit(self, data: Data, fitted: Cells) -> Scalar:
        """Twice the weighted sum of the cells' losses."""
        return 2 * _weighted_sum(data, self.cell_loss.scaled(*_harmless(data, fitted), data.unit))

    def reconstruct(self, params: Params) -> Cells:
        return self.model.reconstruct(params)

    def rescale(self, params: Params, factor: Scalar) -> Params:
        return self.model.rescale(params, factor)

    def penalty(self, params: Params, data: Data) -> Scalar:
        return self.model.penalty(params, data)

    def canonical(self, params: Params) -> Params:
        return self.model.canonical(params)

    def triple_cosine(self, params: Params) -> Scalar:
        return self.model.triple_cosine(params)

    @property
    def hints(self) -> Hints:
        """The weights depend on every parameter and every cell, so nothing can be left out."""
        return Hints(sweep_cost=lambda shape: 8 * self.model.hints.sweep_cost(shape))

    def _started(
        self, init: Callable[[Array, Data], Params], key: Array, data: Data, robust: Array
    ) -> Params:
        """The model's own start, on cells that are cut off so that no spike shapes it."""
        bound = _outlier_bound(data, data.values)
        cut = Data.of(jnp.clip(data.values, -bound, bound), data.weights)._replace(unit=data.unit)
        return _warmed_up(self.model, data, init(key, cut), robust)

    def _damped_sweep(
        self, params: Params, data: Data, fitted: Cells, parabola: Parabola
    ) -> tuple[Params, Scalar]:
        """Narrow the parabolas until the objective falls, as Levenberg and Marquardt do."""
        misfit = self.misfit(data, fitted)
        before = misfit + self.model.penalty(params, data)
        rounding = 4 * jnp.finfo(misfit.dtype).eps * (data.total + jnp.abs(misfit))

        def attempt(state: _Attempt) -> _Attempt:
            damping = state[0]
            target = fitted + (parabola.target - fitted) / damping
            squares = _least_squares(data, Parabola(parabola.curvature * damping, target))
            swept = self.model.sweep(params, squares)[0]
            refitted = self.model.reconstruct(swept)
            reached = self.misfit(data, refitted)
            objective = reached + self.model.penalty(swept, data)
            # From a point that breaks a constraint no fall may be possible, however short the step.
            foreseen = misfit + squares.residual_sum(refitted) - squares.residual_sum(fitted)
            done = (objective <= before + rounding) | (reached <= foreseen + rounding)
            return 4 * damping, done | ~jnp.isfinite(before), swept, objective

        first = jnp.ones_like(before), jnp.array(False), params, before
        return lax.while_loop(lambda s: ~s[1] & (s[0] < 4.0**_MOST_DAMPINGS), attempt, first)[2:]


class Objective(NamedTuple):
    """A model under a loss, on a stack of arrays that are in multiples of their yardsticks.

    Attributes:
        ratios: each yardstick over the unit that its array came in.
    """

    model: Reweighted
    data: Data
    ratios: np.ndarray

    @classmethod
    def of(cls, model: Model, loss: Loss, data: Data, yardsticks: np.ndarray) -> Objective:
        dtype, ratios = data.values.dtype, yardsticks / np.asarray(data.unit, np.float64)
        values = (data.values / ratios.reshape(-1, *[1] * (data.values.ndim - 1))).astype(dtype)
        weighted = None if data.weights is None else data.weights * values
        unit: Any = yardsticks.astype(dtype)
        data = data._replace(values=values, weighted=weighted, unit=unit)
        reweighted = with_dtype(Reweighted(model, loss.calibrated(1.0)), dtype)
        with full_precision():
            return cls(reweighted, data._replace(total=to_numpy(_sizes(reweighted, data))), ratios)

    def minimise(
        self, search: Search, init: Params | None, report: Callable[[int], None] = lambda _: None
    ) -> Outcome:
        """`init`, one an array, is in the arrays' own units, as the best parameters are."""
        start = None if init is None else self.scaled(init)
        return minimise(self.model, self.data, search._replace(init=start, screen=False), report)

    def scaled(self, params: Params) -> Params:
        """From the arrays' own units to multiples of their yardsticks."""
        return rescaled(self.model.model, params, 1 / self.data.unit)


def rescaled(model: Model, params: Params, factors: Any) -> Params:
    """A stack of parameters, each for its fitted array times a factor."""
    with full_precision():
        return to_numpy(_rescaled(with_dtype(model, factors.dtype), params, factors))


@program()
def _rescaled(model: Model, params: Params, factors: Array) -> Params:
    return jax.vmap(model.rescale)(params, factors)


@program()
def _sizes(model: Reweighted, data: Data) -> Array:
    """The objective without a model, by which the engine tells a gain from rounding."""

    def one(data: Data) -> Scalar:
        ones = jnp.ones_like(data.values)
        mean = divide(_weighted_sum(data, data.values), _weighted_sum(data, ones))
        sizes = jnp.abs(jnp.stack([model.misfit(data, at * ones) for at in (0, mean)]))
        return jnp.nan_to_num(jnp.nanmin(sizes), posinf=0)

    return jax.vmap(one)(data)


@sequential_vmap  # Side by side, every start of a block would hold copies of the array.
def _warmed_up(model: Model, data: Data, params: Params, robust: Array) -> Params:
    """A few sweeps of least squares, or if `robust` of Huber's loss with a bound that adapts.

    Far from a solution a loss may be infinite, or so nearly straight that its sweeps crawl.
    """

    def sweep(_: Array, state: tuple[Params, Cells]) -> tuple[Params, Cells]:
        params, residuals = state
        bound = _outlier_bound(data, residuals)
        weights = jnp.where(robust, bound / jnp.maximum(jnp.abs(residuals), bound), 1)
        params = model.sweep(params, _least_squares(data, Parabola(weights, data.values)))[0]
        return params, data.values - model.reconstruct(params)

    return lax.fori_loop(0, _WARM_UP_SWEEPS, sweep, (params, data.values))[0]


def _outlier_bound(data: Data, residuals: Cells) -> Scalar:
    """Three times the mean size of residuals that are cut off at it, which needs no sorting."""
    sizes, count = jnp.abs(residuals), _weighted_sum(data, jnp.ones_like(residuals))

    def tightened(_: Array, bound: Scalar) -> Scalar:
        return 3 * _weighted_sum(data, jnp.minimum(sizes, bound)) / count

    bound = lax.fori_loop(0, 6, tightened, sizes.max())
    return jnp.where(bound > 0, bound, 1)


def _least_squares(data: Data, parabola: Parabola) -> Data:
    weights = parabola.curvature if data.weights is None else parabola.curvature * data.weights
    return Data.of(parabola.target, weights)._replace(unit=data.unit)


def _harmless(data: Data, fitted: Cells) -> tuple[Cells, Cells]:
    """The cells and their fitted values, but ones where a NaN in the loss would spread."""
    if data.weights is None:
        return data.values, fitted
    return jnp.where(data.weights > 0, data.values, 1), jnp.where(data.weights > 0, fitted, 1)


def _weighted_sum(data: Data, cells: Cells) -> Scalar:
    return jnp.sum(
        cells if data.weights is None else jnp.where(data.weights > 0, data.weights * cells, 0)
    )
