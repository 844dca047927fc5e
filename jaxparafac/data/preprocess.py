"""Centring and scaling (Harshman and Lundy, 1994, section 3.2.1)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxparafac.data.ingest import labelled, like
from jaxparafac.errors import InputError
from jaxparafac.modes import Mode, Modes

_MAX_ROUNDS = 5000
_SETTLED = 1e-11


@dataclass(frozen=True, kw_only=True)
class Preprocess:
    """Centre across some modes, then scale within some, ignoring missing cells.

    Steps that disturb each other are repeated until all hold together. If several modes are scaled,
    the slabs of each become equal in size, and those of the last get unit sums of squares.
    Centring across a mode and scaling within one keep a trilinear model trilinear (Harshman and
    Lundy, 1994, section 3.2.1). Cells of weight zero count as missing; other weights play no part.

    Args:
        center: modes to centre across. A tuple among them means one mean over its modes jointly.
        scale: modes whose every slab is scaled to a sum of squares of one.

    Example:
        >>> import jaxparafac as jp
        >>> jp.Preprocess(center=[0]).apply([[1.0, 2.0], [3.0, 6.0]]).tolist()
        [[-1.0, -2.0], [1.0, 2.0]]
    """

    center: Sequence[Mode | Sequence[Mode]] = ()
    scale: Sequence[Mode] = ()

    def __post_init__(self) -> None:
        center = [
            _mode(m, "center") if _is_one(m) else _modes(m, "center") for m in _listed(self.center)
        ]
        object.__setattr__(self, "center", tuple(center))
        object.__setattr__(self, "scale", _modes(self.scale, "scale"))

    def apply(self, x: Any) -> Any:
        """The preprocessed array, labelled if `x` is.

        Args:
            x: an array, a `DataArray` or a long `DataFrame`, with NaN for missing cells.
        """
        array = labelled(x)
        values = np.array(array.values[None], np.float64)
        if np.isinf(values).any():
            raise InputError(
                "The array holds infinities. Replace them, with NaN if they are missing."
            )
        standardise(self, values, Modes(array.modes, array.levels))
        return like(x, array._replace(values=values[0]))


class Step(NamedTuple):
    """Means to subtract, or lengths to divide by, taken over `axes`.

    The mean of no cells is NaN, so that no value there passes for centred or for restored.
    """

    centres: bool
    axes: tuple[int, ...]
    amounts: np.ndarray


def standardise(preprocess: Preprocess, stack: np.ndarray, modes: Modes) -> list[Step]:
    """Preprocess, in place, each array of a stack. The steps' amounts keep the leading axis."""
    centred = [tuple(sorted(set(map(modes.axis, _listed(group))))) for group in preprocess.center]
    scaled = list(dict.fromkeys(map(modes.axis, preprocess.scale)))
    disturbing = (
        len(scaled) > 1
        or any(axis in axes for axis in scaled for axes in centred)
        or (len(centred) > 1 and np.isnan(stack).any())
    )
    steps: list[Step] = []
    for _ in range(_MAX_ROUNDS):
        latest = _round(stack, centred, scaled, modes)
        steps += latest
        if not disturbing or _changed_nothing(latest, stack):
            return steps
    raise InputError(
        f"The steps of {preprocess} keep undoing each other. Centre or scale fewer modes."
    )


def _round(
    stack: np.ndarray, centred: list[tuple[int, ...]], scaled: list[int], modes: Modes
) -> list[Step]:
    slabs = [tuple(other for other in range(stack.ndim - 1) if other != axis) for axis in scaled]
    # What centring leaves of a constant slab is rounding error, which must not be scaled up.
    roundings = [1e-13 * _lengths(stack, slab) for slab in slabs]
    steps = [_take(stack, Step(True, axes, _means(stack, axes))) for axes in centred]
    for axis, slab, rounding in zip(scaled, slabs, roundings, strict=True):
        lengths = _lengths(stack, slab)
        _require_spread(lengths <= rounding, modes, axis)
        lengths *= np.sqrt(modes.shape[axis] / modes.shape[scaled[-1]])
        steps.append(_take(stack, Step(False, slab, lengths)))
    return steps


def _changed_nothing(steps: list[Step], stack: np.ndarray) -> bool:
    typical = _lengths(stack, tuple(range(stack.ndim - 1))) / np.sqrt(stack[0].size)
    changes = ((s.amounts, typical) if s.centres else (s.amounts - 1, 1) for s in steps)
    return not any(np.any(np.abs(change) > _SETTLED * size) for change, size in changes)


def undo(steps: Sequence[Step], values: np.ndarray) -> np.ndarray:
    """Take one preprocessed array back to its original units."""
    for step in reversed(steps):
        values = values + step.amounts if step.centres else values * step.amounts
    return values


def repeat(steps: Sequence[Step], values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Preprocess with the stored amounts, save those that belong to the new levels of `axis`."""
    stack = np.array(values[None], np.float64)
    for step in steps:
        if axis is None or axis in step.axes:
            amounts = step.amounts[None]
        elif step.centres:
            amounts = _means(stack, step.axes)
        else:
            # The fitted levels were scaled to the size that the last such step would restore.
            amounts = _lengths(stack, step.axes) / _scaled_size(steps, axis)
            _require_spread(amounts <= 0, Modes.numbered(values.shape), axis)
        _take(stack, step._replace(amounts=amounts))
    return stack[0]


def _scaled_size(steps: Sequence[Step], axis: int) -> float:
    """The length that scaling gave each slab of a mode."""
    own = next(step for step in steps if not step.centres and axis not in step.axes)
    return float(np.sqrt(steps[-1].amounts.size / own.amounts.size))


def _take(stack: np.ndarray, step: Step) -> Step:
    (np.subtract if step.centres else np.divide)(stack, step.amounts, out=stack)
    return step


def _means(stack: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    over = tuple(axis + 1 for axis in axes)
    means = stack.mean(axis=over, keepdims=True)
    if not np.isnan(means).any():
        return means
    counts = np.sum(~np.isnan(stack), axis=over, keepdims=True)
    return np.nansum(stack, axis=over, keepdims=True) / np.where(counts > 0, counts, np.nan)


def _lengths(stack: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Root sums of squares, which neither overflow nor underflow."""
    over = tuple(axis + 1 for axis in axes)
    sizes = np.fmax(np.abs(stack), 0)
    largest = sizes.max(axis=over, keepdims=True)
    sizes /= np.where(largest > 0, largest, 1)
    return largest * np.sqrt(np.square(sizes, out=sizes).sum(axis=over, keepdims=True))


def _require_spread(flat: np.ndarray, modes: Modes, axis: int) -> None:
    if flat.any():
        level = int(np.argwhere(flat)[0, axis + 1])
        raise InputError(
            f"The {modes.describe(axis, level)} is constant or zero, so it cannot be scaled. "
            "Drop it, or do not scale that mode."
        )


def _is_one(item: Any) -> bool:
    return isinstance(item, str) or not isinstance(item, Iterable)


def _listed(items: Any) -> list[Any]:
    return [items] if _is_one(items) else list(items)


def _modes(items: Any, argument: str) -> tuple[Mode, ...]:
    return tuple(_mode(item, argument) for item in _listed(items))


def _mode(item: Any, argument: str) -> Mode:
    if isinstance(item, bool) or not isinstance(item, str | int | np.integer):
        raise InputError(f"{argument} must list modes by name or position, not {item!r}.")
    return str(item) if isinstance(item, str) else int(item)
