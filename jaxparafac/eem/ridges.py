"""Where scattered light lies in an EEM."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxparafac.eem.arrays import EMISSION, EXCITATION
from jaxparafac.eem.notes import positive
from jaxparafac.errors import InputError

WATER_SHIFT = 3400.0
"""The Raman shift of water's O–H stretch, in reciprocal centimetres."""
RAYLEIGH_WIDTH, WIDEST = 15, 35
"""Nanometres to each side of its centre that Rayleigh scatter takes up, and that any ridge may."""


class Ridge(NamedTuple):
    """`offsets[j, k]` is how far emission `j` lies above the ridge at excitation `k`."""

    name: str
    least_width: float
    offsets: np.ndarray


def raman_emission(excitation: np.ndarray, shift: float = WATER_SHIFT) -> np.ndarray:
    return 1 / (1 / excitation - shift / 1e7)


def ridges_of(eems: xr.DataArray, shift: float = WATER_SHIFT) -> list[Ridge]:
    """Rayleigh and Raman scatter of the first order, and then of the second."""
    emission, excitation = eems[EMISSION].values, eems[EXCITATION].values
    if positive(shift, "raman_shift", "cm⁻¹") * excitation[-1] >= 1e7:
        raise InputError(f"A raman_shift of {shift:g} cm⁻¹ is more than the light's whole energy.")
    raman = raman_emission(excitation, shift)
    centres = [
        ("rayleigh", RAYLEIGH_WIDTH, excitation),
        ("raman", 10, raman),
        ("rayleigh2", RAYLEIGH_WIDTH, 2 * excitation),
        ("raman2", RAYLEIGH_WIDTH, 2 * raman),
    ]
    return [Ridge(name, least, emission[:, None] - centre) for name, least, centre in centres]


def clear_of(ridges: list[Ridge]) -> np.ndarray:
    """The cells that lie well away from every ridge."""
    return np.all([np.abs(ridge.offsets) > 2 * ridge.least_width for ridge in ridges], axis=0)
