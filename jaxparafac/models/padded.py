"""Models inside larger shapes, so that nearby ranks and lengths share compiled programs.

The spare rows and columns are zero, and stay so: the spare cells are zero, and an update keeps
whatever the data do not determine.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, Scalar

from jaxparafac.aliases import Stack
from jaxparafac.linalg.products import Factor
from jaxparafac.linalg.spectral import polar
from jaxparafac.models.base import Model, random_matrices
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Padding, Shape
from jaxparafac.models.multilinear import generic_factor
from jaxparafac.models.offsets import Recentred
from jaxparafac.models.parafac import Parafac
from jaxparafac.models.params import Params
from jaxparafac.models.tucker import Tucker
from jaxparafac.value import traced


class _PaddedParafac(Parafac):
    used: Stack = traced(default=None)
    """The real length of each mode, and then the real rank."""

    def triple_cosine(self, params: Params) -> Scalar:
        """A spare column would count as a cosine of zero, where a copy of the first adds none."""
        real = jnp.arange(self.rank)[None] < self.used[-1].astype(int)
        copied = tuple(jnp.where(real, factor, factor[:, :1]) for factor in params.factors)
        return super().triple_cosine(params._replace(factors=copied))

    def _random_factors(self, key: PRNGKeyArray, data: Data) -> list[Factor]:
        """The numbers that it would draw without padding, so that its starts are the same."""
        (draw,) = random_matrices(key, [(sum(data.shape) * self.rank,)], data.values.dtype)
        factors, first, rank = [], jnp.int32(0), self.used[-1]
        for axis, length in enumerate(data.shape):
            rows, columns = np.indices((length, self.rank), np.int32)
            factors.append(draw.at[(first + rows) * rank + columns].get(mode="clip"))
            first += jnp.minimum(self.used[axis], length)
        return factors

    def _started(self, factors: list[Factor], data: Data) -> Params:
        return super()._started([self._real_part(f, axis) for axis, f in enumerate(factors)], data)

    def _real_part(self, factor: Factor, axis: int) -> Factor:
        rows, columns = np.indices(factor.shape, np.int32)
        real = rows < self.used[axis]
        # A singular vector that the data have no use for may lie wholly in the spare rows.
        lost = ~jnp.any(real & (jnp.abs(factor) > 1e-6), axis=0, keepdims=True)
        filler = generic_factor(len(factor), self.rank, factor.dtype)
        return jnp.where(real & (columns < self.used[-1]), jnp.where(lost, filler, factor), 0)


class _PaddedTucker(Tucker):
    used: Stack = traced(default=None)

    def _orthonormal(self, matrix: Factor, axis: int) -> Factor:
        return _first_columns(polar(matrix), self.used[axis])

    def _projected(self, bases: Iterable[Factor], data: Data) -> Params:
        return super()._projected(map(_first_columns, bases, self.used), data)


def padding_of(model: Model, shape: Shape) -> Padding | None:
    """How a bound model can be padded. A subclass may sweep in its own way, so it cannot."""
    if type(model) is Recentred and (own := padding_of(model.model, shape)) and own.rank:

        def recentred(rank: int | None, lengths: Shape) -> Model:
            return replace(model, model=own.model(rank, lengths))

        # Spare levels would count in the means, so only the rank is padded.
        return Padding((False,) * len(shape), own.rank, recentred)
    if type(model) is Parafac:
        plain = tuple(model.constraint(axis).traits.elementwise for axis in range(len(shape)))

        def parafac(rank: int | None, lengths: Shape) -> Model:
            used = np.array([*lengths, model.rank], np.int32)
            return _PaddedParafac(rank or model.rank, model.constraints, used=used)

        return Padding(plain, model.rank if all(plain) else None, parafac) if any(plain) else None
    if type(model) is Tucker and model == Tucker(model.ranks) and None not in model.ranks:

        def tucker(rank: int | None, lengths: Shape) -> Model:
            ranks = tuple(min(rank, length) for length in shape) if rank else model.ranks
            return _PaddedTucker(ranks, used=tuple(model.ranks))

        return Padding((False,) * len(shape), max(model.core_sizes(shape)), tucker)
    return None


def _first_columns(matrix: Factor, count: Array) -> Factor:
    return jnp.where(jnp.arange(matrix.shape[1])[None] < count, matrix, 0)
