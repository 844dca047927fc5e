"""The evidence for a number of components."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas import DataFrame

from jaxparafac.present.plots.canvas import panel, panels, whole_numbers
from jaxparafac.present.plots.lettering import add_legend, name_axes
from jaxparafac.present.plots.palette import FAINT, GREY, VERMILION, Style, colour, dots, line
from jaxparafac.present.plots.point_labels import label_points

_CHOSEN_RANK: Style = {"color": FAINT, "linewidth": 9, "solid_capstyle": "butt"}
_RING: Style = {"marker": "o", "markersize": 10, "fillstyle": "none", "linestyle": "none"}
_DEGENERATE: Style = _RING | {"color": "black"}
_CHOSEN_MODEL: Style = _RING | {"color": VERMILION, "markeredgewidth": 1.5}
_BELOW_ZERO: Style = {"marker": "v", "markerfacecolor": "white", "linestyle": "none"}


def rank_choice(table: DataFrame, chosen: int | None) -> Figure:
    """Fit, core consistency and stability by rank, in percent. Values below 0 are drawn at 0.

    A check that does not apply, or was not made, gets no panel.
    """
    table = table.sort_index()
    ranks, degenerate = table.index.to_numpy(float), table["degenerate"].to_numpy(bool)
    shares = table[["explained", "held_out", "stable"]].to_numpy(float)
    explained, held_out, stable = 100 * shares.T
    consistency = table["core_consistency"].to_numpy(float)
    checks = {"Core consistency (%)": (consistency, 2), "Stable splits (%)": (stable, 3)}
    # A panel shows a trend, so it takes two values, unless there is only one rank.
    least = min(2, len(ranks))
    checks = {name: own for name, own in checks.items() if np.isfinite(own[0]).sum() >= least}
    figure, grid = panels([2.3] * (1 + len(checks)), across=3)
    _trace(grid[0], ranks, explained, series=0)
    _trace(grid[0], ranks, held_out, series=1)
    grid[0].plot(ranks[degenerate], explained[degenerate].clip(0), **_DEGENERATE)
    for axes, (percent, series) in zip(grid[1:], checks.values(), strict=True):
        _trace(axes, ranks, percent, series)
    for axes, name in zip(grid, ["Explained (%)", *checks], strict=True):
        axes.set(xlim=(ranks[0] - 0.5, ranks[-1] + 0.5), ylim=(-6, 106))
        axes.xaxis.set_major_locator(whole_numbers())
        name_axes(axes, "Rank", name)
        if chosen is not None:
            axes.axvline(chosen, zorder=0, **_CHOSEN_RANK)
    entries = [
        ("fitted", line(0), True),
        ("held out", line(1), np.isfinite(held_out).any()),
        ("degenerate", _DEGENERATE, degenerate.any()),
        ("below 0", _BELOW_ZERO | {"color": GREY}, np.any([held_out < 0, consistency < 0])),
        ("chosen", _CHOSEN_RANK, chosen is not None),
    ]
    add_legend(figure, [(name, style) for name, style, drawn in entries if drawn])
    return figure


def hull(table: DataFrame, chosen: str | None) -> Figure:
    """Each model's share `explained` against its `size`, with those `on_hull` joined and named."""
    table = table.sort_values("size")
    points = table[["size", "explained"]].to_numpy(float) * np.array([1, 100])
    on_hull, is_chosen = table["on_hull"].to_numpy(bool), np.asarray(table.index == chosen)
    other: Style = dots(0) | {"color": GREY, "markersize": 3}
    figure, axes = panel()
    axes.plot(*points[~on_hull].T, **other)
    axes.plot(*points[on_hull].T, **line(0))
    axes.plot(*points[is_chosen].T, **_CHOSEN_MODEL)
    axes.margins(0.12)
    axes.xaxis.set_major_locator(whole_numbers())
    name_axes(axes, "Size of the model", "Explained (%)")
    named = [*np.flatnonzero(is_chosen), *np.flatnonzero(on_hull & ~is_chosen)]
    obstacles = np.vstack([points, _along(points[on_hull])])
    label_points(axes, obstacles, [(row, table.index[row]) for row in named], clearance=7)
    entries = [("on the hull", line(0)), ("below it", other), ("chosen", _CHOSEN_MODEL)]
    add_legend(figure, entries if is_chosen.any() else entries[:2])
    return figure


def _trace(axes: Axes, ranks: np.ndarray, percent: np.ndarray, series: int) -> None:
    axes.plot(ranks, percent.clip(0), **line(series))
    below = ranks[percent < 0]
    axes.plot(below, 0 * below, color=colour(series), markersize=7, **_BELOW_ZERO)


def _along(corners: np.ndarray) -> np.ndarray:
    """Points on the line through the corners, for labels to keep clear of."""
    return np.linspace(corners[:-1], corners[1:], 20).reshape(-1, 2)
