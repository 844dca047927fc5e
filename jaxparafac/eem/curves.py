"""The instrument's correction curves, which undo the colour of its lamp and of its detector."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from jaxparafac.eem.arrays import EMISSION, EXCITATION
from jaxparafac.eem.notes import Step, is_done, recorded, span
from jaxparafac.eem.spectra import Spectra, one_spectrum
from jaxparafac.eem.wavelengths import beyond, require_cover
from jaxparafac.errors import InputError

Correction: TypeAlias = Mapping[str, Spectra] | Sequence[Spectra]
Curves: TypeAlias = dict[str, pd.Series]

_MODES = (EMISSION, EXCITATION)


def by_mode(correction: Correction | None) -> Mapping[str, Spectra]:
    """A pair is in the array's order, unless the names of its files say that it is not."""
    if correction is None:
        return {}
    if isinstance(correction, tuple | list) and len(correction) == 2:
        names = [
            Path(c).name.lower() if isinstance(c, str | os.PathLike) else "" for c in correction
        ]
        swapped = names[0].startswith(("ex", "xc")) and names[1].startswith(("em", "mc"))
        return dict(zip(_MODES, correction[::-1] if swapped else correction, strict=True))
    if not isinstance(correction, Mapping) or not set(correction) <= set(_MODES):
        raise InputError(
            "correction must say which curve is which, as in {'emission': 'em.csv', "
            f"'excitation': 'ex.csv'}}, not {correction!r:.60}."
        )
    return correction


def as_curves(given: Mapping[str, Spectra]) -> Curves:
    curves = {mode: one_spectrum(one, mode, "correction").dropna() for mode, one in given.items()}
    if empty := [mode for mode, curve in curves.items() if curve.empty]:
        raise InputError(f"The correction for {empty[0]} has no values.")
    return curves


def spectrally_corrected(eems: xr.DataArray, curves: Curves) -> xr.DataArray:
    if not curves or is_done(eems, Step.CURVES):
        return eems
    details = []
    for mode, curve in curves.items():
        require_cover(curve.index.to_numpy(), eems[mode].values, f"The {mode} correction", mode)
        factors = _factors(curve, eems[mode]).values
        if not (np.isfinite(factors) & (factors > 0)).all():
            raise InputError(
                f"The {mode} correction must hold factors above zero, but runs from "
                f"{span(factors)}. Check the curve, or keep a narrower range of {mode}."
            )
        details.append(f"{mode} × {factors.min():.3g} to {factors.max():.3g}")
    return recorded(multiplied(eems, curves), Step.CURVES, f"({', '.join(details)})")


def multiplied(eems: xr.DataArray, curves: Curves) -> xr.DataArray:
    """Cells that a curve does not reach become missing."""
    product = eems
    for mode, curve in curves.items():
        product = product * _factors(curve, eems[mode])
    return eems.copy(data=product.values)


def _factors(curve: pd.Series, wavelengths: xr.DataArray) -> xr.DataArray:
    grid, wanted = curve.index.to_numpy(), wavelengths.values
    factors = np.interp(wanted, grid, curve)
    return wavelengths.copy(data=np.where(np.isin(wanted, beyond(grid, wanted)), np.nan, factors))
