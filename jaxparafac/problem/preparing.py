"""From a problem's raw arrays to checked numbers that a search can take."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from jaxparafac.data.preprocess import Preprocess, Step, standardise
from jaxparafac.errors import InputError, JaxparafacWarning
from jaxparafac.models.data import Data
from jaxparafac.multistart.job import start_shapes
from jaxparafac.problem.determinacy import gaps_in_pattern
from jaxparafac.problem.losses import unit_sizes
from jaxparafac.problem.problem import Problem
from jaxparafac.problem.settings import Settings
from jaxparafac.problem.suitability import array_warnings, naming_array
from jaxparafac.runtime.threads import full_precision
from jaxparafac.runtime.trees import select, with_dtype


class Prepared(NamedTuple):
    """Preprocessed arrays, which cells of them count (None if all), and how to undo it."""

    data: Data
    observed: np.ndarray | None
    steps: list[Step]

    def one(self, index: int) -> Prepared:
        steps = [step._replace(amounts=step.amounts[index]) for step in self.steps]
        return Prepared(*select((self.data, self.observed), index), steps)

    def some(self, chosen: np.ndarray) -> Prepared:
        """A stack of the chosen arrays, for a refit, which has no preprocessing to undo."""
        return Prepared(*select((self.data, self.observed), chosen), [])

    def counted(self) -> np.ndarray | None:
        """Which cells have a weight, as padding has, or None if all do."""
        counted = None if self.data.weights is None else np.asarray(self.data.weights) > 0
        return None if counted is None or counted.all() else counted

    def observed_cells(self) -> np.ndarray:
        """For one array, the cells that count, in a row and in their own units."""
        values = np.asarray(self.data.values, np.float64) * float(self.data.unit)
        return values.ravel() if self.observed is None else values[self.observed]


def prepare(problem: Problem, settings: Settings) -> Prepared:
    """Preprocess each array, and scale it by a power of two so that no square overflows."""
    layout, values, weights = problem.layout, problem.values, problem.weights
    if weights is not None:
        values = np.where(weights > 0, values, np.nan)
    if layout.weighs_cells:
        # Cells that the model ignores must not sway the preprocessing either.
        values = np.where(layout.cell_weights(np.ones(values.shape[1:])) > 0, values, np.nan)
    largest = _largest(values)
    missing = np.isnan(values) if np.isnan(largest).any() else None
    if np.isinf(largest if missing is None else values).any():
        raise InputError("The array holds infinities. Replace them, with NaN if they are missing.")
    steps = []
    if settings.preprocess not in (None, Preprocess()):
        layout.require_preprocessable()
        values = values.astype(np.float64)
        steps = standardise(settings.preprocess, values, problem.modes)
    observed = None
    if missing is not None or weights is not None or layout.weighs_cells:
        weights = np.where(np.isnan(values), 0.0, 1.0 if weights is None else weights)
        paddings: Any = [None] * len(weights)
        if problem.padding is not None:
            paddings = np.broadcast_to(problem.padding, weights.shape)
        weights = np.stack(list(map(layout.cell_weights, weights, paddings)))
        observed = (weights > 0) & ~np.isnan(values)
        values = np.where(observed, values, 0)
    if steps or observed is not None:
        before, largest = largest, _largest(values)
        if steps and steps[-1].centres:
            # What centring leaves of a constant is rounding error, and no more than zero.
            values[largest < 1e-14 * (1 if steps[0].takes_logarithms else before)] = 0
    sizes = unit_sizes(problem.bound, settings.loss, values, largest, settings.dtype)
    return Prepared(as_data(values, weights, sizes, settings.dtype), observed, steps)


def as_data(values: np.ndarray, weights: np.ndarray | None, size: np.ndarray, dtype: str) -> Data:
    """`Data.of` in NumPy, for a stack whose arrays' cells are up to `size`."""
    unit = np.ldexp(1.0, np.frexp(size)[1] - 1)
    if not np.all((unit >= np.finfo(dtype).tiny) & (unit <= np.finfo(dtype).max)):
        raise InputError(f"The array's values are beyond the range of {dtype}. Rescale them.")
    scaled = _aligned_empty(values.shape, dtype)
    np.divide(values, unit.reshape(-1, *[1] * (values.ndim - 1)), out=scaled, casting="same_kind")
    weighted, heaviest, mean = None, np.ones(len(values), dtype), None
    if weights is None or (weights == 1).all():
        weights = None
    else:
        limit, top = np.finfo(dtype).max ** 0.4, weights.max()
        if top and not 1 / limit < top < limit:
            raise InputError(f"The weights are too large or too small for {dtype}. Rescale them.")
        weights = weights.astype(dtype)
        weighted, heaviest = weights * scaled, _rows(weights).max(axis=1)
        mean = (_rows(weights).sum(axis=1) / (_rows(weights) > 0).sum(axis=1).clip(1)).astype(dtype)
    total = np.einsum("ij,ij->i", _rows(scaled), _rows(scaled if weighted is None else weighted))
    return Data(scaled, weights, weighted, heaviest, total, unit.astype(dtype), mean_weight=mean)  # type: ignore[arg-type]


def review(problem: Problem, prepared: Prepared) -> list[JaxparafacWarning]:
    """As `review_values`, for one array that gets no fit of its own to show its gaps."""
    warnings = review_values(problem, prepared)
    if (counted := prepared.counted()) is None:
        return warnings
    with full_precision():
        start = start_shapes(with_dtype(problem.bound, prepared.data.values.dtype), prepared.data)
    widths = [factor.shape[-1] for factor in start.factors]
    gaps = gaps_in_pattern(problem.bound, problem.modes, counted[0], widths)
    return warnings + gaps.warnings(problem.modes)


def review_values(problem: Problem, prepared: Prepared) -> list[JaxparafacWarning]:
    """Refuse arrays that cannot be fitted, and list the model's warnings about the others."""
    return first_of_each_kind(review_each(problem, prepared))


def first_of_each_kind(reviews: list[list[JaxparafacWarning]]) -> list[JaxparafacWarning]:
    """The warnings of each class, from the first array that has the most of them."""
    kinds: dict[type, list[JaxparafacWarning]] = {}
    for found in reviews:
        for kind in map(type, found):
            own = [warning for warning in found if type(warning) is kind]
            kinds[kind] = max(kinds.get(kind, []), own, key=len)
    return list(itertools.chain.from_iterable(kinds.values()))


def review_each(problem: Problem, prepared: Prepared) -> list[list[JaxparafacWarning]]:
    """Refuse arrays that cannot be fitted, or else list the warnings about each."""
    data, observed, steps = prepared
    count = len(data.total)
    for index in range(0 if observed is None and data.total.all() else count):
        with naming_array(index, count):
            if observed is not None:
                _require_every_level(problem, observed[index])
            if data.total[index] == 0:
                stage = " after preprocessing" if steps else ""
                raise InputError(f"The array is all zero{stage}, so there is nothing to fit.")
    return array_warnings(problem.bound, problem.modes, data, observed)


def _require_every_level(problem: Problem, observed: np.ndarray) -> None:
    for axis in problem.layout.shared_axes(problem.modes):
        seen = problem.layout.level_counts(observed, axis) > 0
        if not seen.all():
            level = problem.modes.describe(axis, int(seen.argmin()))
            raise InputError(f"The {level} has no observed cell, so it has no loadings. Drop it.")


def _largest(stack: np.ndarray) -> np.ndarray:
    """The largest absolute value of each array, or NaN if it has one, without a copy of it."""
    cells = tuple(range(1, stack.ndim))
    return np.maximum(stack.max(axis=cells).astype(float), -stack.min(axis=cells).astype(float))


def _rows(stack: np.ndarray) -> np.ndarray:
    return stack.reshape(len(stack), -1)


def _aligned_empty(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """On a CPU, JAX uses a buffer that starts on a multiple of 64 bytes instead of copying it."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.empty(size + 64, np.uint8)
    first = -buffer.ctypes.data % 64
    return buffer[first : first + size].view(dtype).reshape(shape)
