"""The loadings of every mode."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mlab import GaussianKDE
from matplotlib.ticker import LogLocator, NullLocator
from pandas import DataFrame

from jaxparafac.present.plots import levels, slices
from jaxparafac.present.plots.canvas import PANEL_HEIGHT, panels, whole_numbers
from jaxparafac.present.plots.lettering import (
    add_legend,
    name_axes,
    name_panel,
    name_ticks,
    wrapped,
)
from jaxparafac.present.plots.palette import GREY, Style, colour, dots, is_crowd, line
from jaxparafac.present.plots.rows import MOST_LABELLED, Rows

Band = tuple[DataFrame, DataFrame]

_MOST_SERIAL_ROWS = 12


def loadings(tables: Mapping[str, DataFrame], bands: Mapping[str, Band] | None = None) -> Figure:
    """One panel a mode: lines where its labels are quantities, and dots otherwise.

    Many levels that have no order, such as persons, are shown as a distribution. Scores that come
    by slice and row are drawn slice over slice.

    Args:
        tables: for each mode, its levels by its components.
        bands: for some of the modes, lower and upper limits in the same shape.
    """
    names = list(dict.fromkeys(name for table in tables.values() for name in table.columns))
    profiles = [
        _panel_for(mode, table, (bands or {}).get(mode), names, is_first=not place)
        for place, (mode, table) in enumerate(tables.items())
    ]
    figure, grid = panels([profile.height for profile in profiles])
    for profile, axes in zip(profiles, grid, strict=True):
        profile.draw(axes)
    style = line if any(profile.connected for profile in profiles) else dots
    add_legend(figure, [(name, style(series)) for series, name in enumerate(names)], "Component")
    return figure


def _panel_for(
    mode: str, table: DataFrame, band: Band | None, names: list[str], *, is_first: bool
) -> _Profile | _Overlay | _Distributions:
    if table.index.nlevels > 1:
        curves = slices.curves_of(table)
        is_sample = levels.are_unordered(values for _, values in curves)
        return (_Distributions if is_sample else _Overlay)(mode, table, names)
    profile = _Profile(mode, table, band, names)
    if band is not None or len(table) <= MOST_LABELLED:
        return profile
    # Only the first mode's numbers are taken for persons' codes: a mass spectrum is as jagged.
    has_order = not levels.are_unordered([profile.values]) or (profile.connected and not is_first)
    return profile if has_order else _Distributions(mode, table, names)


class _Distributions:
    """A violin for each component, with its median and quartiles."""

    connected, height = False, PANEL_HEIGHT

    def __init__(self, mode: str, table: DataFrame, names: list[str]) -> None:
        self._mode, self._table, self._names = mode, table, names

    def draw(self, axes: Axes) -> None:
        for place, (name, column) in enumerate(self._table.items()):
            values, series = column.dropna().to_numpy(float), self._names.index(name)
            _violin(axes, values, place, series)
        axes.axhline(0, color=GREY, linewidth=0.6, zorder=1)
        axes.set_xlim(-0.6, self._table.shape[1] - 0.4)
        name_ticks(axes.xaxis, [wrapped(name, 8, 1) for name in self._table.columns], most=12)
        name_axes(axes, "Component", "Score")
        name_panel(axes, f"{self._mode} ({len(self._table):,} levels)")


def _violin(axes: Axes, values: np.ndarray, place: int, series: int) -> None:
    """Thin lines reach the extremes, so that an outlier is not smoothed away."""
    if not values.size:
        return
    lowest, lower, median, upper, highest = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    if highest > lowest:
        grid = np.linspace(0, 1, 80)
        density = GaussianKDE((values - lowest) / (highest - lowest)).evaluate(grid)
        width, heights = 0.4 * density / density.max(), lowest + grid * (highest - lowest)
        axes.fill_betweenx(
            heights, place - width, place + width, color=colour(series), alpha=0.3, lw=0
        )
    axes.vlines(
        [place] * 2, [lowest, lower], [highest, upper], color=colour(series), linewidth=[0.7, 4]
    )
    axes.plot(place, median, marker="_", color="white", markersize=4)


class _Overlay:
    """Every slice's own scores, as lines in the colour of their component."""

    connected, height = True, PANEL_HEIGHT

    def __init__(self, mode: str, table: DataFrame, names: list[str]) -> None:
        self._mode, self._table, self._names = mode, table, names

    def draw(self, axes: Axes) -> None:
        curves = slices.curves_of(self._table)
        for column, name in enumerate(self._table.columns):
            slices.overlay(axes, curves, column, [colour(self._names.index(name))])
        name_axes(axes, self._mode, "Score")


class _Profile:
    """One mode's panel."""

    def __init__(self, mode: str, table: DataFrame, band: Band | None, names: list[str]) -> None:
        self._mode, self._count = mode, len(table)
        self._series = [names.index(name) for name in table.columns]
        self._layers = np.stack([part.to_numpy(float) for part in (table, *(band or ()))])
        self._rows: Rows | None = None
        self.connected = False
        numbers = levels.as_numbers(table.index)
        if numbers is not None:
            order = np.argsort(numbers)
            self.connected = not levels.are_serial(numbers[order], self._layers[0, order])
            if self.connected or self._count > _MOST_SERIAL_ROWS:
                self._numbers, self._layers = numbers[order], self._layers[:, order]
                return
        self._rows = Rows(table.index, table.shape[1], roomy=band is not None)

    @property
    def values(self) -> np.ndarray:
        """In the order that they are drawn in."""
        return self._layers[0]

    @property
    def height(self) -> float:
        return self._rows.height if self._rows else PANEL_HEIGHT

    def draw(self, axes: Axes) -> None:
        if self._rows:
            self._draw_in_rows(axes, self._rows)
            return
        if self.connected:
            self._draw_lines(axes)
        else:
            self._draw_serially(axes)
        axes.axhline(0, color=GREY, linewidth=0.6, zorder=1)
        name_axes(axes, self._mode, "Loading")

    def _columns(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each component's series, its loadings, and its two limits or none."""
        for column, series in enumerate(self._series):
            yield series, self._layers[0, :, column], self._layers[1:, :, column]

    def _draw_in_rows(self, axes: Axes, rows: Rows) -> None:
        for lane, (series, values, limits) in enumerate(self._columns()):
            if len(limits):
                axes.hlines(rows.positions(lane), *limits, **self._whiskers(series))
            axes.plot(values, rows.positions(lane), **dots(series, self._count))
        axes.axvline(0, color=GREY, linewidth=0.6, zorder=1)
        rows.label(axes, "Loading", self._mode)

    def _draw_serially(self, axes: Axes) -> None:
        for lane, (series, values, limits) in enumerate(self._columns()):
            places = self._numbers
            if len(limits):
                places = places + 0.6 * ((lane + 0.5) / len(self._series) - 0.5)
                axes.vlines(places, *limits, **self._whiskers(series))
            axes.plot(places, values, **dots(series, self._count))
        axes.xaxis.set_major_locator(whole_numbers())

    def _draw_lines(self, axes: Axes) -> None:
        for series, values, limits in self._columns():
            if len(limits):
                axes.fill_between(self._numbers, *limits, alpha=0.2, lw=0, **self._ink(series))
            axes.plot(self._numbers, values, **line(series, self._count))
        _choose_scale(axes, self._numbers)

    def _ink(self, series: int) -> Style:
        return {"color": colour(series), "rasterized": is_crowd(self._count)}

    def _whiskers(self, series: int) -> Style:
        return {"alpha": 0.7, "linewidth": 1} | self._ink(series)


def _choose_scale(axes: Axes, numbers: np.ndarray) -> None:
    if not levels.span_decades(numbers):
        if np.all(numbers % 1 == 0):
            axes.xaxis.set_major_locator(whole_numbers())
    elif numbers[0] > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(numticks=5))
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(numbers[1])))
