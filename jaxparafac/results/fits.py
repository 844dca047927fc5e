"""The results of `fit_many`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, overload

import numpy as np

from jaxparafac.engine.driver import Outcome, select
from jaxparafac.engine.status import Status
from jaxparafac.errors import ConvergenceWarning, DegeneracyWarning, JaxparafacWarning
from jaxparafac.models.base import Model
from jaxparafac.modes import Modes
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.problem.problem import Prepared
from jaxparafac.problem.settings import Settings
from jaxparafac.results.fit import Fit, converged, degenerate
from jaxparafac.results.result import Result, name_of, plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class Fits(Result, Sequence[Fit]):
    """A sequence of `Fit`, whose main results are also stacked on a leading axis."""

    model: Model
    _bound: Model
    _modes: Modes
    settings: Settings
    _prepared: Prepared
    _outcome: Outcome
    _labels: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self._outcome.best.loss)

    @overload
    def __getitem__(self, index: int) -> Fit: ...
    @overload
    def __getitem__(self, index: slice) -> list[Fit]: ...
    def __getitem__(self, index: int | slice) -> Fit | list[Fit]:
        if isinstance(index, slice):
            return [self[one] for one in range(len(self))[index]]
        prepared, (best, record) = self._prepared.one(index), select(self._outcome, index)
        return Fit(self.model, self.settings, self._bound, self._modes, prepared, best, record)

    @property
    def factors(self) -> tuple[np.ndarray, ...]:
        """For each mode, `(arrays, levels, rank)`."""
        return tuple(map(np.array, self._outcome.best.params.factors))

    @property
    def explained(self) -> np.ndarray:
        return 1 - self._outcome.best.loss.astype(np.float64) / self._prepared.data.total

    @property
    def loss(self) -> np.ndarray:
        return self._outcome.best.loss * np.asarray(self._prepared.data.unit, np.float64) ** 2

    @property
    def degenerate(self) -> np.ndarray:
        return degenerate(self._outcome.best)

    @property
    def converged(self) -> np.ndarray:
        return converged(self._outcome.record, self._prepared.data) & ~self.degenerate

    @property
    def table(self) -> DataFrame:
        """One row an array."""
        names = "explained", "loss", "converged", "degenerate"
        return frame({name: getattr(self, name) for name in names}, index=self._labels).rename_axis(
            "array"
        )

    def plot(self) -> Figure:
        """The distribution of the share explained."""
        return plots().outcomes(self.table.assign(model=name_of(self.model)), "explained", [])

    def _warnings(self) -> list[JaxparafacWarning]:
        unsettled = ~self.converged & ~self.degenerate
        kinds = [
            (DegeneracyWarning, self.degenerate, "are degenerate", Status.DEGENERATE),
            (ConvergenceWarning, unsettled, "did not converge", Status.MAX_SWEEPS),
        ]
        return [
            kind(f"{which.sum()} of the {len(self)} fits {what}. {status.message}")
            for kind, which, what, status in kinds
            if which.any()
        ]

    def _document(self) -> Document:
        median = f"The median fit explains {np.median(self.explained):.2%}."
        return Document(
            f"{name_of(self.model)} on {len(self):,} arrays",
            [median, *map(str, self._warnings())],
            [Section("Fits", table=self.table, figure=self.plot)],
            {"model": repr(self.model)} | self.settings.described(),
        )
