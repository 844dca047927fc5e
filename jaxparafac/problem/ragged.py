"""The layout of slices of unequal height, held as one array in which the short ones are padded.

A row that only pads a slice does not exist, and counts as observed zeros, which keeps the slice's
scores out of it. A missing row exists, and takes its share of the scores, unseen. In a list, every
row exists. In one array, padding is what follows a slice's last observed row, or, if no two slices
have an observed row in common, all rows that are not the slice's own.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxparafac.data.ingest import has_labels, is_list, padded
from jaxparafac.data.labelled import Labelled
from jaxparafac.data.preprocess import Step
from jaxparafac.errors import InputError, JaxparafacWarning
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
        model, cells = super().pack(padded(x), weights)
        return model, cells._replace(padding=_beyond_each_slice(x)[None])

    def pack_traced(self, x: Any, name: str) -> Array:
        if is_list(x):
            rows = max(map(len, x))
            x = jnp.stack([jnp.pad(jnp.asarray(s), ((0, rows - len(s)), (0, 0))) for s in x], 2)
        return super().pack_traced(x, name)

    def bind_traced(self, x: Any, shape: tuple[int, ...]) -> Model:
        if is_list(x):
            self.model.require_rows(np.array(list(map(len, x))), Modes.numbered(shape))
        return super().bind_traced(x, shape)

    def given_padding(self, x: Any) -> np.ndarray | None:
        return _beyond_each_slice(x) if is_list(x) else None

    def implied_padding(self, counted: Any) -> Any:
        seen = counted.any(axis=1, keepdims=True)
        trailing = seen[::-1].cumsum(axis=0)[::-1] == 0
        separate = (seen.sum(axis=2) <= 1).all()
        return ~counted & (trailing | (separate & ~seen))

    def zero_padding(self, values: Array, padding: Any = None) -> Array:
        padding = self.implied_padding(~jnp.isnan(values)) if padding is None else padding
        return jnp.where(padding, 0, values)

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

    def cell_weights(self, weights: Any, padding: Any = None) -> Any:
        """Padding takes the largest weight, so that it is never imputed."""
        padding = self.implied_padding(weights > 0) if padding is None else padding
        return weights + padding.astype(weights.dtype) * weights.max()

    def review_weights(self, weights: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        return self.model.review_missing_rows((weights == 0).all(axis=1).sum(axis=0), modes)

    def shared_axes(self, modes: Modes) -> range:
        return range(1, len(modes.names))


def _beyond_each_slice(slices: Any) -> np.ndarray:
    heights, widths = zip(*map(np.shape, slices), strict=True)
    beyond = np.arange(max(heights))[:, None, None] >= np.array(heights)
    return np.repeat(beyond, widths[0], axis=1)
