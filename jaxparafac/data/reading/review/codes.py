"""Numbers that stand for a missing value: those that the caller declares, and undeclared ones."""

from __future__ import annotations

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.messages import note, quoted

_NINES = [10**digits - 1 for digits in range(2, 10)]
_CUSTOMARY = [
    *(9, 66, 77, 88, 666, 777, 888, 7777, 8888, 99.9, 99.99, 999.9, 999.99, 999.25, 9999.9),
    *(nines - less for nines in _NINES for less in range(3)),
]
_CODES = np.array([sign * code for code in _CUSTOMARY for sign in (1, -1)])
_CODES = np.concatenate([_CODES, _CODES[_CODES % 1 != 0].astype(np.float32)])
# How many other values it takes to say that a code stands apart. A 9 is often just a 9.
_FEWEST, _FEWEST_IN_A_VARIABLE, _FEWEST_BESIDE_NINE = 3, 8, 40
_FEWEST_BESIDE_RARE = 20


def warn_of_codes(data: Labelled) -> None:
    """Look at the whole array, then at each variable, since another's range may hide a code."""
    across = tuple(axis for axis in range(data.values.ndim) if axis != 1)
    extremes = [extreme.reduce(data.values, axis=across) for extreme in (np.fmin, np.fmax)]
    suspects = np.flatnonzero(np.isin(extremes, _CODES).any(axis=0))
    if len(suspects) and not _noted(data.values, "", _FEWEST):
        for level in suspects:
            where = f" of {quoted(data.levels[1][level])}"
            if _noted(data.values[:, level], where, _FEWEST_IN_A_VARIABLE):
                return


def _noted(values: np.ndarray, where: str, fewest: int) -> bool:
    observed = values[np.isfinite(values)]
    coded = np.isin(observed, _CODES)
    others = observed[~coded]
    if len(others) < fewest:
        return False
    low, high = float(others.min()), float(others.max())
    codes, counts = np.unique(observed[coded], return_counts=True)
    apart = [
        _stands_apart(code, count, low, high, len(others))
        for code, count in zip(codes.tolist(), counts, strict=True)
    ]
    if any(apart):
        cells = counts[apart].sum()
        listed = ", ".join(f"{code:.9g}" if code % 1 == 0 else f"{code:g}" for code in codes[apart])
        note(
            f"The value {listed} (in {cells:,} cell{'s' * int(cells > 1)}) stands far outside the "
            f"other values{where}, which run from {low:g} to {high:g}. If it means a missing "
            f"value, replace it by NA or set the missing option to [{listed}]."
        )
    return any(apart)


def _stands_apart(code: float, count: int, low: float, high: float, others: int) -> bool:
    gap = max(low - code, code - high)
    if code == 9:
        return count > 1 and others >= _FEWEST_BESIDE_NINE and code - high >= high - low
    if abs(code) not in (9, *_NINES) and others < _FEWEST_BESIDE_RARE:
        return False
    # Few values say little about their range, so the gap must then be wider.
    return gap > (high - low) * (1 + 10 / others) or (code < -9 and low >= 0)
