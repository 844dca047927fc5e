"""Split-half stability (Harshman and Lundy, 1994, section 4.4.3; Krijnen, 1993, section 2.4)."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.errors import InputError, warn
from jaxparafac.fitting.fitting import fit_checked
from jaxparafac.models.base import Model
from jaxparafac.models.constrained import Constrained
from jaxparafac.models.named import name_of
from jaxparafac.modes import Mode
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.problem.preparing import prepare, review
from jaxparafac.problem.problem import Problem, make_problem
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.procedures.resampling import fit_resamples, for_resamples, resampled_axis
from jaxparafac.results.matching import STABLE_CONGRUENCE, congruences
from jaxparafac.results.result import Result, plots
from jaxparafac.value import whole_number

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class SplitHalf(Result):
    """How alike the solutions of two halves are, over many splits.

    Attributes:
        mode: the mode that was split.
        halves: for each split, the positions of the levels in its two halves.
        degenerate: the share of the halves whose solution is degenerate.
        partition_recovered: for PFOCV, the share of the halves that found the partition of the
            whole array; otherwise None.
    """

    model: Model
    settings: Settings
    mode: str
    halves: list[tuple[np.ndarray, np.ndarray]]
    degenerate: float
    partition_recovered: float | None
    _congruence: np.ndarray
    _compared: list[str]

    @property
    def congruence(self) -> xr.DataArray:
        """Tucker's congruence for each split, other mode and component."""
        splits, _, rank = self._congruence.shape
        levels = np.arange(splits), np.array(self._compared), np.arange(1, rank + 1).astype(str)
        return Labelled(self._congruence, ("split", "mode", "component"), levels).to_xarray()

    @property
    def lowest(self) -> np.ndarray:
        """The lowest congruence of each split."""
        return np.nanmin(self._congruence, axis=(1, 2))

    @property
    def stable(self) -> float:
        """The share of the splits whose lowest congruence is at least 0.85."""
        return float(np.mean(self.lowest >= STABLE_CONGRUENCE))

    @property
    def table(self) -> DataFrame:
        """For each split and component, the lowest congruence over the modes."""
        lowest = np.nanmin(self._congruence, axis=1)
        names = [str(number + 1) for number in range(lowest.shape[1])]
        return frame(lowest, columns=names).rename_axis("split")

    def plot(self) -> Figure:
        return plots().congruence(self.table, STABLE_CONGRUENCE)

    def _document(self) -> Document:
        conclusion = [
            f"{self.stable:.0%} of {len(self.halves)} splits are stable, with every congruence at "
            f"least {STABLE_CONGRUENCE}. In the median split the lowest is "
            f"{np.median(self.lowest):.2f}."
        ]
        if self.degenerate:
            conclusion.append(f"{self.degenerate:.0%} of the halves gave a degenerate solution.")
        if self.partition_recovered is not None:
            conclusion.append(
                f"{self.partition_recovered:.0%} of the halves found the whole array's partition."
            )
        spread = self.table.quantile([0, 0.5, 1]).set_axis(["lowest", "median", "highest"])
        return Document(
            f"Split halves of {self.mode} under {name_of(self.model)}",
            conclusion,
            [Section("Congruence of each component", table=spread, figure=self.plot)],
            {"model": repr(self.model), "mode": self.mode, "splits": str(len(self.halves))}
            | self.settings.described(),
        )


def split_half(
    x: Any,
    model: Model,
    *,
    mode: Mode = 0,
    splits: int | Literal["orthogonal"] = 50,
    groups: Any = None,
    weights: Any = None,
    **options: Unpack[Options],
) -> SplitHalf:
    """Fit both halves of many splits, each preprocessed by itself, and compare their loadings.

    Args:
        x: the raw array.
        model: such as `Parafac(3)`.
        mode: the mode to split. If its length is odd, one half gets a level more.
        splits: how many random splits, or "orthogonal" for Harshman's two splits from quarters.
        groups: instead, a group for each level. Every pair of groups is one split.
        weights: cell weights.
        **options: as for `fit`. A half gets a quarter of the model's starts by default.
    """
    problem, settings = make_problem(x, model, weights), Settings(**options)
    axis = resampled_axis(problem, mode)
    warn(review(problem, prepare(problem, settings)))
    length = problem.modes.shape[axis]
    halves = (
        draw_halves(length, splits, settings.seed) if groups is None else _pairs(groups, length)
    )
    return compare_halves(problem, axis, halves, settings)


def compare_halves(
    problem: Problem,
    axis: int,
    halves: list[tuple[np.ndarray, np.ndarray]],
    settings: Settings,
    padded_rank: int | None = None,
) -> SplitHalf:
    each = for_resamples(settings, problem.bound)
    factors, degenerate = fit_resamples(
        problem, axis, list(itertools.chain(*halves)), each, padded_rank
    )
    first, second = ({other: stack[side::2] for other, stack in factors.items()} for side in (0, 1))
    return SplitHalf(
        problem.model,
        each,
        problem.modes.names[axis],
        halves,
        float(degenerate.mean()),
        _partition_recovered(problem, factors, settings),
        congruences(first, second, problem.bound.alignment),
        [problem.modes.names[other] for other in factors],
    )


def draw_halves(length: int, splits: Any, seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    if length < 4:
        raise InputError(f"A mode needs at least 4 levels to be split, and this one has {length}.")
    rng = np.random.default_rng(seed)
    if isinstance(splits, str):
        if splits != "orthogonal":
            raise InputError(f"splits must be a number or 'orthogonal', not {splits!r}.")
        a, d, b, c = np.array_split(rng.permutation(length), 4)
        return [(np.union1d(a, b), np.union1d(c, d)), (np.union1d(a, c), np.union1d(b, d))]
    orders = [rng.permutation(length) for _ in range(whole_number("splits", splits))]
    return [(np.sort(order[: length // 2]), np.sort(order[length // 2 :])) for order in orders]


def _pairs(groups: Any, length: int) -> list[tuple[np.ndarray, np.ndarray]]:
    labels = np.asarray(groups, dtype=object)
    names = list(dict.fromkeys(labels.tolist())) if labels.shape == (length,) else []
    members = [np.flatnonzero(labels == name) for name in names]
    if len(members) < 2 or min(map(len, members)) < 2:
        raise InputError(
            f"groups must give a group for each of the {length} levels, and make at least two "
            "groups of at least two."
        )
    return list(itertools.combinations(members, 2))


def _partition_recovered(
    problem: Problem, factors: dict[int, np.ndarray], settings: Settings
) -> float | None:
    model = problem.bound
    if not isinstance(model, Constrained):
        return None

    def together(clusters: np.ndarray) -> np.ndarray:
        return clusters[:, :, None] == clusters[:, None]

    for axis, loadings in factors.items():
        constraint = model.constraint(axis)
        found = constraint.partition(loadings)
        if found is not None and found.ndim == 2:  # A given partition is one for all halves.
            whole = constraint.partition(fit_checked(problem, settings)[0].factors[axis])
            assert whole is not None
            return float(np.all(together(found) == together(whole), axis=(1, 2)).mean())
    return None
