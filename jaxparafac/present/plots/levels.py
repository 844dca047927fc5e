"""What a mode's labels are: names, serial numbers, or points on a scale."""

import re
from collections.abc import Iterable

import numpy as np

# A leading zero, as in "007", marks a code rather than a quantity.
_NUMBER = re.compile(r"[+-]?(?!0\d)(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def as_numbers(labels: Iterable[object]) -> np.ndarray | None:
    """The labels as distinct finite numbers, or None if they are not."""
    texts = [str(label).strip() for label in labels]
    if not texts or not all(map(_NUMBER.fullmatch, texts)):
        return None
    numbers = np.array([float(text) for text in texts])
    return numbers if np.isfinite(numbers).all() and len(set(numbers)) == len(texts) else None


def are_serial(numbers: np.ndarray, values: np.ndarray) -> bool:
    """Whether sorted labels merely count the levels, so that a line would invent an order.

    Weeks and channels are counted from 0 or 1 just as persons are. Their loadings tell them apart.
    """
    if numbers[0] not in (0, 1) or np.any(np.diff(numbers) != 1):
        return False
    return len(numbers) < 6 or are_unordered([values])


def are_unordered(sequences: Iterable[np.ndarray]) -> bool:
    """Whether the rows of some matrices are hardly more like their neighbours than like others.

    The squared steps between unordered values sum to about twice their squares about the mean.
    """
    pairs = [(np.diff(one, axis=0), one - one.mean(axis=0)) for one in sequences]
    steps, spread = (sum(np.sum(one**2) for one in side) for side in zip(*pairs, strict=True))
    return not steps < spread


def span_decades(numbers: np.ndarray) -> bool:
    """Whether sorted numbers, perhaps after a zero, are spread more evenly by their logarithms."""
    positive = numbers[numbers > 0]
    if numbers[0] < 0 or len(positive) < 3 or positive[-1] < 30 * positive[0]:
        return False
    return _widest_gap(np.log(positive)) < _widest_gap(positive)


def _widest_gap(numbers: np.ndarray) -> float:
    return float(np.diff(numbers).max() / np.ptp(numbers))
