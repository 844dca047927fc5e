"""Models of a lower rank inside the shapes of a higher one, so that ranks share compiled programs.

The spare columns are zero, and stay so: an update keeps whatever the data do not determine.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.linalg.spectral import polar
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.parafac import Parafac
from jaxparafac.models.params import Params
from jaxparafac.models.tucker import Tucker
from jaxparafac.value import traced


class _PaddedParafac(Parafac):
    used: Any = traced(default=None)

    def _started(self, factors: list[Array], data: Data) -> Params:
        return super()._started([_first_columns(factor, self.used) for factor in factors], data)


class _PaddedTucker(Tucker):
    used: Any = traced(default=None)

    def _orthonormal(self, matrix: Array, axis: int) -> Array:
        return _first_columns(polar(matrix), self.used[axis])

    def _projected(self, bases: Iterable[Array], data: Data) -> Params:
        return super()._projected(map(_first_columns, bases, self.used), data)


def padded(model: Model, padded_rank: int, shape: tuple[int, ...]) -> Model:
    """A bound `model` padded to a rank of `padded_rank`, or as it is if it cannot be padded."""
    if type(model) is Tucker and None not in model.ranks:
        return _PaddedTucker(
            tuple(min(padded_rank, length) for length in shape), used=tuple(model.ranks)
        )
    constraints = map(model.constraint, range(len(shape))) if type(model) is Parafac else [None]
    if isinstance(model, Parafac) and all(c and c.traits.elementwise for c in constraints):
        return _PaddedParafac(padded_rank, model.constraints, used=model.rank)
    return model


def trimmed(model: Model, params: Params) -> Params:
    """Drop the spare columns from stacked canonical parameters, where they come last."""
    if not isinstance(model, _PaddedParafac | _PaddedTucker):
        return params
    counts = np.broadcast_to(model.used, len(params.factors))
    factors = tuple(f[..., :count] for f, count in zip(params.factors, counts, strict=True))
    return Params(
        factors, {name: core[..., *map(slice, counts)] for name, core in params.parts.items()}
    )


def _first_columns(matrix: Array, count: Array) -> Array:
    return jnp.where(jnp.arange(matrix.shape[1])[None] < count, matrix, 0)
