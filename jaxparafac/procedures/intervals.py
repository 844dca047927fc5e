"""Intervals for loadings, by the bootstrap and the jackknife."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from jaxparafac.errors import DataWarning, InputError, JaxparafacWarning, warn
from jaxparafac.fitting.fitting import fit_checked
from jaxparafac.linalg.host import column_lengths
from jaxparafac.models.base import Model
from jaxparafac.models.capabilities import WeaklySignedSlices
from jaxparafac.models.named import name_of
from jaxparafac.modes import Mode
from jaxparafac.present.document import Document, Section
from jaxparafac.problem.problem import Problem, make_problem
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.procedures.resampling import (
    fit_resamples,
    for_resamples,
    label_order,
    resampled_axis,
)
from jaxparafac.results.diagnostics import warnings_of
from jaxparafac.results.fit import Fit
from jaxparafac.results.matching import align
from jaxparafac.results.result import Result, plots
from jaxparafac.results.state import state_of
from jaxparafac.value import non_negative_number, whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_LOOSE = 0.35
"""With standard errors of this share of a column's length, about one resample in ten has a
congruence below 0.85, and can no longer be matched to the right component with any certainty."""


@dataclass(frozen=True, repr=False, eq=False)
class Intervals(Result):
    """The uncertainty of the loadings of every mode but the one that was resampled.

    Attributes:
        fit: the solution of the whole array, which the resamples were aligned to.
        method: "bootstrap", with expanded percentile intervals, or "jackknife", with Student's.
        mode: the mode that was resampled.
        level: the coverage that the intervals aim for.
        samples: for each other mode, the aligned loadings, `(resamples, levels, rank)`.
        degenerate: the share of the resamples whose solution is degenerate.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> intervals = jp.jackknife(x, jp.Parafac(2))
        >>> intervals.method, intervals.samples["mode_1"].shape
        ('jackknife', (12, 5, 2))
    """

    fit: Fit
    method: str
    mode: str
    level: float
    samples: dict[str, np.ndarray]
    degenerate: float

    def standard_error(self, mode: Mode) -> DataFrame:
        """The standard error of each loading of a mode."""
        axis, samples = self._samples_of(mode)
        count = len(samples)
        inflation = count - 1 if self.method == "jackknife" else count / (count - 1)
        deviations = (samples - samples.mean(axis=0)).reshape(count, -1)
        spread = column_lengths(deviations).reshape(samples.shape[1:]) / math.sqrt(count)
        return state_of(self.fit).table(spread * math.sqrt(inflation), axis)

    def interval(self, mode: Mode) -> tuple[DataFrame, DataFrame]:
        """The lower and the upper end of each loading's interval.

        The bootstrap's spread is too small for few levels, so its percentiles are moved out to
        where Student's interval would end (Hesterberg, 2015). If the resamples are too few to
        reach that far, the interval is Student's.
        """
        from scipy.special import ndtr, stdtrit

        axis, samples = self._samples_of(mode)
        state, upper = state_of(self.fit), (1 + self.level) / 2
        levels = state.modes.shape[state.modes.axis(self.mode)]
        widening = 1.0
        if self.method == "bootstrap":
            widening = math.sqrt(levels / (levels - 1))
            tail = ndtr(-widening * stdtrit(levels - 1, upper))
            if tail * (len(samples) + 1) >= 1:
                ends = np.quantile(samples, [tail, 1 - tail], axis=0, method="weibull")
                return state.table(ends[0], axis), state.table(ends[1], axis)
        quantile = widening * stdtrit(min(levels, len(samples)) - 1, upper)
        margin = quantile * self.standard_error(mode)
        return self.fit.loadings(mode) - margin, self.fit.loadings(mode) + margin

    @property
    def warnings(self) -> list[JaxparafacWarning]:
        """Why the intervals may cover less than `level`."""
        return self._unmatched_components() + self._signs_from_noise()

    def _signs_from_noise(self) -> list[JaxparafacWarning]:
        """Every resample repeats that bias, so their spread cannot show it."""
        if not isinstance(state_of(self.fit).bound, WeaklySignedSlices):
            return []
        weights = self.fit.factors[2]
        if not ((weights > 0).any(axis=0) & (weights < 0).any(axis=0)).any():
            return []
        message = (
            "The slices' weights have both signs. Signs that only follow the noise bias the "
            "loadings, and intervals then cover far less than they should. If no weight can be "
            "negative, say so: Parafac2(rank, {2: NonNegative()}), or "
            "IndirectParafac2(rank, nonnegative=True)."
        )
        return [DataWarning(message)]

    def _unmatched_components(self) -> list[JaxparafacWarning]:
        for mode in self.samples:
            errors, loadings = self.standard_error(mode), self.fit.loadings(mode)
            spread, size = (column_lengths(table.to_numpy())[0] for table in (errors, loadings))
            if (loose := spread > _LOOSE * size).any():
                message = (
                    f"Component {errors.columns[loose][0]} differs so much between resamples, in "
                    f"mode {mode!r}, that it cannot be matched with certainty, and its intervals "
                    "may be too narrow. Check the rank with split_half."
                )
                return [DataWarning(message)]
        return []

    @property
    def table(self) -> DataFrame:
        """One row a loading."""
        import pandas as pd

        def rows(mode: str) -> DataFrame:
            tables = self.fit.loadings(mode), self.standard_error(mode), *self.interval(mode)
            columns = ["loading", "standard_error", "lower", "upper"]
            return pd.concat([table.stack() for table in tables], axis=1, keys=columns)

        table = pd.concat({mode: rows(mode) for mode in self.samples})
        return table.rename_axis(["mode", "level", "component"])

    def plot(self) -> Figure:
        """The loadings with their intervals."""
        tables = {mode: self.fit.loadings(mode) for mode in self.samples}
        return plots().loadings(tables, {mode: self.interval(mode) for mode in self.samples})

    def _samples_of(self, mode: Mode) -> tuple[int, np.ndarray]:
        axis = state_of(self.fit).modes.axis(mode)
        if self.fit.modes[axis] not in self.samples:
            raise InputError(
                f"The levels of that mode vary by resample. Intervals are for {list(self.samples)}."
            )
        return axis, self.samples[self.fit.modes[axis]]

    def _document(self) -> Document:
        table, count = self.table, len(next(iter(self.samples.values())))
        clear = (table["lower"] > 0) | (table["upper"] < 0)
        conclusion = [
            f"Over {count} resamples, {clear.sum()} of the {len(table)} {self.level:.0%} "
            "intervals exclude zero."
        ]
        if self.degenerate:
            conclusion.append(f"{self.degenerate:.0%} of the resamples gave a degenerate solution.")
        conclusion += map(str, self.warnings)
        table.index = [", ".join(map(str, labels)) for labels in table.index]
        return Document(
            f"{self.method.capitalize()} over {self.mode} of {name_of(self.fit.model)}",
            conclusion,
            [Section("Loadings", table=table, figure=self.plot)],
            {"model": repr(self.fit.model), "mode": self.mode, "resamples": str(count)}
            | self.fit.settings.described(),
        )


def bootstrap(
    x: Any,
    model: Model,
    *,
    mode: Mode = 0,
    resamples: int = 500,
    level: float = 0.95,
    weights: Any = None,
    **options: Unpack[Options],
) -> Intervals:
    """Draw a mode's levels with replacement, refit, align, and take percentiles (Kiers, 2004).

    The intervals are for the loadings as `fit` reports them. So the resamples of Tucker, Weighted
    PCA and SUMPCA stay on their principal axes, whose direction is uncertain too, and are matched
    by order and sign alone. docs/accuracy.md gives the coverage.

    Args:
        x: the raw array.
        model: such as `Parafac(3)`.
        mode: the mode whose levels are a random sample.
        resamples: how many to draw.
        level: the coverage to aim for.
        weights: cell weights.
        **options: as for `fit`. A resample gets a quarter of the model's starts by default.

    Returns:
        Standard errors and intervals for the loadings of the other modes.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> lower, upper = jp.bootstrap(x, jp.Parafac(2), resamples=100).interval(1)
        >>> lower.shape, bool((upper - lower).max(axis=None) < 0.2)
        ((5, 2), True)
    """
    problem, settings = make_problem(x, model, weights), Settings(**options)
    axis = resampled_axis(problem, mode)
    length, count = problem.modes.shape[axis], whole_number("resamples", resamples, least=2)
    draws = np.random.default_rng(settings.seed).integers(length, size=(count, length))
    samples = np.sort(label_order(problem.modes.levels[axis])[draws])
    return _intervals("bootstrap", problem, axis, list(samples), level, settings)


def jackknife(
    x: Any,
    model: Model,
    *,
    mode: Mode = 0,
    level: float = 0.95,
    weights: Any = None,
    **options: Unpack[Options],
) -> Intervals:
    """Leave out each level of a mode in turn, refit, align, and take Student's intervals.

    With `n` levels, the squared standard error is `(n − 1) / n` times the sum of the squared
    deviations of the `n` solutions from their mean (Tukey, 1958). Solutions are aligned as in
    `bootstrap`, which suits loadings that may end on a bound better.

    Args:
        x: the raw array.
        model: such as `Parafac(3)`.
        mode: the mode whose levels are a random sample.
        level: the coverage to aim for.
        weights: cell weights.
        **options: as for `fit`. A resample gets a quarter of the model's starts by default.

    Returns:
        Standard errors and intervals for the loadings of the other modes.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> jp.jackknife(x, jp.Parafac(2)).table.columns.tolist()
        ['loading', 'standard_error', 'lower', 'upper']
    """
    problem = make_problem(x, model, weights)
    axis = resampled_axis(problem, mode)
    levels = np.arange(problem.modes.shape[axis])
    samples = [np.delete(levels, left_out) for left_out in levels]
    return _intervals("jackknife", problem, axis, samples, level, Settings(**options))


def _intervals(
    method: str,
    problem: Problem,
    axis: int,
    samples: list[np.ndarray],
    level: float,
    settings: Settings,
) -> Intervals:
    if not 0 < non_negative_number("level", level) < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {level}.")
    if problem.modes.shape[axis] < 3:
        raise InputError(
            f"The {method} needs at least 3 levels in mode {problem.modes.names[axis]!r}."
        )
    fits, warnings = fit_checked(problem, settings)
    whole = Fit(fits.one(0))
    warn([*warnings, *warnings_of(fits.one(0))])
    factors, degenerate, warnings = fit_resamples(
        problem, axis, samples, for_resamples(settings, problem.bound)
    )
    reference = {other: whole.factors[other][None] for other in factors}
    # Rotating the resamples to the estimate would hide the error in its own orientation.
    alignment = "separate" if problem.bound.alignment == "rotation" else problem.bound.alignment
    matched = align(reference, factors, alignment)
    named = {whole.modes[other]: stack for other, stack in matched.items()}
    found = Intervals(whole, method, whole.modes[axis], level, named, float(degenerate.mean()))
    warn([*warnings, *found.warnings])
    return found
