"""Scores that each slice has for itself, such as a sample's elution profiles."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from pandas import DataFrame

from jaxparafac.present.plots import levels
from jaxparafac.present.plots.canvas import PANEL_HEIGHT, panels
from jaxparafac.present.plots.lettering import add_legend, name_axes, name_panel
from jaxparafac.present.plots.palette import GREY, colour, is_crowd

_MOST_NAMED_SLICES = 7
"""So many have a colour of their own."""


def profiles(scores: DataFrame) -> Figure:
    """A panel for each component, with a line for each slice. The index holds slice and row."""
    curves = curves_of(scores)
    names = scores.index.unique(0)
    are_named = len(names) <= _MOST_NAMED_SLICES
    inks = [colour(series if are_named else 0) for series in range(len(names))]
    figure, grid = panels([PANEL_HEIGHT] * scores.shape[1], stretch=False)
    for column, axes in enumerate(grid):
        overlay(axes, curves, column, inks)
        name_axes(axes, scores.index.names[1], "Score × weight")
        name_panel(axes, f"Component {scores.columns[column]}")
    if are_named:
        entries = [(name, {"color": ink}) for name, ink in zip(names, inks, strict=True)]
        add_legend(figure, entries)
    return figure


def curves_of(scores: DataFrame) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each slice, the places of its rows and their scores. Names are counted instead."""
    curves = []
    for _, own in scores.groupby(level=0, sort=False):
        numbers = levels.as_numbers(own.index.get_level_values(1))
        places = np.arange(len(own)) if numbers is None else numbers
        curves.append((np.sort(places), own.to_numpy(float)[np.argsort(places)]))
    return curves


def overlay(
    axes: Axes, curves: list[tuple[np.ndarray, np.ndarray]], column: int, inks: list[str]
) -> None:
    lines = [np.column_stack([places, values[:, column]]) for places, values in curves]
    are_few = len(lines) <= _MOST_NAMED_SLICES
    drawn = LineCollection(
        lines, colors=inks, linewidths=1.1 if are_few else 0.6, alpha=0.85 if are_few else 0.4
    )
    drawn.set_rasterized(is_crowd(sum(map(len, lines))))
    axes.add_collection(drawn)
    axes.axhline(0, color=GREY, linewidth=0.6, zorder=1)
    axes.autoscale_view()
