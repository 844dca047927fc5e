"""Held-out error for many samples with few cells each, where hiding cells from PARAFAC fails.

A sample's least-squares scores from a handful of cells are so noisy, and now and then so wild, that
a true component predicts worse than none. Here whole samples are held out instead. A factor model
of the others' columns then predicts each of their cells from the rest, with shrunken scores. Every
model for scores has as many factors in this sense as it has components in the mode of the samples.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from jaxparafac.procedures.cross_validation import Gain

_MOST_CELLS, _LEAST_SAMPLES = 32, 20
_FOLDS = 10
_ROUNDS, _ROUNDS_OF_EM = 15, 40
_POOLED = 0.1
"""This share of the median column's noise is added to each, so that none is trusted blindly."""


class SampleErrors(NamedTuple):
    """Each sample's squared error, without factors and with them."""

    totals: np.ndarray
    losses: np.ndarray

    @property
    def wild_folds(self) -> int:
        """Shrunken scores are never wild."""
        return 0

    def gain_over(self, other: SampleErrors | None = None) -> Gain:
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
        means = centre * rows[~held].sum(axis=0) / np.maximum(observed[~held].sum(axis=0), 1)
        shifted = observed * (rows - means)
        model = _fitted(shifted[~held], observed[~held], min(rank, len(means) - 1), centre=centre)
        baseline[held], errors[held] = shifted[held], model.errors(shifted[held], observed[held])
    return SampleErrors(*(np.sum(observed * cells**2, axis=1) for cells in (baseline, errors)))


class _FactorModel(NamedTuple):
    """Normal rows with these means and the covariances `L L' + diag(noise)`."""

    means: np.ndarray
    loadings: np.ndarray
    noise: np.ndarray

    def expected(self, rows: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's common part given its observed cells, and the covariances of its scores."""
        loadings, precisions = self.loadings, observed / self.noise
        information = (precisions[:, None] * loadings.T) @ loadings
        spread = np.linalg.inv(np.eye(loadings.shape[1]) + information)
        scores = spread @ ((precisions * (rows - self.means)) @ loadings)[:, :, None]
        return self.means + scores[:, :, 0] @ loadings.T, spread

    def errors(self, rows: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """Each cell's error given the others of its row, which is its residual / (1 − leverage)."""
        common, spread = self.expected(rows, observed)
        variances = np.sum(self.loadings @ spread * self.loadings, axis=2)
        return (rows - common) / np.maximum(1 - observed * variances / self.noise, 1e-12)


def _fitted(rows: np.ndarray, observed: np.ndarray, rank: int, *, centre: bool) -> _FactorModel:
    """By the fixed-point iteration for the maximum of the likelihood, with EM for missing cells.

    Zeros in their place would add a factor for each pattern of dropping out.
    """
    means, moments, missing = np.zeros(rows.shape[1]), rows.T @ rows / len(rows), ~observed
    least = 1e-12 * np.trace(moments)
    noise = np.full(len(moments), max(np.linalg.eigvalsh(moments)[:-rank].mean(), least))
    for _ in range(_ROUNDS_OF_EM if missing.any() else _ROUNDS):
        scales = np.sqrt(noise)[:, None]
        values, vectors = np.linalg.eigh(moments / scales / scales.T)
        loadings = scales * vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:] - 1, 0))
        noise = np.maximum(np.diag(moments) - np.sum(loadings**2, axis=1), least)
        model = _FactorModel(means, loadings, noise + _POOLED * np.median(noise))
        if missing.any():
            common, spread = model.expected(rows, observed)
            filled, unseen = np.where(observed, rows, common), missing[:, :, None] * loadings
            means = centre * filled.mean(axis=0)
            doubt = np.tensordot(unseen @ spread, unseen, ([0, 2], [0, 2]))
            doubt += np.diag(missing.sum(axis=0) * noise)
            moments = ((filled - means).T @ (filled - means) + doubt) / len(rows)
        noise = model.noise
    return model
