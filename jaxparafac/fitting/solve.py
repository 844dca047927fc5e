"""`solve`: a fit as a pure function, for use inside `jit`, `vmap` and `grad`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxparafac.errors import InputError
from jaxparafac.fitting.warm_start import adopted
from jaxparafac.linalg.precision import with_precise_products
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params
from jaxparafac.multistart import pool, programs
from jaxparafac.problem.problem import layout_of, require_model
from jaxparafac.solvers.implicit import at_fixed_point, objective, polished
from jaxparafac.solvers.iteration import Start, Stopping
from jaxparafac.solvers.status import DEGENERATE_BELOW, Status
from jaxparafac.value import whole_number

_WIDEST = 8
_WARM_DEPTH = 16
"""Near its optimum a sweep is almost linear, so no past sweep is out of date."""


class Solution(NamedTuple):
    """The best of the starts, in canonical form, as JAX arrays.

    It is a pytree, so it can leave a jitted function, and come back to `solve` as `init`.

    Attributes:
        factors: one loading matrix a mode.
        params: the model's own named parts.
        loss: the weighted residual sum of squares.
        penalty: what penalties add to it; the sum of the two is what was minimised.
        explained: 1 − loss / total sum of squares.
        status: a `Status` as an integer; 0 means converged.
        sweeps: how many sweeps the best start took. In float32, Newton steps follow them.

    Example:
        >>> import jax
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> solution = jp.solve(x, jp.Parafac(2), jax.random.key(0))
        >>> jp.Status(int(solution.status)).name, [factor.shape for factor in solution.factors]
        ('CONVERGED', [(12, 2), (5, 2), (4, 2)])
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
    init: Any = None,
    starts: int | None = None,
    tol: Any = None,
    max_sweeps: Any = 2000,
) -> Solution:
    """Fit a model in the dtype of `x`, differentiably in the data, weights and penalty strengths.

    A solution `p` is a fixed point of a sweep `T`, so its derivative solves
    `(I − ∂T/∂p) dp = ∂T/∂x dx` (Christianson, 1994), in memory that does not grow with the sweeps.
    If that system cannot be solved, the derivative is NaN. Values cannot be checked under `jit`,
    so other trouble comes back in `status`.

    Args:
        x: an array, or a list of them for `Parafac2` and `Linked`. Modes are given by position.
        model: such as `Parafac(3)`.
        key: a JAX random key for the starts.
        weights: cell weights in the shape of `x`. Only with them does NaN mark a missing cell.
        init: the first start: a `Solution`, `Params`, or a matrix for each mode. It is traced, so
            a new one compiles nothing. The solution has no derivative with respect to it.
        starts: how many starts to run; one by default if `init` is given. It decides shapes, so it
            is static under `jit`.
        tol: as for `fit`. Starts also run until the parameters settle, as derivatives need.
        max_sweeps: as for `fit`.

    Returns:
        The best start's `Solution`. Use it and its derivatives only if its `status` is 0.

    Example:
        >>> import jax
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> model, key = jp.Parafac(2), jax.random.key(0)
        >>> cold = jp.solve(x, model, key)
        >>> jax.grad(lambda x: jp.solve(x, model, key, init=cold).loss)(x + 0.001).shape
        (12, 5, 4)
    """
    require_model(model)
    default_starts = model.default_starts if init is None else 1
    starts = whole_number("starts", default_starts if starts is None else starts)
    if not isinstance(key, jax.Array):
        raise InputError(f"key must be a JAX random key, such as jax.random.key(0), not {key!r}.")
    layout = layout_of(model)
    values = layout.pack_traced(x, "x")
    model = layout.bind_traced(x, values.shape)
    if weights is not None:
        weights = layout.pack_traced(weights, "weights").astype(values.dtype)
        if weights.shape != values.shape:
            raise InputError(f"weights must have the shape {values.shape}, not {weights.shape}.")
    given = None if init is None else _as_params(init, values.dtype)
    padding = layout.given_padding(x)
    return _solve(values, weights, padding, model, key, given, tol, max_sweeps, starts)


@partial(jax.jit, static_argnames="starts")
@with_precise_products
def _solve(
    values: Array,
    weights: Array | None,
    padding: Any,
    model: Model,
    key: Array,
    given: Params | None,
    tol: Any,
    max_sweeps: Any,
    starts: int,
) -> Solution:
    model = jax.tree.map(partial(_like, values), model)
    data = _as_data(values, weights, padding, model)
    best = _search(*lax.stop_gradient((model, data, given, tol, max_sweeps)), key, starts)
    summary = programs.summarise(model, data, at_fixed_point(model, data, best.params))
    status = jnp.where(
        summary.triple_cosine < DEGENERATE_BELOW, np.int32(Status.DEGENERATE), best.status
    )
    valid = jnp.isfinite(data.total) & (data.total > 0) & (weights is None or jnp.all(weights >= 0))
    valid &= summary.penalty >= 0  # An optimiser can push a strength below zero.
    return Solution(
        *summary.params,
        loss=summary.loss * data.unit**2,
        penalty=summary.penalty * data.unit**2,
        explained=1 - summary.loss / data.total,
        status=jnp.where(valid, status, np.int32(Status.FAILED)),
        sweeps=best.sweeps,
    )


def _search(
    model: Model,
    data: Data,
    given: Params | None,
    tol: Any,
    max_sweeps: Any,
    key: Array,
    count: int,
) -> Start:
    double = data.values.dtype == np.float64
    # Float32 needs no more patience than float64, since Newton's method finishes for it.
    stopping = Stopping.of(np.float64, tol, max_sweeps, step_tol=1e-12 if double else 1e-5)
    starts = Start.at(_initial(model, data, given, key, count), count)
    stack, queue = jax.tree.map(lambda leaf: leaf[None], data), jnp.arange(count, dtype=np.int32)
    lanes = pool.Lanes(min(count, _WIDEST), stint=4)
    if double and given is not None:
        lanes = lanes._replace(depth=_WARM_DEPTH)
    ended = pool.run(model, stack, starts, queue, stopping, np.iinfo(np.int32).max, lanes)
    if double:
        return _best(ended, ended.objective, tie=64 * np.finfo(float).eps.item() * data.total)

    objectives = lax.map(partial(objective, model, data), ended.params)
    best = _best(ended, objectives, tie=1e-5 * objectives)
    settled = best.status == int(Status.CONVERGED)
    params, trusted = polished(model, data, best.params, settled)
    status = jnp.where(settled & ~trusted, np.int32(Status.IMPRECISE), best.status)
    return best._replace(params=params, status=status)


def _best(starts: Start, objectives: Array, tie: Array) -> Start:
    """Among starts that tie, one whose parameters have settled gives the better derivative."""
    scores = objectives + jnp.where(starts.status == int(Status.CONVERGED), 0, tie)
    ran = jnp.isfinite(starts.objective) & jnp.isfinite(scores)
    return pool.take(starts, jnp.argmin(jnp.where(ran, scores, jnp.inf)))


def _initial(model: Model, data: Data, given: Params | None, key: Array, count: int) -> Params:
    """The given start, if any, and then the model's own."""
    stacks = [] if given is None else [_warm_start(model, data, given)]
    if own := count - len(stacks):
        stacks.append(programs.initial(model, data, key, jnp.arange(own, dtype=np.int32)))
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *stacks)


def _warm_start(model: Model, data: Data, given: Params) -> Params:
    """A stack of one start."""
    modes = len(jax.eval_shape(model.init, jax.random.key(0), data).factors)
    if len(given.factors) != modes:
        raise InputError(f"init must have {modes} matrices, one a mode, not {len(given.factors)}.")
    params = adopted(model, data, dict(enumerate(given.factors)), given.parts)
    # No sweep leaves zero, so that start would pass for converged. As NaN, it fails.
    size = sum(jnp.abs(factor).sum() for factor in given.factors)
    return jax.tree.map(lambda leaf: jnp.where(size > 0, leaf, jnp.nan)[None], params)


def _as_params(init: Any, dtype: Any) -> Params:
    def as_array(item: Any) -> Array:
        try:
            array = jnp.asarray(item)
        except (TypeError, ValueError):
            array = None
        if array is None or jnp.iscomplexobj(array):
            raise InputError(f"init must hold matrices of real numbers, not {item!r}.")
        return array.astype(dtype)

    factors = getattr(init, "factors", init)
    if not isinstance(factors, list | tuple):
        raise InputError(
            "init must be a Solution, Params, or a list with a matrix for each mode, not a "
            f"{type(init).__name__}."
        )
    parts: Mapping[str, Any] = getattr(init, "parts", getattr(init, "params", {}))
    return Params(tuple(map(as_array, factors)), {name: as_array(parts[name]) for name in parts})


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
