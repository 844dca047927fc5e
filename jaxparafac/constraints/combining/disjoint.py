"""Orthonormal columns without a negative element, of which no two can share a level."""

from __future__ import annotations

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, Scalar

from jaxparafac.constraints.equations import Loadings, NormalEquations
from jaxparafac.linalg.loops import repeat_while
from jaxparafac.linalg.products import unit_columns
from jaxparafac.linalg.solve import divide

Members = Bool[Array, "levels rank"]


def disjoint_update(equations: NormalEquations, current: Loadings, mask: Loadings) -> Loadings:
    """The best loadings for a partition of the levels that no single move of a level improves.

    For a given partition the loss falls by twice the length of the positive part of each column's
    share of the right-hand side. The search begins from the better of the current partition and
    that in which each level chooses for itself.
    """
    pooled = equations.pooled(current)
    rhs = lax.stop_gradient(pooled.rhs)
    squares = jnp.maximum(rhs, 0) ** 2 * mask
    choices = divide(squares, lax.stop_gradient(pooled.diagonal))
    held = jnp.where((current > 0).any(axis=1, keepdims=True), lax.stop_gradient(current), choices)
    held, chosen = (_partition(jnp.where(mask > 0, s, -jnp.inf)) for s in (held, choices))

    def gain(members: Members) -> Scalar:
        return jnp.sum(_best_for(members, rhs, mask) * rhs)

    first = jnp.where(gain(chosen) > gain(held), chosen, held)
    moved = _after_moves(first, squares)
    return _best_for(jnp.where(gain(moved) >= gain(first), moved, first), pooled.rhs, mask)


def _partition(scores: Loadings) -> Members:
    """Each level joins the column of its highest score, but for one that each column claims."""
    rank = scores.shape[1]
    # A column with few levels to choose from chooses first.
    turns = jnp.argsort(jnp.isfinite(scores).sum(axis=0))

    def claim(turn: Array, state: tuple[Int[Array, "levels"], Array]) -> tuple[Array, Array]:
        (labels, claimed), column = state, turns[turn]
        own = jnp.where(claimed, -jnp.inf, scores[:, column])
        among_members = jnp.where(labels == column, own, -jnp.inf)
        level = jnp.argmax(jnp.where(jnp.isfinite(among_members).any(), among_members, own))
        return labels.at[level].set(column.astype(labels.dtype)), claimed.at[level].set(True)

    labels, _ = lax.fori_loop(0, rank, claim, (scores.argmax(axis=1), jnp.zeros(len(scores), bool)))
    return labels[:, None] == jnp.arange(rank)[None]


def _after_moves(members: Members, squares: Loadings) -> Members:
    """Make the best move of one level, for as long as one gains."""
    noise = 16 * jnp.finfo(squares.dtype).eps * jnp.sqrt(squares.sum())

    def move(state: tuple[Members, Array]) -> tuple[Members, Array]:
        members, _ = state
        sums = jnp.where(members, squares, 0).sum(axis=0, keepdims=True)
        change = jnp.sqrt(jnp.maximum(sums + jnp.where(members, -squares, squares), 0))
        change -= jnp.sqrt(sums)
        leaving = jnp.where(members.sum(axis=0, keepdims=True) > 1, change, -jnp.inf)
        leaving = jnp.where(members, leaving, 0).sum(axis=1, keepdims=True)
        gains = jnp.where(members, 0, change + leaving)
        level, column = jnp.unravel_index(jnp.argmax(gains), gains.shape)
        gained = gains[level, column] > noise
        row = jnp.where(gained, jnp.arange(gains.shape[1]) == column, members[level])
        return members.at[level].set(row), gained

    return repeat_while(lambda state: state[1], move, (members, jnp.array(True)), block=4)[0]


def _best_for(members: Members, rhs: Loadings, mask: Loadings) -> Loadings:
    """A column whose levels all pull downwards rests on the one that pulls least."""
    pulls = jnp.where(members & (mask > 0), rhs, -jnp.inf)
    least = jnp.arange(len(rhs))[:, None] == pulls.argmax(axis=0, keepdims=True)
    upwards = (pulls > 0).any(axis=0, keepdims=True)
    return unit_columns(jnp.where(upwards, jnp.maximum(pulls, 0), least.astype(rhs.dtype)))
