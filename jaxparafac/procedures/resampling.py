"""Fitting many subsets of a mode's levels as one batch."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxparafac.errors import InputError
from jaxparafac.fitting.fitting import run
from jaxparafac.models.base import Model
from jaxparafac.modes import Mode
from jaxparafac.present.progress import progress_bar
from jaxparafac.problem.preparing import prepare
from jaxparafac.problem.problem import Problem
from jaxparafac.problem.settings import Settings
from jaxparafac.results.matching import comparable_axes

_BATCH_BYTES = 2**27


class Resampled(NamedTuple):
    """The other modes' loadings, `(resamples, levels, rank)`, and which fits are degenerate."""

    factors: dict[int, np.ndarray]
    degenerate: np.ndarray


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

    def key(level: int) -> tuple[list[int | str], str]:
        pieces = re.split(r"([0-9]+)", label := str(labels[level]))
        return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)], label

    return np.array(sorted(range(len(labels)), key=key))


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
    factors, degenerate = [], []
    starts = len(samples) * settings.search().starts
    with progress_bar("Resampling", starts, settings.progress) as report:
        for batch in batches:
            try:
                part = problem.subsets(axis, np.array([samples[index] for index in batch]))
                prepared = prepare(part, settings)
                fits = run(
                    part, prepared, settings, report, padded_rank=padded_rank, draw_lots=True
                )
            except InputError as error:
                raise InputError(
                    f"In a resample of {len(samples[batch[0]])} levels: {error}"
                ) from None
            factors.append([fits.factors[other] for other in axes])
            degenerate.append(fits.degenerate)
    back = np.argsort(order)
    stacks = (np.concatenate(parts)[back] for parts in zip(*factors, strict=True))
    return Resampled(dict(zip(axes, stacks, strict=True)), np.concatenate(degenerate)[back])


def in_batches(items: list[int], problem: Problem) -> list[np.ndarray]:
    """Cut the items, each of which needs a copy of the array, into batches of bounded memory."""
    return np.array_split(
        items, min(math.ceil(8 * problem.values.size * len(items) / _BATCH_BYTES), len(items))
    )
