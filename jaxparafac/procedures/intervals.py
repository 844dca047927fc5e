"""Intervals for loadings, by the bootstrap and the jackknife."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from jaxparafac.errors import InputError, warn
from jaxparafac.fitting.fitting import fit_checked
from jaxparafac.models.base import Model
from jaxparafac.models.named import name_of
from jaxparafac.modes import Mode
from jaxparafac.present.document import Document, Section
from jaxparafac.problem.problem import Problem, make_problem
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.procedures.resampling import fit_resamples, for_resamples, resampled_axis
from jaxparafac.results.diagnostics import warnings_of
from jaxparafac.results.fit import Fit
from jaxparafac.results.matching import align
from jaxparafac.results.result import Result, plots
from jaxparafac.results.state import state_of
from jaxparafac.value import non_negative_number, whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class Intervals(Result):
    """The uncertainty of the loadings of every mode but the one that was resampled.

    Attributes:
        fit: the solution of the whole array, which the resamples were aligned to.
        method: "bootstrap", with percentile intervals, or "jackknife", with Student's.
        mode: the mode that was resampled.
        level: the coverage that the intervals aim for.
        samples: for each other mode, the aligned loadings, `(resamples, levels, rank)`.
        degenerate: the share of the resamples whose solution is degenerate.
    """

    fit: Fit
    method: str
    mode: str
    level: float
    samples: dict[str, np.ndarray]
    degenerate: float

    def standard_error(self, mode: Mode) -> DataFrame:
        axis, samples = self._samples_of(mode)
        inflation = (
            len(samples) - 1 if self.method == "jackknife" else len(samples) / (len(samples) - 1)
        )
        return state_of(self.fit).table(samples.std(axis=0) * math.sqrt(inflation), axis)

    def interval(self, mode: Mode) -> tuple[DataFrame, DataFrame]:
        """The lower and the upper ends."""
        axis, samples = self._samples_of(mode)
        if self.method == "bootstrap":
            lower, upper = np.quantile(
                samples, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0
            )
            return state_of(self.fit).table(lower, axis), state_of(self.fit).table(upper, axis)
        from scipy.special import stdtrit

        margin = self.standard_error(mode) * stdtrit(len(samples) - 1, (1 + self.level) / 2)
        return self.fit.loadings(mode) - margin, self.fit.loadings(mode) + margin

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

    Args:
        x: the raw array.
        model: such as `Parafac(3)`.
        mode: the mode whose levels are a random sample.
        resamples: how many to draw.
        level: the coverage to aim for.
        weights: cell weights.
        **options: as for `fit`. A resample gets a quarter of the model's starts by default.
    """
    problem, settings = make_problem(x, model, weights), Settings(**options)
    axis = resampled_axis(problem, mode)
    length, count = problem.modes.shape[axis], whole_number("resamples", resamples, least=2)
    samples = np.sort(np.random.default_rng(settings.seed).integers(length, size=(count, length)))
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
    """Leave out each level of a mode in turn. The arguments are those of `bootstrap`."""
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
    factors, degenerate = fit_resamples(
        problem, axis, samples, for_resamples(settings, problem.bound)
    )
    reference = {other: whole.factors[other][None] for other in factors}
    matched = align(reference, factors, problem.bound.alignment)
    named = {whole.modes[other]: stack for other, stack in matched.items()}
    return Intervals(whole, method, whole.modes[axis], level, named, float(degenerate.mean()))
