"""Logarithms, centring and scaling (Harshman and Lundy, 1994, section 3.2.1)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxparafac.data.ingest import labelled, like
from jaxparafac.errors import InputError
from jaxparafac.modes import Mode, Modes

_MAX_ROUNDS = 5000
_SETTLED = 1e-11

Axes = tuple[int, ...]
Groups = Sequence[Mode | Sequence[Mode]]
"""Modes, each by itself or in a tuple of modes that are taken jointly."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Preprocess:
    """Take logarithms, centre across some modes, then scale within some, ignoring missing cells.

    Steps that disturb each other are repeated until all hold together. If several modes are scaled,
    the slabs of each become equal in size, and those of the last get unit sums of squares.
    Centring across a mode and scaling within one keep a trilinear model trilinear (Harshman and
    Lundy, 1994, section 3.2.1). Cells of weight zero count as missing. A slab with missing
    cells gets the same mean square as a complete one, and so a smaller sum of squares.

    Args:
        center: modes to centre across. A tuple among them means one mean over its modes jointly.
        scale: modes whose every slab is scaled to a sum of squares of one. A tuple among them
            scales each combination of its modes' levels, such as a variable on one occasion. That
            changes the loadings of a trilinear model, and not only their size.
        transform: "log" takes natural logarithms first. "clr" also subtracts from each composition
            its mean logarithm, which gives centred log-ratios (Aitchison, 1986).
        parts: for "clr", the mode whose levels are the parts of a composition.
        offsets: "fitted" estimates the means of `center` together with the model, which takes
            account of missing cells and weights. Without it they are the plain means of the
            observed cells, and are biased if, say, the low scorers dropped out. `apply` has no
            model, so it always takes the plain means.

    Example:
        >>> import jaxparafac as jp
        >>> jp.Preprocess(center=[0]).apply([[1.0, 2.0], [3.0, 6.0]]).tolist()
        [[-1.0, -2.0], [1.0, 2.0]]
    """

    center: Groups = ()
    scale: Groups = ()
    transform: Literal["log", "clr"] | None = None
    parts: Mode | None = None
    offsets: Literal["fitted"] | None = None

    def __post_init__(self) -> None:
        vars(self).update(center=_groups(self.center, "center"), scale=_groups(self.scale, "scale"))
        if self.transform not in (None, "log", "clr"):
            raise InputError(f"transform must be 'log', 'clr' or None, not {self.transform!r}.")
        if (self.transform == "clr") != (self.parts is not None):
            raise InputError(
                "transform='clr' and parts go together: parts is the mode whose levels make up a "
                "composition."
            )
        if self.parts is not None:
            vars(self).update(parts=_mode(self.parts, "parts"))
        if self.offsets not in (None, "fitted"):
            raise InputError(f"offsets must be 'fitted' or None, not {self.offsets!r}.")
        if self.offsets and not self.center and self.parts is None:
            raise InputError("offsets='fitted' fits the means of center, so give center too.")

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"Preprocess({', '.join(given)})"

    def apply(self, x: object) -> Any:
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


def in_words(preprocess: Preprocess | None, modes: Modes) -> str:
    """What was done to the data, as a sentence for a report."""

    def named(groups: Groups) -> str:
        joint = (" × ".join(modes.names[at] for at in axes) for axes in _axes(groups, modes))
        return " and ".join(joint)

    steps, done = preprocess or Preprocess(), []
    if steps.parts is not None:
        done.append(f"turned into centred log-ratios over {named([steps.parts])}")
    elif steps.transform:
        done.append("turned into natural logarithms")
    if steps.center:
        done.append(f"centred across {named(steps.center)}")
    if steps.scale:
        done.append(f"scaled within {named(steps.scale)}")
    if not done:
        return "The data were neither centred nor scaled."
    fitted = " The means were fitted together with the model." if steps.offsets else ""
    return f"The data were {', then '.join(done)}.{fitted}"


class Step(NamedTuple):
    """One step of preprocessing, with what it takes to repeat or undo it.

    Attributes:
        centres: True subtracts means, False divides by lengths, and None takes logarithms.
        axes: the modes that each mean or length is taken over.
        amounts: the means or lengths. The mean of no cells is NaN, so that no value there passes
            for centred or for restored.
    """

    centres: bool | None
    axes: Axes
    amounts: np.ndarray

    @property
    def scales(self) -> bool:
        return self.centres is False

    @property
    def takes_logarithms(self) -> bool:
        return self.centres is None


def centred_axes(steps: Sequence[Step]) -> tuple[Axes, ...]:
    """For each kind of mean that was subtracted, the modes that it is taken over."""
    return tuple(dict.fromkeys(step.axes for step in steps if step.centres))


def standardise(preprocess: Preprocess, stack: np.ndarray, modes: Modes) -> list[Step]:
    """Preprocess, in place, each array of a stack. The steps' amounts keep the leading axis."""
    centred, scaled = _axes(preprocess.center, modes), _axes(preprocess.scale, modes)
    if any(len(axes) == len(modes.names) for axes in scaled):
        raise InputError("Scaling within all modes jointly would leave only each cell's sign.")
    disturbing = (
        len(scaled) > 1
        or any(set(within) & set(across) for within in scaled for across in centred)
        or (len(centred) > 1 and np.isnan(stack).any())
    )
    steps = _transform(preprocess, stack, modes) if preprocess.transform else []
    for _ in range(_MAX_ROUNDS):
        latest = _round(stack, centred, scaled, modes)
        steps += latest
        if not disturbing or _changed_nothing(latest, stack):
            return steps
    raise InputError(
        f"The steps of {preprocess} keep undoing each other. Centre or scale fewer modes."
    )


def _transform(preprocess: Preprocess, stack: np.ndarray, modes: Modes) -> list[Step]:
    _require_positive(stack, modes)
    every_axis = tuple(range(stack.ndim - 1))
    steps = [_take(stack, Step(None, every_axis, np.ones((len(stack), *[1] * len(every_axis)))))]
    if preprocess.parts is not None:
        parts = (modes.axis(preprocess.parts),)
        steps.append(_take(stack, Step(True, parts, _means(stack, parts))))
    return steps


def _round(stack: np.ndarray, centred: list[Axes], scaled: list[Axes], modes: Modes) -> list[Step]:
    slabs = [tuple(at for at in range(stack.ndim - 1) if at not in axes) for axes in scaled]
    # What centring leaves of a constant slab is rounding error, which must not be scaled up.
    roundings = [1e-13 * _lengths(stack, slab) for slab in slabs]
    steps = [_take(stack, Step(True, axes, _means(stack, axes))) for axes in centred]
    for axes, slab, rounding in zip(scaled, slabs, roundings, strict=True):
        lengths = _lengths(stack, slab) * completion(stack, slab, is_alone=len(scaled) == 1)
        if len(axes) > 1:  # A combination of levels may well have no cell at all.
            lengths[np.isnan(_means(stack, slab))] = 1
        _require_spread(lengths <= rounding, modes, axes)
        lengths *= np.sqrt(rounding.size / roundings[-1].size)
        steps.append(_take(stack, Step(False, slab, lengths)))
    return steps


def _changed_nothing(steps: list[Step], stack: np.ndarray) -> bool:
    typical = _lengths(stack, tuple(range(stack.ndim - 1))) / np.sqrt(stack[0].size)
    changes = ((s.amounts, typical) if s.centres else (s.amounts - 1, 1) for s in steps)
    return not any(np.any(np.abs(change) > _SETTLED * size) for change, size in changes)


def undo(steps: Sequence[Step], values: np.ndarray) -> np.ndarray:
    """Take one preprocessed array back to its original units."""
    for step in reversed(steps):
        if step.takes_logarithms:
            values = np.exp(values)
        else:
            values = values + step.amounts if step.centres else values * step.amounts
    return values


def repeat(steps: Sequence[Step], values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Preprocess with the stored amounts, save those that belong to the new levels of `axis`."""
    stack, modes = np.array(values[None], np.float64), Modes.numbered(values.shape)
    for step in steps:
        if step.takes_logarithms:
            _require_positive(stack, modes)
        if axis is None or axis in step.axes:
            amounts = step.amounts[None]
        elif step.centres:
            amounts = _means(stack, step.axes)
        else:
            # The fitted levels were scaled to a size that depends on the last mode to be scaled.
            last = next(other for other in reversed(steps) if other.scales)
            amounts = _lengths(stack, step.axes) / np.sqrt(last.amounts.size / step.amounts.size)
            amounts *= completion(stack, step.axes, len({s.axes for s in steps if s.scales}) == 1)
            amounts[np.isnan(_means(stack, step.axes))] = 1
            within = tuple(at for at in range(values.ndim) if at not in step.axes)
            _require_spread(amounts <= 0, modes, within)
        _take(stack, step._replace(amounts=amounts))
    return stack[0]


def _take(stack: np.ndarray, step: Step) -> Step:
    if step.takes_logarithms:
        np.log(stack, out=stack)
    else:
        (np.subtract if step.centres else np.divide)(stack, step.amounts, out=stack)
    return step


def _means(stack: np.ndarray, axes: Axes) -> np.ndarray:
    over = tuple(axis + 1 for axis in axes)
    means = stack.mean(axis=over, keepdims=True)
    if not np.isnan(means).any():
        return means
    counts = np.sum(~np.isnan(stack), axis=over, keepdims=True)
    return np.nansum(stack, axis=over, keepdims=True) / np.where(counts > 0, counts, np.nan)


def _lengths(stack: np.ndarray, axes: Axes) -> np.ndarray:
    """Root sums of squares, which neither overflow nor underflow."""
    over = tuple(axis + 1 for axis in axes)
    sizes = np.fmax(np.abs(stack), 0)
    largest = sizes.max(axis=over, keepdims=True)
    sizes /= np.where(largest > 0, largest, 1)
    return largest * np.sqrt(np.square(sizes, out=sizes).sum(axis=over, keepdims=True))


def completion(stack: np.ndarray, axes: Axes, is_alone: bool) -> np.ndarray | float:
    """What takes each slab's length over its observed cells to the one that it would have whole.

    Cells that every slab lacks, such as padding, do not count if this mode `is_alone` in being
    scaled. With several, only one count of cells lets all their mean squares become equal.
    """
    seen, over = ~np.isnan(stack), tuple(axis + 1 for axis in axes)
    if seen.all():
        return 1.0
    across = tuple(axis for axis in range(1, stack.ndim) if axis not in over)
    cells = (seen.any(axis=across, keepdims=True) | (not is_alone)).sum(axis=over, keepdims=True)
    return np.sqrt(cells / seen.sum(axis=over, keepdims=True).clip(1))


def _require_spread(flat: np.ndarray, modes: Modes, axes: Axes) -> None:
    if flat.any():
        raise InputError(
            f"The {_first_place(flat, modes, axes)} is constant or zero, so it cannot be scaled. "
            "Drop it, or do not scale that mode."
        )


def _require_positive(stack: np.ndarray, modes: Modes) -> None:
    if (faulty := stack <= 0).any():
        raise InputError(
            f"Logarithms need values above zero, and {faulty.sum()} of the cells have none. The "
            f"first is at {_first_place(faulty, modes, range(stack.ndim - 1))}. Replace them, with "
            "NaN if they are missing, or add a constant to all cells."
        )


def _first_place(chosen: np.ndarray, modes: Modes, axes: Iterable[int]) -> str:
    _, *cell = np.argwhere(chosen)[0]
    return " with ".join(modes.describe(axis, int(cell[axis])) for axis in axes)


def _axes(groups: Groups, modes: Modes) -> list[Axes]:
    found = (tuple(sorted(set(map(modes.axis, _listed(group))))) for group in groups)
    return list(dict.fromkeys(found))


def _is_one(item: object) -> bool:
    return isinstance(item, str) or not isinstance(item, Iterable)


def _listed(items: Any) -> list[Mode]:
    return [items] if _is_one(items) else list(items)


def _groups(items: object, argument: str) -> Groups:
    return tuple(
        _mode(item, argument) if _is_one(item) else tuple(_mode(m, argument) for m in _listed(item))
        for item in _listed(items)
    )


def _mode(item: object, argument: str) -> Mode:
    if isinstance(item, bool) or not isinstance(item, str | int | np.integer):
        raise InputError(f"{argument} must list modes by name or position, not {item!r}.")
    return str(item) if isinstance(item, str) else int(item)
