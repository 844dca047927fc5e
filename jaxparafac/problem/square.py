"""The layout of slices whose rows and columns are the same levels."""

from __future__ import annotations

import numpy as np

from jaxparafac.aliases import ArrayInput, Stack, Weights
from jaxparafac.data.ingest import labelled, squared
from jaxparafac.models.base import Model
from jaxparafac.models.square import SquareSlices
from jaxparafac.modes import Modes
from jaxparafac.problem.dense import Cells, Layout, checked_weights


class SquareLayout(Layout[SquareSlices]):
    sample_axis = 2
    keeps_cells = False

    def pack(self, x: ArrayInput, weights: Weights) -> tuple[Model, Cells]:
        array = labelled(x)
        if weights is not None:
            given = checked_weights(weights, Modes(array.modes, array.levels))
            weights = np.nan_to_num(squared(array._replace(values=given)).values)
        return super().pack(squared(array), weights)

    @property
    def weighs_cells(self) -> bool:
        return self.model.ignore_diagonal

    def cell_weights(self, weights: Stack, padding: Stack = None) -> Stack:
        if not self.model.ignore_diagonal:
            return weights
        return weights * (1 - np.eye(len(weights), dtype=weights.dtype))[:, :, None]

    def level_counts(self, observed: np.ndarray, axis: int) -> np.ndarray:
        if axis == 2:
            return self.level_sums(observed, 2)
        return self.level_sums(observed, 0) + self.level_sums(observed, 1)

    def deal(self, observed: np.ndarray, folds: int, seed: int) -> np.ndarray:
        """In symmetric slices a cell goes with its mirror image, which would give it away."""
        if not self.model.symmetric:
            return super().deal(observed, folds, seed)
        lower_triangle = np.tri(len(observed), dtype=bool)[:, :, None]
        pairs = (observed | observed.transpose(1, 0, 2)) & lower_triangle
        fold_of = super().deal(pairs, folds, seed)
        return np.where(observed, np.maximum(fold_of, fold_of.transpose(1, 0, 2)), -1)
