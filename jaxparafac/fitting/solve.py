"""`solve`: a fit as a pure function, for use inside `jit`, `vmap` and `grad`."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxparafac.engine import pool, programs
from jaxparafac.engine.implicit import at_fixed_point
from jaxparafac.engine.iteration import Start, Stopping
from jaxparafac.engine.status import DEGENERATE_BELOW, Status
from jaxparafac.errors import InputError
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.problem.problem import layout_of, require_model
from jaxparafac.value import whole_number

_WIDEST = 8


class Solution(NamedTuple):
    """The best of the starts, in canonical form, as JAX arrays.

    Attributes:
        factors: one loading matrix a mode.
        params: the model's own named parts.
        loss: the weighted residual sum of squares.
        penalty: what penalties add to it; the sum of the two is what was minimised.
        explained: 1 − loss / total sum of squares.
        status: a `Status` as an integer; 0 means converged.
        sweeps: how many sweeps the best start took.
    """

    factors: tuple[Array, ...]
    params: dict[str, Array]
    loss: Array
    penalty: Array
    explained: Array
    status: Array
    sweeps: Array


def solve(
    x: Any,
    model: Model,
    key: Array,
    *,
    weights: Any = None,
    starts: int | None = None,
    tol: Any = None,
    max_sweeps: Any = 2000,
) -> Solution:
    """Fit a model in the dtype of `x`, differentiably in the data, weights and penalty strengths.

    Values cannot be checked under `jit`, so trouble comes back in `status`.

    Args:
        x: an array, or a list of them for `Parafac2` and `Linked`. Modes are given by position.
        model: such as `Parafac(3)`.
        key: a JAX random key for the starts.
        weights: cell weights in the shape of `x`. Only with them does NaN mark a missing cell.
        starts: how many starts to run. It decides shapes, so it is static under `jit`.
        tol: as for `fit`. Starts also run until the parameters settle, as derivatives need.
        max_sweeps: as for `fit`.

    Example:
        >>> import jax
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> jax.grad(lambda x: jp.solve(x, jp.Parafac(2), jax.random.key(0)).loss)(x).shape
        (12, 5, 4)
    """
    require_model(model)
    starts = whole_number("starts", model.default_starts if starts is None else starts)
    if not isinstance(key, jax.Array):
        raise InputError(f"key must be a JAX random key, such as jax.random.key(0), not {key!r}.")
    layout = layout_of(model)
    values = layout.pack_traced(x, "x")
    model = layout.bind_traced(x, values.shape)
    if weights is not None:
        weights = layout.pack_traced(weights, "weights").astype(values.dtype)
        if weights.shape != values.shape:
            raise InputError(f"weights must have the shape {values.shape}, not {weights.shape}.")
    return _solve(values, weights, layout.given_padding(x), model, key, tol, max_sweeps, starts)


@partial(jax.jit, static_argnames="starts")
@jax.default_matmul_precision("highest")
def _solve(
    values: Array,
    weights: Array | None,
    padding: Any,
    model: Model,
    key: Array,
    tol: Any,
    max_sweeps: Any,
    starts: int,
) -> Solution:
    model = jax.tree.map(partial(_like, values), model)
    data = _as_data(values, weights, padding, model)
    step_tol = 1e-12 if values.dtype == np.float64 else 3e-5
    stopping = Stopping.of(values.dtype, tol, max_sweeps, step_tol=step_tol)
    best = _search(*lax.stop_gradient((model, data, stopping)), key, starts)
    summary = programs.summarise(model, data, at_fixed_point(model, data, best.params))
    status = jnp.where(
        summary.triple_cosine < DEGENERATE_BELOW, np.int32(Status.DEGENERATE), best.status
    )
    valid = jnp.isfinite(data.total) & (data.total > 0) & (weights is None or jnp.all(weights >= 0))
    return Solution(
        *summary.params,
        loss=summary.loss * data.unit**2,
        penalty=summary.penalty * data.unit**2,
        explained=1 - summary.loss / data.total,
        status=jnp.where(valid, status, np.int32(Status.FAILED)),
        sweeps=best.sweeps,
    )


def _search(model: Model, data: Data, stopping: Stopping, key: Array, count: int) -> Start:
    numbers = jnp.arange(count, dtype=np.int32)
    starts = Start.at(programs.initial(model, data, key, numbers), count)
    stack = jax.tree.map(lambda leaf: leaf[None], data)
    lanes = pool.Lanes(min(count, _WIDEST), stint=4)
    ended = pool.run(model, stack, starts, numbers, stopping, np.iinfo(np.int32).max, lanes)
    # Among starts that tie, one whose parameters have settled gives the better derivative.
    unsettled = ended.status != int(Status.CONVERGED)
    handicap = jnp.where(unsettled, 64 * jnp.finfo(data.total.dtype).eps * data.total, 0)
    return pool.take(ended, jnp.argmin(ended.objective + handicap))


def _as_data(values: Array, weights: Array | None, padding: Any, model: Model) -> Data:
    layout = layout_of(model)
    if weights is None and layout.weighs_cells:
        weights = jnp.ones_like(values)
    if weights is not None:
        counted = (weights > 0) & ~jnp.isnan(values)
        values, weights = (
            jnp.where(counted, values, 0),
            layout.cell_weights(jnp.where(counted, weights, 0), padding),
        )
        values = jnp.where(weights > 0, values, 0)
    else:
        values = layout.zero_padding(values, padding)
    largest = lax.stop_gradient(jnp.abs(values).max())
    return Data.of(values, weights, unit=jnp.where(largest > 0, largest, 1))


def _like(values: Array, leaf: Array) -> Array:
    return leaf.astype(values.dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf
