"""New samples against their limits, and predictions against known values."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter
from pandas import DataFrame, Series

from jaxparafac.present.plots import levels
from jaxparafac.present.plots.canvas import PANEL_HEIGHT, SMALL, panel, panels, whole_numbers
from jaxparafac.present.plots.lettering import (
    add_legend,
    name_axes,
    name_panel,
    name_ticks,
    wrapped,
)
from jaxparafac.present.plots.palette import BLUE, GREY, Style, dots
from jaxparafac.present.plots.point_labels import label_points
from jaxparafac.present.plots.rows import Rows

_MOST_LABELS = 12
_LIMIT: Style = {"color": GREY, "linewidth": 0.9, "linestyle": "--"}


def alarms(table: DataFrame, level: float) -> Figure:
    """Each `residual` against its `t2`, as multiples of their limits. Outliers are named."""
    points = np.stack([table[key] / table[f"{key}_limit"] for key in ("t2", "residual")], axis=1)
    flagged, (figure, axes) = table["outlier"].to_numpy(), panel(height=4.0)
    for series, rows in enumerate([~flagged, flagged]):
        axes.plot(*points[rows].T, clip_on=False, in_layout=False, **dots(series, len(points)))
    axes.axvline(1, **_LIMIT)
    axes.axhline(1, **_LIMIT)
    highest = np.max(points, axis=0, initial=1, where=np.isfinite(points))
    for name, top in zip("xy", highest, strict=True):
        if top > 10:  # Or one gross outlier would press all other samples into a corner.
            getattr(axes, f"set_{name}scale")("symlog", linthresh=1)
            getattr(axes, f"{name}axis").set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
            getattr(axes, f"{name}axis").set_minor_formatter(NullFormatter())
        axes.set(**{f"{name}lim": (0, top * (2 if top > 10 else 1.15))})
    name_axes(axes, "T² over its limit", "Residual over its limit")
    worst = [row for row in np.argsort(-points.max(axis=1)) if flagged[row]][:_MOST_LABELS]
    label_points(axes, points, [(row, table.index[row]) for row in worst])
    limit = f"{100 * level:g}% limit"
    add_legend(figure, [("Ordinary", dots(0)), ("Outlier", dots(1)), (limit, _LIMIT)])
    return figure


def contributions(statistics: Mapping[str, Sequence[Series]]) -> Figure:
    """For one sample, a panel for each statistic and each mode of variables."""
    drawn = [
        (name, values, _scale(values))
        for same_mode in zip(*statistics.values(), strict=True)
        for name, values in zip(statistics, same_mode, strict=True)
    ]
    heights = [Rows(own.index).height if at is None else PANEL_HEIGHT for _, own, at in drawn]
    figure, grid = panels(heights)
    for (name, values, numbers), axes in zip(drawn, grid, strict=True):
        if numbers is None:
            rows = Rows(values.index)
            axes.barh(rows.positions(), values, 0.65, color=BLUE)
            axes.axvline(0, color=GREY, linewidth=0.6)
            rows.label(axes, "Contribution", values.index.name, guides=False)
        else:
            order = np.argsort(numbers)
            axes.fill_between(numbers[order], values.iloc[order], step="mid", color=BLUE, lw=0)
            axes.axhline(0, color=GREY, linewidth=0.6)
            name_axes(axes, values.index.name, "Contribution")
            if np.all(numbers % 1 == 0):
                axes.xaxis.set_major_locator(whole_numbers())
        name_panel(axes, f"{name} of {values.name}")
    return figure


def calibration(tables: Mapping[str, DataFrame]) -> Figure:
    """A panel a variable, from its `known` and `predicted` numbers or classes."""
    figure, grid = panels([PANEL_HEIGHT + 0.7] * len(tables))
    for (name, table), axes in zip(tables.items(), grid, strict=True):
        (_against_known if table["known"].dtype.kind == "f" else _confusion)(axes, table)
        name_axes(axes, "Known", "Predicted from the others")
        name_panel(axes, name)
    return figure


def _scale(values: Series) -> np.ndarray | None:
    """The labels as numbers, if they are so many that they must be points on a scale."""
    return levels.as_numbers(values.index) if len(values) > _MOST_LABELS else None


def _against_known(axes: Axes, table: DataFrame) -> None:
    points = table[["known", "predicted"]].to_numpy(float)
    axes.plot(*points.T, **dots(0, len(points)))
    if len(points):
        ends = [points[:, 0].min(), points[:, 0].max()]
        axes.plot(ends, ends, zorder=1, **_LIMIT)
    axes.margins(0.1)
    worst = np.argsort(-np.abs(points[:, 1] - points[:, 0]))[:3]
    label_points(axes, points, [(row, table.index[row]) for row in worst])


def _confusion(axes: Axes, table: DataFrame) -> None:
    """How many samples of each class were taken for each."""
    classes = sorted({*table["known"], *table["predicted"]}, key=str)
    counts = np.zeros((len(classes), len(classes)), int)
    np.add.at(counts, tuple(table[key].map(classes.index) for key in ("predicted", "known")), 1)
    axes.imshow(
        counts,
        cmap="Blues",
        vmin=0,
        vmax=1.6 * counts.max(initial=1),
        origin="lower",
        aspect="auto",
    )
    for (row, column), count in np.ndenumerate(counts):
        axes.text(column, row, str(count), ha="center", va="center", fontsize=SMALL)
    for axis in (axes.xaxis, axes.yaxis):
        name_ticks(axis, [wrapped(name, 12) for name in classes], _MOST_LABELS)
