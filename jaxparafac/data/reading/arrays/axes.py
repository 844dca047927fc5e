"""Vectors that were saved beside an array, such as its wavelengths, as its labels."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.messages import listing, note, quoted
from jaxparafac.modes import are_numbered

# Two numbers are always in order.
_SHORTEST_SCALE = 3


def as_labels(vector: np.ndarray) -> np.ndarray | None:
    """Text trimmed and whole numbers as integers, or None unless each level has its own label."""
    if np.ma.is_masked(vector):
        return None
    labels = np.asarray(vector).ravel()
    if labels.dtype.kind == "S":
        labels = np.char.decode(labels, "utf-8", "replace")
    if labels.dtype.kind == "U":
        labels = np.char.strip(labels)
    elif labels.dtype.kind not in "iuf" or not np.isfinite(labels).all():
        return None
    elif (np.abs(labels.astype(float)) < 2**53).all() and not (labels % 1).any():
        labels = labels.astype(np.int64)
    return labels if 0 < len(np.unique(labels)) == len(labels) else None


def with_axes(data: Labelled, vectors: Mapping[str, np.ndarray]) -> Labelled:
    """Label each bare mode by the one vector of its length that is text, or runs in order."""
    shape, levels = data.values.shape, list(data.levels)
    axes = {name: as_labels(vector) for name, vector in vectors.items()}
    usable = {name: x for name, x in axes.items() if x is not None and _is_axis(x, shape)}
    bare = [axis for axis, labels in enumerate(levels) if are_numbered(labels)]
    for length in dict.fromkeys(shape[axis] for axis in bare):
        fitting = {name: x for name, x in usable.items() if len(x) == length}
        fitting = {name: x for name, x in fitting.items() if x.dtype.kind == "U"} or fitting
        modes = [axis for axis in bare if shape[axis] == length]
        if len(modes) == len({tuple(labels) for labels in fitting.values()}) == 1:
            levels[modes[0]] = next(iter(fitting.values()))
        elif fitting:
            note(
                f"The vector {listing(fitting)} could label the mode "
                f"{' or '.join(quoted(data.modes[axis]) for axis in modes)}, but the file does not "
                "say which goes with which, so the levels are numbered."
            )
    return data._replace(levels=tuple(levels))


def _is_axis(labels: np.ndarray, shape: tuple[int, ...]) -> bool:
    if labels.dtype.kind == "U":
        return len(labels) > 1
    steps = np.diff(labels)
    in_order = (steps > 0).all() or (steps < 0).all()
    return bool(in_order) and len(labels) >= _SHORTEST_SCALE and tuple(labels) != shape
