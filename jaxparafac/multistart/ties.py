"""Which starts ended with the same objective."""

import numpy as np


def representatives(objectives: np.ndarray, totals: np.ndarray, tol: float) -> np.ndarray:
    """For each start, `(arrays, starts)`, the best start of its array with the same solution."""
    order = np.argsort(objectives, axis=1, kind="stable")
    ranked = np.take_along_axis(objectives, order, axis=1)
    distinct = np.ones_like(order, bool)
    distinct[:, 1:] = ~agree(ranked[:, 1:], ranked[:, :-1], totals[:, None], 100 * tol)
    leaders = np.maximum.accumulate(np.where(distinct, np.arange(order.shape[1]), 0), axis=1)
    found = np.empty_like(order)
    np.put_along_axis(found, order, np.take_along_axis(order, leaders, axis=1), axis=1)
    return found


def agree(objective: np.ndarray, best: np.ndarray, total: np.ndarray, share: float) -> np.ndarray:
    """Whether a loss is within a `share` of the best, or within rounding of it."""
    margin = share * np.abs(np.where(np.isfinite(best), best, 0))
    return objective <= best + margin + 64 * np.finfo(objective.dtype).eps * total
