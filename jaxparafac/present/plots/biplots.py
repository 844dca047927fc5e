"""Two modes in one plane: points among arrows, or points on the move."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from pandas import DataFrame

from jaxparafac.present.plots.canvas import panel, panels
from jaxparafac.present.plots.lettering import (
    add_legend,
    name_axes,
    name_panel,
    name_ticks,
    wrapped,
)
from jaxparafac.present.plots.palette import FAINT, GREY, Style, colour, dots, is_crowd
from jaxparafac.present.plots.point_labels import label_points
from jaxparafac.present.plots.scatters import cross_at_origin, far_apart

_MOST_LABELS, _MOST_ARROWS = 30, 40
_MOST_PATHS, _PATHS_OF_A_SAMPLE = 25, 7


def biplots(views: Sequence[tuple[str, DataFrame, DataFrame]], sides: Sequence[str]) -> Figure:
    """Titled panels of points and arrows, each a table of two columns with a named index."""
    if len(views) == 1:
        figure, axes = panel(height=5.6, width=6.0)
        grid = [axes]
    else:
        figure, grid = panels([3.8] * len(views), stretch=False)
    for axes, (title, points, arrows) in zip(grid, views, strict=True):
        _biplot(axes, points, arrows)
        name_axes(axes, sides[0], sides[1])
        name_panel(axes, title, width=36)
    _, points, arrows = views[0]
    add_legend(figure, [(points.index.name, dots(0)), (arrows.index.name, dots(1))])
    return figure


def _biplot(axes: Axes, points: DataFrame, arrows: DataFrame) -> None:
    spots, tips = points.to_numpy(float), arrows.to_numpy(float)
    cross_at_origin(axes)
    is_cloud = len(spots) > _MOST_LABELS
    axes.plot(*spots.T, alpha=0.35 if is_cloud else 1, **dots(0, len(spots)))
    axes.plot(*tips.T, **dots(1, len(tips)))
    if len(tips) <= _MOST_ARROWS:
        shafts = [[(0, 0), tip] for tip in tips]
        axes.add_collection(LineCollection(shafts, colors=colour(1), linewidths=0.9, zorder=2.5))
    axes.margins(0.18)
    axes.set_aspect("equal", adjustable="datalim")
    rows = far_apart(tips, len(tips) if len(tips) <= _MOST_ARROWS else _MOST_LABELS // 2)
    labels = [(row, arrows.index[row]) for row in rows]
    # Labels may lie over a cloud, in which they would otherwise find no room.
    if not is_cloud:
        labels += [(len(tips) + row, label) for row, label in enumerate(points.index)]
    along = np.linspace(0, 1, 12, endpoint=False)[:, None, None] * tips[: _MOST_LABELS // 2]
    label_points(axes, np.vstack([tips, spots[: 0 if is_cloud else None], *along]), labels)


def trajectories(
    paths: np.ndarray, modes: Sequence[str], levels: Sequence[np.ndarray], components: Sequence[str]
) -> Figure:
    """A path for each mover. Of many, some that lie far apart stand out.

    Args:
        paths: `(components, movers, steps)`, for two components, or for one to draw by step.
        modes: the names of the movers' mode and of the steps'.
        levels: their labels.
        components: the name of each.
    """
    figure, axes = panel(height=5.4, width=6.4)
    sides = [f"Component {name}" for name in components]
    if len(paths) == 1:
        paths = np.stack([np.indices(paths.shape[1:])[1], paths[0]])
        name_ticks(axes.xaxis, [wrapped(label, 10) for label in levels[1]], most=8)
        sides.insert(0, modes[1])
    else:
        cross_at_origin(axes)
    lines = paths.transpose(1, 2, 0)
    ends, count = lines[:, -1], len(lines)
    chosen = far_apart(ends, count if count <= _MOST_PATHS else _PATHS_OF_A_SAMPLE)
    rest = np.delete(lines, chosen, axis=0)
    faint = LineCollection(list(rest), colors=FAINT, linewidths=0.7, zorder=0.5)
    faint.set_rasterized(is_crowd(rest.size))
    axes.add_collection(faint)
    first: Style = {"marker": "o", "markersize": 4, "markerfacecolor": "white", "linestyle": "none"}
    last: Style = {"marker": "o", "markersize": 4.5, "linestyle": "none"}
    for series, row in enumerate(chosen):
        axes.plot(*lines[row].T, color=colour(series), linewidth=1, marker=".", markersize=3)
        axes.plot(*lines[row, 0], color=colour(series), **first)
        axes.plot(*lines[row, -1], color=colour(series), **last)
    axes.margins(0.1)
    name_axes(axes, sides[0], sides[1])
    name_panel(axes, modes[0])
    label_points(axes, ends[chosen], list(enumerate(levels[0][chosen])))
    keys = [
        (f"{modes[1]} {levels[1][at]}", style | {"color": GREY})
        for at, style in [(0, first), (-1, last)]
    ]
    add_legend(figure, keys)
    return figure
