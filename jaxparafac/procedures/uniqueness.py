"""How unique a PARAFAC solution is (Krijnen, 1993, chapter 2)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np

from jaxparafac.constraints.proportional import Proportional
from jaxparafac.data.ingest import labelled
from jaxparafac.linalg.host import unit_columns
from jaxparafac.models.named import name_of, pforta
from jaxparafac.models.parafac import Parafac
from jaxparafac.modes import Modes
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.procedures.comparison import fit_quietly, side_by_side
from jaxparafac.results.fit import Fit
from jaxparafac.results.result import Result, plots
from jaxparafac.results.state import state_of
from jaxparafac.value import whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_NEGLIGIBLE = 0.02
_NEGLIGIBLE_OF_RESIDUAL = 0.25
_STRONG_FROM = 0.08
"""Our thresholds on the smallest gap. The thesis calls 1.8 points weak and 3.4 "some degree" of
uniqueness, and its medium and strong samples have gaps up to 5.8 and from 12.0."""
_DEPENDENT = 1e-6
_GAPS = (
    "Two proportional columns let their components rotate freely. The less fit that "
    "loses, the less "
    "the data pin the components down. A gap is negative if PFORTA loses more."
)


class ByMode(tuple[Any, ...]):
    """A tuple with one entry a mode, which a mode's name can index too."""

    modes: Modes

    def __getitem__(self, mode: Any) -> Any:
        return super().__getitem__(self.modes.axis(mode) if isinstance(mode, str) else mode)

    @classmethod
    def of(cls, modes: Modes, entries: Iterable[Any]) -> Self:
        indexed = cls(entries)
        indexed.modes = modes
        return indexed


@dataclass(frozen=True, repr=False, eq=False)
class Uniqueness(Result):
    """What is lost if two components are made free to rotate.

    Attributes:
        fit: the solution that is examined: PARAFAC's, or PFORTA's if that one is degenerate.
        proportional: for each mode, the fit with two proportional columns in it.
    """

    fit: Fit
    proportional: ByMode

    @property
    def gaps(self) -> ByMode:
        """For each mode, the drop in `explained`."""
        return ByMode.of(
            state_of(self.fit).modes, (self.fit.explained - f.explained for f in self.proportional)
        )

    @property
    def k_ranks(self) -> ByMode:
        """For each mode, the largest `k` such that any `k` of its columns are independent."""
        return ByMode.of(state_of(self.fit).modes, map(_k_rank, self.fit.factors))

    @property
    def kruskal(self) -> bool:
        """Kruskal's (1977) sufficient condition, in Sidiropoulos and Bro's (2000) n-way form."""
        return sum(self.k_ranks) >= 2 * self.fit.factors[0].shape[1] + len(self.fit.modes) - 1

    @property
    def smallest_gap(self) -> float:
        """As in the thesis, a degenerate solution is no evidence; NaN if all are degenerate."""
        pairs = zip(self.gaps, self.proportional, strict=True)
        return min((gap for gap, fit in pairs if not fit.degenerate), default=math.nan)

    @property
    def verdict(self) -> str:
        """One of "weak", "moderate", "strong" and "undetermined"; see docs/results.md."""
        gap = self.smallest_gap
        if math.isnan(gap):
            return "undetermined"
        if gap < negligible_drop(self.fit):
            return "weak"
        return "moderate" if gap < _STRONG_FROM else "strong"

    @property
    def table(self) -> DataFrame:
        columns = {
            "explained": [fit.explained for fit in self.proportional],
            "gap": list(self.gaps),
            "degenerate": [fit.degenerate for fit in self.proportional],
            "k_rank": list(self.k_ranks),
        }
        return frame(columns, index=self.fit.modes).rename_axis("proportional columns in")

    def plot(self) -> Figure:
        return plots().bars(
            100 * self.table["gap"], "Fit lost to two proportional columns (points)"
        )

    def _sentence(self) -> str:
        if self.verdict == "undetermined":
            return "Uniqueness is undetermined: every fit with proportional columns is degenerate."
        points = 100 * self.smallest_gap
        cost = f"as little as {points:.1f} points of fit" if points >= 0.05 else "nothing"
        return (
            f"The uniqueness of {name_of(self.fit.model)} is {self.verdict}: against it, PARAFAC "
            f"with two proportional columns in one mode loses {cost}."
        )

    def _document(self) -> Document:
        conclusion = [
            self._sentence(),
            f"Kruskal's condition {'holds' if self.kruskal else 'fails'}.",
        ]
        if self.fit.model.constraints:  # type: ignore[attr-defined]
            conclusion.insert(0, "PARAFAC is degenerate, so PFORTA is examined instead.")
        sections = [Section("Gaps", _GAPS, self.table, self.plot)]
        return Document("Uniqueness", conclusion, sections, self.fit.settings.described())


def uniqueness(x: Any, rank: int, *, weights: Any = None, **options: Unpack[Options]) -> Uniqueness:
    """Fit PARAFAC freely, and with two proportional columns in each mode in turn.

    Args:
        x: the raw array.
        rank: the number of components, at least 2.
        weights: cell weights.
        **options: as for `fit`.
    """
    rank, settings = whole_number("rank", rank, least=2), Settings(**options)
    array = labelled(x)

    def fit(model: Parafac, settings: Settings) -> Fit:
        return fit_quietly(array, model, weights, settings)

    free, *tied = side_by_side(
        fit, [Parafac(rank), *proportional_models(rank, array.values.ndim)], settings
    )
    examined = fit(pforta(rank), settings) if free.degenerate and rank <= free.shape[0] else free
    return Uniqueness(examined, ByMode.of(state_of(free).modes, tied))


def negligible_drop(fit: Fit) -> float:
    """Under 2 points of fit, and a quarter of the residual, which matters with little noise."""
    return min(_NEGLIGIBLE, _NEGLIGIBLE_OF_RESIDUAL * (1 - fit.explained) + 1e-6)


def proportional_models(rank: int, modes: int) -> list[Parafac]:
    return [Parafac(rank, {axis: Proportional()}) for axis in range(modes)]


def _k_rank(factor: np.ndarray) -> int:
    columns = unit_columns(factor)
    for size in range(min(columns.shape), 0, -1):
        subsets = itertools.combinations(range(columns.shape[1]), size)
        ranks = (np.linalg.matrix_rank(columns[:, subset], tol=_DEPENDENT) for subset in subsets)
        if all(rank == size for rank in ranks):
            return size
    return 0
