"""Excitation–emission matrices as filled contours. Missing cells are grey."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pandas import DataFrame

from jaxparafac.present.plots.canvas import NORMAL, SMALL, blank, page_width, panels
from jaxparafac.present.plots.lettering import add_legend, name_axes, name_panel
from jaxparafac.present.plots.palette import line

_WIDTH, _HEIGHT = 2.4, 2.1
_MISSING = "#C8C8C8"
_LEVELS = 14


def landscapes(
    tables: Sequence[tuple[str, DataFrame]], quantity: str, *, signed: bool = False
) -> Figure:
    """Titled tables with a row for each emission. Each has its own scale of colour."""
    across = min(len(tables), round(page_width() / _WIDTH - 0.1))
    down = math.ceil(len(tables) / across)
    zoom = 1.0 if across > 2 else 1.45
    figure = blank(zoom * _WIDTH * across, 0.25 + zoom * _HEIGHT * down)
    figure.suptitle(quantity, fontsize=NORMAL, parse_math=False)
    for at, (title, table) in enumerate(tables):
        axes = figure.add_subplot(down, across, at + 1)
        _contours(figure, axes, table, signed)
        name_panel(axes, title, 22)
        is_lowest, is_first = at + across >= len(tables), at % across == 0
        name_axes(
            axes, "Excitation (nm)" if is_lowest else None, "Emission (nm)" if is_first else None
        )
    return figure


def fingerprints(emission: DataFrame, excitation: DataFrame) -> Figure:
    """Each component's contours, beside its two spectra."""
    figure, axes = panels([2.3] * (2 * emission.shape[1]))
    for name, left, right in zip(emission, axes[::2], axes[1::2], strict=True):
        cells = np.outer(emission[name], excitation[name])
        _contours(figure, left, DataFrame(cells, emission.index, excitation.index), signed=False)
        name_axes(left, "Excitation (nm)", "Emission (nm)")
        name_panel(left, f"Component {name}")
        for series, spectrum in enumerate((emission[name], excitation[name])):
            right.plot(spectrum.index, spectrum, **line(series, 100))
        name_axes(right, "Wavelength (nm)", "Loading")
        name_panel(
            right, f"Peak at {excitation[name].idxmax():.0f}/{emission[name].idxmax():.0f} nm"
        )
    add_legend(figure, [("Excitation", line(1, 100)), ("Emission", line(0, 100))])
    return figure


def _contours(figure: Figure, axes: Axes, table: DataFrame, signed: bool) -> None:
    values = np.ma.masked_invalid(table.to_numpy(float))
    sizes = np.abs(values.compressed())
    # A few stray cells must not take all the colours from the pattern of the residuals.
    top = (np.quantile(sizes, 0.995 if signed else 1) if sizes.size else 0) or 1
    levels = np.linspace(-top, top, _LEVELS + 2) if signed else np.linspace(0, top, _LEVELS + 1)
    grid = table.columns.to_numpy(float), table.index.to_numpy(float)
    colours = "RdBu_r" if signed else "viridis"
    drawn = axes.contourf(*grid, values.clip(levels[0], levels[-1]), levels, cmap=colours)
    drawn.set_zorder(0)
    axes.set_rasterization_zorder(0.1)
    axes.set_facecolor(_MISSING)
    axes.spines[:].set_visible(True)
    axes.tick_params(labelsize=SMALL, length=3)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(NORMAL)
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3))
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(levels[0], levels[-1])
    inside = [tick for tick in ticks if levels[0] <= tick <= levels[-1]]
    bar = figure.colorbar(drawn, ax=axes, ticks=inside, format="%g", pad=0.02)
    bar.ax.tick_params(labelsize=SMALL, length=2)
