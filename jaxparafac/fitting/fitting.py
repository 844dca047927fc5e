"""`fit` and `fit_many`: arrays and a model in, results out."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np
from numpy.typing import DTypeLike

from jaxparafac.aliases import ArrayInput, Init, Weights
from jaxparafac.data.preprocess import Preprocess
from jaxparafac.errors import InputError, JaxparafacWarning, warn
from jaxparafac.fitting.offsets import fits_offsets, with_fitted_offsets
from jaxparafac.fitting.restarts import restarted
from jaxparafac.fitting.ridge_refit import ridge_refit
from jaxparafac.fitting.searching import Report, first_under_loss, searched
from jaxparafac.fitting.warm_start import given_start
from jaxparafac.fitting.winsorising import winsorised_restart
from jaxparafac.losses.functions import GivenLoss, as_loss
from jaxparafac.models.base import Model
from jaxparafac.models.padded import padding_of
from jaxparafac.models.params import Params
from jaxparafac.multistart.job import Search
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
from jaxparafac.runtime.trees import select
from jaxparafac.solvers.base import Solver
from jaxparafac.solvers.optimizer import Optimizer

if TYPE_CHECKING:
    import optax


class _RunOptions(TypedDict, total=False):
    """The fields of a `Search` that no user sets."""

    padded_rank: int | None
    random_ties: bool
    optimizer: Solver | None


def fit(
    x: ArrayInput,
    model: Model,
    *,
    preprocess: Preprocess | None = None,
    weights: Weights = None,
    starts: int | None = None,
    seed: int = 0,
    init: Init = None,
    tol: float | None = None,
    max_sweeps: int = 2000,
    screen: bool | None = None,
    dtype: DTypeLike = "float64",
    progress: bool | None = None,
    loss: GivenLoss | None = None,
    solver: Solver | None = None,
    optimizer: optax.GradientTransformation | None = None,
) -> Fit:
    """Fit a model from many starts, and return the best solution.

    It minimises `sum(weights * (x - fitted) ** 2)` over the observed cells, plus any penalty, by
    alternating least squares. A doubtful result comes with a `JaxparafacWarning`.

    Args:
        x: an array, a `DataArray` or a long `DataFrame`. NaN or a mask marks missing cells.
        model: such as `Parafac(3)`.
        preprocess: the centring and scaling to do first.
        weights: what each cell's squared residual counts for, in a shape that broadcasts to `x`.
            `{mode: weights}` gives one to each level of a mode.
        starts: how many starts to run: one rational, the rest random. The default is the model's
            `default_starts`, or one if `init` is given.
        seed: decides the random starts.
        init: the first start: a `Fit`, a matrix for each mode, `{mode: matrix}` for some modes, or
            TensorLy's CP form.
        tol: a start has converged when its loss falls by less than this share of itself over three
            sweeps. The default is 1e-10. At 0, no start is merged with another or stopped early.
        max_sweeps: the most sweeps that a start makes, and makes again after screening.
        screen: run the starts on a compressed array, and finish each distinct solution on the
            whole one. Under a `loss`, three starts in four also begin under least squares. The
            default does so where it pays. Most constraints keep their mode from being compressed;
            `NonNegative` and `Orthonormal` do not. Missing cells are never imputed for an array
            that would shrink less than twentyfold.
        dtype: float64, or float32 for the search and the result; the finish is in float64.
        progress: show a bar. The default shows one for long work, on a terminal or in a notebook.
        loss: what to minimise instead of squares: a `Loss` such as `Huber()`, `Poisson()` or
            `Bernoulli()`, or any differentiable `loss(x, fitted)` of each cell. `Linked` also takes
            a list with one for each array, where None is least squares.
        solver: such as `ALS()` or `LevenbergMarquardt()`. The default makes sweeps, and finishes
            with the second where they crawl. With a solver, the default is not to screen.
        optimizer: an optax optimiser that goes on from the best start under `loss`.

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
        screen=screen, dtype=dtype, progress=progress, loss=loss, solver=solver,
    )  # fmt: skip
    if optimizer is not None and loss is None:
        raise InputError("An optimizer is used only with a loss, such as loss=Huber().")
    fits, warnings = fit_checked(
        problem, settings, init=init, optimizer=optimizer and Optimizer(optimizer)
    )
    result = fits.one(0)
    warn([*warnings, *warnings_of(result)])
    return Fit(result)


def fit_many(
    xs: ArrayInput, model: Model, *, weights: Weights = None, **options: Unpack[Options]
) -> Fits:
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
    init: Init = None,
    padded_rank: int | None = None,
    optimizer: Solver | None = None,
) -> tuple[FitState, list[list[JaxparafacWarning]], dict[int, Gaps]]:
    """Fit arrays that come from the user, with the warnings about each and their gaps."""
    settings = settings.with_starts(problem.bound.default_starts if init is None else 1)
    prepared = prepare(problem, settings)
    reviews = review_each(problem, prepared)
    start = (
        None
        if init is None
        else given_start(init, problem, first_under_loss(problem, prepared, settings))
    )
    total = len(problem.values) * settings.search().starts
    with progress_bar("Fitting", total, settings.progress) as report:
        fits, gaps = run_bounded(
            problem, prepared, settings, report, start, padded_rank=padded_rank, optimizer=optimizer
        )
    return fits, reviews, gaps


def run_bounded(
    problem: Problem,
    prepared: Prepared,
    settings: Settings,
    report: Report,
    start: Params | None = None,
    **options: Unpack[_RunOptions],
) -> tuple[FitState, dict[int, Gaps]]:
    """`run`, with undetermined loadings held in, and the gaps of the arrays that have any."""

    def run_once(problem: Problem, start: Params | None) -> FitState:
        return run(problem, prepared, settings, report, start=start, **options)

    def refit(own: Prepared, chosen: np.ndarray, only_start: Params | None) -> FitState:
        again = settings if only_start is None else replace(settings, starts=1)
        first = select(start, chosen) if only_start is None else only_start
        return run(problem, own, again, lambda _: None, start=first, **options)

    if fits_offsets(prepared, settings):
        return ridge_refit(with_fitted_offsets(problem, prepared, settings, run_once, start), refit)
    return ridge_refit(run_once(problem, start), refit)


def run(
    problem: Problem,
    prepared: Prepared,
    settings: Settings,
    report: Report,
    *,
    start: Params | None = None,
    **options: Unpack[_RunOptions],
) -> FitState:
    """Fit prepared arrays."""
    search, reports = settings.search()._replace(init=start, **options), iter([report])

    def search_of(problem: Problem, prepared: Prepared, search: Search) -> FitState:
        # A second search is no further progress.
        return searched(problem, prepared, settings, search, next(reports, lambda _: None))

    if settings.loss is None:
        if settings.solver is None:
            search = search._replace(padding=padding_of(problem.bound, problem.modes.shape))
        return restarted(search_of(problem, prepared, search), search_of, problem, search)
    if as_loss(settings.loss).majorised:
        return winsorised_restart(partial(search_of, problem), prepared, search)
    return search_of(problem, prepared, search)
