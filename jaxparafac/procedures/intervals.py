"""Intervals for a solution, by the bootstrap and the jackknife."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, Unpack

import numpy as np

from jaxparafac.errors import DataWarning, InputError, JaxparafacWarning, warn
from jaxparafac.fitting.fitting import fit_checked
from jaxparafac.linalg.host import column_lengths
from jaxparafac.models.base import Model
from jaxparafac.models.capabilities import WeaklySignedSlices
from jaxparafac.models.named import name_of
from jaxparafac.modes import Mode
from jaxparafac.present.document import Document, Section
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.procedures.population import Derive, Population, population_of
from jaxparafac.procedures.resampling import (
    LeaveOneOut,
    Rotate,
    fit_resamples,
    fixed_alignment,
    for_resamples,
    require_room,
    rotated,
)
from jaxparafac.results.diagnostics import warnings_of
from jaxparafac.results.fit import Fit
from jaxparafac.results.matching import align
from jaxparafac.results.result import Result, plots
from jaxparafac.results.solution import parts
from jaxparafac.results.solution.aligning import Solutions, aligned_parts
from jaxparafac.results.state import state_of
from jaxparafac.value import non_negative_number, whole_number

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure
    from pandas import DataFrame

    Estimate: TypeAlias = DataFrame | xr.DataArray | float
    """A table for a mode or a matrix, an array for a core, and a number for `explained`."""

_LOOSE = 0.35
"""With standard errors of this share of a column's length, about one resample in ten has a
congruence below 0.85, and can no longer be matched to the right component with any certainty."""


@dataclass(frozen=True, repr=False, eq=False)
class Intervals(Result):
    """The uncertainty of a solution: its fit, its parts, and the modes that were not resampled.

    Attributes:
        fit: the solution of the whole array, rotated if that was asked for, which the resamples
            were aligned to.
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
    _others: dict[str, np.ndarray]
    """By name, the aligned parts of the resamples, and what each explains."""
    _units: int
    """How many were resampled; of independent groups, in the smallest."""

    def standard_error(self, mode: Mode) -> Estimate:
        """The standard errors of a mode's loadings, or of anything else that has an `interval`."""
        return self._labelled(mode, self._standard_error(self._samples_of(mode)[1]))

    def interval(self, mode: Mode) -> tuple[Estimate, Estimate]:
        """The lower and the upper end of each interval.

        The bootstrap's spread is too small for few levels, so its percentiles are moved out to
        where Student's interval would end (Hesterberg, 2015). If the resamples are too few to
        reach that far, the interval is Student's.

        A model fits its own sample better than it would fit the population. So the interval of
        "explained" is Student's, moved down by the bias that the resamples show.

        Args:
            mode: a mode; "core" or another name in `fit.params`; or "explained".

        Returns:
            Two tables. For the core they are arrays like `fit.core()`, and for "explained" numbers.
        """
        lower, upper = self._ends(mode)
        return self._labelled(mode, lower), self._labelled(mode, upper)

    def _standard_error(self, samples: np.ndarray) -> np.ndarray:
        count = len(samples)
        inflation = count - 1 if self.method == "jackknife" else count / (count - 1)
        deviations = (samples - samples.mean(axis=0)).reshape(count, -1)
        return column_lengths(deviations).reshape(samples.shape[1:]) * math.sqrt(inflation / count)

    def _ends(self, mode: Mode) -> np.ndarray:
        from scipy.special import ndtr, stdtrit

        (estimate, samples), upper = self._samples_of(mode), (1 + self.level) / 2
        is_bootstrap, bias = self.method == "bootstrap", samples.mean(axis=0) - estimate
        widening = math.sqrt(self._units / (self._units - 1)) if is_bootstrap else 1.0
        tail = ndtr(-widening * stdtrit(self._units - 1, upper))
        is_share = mode == "explained" and mode not in self.samples
        if is_bootstrap and tail * (len(samples) + 1) >= 1 and not is_share:
            return np.quantile(samples, [tail, 1 - tail], axis=0, method="weibull")
        quantile = widening * stdtrit(min(self._units, len(samples)) - 1, upper)
        margin = quantile * self._standard_error(samples)
        ends = np.stack([estimate - margin, estimate + margin])
        if is_share:
            return np.minimum(ends - bias * (1 if is_bootstrap else len(samples) - 1), 1)
        return np.clip(ends, -1, 1) if mode == "correlations" and mode in self._others else ends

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
            "nonnegative=True in IndirectParafac2 and Sca."
        )
        return [DataWarning(message)]

    def _unmatched_components(self) -> list[JaxparafacWarning]:
        for mode in self.samples:
            errors, loadings = self._columns(mode)["standard_error"], self.fit.loadings(mode)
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

        table = pd.concat({mode: self._rows(mode) for mode in self.samples})
        table = table.rename(columns={"estimate": "loading"})
        return table.rename_axis(["mode", "level", "component"])

    @property
    def parts_table(self) -> DataFrame:
        """One row for the share explained, and one for each cell of a core or another part."""
        import pandas as pd

        rows = {name: self._rows(name) for name in self._others if name not in self.fit.modes}
        table = pd.concat({name: _with_one_label(own) for name, own in rows.items()})
        return table.rename(index={"0, 0": ""}, level=1).rename_axis(["part", "cell"])

    def plot(self) -> Figure:
        """The loadings with their intervals."""
        tables = {mode: self.fit.loadings(mode) for mode in self.samples}
        return plots().loadings(tables, {mode: self.interval(mode) for mode in self.samples})

    def _name(self, mode: Mode) -> str:
        if isinstance(mode, str) and mode not in self.fit.modes:
            return mode
        return self.fit.modes[state_of(self.fit).modes.axis(mode)]

    def _samples_of(self, mode: Mode) -> tuple[np.ndarray, np.ndarray]:
        """The estimate, and its value in every resample."""
        if (name := self._name(mode)) in self.samples:
            return self.fit.factors[self.fit.modes.index(name)], self.samples[name]
        if name in self._others and name not in self.fit.modes:
            return np.asarray(self.fit.params.get(name, self.fit.explained)), self._others[name]
        known = name in (*self.fit.modes, *self.fit.params)
        cause = (
            f"The levels of {name!r} vary by resample." if known else f"There is no mode {name!r}."
        )
        raise InputError(f"{cause} Intervals are for {[*self.samples, *self._others]}.")

    def _labelled(self, mode: Mode, values: np.ndarray) -> Estimate:
        name = self._name(mode)
        if name in self.samples or name not in ("explained", "core"):
            return self._as_table(name, values)
        if name == "explained":
            return float(values)
        return parts.labelled_core(state_of(self.fit), values).to_xarray()

    def _as_table(self, name: str, values: np.ndarray) -> DataFrame:
        state = state_of(self.fit)
        if name in self.samples:
            return state.table(values, state.modes.axis(name))
        return parts.labelled_part(state, name, values)

    def _columns(self, name: str) -> dict[str, DataFrame]:
        (estimate, samples), (lower, upper) = self._samples_of(name), self._ends(name)
        errors = self._standard_error(samples)
        columns = {"estimate": estimate, "standard_error": errors, "lower": lower, "upper": upper}
        return {column: self._as_table(name, values) for column, values in columns.items()}

    def _rows(self, name: str) -> DataFrame:
        import pandas as pd

        return pd.concat({key: one.stack() for key, one in self._columns(name).items()}, axis=1)

    def _document(self) -> Document:
        table, count = self.table, len(self._others["explained"])
        clear = (table["lower"] > 0) | (table["upper"] < 0)
        conclusion = [
            f"Over {count} resamples, {clear.sum()} of the {len(table)} {self.level:.0%} "
            "intervals exclude zero."
        ]
        if "explained" not in self.fit.modes:
            lower, upper = self._ends("explained")
            conclusion.append(
                f"The model explains {self.fit.explained:.1%} of this sample, and between "
                f"{lower:.1%} and {upper:.1%} of the population."
            )
        if self.degenerate:
            conclusion.append(f"{self.degenerate:.0%} of the resamples gave a degenerate solution.")
        sections = [Section("Loadings", table=_with_one_label(table), figure=self.plot)]
        for name in self._others.keys() - {"explained", "slice_weights", *self.fit.modes}:
            sections.append(Section(name.capitalize(), table=_with_one_label(self._rows(name))))
        return Document(
            f"{self.method.capitalize()} over {self.mode} of {name_of(self.fit.model)}",
            [*conclusion, *map(str, self.warnings)],
            sections,
            {"model": repr(self.fit.model), "mode": self.mode, "resamples": str(count)}
            | self.fit.settings.described(),
        )


def _with_one_label(table: DataFrame) -> DataFrame:
    return table.set_axis([", ".join(map(str, labels)) for labels in table.index])


def bootstrap(
    x: object,
    model: Model,
    *,
    mode: Mode = 0,
    resamples: int = 500,
    level: float = 0.95,
    rotate: Rotate = None,
    derive: Derive | None = None,
    weights: object = None,
    **options: Unpack[Options],
) -> Intervals:
    """Draw a mode's levels with replacement, refit, align, and take percentiles (Kiers, 2004).

    The intervals are for the solution as `fit` reports it, or as `rotate` turns it. Each resample
    finds its own principal axes or its own rotation, whose direction is uncertain too, and is then
    matched by order and sign alone. docs/accuracy.md gives the coverage.

    Args:
        x: the raw array.
        model: such as `Parafac(3)`.
        mode: the mode whose levels are a random sample.
        resamples: how many to draw.
        level: the coverage to aim for.
        rotate: a method of `Fit.rotate`, or a function from a fit to its rotation.
        derive: a function, such as `covariances`, that makes the array to fit from each resample
            of the raw data. A list of samples is resampled within each.
        weights: cell weights.
        **options: as for `fit`. A resample gets a quarter of the model's starts by default.

    Returns:
        Standard errors and intervals for the other modes, the model's parts and its fit.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> lower, upper = jp.bootstrap(x, jp.Parafac(2), resamples=100).interval(1)
        >>> lower.shape, bool((upper - lower).max(axis=None) < 0.2)
        ((5, 2), True)
    """
    population, settings = population_of(x, model, mode, weights, derive), Settings(**options)
    rng, count = np.random.default_rng(settings.seed), whole_number("resamples", resamples, least=2)
    require_room(count, sum(map(len, population.strata)), "resamples")
    draws = [
        units[rng.integers(len(units), size=(count, len(units)))] for units in population.strata
    ]
    samples = list(np.sort(np.hstack(draws)))
    return _intervals("bootstrap", population, samples, level, settings, rotate)


def jackknife(
    x: object,
    model: Model,
    *,
    mode: Mode = 0,
    level: float = 0.95,
    rotate: Rotate = None,
    derive: Derive | None = None,
    weights: object = None,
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
        rotate: a method of `Fit.rotate`, or a function from a fit to its rotation.
        derive: a function, such as `covariances`, that makes the array to fit from each resample
            of the raw data. A list of samples is resampled within each.
        weights: cell weights.
        **options: as for `fit`. A resample gets a quarter of the model's starts by default.

    Returns:
        Standard errors and intervals for the other modes, the model's parts and its fit.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> jp.jackknife(x, jp.Parafac(2)).table.columns.tolist()
        ['loading', 'standard_error', 'lower', 'upper']
    """
    population = population_of(x, model, mode, weights, derive)
    units = np.arange(len(population.labels))
    samples = LeaveOneOut(units)
    return _intervals("jackknife", population, samples, level, Settings(**options), rotate)


def _intervals(
    method: str,
    population: Population,
    samples: Sequence[np.ndarray],
    level: float,
    settings: Settings,
    rotate: Rotate,
) -> Intervals:
    problem, units = population.problem, min(map(len, population.strata))
    if not 0 < non_negative_number("level", level) < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {level}.")
    if units < 3:
        raise InputError(f"The {method} needs at least 3 levels in mode {population.name!r}.")
    fits, warnings = fit_checked(problem, settings)
    whole = rotated(Fit(fits.one(0)), rotate)
    warn([*warnings, *warnings_of(fits.one(0))])
    found = fit_resamples(population, samples, for_resamples(settings, problem.bound), None, rotate)
    reference = Solutions(
        {axis: whole.factors[axis][None] for axis in found.solutions.factors},
        {name: part[None] for name, part in whole.params.items()},
    )
    # Rotating the resamples to the estimate would hide the error in its own orientation.
    alignment = fixed_alignment(problem.bound, reference)
    matched = align(reference.factors, found.solutions.factors, alignment)
    named = {whole.modes[axis]: matched[axis] for axis in found.compared}
    others = aligned_parts(reference, found.solutions, alignment) | {"explained": found.explained}
    degenerate = float(found.degenerate.mean())
    intervals = Intervals(whole, method, population.name, level, named, degenerate, others, units)
    warn([*found.warnings, *intervals.warnings])
    return intervals
