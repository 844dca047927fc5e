"""Whether new samples are like those that a model was fitted to, and if not, where they differ."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from jaxparafac.errors import DataWarning, InputError, warn
from jaxparafac.models.named import name_of
from jaxparafac.modes import Mode
from jaxparafac.present.document import Document, Section
from jaxparafac.results import scoring
from jaxparafac.results.result import Result, labelled_table
from jaxparafac.results.samples.intake import blocks, cell_weights, shared_weights, variable_axes
from jaxparafac.results.samples.limits import Cloud, cell_residuals, residual_limits
from jaxparafac.results.state import FitState

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame, Series

Statistic = Literal["residual", "t2"]
_MOST_NAMED = 5


@dataclass(frozen=True, repr=False, eq=False)
class Assessment(Result):
    """New samples held against the fitted ones. `Fit.assess` returns one.

    `assessment["outlier"]` is short for that column of `table`.

    Attributes:
        table: a row for each new sample. Its `residual` is what the model leaves unexplained: the
            sum of squares after preprocessing, or the fit's own loss. `t2` is Hotelling's T², how
            far its scores lie from the mean of the fitted ones, and `leverage` how far they lie
            from zero, as in `Fit.fit_per_level`. It is an `outlier` if it exceeds
            `residual_limit` or `t2_limit`.
        scores: the new samples' scores, as `Fit.transform` gives them.
        level: the share of ordinary samples that each limit should let pass.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> new = x[:3].copy()
        >>> new[1, 4] += x.std()
        >>> found = jp.fit(x, jp.Parafac(2)).assess(new)
        >>> found["outlier"].tolist(), int(found.contributions(1).loc[1].idxmax())
        ([False, True, False], 4)
    """

    table: DataFrame
    scores: DataFrame
    level: float
    _fit: FitState
    _new: FitState
    _axis: int

    def __getitem__(self, columns: str | list[str]) -> Series | DataFrame:
        return self.table[columns]

    def contributions(self, mode: Mode, statistic: Statistic = "residual") -> DataFrame:
        """What each variable adds to each new sample's residual or T².

        Args:
            mode: the mode of the variables, such as the wavelengths.
            statistic: "residual" or "t2". A contribution to T² can be negative.

        Returns:
            A row for each new sample and a column for each variable. A row sums to the statistic;
            for `Linked`, to the part of it that comes from the arrays that have the mode.
        """
        new, axis, other = self._new, self._axis, self._new.modes.axis(mode)
        if statistic not in ("residual", "t2"):
            raise InputError(f"statistic must be 'residual' or 't2', not {statistic!r}.")
        if other == axis:
            raise InputError(f"Mode {mode!r} holds the new samples. Give a mode of variables.")
        cells = self._t2_by_cell() if statistic == "t2" else cell_residuals(new)
        sums = np.zeros((new.modes.shape[axis], new.modes.shape[other]))
        for block in blocks(new.bound, cells):
            if axis in block.axes and other in block.axes:
                places = np.ix_(block.places_in(axis), block.places_in(other))
                sums[places] += block.summed([axis, other])
        table = labelled_table(sums, new.modes, axis, new.modes.levels[other].tolist())
        return table.rename_axis(columns=new.modes.names[other])

    def plot(self, sample: object = None) -> Figure:
        """Each sample's residual against its T², both as multiples of their limits.

        Args:
            sample: the label of one sample, to draw its `contributions` instead.

        Returns:
            A matplotlib figure.
        """
        from jaxparafac.present.plots import predictions

        if sample is None:
            return predictions.alarms(self.table, self.level)
        labels = list(map(str, self.table.index))
        if str(sample) not in labels:
            raise InputError(f"There is no new sample {sample!r}. They begin {labels[:5]}.")
        row, statistics = labels.index(str(sample)), {"Residual": "residual", "T²": "t2"}
        return predictions.contributions({
            name: [self.contributions(at, key).iloc[row] for at in self._other_axes]  # type: ignore[arg-type]
            for name, key in statistics.items()
        })  # fmt: skip

    @property
    def _other_axes(self) -> list[int]:
        shapes = blocks(self._new.bound, cell_weights(self._new))
        beside = {at for block in shapes if self._axis in block.axes for at in block.axes}
        return sorted(beside - {self._axis})

    def _t2_by_cell(self) -> np.ndarray:
        """How far each fitted cell lies from the mean sample's, times its effect on T²."""
        fit, new, axis = self._fit, self._new, self._axis
        cloud = Cloud.of(scoring.scores(fit, fit, axis), centred=True)
        deviations = self.scores.to_numpy(np.float64) - cloud.centre
        slopes = (cloud.levels - 1) * deviations @ cloud.whitening @ cloud.whitening.T
        turned = scoring.sides(new, fit, axis)
        weights, layout = cell_weights(new), new.layout
        design = [_change(new, axis, turned * column) for column in np.eye(slopes.shape[1])]
        grams = [[layout.level_sums(weights * a * b, axis) for a in design] for b in design]
        inverses = np.linalg.pinv(np.array(grams).T, hermitian=True)
        pulls = np.einsum("irs,is->ir", inverses, slopes)
        return (
            weights * _change(new, axis, turned * pulls) * _change(new, axis, turned * deviations)
        )

    def _document(self) -> Document:
        table, mode = self.table, self._fit.modes.names[self._axis]
        flagged, limits = table[table["outlier"]], f"the {100 * self.level:g}% limits"
        conclusion = [f"Of {len(table)} new levels of {mode!r}, {len(flagged)} exceed {limits}."]
        conclusion += self._alarms("residual", "hold something that the model lacks")
        conclusion += self._alarms("t2", "have unusual scores")
        sections = [Section("Residuals and T²", table=table, figure=self.plot)]
        sections.append(Section("Scores", table=self.scores))
        return Document(f"New samples under {name_of(self._fit.model)}", conclusion, sections)

    def _alarms(self, statistic: Statistic, meaning: str) -> list[str]:
        """A sentence on the samples beyond one limit, the worst first."""
        excess = (self.table[statistic] / self.table[f"{statistic}_limit"]).to_numpy()
        rows = [row for row in np.argsort(-excess) if excess[row] > 1]
        if not rows:
            return []
        others = [at for at in self._other_axes if at in variable_axes(self._fit, self._axis)]
        worst = (self.contributions(at, statistic).iloc[rows[0]] for at in others)
        where = " and ".join(f"{own.index.name} {own.idxmax()}" for own in worst)
        names = [str(self.table.index[row]) for row in rows[:_MOST_NAMED]]
        more = f" and {len(rows) - _MOST_NAMED} more" if len(rows) > _MOST_NAMED else ""
        return [
            f"These {meaning}: {', '.join(names)}{more}. "
            f"For {names[0]}, the most comes from {where}."
        ]


def assess(fit: FitState, new: object, axis: int, weights: object, level: float) -> Assessment:
    if not (isinstance(level, float) and 0.5 <= level < 1):
        raise InputError(f"level must be at least 0.5 and below 1, such as 0.99, not {level!r}.")
    scoring.require_scorable(fit, axis)
    fitted = scoring.scores(fit, fit, axis)
    if len(fitted) < fitted.shape[1] + 2:
        raise InputError(
            f"Limits for {fitted.shape[1]} components need a fit of at least {fitted.shape[1] + 2} "
            f"levels of mode {fit.modes.names[axis]!r}, and this one has {len(fitted)}."
        )
    if weights is None and shared_weights(fit, axis) is None:
        message = (
            "The fitted samples each had weights of their own, and the new ones have none, so "
            "their residuals cannot be compared. Give weights."
        )
        warn([DataWarning(message)])
    levels = scoring.scored(fit, new, axis, weights)
    scores, cloud = scoring.scores(levels, fit, axis), Cloud.of(fitted, centred=True)
    residuals = levels.layout.level_sums(cell_residuals(levels), axis)
    limits = residual_limits(levels, fit, axis, level)
    t2, t2_limit = cloud.t2(scores), cloud.t2_limit(level)
    columns = {
        "residual": residuals,
        "residual_limit": limits,
        "t2": t2,
        "t2_limit": t2_limit,
        "leverage": Cloud.of(fitted, centred=False).leverage(scores),
        "outlier": ~(np.isfinite(residuals) & (residuals <= limits) & (t2 <= t2_limit)),
    }
    table = labelled_table(columns, levels.modes, axis)
    return Assessment(table, fit.table(scores, axis, levels.modes), level, fit, levels, axis)


def _change(levels: FitState, axis: int, direction: np.ndarray) -> np.ndarray:
    """The derivative of the fitted cells as the scores move in a direction.

    Every model is linear or quadratic in its scores, so a central difference of any width is exact.
    """
    params, scores = levels.best.params, levels.factors[axis]
    width = (np.abs(scores).max() or 1) / (np.abs(direction).max() or 1)
    step = (width * direction).astype(scores.dtype)
    above, below = (levels.fitted(params.with_factor(axis, scores + s)) for s in (step, -step))
    return (above.astype(np.float64) - below) / (2 * width)
