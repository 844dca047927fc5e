"""`solve`: a fit as a pure function, for use inside `jit`, `vmap` and `grad`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxparafac.aliases import ArrayInput, Init, Matrix, Stack, Weights
from jaxparafac.device import current_device
from jaxparafac.errors import InputError
from jaxparafac.fitting.solution import Extras, Solution
from jaxparafac.fitting.warm_start import adopted
from jaxparafac.linalg.precision import with_precise_products
from jaxparafac.losses.base import Loss, geometric_size
from jaxparafac.losses.functions import GivenLoss
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params
from jaxparafac.multistart import pool, programs
from jaxparafac.multistart.stages import Stage, stages_of
from jaxparafac.problem.losses import bound_loss, has_own_penalty, require_suitable
from jaxparafac.problem.problem import layout_of, require_model
from jaxparafac.problem.settings import Settings
from jaxparafac.runtime.editions import as_it_is_now
from jaxparafac.solvers.als import ALS, accelerated
from jaxparafac.solvers.base import Solver
from jaxparafac.solvers.implicit import at_fixed_point, polished
from jaxparafac.solvers.loop import Start, Stopping
from jaxparafac.solvers.objective import Objective
from jaxparafac.solvers.starts import initial
from jaxparafac.solvers.status import Status, is_degenerate
from jaxparafac.value import whole_number

_WIDEST = 8
_WARM_MEMORY = 16
"""Near its optimum a sweep is almost linear, so no past sweep is out of date."""


def solve(
    x: ArrayInput,
    model: Model,
    key: Array,
    *,
    weights: Weights = None,
    init: Init = None,
    starts: int | None = None,
    tol: float | None = None,
    max_sweeps: int = 2000,
    loss: GivenLoss | None = None,
    solver: Solver | None = None,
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
        weights: cell weights that broadcast to `x`. Only with them does NaN mark a missing cell.
        init: the first start: a `Solution`, `Params`, or a matrix for each mode. It is traced, so
            a new one compiles nothing. The solution has no derivative with respect to it.
        starts: how many starts to run; one by default if `init` is given. It decides shapes, so it
            is static under `jit`.
        tol: as for `fit`. Starts also run until the parameters settle, as derivatives need.
        max_sweeps: as for `fit`.
        loss: as for `fit`, but with nothing left to estimate: give `Huber` its `delta`. The
            solution is differentiable in it.
        solver: as for `fit`. The derivatives do not depend on which one found the solution.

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
        weights = _broadcast(
            layout.pack_traced(weights, "weights").astype(values.dtype), values.shape
        )
    Settings(solver=solver)  # It refuses what is not a solver, in the words of `fit`.
    bound = None if loss is None else _checked_loss(loss, model, values, weights)
    given = None if init is None else _as_params(init, values.dtype)
    padding = layout.given_padding(x)
    with as_it_is_now(model, bound, solver):
        return _solve(
            values, weights, padding, model, bound, solver, key, given, tol, max_sweeps, starts
        )


def _broadcast(weights: Array, shape: tuple[int, ...]) -> Array:
    try:
        return jnp.broadcast_to(weights, shape)
    except ValueError:
        raise InputError(
            f"weights must broadcast to the shape {shape}; theirs is {weights.shape}."
        ) from None


def _checked_loss(given: GivenLoss, model: Model, values: Array, weights: Array | None) -> Loss:
    """Cells that are being traced have no values, so only others can be refused."""
    loss = bound_loss(given, model, values.shape)
    require_suitable(loss, model, jax.ShapeDtypeStruct(values.shape, values.dtype))
    if not any(isinstance(one, jax.core.Tracer) for one in (values, weights)):
        cells = np.where(True if weights is None else np.asarray(weights) > 0, values, np.nan)
        for own, at in loss.parts:
            own.require(cells[at][~np.isnan(cells[at])])
    return loss


@partial(jax.jit, static_argnames="starts")
@with_precise_products
def _solve(
    values: Array,
    weights: Array | None,
    padding: Stack,
    model: Model,
    loss: Loss | None,
    solver: Solver | None,
    key: Array,
    given: Params | None,
    tol: float | None,
    max_sweeps: int,
    starts: int,
) -> Solution:
    model, loss = jax.tree.map(partial(_like, values), (model, loss))
    data = _as_data(values, weights, padding, model, loss)
    sized = data._replace(total=Objective(model, data).size())
    # Float32 needs no more patience than float64, since Newton's method finishes for it.
    step_tol = 1e-12 if values.dtype == np.float64 else 1e-5
    stopping = Stopping.of(np.float64, tol, max_sweeps)
    searched = lax.stop_gradient((Objective(model, sized), solver, given, stopping))
    best = _search(*searched, step_tol, key, starts)
    params = at_fixed_point(model, data, best.params)
    summary, square = programs.summarise(model, data, params), data.unit**2
    unexplained = summary.loss / data.total
    status = jnp.where(
        is_degenerate(summary.triple_cosine, unexplained), np.int32(Status.DEGENERATE), best.status
    )
    valid = jnp.isfinite(data.total) & (data.total > 0) & (weights is None or jnp.all(weights >= 0))
    valid &= summary.penalty >= 0  # An optimiser can push a strength below zero.
    value = summary.loss + summary.penalty if loss is None else Objective(model, data)(params) / 2
    fitted = layout_of(model).unpack(model.reconstruct(params) * data.unit)
    return Solution(
        *summary.params,
        loss=summary.loss * square,
        penalty=summary.penalty * square,
        explained=1 - unexplained,
        status=jnp.where(valid, status, np.int32(Status.FAILED)),
        sweeps=best.sweeps,
    )._with(Extras(value * square, fitted))


def _search(
    objective: Objective,
    solver: Solver | None,
    given: Params | None,
    stopping: Stopping,
    step_tol: float,
    key: Array,
    count: int,
) -> Start:
    """All starts through the solver, and the best through any finish that its loss always needs."""
    model, data = objective
    double = data.values.dtype == np.float64
    main, *others = (
        s for s in stages_of(objective, stopping, solver, None, False, exact=True) if not s.in_doubt
    )
    if solver is None and double and given is not None:
        main = main._replace(solver=accelerated(ALS(memory=_WARM_MEMORY)))
    params = _initial(objective, given, key, count, main.solver.needs_feasible_start)
    ended = _run(main, objective, params, step_tol=None if others else step_tol)
    objectives = ended.objective if double else lax.map(objective, ended.params)
    tie = 64 * np.finfo(float).eps.item() * data.total if double else 1e-5 * jnp.abs(objectives)
    best = _best(ended, objectives, tie)
    for stage in others:
        ended = _run(stage, objective, jax.tree.map(lambda leaf: leaf[None], best.params), step_tol)
        best = pool.take(ended._replace(sweeps=ended.sweeps + best.sweeps), 0)
    if double:
        return best
    settled = best.status == int(Status.CONVERGED)
    params, trusted = polished(model, data, best.params, settled)
    status = jnp.where(settled & ~trusted, np.int32(Status.IMPRECISE), best.status)
    return best._replace(params=params, status=status)


def _run(stage: Stage, objective: Objective, params: Params, step_tol: float | None) -> Start:
    count = len(params.factors[0])
    stack, queue = (
        jax.tree.map(lambda leaf: leaf[None], objective.data),
        jnp.arange(count, dtype=np.int32),
    )
    lanes = pool.Lanes(
        count if current_device().is_accelerator else min(count, _WIDEST), inner_steps=4
    )
    stopping, budget = stage.stopping._replace(step_tol=step_tol), np.iinfo(np.int32).max
    return pool.run(
        stage.solver,
        objective.model,
        stack,
        Start.at(params, count),
        queue,
        stopping,
        budget,
        lanes,
    )


def _best(starts: Start, objectives: Array, tie: Array) -> Start:
    """Among starts that tie, one whose parameters have settled gives the better derivative."""
    scores = objectives + jnp.where(starts.status == int(Status.CONVERGED), 0, tie)
    ran = jnp.isfinite(starts.objective) & jnp.isfinite(scores)
    return pool.take(starts, jnp.argmin(jnp.where(ran, scores, jnp.inf)))


def _initial(
    objective: Objective, given: Params | None, key: Array, count: int, swept: bool
) -> Params:
    """The given start, if any, and then the model's own."""
    stacks = [] if given is None else [_warm_start(*objective, given)]
    if own := count - len(stacks):
        stacks.append(initial(objective, key, jnp.arange(own, dtype=np.int32), swept))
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


def _as_params(init: Init, dtype: DTypeLike) -> Params:
    def as_array(item: Matrix) -> Array:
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


def _as_data(
    values: Array, weights: Array | None, padding: Stack, model: Model, loss: Loss | None
) -> Data:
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
    size = lax.stop_gradient(jnp.abs(values).max()) if loss is None else geometric_size(values)
    unit = 1 if has_own_penalty(model) else jnp.where(size > 0, size, 1)
    mean = None if weights is None else weights.sum() / jnp.sum(weights > 0, dtype=weights.dtype)
    return Data.of(values, weights, unit=unit)._replace(loss=loss, mean_weight=mean)


def _like(values: Array, leaf: Array) -> Array:
    leaf = jnp.asarray(leaf)
    return leaf.astype(values.dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf
