"""Split-half stability (Harshman and Lundy, 1994, section 4.4.3; Krijnen, 1993, section 2.4)."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.errors import InputError, JaxparafacWarning, warn
from jaxparafac.fitting.fitting import fit_checked
from jaxparafac.linalg.host import unit_columns
from jaxparafac.models.base import Model
from jaxparafac.models.constrained import Constrained
from jaxparafac.models.named import name_of
from jaxparafac.modes import Mode, are_same_labels, positions
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.problem.preparing import prepare, review
from jaxparafac.problem.problem import Problem
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.procedures.population import Derive, Population, population_of
from jaxparafac.procedures.resampling import (
    Resampled,
    Rotate,
    fit_resamples,
    fixed_alignment,
    for_resamples,
    require_room,
    rotated,
)
from jaxparafac.results.fit import Fit
from jaxparafac.results.matching import STABLE_CONGRUENCE, Factors, align, factors_for, replication
from jaxparafac.results.result import Result, plots
from jaxparafac.results.solution.aligning import aligned_parts
from jaxparafac.results.state import state_of
from jaxparafac.runtime.trees import select
from jaxparafac.value import non_negative_number, whole_number

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike
    from pandas import DataFrame

Halves = list[tuple[np.ndarray, np.ndarray]]

_SPLITS_OF_QUARTERS = {"orthogonal": 2, "s4c6t3": 3}
_UNDEFINED = (
    "Stability is undefined: the model has a component for every level of a mode, so it can be "
    "rotated to match any other solution. Lower the rank."
)


@dataclass(frozen=True, repr=False, eq=False)
class SplitHalf(Result):
    """How alike the solutions of two halves are, over many splits; see `split_half`.

    Attributes:
        model: as it was given.
        settings: the options that each half was fitted with.
        mode: the mode that was split.
        halves: for each split, the positions of the levels in its two halves.
        degenerate: the share of the halves whose solution is degenerate.
        warnings: what makes the comparison doubtful, such as a level that a half does not observe.
        threshold: the congruence from which two columns count as the same.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> result = jp.split_half(x, jp.Parafac(2), splits=4)
        >>> result.stable, [len(half) for half in result.halves[0]]
        (1.0, [6, 6])
    """

    model: Model
    settings: Settings
    mode: str
    halves: list[tuple[np.ndarray, np.ndarray]]
    degenerate: float
    _resampled: Resampled
    """The solutions of the halves, each split's side by side."""
    _problem: Problem
    _whole_settings: Settings
    warnings: list[JaxparafacWarning]
    threshold: float
    _rotate: Rotate

    @property
    def congruence(self) -> xr.DataArray:
        """Tucker's congruence for each split, other mode and component of the first half."""
        splits, _, rank = self._congruence.shape
        compared = np.array([self._problem.modes.names[axis] for axis in self._factors])
        levels = np.arange(splits), compared, np.arange(1, rank + 1).astype(str)
        return Labelled(self._congruence, ("split", "mode", "component"), levels).to_xarray()

    @property
    def lowest(self) -> np.ndarray:
        """The lowest congruence of each split."""
        return np.fmin.reduce(self._congruence, axis=(1, 2))

    @property
    def stable(self) -> float:
        """The share of the splits whose lowest congruence is at least `threshold`.

        It is NaN if rotation would match any two halves, as when Weighted PCA has a component for
        every variable.
        """
        return float(self._share_stable(self.lowest))

    @property
    def stable_by_component(self) -> np.ndarray:
        """`came_back` for the solution of the whole array, which is fitted on first use."""
        return self.came_back(self._whole)

    def came_back(self, fit: Fit) -> np.ndarray:
        """For each component of a solution, in its order, the share of splits that found it.

        A split finds a component if both halves have one whose congruence with it, and with each
        other, is at least `threshold` in every mode.

        Args:
            fit: a solution of the same model for the whole array, which may have been rotated.
        """
        whole, first, second = self._matched(fit)
        pairs = (whole, first), (whole, second), (first, second)
        alike = [replication(*pair, self._alignment) for pair in pairs]
        return self._share_stable(np.fmin.reduce(alike, axis=(0, 2)))

    def loadings(self, mode: Mode, fit: Fit | None = None) -> xr.DataArray:
        """Every half's loadings, with columns of unit length, to draw over each other.

        Args:
            mode: any mode that was compared.
            fit: the solution whose order and signs they take. The default is that of the whole
                array, which is fitted on first use.

        Returns:
            An array of split × half × level × component.
        """
        modes = self._problem.modes
        if (axis := modes.axis(mode)) not in self._factors:
            compared = [modes.names[axis] for axis in self._factors]
            raise InputError(f"The halves have loadings in common only for {compared}.")
        _, *sides = self._matched(self._whole if fit is None else fit)
        stack = unit_columns(np.stack([side[axis] for side in sides], axis=1))
        components = np.arange(1, stack.shape[-1] + 1).astype(str)
        levels = np.arange(len(stack)), np.arange(2), modes.levels[axis], components
        names = "split", "half", modes.names[axis], "component"
        return Labelled(stack, names, levels).to_xarray()

    @property
    def partition_recovered(self) -> float | None:
        """For PFOCV, the share of the halves that found the partition of the whole array."""
        model = self._problem.bound
        if not isinstance(model, Constrained):
            return None
        for axis, loadings in self._factors.items():
            found = model.constraint(axis).partition(loadings)
            if found is not None and found.ndim == 2:  # A given partition is one for all halves.
                whole = model.constraint(axis).partition(self._whole.factors[axis][None])
                return float(
                    np.all(_together(found) == _together(np.asarray(whole)), axis=(1, 2)).mean()
                )
        return None

    @property
    def table(self) -> DataFrame:
        """For each split and component of its first half, the lowest congruence over the modes."""
        lowest = np.fmin.reduce(self._congruence, axis=1)
        names = [str(number + 1) for number in range(lowest.shape[1])]
        return frame(lowest, columns=names).rename_axis("split")

    @property
    def agreement(self) -> DataFrame:
        """For each split, what each half explains, and how alike the model's other parts are.

        A core or relations get their congruence, and correlations their largest difference.
        """
        first, second = (select(self._resampled.solutions, slice(at, None, 2)) for at in (0, 1))
        columns = {f"explained in half {at}": self._resampled.explained[at::2] for at in (0, 1)}
        for name, stack in aligned_parts(first, second, self._alignment).items():
            one, other = (side.reshape(len(side), -1, 1) for side in (first.parts[name], stack))
            if name == "correlations":
                columns[f"difference of {name}"] = np.abs(one - other).max(axis=(1, 2))
            else:
                cosines = np.sum(unit_columns(one) * unit_columns(other), axis=(1, 2))
                columns[f"congruence of {name}"] = cosines
        return frame(columns).rename_axis("split")

    def plot(self) -> Figure:
        """The congruences of `table`, against the threshold."""
        return plots().congruence(self.table, self.threshold)

    def _matched(self, fit: Fit) -> tuple[Factors, Factors, Factors]:
        """A fit's loadings, once for each split, and each side's in the order of its components."""
        own = factors_for(state_of(fit), self._problem.modes) if isinstance(fit, Fit) else {}
        if any(np.shape(own.get(at, ())) != one.shape[1:] for at, one in self._factors.items()):
            raise InputError("fit must be a Fit with the modes, levels and rank that were split.")
        alignment, shapes = self._alignment, self._side(0).items()
        whole = {axis: np.broadcast_to(own[axis], stack.shape) for axis, stack in shapes}
        return whole, align(whole, self._side(0), alignment), align(whole, self._side(1), alignment)

    def _share_stable(self, lowest: np.ndarray) -> np.ndarray:
        """Over the splits, which come first; NaN where there was nothing to compare."""
        return np.where(np.isnan(lowest), np.nan, lowest >= self.threshold).mean(axis=0)

    @property
    def _factors(self) -> Factors:
        return self._resampled.factors

    @property
    def _alignment(self) -> str:
        """Halves that were each rotated by a rule must agree as they stand."""
        model = self._problem.bound
        if self._rotate is None:
            return model.alignment
        return fixed_alignment(model, self._resampled.solutions)

    def _side(self, side: int) -> Factors:
        return {axis: stack[side::2] for axis, stack in self._factors.items()}

    @cached_property
    def _congruence(self) -> np.ndarray:
        return replication(self._side(0), self._side(1), self._alignment)

    @cached_property
    def _whole(self) -> Fit:
        return rotated(
            Fit(fit_checked(self._problem, self._whole_settings)[0].one(0)), self._rotate
        )

    def _document(self) -> Document:
        title = f"Split halves of {self.mode} under {name_of(self.model)}"
        described = {"model": repr(self.model), "mode": self.mode, "splits": str(len(self.halves))}
        described |= self.settings.described()
        if math.isnan(self.stable):
            return Document(title, [_UNDEFINED], [], described)
        conclusion = [
            f"{self.stable:.0%} of {len(self.halves)} splits are stable, with every congruence at "
            f"least {self.threshold:g}. In the median split the lowest is "
            f"{np.median(self.lowest):.2f}."
        ]
        if self.degenerate:
            conclusion.append(f"{self.degenerate:.0%} of the halves gave a degenerate solution.")
        if (recovered := self.partition_recovered) is not None:
            conclusion.append(f"{recovered:.0%} of the halves found the whole array's partition.")
        sections = [Section("Congruence of each component", "", _spread(self.table), self.plot)]
        if self._resampled.solutions.parts.keys() - {"slice_weights"}:
            sections.append(Section("The rest of the solution", table=_spread(self.agreement).T))
        return Document(title, [*conclusion, *map(str, self.warnings)], sections, described)


def split_half(
    x: object,
    model: Model,
    *,
    mode: Mode = 0,
    splits: int | Literal["orthogonal", "s4c6t3"] = 50,
    threshold: float = STABLE_CONGRUENCE,
    groups: ArrayLike | None = None,
    rotate: Rotate = None,
    derive: Derive | None = None,
    weights: object = None,
    **options: Unpack[Options],
) -> SplitHalf:
    """Fit both halves of many splits, each preprocessed by itself, and compare their loadings.

    Args:
        x: the raw array.
        model: such as `Parafac(3)`.
        mode: the mode to split. If its length is odd, one half gets a level more.
        splits: how many random splits, or a way to combine four random quarters: "orthogonal"
            makes Harshman's two splits, and "s4c6t3" all three.
        threshold: the congruence from which two columns count as the same. Spectra are usually
            held to 0.95.
        groups: instead, a group for each level. Every pair of groups is one split. A `Series`
            or `DataArray` that has the mode's labels is matched by them.
        rotate: a method of `Fit.rotate`, or a function from a fit to its rotation. Each half is
            then rotated by itself. Without, halves that are free to rotate are rotated towards each
            other, which only shows whether they span the same space.
        derive: a function, such as `covariances`, that makes the array to fit from each half of
            the raw data. A list of samples is split within each.
        weights: cell weights.
        **options: as for `fit`. A half gets a quarter of the model's starts by default.

    Returns:
        The congruences of each split, and how many splits and components are stable.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> halves = jp.split_half(x, jp.Parafac(2), splits=10)
        >>> halves.stable, halves.stable_by_component.tolist()
        (1.0, [1.0, 1.0])
    """
    population, settings = population_of(x, model, mode, weights, derive), Settings(**options)
    if not 0 < non_negative_number("threshold", threshold) <= 1:
        raise InputError(f"threshold must be above 0 and at most 1, such as 0.95, not {threshold}.")
    warn(review(population.problem, prepare(population.problem, settings)))
    if groups is None:
        halves = _halves_within(population.strata, splits, settings.seed)
    else:
        halves = _pairs(groups, population.labels)
    found = _compare(population, halves, settings, None, rotate, float(threshold))
    warn(found.warnings)
    return found


def compare_halves(
    problem: Problem,
    axis: int,
    halves: Halves,
    settings: Settings,
    padded_rank: int | None = None,
    *,
    threshold: float = STABLE_CONGRUENCE,
    rotate: Rotate = None,
) -> SplitHalf:
    population = Population.of_mode(problem, axis)
    return _compare(population, halves, settings, padded_rank, rotate, threshold)


def _compare(
    population: Population,
    halves: Halves,
    settings: Settings,
    padded_rank: int | None,
    rotate: Rotate,
    threshold: float,
) -> SplitHalf:
    problem = population.problem
    each = for_resamples(settings, problem.bound)
    found = fit_resamples(population, list(itertools.chain(*halves)), each, padded_rank, rotate)
    # The whole array is fitted later if at all, and by then its owner may have changed it.
    kept, degenerate = (
        problem._replace(values=problem.values.copy()),
        float(found.degenerate.mean()),
    )
    return SplitHalf(
        problem.model, each, population.name, halves, degenerate,
        found, kept, settings, found.warnings, threshold, rotate,
    )  # fmt: skip


def halves_of(problem: Problem, axis: int, splits: int | str, seed: int) -> Halves:
    """Random splits of a mode, which hold the same labels whatever order its levels are in."""
    return _halves_within(Population.of_mode(problem, axis).strata, splits, seed)


def _halves_within(strata: list[np.ndarray], splits: int | str, seed: int) -> Halves:
    drawn = [
        [(units[one], units[other]) for one, other in draw_halves(len(units), splits, seed + at)]
        for at, units in enumerate(strata)
    ]
    sides = (zip(*pairs, strict=True) for pairs in zip(*drawn, strict=True))
    return [(np.sort(np.concatenate(one)), np.sort(np.concatenate(other))) for one, other in sides]


def draw_halves(length: int, splits: int | str, seed: int) -> Halves:
    if length < 4:
        raise InputError(f"A mode needs at least 4 levels to be split, and this one has {length}.")
    rng = np.random.default_rng(seed)
    if isinstance(splits, str):
        if splits not in _SPLITS_OF_QUARTERS:
            raise InputError(f"splits must be a number, 'orthogonal' or 's4c6t3', not {splits!r}.")
        a, d, b, c = np.array_split(rng.permutation(length), 4)
        pairings = [((a, b), (c, d)), ((a, c), (b, d)), ((a, d), (b, c))]
        kept = pairings[: _SPLITS_OF_QUARTERS[splits]]
        return [(np.union1d(*first), np.union1d(*second)) for first, second in kept]
    require_room(count := whole_number("splits", splits), length, "splits")
    orders = [rng.permutation(length) for _ in range(count)]
    return [(np.sort(order[: length // 2]), np.sort(order[length // 2 :])) for order in orders]


def _pairs(groups: Any, levels: np.ndarray) -> Halves:
    labels, length = np.asarray(groups, dtype=object), len(levels)
    series = groups.to_series() if hasattr(groups, "dims") else groups
    index: Any = getattr(series, "index", None)
    if hasattr(index, "to_numpy") and are_same_labels(index, levels):
        labels = labels[positions(index, levels, "The levels of groups")]
    names = list(dict.fromkeys(labels.tolist())) if labels.shape == (length,) else []
    members = [np.flatnonzero(labels == name) for name in names]
    if len(members) < 2 or min(map(len, members)) < 2:
        raise InputError(
            f"groups must give a group for each of the {length} levels, and make at least two "
            "groups of at least two."
        )
    return list(itertools.combinations(members, 2))


def _spread(table: DataFrame) -> DataFrame:
    return table.quantile([0, 0.5, 1]).set_axis(["lowest", "median", "highest"])


def _together(clusters: np.ndarray) -> np.ndarray:
    return clusters[:, :, None] == clusters[:, None]
