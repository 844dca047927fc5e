"""Anderson's (1965) extrapolation of another solver's steps, turned to point downhill.

A point is a list of vectors, one a parameter array. Joining them would cost more than the sweep.
"""

from __future__ import annotations

from functools import partial, reduce
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxparafac.linalg.kernels import one_kernel
from jaxparafac.linalg.solve import generalised_inverse
from jaxparafac.models.params import Params
from jaxparafac.runtime.trees import choose
from jaxparafac.solvers.base import Solver, State, Step
from jaxparafac.solvers.objective import Objective
from jaxparafac.value import traced

Point = list[Array]


class History(NamedTuple):
    """The last `sweeps` sweeps, in a ring: where each ended, its step, and the steps' products."""

    images: Point
    steps: Point
    products: Array
    sweeps: Array


class _Memory(NamedTuple):
    """The history, and of the last sweep: its start, and if it was kept and was extrapolated."""

    history: History
    point: Point
    kept: Array
    extrapolated: Array


class Anderson(Solver):
    """A stateless `solver`, whose steps start from a mixture of its last `memory` results.

    Only what that solver returns is ever kept, so constraints hold whatever was proposed.
    """

    solver: Solver = traced()
    memory: int

    needs_feasible_start: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return self.solver.name

    def init(self, objective: Objective, params: Params) -> State:
        point = _to_point(objective, params)
        rows = [jnp.zeros((self.memory, len(part)), part.dtype) for part in point]
        products = jnp.zeros((self.memory, self.memory), point[0].dtype)
        no = jnp.array(False)
        return _Memory(History(rows, rows, products, jnp.int32(0)), point, no, no)

    def step(self, objective: Objective, params: Params, state: State) -> Step:
        state = _extrapolate(state.history, state.point, _to_point(objective, params), state.kept)
        proposed = _from_point(objective, params, state.point)
        return *self.solver.step(objective, proposed, None)[:2], state

    def retreat(self, state: State) -> tuple[State, Array]:
        return state._replace(kept=jnp.array(False)), state.extrapolated

    def moved(
        self, objective: Objective, before: Params, after: Params, state: State
    ) -> list[tuple[Array, Array]]:
        return list(zip(state.point, _to_point(objective, after), strict=True))

    def recycled(self, fresh: State, used: State) -> State:
        """After a step that was not kept, neither the history nor the point is read."""
        return used._replace(kept=fresh.kept)


def _moving(objective: Objective, params: Params) -> list[int]:
    """The positions, among the leaves, of the arrays that the next sweep reads."""
    arrays: list[int | str] = [*range(len(params.factors)), *sorted(params.parts)]
    return [index for index, array in enumerate(arrays) if objective.reads(array)]


def _to_point(objective: Objective, params: Params) -> Point:
    """Each array is transposed, so that its long axis is the contiguous one."""
    leaves = jax.tree.leaves(params)
    return [leaves[index].T.ravel() for index in _moving(objective, params)]


def _from_point(objective: Objective, params: Params, point: Point) -> Params:
    leaves, structure = jax.tree.flatten(params)
    for index, part in zip(_moving(objective, params), point, strict=True):
        leaves[index] = part.reshape(leaves[index].shape[::-1]).T
    return jax.tree.unflatten(structure, leaves)


@one_kernel
def _extrapolate(history: History, point: Point, image: Point, kept: Array) -> _Memory:
    """Record a sweep from `point` to `image`, and propose the next point.

    A sweep that was not `kept` shows that the history misleads, so it is forgotten.
    """
    step = [after - before for after, before in zip(image, point, strict=True)]
    overlaps, length = _inner(history.steps, step), _inner([s[None] for s in step], step)
    mixture = _mixture(history, overlaps, length)
    jump = [
        jnp.sum(mixture[:, None] * (past - now[None]), axis=0)
        for past, now in zip(history.images, image, strict=True)
    ]
    # Anderson's method heads for any fixed point, and in a swamp that is the saddle just left
    # behind. Going as far the other way crosses swamps in far fewer sweeps.
    forwards = jnp.where(_inner([part[None] for part in jump], step) < 0, -1, 1)
    proposal = [now + forwards * part for now, part in zip(image, jump, strict=True)]

    depth = len(history.products)
    newest = (jnp.arange(depth, dtype=jnp.int32) == history.sweeps % depth) & kept
    overlaps = jnp.where(newest, length, overlaps)
    products = _recorded(newest, _recorded(newest, history.products, overlaps).T, overlaps)
    images = jax.tree.map(partial(_recorded, newest), history.images, image)
    steps = jax.tree.map(partial(_recorded, newest), history.steps, step)
    extrapolated = kept & (history.sweeps > 0)
    history = History(images, steps, products, jnp.where(kept, history.sweeps + 1, 0))
    return _Memory(history, choose(extrapolated, proposal, image), jnp.array(True), extrapolated)


def _mixture(history: History, overlaps: Array, length: Array) -> Array:
    """How much of each past step's difference from the new one best cancels the new one.

    `overlaps` are the new step's products with the past ones, and `length` its product with itself.
    """
    known = jnp.arange(len(overlaps), dtype=jnp.int32) < history.sweeps
    gaps = jnp.where(known, length - overlaps, 0)
    gram = history.products - overlaps[:, None] + gaps[None]
    return jnp.sum(generalised_inverse(gram, known) * gaps[None], axis=1)


def _recorded(slot: Array, rows: Array, row: Array) -> Array:
    return jnp.where(slot[:, None], row[None], rows)


def _inner(rows: Point, point: Point) -> Array:
    pairs = zip(rows, point, strict=True)
    return reduce(jnp.add, (jnp.sum(row * part[None], axis=1) for row, part in pairs))
