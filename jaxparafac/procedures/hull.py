"""Choosing Tucker ranks by the convex hull of fit against size (Ceulemans and Kiers, 2006)."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from jaxparafac.data.ingest import labelled
from jaxparafac.models.tucker import Tucker
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.problem.settings import Settings
from jaxparafac.procedures.comparison import fit_quietly, side_by_side
from jaxparafac.results.fit import Fit
from jaxparafac.results.result import Result, plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class TuckerChoice(Result):
    """The fit of every admissible combination of ranks. Its size is the sum of its ranks.

    Attributes:
        fit: the solution of the recommended ranks, if there are any.
        settings: the options of every fit.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, congruence=0, noise=0.1).x
        >>> jp.select_rank(x, jp.Tucker, ranks=3).rank
        (2, 2, 2)
    """

    _explained: dict[tuple[int, ...], float]
    settings: Settings
    fit: Fit | None = None

    @property
    def rank(self) -> tuple[int, ...] | None:
        """The ranks at the hull's sharpest bend, or None if it has none."""
        ratios = self._scree_ratios()
        return max(ratios, key=ratios.__getitem__, default=None)

    @property
    def reason(self) -> str:
        """The grounds for `rank`, in words."""
        if self.rank is None:
            return (
                "The hull has no bend between the smallest and the largest model. Try higher ranks."
            )
        return (
            f"Ranks {_label(self.rank)} explain {self._explained[self.rank]:.2%}. Up to there a "
            f"component gains {self._scree_ratios()[self.rank]:.1f} times what it gains after."
        )

    @property
    def table(self) -> DataFrame:
        """One row a combination; `scree_ratio` is the hull's slope before it over that after."""
        hull, ratios = self._hull(), self._scree_ratios()
        rows = [
            (sum(ranks), share, ranks in hull, ratios.get(ranks, math.nan))
            for ranks, share in self._explained.items()
        ]
        table = frame(
            rows,
            index=list(map(_label, self._explained)),
            columns=["size", "explained", "on_hull", "scree_ratio"],
        )
        return table.rename_axis("ranks").sort_values(["size", "explained"])

    def plot(self) -> Figure:
        """Fit against size, with the hull."""
        return plots().hull(self.table, self.rank and _label(self.rank))

    def _hull(self) -> list[tuple[int, ...]]:
        hull: list[tuple[int, ...]] = []
        fits = self._explained
        for ranks in sorted(fits, key=lambda ranks: (sum(ranks), -fits[ranks])):
            if hull and (sum(ranks) == sum(hull[-1]) or fits[ranks] < fits[hull[-1]]):
                continue
            while len(hull) > 1 and self._slope(*hull[-2:]) <= self._slope(hull[-1], ranks):
                hull.pop()
            hull.append(ranks)
        return hull

    def _slope(self, smaller: tuple[int, ...], larger: tuple[int, ...]) -> float:
        """Gains within rounding count as equal, so the hull bends where fits become exact."""
        return max(
            (self._explained[larger] - self._explained[smaller]) / (sum(larger) - sum(smaller)),
            1e-9,
        )

    def _scree_ratios(self) -> dict[tuple[int, ...], float]:
        hull = self._hull()
        triples = zip(hull, hull[1:], hull[2:], strict=False)
        return {
            at: self._slope(before, at) / self._slope(at, after) for before, at, after in triples
        }

    def _document(self) -> Document:
        table = self.table
        chosen = "No ranks" if self.rank is None else f"Ranks {_label(self.rank)}"
        hull = Section("The convex hull", table=table[table["on_hull"]], figure=self.plot)
        return Document(
            f"{chosen} are recommended", [self.reason], [hull], self.settings.described()
        )


def choose_tucker(
    x: Any, model: Tucker, ranks: list[int], weights: Any, settings: Settings
) -> TuckerChoice:
    """Only the ranks of `model` are varied."""
    array = labelled(x)
    choices = [sorted({min(rank, length) for rank in ranks}) for length in array.values.shape]
    admissible = [
        ranks for ranks in itertools.product(*choices) if max(ranks) ** 2 <= math.prod(ranks)
    ]

    def explained_by(sizes: tuple[int, ...], settings: Settings) -> float:
        return fit_quietly(
            array, replace(model, ranks=sizes), weights, settings, max(ranks)
        ).explained

    explained = dict(zip(admissible, side_by_side(explained_by, admissible, settings), strict=True))
    best = TuckerChoice(explained, settings).rank
    fit = (
        fit_quietly(array, replace(model, ranks=best), weights, settings, max(ranks))
        if best
        else None
    )
    return TuckerChoice(explained, settings, fit)


def _label(ranks: tuple[int, ...]) -> str:
    return "×".join(map(str, ranks))
