"""Many starts through a few lanes: when a start ends, the next in the queue takes its lane.

A plain `vmap` of a loop would run every start for as long as the slowest.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxparafac.aliases import Stack
from jaxparafac.linalg import kernels
from jaxparafac.linalg.solve import row
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.runtime.trees import Tree, choose, size_of
from jaxparafac.solvers.base import Solver
from jaxparafac.solvers.loop import Iterate, Start, Stopping, begin, iterate
from jaxparafac.solvers.objective import Objective
from jaxparafac.solvers.status import Status

_CHEAP_TO_COPY = 2**16


class Lanes(NamedTuple):
    """The shape of the pool.

    Attributes:
        width: how many starts run side by side.
        inner_steps: the most steps that they make between changes of occupant.
    """

    width: int
    inner_steps: int


class _Pool(NamedTuple):
    starts: Start
    iterates: Iterate
    occupants: Array
    admitted: Array
    sweeps: Array


def run(
    solver: Solver,
    model: Model,
    data: Data,
    starts: Start,
    queue: Stack,
    stopping: Stopping,
    budget: int,
    lanes: Lanes,
    stragglers: int = 0,
) -> Start:
    """Run the starts in `queue` until all have ended, or each lane has made `budget` sweeps.

    Args:
        data: arrays stacked on a leading axis.
        starts: equally many for each array, stacked array by array.
        queue: the positions in `starts` of those to run, padded with the number of starts.
        stragglers: so few starts may be left running, for narrower lanes to finish.
    """
    count, arrays = len(starts.status), len(data.total)
    only = Objective(model, take(data, 0)).arranged() if arrays == 1 else None

    def over_lanes(function: Callable[..., Iterate], occupants: Array) -> Callable[..., Iterate]:
        """Starts on one array share it, which makes their products one matrix multiplication."""
        if only is not None:
            return jax.vmap(partial(function, only))
        own = take(data, occupants // (count // arrays))
        own = jax.vmap(lambda data: Objective(model, data).arranged().data)(own)
        return partial(jax.vmap(lambda data, one: function(Objective(model, data), one)), own)

    def admit(pool: _Pool) -> _Pool:
        vacant = ~_running(pool.iterates)
        tickets = pool.admitted + jnp.cumsum(vacant, dtype=np.int32) - 1
        called = queue.at[tickets].get(mode="fill", fill_value=count)
        occupants = jnp.where(vacant, called, pool.occupants)
        entering = fresh(pool.starts, occupants)
        iterates = jax.vmap(partial(_entered, solver))(vacant, entering, pool.iterates)
        return pool._replace(iterates=iterates, occupants=occupants, admitted=tickets[-1] + 1)

    def fresh(starts: Start, occupants: Array) -> Iterate:
        entering = take(starts, occupants)
        status = jnp.where(occupants < count, entering.status, np.int32(Status.CONVERGED))
        return over_lanes(partial(begin, solver), occupants)(entering._replace(status=status))

    def advance(pool: _Pool) -> _Pool:
        pool = admit(pool)
        sweep = over_lanes(lambda own, last: iterate(solver, own, stopping, last), pool.occupants)
        last = jnp.minimum(pool.sweeps + lanes.inner_steps, budget)
        sweeps, iterates = lax.while_loop(
            lambda state: (state[0] < last) & _running(state[1]).any(),
            lambda state: (state[0] + 1, sweep(state[1])),
            (pool.sweeps, pool.iterates),
        )
        starts = _stored(pool.starts, iterates.start, pool.occupants)
        return pool._replace(starts=starts, iterates=iterates, sweeps=sweeps)

    def unfinished(pool: _Pool) -> Array:
        waiting = pool.admitted < jnp.sum(queue < count, dtype=np.int32)
        crowded = _running(pool.iterates).sum() > stragglers
        return (waiting | crowded) & (pool.sweeps < budget)

    starts, zero = jax.tree.map(jnp.asarray, starts), jnp.int32(0)
    nobody = jnp.full(lanes.width, count, np.int32)
    # A status of zero means that a start has ended, so lanes of zeros are vacant.
    vacant = jax.tree.map(jnp.zeros_like, jax.eval_shape(fresh, starts, nobody))
    return lax.while_loop(unfinished, advance, _Pool(starts, vacant, nobody, zero, zero)).starts


def take(tree: Tree, index: Stack) -> Tree:
    """Index the leading axis of every leaf; an index past the end gives the last element."""
    return jax.tree.map(lambda leaf: leaf.at[index].get(mode="clip"), tree)


def _entered(solver: Solver, vacant: Array, fresh: Iterate, current: Iterate) -> Iterate:
    return choose(
        vacant, fresh._replace(state=solver.recycled(fresh.state, current.state)), current
    )


def _stored(starts: Start, lanes: Start, occupants: Array) -> Start:
    """Write each lane to its occupant's place."""
    if kernels.merging.value and size_of(starts) <= _CHEAP_TO_COPY:
        return _stored_in_turn(starts, lanes, occupants)
    return jax.tree.map(lambda all_, own: all_.at[occupants].set(own, mode="drop"), starts, lanes)


@kernels.one_kernel
def _stored_in_turn(starts: Start, lanes: Start, occupants: Array) -> Start:
    """The same, in one loop that copies `starts`. A CPU would compile a loop for each array."""

    def store(lane: Array, starts: Start) -> Start:
        place = row(occupants, lane)[0]

        def of_leaf(all_: Array, own: Array) -> Array:
            new = jnp.where(place < len(all_), row(own, lane), row(all_, place))
            return lax.dynamic_update_index_in_dim(
                all_, new, place, 0, allow_negative_indices=False
            )

        return jax.tree.map(of_leaf, starts, lanes)

    return lax.fori_loop(0, len(occupants), store, starts)


def _running(iterates: Iterate) -> Array:
    return iterates.start.status == int(Status.RUNNING)
