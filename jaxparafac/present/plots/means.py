"""The means of a simulation study along one factor, with their Monte Carlo intervals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas import DataFrame, Index
from pandas.api.types import is_any_real_numeric_dtype
from scipy.special import stdtrit

from jaxparafac.present.plots.canvas import panels
from jaxparafac.present.plots.lettering import (
    add_legend,
    name_axes,
    name_panel,
    name_ticks,
    wrapped,
)
from jaxparafac.present.plots.palette import FAINT, GREY, colour, dots, line

_MOST_PANELS = 12


class _Panel(NamedTuple):
    """`table` has `mean` and `margin`, by the level of one factor and by method."""

    title: str
    table: DataFrame
    levels: Index


def means(
    table: DataFrame,
    measure: str,
    methods: Sequence[str],
    x: str | None = None,
    reference: float | None = None,
) -> Figure:
    """Draw `mean`, `mcse` and `n`, whose index holds the factors and then the method.

    Where the factors cross into too many panels, each gets one, averaged over the others.
    """
    table = table.assign(margin=table["mcse"] * stdtrit(np.maximum(table["n"] - 1, 1), 0.975))
    layout = _layout(table, x)
    across = 2 if len(layout) in (2, 4) else 3
    rows = -(-len(layout) // across)
    figure, grid = panels([2.8 if rows == 1 else 2.3] * len(layout), across)
    if len(layout) % across and rows > 1:
        grid[-1].set_subplotspec(grid[0].get_gridspec()[len(layout) - 1])  # type: ignore[index]
    shown = [name for name in methods if table["mean"][_is_of(table, name)].notna().any()]
    for at, (axes, panel) in enumerate(zip(grid, layout, strict=True)):
        _draw(axes, panel, methods, shown)
        axes.sharey(grid[0])
        axes.grid(axis="y", color=FAINT, linewidth=0.6)
        if reference is not None:
            axes.axhline(reference, color=GREY, linewidth=0.8, zorder=1)
        is_first = axes.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        name_axes(axes, panel.levels.name, measure if is_first or not at else None)
        name_panel(axes, panel.title)
    grid[0].autoscale(axis="y")
    style = line if is_any_real_numeric_dtype(layout[0].levels) else dots
    entries = [(name, style(methods.index(name))) for name in shown]
    add_legend(figure, entries, "Means, with 95% Monte Carlo intervals")
    return figure


def _is_of(table: DataFrame, method: str) -> np.ndarray:
    return table.index.get_level_values(-1) == method


def _layout(table: DataFrame, x: str | None) -> list[_Panel]:
    factors = {name: table.index.unique(name) for name in table.index.names[:-1]}
    if not factors:
        both = table.set_axis([[""] * len(table), table.index.get_level_values(-1)])
        return [_Panel("", both, Index([""]))]
    along = x or max(factors, key=lambda name: len(factors[name]))
    others = [name for name in factors if name != along]
    if not others:
        return [_Panel("", table, factors[along])]
    groups = table.groupby(level=others if len(others) > 1 else others[0], sort=False, dropna=False)
    if groups.ngroups > _MOST_PANELS:
        title = "mean over the other factors"
        return [_Panel(title, _averaged(table, n), factors[n]) for n in ([x] if x else factors)]
    return [_Panel(_title(own, others), own.droplevel(others), factors[along]) for _, own in groups]


def _title(table: DataFrame, factors: list[str]) -> str:
    """Lines may break between factors, and not at the sign."""
    levels = {name: table.index.get_level_values(name)[0] for name in factors}
    return ", ".join(f"{name}\u00a0=\u00a0{level}" for name, level in levels.items())


def _averaged(table: DataFrame, factor: str) -> DataFrame:
    """Conditions are independent, so the squares of their margins add."""
    squared = table[["mean"]].assign(margin=table["margin"] ** 2)
    grouped = squared.groupby(level=[factor, table.index.names[-1]], sort=False, dropna=False)
    found, size = grouped.mean(), grouped.size()
    # A mean over fewer conditions than its neighbours' could not be compared with them.
    found = found.where(grouped.count().eq(size, axis=0))
    return found.assign(margin=np.sqrt(found["margin"] / size))


def _draw(axes: Axes, panel: _Panel, methods: Sequence[str], shown: Sequence[str]) -> None:
    is_scale = is_any_real_numeric_dtype(panel.levels) and bool(np.isfinite(panel.levels).all())
    levels = panel.levels.sort_values() if is_scale else panel.levels
    places = levels.to_numpy(float) if is_scale else np.arange(len(levels), dtype=float)
    span = np.ptp(places) or 1
    # The methods stand a little apart, so that one interval does not hide another.
    step = 0.015 * span if is_scale else 0.5 / max(len(shown), 1)
    for at, name in enumerate(shown):
        own = panel.table[_is_of(panel.table, name)].droplevel(-1)
        own = own.reindex(levels[levels.isin(own.index)])
        where = places[levels.isin(own.index)] + step * (at - (len(shown) - 1) / 2)
        mean, margin = (own[one].where(np.isfinite(own["mean"])) for one in ("mean", "margin"))
        series = methods.index(name)
        axes.errorbar(
            where, mean, margin, fmt="none", ecolor=colour(series), elinewidth=1, capsize=2
        )
        axes.plot(where, mean, **(line if is_scale else dots)(series, len(own)))
    room = 0.06 * span + step * len(shown) / 2 if is_scale else 0.5
    axes.set_xlim(places[0] - room, places[-1] + room)
    if not is_scale:
        name_ticks(axes.xaxis, [wrapped(level, max(6, 30 // len(levels))) for level in levels], 8)
    elif len(levels) < 2 or np.diff(places).min() > span / 8:
        axes.set_xticks(places, [f"{place:g}" for place in places])
