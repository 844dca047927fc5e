"""Choosing Tucker ranks by the convex hull of fit against size (Ceulemans and Kiers, 2006)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from jaxparafac.aliases import ArrayInput, Weights
from jaxparafac.data.ingest import labelled
from jaxparafac.errors import InputError
from jaxparafac.models.tucker import Tucker
from jaxparafac.modes import Mode, Modes
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.problem.settings import Settings
from jaxparafac.procedures.comparison import fit_quietly, side_by_side
from jaxparafac.procedures.rank_rule import listed, ranks_to_try
from jaxparafac.results.fit import Fit
from jaxparafac.results.result import Result, plots
from jaxparafac.value import whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_USUAL_LIMIT = 5
_MOST_COMBINATIONS = 20_000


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
    _modes: Modes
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
        grounds = (
            f"Ranks {_label(self.rank)} explain {self._explained[self.rank]:.2%}. Up to there a "
            f"component gains {self._scree_ratios()[self.rank]:.1f} times what it gains after."
        )
        if not (limited := self._at_the_limit()):
            return grounds
        wider = {name: 2 * rank for name, rank in limited.items()}
        return (
            f"{grounds} But that is the highest rank that was tried for {listed(list(limited))}, "
            "and the hull bends at such a limit whatever the data hold. Try higher ranks before "
            f"you rely on it, as with ranks={wider}."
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

    def _at_the_limit(self) -> dict[str, int]:
        """The modes whose recommended rank is the highest tried, though they could have more."""
        highest = map(max, zip(*self._explained, strict=True))
        modes = zip(self._modes.names, self._modes.shape, self.rank or (), highest, strict=False)
        return {name: rank for name, length, rank, limit in modes if rank == limit < length}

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
        title = f"{chosen} are recommended" + ", at the limit of the search" * bool(
            self._at_the_limit()
        )
        return Document(title, [self.reason], [hull], self.settings.described())


def choose_tucker(
    x: ArrayInput,
    model: Tucker,
    ranks: int | Iterable[int] | Mapping[Mode, int | Iterable[int]],
    weights: Weights,
    settings: Settings,
) -> TuckerChoice:
    """Only the ranks of `model` are varied."""
    array = labelled(x)
    modes = Modes(array.modes, array.levels)
    choices = _ranks_by_mode(ranks, modes)
    if (count := math.prod(map(len, choices))) > _MOST_COMBINATIONS:
        raise InputError(f"ranks gives {count} combinations to fit. Give lower limits.")
    admissible = [one for one in itertools.product(*choices) if max(one) ** 2 <= math.prod(one)]
    if not admissible:
        raise InputError("In each combination of ranks, one exceeds the product of the others.")
    highest = max(map(max, admissible))

    def fit(sizes: tuple[int, ...], settings: Settings) -> Fit:
        return fit_quietly(array, replace(model, ranks=sizes), weights, settings, highest)

    shares = side_by_side(lambda sizes, own: fit(sizes, own).explained, admissible, settings)
    choice = TuckerChoice(dict(zip(admissible, shares, strict=True)), modes, settings)
    return replace(choice, fit=fit(choice.rank, settings)) if choice.rank else choice


def _ranks_by_mode(
    ranks: int | Iterable[int] | Mapping[Mode, int | Iterable[int]], modes: Modes
) -> list[list[int]]:
    """No mode gets more components than it has levels."""

    def listing(given: int | Iterable[int], length: int) -> list[int]:
        if not isinstance(given, Iterable):
            given = min(whole_number("ranks", given), length)
        return ranks_to_try(given)

    if isinstance(ranks, Mapping):
        given = {modes.axis(mode): own for mode, own in ranks.items()}
        tried = [listing(given.get(axis, _USUAL_LIMIT), n) for axis, n in enumerate(modes.shape)]
    else:
        tried = [listing(ranks, max(modes.shape))] * len(modes.shape)
    return [sorted({min(r, n) for r in own}) for own, n in zip(tried, modes.shape, strict=True)]


def _label(ranks: tuple[int, ...]) -> str:
    return "×".join(map(str, ranks))
