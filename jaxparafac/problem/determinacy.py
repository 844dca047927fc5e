"""Which loadings the observed cells leave undetermined, or nearly so. It is all NumPy.

A level's loadings are a regression on the other modes'. What its missing cells cost shows in the
variance of that regression, set against the variance that a complete level would have.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from jaxparafac.constraints.base import Constraint, Free
from jaxparafac.errors import JaxparafacWarning, UniquenessWarning
from jaxparafac.linalg.host import unit_columns
from jaxparafac.models.base import Model
from jaxparafac.models.capabilities import OuterProducts
from jaxparafac.models.constrained import Constrained
from jaxparafac.modes import Modes
from jaxparafac.problem.problem import layout_of

_SINGULAR = 1e9
"""A variance that is inflated so many times is infinite but for rounding."""
_INFLATED = 25
"""Cells that are missing at random do not inflate one by so much beyond what their share does."""
_VAGUE = 0.25
"""A standard error of this share of its column's highest sound loading allows any value."""
_MOST_NAMED = 8


class Solution(NamedTuple):
    """The loadings to judge. The fitted cells and the noise are asked for only if needed.

    Attributes:
        factors: in the unit of the fitted cells.
        fitted: gives the fitted cells, or None if there are none.
        noise: gives the standard deviation of a cell's error.
    """

    factors: Sequence[np.ndarray]
    fitted: Callable[[], np.ndarray | None] = lambda: None
    noise: Callable[[], float] = lambda: 0.0


class Levels(NamedTuple):
    """For each level of a mode: whether missing cells cost it dearly, and whether too dearly."""

    weak: np.ndarray
    undetermined: np.ndarray


class Gaps(NamedTuple):
    """What is undetermined: `levels` by mode, and in words what no single level shows."""

    levels: dict[int, Levels]
    whole: str | None = None

    def warnings(self, modes: Modes) -> list[JaxparafacWarning]:
        named = [
            _named(modes, axis, levels.undetermined)
            for axis, levels in self.levels.items()
            if levels.undetermined.any()
        ]
        message = (
            f"The observed cells leave the loadings of {' and '.join(named)} undetermined, or "
            "nearly so: they are too few, or hardly touch a component. Do not interpret those "
            "loadings. Drop the levels, fill in cells that are known (such as zeros below the "
            "Rayleigh line), lower the rank, or constrain the mode with Smooth or Ridge."
        )
        return [UniquenessWarning(text) for text in (self.whole, named and message) if text]


def find_gaps(model: Model, modes: Modes, counted: np.ndarray, solution: Solution) -> Gaps:
    """For one array, in which the cells that are `counted` are observed or only pad it."""
    axes = [axis for axis in range(len(modes.names)) if _is_free(model, solution, axis)]
    levels = {
        axis: judge_levels(model, counted, solution, axis)
        for axis in axes
        if model.role(axis, modes.shape).comparable and not (axis == 1 and _is_square(model))
    }
    if counted.shape != modes.shape:
        return Gaps(levels)
    whole = _blocks(model, modes, counted, axes) or _shortage(model, counted, solution)
    return Gaps(levels, whole)


def gaps_in_pattern(model: Model, modes: Modes, counted: np.ndarray, widths: list[int]) -> Gaps:
    """What is undetermined whatever the loadings are, for factors of so many columns."""
    rng = np.random.default_rng(0)
    shapes = zip(modes.shape, widths, strict=True)
    gaps = find_gaps(model, modes, counted, Solution([rng.normal(size=one) for one in shapes]))
    # Loadings that a model ties together need fewer cells than these free ones.
    plain = model.alignment != "rotation" or not isinstance(model, OuterProducts)
    levels = {
        axis: own
        for axis, own in gaps.levels.items()
        if _constraint(model, axis).traits.elementwise and (plain or axis < 2)
    }
    return Gaps(levels, gaps.whole if plain else None)


def judge_levels(
    model: Model, counted: np.ndarray, solution: Solution, axis: int, *, are_new: bool = False
) -> Levels:
    """Judge the levels of `counted` along `axis`: the solution's own, unless they `are_new`."""
    factor = np.asarray(solution.factors[axis], np.float64)
    holds_zeros = not (are_new or _constraint(model, axis).traits.elementwise)
    sides = (0, 1) if axis < 2 and _is_square(model) else (axis,)
    is_one_array = counted.ndim == len(solution.factors)
    found = [_design(model, solution, side) for side in sides if is_one_array]
    designs = [design for design in found if design is not None]
    if len(designs) < len(sides):
        needed = np.linalg.matrix_rank(unit_columns(factor))
        needed = np.count_nonzero(factor, axis=1).clip(max=needed) if holds_zeros else needed
        cells, most = (layout_of(model).level_counts(c, axis) for c in (counted, counted | True))
        return Levels(*[cells < np.minimum(needed, most)] * 2)
    if (basis := _row_space(factor)) is not None:
        factor, designs = factor @ basis, [design @ basis for design in designs]
    design = np.concatenate(designs)
    rows = np.hstack([np.moveaxis(counted, s, 0).reshape(counted.shape[s], -1) for s in sides])
    # Cells that every level lacks are no fault of any one, and the fit there is extrapolation.
    usual = rows.any(axis=0) | are_new
    grams, complete = _grams(rows, design), (design.T * usual) @ design
    if holds_zeros:
        grams += (factor == 0)[:, :, None] * np.diag(np.diagonal(complete))
    variances, least = _variances(grams, complete)
    inflation = variances / np.where(least > 0, least, np.inf)
    share = 1 if are_new else np.count_nonzero(rows) / (len(rows) * usual.sum())
    weak, undetermined = inflation * share > _INFLATED, inflation > _SINGULAR
    if weak.any():
        sizes = np.abs(factor)
        sound = sizes if are_new else np.where(weak, np.median(sizes, axis=0), sizes)
        undetermined |= weak & (solution.noise() * np.sqrt(variances) > _VAGUE * sound.max(axis=0))
    return Levels(weak.any(axis=1), undetermined.any(axis=1))


def _is_free(model: Model, solution: Solution, axis: int) -> bool:
    """Whether only its own cells settle a level's loadings. Ones are a model's constants."""
    constraint = _constraint(model, axis)
    tied = constraint.penalty_degree or not constraint.freedom.resampling
    return not (tied or np.all(solution.factors[axis] == 1))


def _constraint(model: Model, axis: int) -> Constraint:
    return model.constraint(axis) if isinstance(model, Constrained) else Free()


def _is_square(model: Model) -> bool:
    return model.layout == "square"


def _design(model: Model, solution: Solution, axis: int) -> np.ndarray | None:
    """The regressors of a level's cells, `(cells, rank)`, if all levels have the same."""
    factors = [np.asarray(factor, np.float64) for factor in solution.factors]
    own = factors.pop(axis)
    if isinstance(model, OuterProducts):
        return reduce(lambda a, b: (a[:, None] * b[None]).reshape(-1, a.shape[1]), factors)
    if (fitted := solution.fitted()) is None or len(own) <= own.shape[1]:
        return None
    unfolding = np.moveaxis(fitted, axis, 0).reshape(len(own), -1)
    design = np.linalg.pinv(own) @ unfolding
    rounding = np.finfo(fitted.dtype).eps ** 0.5 * np.abs(unfolding).max()
    return design.T if np.abs(own @ design - unfolding).max() <= rounding else None


def _row_space(factor: np.ndarray) -> np.ndarray | None:
    """A basis of the rows, if the model ties the columns together so that fewer cells will do."""
    _, sizes, basis = np.linalg.svd(factor, full_matrices=False)
    used = sizes > 1e-7 * sizes[0]
    return None if used.all() or not used.any() else basis[used].T


def _grams(rows: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Each level's Gram matrix over its observed cells, `(levels, rank, rank)`."""
    first, second = np.triu_indices(design.shape[1])
    packed = rows.astype(np.float64) @ (design.T[first] * design.T[second]).T
    grams = np.empty((len(packed), design.shape[1], design.shape[1]))
    grams[:, first, second] = grams[:, second, first] = packed
    return grams


def _variances(grams: np.ndarray, complete: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each loading's variance under noise of one, and what it would be in a complete level.

    Directions that even a complete level leaves open are not the missing cells' doing.
    """
    sizes = np.sqrt(np.diagonal(complete))
    sizes = np.where(sizes > 1e-12 * sizes.max(), sizes, np.inf)
    values, vectors = np.linalg.eigh(complete / np.outer(sizes, sizes))
    kept = values > 1e-7
    whitening = vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None]
    shares = whitening.T @ grams @ whitening + 1e-3 / _SINGULAR * np.eye(kept.sum())
    variances = np.sum(whitening @ np.linalg.inv(shares) * whitening, axis=2)
    return np.abs(variances), np.sum(whitening**2, axis=1)


def _blocks(model: Model, modes: Modes, counted: np.ndarray, free: list[int]) -> str | None:
    """Two modes whose levels fall into blocks with no cell in common can trade scale by block."""
    if _is_square(model):
        counted = counted | counted.transpose(1, 0, 2)
    axes = [axis for axis in free if axis in layout_of(model).shared_axes(modes)]
    for pair in itertools.combinations(axes, 2):
        links = counted.any(axis=tuple(set(range(counted.ndim)) - set(pair)))
        rows, columns = _first_block(np.asarray(links))
        if not rows.all():
            if 2 * rows.sum() > len(rows):
                rows, columns = ~rows, ~columns
            return (
                f"The observed cells fall into blocks that nothing links: "
                f"{_named(modes, pair[0], rows)} meet only {_named(modes, pair[1], columns)}, "
                "and those meet no others. The blocks' loadings can be scaled against each other "
                "without changing the fit, so they cannot be compared. Add cells that link the "
                "blocks, fit each apart, or tie one of the modes with Fixed, Linear or Smooth."
            )
    return None


def _first_block(links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns that a chain of links joins to the first row."""
    rows = np.arange(len(links)) == 0
    while True:
        columns = links[rows].any(axis=0)
        reached = rows | links[:, columns].any(axis=1)
        if np.array_equal(reached, rows):
            return rows, columns
        rows = reached


def _shortage(model: Model, counted: np.ndarray, solution: Solution) -> str | None:
    """Fewer cells than PARAFAC has free loadings, though each level may have enough by itself."""
    plain = all(_constraint(model, axis) == Free() for axis in range(counted.ndim))
    if not (plain and isinstance(model, Constrained) and isinstance(model, OuterProducts)):
        return None
    cells, rank = np.count_nonzero(counted), solution.factors[0].shape[1]
    loadings = rank * (sum(counted.shape) - counted.ndim + 1)
    if counted.ndim < 3 or not cells < loadings <= math.prod(counted.shape):
        return None
    return (
        f"The {cells} observed cells cannot determine {loadings} free loadings, so other "
        "loadings fit as well. Lower the rank."
    )


def _named(modes: Modes, axis: int, chosen: np.ndarray) -> str:
    labels = [repr(str(label)) for label in modes.levels[axis][chosen]]
    more = f" and {len(labels) - _MOST_NAMED} more" if len(labels) > _MOST_NAMED else ""
    listed = ", ".join(labels[:_MOST_NAMED]) + more
    return f"level{'s' * (len(labels) > 1)} {listed} of mode {modes.names[axis]!r}"
