"""Weighted least-squares fits that rise, or rise and then fall."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxparafac.linalg.solve import divide

Vector = Float[Array, "length"]
Index = Int[Array, ""]

_LONG = 1000
"""Beyond so many levels, a loop is quicker than a search of all suffixes at once."""


def rising_fit(target: Vector, weights: Vector, *, nonnegative: bool) -> Vector:
    levels, _ = _prefix_fits(target, weights, nonnegative)
    return _fit_of_prefix(levels, len(target))


def unimodal_fit(target: Vector, weights: Vector, *, nonnegative: bool) -> Vector:
    """The best of all rising heads joined to falling tails (Bro and Sidiropoulos, 1998)."""
    head_levels, head_gains = _prefix_fits(target, weights, nonnegative)
    tail_levels, tail_gains = _prefix_fits(target[::-1], weights[::-1], nonnegative)
    cut = jnp.argmax(head_gains + tail_gains[::-1])
    head = _fit_of_prefix(head_levels, cut)
    tail = _fit_of_prefix(tail_levels, len(target) - cut)[::-1]
    return jnp.where(jnp.arange(len(target)) < cut, head, tail)


def _prefix_fits(
    target: Vector, weights: Vector, nonnegative: bool
) -> tuple[Vector, Float[Array, "length+1"]]:
    """The last level of the rising fit to each prefix, and the sum of squares each fit explains.

    The last block of a rising fit is the suffix with the highest mean. Searching for it does more
    arithmetic than pooling adjacent violators, but has no branches, so it batches.
    """
    length = len(target)
    mass, moment = (jnp.pad(jnp.cumsum(term), (1, 0)) for term in (weights, weights * target))

    def block_start(end: Index) -> Index:
        means = divide(moment[end] - moment[:-1], mass[end] - mass[:-1])
        return jnp.argmax(jnp.where(jnp.arange(length) < end, means, -jnp.inf))

    if length > _LONG:
        starts = _pooled_starts(*lax.stop_gradient((mass, moment)))
    else:
        starts = lax.map(block_start, jnp.arange(1, length + 1), batch_size=min(length, 256))
    block_mass = mass[1:] - mass[starts]
    levels = divide(moment[1:] - moment[starts], block_mass)
    levels = jnp.maximum(levels, 0) if nonnegative else levels
    return levels, _chain_sums(jnp.pad(block_mass * levels**2, (1, 0)), jnp.pad(starts, (1, 0)))


def _pooled_starts(mass: Vector, moment: Vector) -> Int[Array, "length"]:
    """The same starts in linear time: each turn pools two blocks, or moves on to the next level."""
    length = len(mass) - 1

    def mean(first: Index, end: Index) -> Array:
        return divide(moment[end] - moment[first], mass[end] - mass[first])

    def turn(_: int, state: tuple[Array, Index, Index]) -> tuple[Array, Index, Index]:
        starts, first, end = state
        before = starts[first]
        pools = (first > 0) & (mean(before, first) >= mean(first, end))
        starts = starts.at[end].set(first, mode="drop")
        return starts, jnp.where(pools, before, end), jnp.where(pools, end, end + 1)

    first = jnp.zeros(length + 1, jnp.int32), jnp.int32(0), jnp.int32(1)
    return lax.fori_loop(0, 2 * length, turn, first)[0][1:]


def _chain_sums(values: Vector, previous: Int[Array, "length"]) -> Vector:
    """Sum `values` along each chain of `previous` links back to index 0, by pointer doubling."""

    def double(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        sums, links = state
        return sums + sums[links], links[links]

    return lax.fori_loop(0, len(values).bit_length(), double, (values, previous))[0]


def _fit_of_prefix(levels: Vector, length: int | Index) -> Vector:
    inside = jnp.where(jnp.arange(len(levels)) < length, levels, levels.max())
    return lax.cummin(inside, reverse=True)
