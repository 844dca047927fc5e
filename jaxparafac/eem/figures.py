"""Plots of samples, components and residuals, and of the spectra of rival solutions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from jaxparafac.data.preprocess import undo
from jaxparafac.eem.arrays import (
    EMISSION,
    EXCITATION,
    SAMPLE,
    EEMs,
    Names,
    positions,
    sample_names,
    standard,
)
from jaxparafac.eem.components import components, eem_state
from jaxparafac.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxparafac.procedures.split_half import SplitHalf
    from jaxparafac.results.fit import Fit

_MOST_PANELS = 9


def plot_samples(x: EEMs, samples: Names | None = None) -> Figure:
    """Draw each sample's EEM as contours, on a scale of its own. Missing cells are grey.

    Args:
        x: EEMs `(sample, emission, excitation)`, one EEM, or a path.
        samples: The name of a sample, or a list. By default up to nine, spread over all.

    Returns:
        A matplotlib figure.

    Example:
        >>> from jaxparafac import eem
        >>> eem.plot_samples(eem.simulate(3).x, "s2").axes[0].get_title()
        's2'
    """
    eems = standard(x)
    spread = np.linspace(0, len(eems) - 1, min(len(eems), _MOST_PANELS)).round().astype(int)
    quantity = f"Fluorescence ({eems.attrs['units']})" if "units" in eems.attrs else "Fluorescence"
    return _drawn(eems, spread if samples is None else positions(eems, samples), quantity, False)


def plot_components(fit: Fit) -> Figure:
    """Draw each component as contours, beside its excitation and emission spectra.

    Args:
        fit: A PARAFAC fit of EEMs.

    Returns:
        A matplotlib figure.

    Example:
        >>> import jaxparafac as jp
        >>> import xarray as xr
        >>> modes = dict(sample=range(12), emission=range(400, 405), excitation=range(250, 254))
        >>> fit = jp.fit(xr.DataArray(jp.simulate((12, 5, 4), 2).x, modes), jp.Parafac(2))
        >>> jp.eem.plot_components(fit).axes[0].get_title()
        'Component 1'
    """
    from jaxparafac.present.plots.contours import fingerprints

    _, emission, excitation = components(fit)
    _require_area(len(emission), len(excitation))
    return fingerprints(emission, excitation)


def plot_residuals(fit: Fit, samples: Names | None = None) -> Figure:
    """Draw the data minus the model as contours: red where the data are higher, blue where lower.

    Args:
        fit: A fit of EEMs.
        samples: The name of a sample, or a list. By default the nine with the largest residuals.

    Returns:
        A matplotlib figure.

    Example:
        >>> import jaxparafac as jp
        >>> import xarray as xr
        >>> modes = dict(sample=range(12), emission=range(400, 405), excitation=range(250, 254))
        >>> fit = jp.fit(xr.DataArray(jp.simulate((12, 5, 4), 2).x, modes), jp.Parafac(2))
        >>> jp.eem.plot_residuals(fit, 3).axes[0].get_title()
        '3'
    """
    state, axes = eem_state(fit)
    data, fitted = (undo(state.prepared.steps, one) for one in (state.values(), state.fitted()))
    modes = zip((SAMPLE, EMISSION, EXCITATION), axes, strict=True)
    coords = [(mode, state.modes.levels[axis]) for mode, axis in modes]
    residuals = standard(xr.DataArray((data - fitted).transpose(axes), coords), "the fit")
    worst = np.argsort(-(residuals**2).mean([EMISSION, EXCITATION]).values)[:_MOST_PANELS]
    chosen = worst if samples is None else positions(residuals, samples)
    return _drawn(residuals, chosen, "Data minus model", True)


def plot_halves(halves: SplitHalf, fit: Fit) -> Figure:
    from jaxparafac.present.plots.spectra import overlaid

    excitation, emission = (
        halves.loadings(mode, fit).stack(line=("split", "half")) for mode in (EXCITATION, EMISSION)
    )
    return overlaid(
        {
            f"Component {name}": (
                excitation.sel(component=name).to_pandas(),
                emission.sel(component=name).to_pandas(),
            )
            for name in emission.component.values
        }
    )


def plot_ranks(fits: Mapping[int, Fit], chosen: int) -> Figure:
    from jaxparafac.present.plots.spectra import side_by_side

    found = {f"Rank {r}{' (chosen)' * (r == chosen)}": components(fit) for r, fit in fits.items()}
    return side_by_side({title: (c.excitation, c.emission) for title, c in found.items()})


def _drawn(eems: xr.DataArray, chosen: Iterable[int], quantity: str, signed: bool) -> Figure:
    from jaxparafac.present.plots.contours import landscapes

    _require_area(*eems.shape[1:])
    names = sample_names(eems)
    if not (tables := [(names[at], eems[at].to_pandas()) for at in chosen]):
        raise InputError("samples is empty. Name at least one.")
    return landscapes(tables, quantity, signed=signed)


def _require_area(*lengths: int) -> None:
    if min(lengths) < 2:
        raise InputError("Contours need at least two wavelengths of emission and of excitation.")
