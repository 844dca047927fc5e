"""A fit of EEMs in the terms of fluorescence: spectra that peak at one, and Fmax."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxparafac.eem.arrays import EMISSION, EXCITATION, SAMPLE, spectral_modes
from jaxparafac.eem.wavelengths import as_wavelengths
from jaxparafac.errors import InputError
from jaxparafac.results.fit import Fit
from jaxparafac.results.interpretation import require_outer_products
from jaxparafac.results.state import FitState, state_of


class Components(NamedTuple):
    """Loadings in the data's own units, with a column a component. Each spectrum peaks at one."""

    fmax: pd.DataFrame
    emission: pd.DataFrame
    excitation: pd.DataFrame


def fmax(fit: Fit) -> pd.DataFrame:
    """Each component's fluorescence at its own peak, in each sample and in the data's units.

    `Fmax[i, r] = a[i, r] × max(b[:, r]) × max(c[:, r])`, for the loadings `a` of samples, `b` of
    emission and `c` of excitation (Murphy et al., 2013, Analytical Methods 5, 6557–6566). Any
    scaling by `preprocess` is undone first. It is proportional to concentration within a
    component, but components differ in how strongly they fluoresce.

    Args:
        fit: A PARAFAC fit of EEMs. If its modes have other names than emission and excitation,
            the first is taken for the samples.

    Returns:
        A row for each sample and a column for each component.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2).x
        >>> jp.eem.fmax(jp.fit(x, jp.Parafac(2))).shape
        (12, 2)
    """
    return _peaking_at_one(fit).fmax


def components(fit: Fit) -> Components:
    """Fmax, and the spectra by rising wavelength."""
    amounts, *spectra = _peaking_at_one(fit)
    first, second = (_by_wavelength(table) for table in spectra)
    if not spectral_modes(fit.modes) and np.mean(first.index.values) < np.mean(second.index.values):
        first, second = second, first  # Emission lies at the longer wavelengths.
    return Components(amounts, first.rename_axis(EMISSION), second.rename_axis(EXCITATION))


def eem_state(fit: Fit) -> tuple[FitState, list[int]]:
    """A fit's state, and its axes of samples, emission and excitation."""
    if not isinstance(fit, Fit):
        raise InputError(f"Give a Fit, as jaxparafac.fit returns, not a {type(fit).__name__}.")
    if len(fit.modes) != 3:
        raise InputError(f"A fit of EEMs has three modes, but this one has {len(fit.modes)}.")
    named = {mode: fit.modes.index(name) for name, mode in spectral_modes(fit.modes).items()}
    if named:
        spectral = [named[EMISSION], named[EXCITATION]]
        return state_of(fit), [3 - sum(spectral), *spectral]
    samples = fit.modes.index(SAMPLE) if SAMPLE in fit.modes else 0
    return state_of(fit), [samples, *(axis for axis in range(3) if axis != samples)]


def _peaking_at_one(fit: Fit) -> Components:
    state, axes = eem_state(fit)
    require_outer_products(state, "Fmax, like a component's spectra,")
    factors = _unscaled(state)
    amounts, *spectra = (factors[axis] for axis in axes)
    # Without non-negativity a spectrum may come out upside down, and its peak is then negative.
    peaks = [np.take_along_axis(s, np.abs(s).argmax(axis=0)[None], axis=0) for s in spectra]
    scaled = [s / np.where(peak == 0, 1, peak) for s, peak in zip(spectra, peaks, strict=True)]
    return Components(*map(state.table, [amounts * peaks[0] * peaks[1], *scaled], axes))


def _unscaled(state: FitState) -> list[np.ndarray]:
    factors = [factor.astype(np.float64) for factor in state.factors]
    for step in state.prepared.steps:
        if step.centres:
            raise InputError(
                "The data were centred, so the components are not amounts of fluorescence. Fit "
                "them without centring."
            )
        (axis,) = set(range(len(factors))) - set(step.axes)
        factors[axis] *= step.amounts.reshape(-1, 1)
    return factors


def _by_wavelength(table: pd.DataFrame) -> pd.DataFrame:
    what = f"The fit's mode {table.index.name!r}"
    return table.set_axis(as_wavelengths(table.index, what)).sort_index()
