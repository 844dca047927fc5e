"""An update under any constraints that can each be projected on, by consensus ADMM.

Each group of constraints keeps a copy of the loadings, and multipliers draw the copies together
(Boyd et al., 2011, section 7.1; Huang, Sidiropoulos and Liavas, 2016). Alternating projections then
remove what is left of their disagreement, and the result is kept only if it is no worse.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxparafac.constraints.base import Update
from jaxparafac.constraints.equations import ByColumn, Loadings, NormalEquations
from jaxparafac.linalg.solve import with_derivative_of

_STEADY_STEPS = 400
"""After so many steps the copies are drawn ever harder, or on a set that is not convex they may
cycle for ever."""
_STIFFENING = 1.03
_MOST_STEPS = 1000
_SHARE_OF_MOVE = 1e-4
"""An update that moves far need not be found to the last digit, since another follows."""

State = Float[Array, "2 groups levels rank"]
"""Each group's copy and its multipliers, in units of the loadings."""


class _Search(NamedTuple):
    state: State
    stiffness: ByColumn
    steps: Int[Array, ""] | int
    done: Bool[Array, ""]


def split_update(
    groups: Sequence[Update],
    projections: Sequence[Update],
    objective: Callable[[Loadings], Scalar],
    equations: NormalEquations,
    current: Loadings,
) -> Loadings:
    """Loadings that no projection moves, or NaN if none are found.

    Args:
        groups: updates that between them hold every constraint and penalty.
        projections: updates that hold the hard constraints. The last holds to the last bit, and
            the others to rounding.
        objective: the loss with the penalties.
        equations: the loss.
        current: the loadings so far.
    """
    found = _consensus(groups, equations, current)
    candidates, feasible = jax.vmap(
        lambda loadings, most: _projected(projections, equations, loadings, most)
    )(lax.stop_gradient(jnp.stack([found, current])), jnp.array([_MOST_STEPS, 1]))
    values = jnp.where(feasible, jax.vmap(objective)(candidates), jnp.inf)
    best = jnp.where(feasible.any(), candidates[jnp.argmin(values)], jnp.nan)
    return with_derivative_of(found, best)


def _consensus(groups: Sequence[Update], equations: NormalEquations, current: Loadings) -> Loadings:
    eps = jnp.finfo(current.dtype).eps
    curvature = lax.stop_gradient(equations.diagonal.mean(axis=0))
    curvature = jnp.where(curvature > 0, curvature, 1)

    def length(change: Float[Array, "*stack levels rank"]) -> Scalar:
        return jnp.sqrt(jnp.sum(change**2 @ curvature))

    def step(state: State, stiffness: ByColumn) -> State:
        copies, multipliers = state
        pull = stiffness[None] * jnp.sum(copies - multipliers, axis=0)
        drawn = equations._replace(rhs=equations.rhs + pull).with_ridge(len(groups) * stiffness)
        shared = drawn.solve(jnp.zeros_like(current))
        near = equations._replace(gram=jnp.diag(stiffness), bound=None)
        copies = jnp.stack([
            update(near._replace(rhs=stiffness[None] * (shared + multiplier)), copy)
            for update, copy, multiplier in zip(groups, copies, multipliers, strict=True)
        ])  # fmt: skip
        return jnp.stack([copies, multipliers + shared[None] - copies])

    def advance(search: _Search) -> _Search:
        state = step(search.state, search.stiffness)
        enough = _SHARE_OF_MOVE * length(state[0, -1] - current) + 64 * eps * length(state)
        done = ~(length(state - search.state) > enough)
        growth = jnp.where(search.steps < _STEADY_STEPS, 1, _STIFFENING).astype(state.dtype)
        stiffer = _Search(
            state.at[1].divide(growth), search.stiffness * growth, search.steps + 1, done
        )
        return lax.stop_gradient(stiffer)

    share = equations.descent(current) / (len(groups) * curvature[None])
    first = jnp.repeat(jnp.stack([current, share])[:, None], len(groups), axis=1)
    found = lax.while_loop(
        lambda search: ~search.done & (search.steps < _MOST_STEPS),
        advance,
        _Search(lax.stop_gradient(first), curvature, 0, jnp.array(False)),
    )
    state = lax.custom_root(
        lambda state: step(state, found.stiffness) - state,
        found.state,
        lambda _, state: state,
        lambda linear, rhs: lax.custom_linear_solve(linear, rhs, _iterated, _iterated),
    )
    return state[0, -1]


def _iterated(linear: Callable[[State], State], rhs: State) -> State:
    """Solve `linear(x) = rhs` by the iteration whose derivative it is, which converges alike."""
    enough = jnp.finfo(rhs.dtype).eps ** 0.75 * jnp.abs(rhs).max()

    def advance(search: tuple[State, Scalar, int]) -> tuple[State, Scalar, int]:
        solution, _, steps = search
        change = linear(solution) - rhs
        return solution + change, jnp.abs(change).max(), steps + 1

    return lax.while_loop(
        lambda search: (search[1] > enough) & (search[2] < 4 * _MOST_STEPS),
        advance,
        (jnp.zeros_like(rhs), jnp.abs(rhs).max(), 0),
    )[0]


def _projected(
    projections: Sequence[Update], equations: NormalEquations, loadings: Loadings, most: Array
) -> tuple[Loadings, Bool[Array, ""]]:
    """Project in turn, `most` times at most, and say whether the last round moved nothing."""
    rounding = (64 + 4 * len(loadings)) * jnp.finfo(loadings.dtype).eps
    enough = rounding * jnp.abs(loadings).max(axis=0, keepdims=True)

    def advance(search: tuple[Loadings, Array, int]) -> tuple[Loadings, Array, int]:
        loadings, still = search[0], jnp.array(True)
        for project in projections:
            nearest = project(NormalEquations.nearest_to(loadings, equations.unfolding), loadings)
            loadings, still = nearest, still & jnp.all(jnp.abs(nearest - loadings) <= enough)
        return lax.stop_gradient(loadings), still, search[2] + 1

    return lax.while_loop(
        lambda search: ~search[1] & (search[2] < most) & jnp.isfinite(search[0]).all(),
        advance,
        (loadings, jnp.array(False), 0),
    )[:2]
