"""A blank figure: its size, its grid of panels and their look."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

COLUMN_WIDTH = 3.6
"""Inches: one column of a journal's page, and about the screen of a phone."""
PANEL_HEIGHT = 2.7
SMALL, NORMAL = 8, 9
"""Sizes of type, in points."""

_columns: ContextVar[int] = ContextVar("columns", default=2)


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot never registered its own formatter."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=200)
        return image.getvalue(), {"width": round(100 * self.get_figwidth())}


@contextmanager
def single_column() -> Iterator[None]:
    """Within this context, figures are one column wide and their panels are stacked."""
    token = _columns.set(1)
    try:
        yield
    finally:
        _columns.reset(token)


def page_width() -> float:
    return COLUMN_WIDTH * _columns.get()


def blank(width: float, height: float) -> Figure:
    layout = ConstrainedLayoutEngine(w_pad=0.07, h_pad=0.08)
    figure = NotebookFigure(figsize=(min(width, page_width()), height), layout=layout)
    FigureCanvasAgg(figure)
    return figure


def panel(height: float = 3.4, width: float = 5.6) -> tuple[Figure, Axes]:
    figure = blank(width, height)
    return figure, _styled(figure.add_subplot())


def panels(
    heights: Sequence[float], across: int = 2, *, stretch: bool = True
) -> tuple[Figure, list[Axes]]:
    """One panel for each least height, in reading order. The last may `stretch` to fill its row."""
    across = 1 if _columns.get() == 1 else min(across, len(heights))
    rows = [max(heights[first : first + across]) for first in range(0, len(heights), across)]
    figure = blank(page_width() if across > 1 else 5.6, sum(rows))
    # The ratios apply to the plotting areas, which are lower by the ticks and the axis label.
    grid = figure.add_gridspec(len(rows), across, height_ratios=[row - 0.7 for row in rows])
    *cells, (row, column) = (divmod(index, across) for index in range(len(heights)))
    places = [*(grid[cell] for cell in cells), grid[row, column:] if stretch else grid[row, column]]
    return figure, [_styled(figure.add_subplot(place)) for place in places]


def whole_numbers() -> MaxNLocator:
    return MaxNLocator(7, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)


def _styled(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=SMALL, length=3)
    axes.ticklabel_format(useOffset=False, scilimits=(-5, 6))
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(NORMAL)
        axis.get_offset_text().set_fontsize(SMALL)
    return axes
