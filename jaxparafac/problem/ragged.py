"""The layout of slices of unequal height, held as one array in which the short ones are padded."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.data.ingest import has_labels, is_list, padded
from jaxparafac.data.labelled import Labelled
from jaxparafac.data.preprocess import Step
from jaxparafac.errors import InputError
from jaxparafac.models.base import Model
from jaxparafac.models.capabilities import SliceScores
from jaxparafac.modes import Modes
from jaxparafac.problem.dense import Cells, Layout, aligned_but


class RaggedLayout(Layout[SliceScores]):
    def pack(self, x: Any, weights: Any) -> tuple[Model, Cells]:
        if not is_list(x):
            return super().pack(x, weights)
        if is_list(weights):
            weights = np.nan_to_num(padded(weights).values, nan=0, posinf=np.inf, neginf=-np.inf)
        return super().pack(padded(x), weights)

    def pack_traced(self, x: Any, name: str) -> Array:
        if is_list(x):
            rows = max(map(len, x))
            x = jnp.stack([jnp.pad(jnp.asarray(s), ((0, rows - len(s)), (0, 0))) for s in x], 2)
        return super().pack_traced(x, name)

    def bind_traced(self, x: Any, shape: tuple[int, ...]) -> Model:
        if is_list(x):
            self.model.require_rows(np.array(list(map(len, x))), Modes.numbered(shape))
        return super().bind_traced(x, shape)

    def zero_padding(self, values: Array) -> Array:
        return jnp.where(jnp.isnan(values).all(axis=1, keepdims=True), 0, values)

    def pack_new(self, new: Any, modes: Modes, axis: int, steps: list[Step]) -> Labelled:
        if axis != 2:
            return super().pack_new(new, modes, axis, steps)
        if is_list(new):
            array = padded(new)
            new = array._replace(modes=modes.names) if has_labels(new[0]) else array.values
        array = aligned_but(new, modes, axis, [0])
        tied_to_rows = any(2 in step.axes and 0 not in step.axes for step in steps)
        if tied_to_rows and len(array.values) != modes.shape[0]:
            raise InputError(
                "The preprocessing is tied to the rows, so new slices must have as many."
            )
        return array

    def cell_weights(self, weights: Any) -> Any:
        """Padding counts as observed zeros, which keeps the projections out of it."""
        return weights + (weights.sum(axis=1, keepdims=True) == 0).astype(weights.dtype)

    def shared_axes(self, modes: Modes) -> range:
        return range(1, len(modes.names))
