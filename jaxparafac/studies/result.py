"""`Study`: the table of a simulation study, and what can be asked of it."""

from __future__ import annotations

import dataclasses
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxparafac.errors import InputError, JaxparafacWarning
from jaxparafac.present.document import Document, Section
from jaxparafac.problem.settings import Settings
from jaxparafac.results.result import Result, plots
from jaxparafac.studies import estimates
from jaxparafac.studies.design import Cell
from jaxparafac.studies.recall import Replicate, recall
from jaxparafac.studies.rows import OUTCOMES
from jaxparafac.value import whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame, Series


@dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """The results of a simulation study.

    Every estimate comes with `n`, the replicates that it rests on, and `mcse`, its Monte Carlo
    standard error: by how much it would vary if the study were run with other seeds.

    Attributes:
        table: one row for each condition, replicate and model or rival. After the conditions come
            `replicate`, `model`, `explained`, `recovery` (the lowest congruence of a true column
            with its match), `degenerate`, `converged`, `error` (why a row failed), the measures,
            and `warnings` (the kinds that the row had).
        conditions: the names of the condition columns.
        settings: the options of every fit.
        warnings: one for each model and kind, with the number of fits concerned.
        reused: how many rows came whole from the folder.

    Example:
        >>> import jaxparafac as jp
        >>> def generate(rng):
        ...     return jp.simulate((12, 5, 4), 2, noise=0.1, seed=rng)
        >>> result = jp.study(generate, [jp.Parafac(2)], replicates=2)
        >>> list(result.means)
        ['explained', 'recovery', 'degenerate', 'converged']
        >>> list(result.estimates)
        ['mean', 'mcse', 'n']
    """

    table: DataFrame
    conditions: list[str]
    settings: Settings
    warnings: list[JaxparafacWarning] = dataclasses.field(default_factory=list)
    reused: int = 0
    _cells: Sequence[Cell] = ()
    _replicates: int = 0

    @property
    def means(self) -> DataFrame:
        """The mean of each numeric outcome, by condition and model, with levels as text."""
        groups = [column.astype(str) for column in self._groups()]
        return self._outcomes().groupby(groups, sort=False, dropna=False).mean()

    @property
    def estimates(self) -> DataFrame:
        """A row for each condition, model and measure, with `mean`, `mcse` and `n`."""
        return estimates.means(self._outcomes(), self._groups())

    def performance(
        self, estimate: str, true: str | float, *, interval: Sequence[str] | None = None
    ) -> DataFrame:
        """The bias and the root mean squared error of an estimate, and its interval's coverage.

        Args:
            estimate: the column that holds the estimate.
            true: the true value, or the column that holds it: a measure or a factor.
            interval: the columns that hold the lower and the upper limit.

        Returns:
            For each condition and model the rows `bias`, `rmse` and, with an interval,
            `coverage`. The columns are `estimate`, `mcse` and `n`.
        """
        return estimates.performance(self.table, self._groups(), estimate, true, interval)

    def differences(self, measure: str, *, baseline: str | None = None) -> DataFrame:
        """How much higher a measure is for one model than for another, on the same arrays.

        Args:
            measure: a column of numbers.
            baseline: the model or rival that the others are compared with. The default compares
                each with every one before it.

        Returns:
            A row for each condition, model and baseline, with `mean`, `mcse` and `n`. A replicate
            counts only if both have a value.
        """
        return estimates.differences(self.table, self._groups()[:-1], measure, baseline)

    def variance_shares(self, measure: str) -> DataFrame:
        """The share of a measure's variance that each factor explains, and each pair of them.

        The model counts as a factor, and the shares sum to one. In a design that is not fully
        crossed, or has missing values, each effect gets what those above it leave unexplained.

        Args:
            measure: a column of numbers.

        Returns:
            A row for each effect, with `share` (eta squared), `mcse` and `n`.
        """
        values = estimates.numeric(self.table, measure)
        return estimates.variance_shares(values, self._groups(), self.table["replicate"])

    def tabulate(self, measure: str, *, digits: int | None = None) -> DataFrame:
        """A table for a paper, with cells such as "0.912 (0.004)": a mean and its error.

        Args:
            measure: a column of numbers.
            digits: the decimals to show. The default ends at the first digit of a typical error.

        Returns:
            Text, with a row for each condition and a column for each model. A cell that rests on
            fewer replicates than were run says on how many.
        """
        digits = None if digits is None else whole_number("digits", digits, least=0)
        texts = estimates.tabulated(self._means_of(measure), self._replicates, digits)
        if not self.conditions:
            return texts.to_frame(measure).T
        rows = texts.index.droplevel(-1).unique()
        return texts.unstack().reindex(index=rows, columns=self.table["model"].unique())

    def plot(
        self,
        measure: str = "explained",
        *,
        kind: str = "means",
        x: str | None = None,
        baseline: str | None = None,
    ) -> Figure:
        """Draw one column by condition and model.

        Args:
            measure: a column of numbers.
            kind: "means", with their 95% Monte Carlo intervals, or the "distribution" of the rows.
            x: the factor that the means are drawn along; the other factors make the panels. The
                default is the one with the most levels.
            baseline: draw the `differences` from this model instead of the means.
        """
        if measure not in (known := list(self._outcomes())):
            raise InputError(f"measure must be one of {known}, not {measure!r}.")
        if kind == "distribution" and x is None and baseline is None:
            return plots().outcomes(self.table, measure, self.conditions)
        if kind != "means":
            raise InputError('kind must be "means", or "distribution" without x and baseline.')
        if x not in (None, *self.conditions):
            raise InputError(f"x must be one of the factors {self.conditions}, not {x!r}.")
        from jaxparafac.present.plots.means import means

        methods = list(self.table["model"].unique())
        if baseline is None:
            return means(self._means_of(measure), measure, methods, x)
        found = self.differences(measure, baseline=baseline).droplevel(-1)
        return means(found, f"{measure}, less that of {baseline}", methods, x, reference=0)

    def recall(self, row: int) -> Replicate:
        """Draw one row's array and fit it again, to see why it failed or stands out.

        Args:
            row: its label in the index of `table`, such as `table["recovery"].idxmin()`.

        Returns:
            Its `condition`, the array `x`, the `truth`, the `fit` or the rival's result, and the
            `error` that was raised, with its traceback. What does not exist is None.
        """
        if not self._cells:
            raise InputError("This study was pickled without its functions. Run it again.")
        if not isinstance(row, int | np.integer) or row not in self.table.index:
            raise InputError(f"row must be a label in the table's index, not {row!r:.60}.")
        recorded = self.table.loc[row].dropna().to_dict()
        cell = self._cells[row // (self._replicates * len(self._cells[0].methods))]
        return recall(cell, int(recorded["replicate"]), recorded["model"], recorded)

    def __getstate__(self) -> dict[str, object]:
        """A result can be pickled even if the functions behind it cannot."""
        try:
            pickle.dumps(self._cells)
        except Exception:
            return vars(self) | {"_cells": ()}
        return vars(self)

    def _groups(self) -> list[Series]:
        return estimates.levels(self.table, [*self.conditions, "model"])

    def _outcomes(self) -> DataFrame:
        outcomes = self.table.drop(columns=[*self.conditions, "model", "replicate"])
        return outcomes.select_dtypes(["number", "bool", "boolean"]).astype(float)

    def _means_of(self, measure: str) -> DataFrame:
        values = estimates.numeric(self.table, measure).to_frame()
        return estimates.means(values, self._groups()).droplevel(-1)

    def _doubts(self) -> list[str]:
        """What keeps a mean from resting on every replicate."""
        failed, doubts = self.table["error"].dropna(), []
        if len(failed):
            counts = f"{len(failed):,} of {len(self.table):,}"
            doubts.append(f"{counts} fits failed, the first with {failed.iloc[0]}")
        sound = self.table["error"].isna()
        absent = self._outcomes()[sound].isna()
        if absent.any(axis=None):
            grouped = absent.groupby([one[sound] for one in self._groups()], dropna=False)
            # A measure that a model never has, as a rival has no `explained`, biases no mean.
            partly = grouped.sum().where(~grouped.all(), 0).sum()
            doubts += [
                f"{name} is missing in {count:,} of the {len(absent):,} rows that did not fail, "
                "so its means rest on the others. The estimates have the counts."
                for name, count in partly[partly > 0].items()
            ]
        return doubts

    def _document(self) -> Document:
        conclusion = [*self._doubts(), *map(str, self.warnings)]
        if self.table["error"].isna().all():
            conclusion.insert(0, "None failed.")
        if self.reused:
            conclusion.append(f"{self.reused:,} of the rows came from the folder.")
        conclusion.append(
            f"Each condition has {self._replicates:,} replicates. In brackets after a mean is its "
            "Monte Carlo standard error."
        )
        sections = [self._section(name) for name, one in self._outcomes().items() if one.count()]
        title = f"A study of {len(self.table):,} fits"
        return Document(title, conclusion, sections, self.settings.described())

    def _section(self, measure: str) -> Section:
        table = self.tabulate(measure).rename_axis(columns=None)
        if self.conditions:
            table.index = [
                ", ".join(map(str, np.atleast_1d(np.array(at, object)))) for at in table.index
            ]
        by = f", by {', '.join(self.conditions)}" if self.conditions else ""
        figure = None if measure in OUTCOMES[2:] else lambda: self.plot(measure)
        return Section(f"Mean of {measure}{by}", table=table, figure=figure)
