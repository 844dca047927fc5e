"""Exact zeros that stand for no measurement.

Programs write them over a ridge of scatter, and pad a scan with them to a larger grid. Noise is
also exactly zero here and there, so only zeros that fill a whole line or ridge count.
"""

import numpy as np
import xarray as xr

from jaxparafac.data.reading.messages import listing
from jaxparafac.eem.arrays import sample_names
from jaxparafac.eem.notes import Step, has_had, note, recorded
from jaxparafac.eem.ridges import WIDEST, Ridge, ridges_of

_MOST_SCANS = 0.9
"""The share of a ridge's scans that a mask covers. Noise that is clipped at zero covers half."""
_FEWEST_SCANS = 3
_FADED = 0.03
"""A signal that fades to zero passes through values so far below its lower quartile."""


def without_masks(eems: xr.DataArray) -> xr.DataArray:
    """With the masked cells missing, and a word of it in a note and in the history."""
    cells = masked(eems)
    if not cells.any():
        return eems
    names = np.array(sample_names(eems))[cells.any(axis=(1, 2))]
    note(
        f"{listing(names)}: Zeros that fill a whole wavelength or a ridge of scatter are taken as "
        "not measured."
    )
    return recorded(eems.copy(data=np.where(cells, np.nan, eems)), Step.MASKS, f"({cells.sum():,})")


def masked(eems: xr.DataArray) -> np.ndarray:
    cells = np.zeros(eems.shape, bool)
    if has_had(eems, Step.BELOW):  # Those zeros are meant.
        return cells
    ridges = ridges_of(eems)
    for found, matrix in zip(cells, eems.values, strict=True):
        if (zero := matrix == 0).any():
            empty = ~(np.abs(matrix) > 0)
            lines = zero & (empty.all(axis=0) | empty.all(axis=1, keepdims=True))
            for patch in (lines, *(_runs_across(ridge, zero) for ridge in ridges)):
                found |= patch & _is_cut_out(patch, matrix)
    return cells


def _runs_across(ridge: Ridge, zero: np.ndarray) -> np.ndarray:
    """In each scan, the unbroken run of zeros at the ridge, if nearly every scan has one."""
    distances = np.abs(ridge.offsets)
    centre = distances.argmin(axis=0), np.arange(zero.shape[1])
    crossing = zero[centre][(ridge.offsets[0] <= 0) & (ridge.offsets[-1] >= 0)]
    if len(crossing) < _FEWEST_SCANS or crossing.mean() < _MOST_SCANS:
        return np.zeros_like(zero)
    runs = np.cumsum(~zero, axis=0)
    return zero & (runs == runs[centre]) & zero[centre] & (distances[centre] <= WIDEST)


def _is_cut_out(patch: np.ndarray, matrix: np.ndarray) -> bool:
    """Whether the values break off at the patch's rim, and do not just fade away."""
    from scipy.ndimage import binary_dilation

    sizes = np.abs(matrix)
    rim = sizes[binary_dilation(patch) & (sizes > 0)]
    return bool(rim.size and np.median(rim) > _FADED * np.quantile(sizes[sizes > 0], 0.25))
