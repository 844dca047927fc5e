"""The excitation wavelengths of scans that do not state them, from their Rayleigh scatter.

Light scattered without loss comes back at the excitation wavelength, and the grating passes it
again at twice that. So the sharpest peak of most scans lies on one of two straight lines.
"""

import numpy as np
from scipy.ndimage import median_filter

_STEPS = (0.5, 1.5, 2.5, 7.5, 12.5, *range(1, 31), 40, 50)
_SHORTEST = 190
_BACKGROUND_WIDTH = 50
_LEAST_SHARE, _LEAST_SCANS = 0.6, 3
_CALIBRATION = 1.5
"""Nanometres by which the two monochromators may disagree."""


def from_scatter(values: np.ndarray, emission: np.ndarray) -> np.ndarray | None:
    """Evenly spaced wavelengths for the columns of `values`, or None if no ridge shows them."""
    order = np.argsort(emission)
    values, emission = np.nan_to_num(values[order]), emission[order]
    spacing = float(np.median(np.diff(emission)))
    peaks, tolerance = _sharpest_peaks(values, emission, spacing), max(1.5, 0.6 * spacing)
    scans = np.arange(len(peaks))
    lines = [
        start + step * scans
        for step in (*_STEPS, *np.negative(_STEPS))
        for start in np.unique(np.round(peaks - step * scans))
        if start + min(0, step * scans[-1]) >= _SHORTEST and _is_dark(values, emission, start, step)
    ]

    def support(line: np.ndarray) -> float:
        misses = np.minimum(np.abs(peaks - line), np.abs(peaks / 2 - line))
        return float(np.sum(np.fmax(0, 1 - (misses / (2 * tolerance)) ** 2)))

    if not lines:
        return None
    best = max(lines, key=support)
    on_ridge = np.abs(peaks - best) <= tolerance
    visible = (best > emission[0]) & (best < emission[-1])
    explained = (on_ridge | (np.abs(peaks / 2 - best) <= tolerance))[visible]
    if on_ridge.sum() < _LEAST_SCANS or explained.sum() < _LEAST_SHARE * visible.sum():
        return None
    return _rounded(best, float(np.mean((peaks - best)[on_ridge])))


def _sharpest_peaks(values: np.ndarray, emission: np.ndarray, spacing: float) -> np.ndarray:
    """The centre of the peak that stands highest over each scan's running median."""
    window = max(5, int(_BACKGROUND_WIDTH / spacing) | 1)
    sharp = values - median_filter(values, size=(window, 1), mode="nearest")
    near = np.abs(np.arange(len(emission))[:, None] - sharp.argmax(axis=0)) <= window // 2
    weights = np.where(near, np.fmax(sharp - sharp.max(axis=0) / 4, 0), 0)
    return emission @ weights / np.fmax(weights.sum(axis=0), np.finfo(float).tiny)


def _is_dark(values: np.ndarray, emission: np.ndarray, start: float, step: float) -> bool:
    """Nothing is emitted below the first-order ridge, which tells it from the second."""
    shift = emission[:, None] - (start + step * np.arange(values.shape[1]))
    below, above = values[shift < -_BACKGROUND_WIDTH / 2], values[shift > 0]
    return not below.size or (above.size > 0 and below.mean() < above.mean())


def _rounded(line: np.ndarray, offset: float) -> np.ndarray:
    """People set round wavelengths, so a start close to a multiple of five is that multiple."""
    start = line[0] + offset
    round_start = 5 * round(start / 5)
    return (
        line - line[0] + (round_start if abs(start - round_start) <= _CALIBRATION else round(start))
    )
