"""Wavelengths as labels, and values carried from one grid of wavelengths to another."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from jaxparafac.data.reading.messages import quoted
from jaxparafac.eem.notes import in_nm, positive
from jaxparafac.errors import InputError

SAME_WITHIN = 0.1
"""Nanometres. Monochromators report one setting as 232, 232.03 or 231.94."""

_SHORTEST, _LONGEST = 100, 3500
_LABEL = re.compile(r"(?:x|ex|em)?[ _=]*(\d+(?:[.,]\d*)?(?:e\+?\d+)?) *(?:nm)?", re.IGNORECASE)


def as_wavelength(label: object) -> float | None:
    """The nanometres in a label such as `250`, `250,5`, `X250` or `Ex 250 nm`, or else None."""
    match = _LABEL.fullmatch(str(label).strip())
    number = float(match[1].replace(",", ".")) if match else 0
    return number if _SHORTEST <= number <= _LONGEST else None


def are_wavelengths(labels: Iterable[object]) -> bool:
    return all(as_wavelength(label) for label in labels)


def as_wavelengths(labels: Iterable[object], what: str) -> np.ndarray:
    """Distinct wavelengths, in the order given."""
    numbers = []
    for label in labels:
        if (number := as_wavelength(label)) is None:
            raise InputError(
                f"{what} must be labelled by wavelengths in nm, from {_SHORTEST} to {_LONGEST}, "
                f"unlike {quoted(label)}."
            )
        numbers.append(number)
    distinct, counts = np.unique(numbers, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"{what} has {in_nm(distinct[counts > 1])} more than once.")
    return np.array(numbers, np.float64)


def as_limits(given: ArrayLike, name: str) -> tuple[float, float]:
    limits = [
        positive(n, f"Each limit of {name}", "nm", or_zero=True) for n in np.ravel(given).tolist()
    ]
    if len(limits) != 2 or limits[0] >= limits[1]:
        raise InputError(f"{name} must be two rising wavelengths, not {given!r:.60}.")
    return limits[0], limits[1]


def nearest(grid: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The closest position in `grid` to each wavelength, and whether it is that wavelength."""
    distances = np.abs(wanted[:, None] - grid)
    tolerance = min(SAME_WITHIN, *(np.diff(np.sort(g)).min(initial=1) / 3 for g in (grid, wanted)))
    return distances.argmin(axis=1), distances.min(axis=1) <= tolerance


def beyond(grid: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The wanted wavelengths that a rising grid does not cover."""
    return wanted[(wanted < grid[0] - SAME_WITHIN) | (wanted > grid[-1] + SAME_WITHIN)]


def require_cover(grid: np.ndarray, wanted: np.ndarray, what: str, mode: str) -> None:
    if (lacking := beyond(grid, wanted)).size:
        ends = f"{grid[0]:g}", f"{grid[-1]:g}"
        raise InputError(
            f"{what} runs from {' to '.join(ends)} nm, and lacks the {mode} at {in_nm(lacking)}. "
            f"Keep the range that it covers, with {mode}=({', '.join(ends)}) in prepare or "
            f"--{mode} {':'.join(ends)}."
        )


def resampled(values: np.ndarray, grid: np.ndarray, wanted: np.ndarray, axis: int) -> np.ndarray:
    """Values at wavelengths that `grid` covers: as measured where it has them, else linear."""
    closest, same = nearest(grid, wanted)
    place = np.where(same, closest, np.interp(wanted, grid, np.arange(len(grid))))
    # At a measured wavelength both neighbours are itself, so a missing cell does not spread.
    low, high = (np.take(values, end(place).astype(int), axis) for end in (np.floor, np.ceil))
    share = (place % 1).reshape(-1, *[1] * (values.ndim - 1 - axis % values.ndim))
    return low + share * (high - low)
