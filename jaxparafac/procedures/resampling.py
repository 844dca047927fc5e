"""Fitting many subsets of a mode's levels as one batch."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxparafac.errors import DataWarning, InputError, JaxparafacWarning, UniquenessWarning
from jaxparafac.fitting.fitting import run_bounded
from jaxparafac.models.base import Model
from jaxparafac.models.params import Params
from jaxparafac.modes import Mode, Modes, natural_key
from jaxparafac.present.progress import progress_bar
from jaxparafac.problem.determinacy import Gaps
from jaxparafac.problem.preparing import prepare
from jaxparafac.problem.problem import Problem
from jaxparafac.problem.settings import Settings
from jaxparafac.results.matching import comparable_axes
from jaxparafac.results.state import FitState
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.threads import full_precision
from jaxparafac.runtime.trees import to_numpy

_BATCH_BYTES = 2**27


class Resampled(NamedTuple):
    """The other modes' loadings, `(resamples, levels, rank)`, and which fits are degenerate."""

    factors: dict[int, np.ndarray]
    degenerate: np.ndarray
    warnings: list[JaxparafacWarning]


def resampled_axis(problem: Problem, mode: Mode) -> int:
    axis = problem.modes.axis(mode)
    if refusal := problem.role(axis).no_resampling:
        raise InputError(f"Mode {problem.modes.names[axis]!r} cannot be resampled: {refusal}.")
    return axis


def label_order(labels: np.ndarray) -> np.ndarray:
    """The positions of a mode's levels, sorted by label, with "p9" before "p10".

    Random draws are made in this order, so that they do not depend on the order of a table's rows.
    """
    if labels.dtype.kind in "biufmM":
        return np.argsort(labels, kind="stable")
    keys = [(natural_key(str(label)), str(label)) for label in labels]
    return np.array(sorted(range(len(labels)), key=keys.__getitem__))


def for_resamples(settings: Settings, model: Model) -> Settings:
    """A resample gets a quarter of a single fit's starts by default."""
    return settings.with_starts(max(model.default_starts // 4, 4))


def fit_resamples(
    problem: Problem,
    axis: int,
    samples: Sequence[np.ndarray],
    settings: Settings,
    padded_rank: int | None = None,
) -> Resampled:
    """Preprocess and fit each sample of levels by itself. Samples of one size run together."""
    axes = [other for other in comparable_axes(problem.bound, problem.modes.shape) if other != axis]
    if not axes:
        raise InputError("No other mode is reduced, so resamples have no loadings to compare.")
    order = sorted(range(len(samples)), key=lambda index: len(samples[index]))
    batches = [
        batch
        for _, equal in itertools.groupby(order, lambda index: len(samples[index]))
        for batch in in_batches(list(equal), problem)
    ]
    factors, degenerate, unseen = [], [], []
    gaps: list[Gaps] = []
    starts = len(samples) * settings.search().starts
    with progress_bar("Resampling", starts, settings.progress) as report:
        for batch in batches:
            try:
                drawn = np.array([samples[index] for index in batch])
                part = problem.subsets(axis, drawn)
                prepared = prepare(part, settings)
                fits, found = run_bounded(
                    part, prepared, settings, report, padded_rank=padded_rank, random_ties=True
                )
            except InputError as error:
                raise InputError(
                    f"In a resample of {len(samples[batch[0]])} levels: {error}"
                ) from None
            if problem.layout.weighs_samples:
                fits = _as_if_copied(fits, axis, drawn)
            if prepared.observed is not None:
                unseen += [_unseen_level(problem, one, axes) for one in prepared.observed]
            gaps += found.values()
            factors.append([fits.factors[other] for other in axes])
            degenerate.append(fits.degenerate)
    back = np.argsort(order)
    stacks = (np.concatenate(parts)[back] for parts in zip(*factors, strict=True))
    return Resampled(
        dict(zip(axes, stacks, strict=True)),
        np.concatenate(degenerate)[back],
        _unseen_warnings([level for level in unseen if level], len(samples))
        or _gap_warnings(gaps, axes, problem.modes, len(samples)),
    )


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
