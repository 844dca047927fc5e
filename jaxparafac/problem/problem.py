"""From the user's array and model to checked numbers that the engine can take."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxparafac.data.ingest import aligned, has_labels, is_list, labelled, padded, squared
from jaxparafac.data.labelled import Labelled
from jaxparafac.data.preprocess import Preprocess, Step, standardise
from jaxparafac.engine.driver import select
from jaxparafac.errors import InputError, JaxparafacWarning
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.linked import Linked
from jaxparafac.modes import Modes
from jaxparafac.problem.settings import Settings


class Problem(NamedTuple):
    """A model and raw arrays of one shape, stacked on a leading axis.

    Attributes:
        model: as the user gave it.
        bound: the model with its names resolved against `modes`.
        values: NaN where missing. They may be the user's own memory, so nothing writes to them.
        weights: None, or cell weights that broadcast to `values`.
    """

    model: Model
    bound: Model
    modes: Modes
    values: np.ndarray
    weights: np.ndarray | None

    def reweighted(self, weights: np.ndarray) -> Problem:
        """The one array under each of a stack of weights."""
        return self._replace(values=np.broadcast_to(self.values, weights.shape), weights=weights)


class Prepared(NamedTuple):
    """Preprocessed arrays, which cells of them count (None if all), and how to undo it."""

    data: Data
    observed: np.ndarray | None
    steps: list[Step]

    def one(self, index: int) -> Prepared:
        steps = [step._replace(amounts=step.amounts[index]) for step in self.steps]
        return Prepared(*select((self.data, self.observed), index), steps)


def make_problem(x: Any, model: Model, weights: Any = None) -> Problem:
    """The problem of one array."""
    require_model(model)
    if isinstance(model, Linked):
        return _problem_of_linked(x, model, weights)
    in_slices = model.layout == "slices" and is_list(x)
    array = padded(x) if in_slices else labelled(x)
    if model.layout == "square":
        given = Modes(array.modes, array.levels)
        if weights is not None:
            weights = np.nan_to_num(
                squared(array._replace(values=checked_weights(weights, given))).values
            )
        array = squared(array)
    modes = Modes(array.modes, array.levels)
    if in_slices and isinstance(weights, list | tuple):
        weights = np.nan_to_num(padded(weights).values, nan=0, posinf=np.inf, neginf=-np.inf)
    weights = None if weights is None else checked_weights(weights, modes)[None]
    return Problem(model, model.bind(modes), modes, array.values[None], weights)


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(f"model must be a model, such as Parafac(3), not {model!r}.")


def checked_weights(weights: Any, modes: Modes) -> np.ndarray:
    values = aligned(weights, modes.names, modes.levels, "weights").values.astype(np.float64)
    if not (np.isfinite(values).all() and (values >= 0).all()):
        raise InputError("weights must be finite and not negative; give 0 to a cell to ignore it.")
    return values


def prepare(problem: Problem, settings: Settings) -> Prepared:
    """Preprocess each array, and scale it by a power of two so that no square overflows."""
    model, values, weights = problem.bound, problem.values, problem.weights
    if weights is not None:
        values = np.where(weights > 0, values, np.nan)
    if model.weighs_cells:
        # Cells that the model ignores must not sway the preprocessing either.
        values = np.where(model.cell_weights(np.ones(values.shape[1:])) > 0, values, np.nan)
    largest = _largest(values)
    missing = np.isnan(values) if np.isnan(largest).any() else None
    if np.isinf(largest if missing is None else values).any():
        raise InputError("The array holds infinities. Replace them, with NaN if they are missing.")
    steps = []
    if settings.preprocess not in (None, Preprocess()):
        if isinstance(model, Linked):
            raise InputError("Linked arrays are preprocessed one by one: use Preprocess.apply(x).")
        values = values.astype(np.float64)
        steps = standardise(settings.preprocess, values, problem.modes)
    observed = None
    if missing is not None or weights is not None or model.weighs_cells:
        weights = np.where(np.isnan(values), 0.0, 1.0 if weights is None else weights)
        weights = np.stack([model.cell_weights(own) for own in weights])
        observed = (weights > 0) & ~np.isnan(values)
        values = np.where(observed, values, 0)
    if steps or observed is not None:
        before, largest = largest, _largest(values)
        if steps and steps[-1].centres:
            # What centring leaves of a constant is rounding error, and no more than zero.
            values[largest < 1e-14 * before] = 0
    return Prepared(as_data(values, weights, largest, settings.dtype), observed, steps)


def as_data(values: np.ndarray, weights: np.ndarray | None, size: np.ndarray, dtype: str) -> Data:
    """`Data.of` in NumPy, for a stack whose arrays' cells are up to `size`."""
    unit = np.ldexp(1.0, np.frexp(size)[1] - 1)
    if not np.all((unit >= np.finfo(dtype).tiny) & (unit <= np.finfo(dtype).max)):
        raise InputError(f"The array's values are beyond the range of {dtype}. Rescale them.")
    scaled = _aligned_empty(values.shape, dtype)
    np.divide(values, unit.reshape(-1, *[1] * (values.ndim - 1)), out=scaled, casting="same_kind")
    weighted, heaviest = None, np.ones(len(values), dtype)
    if weights is None or (weights == 1).all():
        weights = None
    else:
        limit, top = np.finfo(dtype).max ** 0.4, weights.max()
        if top and not 1 / limit < top < limit:
            raise InputError(f"The weights are too large or too small for {dtype}. Rescale them.")
        weights = weights.astype(dtype)
        weighted, heaviest = weights * scaled, _rows(weights).max(axis=1)
    total = np.einsum("ij,ij->i", _rows(scaled), _rows(scaled if weighted is None else weighted))
    return Data(scaled, weights, weighted, heaviest, total, unit.astype(dtype))  # type: ignore[arg-type]


def review(problem: Problem, prepared: Prepared) -> list[JaxparafacWarning]:
    """Refuse arrays that leave something undetermined, and list the model's warnings about them."""
    data, observed = prepared.data, prepared.observed
    warnings: dict[type, JaxparafacWarning] = {}
    each = observed is not None or problem.bound.reviews_values or not data.total.all()
    for index, values in enumerate(np.asarray(data.values)[: None if each else 1]):
        try:
            if observed is not None:
                _require_every_level(problem, observed[index])
                values = np.where(observed[index], values, np.nan)
            if data.total[index] == 0:
                stage = " after preprocessing" if prepared.steps else ""
                raise InputError(f"The array is all zero{stage}, so there is nothing to fit.")
            for warning in problem.bound.review(values, problem.modes):
                warnings.setdefault(type(warning), warning)
        except InputError as error:
            if len(data.total) == 1:
                raise
            raise InputError(f"Array {index}: {error}") from None
    return list(warnings.values())


def level_of_cells(model: Linked, axis: int) -> np.ndarray:
    """For each cell of linked arrays, its level in a mode, or -1 if its array lacks the mode."""
    name = list(dict.fromkeys(itertools.chain(*model.modes)))[axis]
    levels = np.full(sum(math.prod(map(len, positions)) for positions in model.positions), -1)
    arrays = zip(model.split(levels), model.modes, model.positions, strict=True)
    for cells, names, positions in arrays:
        if name in names:
            np.moveaxis(cells, names.index(name), -1)[...] = positions[names.index(name)]
    return levels


def _require_every_level(problem: Problem, observed: np.ndarray) -> None:
    first = 1 if problem.bound.layout == "slices" else 0
    for axis, length in list(enumerate(problem.modes.shape))[first:]:
        if isinstance(problem.bound, Linked):
            seen = np.isin(np.arange(length), level_of_cells(problem.bound, axis)[observed])
        elif problem.bound.layout == "square" and axis < 2:
            seen = observed.sum(axis=(1, 2)) + observed.sum(axis=(0, 2)) > 0
        else:
            seen = _rows(np.moveaxis(observed, axis, 0)).sum(axis=1) > 0
        if not seen.all():
            level = problem.modes.describe(axis, int(seen.argmin()))
            raise InputError(f"The {level} has no observed cell, so it has no loadings. Drop it.")


def _problem_of_linked(x: Any, model: Linked, weights: Any) -> Problem:
    for name, given in [("The data", x), ("weights", x if weights is None else weights)]:
        if not isinstance(given, list | tuple) or len(given) != len(model.modes):
            raise InputError(f"{name} of Linked must be a list of {len(model.modes)} arrays.")
    arrays = [_in_order(array, names) for array, names in zip(x, model.modes, strict=True)]
    own_modes = [Modes(array.modes, array.levels) for array in arrays]
    linked, modes = model.link(own_modes)
    for given, names, own in zip(x, model.modes, own_modes, strict=True):
        coordinates = getattr(given, "coords", own.names if has_labels(given) else ())
        for name, own_name, length in zip(names, own.names, own.shape, strict=True):
            if own_name not in coordinates and length != modes.shape[modes.axis(name)]:
                raise InputError(
                    f"Mode {name!r} differs between the arrays, so its levels must be aligned by "
                    "label. Give every array that has it as a DataArray with coordinates."
                )
    if weights is not None:
        checked = map(checked_weights, weights, own_modes)
        weights = np.concatenate([own.ravel() for own in checked])[None]
    cells = np.concatenate([array.values.ravel() for array in arrays])
    return Problem(model, linked.bind(modes), modes, cells[None], weights)


def _in_order(x: Any, names: Sequence[str]) -> Labelled:
    """An array whose own modes have these names is put in their order; any other is as given."""
    array = labelled(x)
    if sorted(array.modes) != sorted(names):
        if any(own != name and own in names for own, name in zip(array.modes, names, strict=False)):
            raise InputError(
                f"An array has the modes {array.modes}, but Linked calls them {names}."
            )
        return array
    return aligned(array, tuple(names), [None] * len(names), "A linked array")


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
