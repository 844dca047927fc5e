"""What a model can opt in to. Procedures and results ask for these, and never for a model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import ClassVar, Literal

import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxparafac.aliases import Stack
from jaxparafac.constraints.base import Free, Freedom
from jaxparafac.errors import JaxparafacWarning
from jaxparafac.linalg import host
from jaxparafac.linalg.products import outer_sum
from jaxparafac.models import multilinear
from jaxparafac.models.base import Model, Role
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes

Rotation = Callable[[Params, bool], Params]
"""From a solution in NumPy, and whether to normalise its rows first, the rotated solution."""


class Unconstrainable(Model):
    """A model that any parameters map into smoothly, so that it can descend any loss."""

    def from_unconstrained(self, raw: Params) -> Params:
        """Feasible parameters from any, and the same ones from feasible ones."""
        return raw


class SeparateComponents(Model):
    """A component is one column of every factor, and its size is the product of their lengths."""

    def sized_modes(self, count: int) -> list[int]:
        """Which of the `count` modes can take the components' sizes."""
        return list(range(count))

    def with_sizes_in(self, params: Params, axis: int) -> Params:
        """A NumPy solution with the sizes in one of `sized_modes`, and unit columns in the rest."""
        movable = self.sized_modes(len(params.factors))
        sizes = host.sizes_of([params.factors[other] for other in movable])
        for other in movable:
            columns: Stack = host.unit_columns(params.factors[other])
            params = params.with_factor(other, columns * (sizes if other == axis else 1))
        return params


class OuterProducts(SeparateComponents, Unconstrainable):
    """A model whose fitted array is the sum of the outer products of its factors' columns.

    Subclass this, give it a field `rank`, and write `init` and `sweep`. It then has PARAFAC's
    canonical form, check for degeneracy, core consistency and structure matrix. That form reorders,
    rescales and reflects columns, so override `canonical` if the model does not allow that.

    Example:
        >>> import jax
        >>> import jaxparafac as jp
        >>> class Plain(jp.OuterProducts):
        ...     rank: int
        ...
        ...     def init(self, key, data):
        ...         keys = jax.random.split(key, data.values.ndim)
        ...         shapes = [(length, self.rank) for length in data.values.shape]
        ...         return jp.Params(tuple(map(jax.random.normal, keys, shapes)), {})
        ...
        ...     def sweep(self, params, data):
        ...         for axis in range(data.values.ndim):
        ...             params = self.score(params, data, axis)
        ...         return params, self.loss(params, data)
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> round(jp.fit(x, Plain(2)).core_consistency())
        100
    """

    def reconstruct(self, params: Params) -> Float[Array, "*shape"]:
        return outer_sum(params.factors)

    def rescale(self, params: Params, factor: Scalar) -> Params:
        carrier = multilinear.size_carrier(self._freedoms(len(params.factors)))
        return params.with_factor(carrier, params.factors[carrier] * factor)

    def canonical(self, params: Params) -> Params:
        freedoms = self._freedoms(len(params.factors))
        return params._replace(factors=multilinear.canonical_factors(params.factors, freedoms))

    def triple_cosine(self, params: Params) -> Scalar:
        return multilinear.lowest_triple_cosine(params.factors)

    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        return super().role(axis, shape)._replace(regression=True)

    def _freedoms(self, count: int) -> list[Freedom]:
        return [Free().freedom] * count


class Rotatable(Model):
    """A model whose loadings can turn without changing a fitted value."""

    alignment: ClassVar[Literal["rotation"]] = "rotation"

    @property
    def rotations(self) -> Mapping[str, Rotation]:
        """The rotations to simple structure, by name."""
        raise NotImplementedError(f"{type(self).__name__} must define rotations.")

    @property
    def turning_modes(self) -> list[int]:
        """The modes whose loadings can each be turned in a way of their own."""
        return [1]

    def turned(self, params: Params, axis: int, turn: np.ndarray) -> Params:
        """A NumPy solution with one mode's loadings times any invertible matrix.

        The other parts make up for it, and the new columns may be rescaled.
        """
        raise NotImplementedError(f"{type(self).__name__} must define turned().")


class SliceScores(Model):
    """A model of ragged slices, each of which has scores of its own in the first mode."""

    layout: ClassVar[Literal["ragged"]] = "ragged"

    def slice_scores(self, params: Params) -> Float[Array, "slices rows rank"]:
        raise NotImplementedError(f"{type(self).__name__} must define slice_scores().")

    def require_rows(self, rows: np.ndarray, modes: Modes) -> None:
        """Refuse slices with so many `rows`, if the model cannot fit them."""

    def review_missing_rows(self, rows: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        """Warnings about slices in which so many `rows` exist but have no observed cell."""
        return []


class WeaklySignedSlices(Model):
    """The signs in `factors[2]` show only in how the components correlate within a slice.

    Unless they correlate strongly, each slice takes whichever signs suit its noise.
    """
