"""The error on cells that a fit has not seen."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from jaxparafac.aliases import ArrayInput, Weights
from jaxparafac.data.preprocess import Preprocess, centred_axes, repeat
from jaxparafac.errors import InputError, warn
from jaxparafac.fitting.fitting import run, run_bounded
from jaxparafac.models.base import Model
from jaxparafac.models.capabilities import SliceScores
from jaxparafac.models.named import name_of
from jaxparafac.models.offsets import Recentred
from jaxparafac.models.padded import padding_of
from jaxparafac.modes import Mode, Modes
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.present.progress import progress_bar
from jaxparafac.problem.dense import Layout
from jaxparafac.problem.preparing import Prepared, prepare, review
from jaxparafac.problem.problem import Problem, layout_of, make_problem
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.procedures.resampling import in_batches, label_order
from jaxparafac.results.deviance import baseline, cell_losses
from jaxparafac.results.result import Result, plots
from jaxparafac.value import whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_STARTS = 4
_MOST_FOLDS = 10_000
_WILD = 3
"""A fold is wild if its error is this many times the median fold's."""
_TAME_CELLS = 0.98


class Gain(NamedTuple):
    """How much more of the held-out sum of squares one model explains than another."""

    gain: float
    standard_error: float


class _HeldOut(NamedTuple):
    """What is known of each cell, in multiples of `unit`. If it was not predicted, its fold is -1.

    Attributes:
        truth: its value, less any means that its fold's other cells gave.
        totals: the weighted loss of the baseline's prediction.
        losses: the weighted loss of the model's.
    """

    fold: np.ndarray
    weights: np.ndarray
    truth: np.ndarray
    errors: np.ndarray
    totals: np.ndarray
    losses: np.ndarray
    unit: float


@dataclass(frozen=True, repr=False, eq=False)
class CrossValidation(Result):
    """How well a model predicts cells that it was not fitted to; see `cross_validate`.

    Errors are in the units of the preprocessed array. They are set against a baseline that has no
    components: it predicts zero or, if the array is centred, the means of the other cells. Under
    another `loss`, that loss stands for the squared error in `error`, `explained` and `table`.

    Attributes:
        model: as it was given.
        settings: the options that each fold was fitted with.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> one, two = (jp.cross_validate(x, jp.Parafac(rank)) for rank in (1, 2))
        >>> gain, standard_error = two.gain_over(one)
        >>> gain > 2 * standard_error
        True
    """

    model: Model
    settings: Settings
    _bound: Model
    _modes: Modes
    _cells: _HeldOut
    _converged: np.ndarray

    @property
    def error(self) -> float:
        """The weighted mean squared error of the predictions."""
        return float(self._in_own_units(self._cells.losses.sum() / self._cells.weights.sum()))

    @property
    def explained(self) -> float:
        """1 − the squared error over the baseline's. Below 0, the baseline does better."""
        return float(1 - self._cells.losses.sum() / self._cells.totals.sum())

    @property
    def squared_errors(self) -> Any:
        """Each cell's squared error, in the shape of the data; NaN where it was not predicted."""
        squares = self._in_own_units(self._cells.errors**2)
        return self._layout.unpack(np.where(self._cells.fold >= 0, squares, np.nan))

    @property
    def table(self) -> DataFrame:
        """One row a fold: its `error` and `explained`, and whether its fit `converged`."""
        weight, total, loss = self._by_fold
        columns = {
            "error": self._in_own_units(loss / np.where(weight > 0, weight, np.nan)),
            "explained": 1 - loss / np.where(total > 0, total, np.nan),
            "converged": self._converged,
        }
        return frame(columns).rename_axis("fold")

    def gain_over(self, other: CrossValidation | None = None, *, mode: Mode | None = None) -> Gain:
        """How much higher `explained` is than another model's, with a paired standard error.

        Both models predict the same cells, so the noise that they share cancels. The standard
        error is that of a ratio of sums over the levels of one mode, since the errors within a
        level go together.

        Args:
            other: from the same array, preprocessing, weights, `folds` and `seed`. The default is
                the baseline, which explains nothing.
            mode: the mode whose levels count as independent. The default is the longest.

        Returns:
            The pair `gain` and `standard_error`, both as shares of the held-out sum of squares.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> one, two = (jp.cross_validate(x, jp.Parafac(rank)) for rank in (1, 2))
            >>> gain, standard_error = two.gain_over(one)
            >>> gain > 2 * standard_error
            True
        """
        if other is not None and not self._pairs_with(other):
            raise InputError(
                "The two cross-validations did not predict the same cells. Give both the same "
                "array, preprocessing, weights, folds and seed."
            )
        axis = self._independent_axis if mode is None else self._modes.axis(mode)
        gain, shares = self.explained, self._influence
        if other is not None:
            gain, shares = gain - other.explained, shares - other._influence
        deviations = self._layout.level_sums(shares, axis)
        count = len(deviations)
        variance = np.sum(deviations**2) * count / (count - 1) if count > 1 else math.nan
        return Gain(gain, math.sqrt(variance))

    def plot(self) -> Figure:
        """The share explained in each fold."""
        shares = self.table["explained"].clip(lower=-1)
        return plots().bars(shares, "Share of held-out sum of squares explained")

    @property
    def _by_fold(self) -> list[np.ndarray]:
        """Each fold's weight, the baseline's loss and the model's."""
        return [
            np.bincount(self._cells.fold.ravel() + 1, cells.ravel(), len(self._converged) + 1)[1:]
            for cells in (self._cells.weights, self._cells.totals, self._cells.losses)
        ]

    @property
    def _wild_folds(self) -> np.ndarray:
        """The errors of an exact fit are rounding, and all count as alike."""
        weight, total, loss = self._by_fold
        errors = loss / np.where(weight > 0, weight, np.nan)
        rounding = np.finfo(self.settings.dtype).eps ** 0.5 * total.sum() / weight.sum()
        return np.flatnonzero(errors > _WILD * np.nanmedian(errors) + rounding)

    def _without(self, folds: np.ndarray) -> CrossValidation:
        cells = self._cells
        kept = ~np.isin(cells.fold, folds)
        rest = cells._replace(
            weights=kept * cells.weights,
            totals=np.where(kept, cells.totals, 0),
            losses=np.where(kept, cells.losses, 0),
        )
        return dataclasses.replace(self, _cells=rest)

    @property
    def _layout(self) -> Layout[Any]:
        return layout_of(self._bound)

    @property
    def _influence(self) -> np.ndarray:
        """How far each cell moves `explained`, to first order."""
        totals, losses = self._cells.totals, self._cells.losses
        return ((1 - self.explained) * totals - losses) / totals.sum()

    @property
    def _independent_axis(self) -> int:
        """In square slices it is the slices, since a cell's mirror image is in another row."""
        shape, layout = self._modes.shape, self._layout
        if layout.sample_axis and shape[layout.sample_axis] > 1:
            return layout.sample_axis
        return max(layout.shared_axes(self._modes), key=shape.__getitem__)

    def _in_own_units(self, squares: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", under="ignore"):
            return squares * self._cells.unit * self._cells.unit

    def _pairs_with(self, other: object) -> bool:
        return (
            isinstance(other, CrossValidation)
            and np.array_equal(self._cells.fold, other._cells.fold)
            and np.allclose(self._cells.truth, other._cells.truth, atol=1e-6)
            and np.allclose(self._cells.weights, other._cells.weights, atol=0)
        )

    def _document(self) -> Document:
        folds, table = len(self._converged), self.table
        measure = "squared error" if self.settings.loss is None else "loss"
        conclusion = [f"It {self._outcome()}. Its mean {measure} is {self.error:.4g}."]
        if (wild := self._wild_folds).size:
            conclusion.append(
                f"The error of fold {' and of fold '.join(map(str, wild))} is over {_WILD} times "
                f"the median fold's. In the other folds it {self._without(wild)._outcome()}."
            )
        table["explained"] = ["below 0" if share < 0 else share for share in table["explained"]]
        if unsettled := folds - self._converged.sum():
            conclusion.append(f"The fits of {unsettled} of the {folds} folds did not converge.")
        return Document(
            f"Cross-validation of {name_of(self.model)}",
            conclusion,
            [Section("Folds", table=table, figure=self.plot)],
            {"model": repr(self.model), "folds": str(folds)} | self.settings.described(),
        )

    def _outcome(self) -> str:
        if self.explained < 0:
            return "predicts held-out cells worse than no model does"
        error = 100 * self.gain_over().standard_error
        return (
            f"explains {self.explained:.2%} of held-out cells (standard error {error:.2f} points)"
        )


@dataclass(frozen=True)
class RobustValidation:
    """A cross-validation as ranks are judged by it, so that a few wild predictions do not decide.

    A fold whose fit went astray is left out, for both models of a comparison.
    """

    whole: CrossValidation

    @classmethod
    def of(cls, found: CrossValidation) -> RobustValidation:
        """Where every row has scores of its own, as in PARAFAC2, the worst cells are winsorised.

        A row that loses its main cells is then free to predict anything for them, in every fold.
        """
        if not isinstance(found._bound, SliceScores):
            return cls(found)
        cells = found._cells
        ceiling = np.quantile(cells.losses[cells.fold >= 0], _TAME_CELLS)
        cells = cells._replace(losses=np.minimum(cells.losses, ceiling))
        return cls(dataclasses.replace(found, _cells=cells))

    @property
    def wild_folds(self) -> int:
        return len(self.whole._wild_folds)

    def gain_over(self, other: RobustValidation | None = None) -> Gain:
        if other is None:
            return self.whole._without(self.whole._wild_folds).gain_over()
        wild = np.union1d(self.whole._wild_folds, other.whole._wild_folds)
        return self.whole._without(wild).gain_over(other.whole._without(wild))


def cross_validate(
    x: ArrayInput,
    model: Model,
    *,
    folds: int = 5,
    weights: Weights = None,
    **options: Unpack[Options],
) -> CrossValidation:
    """Hold out random cells, fit the rest, and predict them.

    The array is scaled once, so that all folds have one unit. Its means are fitted anew in each
    fold, together with the model and without the held-out cells, which they would otherwise give
    away. A cell is not predicted if its fold leaves no other in its level, or in a fibre that is
    centred.

    Args:
        x: the raw array.
        model: such as `Parafac(3)`. In symmetric slices, a cell is held out with its mirror image.
        folds: into how many parts the cells are dealt.
        weights: cell weights.
        **options: as for `fit`. A fold gets 4 starts by default.

    Returns:
        The errors: in all, by fold and by cell.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> round(jp.cross_validate(x, jp.Parafac(2)).explained, 2)
        0.99
    """
    problem, settings = make_problem(x, model, weights), Settings(**options)
    warn(review(problem, prepare(problem, settings)))
    return hold_out(problem, folds, settings)


def checked_folds(folds: int) -> int:
    if (folds := whole_number("folds", folds, least=2)) > _MOST_FOLDS:
        raise InputError(
            f"folds can be at most {_MOST_FOLDS}, since each fold is a fit of its own, but it is "
            f"{folds}. Five or ten are usual."
        )
    return folds


def hold_out(
    problem: Problem, folds: int, settings: Settings, padded_rank: int | None = None
) -> CrossValidation:
    settings, folds = settings.with_starts(_STARTS), checked_folds(folds)
    whole = prepare(problem, settings).one(0)
    observed = np.ones(whole.data.values.shape, bool) if whole.observed is None else whole.observed
    given = observed * (1.0 if problem.weights is None else problem.weights[0])
    values = repeat(whole.steps, np.where(observed, problem.values[0], np.nan))
    centred = centred_axes(whole.steps)  # Log-ratios are centred too, across their parts.
    each = dataclasses.replace(settings, preprocess=Preprocess(center=centred))
    fold_of = _dealt(problem, observed, folds, settings.seed)
    predictable = _predictable(problem, fold_of, centred)

    fitter = _recentred(problem, whole, centred, settings, padded_rank) if centred else None
    unit, converged = float(whole.data.unit), []
    truth, errors, totals, losses = np.zeros((4, *values.shape))
    problem = problem._replace(values=values[None])
    with progress_bar("Cross-validating", folds * each.search().starts, each.progress) as report:
        for batch in in_batches(list(range(folds)), problem):
            part = problem.reweighted(np.stack([given * (fold_of != fold) for fold in batch]))
            prepared = prepare(part, each)
            if fitter is not None:
                fits = run(part._replace(bound=fitter), prepared, each, report)
            elif observed.all():
                fits = run(part, prepared, each, report, padded_rank=padded_rank)
            else:
                fits, _ = run_bounded(part, prepared, each, report, padded_rank=padded_rank)
            converged += list(fits.converged)
            for index, fold in enumerate(batch):
                fit, held = fits.one(index), predictable & (fold_of == fold)
                own, fitted = repeat(fit.prepared.steps, values), fit.fitted()
                truth[held], errors[held] = own[held] / unit, (own - fitted)[held] / unit
                if settings.loss is None:
                    totals[held], losses[held] = truth[held] ** 2, errors[held] ** 2
                else:
                    totals[held] = cell_losses(fit, own, baseline(fit))[held] / unit / unit
                    losses[held] = cell_losses(fit, own, fitted)[held] / unit / unit
    if not truth.any():
        raise InputError("No held-out cell can be predicted from the others. Use more folds.")
    weights = problem.layout.cell_weights(given) * predictable
    fold_of = np.where(predictable, fold_of, -1)
    cells = _HeldOut(fold_of, weights, truth, errors, weights * totals, weights * losses, unit)
    return CrossValidation(
        problem.model, settings, problem.bound, problem.modes, cells, np.array(converged)
    )


def _dealt(problem: Problem, observed: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """Each cell's fold. It goes by the cell's labels, and not by its place, in a single array."""
    if observed.shape != problem.modes.shape:
        return problem.layout.deal(observed, folds, seed)
    by_label = np.ix_(*map(label_order, problem.modes.levels))
    fold_of = np.empty(observed.shape, int)
    fold_of[by_label] = problem.layout.deal(observed[by_label], folds, seed)
    return fold_of


def _predictable(
    problem: Problem, fold_of: np.ndarray, centred: tuple[tuple[int, ...], ...]
) -> np.ndarray:
    """The cells for which some other fold has a cell in each level and in each centred fibre."""
    predictable, axes = fold_of >= 0, range(fold_of.ndim)
    shared = problem.layout.shared_axes(problem.modes) if len(axes) > 1 else ()
    slabs = [tuple(other for other in axes if other != axis) for axis in shared]
    for over in (*centred, *slabs):
        first = fold_of.min(axis=over, keepdims=True, where=fold_of >= 0, initial=fold_of.max())
        predictable = predictable & (first < fold_of.max(axis=over, keepdims=True))
    return predictable


def _recentred(
    problem: Problem,
    whole: Prepared,
    centred: tuple[tuple[int, ...], ...],
    settings: Settings,
    padded_rank: int | None,
) -> Recentred:
    model, shape, (data, observed, _) = problem.bound, problem.modes.shape, whole
    larger = padding_of(model, shape)
    if padded_rank and larger and larger.rank and settings.loss is None:
        model = larger.model(padded_rank, shape)
    counts = True if data.weights is None else np.asarray(data.weights) > 0
    padding = np.zeros(1, bool) if observed is None else counts & ~observed
    real = (~padding).astype(data.values.dtype) if padding.any() else None
    return Recentred(model, centred, real, bool(data.heaviest == 1) and settings.loss is None)
