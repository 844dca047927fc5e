"""Made-up measurements with known fluorophores, for learning and for testing a workflow."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxparafac.eem.arrays import EMISSION, EXCITATION, SAMPLE
from jaxparafac.eem.notes import positive
from jaxparafac.eem.ridges import raman_emission
from jaxparafac.value import whole_number

# The centre and spread of each band in nm: like tryptophan, and like two kinds of humic matter.
_EMISSION_BANDS = [(345, 24), (415, 30), (480, 38)]
_EXCITATION_BANDS = [(278, 16), (315, 26), (365, 34)]
_SLIT = 3.5


class Measurements(NamedTuple):
    """EEMs whose last sample is the blank, absorbance over 1 cm, and the planted loadings."""

    x: xr.DataArray
    absorbance: xr.DataArray
    factors: tuple[np.ndarray, np.ndarray, np.ndarray]


def simulate(samples: int = 12, *, noise: float = 0.005, seed: int = 0) -> Measurements:
    """Measure mixtures of three fluorophores in water, and a blank, on a made-up instrument.

    The EEMs have all that the corrections remove: a background, the inner-filter effect, and four
    ridges of scatter, of which Rayleigh's is about 30 times as high as a fluorophore's peak.

    Args:
        samples: How many mixtures. They are named `s1`, `s2` and so on.
        noise: The standard deviation of the noise, as a share of the highest possible peak.
        seed: Decides the amounts and the noise.

    Returns:
        `x`, `absorbance` and `factors`. Each planted spectrum peaks at one, so `factors[0]` is
        the true Fmax in the instrument's units.

    Example:
        >>> from jaxparafac import eem
        >>> dict(eem.simulate(12).x.sizes)
        {'sample': 13, 'emission': 71, 'excitation': 37}
    """
    samples = whole_number("samples", samples)
    noise = positive(noise, "noise", "peak heights", or_zero=True)
    random = np.random.default_rng(seed)
    emission, excitation = np.arange(290.0, 571, 4), np.arange(240.0, 421, 5)
    amounts = random.uniform(10, 100, (samples, len(_EMISSION_BANDS)))
    factors = (amounts, _bands(emission, _EMISSION_BANDS), _bands(excitation, _EXCITATION_BANDS))

    def absorbance(wavelengths: np.ndarray) -> np.ndarray:
        return np.outer(amounts.mean(axis=1) / 250, np.exp(-0.015 * (wavelengths - 240)))

    def ridge(centres: np.ndarray, order: int) -> np.ndarray:
        return np.exp(-0.5 * ((emission[:, None] - order * centres) / _SLIT) ** 2) / order**3

    passed = 10 ** (-(absorbance(emission)[:, :, None] + absorbance(excitation)[:, None]) / 2)
    values = np.pad(np.einsum("ir,jr,kr->ijk", *factors) * passed, [(0, 1), (0, 0), (0, 0)]) + 1
    turbidity = random.uniform(2500, 3500, (samples + 1, 1, 1))
    for order in (1, 2):
        values += turbidity * ridge(excitation, order) + 60 * ridge(
            raman_emission(excitation), order
        )
    values += random.normal(0, 100 * noise, values.shape)
    names, wavelengths = [f"s{n + 1}" for n in range(samples)], np.arange(230.0, 601)
    grids = [(SAMPLE, [*names, "blank"]), (EMISSION, emission), (EXCITATION, excitation)]
    spectra = xr.DataArray(absorbance(wavelengths), [(SAMPLE, names), ("wavelength", wavelengths)])
    return Measurements(xr.DataArray(values, grids), spectra, factors)


def _bands(wavelengths: np.ndarray, bands: list[tuple[int, int]]) -> np.ndarray:
    centres, spreads = np.transpose(bands)
    shapes = np.exp(-0.5 * ((wavelengths[:, None] - centres) / spreads) ** 2)
    return shapes / shapes.max(axis=0)
