"""A given number of non-zero loadings (Krijnen, 1993, section 5.8)."""

from __future__ import annotations

import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxparafac.constraints.base import Constraint, Freedom, Signed, Traits
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.errors import InputError
from jaxparafac.linalg.solve import generalised_inverse, multiply
from jaxparafac.modes import Modes
from jaxparafac.value import whole_number

_HIGHEST_RANK = 10


class Sparse(Signed):
    """At most `count` loadings of the whole mode are not zero; the fit decides which.

    The update is exact: it tries every subset of components for every level, and shares the count
    among the levels by dynamic programming. The subsets limit the rank to 10.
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
        return Traits(starts=256)

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        if rank > _HIGHEST_RANK:
            raise InputError(f"Sparse has no exact update above rank {_HIGHEST_RANK}. Try Lasso.")
        if not rank <= self.count <= rank * modes.shape[axis]:
            raise InputError(
                f"The count of Sparse is for the whole of mode {modes.names[axis]!r}, so it must "
                f"be from {rank}, one a component, to {rank * modes.shape[axis]}, not {self.count}."
            )
        return self

    def update(self, equations: NormalEquations, current: Array) -> Array:
        rank = current.shape[1]
        subsets = np.array(list(itertools.product([False, True], repeat=rank)))
        inverses = generalised_inverse(equations.grams[..., None], jnp.asarray(subsets.T[:, None]))
        rhs = equations.rhs.T[..., None]
        candidates = multiply(inverses, rhs)  # (rank, levels, subsets)
        gains = jnp.sum(candidates * rhs, axis=0)
        if self.nonnegative:
            gains = jnp.where((candidates >= 0).all(axis=0), gains, 0)
        within = subsets.sum(axis=1)[None, None] <= np.arange(rank + 1)[None, :, None]
        by_size = jnp.where(within, gains[:, None], -1)  # (levels, sizes, subsets)
        levels = jnp.arange(len(current))
        chosen = by_size.argmax(axis=2)[levels, _share_out(by_size.max(axis=2), self.count)]
        return candidates[:, levels, chosen].T


def _share_out(gains: Array, count: int) -> Array:
    """How many of `count` each level gets, if giving `k` to level `i` gains `gains[i, k]`."""
    left = jnp.arange(count + 1)[:, None] - jnp.arange(gains.shape[1])[None]

    def add_level(best: Array, gain: Array) -> tuple[Array, Array]:
        options = jnp.where(left >= 0, best[left] + gain[None], -jnp.inf)
        return options.max(axis=1), options.argmax(axis=1)

    def take(budget: Array, choice: Array) -> tuple[Array, Array]:
        return budget - choice[budget], choice[budget]

    _, choices = lax.scan(add_level, jnp.zeros(count + 1, gains.dtype), gains)
    return lax.scan(take, jnp.array(count, choices.dtype), choices, reverse=True)[1]
