"""Excitation and emission spectra of several solutions, to compare by eye."""

from collections.abc import Mapping

from matplotlib.figure import Figure
from pandas import DataFrame

from jaxparafac.present.plots.canvas import panels
from jaxparafac.present.plots.lettering import add_legend, name_axes, name_panel
from jaxparafac.present.plots.palette import Style, line

_MANY_POINTS = 100


def overlaid(spectra: Mapping[str, tuple[DataFrame, DataFrame]]) -> Figure:
    """A titled panel for each pair of excitation and emission, with a line for each column."""
    figure, axes = panels([2.1] * (len(spectra) + len(spectra) % 2 * (len(spectra) > 1)))
    styles: list[Style] = [line(series, _MANY_POINTS) | {"linewidth": 0.8} for series in (1, 0)]
    for one, (title, tables) in zip(axes, spectra.items(), strict=False):
        for table, style in zip(tables, styles, strict=True):
            one.plot(table.index, table, **style)
        name_axes(one, "Wavelength (nm)", "Loading")
        name_panel(one, title, 45)
    for spare in axes[len(spectra) :]:
        spare.remove()
    add_legend(figure, list(zip(("Excitation", "Emission"), styles, strict=True)))
    return figure


def side_by_side(spectra: Mapping[str, tuple[DataFrame, DataFrame]]) -> Figure:
    """A titled row for each pair of excitation and emission, with a colour for each column."""
    figure, axes = panels([1.8] * (2 * len(spectra)))
    free = iter(axes)
    for title, tables in spectra.items():
        for mode, table, one in zip(("Excitation", "Emission"), tables, free, strict=False):
            for series, name in enumerate(table):
                one.plot(table.index, table[name], **line(series, _MANY_POINTS))
            name_axes(one, f"{mode} (nm)", "Loading")
            name_panel(one, title)
    most = max(excitation.shape[1] for excitation, _ in spectra.values())
    add_legend(figure, [(n + 1, line(n, _MANY_POINTS)) for n in range(most)], "Component")
    return figure
