"""Applying a model or a rival to many arrays, so that an array that fails takes no other along."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from jaxparafac.errors import JaxparafacWarning
from jaxparafac.fitting.fitting import fit_reviewed
from jaxparafac.models.base import Model
from jaxparafac.problem.preparing import prepare, review_each
from jaxparafac.problem.problem import Problem, make_problem, make_problem_of_many, stacked
from jaxparafac.problem.settings import Settings
from jaxparafac.results.fit import Fit
from jaxparafac.results.identifiability import identifiability_of_stack
from jaxparafac.results.matching import comparable_axes, congruences
from jaxparafac.results.state import FitState, state_of
from jaxparafac.studies.design import Method
from jaxparafac.studies.drawing import Sample
from jaxparafac.studies.rows import Notes, Scalar, attempt, notes_of

Item = TypeVar("Item")


class Applied(NamedTuple):
    """A method's result on one array. A `Fit` is made only if a measure asks for it.

    Attributes:
        stack: the fits that were made together with it, in the order in which they are yielded.
    """

    result: Callable[[], object]
    outcomes: tuple[Scalar, ...]
    notes: Notes
    stack: FitState | None = None


Applications = Iterator[tuple[int, Applied | Exception]]
"""With the number of each replicate."""


def apply(method: Method, samples: dict[int, Sample], settings: Settings) -> Applications:
    if not isinstance(method, Model):
        yield from ((number, _rival(method, sample)) for number, sample in samples.items())
        return
    groups: dict[object, dict[int, Sample]] = {}
    for number, sample in samples.items():
        kind = (sample.x.shape, sample.x.dtype) if type(sample.x) is np.ndarray else None
        groups.setdefault(kind, {})[number] = sample
    for shared, group in groups.items():
        yield from (_fit_plain if shared else _fit_any)(method, group, settings)


def _rival(rival: partial[object], sample: Sample) -> Applied | Exception:
    # It gets a copy, since the next method must see the same array.
    result, notes = attempt(lambda: rival(copy.deepcopy(sample.x)))
    if isinstance(result, Exception):
        return result
    if isinstance(result, Fit):
        fit = state_of(result)
        recovery = _recovery_of_fits(fit, [factor[None] for factor in fit.factors], [sample.truth])
        outcomes = result.explained, recovery.item(), result.degenerate, result.converged
        return Applied(lambda: result, outcomes, notes)
    return Applied(lambda: result, (None, _recovery_of(result, sample.truth), None, None), notes)


def _fit_plain(model: Model, samples: dict[int, Sample], settings: Settings) -> Applications:
    """Bare arrays of one shape are checked as a stack, and apart only if that fails."""
    stack = np.array([sample.x for sample in samples.values()])
    fitted = _guarded(lambda: _fit(make_problem_of_many(stack, model, None)[0], settings))
    if isinstance(fitted, Exception):
        return _fit_any(model, samples, settings)
    return _applications(*fitted, samples)


def _fit_any(model: Model, samples: dict[int, Sample], settings: Settings) -> Applications:
    batches: dict[tuple[int, ...], dict[int, Problem]] = {}
    for number, sample in samples.items():
        problem = _guarded(partial(make_problem, sample.x, model))
        if isinstance(problem, Exception):
            yield number, problem
        else:
            batches.setdefault(problem.values.shape, {})[number] = problem
    for batch in batches.values():
        yield from _fit_batch(batch, samples, settings)


def _fit_batch(
    problems: dict[int, Problem], samples: dict[int, Sample], settings: Settings
) -> Applications:
    fitted = _guarded(lambda: _fit(stacked(list(problems.values())), settings))
    if not isinstance(fitted, Exception):
        yield from _applications(*fitted, {number: samples[number] for number in problems})
    elif len(problems) == 1:
        yield next(iter(problems)), fitted
    else:
        checks = {n: _guarded(partial(_review, one, settings)) for n, one in problems.items()}
        sound = {number: problems[number] for number, check in checks.items() if check is None}
        yield from ((number, check) for number, check in checks.items() if check is not None)
        groups = [sound] if len(sound) < len(problems) else [{n: one} for n, one in sound.items()]
        for group in filter(None, groups):
            yield from _fit_batch(group, samples, settings)


def _review(problem: Problem, settings: Settings) -> None:
    review_each(problem, prepare(problem, settings))


def _guarded(call: Callable[[], Item]) -> Item | Exception:
    """The result, or the exception. Ctrl-C and a lack of memory are no fault of a replicate."""
    try:
        return call()
    except (MemoryError, InterruptedError, jax.errors.JaxRuntimeError):
        raise
    except Exception as error:
        return error


def _fit(problem: Problem, settings: Settings) -> tuple[FitState, list[list[JaxparafacWarning]]]:
    """The fits, and for each the warnings about its array and about what that leaves open."""
    fits, warnings, gaps = fit_reviewed(problem, settings)
    for index, own in gaps.items():
        warnings[index] = warnings[index] + own.warnings(fits.modes)
    for index, found in identifiability_of_stack(fits).items():
        warnings[index] = warnings[index] + found
    return fits, warnings


def _applications(
    fits: FitState, warnings: list[list[JaxparafacWarning]], samples: dict[int, Sample]
) -> Applications:
    recovery = _recovery_of_fits(fits, fits.factors, [one.truth for one in samples.values()])
    columns = fits.explained, recovery, fits.degenerate, fits.converged
    outcomes = zip(*(column.tolist() for column in columns), strict=True)
    for index, (number, own, found) in enumerate(zip(samples, outcomes, warnings, strict=True)):
        notes = notes_of(found) if found else ()
        yield number, Applied(partial(_one, fits, index), own, notes, fits)


def _one(fits: FitState, index: int) -> Fit:
    return Fit(fits.one(index))


def _recovery_of_fits(
    fits: FitState, factors: Sequence[np.ndarray], truths: list[object]
) -> np.ndarray:
    axes = comparable_axes(fits.bound, fits.modes.shape)
    return _recovery(factors, truths, axes, fits.bound.alignment)


def _recovery_of(result: object, truth: object) -> float | None:
    """For a rival that returns a loading matrix for each mode, or something with `factors`."""
    factors = getattr(result, "factors", result)
    if not isinstance(factors, list | tuple):
        return None
    try:
        stacks = [np.asarray(factor, np.float64)[None] for factor in factors]
    except (TypeError, ValueError):
        return None
    if any(stack.ndim != 3 for stack in stacks):
        return None
    return _recovery(stacks, [truth], list(range(len(stacks))), "shared").item()


def _recovery(
    factors: Sequence[np.ndarray], truths: list[object], axes: list[int], alignment: str
) -> np.ndarray:
    """The lowest congruence of a true column with its match; NaN if the two cannot be matched."""
    recovery = np.full(len(truths), np.nan)
    batches: dict[tuple[tuple[int, ...], ...], dict[int, list[np.ndarray]]] = {}
    for index, truth in enumerate(truths):
        if axes and isinstance(truth, list | tuple) and len(truth) == len(factors):
            with suppress(TypeError, ValueError):
                own = [np.asarray(truth[axis], np.float64) for axis in axes]
                batches.setdefault(tuple([matrix.shape for matrix in own]), {})[index] = own
    for shapes, batch in batches.items():
        found = {axis: factors[axis][list(batch)] for axis in axes}
        if all(map(_can_match, shapes, found.values())):
            planted = dict(zip(axes, map(np.array, zip(*batch.values(), strict=True)), strict=True))
            recovery[list(batch)] = _lowest_congruence(planted, found, alignment)
    return recovery


def _lowest_congruence(
    planted: dict[int, np.ndarray], found: dict[int, np.ndarray], alignment: str
) -> np.ndarray | float:
    finite, sides = np.array(True), []
    for side in (planted, found):
        # With the replicates side by side in memory, sums over a few levels run at full speed.
        sides.append({axis: np.array(stack, order="F") for axis, stack in side.items()})
        for stack in sides[-1].values():
            is_finite = np.isfinite(stack).all(axis=(1, 2))
            stack[~is_finite], finite = 0, finite & is_finite
    try:
        values = congruences(sides[0], sides[1], alignment)
    except ValueError:  # The modes' numbers of columns differ, so the truth is of another kind.
        return np.nan
    return np.where(finite, np.nanmin(values, axis=(1, 2)), np.nan)


def _can_match(shape: tuple[int, ...], found: np.ndarray) -> bool:
    """Whether true loadings of this shape have the levels of `found`, and no more columns."""
    return len(shape) == 2 and shape[0] == found.shape[1] and 0 < shape[1] <= found.shape[2]
