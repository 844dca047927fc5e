"""Where a solver begins: the model's own starts, made fit for the loss and the solver."""

from __future__ import annotations

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray, Scalar

from jaxparafac.device import by_platform
from jaxparafac.linalg.products import Cells
from jaxparafac.losses.huber import Huber
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params
from jaxparafac.runtime.trees import choose
from jaxparafac.solvers.irls import fixed_point_sweep
from jaxparafac.solvers.objective import Objective

_WARM_UP_SWEEPS = 12
_CELLS_SIDE_BY_SIDE = 2**12, 2**24
"""How many cells the starts that warm up together may hold, on a CPU and on an accelerator."""


def initial(objective: Objective, key: PRNGKeyArray, numbers: ArrayLike, swept: bool) -> Params:
    """The starts with these numbers: 0 is the rational one, and the others depend on no more.

    Args:
        swept: end with a sweep, for a solver that needs a feasible start.
    """
    model, data = objective
    keys = jax.vmap(partial(jax.random.fold_in, key))(numbers)
    plain = data if data.loss is None else _winsorised(objective.linked())
    random = jax.vmap(lambda key: model.init(key, plain))(keys)
    is_rational = jnp.asarray(numbers) == 0
    starts = jax.vmap(choose, (0, None, 0))(
        is_rational, model.rational_init(keys[0], plain), random
    )
    if data.loss is None:
        return jax.vmap(partial(fixed_point_sweep, objective))(starts) if swept else starts
    lots = jax.vmap(
        lambda key: jax.random.uniform(jax.random.fold_in(key, 1), (), plain.total.dtype)
    )
    robust = jnp.where(is_rational, 0, lots(keys)) < data.loss.robust_starts
    linked = Objective(model, objective.linked())

    def warm_up(cells: int) -> Params:
        together = min(cells // data.values.size, len(robust))
        size = together if together > 1 and len(robust) % together == 0 else None
        return lax.map(lambda one: _warmed_up(linked, *one), (starts, robust), batch_size=size)

    cpu, accelerator = (partial(warm_up, cells) for cells in _CELLS_SIDE_BY_SIDE)
    return by_platform(cpu=cpu, accelerator=accelerator)


def surrogate(objective: Objective) -> Data:
    """Least-squares data whose solutions lie near the objective's, and cost far less to find."""
    loss = objective.data.loss
    if loss is None:
        return objective.data
    return _winsorised(objective.linked()) if loss.robust_starts else objective.linked()


def _winsorised(data: Data) -> Data:
    """With the cells cut off, so that no spike shapes a start."""
    bound = _outlier_bound(data, data.values)
    return data.with_cells(jnp.clip(data.values, -bound, bound), data.weights)


def _warmed_up(linked: Objective, params: Params, robust: Array) -> Params:
    """A few sweeps of least squares, or if `robust` of Huber's loss with a bound that adapts.

    Far from a solution a loss may be infinite, or so nearly straight that its sweeps crawl.
    """
    model, data = linked

    def sweep(_: Array, state: tuple[Params, Cells]) -> tuple[Params, Cells]:
        params, fitted = state
        loss = Huber()._replaced(delta=_outlier_bound(data, data.values - fitted))
        weights, _ = loss.irls(data.values, fitted)
        squares = linked.least_squares(jnp.where(robust, weights, 1), data.values)
        params = model.sweep(params, squares)[0]
        return params, model.reconstruct(params)

    return lax.fori_loop(0, _WARM_UP_SWEEPS, sweep, (params, jnp.zeros_like(data.values)))[0]


def _outlier_bound(data: Data, residuals: Cells) -> Scalar:
    """Three times the mean size of residuals that are cut off at it, which needs no sorting."""
    sizes = jnp.abs(residuals)
    weights = jnp.ones_like(sizes) if data.weights is None else data.weights

    def tightened(_: Array, bound: Scalar) -> Scalar:
        return 3 * jnp.sum(weights * jnp.minimum(sizes, bound)) / weights.sum()

    bound = lax.fori_loop(0, 6, tightened, sizes.max())
    return jnp.where(bound > 0, bound, 1)
