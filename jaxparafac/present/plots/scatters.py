"""A mode's levels as labelled points."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas import DataFrame

from jaxparafac.present.plots.canvas import PANEL_HEIGHT, panel, panels
from jaxparafac.present.plots.lettering import name_axes, name_panel
from jaxparafac.present.plots.palette import FAINT, dots
from jaxparafac.present.plots.point_labels import label_points

_MOST_LABELS = 40
_FEW_LEVELS = 8
_OUTSTANDING = 3


def components(table: DataFrame, mode: str, pair: tuple[str, str]) -> Figure:
    """One component against another. Of many levels, some that lie far apart are labelled."""
    points = table[list(pair)].to_numpy(float)
    figure, axes = panel(height=5.2, width=6.0)
    cross_at_origin(axes)
    axes.plot(*points.T, **dots(0, len(points)))
    axes.margins(0.15)
    name_axes(axes, f"Component {pair[0]}", f"Component {pair[1]}")
    name_panel(axes, mode)
    count = len(points) if len(points) <= _MOST_LABELS else _MOST_LABELS // 2
    label_points(axes, points, [(row, table.index[row]) for row in far_apart(points, count)])
    return figure


def influence(tables: Mapping[str, DataFrame]) -> Figure:
    """Each level's `mean_squared_error` against its `leverage`, one panel a mode."""
    figure, grid = panels([PANEL_HEIGHT + 0.2] * len(tables))
    for (mode, table), axes in zip(tables.items(), grid, strict=True):
        points = table[["leverage", "mean_squared_error"]].to_numpy(float)
        axes.plot(*points.T, clip_on=False, in_layout=False, **dots(0, len(points)))
        _start_at_zero(axes, points)
        name_axes(axes, "Leverage", "Mean squared error")
        name_panel(axes, mode)
        label_points(axes, points, [(row, table.index[row]) for row in _outstanding(points)])
    return figure


def cross_at_origin(axes: Axes) -> None:
    axes.axhline(0, color=FAINT, linewidth=1, zorder=0)
    axes.axvline(0, color=FAINT, linewidth=1, zorder=0)


def far_apart(points: np.ndarray, count: int) -> list[int]:
    """Rows, each as far as can be from the centre and from those before it."""
    points = np.nan_to_num(points)
    spread = np.ptp(points, axis=0)
    scaled = (points - points.mean(axis=0)) / np.where(spread, spread, 1)
    distances, rows = np.linalg.norm(scaled, axis=1), []
    for _ in range(count):
        rows.append(row := int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(scaled - scaled[row], axis=1))
        distances[row] = -1
    return rows


def _start_at_zero(axes: Axes, points: np.ndarray) -> None:
    right, top = np.max(points, axis=0, initial=0, where=np.isfinite(points))
    axes.set(xlim=(0, 1.15 * right or 1), ylim=(0, 1.2 * top or 1))
    axes.locator_params(nbins=5)


def _outstanding(points: np.ndarray) -> list[int]:
    """The rows that are highest on either axis, or all of a few."""
    highest_first = np.argsort(-points, axis=0)
    count = len(points) if len(points) <= _FEW_LEVELS else _OUTSTANDING
    return list(dict.fromkeys(highest_first[:count, ::-1].ravel()))
