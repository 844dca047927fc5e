"""A model of a centred array whose means are unknown, because some of its cells are hidden."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxparafac.errors import InputError
from jaxparafac.linalg.solve import divide
from jaxparafac.models.base import Model
from jaxparafac.models.capabilities import Unconstrainable
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Hints
from jaxparafac.models.params import Params
from jaxparafac.value import traced

_STARTING_SIZE = 0.1
"""A start fills in the hidden cells for the first sweep, so it must be small beside the data."""


class Recentred(Unconstrainable):
    """Each sweep fills in the hidden cells, centres the whole array, and fits `model` to it.

    The mean of part of a fibre is not the mean of all of it, and what it leaves behind looks like
    further components. So the means are fitted too (Bro and Smilde, 2003). What centring would
    remove from the model counts as a penalty: otherwise the means could absorb it, and so free a
    centred mode from its constraint.

    Attributes:
        model: bound, and perhaps padded.
        centred: for each mean, the modes that it is taken over.
        real: one for a cell and zero for padding, or None if there is no padding.
        unit_weight: whether the largest weight is one, as a complete array's is.
    """

    model: Model = traced()
    centred: tuple[tuple[int, ...], ...]
    real: Any = traced()
    unit_weight: bool

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        return self._started(self.model.init(key, self._complete(data.values, data)), data)

    def rational_init(self, key: PRNGKeyArray, data: Data) -> Params:
        return self._started(self.model.rational_init(key, self._complete(data.values, data)), data)

    def sweep(self, params: Params, data: Data) -> tuple[Params, Scalar]:
        values, means = self._centre(data.filled(self.reconstruct(params)))
        own, _ = self.model.sweep(self._own(params), self._complete(values, data))
        params = own.with_parts(**means)
        return params, self.loss(params, data) + self.penalty(params, data)

    def reconstruct(self, params: Params) -> Float[Array, "*shape"]:
        fitted, _ = self._centre(self.model.reconstruct(self._own(params)))
        means = sum(params.parts[name] for name in self._names)
        return fitted + (means if self.real is None else self.real * means)

    def penalty(self, params: Params, data: Data) -> Scalar:
        fitted = self.model.reconstruct(self._own(params))
        uncentred = data.heaviest * jnp.sum((fitted - self._centre(fitted)[0]) ** 2)
        return uncentred + self.model.penalty(self._own(params), data)

    def rescale(self, params: Params, factor: Scalar) -> Params:
        means = {name: params.parts[name] * factor for name in self._names}
        return self.model.rescale(self._own(params), factor).with_parts(**means)

    def from_unconstrained(self, raw: Params) -> Params:
        return self._beside_means(self._descending.from_unconstrained(self._own(raw)), raw)

    @property
    def hints(self) -> Hints:
        return Hints(sweep_cost=self.model.hints.sweep_cost)

    @property
    def _names(self) -> list[str]:
        return [f"means_{number}" for number in range(len(self.centred))]

    @property
    def _descending(self) -> Unconstrainable:
        if not isinstance(self.model, Unconstrainable):
            raise InputError(f"{type(self.model).__name__} can be fitted by least squares only.")
        return self.model

    def _beside_means(self, own: Params, params: Params) -> Params:
        return own.with_parts(**{name: params.parts[name] for name in self._names})

    def _own(self, params: Params) -> Params:
        return params._replace(
            parts={name: part for name, part in params.parts.items() if name not in self._names}
        )

    def _centre(self, values: Array) -> tuple[Array, dict[str, Array]]:
        means = {}
        for name, axes in zip(self._names, self.centred, strict=True):
            if self.real is None:
                means[name] = values.mean(axis=axes, keepdims=True)
                values -= means[name]
            else:
                sums = jnp.sum(self.real * values, axis=axes, keepdims=True)
                means[name] = divide(sums, self.real.sum(axis=axes, keepdims=True))
                values -= self.real * means[name]
        return values, means

    def _complete(self, values: Array, data: Data) -> Data:
        """Equal weights matter only beside a penalty, and cost time, so ones are left out."""
        weights = None if self.unit_weight else jnp.full_like(values, data.heaviest)
        return data.with_cells(values, weights)

    def _started(self, own: Params, data: Data) -> Params:
        ratio = divide(jnp.sum(data.values**2), jnp.sum(self.model.reconstruct(own) ** 2))
        own = self.model.rescale(own, jnp.where(ratio > 0, _STARTING_SIZE * jnp.sqrt(ratio), 1))
        return own.with_parts(**self._centre(jnp.zeros_like(data.values))[1])
