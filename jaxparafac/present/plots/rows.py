"""A panel with a labelled row for each level, in which labels stay level and easy to read."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from jaxparafac.present.plots.lettering import name_axes, name_ticks, wrapped
from jaxparafac.present.plots.palette import FAINT

MOST_LABELLED = 60
_LABELS_OF_A_SAMPLE = 20
_LINE_HEIGHT, _LANE_HEIGHT, _MARGIN = 0.125, 0.075, 0.8


class Rows:
    """Levels from top to bottom. Each row has `lanes`, so that equal values do not hide each other.

    Intervals need `roomy` lanes, which make the rows taller and shade every other one.
    """

    def __init__(self, levels: Iterable[object], lanes: int = 1, *, roomy: bool = False) -> None:
        self._labels = [wrapped(level) for level in levels]
        self._all_labelled = len(self._labels) <= MOST_LABELLED
        self._lanes, self._roomy = lanes, roomy and lanes > 1 and self._all_labelled
        self._most = MOST_LABELLED if self._all_labelled else _LABELS_OF_A_SAMPLE

    @property
    def height(self) -> float:
        """Inches that the panel needs."""
        lines = 1 + max((label.count("\n") for label in self._labels), default=0)
        pitch = max(_LINE_HEIGHT * lines, _LANE_HEIGHT * self._lanes * self._roomy) + 0.03
        return max(1.8, _MARGIN + pitch * min(len(self._labels), self._most))

    def positions(self, lane: int = 0) -> np.ndarray:
        spread = 0.75 if self._roomy else 0.45
        offset = spread * ((lane % self._lanes + 0.5) / self._lanes - 0.5)
        return np.arange(len(self._labels)) + offset

    def label(self, axes: Axes, quantity: str, name: object, *, guides: bool = True) -> None:
        name_axes(axes, quantity, name, widths=(26, max(14, int(13 * (self.height - _MARGIN)))))
        count = max(1, len(self._labels))
        name_ticks(axes.yaxis, self._labels, self._most)
        margin = max(0.5, count / 100)
        axes.set_ylim(count - 1 + margin, -margin)
        axes.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10], min_n_ticks=3)
        if guides and self._all_labelled:
            self._guide(axes)

    def _guide(self, axes: Axes) -> None:
        if not self._roomy:
            axes.grid(axis="y", color=FAINT, linewidth=0.6)
            return
        for row in range(0, len(self._labels), 2):
            axes.axhspan(row - 0.5, row + 0.5, color=FAINT, alpha=0.5, linewidth=0, zorder=0)
