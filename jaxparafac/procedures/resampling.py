"""Fitting many subsets of a mode's levels as one batch."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxparafac.errors import DataWarning, InputError, JaxparafacWarning, UniquenessWarning
from jaxparafac.fitting.fitting import run_bounded
from jaxparafac.memory import require_memory
from jaxparafac.models.base import Model
from jaxparafac.models.capabilities import SliceScores
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes
from jaxparafac.present.progress import progress_bar
from jaxparafac.problem.determinacy import Gaps
from jaxparafac.problem.preparing import prepare
from jaxparafac.problem.problem import Problem
from jaxparafac.problem.settings import Settings
from jaxparafac.procedures.population import Population
from jaxparafac.procedures.population import label_order as label_order
from jaxparafac.procedures.population import resampled_axis as resampled_axis
from jaxparafac.results.fit import Fit
from jaxparafac.results.matching import comparable_axes
from jaxparafac.results.solution.aligning import Solutions
from jaxparafac.results.state import FitState, state_of
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.threads import full_precision
from jaxparafac.runtime.trees import concatenate, select, to_numpy

_BATCH_BYTES = 2**27


Rotate = str | Callable[[Fit], Fit] | None
"""A method of `Fit.rotate` by name, or a function from a fit to its rotation."""


class Resampled(NamedTuple):
    """The solutions of many samples, stacked on a leading axis.

    Attributes:
        solutions: their parts, and the loadings that are needed to match those.
        compared: the modes whose loadings say something, and whose levels all samples share.
    """

    solutions: Solutions
    compared: list[int]
    explained: np.ndarray
    degenerate: np.ndarray
    warnings: list[JaxparafacWarning]

    @property
    def factors(self) -> dict[int, np.ndarray]:
        return {axis: self.solutions.factors[axis] for axis in self.compared}


def rotated(fit: Fit, rotate: Rotate) -> Fit:
    if rotate is None:
        return fit
    found = fit.rotate(rotate) if isinstance(rotate, str) else callable(rotate) and rotate(fit)
    if not isinstance(found, Fit):
        raise InputError(
            "rotate must name a method, such as 'varimax', or be a function that returns a rotated "
            "fit, such as lambda fit: fit.rotate('joint', weights={1: 5})."
        )
    return found


def fixed_alignment(model: Model, solutions: Solutions) -> str:
    """How to match solutions by order and sign alone, even if the model is free to rotate."""
    if model.alignment != "rotation":
        return model.alignment
    return "separate" if "core" in solutions.parts else "shared"


def for_resamples(settings: Settings, model: Model) -> Settings:
    """A resample gets a quarter of a single fit's starts by default."""
    return settings.with_starts(max(model.default_starts // 4, 4))


class LeaveOneOut(Sequence[np.ndarray]):
    """Each sample is made when it is asked for, since together they hold `len(units)²` numbers."""

    def __init__(self, units: np.ndarray) -> None:
        self._units = units

    def __len__(self) -> int:
        return len(self._units)

    def __getitem__(self, index: int) -> np.ndarray:  # type: ignore[override]
        return np.delete(self._units, index)


def require_room(count: int, length: int, name: str) -> None:
    """For drawing `count` samples of so many levels."""
    require_memory(
        count * (200 + 24 * length), f"Drawing {count:,} {name}", f"Ask for fewer {name}."
    )


def fit_resamples(
    population: Population,
    samples: Sequence[np.ndarray],
    settings: Settings,
    padded_rank: int | None = None,
    rotate: Rotate = None,
) -> Resampled:
    """Preprocess, fit and rotate each sample by itself. Samples of one size run together."""
    problem = population.problem
    axes = [
        at for at in comparable_axes(problem.bound, problem.modes.shape) if at != population.axis
    ]
    if not axes:
        raise InputError("No other mode is reduced, so resamples have no loadings to compare.")
    order = sorted(range(len(samples)), key=lambda index: len(samples[index]))
    batches = (
        np.array([samples[index] for index in batch])
        for _, equal in itertools.groupby(order, lambda index: len(samples[index]))
        for batch in in_batches(list(equal), problem)
    )
    results, unseen = [], []
    gaps: list[Gaps] = []
    starts = len(samples) * settings.search().starts
    with progress_bar("Resampling", starts, settings.progress) as report:
        for drawn in batches:
            try:
                fits, found = _fit_batch(population, drawn, settings, report, padded_rank)
                solutions = _solutions(fits, axes, population.axis, rotate)
            except InputError as error:
                raise InputError(f"In a resample of {drawn.shape[1]} levels: {error}") from None
            if fits.prepared.observed is not None:
                unseen += [_unseen_level(problem, one, axes) for one in fits.prepared.observed]
            gaps += found.values()
            results.append((solutions, fits.explained, fits.degenerate))
    solutions, explained, degenerate = select(concatenate(results), np.argsort(order))
    warnings = _unseen_warnings([level for level in unseen if level], len(samples))
    warnings = warnings or _gap_warnings(gaps, axes, problem.modes, len(samples))
    return Resampled(solutions, axes, explained, degenerate, warnings)


def _fit_batch(
    population: Population,
    drawn: np.ndarray,
    settings: Settings,
    report: Callable[[int], None],
    padded_rank: int | None,
) -> tuple[FitState, dict[int, Gaps]]:
    part = population.subsets(drawn)
    fits, gaps = run_bounded(
        part, prepare(part, settings), settings, report, padded_rank=padded_rank, random_ties=True
    )
    if population.axis is not None and part.layout.weighs_samples:
        fits = _as_if_copied(fits, population.axis, drawn)
    return fits, gaps


def _solutions(fits: FitState, axes: list[int], resampled: int | None, rotate: Rotate) -> Solutions:
    """What the samples have in common. A core needs even a full basis to be matched by."""
    params = fits.best.params
    if rotate is not None:
        each = (rotated(Fit(fits.one(index)), rotate) for index in range(len(fits.best.loss)))
        params = concatenate([select(state_of(one).best.params, None) for one in each])
    if "core" in params.parts:
        axes = [axis for axis in range(len(params.factors)) if axis != resampled]
    parts = {name: np.asarray(part) for name, part in params.parts.items()}
    if isinstance(fits.bound, SliceScores):  # Their other parts have a row for each person.
        parts = {name: part for name, part in parts.items() if name == "correlations"}
    elif resampled is not None:
        # A part whose shape follows the sample's belongs to its levels.
        length = fits.modes.shape[resampled]
        known = ("core", "relations", "correlations", *["slice_weights"] * (resampled != 2))
        parts = {n: part for n, part in parts.items() if n in known or length not in part.shape[1:]}
    return Solutions({axis: np.asarray(params.factors[axis]) for axis in axes}, parts)


def _as_if_copied(fits: FitState, axis: int, drawn: np.ndarray) -> FitState:
    """Where levels are weighted, count each in its column's length as often as it was drawn.

    One that was not drawn still has the loadings that it started with.
    """
    params = fits.best.params
    scores = params.factors[axis]
    counts = np.array([np.bincount(one, minlength=scores.shape[1]) for one in drawn], scores.dtype)
    with full_precision():
        copied = params.with_factor(axis, scores * np.sqrt(counts)[:, :, None])
        params, cosine = to_numpy(_canonical(fits.bound, copied))
    return dataclasses.replace(fits, best=fits.best._replace(params=params, triple_cosine=cosine))


@program()
def _canonical(model: Model, stack: Params) -> tuple[Params, Array]:
    return jax.vmap(lambda params: (model.canonical(params), model.triple_cosine(params)))(stack)


def _unseen_level(problem: Problem, observed: np.ndarray, axes: list[int]) -> str | None:
    for axis in axes:
        if not (counts := problem.layout.level_counts(observed, axis)).all():
            return problem.modes.describe(axis, int(counts.argmin()))
    return None


def _unseen_warnings(levels: list[str], samples: int) -> list[JaxparafacWarning]:
    if not levels:
        return []
    message = (
        f"In {len(levels)} of the {samples} resamples a level has no observed cell, such as the "
        f"{levels[0]}. Its loadings there are arbitrary, and disturb the others. Drop it."
    )
    return [DataWarning(message)]


def _gap_warnings(
    gaps: list[Gaps], axes: list[int], modes: Modes, samples: int
) -> list[JaxparafacWarning]:
    """About the modes that are compared. The resampled mode's own loadings are not used."""
    compared = (Gaps({at: one.levels[at] for at in axes if at in one.levels}) for one in gaps)
    found = [warning for one in compared for warning in one.warnings(modes)]
    opening = f"{len(found)} of the {samples} resamples have undetermined loadings. In the first:"
    return [UniquenessWarning(f"{opening} {warning}") for warning in found[:1]]


def in_batches(items: list[int], problem: Problem) -> list[np.ndarray]:
    """Cut the items, each of which needs a copy of the array, into batches of bounded memory."""
    return np.array_split(
        items, min(math.ceil(8 * problem.values.size * len(items) / _BATCH_BYTES), len(items))
    )
