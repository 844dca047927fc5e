"""The one loop: it runs any solver on one start, keeps or refuses each step, and says why it ended.

`multistart.pool` repeats `iterate` for many starts side by side.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from jaxparafac.aliases import Stack
from jaxparafac.linalg.kernels import one_kernel
from jaxparafac.models.params import Params
from jaxparafac.runtime.trees import choose
from jaxparafac.solvers.base import Solver, State
from jaxparafac.solvers.objective import Objective
from jaxparafac.solvers.status import Status

_MOST_STALLS = 300
"""Parameters that still move after so many steps without gain are moved by rounding alone."""
_HARMLESS_RISE = 1e6
"""A step may rise by so many roundings at an optimum, since ill-conditioned solves lose digits."""


class Stopping(NamedTuple):
    """When a start ends. All of it is traced, so changing it compiles nothing.

    Attributes:
        tol: a start has converged when its objective falls by less than this share of itself ...
        patience: ... over this many steps together ...
        step_tol: ... and the last step moved the parameters by less than this share, if any.
        max_sweeps: it ends after this many steps in any case.
    """

    tol: float
    patience: int
    step_tol: float | None
    max_sweeps: int

    @classmethod
    def of(
        cls, dtype: DTypeLike, tol: float | None, max_sweeps: int, *, step_tol: float | None = None
    ) -> Stopping:
        """In float32 one step's gain drowns in rounding, so it is judged over many more."""
        double = np.dtype(dtype) == np.float64
        tol = (1e-10 if double else 1e-7) if tol is None else tol
        return cls(tol, 3 if double else 30, step_tol, max_sweeps)


class Start(NamedTuple):
    """The best that a start has reached, and `stalls`, the steps since it beat `reference`."""

    params: Params
    objective: Stack
    sweeps: Stack
    status: Stack
    reference: Stack
    stalls: Stack

    @classmethod
    def at(cls, params: Params, count: int) -> Start:
        """`count` starts that have yet to run, from parameters stacked on a leading axis."""
        unknown = np.full(count, np.inf, params.factors[0].dtype)
        zero = np.zeros(count, np.int32)
        running = np.full(count, Status.RUNNING, np.int32)
        return cls(params, unknown, zero, running, unknown.copy(), zero.copy())


class Iterate(NamedTuple):
    """A start, and its solver's state."""

    start: Start
    state: State


def begin(solver: Solver, objective: Objective, start: Start) -> Iterate:
    return Iterate(start, solver.init(objective, start.params))


def iterate(solver: Solver, objective: Objective, stopping: Stopping, last: Iterate) -> Iterate:
    """Take one step, and keep it unless the objective rose."""
    params, value, state = solver.step(objective, last.start.params, last.state)
    cautious, may_retry = solver.retreat(state)
    is_still: ArrayLike = True
    if stopping.step_tol is not None:
        pairs = solver.moved(objective, last.start.params, params, state)
        moved = sum(jnp.sum((after - before) ** 2) for before, after in pairs)
        is_still = moved <= stopping.step_tol**2 * sum(jnp.sum(after**2) for _, after in pairs)
    facts = map(jnp.asarray, (solver.rounding(objective, value), may_retry, is_still))
    start, kept = _judged(stopping, last.start, params, value, *facts)
    return Iterate(start, choose(kept, state, cautious))


@one_kernel
def _judged(
    stopping: Stopping,
    start: Start,
    params: Params,
    value: Array,
    rounding: Array,
    may_retry: Array,
    is_still: Array,
) -> tuple[Start, Array]:
    running = start.status == int(Status.RUNNING)
    kept = running & jnp.isfinite(value) & (value <= start.objective + rounding)
    enough = stopping.tol * jnp.abs(value) + rounding
    gained = kept & (value < start.reference - enough)
    stalls = jnp.where(gained, 0, start.stalls + 1)
    stuck = ~kept & ~may_retry
    harmless = jnp.minimum(_HARMLESS_RISE, 1e-4 / jnp.finfo(value.dtype).eps) * rounding
    endings = {  # The later ones prevail.
        Status.MAX_SWEEPS: start.sweeps + 1 >= stopping.max_sweeps,
        Status.CONVERGED: (stalls >= stopping.patience) & is_still
        | (stalls >= _MOST_STALLS)
        | stuck,
        Status.STALLED: stuck & (value > start.objective + enough + harmless),
        Status.FAILED: stuck & ~jnp.isfinite(value),
    }
    status = start.status
    for ending, has_come in endings.items():
        status = jnp.where(running & has_come, np.int32(ending), status)
    return Start(
        params=choose(kept, params, start.params),
        objective=jnp.where(kept, value, start.objective),
        sweeps=jnp.where(running, start.sweeps + 1, start.sweeps),
        status=status,
        reference=jnp.where(gained, value, start.reference),
        stalls=stalls,
    ), kept
