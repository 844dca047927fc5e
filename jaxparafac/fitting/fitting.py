"""`fit` and `fit_many`: arrays and a model in, results out."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Unpack

from jaxparafac.data.preprocess import Preprocess
from jaxparafac.errors import InputError, JaxparafacWarning, warn
from jaxparafac.fitting.bounding import bounded
from jaxparafac.fitting.losses import run_under_loss, start_under_loss
from jaxparafac.fitting.offsets import fits_offsets, with_fitted_offsets
from jaxparafac.fitting.warm_start import given_start
from jaxparafac.losses.cells import CellLoss
from jaxparafac.models.base import Model
from jaxparafac.models.padded import padding_of
from jaxparafac.models.params import Params
from jaxparafac.multistart.driver import minimise
from jaxparafac.present.progress import progress_bar
from jaxparafac.problem.determinacy import Gaps
from jaxparafac.problem.preparing import Prepared, first_of_each_kind, prepare, review_each
from jaxparafac.problem.problem import Problem, make_problem, make_problem_of_many
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.results.diagnostics import warnings_of
from jaxparafac.results.fit import Fit
from jaxparafac.results.fits import Fits, stack_warnings
from jaxparafac.results.gaps import stack_gap_warnings
from jaxparafac.results.state import FitState


def fit(
    x: Any,
    model: Model,
    *,
    preprocess: Preprocess | None = None,
    weights: Any = None,
    starts: int | None = None,
    seed: int = 0,
    init: Any = None,
    tol: float | None = None,
    max_sweeps: int = 2000,
    screen: bool | None = None,
    dtype: Any = "float64",
    progress: bool | None = None,
    loss: CellLoss | None = None,
    optimizer: Any = None,
) -> Fit:
    """Fit a model from many starts, and return the best solution.

    It minimises `sum(weights * (x - fitted) ** 2)` over the observed cells, plus any penalty, by
    alternating least squares. A doubtful result comes with a `JaxparafacWarning`.

    Args:
        x: an array, a `DataArray` or a long `DataFrame`. NaN or a mask marks missing cells.
        model: such as `Parafac(3)`.
        preprocess: the centring and scaling to do first.
        weights: what each cell's squared residual counts for, in the shape of `x`.
        starts: how many starts to run: one rational, the rest random. The default is the model's
            `default_starts`, or one if `init` is given.
        seed: decides the random starts.
        init: the first start: a `Fit`, a matrix for each mode, `{mode: matrix}` for some modes, or
            TensorLy's CP form.
        tol: a start has converged when its loss falls by less than this share of itself over three
            sweeps. The default is 1e-10. At 0, no start is merged with another or stopped early.
        max_sweeps: the most sweeps that a start makes, and makes again after screening.
        screen: run the starts on a compressed array, and finish each distinct solution on the
            whole one. The default does so where it pays. Most constraints keep their mode
            from being compressed; `NonNegative` and `Orthonormal` do not. Missing cells are
            never imputed for an array that would shrink less than twentyfold.
        dtype: float64, or float32 for the search and the result; the finish is in float64.
        progress: show a bar. The default shows one for long work, on a terminal or in a notebook.
        loss: what to minimise instead of squares: `Huber()`, `Poisson()` or any differentiable
            `loss(x, fitted)` of each cell. Every start runs under it, and none is screened.
        optimizer: an optax optimiser that goes on from the best start under `loss`. The default
            is L-BFGS, except for `Huber` and for constraints that it cannot keep.

    Returns:
        The start that ended best, with a record of them all.

    Example:
        >>> import jaxparafac as jp
        >>> x, _ = jp.simulate((12, 5, 4), 2, noise=0.1)
        >>> round(jp.fit(x, jp.Parafac(2)).explained, 2)
        0.99
    """
    problem = make_problem(x, model, weights)
    settings = Settings(
        preprocess=preprocess, starts=starts, seed=seed, tol=tol, max_sweeps=max_sweeps,
        screen=screen, dtype=dtype, progress=progress, loss=loss,
    )  # fmt: skip
    if optimizer is not None and loss is None:
        raise InputError("An optimizer is used only with a loss, such as loss=Huber().")
    fits, warnings = fit_checked(problem, settings, init=init, optimizer=optimizer)
    result = fits.one(0)
    warn([*warnings, *warnings_of(result)])
    return Fit(result)


def fit_many(xs: Any, model: Model, *, weights: Any = None, **options: Unpack[Options]) -> Fits:
    """Fit one model to each of many arrays of one shape, as one batch.

    Every array is preprocessed by itself, and gets the starts that `fit` would give it.

    Args:
        xs: the arrays, stacked on a leading axis or in a list.
        model: such as `Parafac(3)`.
        weights: cell weights in the shape of one array, or of the stack.
        **options: as for `fit`.

    Returns:
        A sequence with a `Fit` for each array, whose main results are also stacked.

    Example:
        >>> import jaxparafac as jp
        >>> xs = [jp.simulate((12, 5, 4), 2, noise=noise).x for noise in (0.1, 0.3)]
        >>> jp.fit_many(xs, jp.Parafac(2)).explained.round(2).tolist()
        [0.99, 0.93]
    """
    problem, labels = make_problem_of_many(xs, model, weights)
    fits, warnings = fit_checked(problem, Settings(**options))
    warn([*warnings, *stack_warnings(fits)])
    return Fits(fits, labels)


def fit_checked(
    problem: Problem, settings: Settings, **options: Any
) -> tuple[FitState, list[JaxparafacWarning]]:
    """`fit_reviewed`, with one list of warnings for all the arrays."""
    fits, reviews, gaps = fit_reviewed(problem, settings, **options)
    return fits, first_of_each_kind(reviews) + stack_gap_warnings(fits, gaps)


def fit_reviewed(
    problem: Problem,
    settings: Settings,
    *,
    init: Any = None,
    padded_rank: int | None = None,
    optimizer: Any = None,
) -> tuple[FitState, list[list[JaxparafacWarning]], dict[int, Gaps]]:
    """Fit arrays that come from the user, with the warnings about each and their gaps."""
    settings = settings.with_starts(problem.bound.default_starts if init is None else 1)
    prepared = prepare(problem, settings)
    reviews = review_each(problem, prepared)
    if init is not None and settings.loss is not None:
        start: Params | None = start_under_loss(init, problem, prepared, settings)
    else:
        start = None if init is None else given_start(init, problem, prepared.data)
    total = len(problem.values) * settings.search().starts
    options = {"start": start, "padded_rank": padded_rank, "optimizer": optimizer}
    with progress_bar("Fitting", total, settings.progress) as report:
        fits, gaps = run_bounded(problem, prepared, settings, report, **options)
    return fits, reviews, gaps


def run_bounded(
    problem: Problem,
    prepared: Prepared,
    settings: Settings,
    report: Callable[[int], None],
    start: Params | None = None,
    **options: Any,
) -> tuple[FitState, dict[int, Gaps]]:
    """`run`, with undetermined loadings held in, and the gaps of the arrays that have any."""

    def run_once(problem: Problem, start: Params | None) -> FitState:
        return run(problem, prepared, settings, report, start=start, **options)

    if fits_offsets(prepared, settings):
        fits = with_fitted_offsets(problem, prepared, settings, run_once, start)
    else:
        fits = run_once(problem, start)
    options["start"] = start
    return bounded(fits, lambda pulled: run(problem, pulled, settings, lambda _: None, **options))


def run(
    problem: Problem,
    prepared: Prepared,
    settings: Settings,
    report: Callable[[int], None],
    *,
    start: Params | None = None,
    padded_rank: int | None = None,
    draw_lots: bool = False,
    optimizer: Any = None,
) -> FitState:
    """Fit prepared arrays. Ranks that are given the same `padded_rank` share their programs."""
    search = settings.search()._replace(init=start, draw_lots=draw_lots)
    if settings.loss is not None:
        return run_under_loss(problem, prepared, settings, search, report, optimizer)
    padding = padding_of(problem.bound, problem.modes.shape)
    search = search._replace(padding=padding, padded_rank=padded_rank)
    best, record = minimise(problem.bound, prepared.data, search, report)
    return FitState(problem.model, settings, problem.bound, problem.modes, prepared, best, record)
