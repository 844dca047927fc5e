"""Held-out error for many samples with few cells each, where hiding cells from PARAFAC fails.

A sample's least-squares scores from a handful of cells are so noisy, and now and then so wild, that
a true component predicts worse than none. Here whole samples are held out instead. A factor model
of the others' columns then predicts each of their cells from the rest, with shrunken scores. Every
model for scores has as many factors in this sense as it has components in the mode of the samples.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from jaxparafac.procedures.cross_validation import Gain

_MOST_CELLS, _LEAST_SAMPLES = 32, 20
_FOLDS = 10
_ROUNDS = 15
_POOLED = 0.1
"""This share of the median column's noise is added to each, so that none is trusted blindly."""


class SampleErrors(NamedTuple):
    """Each sample's squared error, without factors and with them."""

    totals: np.ndarray
    losses: np.ndarray

    @property
    def explained(self) -> float:
        return float(1 - self.losses.sum() / self.totals.sum())

    def gain_over(self, other: Any = None) -> Gain:
        gains = (self.totals if other is None else other.losses) - self.losses
        gain = gains.sum() / self.totals.sum()
        spread = np.std(gains - gain * self.totals, ddof=1)
        return Gain(float(gain), float(spread * math.sqrt(len(gains)) / self.totals.sum()))


def is_thin(rows: np.ndarray) -> bool:
    """Whether this method suits a matrix of samples. Dependent columns give each other away."""
    samples, cells = rows.shape
    if cells > _MOST_CELLS or samples < max(_LEAST_SAMPLES, cells + 2):
        return False
    sizes = np.linalg.svd(np.nan_to_num(rows), compute_uv=False)
    return bool(sizes[-1] > 1e-5 * sizes[0])


def sample_errors(rows: np.ndarray, rank: int, places: np.ndarray, *, centre: bool) -> SampleErrors:
    """`rows` is NaN where missing, and `places` numbers them in a random order."""
    observed, rows, fold_of = ~np.isnan(rows), np.nan_to_num(rows), places % _FOLDS
    baseline, errors = np.empty_like(rows), np.empty_like(rows)
    for fold in range(_FOLDS):
        held = fold_of == fold
        shifted = observed * (rows - centre * rows[~held].mean(axis=0))
        moments = shifted[~held].T @ shifted[~held] / np.sum(~held)
        precision = np.linalg.inv(_factor_model(moments, min(rank, len(moments) - 1)))
        # For normal cells, this is each one's error given all the others.
        baseline[held], errors[held] = shifted[held], shifted[held] @ precision / np.diag(precision)
    return SampleErrors(*(np.sum(observed * cells**2, axis=1) for cells in (baseline, errors)))


def _factor_model(moments: np.ndarray, rank: int) -> np.ndarray:
    """`L L' + diag(noise)`, by the fixed-point iteration for the maximum of the likelihood."""
    least = 1e-12 * np.trace(moments)
    noise = np.full(len(moments), max(np.linalg.eigvalsh(moments)[:-rank].mean(), least))
    for _ in range(_ROUNDS):
        scales = np.sqrt(noise)[:, None]
        values, vectors = np.linalg.eigh(moments / scales / scales.T)
        loadings = scales * vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:] - 1, 0))
        noise = np.maximum(np.diag(moments) - np.sum(loadings**2, axis=1), least)
        noise += _POOLED * np.median(noise)
    return loadings @ loadings.T + np.diag(noise)
