"""A given number of non-zero loadings (Krijnen, 1993, section 5.8)."""

from __future__ import annotations

import itertools

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxparafac.constraints.base import Constraint, Freedom, Signed, Traits
from jaxparafac.constraints.equations import Loadings, NormalEquations
from jaxparafac.errors import InputError
from jaxparafac.linalg.solve import generalised_inverse, multiply
from jaxparafac.modes import Modes
from jaxparafac.value import whole_number

_HIGHEST_RANK = 10


class Sparse(Signed):
    """At most `count` loadings of the whole mode are not zero (Krijnen, 1993, section 5.8).

    The update is exact: it tries every subset of components for every level, and shares the count
    among the levels by dynamic programming. The subsets limit the rank to 10.

    Args:
        count: how many loadings may differ from zero; the fit decides which.
        nonnegative: also keep the loadings at or above zero.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> b = jp.fit(x, jp.Parafac(2, {1: jp.Sparse(7)})).factors[1]
        >>> int((b != 0).sum())
        7
    """

    count: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(count=whole_number("The count of Sparse", self.count))

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, sign=not self.nonnegative, order=True)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(starts=256)

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        if rank > _HIGHEST_RANK:
            raise InputError(f"Sparse has no exact update above rank {_HIGHEST_RANK}. Try Lasso.")
        if not rank <= self.count <= rank * modes.shape[axis]:
            raise InputError(
                f"The count of Sparse is for the whole of mode {modes.names[axis]!r}, so it must "
                f"be from {rank}, one a component, to {rank * modes.shape[axis]}, not {self.count}."
            )
        return self

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        subsets = all_subsets(current.shape[1])
        inverses = generalised_inverse(equations.grams[..., None], jnp.asarray(subsets.T[:, None]))
        rhs = equations.rhs.T[..., None]
        candidates = multiply(inverses, rhs)
        gains = jnp.sum(candidates * rhs, axis=0)
        if self.nonnegative:
            gains = jnp.where((candidates >= 0).all(axis=0), gains, 0)
        return best_subsets(candidates, gains, self.count)


def all_subsets(rank: int) -> Bool[np.ndarray, "subsets rank"]:
    return np.array(list(itertools.product([False, True], repeat=rank)))


def best_subsets(
    candidates: Float[Array, "rank levels subsets"],
    gains: Float[Array, "levels subsets"],
    count: int,
) -> Loadings:
    """For each level one of its candidates, which use `count` loadings at most in all."""
    rank, levels = len(candidates), jnp.arange(len(gains))
    within = all_subsets(rank).sum(axis=1)[None, None] <= np.arange(rank + 1)[None, :, None]
    by_size = jnp.where(within, gains[:, None], -jnp.inf)  # (levels, sizes, subsets)
    chosen = by_size.argmax(axis=2)[levels, _share_out(by_size.max(axis=2), count)]
    return candidates[:, levels, chosen].T


def _share_out(gains: Float[Array, "levels sizes"], count: int) -> Int[Array, "levels"]:
    """How many of `count` each level gets, if giving `k` to level `i` gains `gains[i, k]`."""
    left = jnp.arange(count + 1)[:, None] - jnp.arange(gains.shape[1])[None]

    def add_level(best: Array, gain: Array) -> tuple[Array, Array]:
        options = jnp.where(left >= 0, best[left] + gain[None], -jnp.inf)
        return options.max(axis=1), options.argmax(axis=1)

    def take(budget: Array, choice: Array) -> tuple[Array, Array]:
        return budget - choice[budget], choice[budget]

    _, choices = lax.scan(add_level, jnp.zeros(count + 1, gains.dtype), gains)
    return lax.scan(take, jnp.array(count, choices.dtype), choices, reverse=True)[1]
