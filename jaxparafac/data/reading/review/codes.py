"""Numbers that stand for a missing value: those that the caller declares, and undeclared ones."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.messages import note, quoted

_NINES = [10**digits - 1 for digits in range(2, 10)]
_CUSTOMARY = [
    *(9, 66, 77, 88, 666, 777, 888, 7777, 8888, 99.9, 99.99, 999.9, 999.99, 999.25, 9999.9),
    *(2**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)),
    *(1e20, 1e30, 9.96921e36, 9.969209968386869e36, 3.4028235e38),
    *(nines - less for nines in _NINES for less in range(3)),
]
_CODES = np.array([sign * code for code in _CUSTOMARY for sign in (1, -1)])
_CODES = np.concatenate(
    [_CODES, _CODES[(_CODES % 1 != 0) | (abs(_CODES) > 1e15)].astype(np.float32)]
)
# How many other values it takes to say that a code stands apart. A 9 is often just a 9.
_FEWEST, _FEWEST_IN_A_VARIABLE, _FEWEST_BESIDE_NINE = 3, 8, 40
_FEWEST_BESIDE_RARE = 20
# Any other number is suspect if it repeats, this many times the range of the others beyond them.
_FAR = 5


def warn_of_codes(data: Labelled) -> None:
    """Look at the whole array, then at each variable, since another's range may hide a code."""
    across = tuple(axis for axis in range(data.values.ndim) if axis != 1)
    ends = np.array([extreme.reduce(data.values, axis=across) for extreme in (np.fmin, np.fmax)])
    if _noted(data.values, "", _FEWEST):
        return
    for level in np.flatnonzero(np.isin(ends, _CODES).any(axis=0)):
        where = f" of {quoted(data.levels[1][level])}"
        if _noted(data.values[:, level], where, _FEWEST_IN_A_VARIABLE):
            return


def _noted(values: np.ndarray, where: str, fewest: int) -> bool:
    observed = values[np.isfinite(values)]
    if len(observed) <= fewest:
        return False
    ends = observed.min(), observed.max()
    repeated = [end for end in ends if end and np.count_nonzero(observed == end) > 1 and not where]
    # Both ends may be codes, and each would then hide how far out the other is.
    groups = [group for size in (2, 1) for group in combinations(repeated, size)]
    for suspects in ([tuple(_CODES)] if np.isin(ends, _CODES).any() else []) + groups:
        coded = np.isin(observed, suspects)
        others = observed[~coded]
        if len(others) >= fewest and _note_apart(observed[coded], others, where):
            return True
    return False


def _note_apart(suspects: np.ndarray, others: np.ndarray, where: str) -> bool:
    low, high = float(others.min()), float(others.max())
    codes, counts = np.unique(suspects, return_counts=True)
    apart = [
        _stands_apart(code, count, low, high, len(others))
        for code, count in zip(codes.tolist(), counts, strict=True)
    ]
    if any(apart):
        cells = counts[apart].sum()
        listed = ", ".join(map(_spelt, codes[apart].tolist()))
        note(
            f"The value {listed} (in {cells:,} cell{'s' * int(cells > 1)}) stands far outside the "
            f"other values{where}, which run from {low:g} to {high:g}. If it means a missing "
            f"value, replace it by NA or set the missing option to [{listed}]."
        )
    return any(apart)


def _spelt(code: float) -> str:
    """The shortest number that the missing option would match with `code`."""
    with np.errstate(over="ignore"):
        is_single = (code % 1 or abs(code) > 1e15) and float(np.float32(code)) == code
    return str(np.float32(code) if is_single else code).removesuffix(".0")


def _stands_apart(code: float, count: int, low: float, high: float, others: int) -> bool:
    gap = max(low - code, code - high)
    if code == 9:
        return count > 1 and others >= _FEWEST_BESIDE_NINE and code - high >= high - low
    # Few values say little about their range, so the gap must then be wider.
    width = (high - low) * (1 + 10 / others)
    if code not in _CODES:
        return others >= _FEWEST_IN_A_VARIABLE and low < high and 2 * abs(code) > gap > _FAR * width
    if abs(code) not in (9, *_NINES) and others < _FEWEST_BESIDE_RARE:
        return gap > _FAR * width > 0 and abs(code) > _NINES[2]
    return gap > width or (code < -9 and low >= 0)
