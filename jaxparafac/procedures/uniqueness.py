"""How unique a PARAFAC solution is (Krijnen, 1993, chapter 2)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self, Unpack, cast

import numpy as np

from jaxparafac.aliases import ArrayInput, Weights
from jaxparafac.constraints.base import Constraint, Free
from jaxparafac.constraints.noncontrast import NonContrast
from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.constraints.orthonormal import Orthonormal
from jaxparafac.constraints.proportional import Proportional
from jaxparafac.constraints.proportional_noncontrast import ProportionalNonContrast
from jaxparafac.data.ingest import labelled
from jaxparafac.errors import InputError, warn
from jaxparafac.models.base import Model
from jaxparafac.models.named import name_of
from jaxparafac.models.parafac import Parafac
from jaxparafac.modes import Modes
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.procedures.comparison import fit_quietly, side_by_side
from jaxparafac.results.diagnostics import input_warnings
from jaxparafac.results.fit import Fit
from jaxparafac.results.matching import independent_columns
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
_GAPS = (
    "Two proportional columns let their components rotate. The less fit that loses, the less the "
    "data pin the components down. A gap is negative if the examined solution loses more."
)
_TIED: dict[Constraint, Constraint] = {
    Free(): Proportional(),
    NonNegative(): Proportional(nonnegative=True),
    NonContrast(): ProportionalNonContrast(),
}
"""Each constraint that can be examined, with two proportional columns added to it."""

FitAll = Callable[[Sequence[Model]], Mapping[Model, Fit]]


class ByMode(tuple[Any, ...]):
    """A tuple with one entry a mode, which a mode's name can index too.

    Example:
        >>> import jaxparafac as jp
        >>> lengths = jp.ByMode.of(jp.Modes.numbered((12, 5, 4)), [12, 5, 4])
        >>> lengths[1], lengths["mode_1"]
        (5, 5)
    """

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
    """What is lost if two components are made free to rotate; see `uniqueness`.

    Attributes:
        fit: the solution that is examined. If PARAFAC's is degenerate, it is PFORTA's.
        proportional: for each mode, the fit with two proportional columns in it.
        further: other fits with proportional columns, by their row of `table`. Where one was
            degenerate, it is that with an orthonormal mode too. Beyond three modes, two components
            rotate only if they are proportional in all modes but two, so those fits are here.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> result = jp.uniqueness(x, 2)
        >>> result.kruskal, result.smallest_gap == min(result.gaps)
        (True, True)
    """

    fit: Fit
    proportional: ByMode
    further: dict[str, Fit] = field(default_factory=dict)

    @property
    def gaps(self) -> ByMode:
        """For each mode, the drop in `explained`."""
        return ByMode.of(state_of(self.fit).modes, map(self._gap, self.proportional))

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
        """The smallest gap of `table` that `counts`, or NaN if none does."""
        return min(map(self._gap, self._evidence.values()), default=math.nan)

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
    def sentence(self) -> str:
        """The verdict, with the row of `table` that it rests on."""
        if self.verdict == "undetermined":
            return "Uniqueness is undetermined: every fit with proportional columns is degenerate."
        row = min(self._evidence, key=lambda row: self._gap(self._evidence[row]))
        points = 100 * self.smallest_gap
        cost = f"lose {points:.1f} points of fit" if points >= 0.05 else "lose nothing"
        cost = f"fit {-points:.1f} points better" if points <= -0.05 else cost
        sentence = (
            f"The uniqueness of {name_of(self.fit.model)} is {self.verdict}: against it, two "
            f"components that are proportional in {row} {cost}."
        )
        if any(self._gap(fit) < self.smallest_gap for fit in self._rows.values()):
            if len(self.fit.modes) > 3:
                return f"{sentence} Fits with a smaller gap cannot rotate, or are degenerate."
            return f"{sentence} Fits with a smaller gap are degenerate, and so are no evidence."
        return sentence

    @property
    def table(self) -> DataFrame:
        """One row a fit with proportional columns, and whether it `counts` for the verdict."""
        k_ranks = dict(zip(self.fit.modes, self.k_ranks, strict=True))
        rows = [
            (fit.explained, self._gap(fit), fit.degenerate, k_ranks.get(row), row in self._evidence)
            for row, fit in self._rows.items()
        ]
        columns = ["explained", "gap", "degenerate", "k_rank", "counts"]
        table = frame(rows, index=list(self._rows), columns=columns)
        return table.rename_axis("proportional columns in")

    def plot(self) -> Figure:
        """The gaps of `table`."""
        return plots().bars(
            100 * self.table["gap"], "Fit lost to two proportional columns (points)"
        )

    def _gap(self, tied: Fit) -> float:
        return self.fit.explained - tied.explained

    @property
    def _rows(self) -> dict[str, Fit]:
        return dict(zip(self.fit.modes, self.proportional, strict=True)) | self.further

    @property
    def _evidence(self) -> dict[str, Fit]:
        """As in the thesis, a degenerate solution is no evidence."""
        rotating = self._rows if len(self.fit.modes) <= 3 else self.further
        return {row: fit for row, fit in rotating.items() if not fit.degenerate}

    def _document(self) -> Document:
        conclusion = [self.sentence, f"Kruskal's condition {'holds' if self.kruskal else 'fails'}."]
        constraints = _constraints_of(self.fit)
        if Orthonormal() in constraints:
            examined = name_of(self.fit.model)
            conclusion.insert(0, f"PARAFAC is degenerate, so {examined} is examined instead.")
        elif any(constraint != Free() for constraint in constraints):
            conclusion.append("The constraints limit how far proportional components can rotate.")
        if self.fit.degenerate:
            conclusion.insert(0, "The solution is degenerate, so it should not be interpreted.")
        sections = [Section("Gaps", _GAPS, self.table, self.plot)]
        return Document("Uniqueness", conclusion, sections, self.fit.settings.described())


def uniqueness(
    x: ArrayInput,
    rank: int,
    *,
    model: Model | Callable[[int], Model] = Parafac,
    weights: Weights = None,
    **options: Unpack[Options],
) -> Uniqueness:
    """Fit a model as it is, and with two proportional columns in each mode in turn.

    Proportional columns let two components rotate. If that costs little fit, the data hardly
    determine the components (Krijnen, 1993, chapter 2, and section 4.5 for PFNC).

    Args:
        x: the raw array.
        rank: the number of components, at least 2.
        model: `Parafac`, `pfnc`, or any PARAFAC model, or function of a rank that gives one, whose
            modes are free, `NonNegative` or `NonContrast`. The proportional columns keep their
            mode's constraint.
        weights: cell weights.
        **options: as for `fit`.

    Returns:
        The gaps in fit, a verdict, and Kruskal's condition.

    Example:
        >>> import jaxparafac as jp
        >>> found = jp.uniqueness(jp.simulate((12, 5, 4), 2, noise=0.1).x, 2)
        >>> found.verdict, found.kruskal
        ('strong', True)
    """
    rank, settings = whole_number("rank", rank, least=2), Settings(**options)
    if settings.loss is not None:
        raise InputError("The gaps of uniqueness are in sums of squares, so it takes no loss.")
    array = labelled(x)
    fits: dict[Model, Fit] = {}
    modes, examined = Modes(array.modes, array.levels), _examinable(model, rank)
    bound = examined.bind(modes)
    constraints = [bound.constraint(axis) for axis in range(len(modes.names))]
    if not all(constraint in list(_TIED) for constraint in constraints):
        raise InputError(
            f"The uniqueness of {name_of(examined)} cannot be tested: proportional columns can be "
            "added only to modes that are free, NonNegative or NonContrast."
        )

    def fit_all(models: Sequence[Model]) -> dict[Model, Fit]:
        if new := [one for one in models if one not in fits]:
            done = side_by_side(lambda m, s: fit_quietly(array, m, weights, s), new, settings)
            fits.update(zip(new, done, strict=True))
        return fits

    tied = [_tied(rank, constraints, [axis]) for axis in range(len(constraints))]
    free = fit_all([examined, *tied])[examined]
    warn(input_warnings(state_of(free)))
    return examine(free, fit_all)


def examine(free: Fit, fit_all: FitAll) -> Uniqueness:
    """The uniqueness of a solution. `fit_all` fits models to its array, and may remember them."""
    modes, constraints = state_of(free).modes, _constraints_of(free)
    rank, axes = free.factors[0].shape[1], range(len(constraints))
    rotating = list(itertools.combinations(axes, len(axes) - 2))
    models = {own: _tied(rank, constraints, own) for own in [*((a,) for a in axes), *rotating]}
    fits = dict(fit_all(list(models.values())))

    def name(own: tuple[int, ...]) -> str:
        return " and ".join(modes.names[axis] for axis in own) or "no mode"

    def upright(own: tuple[int, ...]) -> tuple[str, Model] | None:
        """The model with an orthonormal mode, which cannot degenerate, if any mode can be one."""
        for axis in axes:
            if axis not in own and constraints[axis] == Free() and modes.shape[axis] >= rank:
                changed = [*constraints[:axis], Orthonormal(), *constraints[axis + 1 :]]
                return f"{name(own)} ({modes.names[axis]} orthonormal)", _tied(rank, changed, own)
        return None

    rows: dict[str, Model] = {name(own): models[own] for own in rotating if len(own) != 1}
    rows |= dict(filter(None, (upright(own) for own in rotating if fits[models[own]].degenerate)))
    sound = upright(()) if free.degenerate else None
    fits |= fit_all([*rows.values(), *([sound[1]] if sound else [])])
    return Uniqueness(
        fits[sound[1]] if sound else free,
        ByMode.of(modes, (fits[models[axis,]] for axis in axes)),
        {row: fits[model] for row, model in rows.items()},
    )


def negligible_drop(fit: Fit) -> float:
    """Under 2 points of fit, and a quarter of the residual, which matters with little noise."""
    return min(_NEGLIGIBLE, _NEGLIGIBLE_OF_RESIDUAL * (1 - fit.explained) + 1e-6)


def proportional_models(rank: int, modes: int) -> list[Parafac]:
    return [_tied(rank, [Free()] * modes, [axis]) for axis in range(modes)]


def _examinable(model: Any, rank: int) -> Parafac:
    built = model(rank) if callable(model) and not isinstance(model, Model) else model
    if not isinstance(built, Parafac) or built.rank != rank:
        raise InputError(f"model must be PARAFAC of rank {rank}, such as pfnc, not {built!r}.")
    return built


def _constraints_of(fit: Fit) -> list[Constraint]:
    return [cast(Parafac, state_of(fit).bound).constraint(axis) for axis in range(len(fit.modes))]


def _tied(rank: int, constraints: Sequence[Constraint], axes: Sequence[int]) -> Parafac:
    tied = [_TIED[own] if axis in axes else own for axis, own in enumerate(constraints)]
    return Parafac(rank, {axis: own for axis, own in enumerate(tied) if own != Free()})


def _k_rank(factor: np.ndarray) -> int:
    for size in range(min(factor.shape), 0, -1):
        subsets = itertools.combinations(range(factor.shape[1]), size)
        if all(independent_columns(factor[:, subset]) == size for subset in subsets):
            return size
    return 0
