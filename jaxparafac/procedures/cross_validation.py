"""The error on cells that a fit has not seen."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from jaxparafac.data.preprocess import repeat
from jaxparafac.errors import warn
from jaxparafac.fitting.fitting import run
from jaxparafac.models.base import Model
from jaxparafac.models.named import name_of
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.present.progress import progress_bar
from jaxparafac.problem.preparing import prepare, review
from jaxparafac.problem.problem import Problem, make_problem
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.procedures.resampling import in_batches
from jaxparafac.results.result import Result, plots
from jaxparafac.results.state import FitState
from jaxparafac.value import whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_STARTS = 4


@dataclass(frozen=True, repr=False, eq=False)
class CrossValidation(Result):
    """Every observed cell is held out once. Errors are in the units of the preprocessed array."""

    model: Model
    settings: Settings
    _sums: np.ndarray
    """For each fold: the weight, the sum of squares and the squared error of its held-out cells."""

    @property
    def error(self) -> float:
        """The mean squared error of the predictions."""
        return float(self._sums[:, 2].sum() / self._sums[:, 0].sum())

    @property
    def explained(self) -> float:
        """The share of the held-out sum of squares that is predicted; below 0, zero does better."""
        return float(1 - self._sums[:, 2].sum() / self._sums[:, 1].sum())

    @property
    def table(self) -> DataFrame:
        """One row a fold."""
        cells, total, error = self._sums.T
        return frame({"error": error / cells, "explained": 1 - error / total}).rename_axis("fold")

    def plot(self) -> Figure:
        return plots().bars(self.table["explained"], "Share of held-out sum of squares explained")

    def _document(self) -> Document:
        return Document(
            f"Cross-validation of {name_of(self.model)}",
            [
                f"It explains {self.explained:.2%} of held-out cells, with a mean squared error "
                f"of {self.error:.4g}."
            ],
            [Section("Folds", table=self.table, figure=self.plot)],
            {"model": repr(self.model), "folds": str(len(self._sums))} | self.settings.described(),
        )


def cross_validate(
    x: Any, model: Model, *, folds: int = 5, weights: Any = None, **options: Unpack[Options]
) -> CrossValidation:
    """Hold out random cells, preprocess and fit the rest, and predict them.

    Args:
        x: the raw array.
        model: such as `Parafac(3)`. In symmetric slices, a cell is held out with its mirror image.
        folds: into how many parts the cells are dealt.
        weights: cell weights.
        **options: as for `fit`. A fold gets 4 starts by default.
    """
    problem, settings = make_problem(x, model, weights), Settings(**options)
    warn(review(problem, prepare(problem, settings)))
    return hold_out(problem, folds, settings)


def hold_out(
    problem: Problem, folds: int, settings: Settings, padded_rank: int | None = None
) -> CrossValidation:
    settings, folds = settings.with_starts(_STARTS), whole_number("folds", folds, least=2)
    given = ~np.isnan(problem.values[0]) * (1.0 if problem.weights is None else problem.weights[0])
    counted = np.where(given > 0, problem.layout.cell_weights(given), 0)
    fold_of = problem.layout.deal(counted > 0, folds, settings.seed)
    sums, starts = [], folds * settings.search().starts
    with progress_bar("Cross-validating", starts, settings.progress) as report:
        for batch in in_batches(list(range(folds)), problem):
            part = problem.reweighted(np.stack([given * (fold_of != fold) for fold in batch]))
            fits = run(part, prepare(part, settings), settings, report, padded_rank=padded_rank)
            for index, fold in enumerate(batch):
                sums.append(
                    _held_out_sums(fits.one(index), problem.values[0], fold_of == fold, counted)
                )
    return CrossValidation(problem.model, settings, np.array(sums))


def _held_out_sums(
    fit: FitState, raw: np.ndarray, held: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The held-out cells are preprocessed with the amounts that the other cells gave."""
    truth = repeat(fit.prepared.steps, raw)[held]
    errors = truth - fit.fitted()[held]
    return np.stack([np.ones_like(truth), truth**2, errors**2]) @ weights[held]
