"""A note on a level that is the total or the mean of the others, and would count them twice."""

from __future__ import annotations

import re

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.messages import note, quoted

_TOTAL = re.compile(
    r"((grand|sub|row|column)[ _.-]?)?(totals?|sums?|totaal|totale|totaux|gesamt|summe|somme):?",
    re.IGNORECASE,
)
# These may also name a real level, such as total nitrogen, so the values must bear them out.
_HINT = re.compile(r"total|sum|mean|average|avg|all\b|mittel|moyenne", re.IGNORECASE)
_SUMMARY = re.compile(r"(?<![a-z])(sd|s\.d|std|stdev|sem?|median|min|max)(?![a-z])", re.IGNORECASE)
_LONGEST_RUN = 60
_MOST_CELLS = 200_000
_FEWEST_FIBRES = 4


def warn_of_totals(data: Labelled) -> None:
    for axis, (mode, labels) in enumerate(zip(data.modes, data.levels, strict=True)):
        if len(labels) > 2 and (found := _margins(data.values, axis, labels)):
            label, kind = found
            note(
                f"The level {quoted(label)} of the mode {quoted(mode)} looks like the {kind} of "
                "the others, which a fit would then count twice. If so, delete it from the data "
                "or name it in the drop option."
            )


def _margins(values: np.ndarray, axis: int, labels: np.ndarray) -> tuple[str, str] | None:
    texts = labels.tolist() if labels.dtype.kind == "U" else []
    if named := next(filter(_TOTAL.fullmatch, texts), None):
        return named, "total"
    fibres = _some_fibres(values, axis)
    hinted = [level for level, text in enumerate(texts) if _HINT.search(text)][:10]
    for level in (*hinted, len(labels) - 1, 0):
        others = np.delete(fibres, level, axis=0)
        if kind := _kind(fibres[level], others, is_hinted=level in hinted):
            return str(labels[level]), kind
    if not hinted:
        return None
    plain = [at for at, text in enumerate(texts) if not _is_derived(text)]
    for level in hinted:
        if len(plain) > 1 and (kind := _kind(fibres[level], fibres[plain], is_hinted=True)):
            return str(labels[level]), kind
        # A scale's total follows its own items.
        before = [other for other in plain if other < level][-_LONGEST_RUN:]
        if any(_kind(fibres[level], fibres[before[first:]]) for first in range(len(before) - 1)):
            return str(labels[level]), "total"
    return None


def _is_derived(label: str) -> bool:
    return bool(_HINT.search(label) or _SUMMARY.search(label))


def _kind(margin: np.ndarray, others: np.ndarray, *, is_hinted: bool = False) -> str | None:
    """Whether `margin` is the total or the mean of the `others`. A hint lets rounding pass."""
    seen = ~np.isnan(margin) & ~np.isnan(others).all(axis=0)
    margin, counts = margin[seen], (~np.isnan(others[:, seen])).sum(axis=0)
    others = np.nan_to_num(others[:, seen])
    if is_hinted and margin.any():
        kinds = ("total", 1), ("mean", counts)
        return next((kind for kind, n in kinds if _adds_up(others / n, margin, 0.02)), None)
    is_total = _adds_up(others, margin, tolerance=1e-3) and _beyond_chance(others, margin)
    return "total" if is_total else None


def _some_fibres(values: np.ndarray, axis: int) -> np.ndarray:
    """A column for each of some evenly spread fibres, scaled so that sums cannot overflow."""
    moved = np.moveaxis(values, axis, 0)
    count = values.size // len(moved)
    picked = np.linspace(0, count - 1, min(count, max(_MOST_CELLS // len(moved), 20)), dtype=int)
    fibres = np.moveaxis(moved, 0, -1)[np.unravel_index(picked, moved.shape[1:])].T
    fibres = np.where(np.isfinite(fibres), fibres, np.nan)
    return fibres / (np.abs(np.nan_to_num(fibres)).max() or 1)


def _adds_up(parts: np.ndarray, margin: np.ndarray, tolerance: float) -> bool:
    return bool((np.abs(parts.sum(axis=0) - margin) <= tolerance * np.abs(parts).sum(axis=0)).all())


def _beyond_chance(parts: np.ndarray, margin: np.ndarray) -> bool:
    """Levels that are 1, 2 and 3 times one profile add up too, as does a level and its copy."""
    if len(np.unique(margin)) < _FEWEST_FIBRES:
        return False
    strengths = np.linalg.svd(parts, compute_uv=False)
    return bool(strengths[1] > 0.01 * strengths[0])
