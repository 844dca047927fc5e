"""Small matrices as annotated heat maps."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from pandas import DataFrame

from jaxparafac.present.plots.canvas import SMALL, blank, page_width
from jaxparafac.present.plots.lettering import (
    CHARACTER_WIDTH,
    longest_line,
    name_axes,
    name_panel,
    name_ticks,
    wrapped,
)

_CELL_WIDTH, _CELL_HEIGHT = 0.55, 0.36
_LEAST_ANNOTATED_WIDTH = 0.42
_MOST_SLICES, _MOST_ROWS = 12, 30
_SIDE_MARGIN, _COLOUR_BAR = 0.65, 0.9


def core(
    values: np.ndarray, modes: Sequence[str], levels: Sequence[np.ndarray] | None = None
) -> Figure:
    """A Tucker core, slice by slice. A core of very many slices is unfolded into one matrix.

    `levels` names each mode's components, which are otherwise numbered.
    """
    values = np.asarray(values, dtype=float)
    names = levels or [np.arange(1, length + 1) for length in values.shape]
    if values.ndim == 1:
        values, modes, names = values[:, None], [modes[0], "core"], [*names, np.ones(1, int)]
    if math.prod(values.shape[2:]) > _MOST_SLICES:
        rows = [", ".join(map(str, cell)) for cell in itertools.product(*names[:-1])]
        table = DataFrame(values.reshape(len(rows), -1), rows, names[-1])
        table = table.rename_axis(index=", ".join(modes[:-1]), columns=modes[-1])
        return _heat_maps([("", table)], "Core value")
    slices = [
        (
            ", ".join(f"{modes[axis]} {names[axis][at]}" for axis, at in enumerate(cell, start=2)),
            DataFrame(values[:, :, *cell], *names[:2]).rename_axis(
                index=modes[0], columns=modes[1]
            ),
        )
        for cell in np.ndindex(values.shape[2:])
    ]
    return _heat_maps(slices, "Core value")


def relations(table: DataFrame, title: str) -> Figure:
    """A matrix of relations between components. The names of its index and columns label it."""
    return _heat_maps([(title, table)], "Value")


def _heat_maps(tables: Sequence[tuple[str, DataFrame]], quantity: str) -> Figure:
    """Titled tables of one shape, on one scale of colour that is white at zero."""
    first = tables[0][1]
    margin = _SIDE_MARGIN + CHARACTER_WIDTH * longest_line(_labels(first.index))
    room = page_width() - _COLOUR_BAR
    width = min(room, margin + max(1.2, _CELL_WIDTH * first.shape[1]))
    down = math.ceil(len(tables) / int(room / width))
    across = math.ceil(len(tables) / down)
    cell_width = (width - margin) / first.shape[1]
    labels_across = CHARACTER_WIDTH * longest_line(_labels(first.columns))
    upright = labels_across > 0.9 * cell_width
    height = 1.1 + max(1.1, _CELL_HEIGHT * min(len(first), _MOST_ROWS)) + upright * labels_across
    figure = blank(across * width + _COLOUR_BAR, down * height)
    magnitudes = np.abs([table.to_numpy(float) for _, table in tables])
    limit = np.max(magnitudes, initial=0, where=np.isfinite(magnitudes)) or 1.0
    for place, (title, table) in enumerate(tables, start=1):
        axes = figure.add_subplot(down, across, place)
        image = _paint(axes, table, limit, most_columns=int((width - margin) / 0.15))
        axes.tick_params(axis="x", labelrotation=90 * upright)
        name_panel(axes, title, width=int(11 * width))
        if cell_width >= _LEAST_ANNOTATED_WIDTH and len(table) <= _MOST_ROWS:
            _annotate(axes, table.to_numpy(float), limit)
    bar = figure.colorbar(image, ax=figure.axes, aspect=10 * down * height / 1.5, fraction=0.06)
    bar.set_label(quantity, fontsize=SMALL)
    bar.ax.tick_params(labelsize=SMALL)
    bar.ax.yaxis.get_offset_text().set_fontsize(SMALL)
    return figure


def _labels(levels: Sequence[object]) -> list[str]:
    return [wrapped(level, 14, 2) for level in levels]


def _paint(axes: Axes, table: DataFrame, limit: float, most_columns: int) -> AxesImage:
    values = table.to_numpy(float)
    image = axes.imshow(
        values, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest"
    )
    name_ticks(axes.xaxis, _labels(table.columns), most_columns)
    name_ticks(axes.yaxis, _labels(table.index), _MOST_ROWS)
    name_axes(axes, table.columns.name, table.index.name, widths=(18, max(14, 4 * len(table))))
    axes.tick_params(labelsize=SMALL, length=0)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(SMALL)
    return image


def _annotate(axes: Axes, values: np.ndarray, limit: float) -> None:
    for (row, column), value in np.ndenumerate(values):
        ink = "white" if abs(value) > 0.6 * limit else "black"
        text = _brief(value, limit)
        axes.text(column, row, text, color=ink, fontsize=SMALL, ha="center", va="center")


def _brief(value: float, limit: float) -> str:
    """A value in at most seven characters, to the precision that suits the largest."""
    if not math.isfinite(value):
        return ""
    if 0.01 <= limit < 1e5:
        text = f"{value:z.{min(3, max(0, 2 - math.floor(math.log10(limit))))}f}"
    elif abs(value) < limit / 1000:
        text = "0"
    else:
        digits, exponent = f"{value:.1e}".split("e")
        text = f"{digits}e{int(exponent)}"
    return text.replace("-", "−")
