"""Choosing the number of components."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

from jaxparafac.aliases import ArrayInput, Weights
from jaxparafac.errors import InputError, warn
from jaxparafac.fitting.fitting import fit_checked
from jaxparafac.models.base import Model
from jaxparafac.models.named import name_of
from jaxparafac.models.parafac import Parafac
from jaxparafac.models.paratuck2 import Paratuck2
from jaxparafac.models.tucker import Tucker
from jaxparafac.modes import Mode
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.problem.problem import Problem, make_problem
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.procedures.comparison import side_by_side
from jaxparafac.procedures.cross_validation import RobustValidation, checked_folds, hold_out
from jaxparafac.procedures.hull import TuckerChoice, choose_tucker
from jaxparafac.procedures.rank_rule import (
    Evidence,
    against_rank,
    against_solution,
    evidence_by_rank,
    ranks_to_try,
    wild_fold_note,
)
from jaxparafac.procedures.resampling import Rotate, resampled_axis
from jaxparafac.procedures.split_half import SplitHalf, compare_halves, halves_of
from jaxparafac.results.diagnostics import input_warnings
from jaxparafac.results.fit import Fit
from jaxparafac.results.result import Result, plots
from jaxparafac.results.state import state_of

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.figure import Figure
    from pandas import DataFrame

_HEADINGS = {
    "explained": "explained (%)",
    "core_consistency": "core consistency (%)",
    "stable": "stable splits (%)",
    "held_out": "held out (%)",
    "gain": "gain (points)",
    "standard_error": "standard error",
    "wild_folds": "folds left out",
}


@dataclass(frozen=True, repr=False, eq=False)
class RankChoice(Result):
    """The evidence for each rank of one model, and a recommendation; see `select_rank`.

    Attributes:
        fits: the solution of each rank.
        mode: the mode that was split for `stable`.

    Example:
        >>> import jaxparafac as jp
        >>> choice = jp.select_rank(jp.simulate((12, 5, 4), 2, noise=0.1).x, ranks=3, splits=2)
        >>> choice.rank, choice.table["gain"].gt(0).tolist()
        (2, [True, True, False])
    """

    fits: dict[int, Fit]
    mode: str
    _evidence: dict[int, Evidence]

    @property
    def rank(self) -> int | None:
        """The recommended rank, or None if none is supported."""
        return max((rank for rank in self.fits if not self._objection(rank)), default=None)

    @property
    def fit(self) -> Fit | None:
        """The solution of the recommended rank."""
        return None if self.rank is None else self.fits[self.rank]

    @property
    def reason(self) -> str:
        """The grounds for `rank`, and what rules out each higher one."""
        rank, ranks = self.rank, list(self.fits)
        if rank is None:
            return " ".join(["No rank is supported.", *self._objections(ranks)])
        own = self._evidence[rank]
        figures = (
            f"Rank {rank} explains {own.explained:.2%}, and {own.held_out:.2%} of held-out cells"
        )
        if not math.isnan(own.core_consistency):
            figures += f", with a core consistency of {own.core_consistency:.0f}%"
        if not math.isnan(own.stable):
            figures += f"; {own.stable:.0%} of the splits of {self.mode} are stable"
        if rank == ranks[-1]:
            return f"{figures}. It is the highest rank that was tried, so try higher ones too."
        return " ".join([f"{figures}.", *self._objections(ranks[ranks.index(rank) + 1 :])])

    @property
    def table(self) -> DataFrame:
        """One row a rank. `gain` is the rise in `held_out` over the best lower rank."""
        return frame(list(self._evidence.values()), index=list(self._evidence)).rename_axis("rank")

    def plot(self) -> Figure:
        """Fit, core consistency and stability against the rank."""
        return plots().rank_choice(self.table, self.rank)

    def _objection(self, rank: int) -> str | None:
        return against_rank(self._evidence, rank) or against_solution(self._evidence[rank])

    def _objections(self, ranks: list[int]) -> Iterator[str]:
        """The first rank's, and those of the ranks that only this model's solution rules out."""
        held = [rank for rank in ranks if not against_rank(self._evidence, rank)]
        for rank in sorted({ranks[0], *held}):
            better = "predicts better, but " if rank in held else ""
            yield f"Rank {rank} {better}{self._objection(rank)}."
        if held:
            yield "Another model may suit a higher rank; analyze chooses the two together."

    def _document(self) -> Document:
        first = next(iter(self.fits.values()))
        models = ", ".join(name_of(fit.model) for fit in self.fits.values())
        return Document(
            "No rank is recommended" if self.rank is None else f"Rank {self.rank} is recommended",
            [self.reason, *filter(None, [wild_fold_note(self._evidence)])],
            [Section("Evidence by rank", table=for_reading(self.table), figure=self.plot)],
            {"models": models, "mode": self.mode} | first.settings.described(),
        )


def for_reading(table: DataFrame) -> DataFrame:
    """Shares as the percentages that the sentences quote, and without columns that say nothing.

    How far a share lies below zero means nothing, and it may be billions of percent.
    """
    table = table.dropna(axis="columns", how="all").copy()
    if "held_out" in table:
        table.loc[table["gain"] < -1, ["gain", "standard_error"]] = math.nan
    for name in table.columns.intersection(["explained", "held_out", "gain", "standard_error"]):
        table[name] = [
            "" if math.isnan(v) else "below 0" if v < 0 and name != "gain" else f"{100 * v:.2f}"
            for v in table[name]
        ]
    for name, scale in [("stable", 100), ("core_consistency", 1)]:
        if name in table:
            table[name] = [
                "" if math.isnan(v) else "below 0" if v < 0 else f"{scale * v:.0f}"
                for v in table[name]
            ]
    flags = table.columns.intersection(["degenerate", "wild_folds"])
    table = table.drop(columns=[name for name in flags if not table[name].any()])
    if "degenerate" in table:
        table["degenerate"] = table["degenerate"].map({True: "yes", False: "no"})
    return table.rename(columns=_HEADINGS)


def select_rank(
    x: ArrayInput,
    model: Model | Callable[..., Model] = Parafac,
    *,
    ranks: int | Iterable[int] | Mapping[Mode, int | Iterable[int]] = 5,
    mode: Mode | None = None,
    splits: int = 10,
    folds: int = 5,
    weights: Weights = None,
    **options: Unpack[Options],
) -> RankChoice | TuckerChoice:
    """Fit, split and cross-validate a model at several ranks, and recommend one.

    It is the highest rank that gains and whose solution is sound. A rank gains if it predicts
    held-out cells better than every lower one, by more than the standard error of the difference
    and by 1% of the error that was left. A solution is sound if it is not degenerate, and has a
    core consistency (Bro and Kiers, 2003) of 50% or is stable in half of the splits.

    For `Tucker` it fits every combination of ranks and takes the elbow of their convex hull
    (Ceulemans and Kiers, 2006). To choose the model as well, use `analyze`.

    Args:
        x: the raw array.
        model: a function from a rank to a model, such as `pfnc`, or a model whose rank is varied.
        ranks: the ranks to try, or the highest. Those that the array cannot have are left out.
            `Tucker` also takes them by mode, as `{"person": 8}`; the other modes then go up to 5.
        mode: the mode to split; the default is the longest that can be.
        splits: how many random splits to make at each rank.
        folds: how many folds to cross-validate with.
        weights: cell weights.
        **options: as for `fit`.

    Returns:
        A `RankChoice`, or for `Tucker` a `TuckerChoice`.

    Example:
        >>> import jaxparafac as jp
        >>> jp.select_rank(jp.simulate((12, 5, 4), 2, noise=0.1).x, ranks=3, splits=2).rank
        2
    """
    settings = Settings(**options)
    model = Tucker((1,)) if model is Tucker else model
    choice: RankChoice | TuckerChoice
    if isinstance(model, Tucker):
        choice = choose_tucker(x, model, ranks, weights, settings)
    elif isinstance(ranks, Mapping):
        raise InputError("Only Tucker has a rank for each mode. Give ranks as a number or a list.")
    else:
        tried, folds = ranks_to_try(ranks), checked_folds(folds)
        choice = _choose_rank(x, _family(model), tried, mode, splits, folds, weights, settings)
    judged = choice.fit
    if judged is None and isinstance(choice, RankChoice):
        judged = choice.fits[min(choice.fits)]  # Unsuitable input may be why no rank is supported.
    warn(input_warnings(state_of(judged)) if judged else [])
    return choice


def _choose_rank(
    x: ArrayInput,
    family: Callable[[int], Model],
    ranks: list[int],
    mode: Mode | None,
    splits: int,
    folds: int,
    weights: Weights,
    settings: Settings,
) -> RankChoice:
    problems = _possible(x, family, ranks, weights)
    first, padded_rank = next(iter(problems.values())), max(problems)
    axis = _default_split(first) if mode is None else resampled_axis(first, mode)
    length = first.modes.shape[axis]
    halves = (
        halves_of(first, axis, splits, settings.seed) if length >= 4 or mode is not None else None
    )

    procedures = [
        lambda problem, settings: Fit(
            fit_checked(problem, settings, padded_rank=padded_rank)[0].one(0)
        ),
        lambda problem, settings: split_if_possible(problem, axis, halves, settings, padded_rank),
        lambda problem, settings: RobustValidation.of(
            hold_out(problem, folds, settings, padded_rank)
        ),
    ]
    tasks = list(itertools.product(problems.values(), procedures))
    results = side_by_side(lambda task, settings: task[1](task[0], settings), tasks, settings)
    fits, split, held_out = (dict(zip(problems, results[at::3], strict=True)) for at in range(3))
    stable = {rank: found.stable for rank, found in split.items() if found}
    return RankChoice(fits, first.modes.names[axis], evidence_by_rank(fits, held_out, stable))


def _default_split(problem: Problem) -> int:
    """The longest mode that can be resampled."""
    shape = problem.modes.shape
    return max(
        range(len(shape)),
        key=lambda axis: (not problem.role(axis).no_resampling, shape[axis]),
    )


def split_if_possible(
    problem: Problem,
    axis: int,
    halves: list[tuple[np.ndarray, np.ndarray]] | None,
    settings: Settings,
    padded_rank: int,
    rotate: Rotate = None,
) -> SplitHalf | None:
    """None where halves cannot be fitted, as when they are shorter than an orthonormal rank."""
    if halves is None or problem.role(axis).no_resampling:
        return None
    try:
        return compare_halves(problem, axis, halves, settings, padded_rank, rotate=rotate)
    except InputError:
        return None


def _family(model: Model | Callable[[int], Model]) -> Callable[[int], Model]:
    if model is Paratuck2 or isinstance(model, Paratuck2):
        return lambda rank: Paratuck2((rank, rank))
    if isinstance(model, Model) and hasattr(model, "rank"):
        return lambda rank: dataclasses.replace(model, rank=rank)  # type: ignore[call-arg]
    if not callable(model):
        raise InputError(f"model must have a rank, or be a function of one, not {model!r}.")
    return model


def _possible(
    x: ArrayInput, family: Callable[[int], Model], ranks: list[int], weights: Weights
) -> dict[int, Problem]:
    problems, refusals = {}, []
    for rank in ranks:
        try:
            problems[rank] = make_problem(x, family(rank), weights)
        except InputError as refusal:
            refusals.append(refusal)
    if not problems:
        raise refusals[0]
    return problems
