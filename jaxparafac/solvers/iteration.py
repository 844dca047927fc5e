"""One safeguarded, accelerated sweep of one start."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.linalg.kernels import one_kernel
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params
from jaxparafac.runtime.trees import Tree
from jaxparafac.solvers import anderson
from jaxparafac.solvers.anderson import Point
from jaxparafac.solvers.status import Status

_LONGEST_IDLE = 300
"""Parameters that still move after so many sweeps without gain are moved by rounding alone."""


class Stopping(NamedTuple):
    """When a start ends. All of it is traced, so changing it compiles nothing.

    Attributes:
        tol: a start has converged when its loss falls by less than this share of itself ...
        patience: ... over this many sweeps together ...
        step_tol: ... and the last sweep moved the parameters by less than this share, if any.
        max_sweeps: it ends after this many sweeps in any case.
        accelerate: whether to extrapolate; without, the sweeps are plain alternating least squares.
    """

    tol: Any
    patience: Any
    step_tol: Any
    max_sweeps: Any
    accelerate: Any

    @classmethod
    def of(
        cls, dtype: Any, tol: Any, max_sweeps: Any, *, step_tol: float | None = None
    ) -> Stopping:
        """In float32 one sweep's gain drowns in rounding, so it is judged over many more."""
        double = np.dtype(dtype) == np.float64
        tol = (1e-10 if double else 1e-7) if tol is None else tol
        return cls(tol, 3 if double else 30, step_tol, max_sweeps, True)


class Start(NamedTuple):
    """The best that a start has reached, and `idle`, the sweeps since `landmark` was beaten."""

    params: Params
    objective: Any
    sweeps: Any
    status: Any
    landmark: Any
    idle: Any

    @classmethod
    def at(cls, params: Params, count: int) -> Start:
        """`count` starts that have yet to run, from parameters stacked on a leading axis."""
        unknown = np.full(count, np.inf, params.factors[0].dtype)
        zero = np.zeros(count, np.int32)
        running = np.full(count, Status.RUNNING, np.int32)
        return cls(params, unknown, zero, running, unknown.copy(), zero.copy())


class Iterate(NamedTuple):
    """A start, and the point that its next sweep will be tried from."""

    start: Start
    proposal: Point
    extrapolated: Array
    history: anderson.History


def begin(model: Model, data: Data, start: Start, depth: int) -> Iterate:
    point = _to_point(_moving(model, data, start.params), start.params)
    return Iterate(start, point, jnp.array(False), anderson.no_history(point, depth))


def step(model: Model, data: Data, stopping: Stopping, iterate: Iterate) -> Iterate:
    """Sweep from the proposal, and keep the result unless the loss rose.

    Only what a real sweep returns is ever kept, so constraints hold whatever was proposed.
    """
    moving = _moving(model, data, iterate.start.params)
    proposed = _from_point(moving, iterate.start.params, iterate.proposal)
    judge = one_kernel(partial(_judged, moving))
    return judge(stopping, data.total, iterate, *model.sweep(proposed, data))


def _judged(
    moving: list[int],
    stopping: Stopping,
    total: Array,
    iterate: Iterate,
    params: Params,
    objective: Array,
) -> Iterate:
    start = iterate.start
    running = start.status == int(Status.RUNNING)
    rounding = 4 * jnp.finfo(objective.dtype).eps * total
    kept = running & jnp.isfinite(objective) & (objective <= start.objective + rounding)

    image = _to_point(moving, params)
    gained = kept & (objective < start.landmark - (stopping.tol * jnp.abs(objective) + rounding))
    idle = jnp.where(gained, 0, start.idle + 1)
    settled = (idle >= stopping.patience) & _still(iterate.proposal, image, stopping.step_tol)
    settled |= idle >= _LONGEST_IDLE
    stuck = ~kept & ~iterate.extrapolated
    status = _status(
        settled | stuck, stuck & ~jnp.isfinite(objective), start.sweeps + 1 >= stopping.max_sweeps
    )
    start = Start(
        params=choose(kept, params, start.params),
        objective=jnp.where(kept, objective, start.objective),
        sweeps=jnp.where(running, start.sweeps + 1, start.sweeps),
        status=jnp.where(running, status, start.status),
        landmark=jnp.where(gained, objective, start.landmark),
        idle=idle,
    )

    history, proposal = anderson.extrapolate(iterate.history, iterate.proposal, image, kept)
    extrapolated = kept & (iterate.history.sweeps > 0) & stopping.accelerate
    proposal = choose(extrapolated, proposal, _to_point(moving, start.params))
    return Iterate(start, proposal, extrapolated, history)


def choose(condition: Array, chosen: Tree, otherwise: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def _status(converged: Array, failed: Array, exhausted: Array) -> Array:
    status = jnp.where(exhausted, np.int32(Status.MAX_SWEEPS), np.int32(Status.RUNNING))
    status = jnp.where(converged, np.int32(Status.CONVERGED), status)
    return jnp.where(failed, np.int32(Status.FAILED), status)


def _moving(model: Model, data: Data, params: Params) -> list[int]:
    """The positions, among the leaves, of the arrays that the next sweep reads."""
    arrays: list[int | str] = [*range(len(params.factors)), *sorted(params.parts)]
    return [index for index, array in enumerate(arrays) if model.hints.reads(array, data)]


def _to_point(moving: list[int], params: Params) -> Point:
    """Each array is transposed, so that its long axis is the contiguous one."""
    leaves = jax.tree.leaves(params)
    return [leaves[index].T.ravel() for index in moving]


def _from_point(moving: list[int], params: Params, point: Point) -> Params:
    leaves, structure = jax.tree.flatten(params)
    for index, part in zip(moving, point, strict=True):
        leaves[index] = part.reshape(leaves[index].shape[::-1]).T
    return jax.tree.unflatten(structure, leaves)


def _still(before: Point, after: Point, step_tol: Any) -> Array | bool:
    if step_tol is None:
        return True
    moved = sum(jnp.sum((a - b) ** 2) for a, b in zip(after, before, strict=True))
    return moved <= step_tol**2 * sum(jnp.sum(part**2) for part in after)
