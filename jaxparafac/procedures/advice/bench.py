"""One array, and every fit, split and cross-validation that has been made of it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.errors import InputError
from jaxparafac.models.base import Model
from jaxparafac.models.parafac import Parafac
from jaxparafac.modes import Modes
from jaxparafac.problem.preparing import prepare
from jaxparafac.problem.problem import Problem, make_problem
from jaxparafac.problem.settings import Settings
from jaxparafac.procedures.advice.roles import LEAST_TO_SPLIT, Roles
from jaxparafac.procedures.advice.thin import is_thin, sample_errors
from jaxparafac.procedures.comparison import fit_quietly, side_by_side
from jaxparafac.procedures.cross_validation import RobustValidation, hold_out
from jaxparafac.procedures.rank import split_if_possible
from jaxparafac.procedures.rank_rule import Evidence, HeldOut, evidence_by_rank
from jaxparafac.procedures.resampling import Rotate, label_order
from jaxparafac.procedures.split_half import SplitHalf, halves_of
from jaxparafac.results.fit import Fit

USUAL_RANKS = 5
FOLDS = 5


def rank_of(model: Model) -> int:
    """A model's number of components; for Tucker, that of the mode with the most."""
    return int(max(getattr(model, "ranks", None) or [vars(model)["rank"]]))


@dataclasses.dataclass(eq=False)
class Bench:
    """Gathers evidence when it is first asked for, since compiling is most of the cost.

    Attributes:
        highest: the highest rank that may be asked for. Lower ones are padded, to share programs.
    """

    array: Labelled
    weights: np.ndarray | None
    settings: Settings
    roles: Roles
    splits: int
    highest: int
    fits: dict[Model, Fit] = dataclasses.field(default_factory=dict, init=False)
    halves: dict[Model, SplitHalf | None] = dataclasses.field(default_factory=dict, init=False)
    _validations: dict[Model, HeldOut] = dataclasses.field(default_factory=dict, init=False)

    @property
    def axis(self) -> int:
        """The mode that is split."""
        return self.roles.samples

    @property
    def modes(self) -> Modes:
        return Modes(self.array.modes, self.array.levels)

    @property
    def holds_out_samples(self) -> bool:
        """Whether unconstrained PARAFAC's ranks are judged by a factor model; see `thin`."""
        return self._thin_rows is not None

    def allows(self, model: Model) -> bool:
        """Whether the array's shape suits the model."""
        try:
            self._problem(model)
        except InputError:
            return False
        return True

    def fit(self, model: Model) -> Fit:
        self.gather(fit=[model])
        return self.fits[model]

    def fit_all(self, models: Iterable[Model]) -> dict[Model, Fit]:
        """Models that the shape does not allow are left out."""
        allowed = list(filter(self.allows, models))
        self.gather(fit=allowed)
        return {model: self.fits[model] for model in allowed}

    def split(self, model: Model) -> SplitHalf | None:
        """None if halves cannot be fitted."""
        self.gather(split=[model])
        return self.halves[model]

    def split_rotated(self, model: Model, rotate: Rotate) -> SplitHalf | None:
        """The same splits, with each half rotated by itself and not towards the other."""
        return self._split(model, self.settings, rotate)

    def predicts_better(self, model: Model, other: Model) -> bool:
        self.gather(validate=[model, other])
        return self._validations[model].gain_over(self._validations[other]).gain > 0

    def evidence(
        self, family: Callable[[int], Model], highest: int, predictors: Mapping[int, Model] = {}
    ) -> dict[int, Evidence]:
        """The table of ranks, with the stability of those that have been split so far.

        `predictors` has the models, if not the family's own, that predict the held-out cells.
        """
        models = {rank: family(rank) for rank in range(1, highest + 1)}
        predicting = {**models, **predictors}
        self.gather(fit=models.values(), validate=predicting.values())
        return evidence_by_rank(
            {rank: self.fits[model] for rank, model in models.items()},
            {rank: self._validations[model] for rank, model in predicting.items()},
            {rank: own.stable for rank, m in models.items() if (own := self.halves.get(m))},
        )

    def gather(
        self, fit: Iterable[Model] = (), split: Iterable[Model] = (), validate: Iterable[Model] = ()
    ) -> None:
        """Do side by side whatever has not been done yet."""
        jobs: list[tuple[Any, Any, Iterable[Model]]] = [
            (self._validations, self._validate, validate),
            (self.halves, self._split, split),
            (self.fits, self._fit, fit),
        ]
        tasks = [
            (place, store, model, partial(job, model))
            for store, job, models in jobs
            for place, model in enumerate(dict.fromkeys(models))
            if model not in store
        ]
        tasks.sort(key=lambda task: task[0])  # Unlike jobs come first, so they compile at once.
        if tasks:
            results = side_by_side(lambda task, settings: task[3](settings), tasks, self.settings)
            for (_, store, model, _), result in zip(tasks, results, strict=True):
                store[model] = result

    def without(self, samples: np.ndarray) -> Bench:
        """A new bench, for the array less the samples at these positions."""
        values = np.delete(self.array.values, samples, self.axis)
        modes = self.modes.with_levels(self.axis, np.delete(self.array.levels[self.axis], samples))
        weights = None if self.weights is None else np.delete(self.weights, samples, self.axis)
        return dataclasses.replace(self, array=Labelled(values, *modes), weights=weights)

    def _problem(self, model: Model) -> Problem:
        return make_problem(self.array, model, self.weights)

    def _padded_rank(self, model: Model) -> int:
        return min(self.highest, USUAL_RANKS) if rank_of(model) <= USUAL_RANKS else self.highest

    def _fit(self, model: Model, settings: Settings) -> Fit:
        return fit_quietly(self.array, model, self.weights, settings, self._padded_rank(model))

    def _validate(self, model: Model, settings: Settings) -> HeldOut:
        rows, rank = self._thin_rows, rank_of(model)
        if rows is None or model != Parafac(rank):
            found = hold_out(self._problem(model), FOLDS, settings, self._padded_rank(model))
            return RobustValidation.of(found)
        places = np.empty(len(rows), int)
        order = label_order(self.array.levels[self.axis])
        places[order] = np.random.default_rng(settings.seed).permutation(len(rows))
        is_centred = np.abs(np.nansum(rows, axis=0)).max() < 1e-5 * len(rows)
        return sample_errors(rows, rank, places, centre=bool(is_centred))

    @cached_property
    def _thin_rows(self) -> np.ndarray | None:
        """The preprocessed cells of each sample, if whole samples are to be held out."""
        if self.weights is not None or self.settings.loss is not None:
            return None
        data, observed, steps = prepare(self._problem(Parafac(1)), self.settings).one(0)
        if any(step.centres and step.axes != (self.axis,) for step in steps):
            return None
        cells = np.where(True if observed is None else observed, data.values, np.nan)
        rows = np.moveaxis(cells, self.axis, 0).reshape(cells.shape[self.axis], -1).astype(float)
        return rows if is_thin(rows) else None

    def _split(self, model: Model, settings: Settings, rotate: Rotate = None) -> SplitHalf | None:
        if self.modes.shape[self.axis] < LEAST_TO_SPLIT:
            return None
        problem = self._problem(model)
        halves = halves_of(problem, self.axis, self.splits, settings.seed)
        return split_if_possible(
            problem, self.axis, halves, settings, self._padded_rank(model), rotate
        )
