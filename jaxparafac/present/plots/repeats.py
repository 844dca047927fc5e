"""Whether a solution comes back: from other starts, and in other halves of the data."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas import DataFrame

from jaxparafac.present.plots.canvas import PANEL_HEIGHT, panel, panels, whole_numbers
from jaxparafac.present.plots.lettering import add_legend, name_axes, name_ticks, wrapped
from jaxparafac.present.plots.palette import GREY, Style, dots

_USUAL_STATUSES = ("converged", "degenerate", "max sweeps", "outrun", "failed")
"""These keep their colours from one figure to the next."""
_LEAST_RELATIVE_SPAN = 1e-3


def starts(table: DataFrame) -> Figure:
    """Each start's `loss` and `sweeps`, lowest loss first, marked by `status`."""
    ordered = table.sort_values("loss", kind="stable")
    loss, sweeps = ordered["loss"].to_numpy(float), ordered["sweeps"].to_numpy(float)
    places, finite = np.arange(1, len(table) + 1), np.isfinite(loss)
    figure, (left, right) = panels([PANEL_HEIGHT] * 2)
    entries = []
    for series, status in enumerate(dict.fromkeys([*_USUAL_STATUSES, *ordered["status"]])):
        if (own := (ordered["status"] == status).to_numpy()).any():
            left.plot(places[own & finite], loss[own & finite], **dots(series, len(table)))
            right.plot(places[own], sweeps[own], **dots(series, len(table)))
            lost = f", {np.sum(own & ~finite)} with no finite loss" if any(own & ~finite) else ""
            entries.append((f"{status} ({own.sum()}{lost})", dots(series)))
    for axes, name in [(left, "Loss"), (right, "Sweeps")]:
        axes.set_xlim(0.5 - len(table) / 50, 0.5 + len(table) * 1.02)
        axes.xaxis.set_major_locator(whole_numbers())
        name_axes(axes, "Starts, lowest loss first", name)
    _hide_rounding_noise(left, loss[finite])
    right.set_ylim(-0.04 * (most := sweeps.max(initial=1)), 1.08 * most)
    right.yaxis.set_major_locator(whole_numbers())
    add_legend(figure, entries)
    return figure


def congruence(table: DataFrame, threshold: float) -> Figure:
    """Each component's congruence in every split, against the least that counts as stable."""
    values = table.to_numpy(float)
    splits, count = values.shape
    figure, axes = panel(height=2.8)
    places = np.arange(count) + 0.5 * ((np.arange(splits)[:, None] + 0.5) / splits - 0.5)
    below = values < threshold
    for series, own in enumerate([~below, below]):
        axes.plot(places[own], values[own], **dots(series, splits))
    limit: Style = {"color": GREY, "linestyle": "--", "linewidth": 1}
    axes.axhline(threshold, **limit)
    lowest = np.min(values, initial=threshold - 0.05, where=np.isfinite(values))
    margin = 0.04 * (1 - lowest)
    axes.set(xlim=(-0.5, count - 0.5), ylim=(lowest - margin, 1 + margin))
    room = max(4, int(11 * (figure.get_figwidth() - 1) / count))
    name_ticks(axes.xaxis, [wrapped(name, room) for name in table.columns], most=12)
    name_axes(axes, "Component", "Lowest congruence of a split")
    add_legend(
        figure, [("stable", dots(0)), ("unstable", dots(1)), (f"limit {threshold:g}", limit)]
    )
    return figure


def _hide_rounding_noise(axes: Axes, loss: np.ndarray) -> None:
    """Keep starts that agree on one level, instead of magnifying their last digits."""
    if len(loss) and np.ptp(loss) < (span := _LEAST_RELATIVE_SPAN * abs(loss.min())):
        axes.set_ylim(loss.min() - 0.2 * span, loss.min() + 1.2 * span)
