"""New levels of a mode, aligned, weighted and preprocessed as the fitted ones were."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxparafac.data.ingest import has_labels, is_list, labelled, padded
from jaxparafac.data.labelled import Labelled
from jaxparafac.data.preprocess import Step, repeat
from jaxparafac.errors import InputError, warn
from jaxparafac.models.base import Model
from jaxparafac.models.capabilities import SliceScores
from jaxparafac.modes import Modes, are_numbered
from jaxparafac.problem.blocks import Block, in_fitted_order
from jaxparafac.problem.dense import Cells, checked_weights
from jaxparafac.problem.linked import LinkedLayout
from jaxparafac.problem.problem import layout_of
from jaxparafac.results.gaps import new_level_warnings
from jaxparafac.results.state import FitState


class NewLevels(NamedTuple):
    """Preprocessed cells, zero unless `observed`, with the bound model and the steps they took."""

    model: Model
    modes: Modes
    values: np.ndarray
    weights: np.ndarray
    observed: np.ndarray
    steps: list[Step]


def new_levels(fit: FitState, new: object, axis: int, weights: object) -> NewLevels:
    model, (modes, stack, given, _) = _packed(fit, new, axis, weights)
    layout, raw = layout_of(model), stack[0]
    counts = _inherited_weights(fit, model, raw.shape, axis) if given is None else given[0]
    raw = np.where(counts * layout.cell_weights(np.ones(raw.shape)) > 0, raw, np.nan)
    if np.isinf(raw).any():
        raise InputError(
            "The new data hold infinities. Replace them, with NaN if they are missing."
        )
    _require_cells(layout.level_sums(~np.isnan(raw), axis), modes, axis)
    values, steps = _preprocessed(fit.prepared.steps, raw, axis)
    observed = ~np.isnan(values)
    _require_cells(layout.level_sums(observed, axis), modes, axis)
    padding = layout.given_padding(new) if axis == 2 else None
    counts = layout.cell_weights(counts * observed, padding)
    warn(layout.review_weights(counts, modes) if axis == 2 else [])
    warn(new_level_warnings(replace(fit, bound=model), modes, counts > 0, axis))
    return NewLevels(model, modes, np.where(observed, values, 0), counts, observed, steps)


def blocks(model: Model, cells: np.ndarray) -> list[Block]:
    """Views of the separate arrays of `Linked`, or the one array of any other model."""
    if isinstance(layout := layout_of(model), LinkedLayout):
        return layout.blocks(cells)
    return [Block(cells, range(cells.ndim), [np.arange(length) for length in cells.shape])]


def cell_weights(fit: FitState) -> np.ndarray:
    """What each cell counts for, which is zero if it is missing or only pads a slice."""
    data, observed, _ = fit.prepared
    weights = np.ones(data.values.shape) if data.weights is None else np.asarray(data.weights)
    return weights if observed is None else weights * observed


def variable_axes(fit: FitState, axis: int) -> list[int]:
    """The other modes whose levels mean the same for every level of this one."""
    shared = fit.layout.shared_axes(fit.modes) if axis == 2 else range(len(fit.modes.names))
    return [other for other in shared if other != axis]


def shared_weights(fit: FitState, axis: int) -> list[np.ndarray] | None:
    """For each array, the user's weights if they were the same for all levels, or else None."""
    weights = cell_weights(fit)
    of_model = fit.layout.cell_weights(np.ones(weights.shape))
    own = blocks(fit.bound, weights / np.where(of_model > 0, of_model, 1))
    highest = [_highest(fit, block, axis) for block in own]
    pairs = [(block.cells, top) for block, top in zip(own, highest, strict=True)]
    return highest if all(np.all((w == top) | (w == 0)) for w, top in pairs) else None


def only_scale(steps: Sequence[Step], axis: int) -> bool:
    """Whether cells were only scaled, and a level of this mode by at most one factor of its own."""
    return all(s.scales and (axis in s.axes or len(s.axes) == s.amounts.ndim - 1) for s in steps)


def _highest(fit: FitState, block: Block, axis: int) -> np.ndarray:
    kept = variable_axes(fit, axis)
    over = tuple(at for at, mode in enumerate(block.axes) if mode not in kept)
    return block.cells.max(axis=over, keepdims=True)


def _inherited_weights(
    fit: FitState, model: Model, shape: tuple[int, ...], axis: int
) -> np.ndarray:
    """Cells that counted in no fitted level, such as a ridge of scatter, count in no new one."""
    inherited = shared_weights(fit, axis) or [
        _highest(fit, block, axis) > 0 for block in blocks(fit.bound, cell_weights(fit))
    ]
    weights = np.ones(shape)
    for block, own in zip(blocks(model, weights), inherited, strict=True):
        block.cells[...] = own
    return weights


def _packed(fit: FitState, new: object, axis: int, weights: object) -> tuple[Model, Cells]:
    layout, steps = fit.layout, fit.prepared.steps
    if isinstance(layout, LinkedLayout):
        return layout.pack_levels(new, weights, fit.modes, axis)
    is_ragged = isinstance(fit.bound, SliceScores) and axis == 2
    if fit.modes.names == Modes.numbered(fit.modes.shape).names:
        slices = is_ragged and is_list(new) and new and has_labels(new[0])  # type: ignore[index]
        new = _by_label(fit, padded(new) if slices else new, axis)  # type: ignore[arg-type]
    array = layout.pack_new(new, fit.modes, axis, steps)
    rows_are_tied = any(axis in step.axes and 0 not in step.axes for step in steps)
    if is_ragged and rows_are_tied and not are_numbered(array.levels[0]):
        array = in_fitted_order(array, fit.modes, [axis])
    modes = Modes(array.modes, array.levels)
    if is_ragged and is_list(weights):
        weights = np.nan_to_num(padded(weights).values, posinf=np.inf)  # type: ignore[arg-type]
    checked = None if weights is None else checked_weights(weights, modes)[None]
    return fit.bound, Cells(modes, array.values[None], checked)


def _by_label(fit: FitState, new: object, axis: int) -> object:
    """Modes without names are taken in order, but their levels may still have labels."""
    if not has_labels(new):
        return new
    array, names = labelled(new, "The new data"), fit.modes.names
    if array.values.ndim == len(names) - 1:
        modes = (*array.modes[:axis], names[axis], *array.modes[axis:])
        levels = (*array.levels[:axis], np.arange(1), *array.levels[axis:])
        array = Labelled(np.expand_dims(array.values, axis), modes, levels)
    if sorted(array.modes) == sorted(names):
        order = [array.modes.index(name) for name in names]
        array = Labelled(
            array.values.transpose(order), names, tuple(array.levels[a] for a in order)
        )
    return in_fitted_order(array, fit.modes, set(range(len(names))) - {*variable_axes(fit, axis)})


def _preprocessed(steps: list[Step], raw: np.ndarray, axis: int) -> tuple[np.ndarray, list[Step]]:
    """The cells, and steps that undo their scaling if that is all that was done."""
    values = repeat(steps, raw, axis)
    stored = [step for step in steps if axis in step.axes]
    if len(stored) == len(steps) or not only_scale(steps, axis):
        return values, steps
    others = tuple(other for other in range(raw.ndim) if other != axis)
    before, after = (
        np.nanmax(np.abs(cells), others, keepdims=True) for cells in (repeat(stored, raw), values)
    )
    return values, [*stored, Step(False, others, before / after)]


def _require_cells(counts: np.ndarray, modes: Modes, axis: int) -> None:
    if not counts.all():
        raise InputError(
            f"The new {modes.describe(axis, int(counts.argmin()))} has no observed cell that the "
            "fit counts."
        )
