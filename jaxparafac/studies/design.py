"""A simulation study's design, and the running of one chunk of it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxparafac.errors import InputError, JaxparafacWarning
from jaxparafac.fitting.fitting import fit_reviewed
from jaxparafac.models.base import Model
from jaxparafac.problem.preparing import prepare, review_each
from jaxparafac.problem.problem import Problem, make_problem, stacked
from jaxparafac.problem.settings import Settings
from jaxparafac.results.fit import Fit
from jaxparafac.results.identifiability import identifiability_of_stack
from jaxparafac.results.matching import comparable_axes, congruences
from jaxparafac.results.state import FitState

Row = dict[str, Any]
Measure = Callable[[Fit, Any], Any]

OUTCOMES = "explained", "recovery", "degenerate", "converged", "error"
WARNINGS = "(warnings)"
"""Where a row that has any holds the class name and the message of each. It is not a column."""


class Chunk(NamedTuple):
    """Some replicates of one condition: the unit of work, and of saving."""

    condition: int
    replicates: range


class _Replicate(NamedTuple):
    x: Any
    truth: Any


class Design(NamedTuple):
    generate: Callable[..., Any]
    conditions: list[dict[str, Any]]
    models: dict[str, Model]
    replicates: int
    measures: dict[str, Measure]
    settings: Settings
    chunk_size: int

    def chunks(self) -> list[Chunk]:
        """Chunks of nearly one size, which then share their compiled programs."""
        size = math.ceil(self.replicates / math.ceil(self.replicates / self.chunk_size))
        every = range(self.replicates)
        return [
            Chunk(c, every[first : first + size])
            for c in range(len(self.conditions))
            for first in every[::size]
        ]

    def draw(self, condition: int, replicate: int) -> _Replicate:
        """Its random numbers depend on the seed and on its place in the design, and on no more."""
        rng = np.random.default_rng([self.settings.seed, condition, replicate])
        drawn = self.generate(rng, **self.conditions[condition])
        has_truth = isinstance(drawn, tuple) and len(drawn) == 2
        return _Replicate(*drawn) if has_truth else _Replicate(drawn, None)


def run_chunk(design: Design, chunk: Chunk, earlier: Sequence[Row] = ()) -> list[Row]:
    """One row for each replicate and model. Whatever fails is a row that says why.

    The rows of an `earlier` run are kept, unless they failed.
    """
    rows = {(row["replicate"], row["model"]): row for row in earlier if not has_failed(row)}
    places = list(itertools.product(chunk.replicates, design.models))
    needed = dict.fromkeys(number for number, name in places if (number, name) not in rows)
    drawn = {number: _attempt(design.draw, chunk.condition, number) for number in needed}
    for name, model in design.models.items():
        own = {number: one for number, one in drawn.items() if (number, name) not in rows}
        for number, outcome in _outcomes(design, model, own).items():
            rows[number, name] = {"replicate": number, "model": name} | _row(outcome)
    return [rows[place] for place in places]


def has_failed(row: Row) -> bool:
    return row.get("error") is not None


def _outcomes(design: Design, model: Model, drawn: dict[int, Any]) -> dict[int, Row | Exception]:
    outcomes: dict[int, Any] = {}
    batches: dict[Any, dict[int, Problem]] = {}
    for number, replicate in drawn.items():
        problem = (
            replicate
            if isinstance(replicate, Exception)
            else _attempt(make_problem, replicate.x, model)
        )
        if isinstance(problem, Exception):
            outcomes[number] = problem
        else:
            batches.setdefault(problem.values.shape, {})[number] = problem
    for batch in batches.values():
        outcomes |= _fitted(design, batch, drawn)
    return outcomes


def _fitted(design: Design, problems: dict[int, Problem], drawn: dict[int, Any]) -> dict[int, Any]:
    fitted = _attempt(_fit_together, list(problems.values()), design.settings)
    if not isinstance(fitted, Exception):
        fits, warnings = fitted
        rows = _rows(design, fits, warnings, [drawn[number].truth for number in problems])
        return dict(zip(problems, rows, strict=True))
    if len(problems) == 1:
        return dict.fromkeys(problems, fitted)
    checks = {
        n: _attempt(lambda p: review_each(p, prepare(p, design.settings)), p)
        for n, p in problems.items()
    }
    refused = {number: check for number, check in checks.items() if isinstance(check, Exception)}
    sound = {number: problem for number, problem in problems.items() if number not in refused}
    groups = [sound] if refused else [{number: problem} for number, problem in sound.items()]
    return refused | {
        n: row for group in groups if group for n, row in _fitted(design, group, drawn).items()
    }


def _fit_together(
    problems: list[Problem], settings: Settings
) -> tuple[FitState, list[list[JaxparafacWarning]]]:
    """The fits, and for each the warnings about its array and about what that leaves open."""
    fits, warnings, gaps = fit_reviewed(stacked(problems), settings)
    for index, own in gaps.items():
        warnings[index] = warnings[index] + own.warnings(fits.modes)
    for index, found in identifiability_of_stack(fits).items():
        warnings[index] = warnings[index] + found
    return fits, warnings


def _rows(
    design: Design, fits: FitState, warnings: list[list[JaxparafacWarning]], truths: list[Any]
) -> Iterator[Row]:
    columns = fits.explained, _recovery(fits, truths), fits.degenerate, fits.converged
    for index, values in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        row = dict(zip(OUTCOMES, (*values, None), strict=True))
        if warnings[index]:
            row[WARNINGS] = [[type(one).__name__, str(one)] for one in warnings[index]]
        for name, measure in design.measures.items():
            value = _attempt(
                lambda measure, i: _scalar(measure(Fit(fits.one(i)), truths[i])), measure, index
            )
            if isinstance(value, Exception):
                row["error"] = f"{name}: {_described(value)}"
            else:
                row[name] = value
        yield row


def _recovery(fits: FitState, truths: list[Any]) -> np.ndarray:
    """The lowest congruence of a true column with its match; NaN if the two cannot be matched."""
    recovery, factors = np.full(len(truths), np.nan), fits.factors
    axes = comparable_axes(fits.bound, fits.modes.shape)
    by_shapes: dict[Any, list[int]] = {}
    for index, truth in enumerate(truths):
        if axes and isinstance(truth, list | tuple) and len(truth) == len(factors):
            by_shapes.setdefault(tuple(np.shape(truth[axis]) for axis in axes), []).append(index)
    for shapes, indices in by_shapes.items():
        found = {axis: factors[axis][indices] for axis in axes}
        if all(map(_can_match, shapes, found.values())):
            planted = {axis: np.array([truths[index][axis] for index in indices]) for axis in axes}
            recovery[indices] = np.nanmin(
                congruences(planted, found, fits.bound.alignment), axis=(1, 2)
            )
    return recovery


def _can_match(shape: tuple[int, ...], found: np.ndarray) -> bool:
    """Whether true loadings of this shape have the levels of `found`, and no more columns."""
    return len(shape) == 2 and shape[0] == found.shape[1] and shape[1] <= found.shape[2]


def _scalar(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    if not isinstance(value, str | int | float | None):
        raise InputError(f"A measure must return one number or text, not {type(value).__name__}.")
    return value


def _attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    """The result, or the exception. Running out of memory is no property of a replicate."""
    try:
        return function(*arguments)
    except (MemoryError, jax.errors.JaxRuntimeError):
        raise
    except Exception as error:
        return error


def _row(outcome: Row | Exception) -> Row:
    return {"error": _described(outcome)} if isinstance(outcome, Exception) else outcome


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
