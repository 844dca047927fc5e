"""What the user should know of a step: warnings, and the history that an array carries."""

from __future__ import annotations

import math
from enum import StrEnum
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from jaxparafac.errors import InputError, JaxparafacWarning, warn

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from xarray import DataArray

_MOST_LISTED = 4


class Step(StrEnum):
    """How the history's line on each correction begins."""

    INSTRUMENT_BLANK = "The instrument subtracted a blank"
    INSTRUMENT_SCALE = "The instrument normalized"
    CODES = "Read as missing:"
    MASKS = "Masked zeros made missing"
    BLANK = "Blank subtracted"
    CURVES = "Spectrally corrected"
    INNER_FILTER = "Inner-filter effect corrected"
    RAMAN_UNITS = "Raman units"
    DILUTION = "Multiplied by the dilution"
    BELOW = "Cells below the Rayleigh ridge"
    SCATTER = "Scatter removed"


def note(message: str) -> None:
    warn([JaxparafacWarning(message)])


def history(x: DataArray) -> list[str]:
    """The corrections that `x` has had, in order."""
    return str(x.attrs.get("history", "")).splitlines()


def has_had(x: DataArray, step: str) -> bool:
    return any(line.startswith(step) for line in history(x))


def recorded(x: DataArray, step: str, detail: str = "") -> DataArray:
    return x.assign_attrs(history="\n".join([*history(x), f"{step} {detail}".strip()]))


def is_done(x: DataArray, step: Step) -> bool:
    """Whether to pass over a correction, of which the user is then told."""
    if done := has_had(x, step):
        note(
            f"The array's history already says {step.value!r}, so this is not done again. To do "
            "it another way, start from the array as it was read."
        )
    return done


def in_nm(wavelengths: np.ndarray) -> str:
    """Rising wavelengths in words: each of a few, or the range of many."""
    if len(wavelengths) > _MOST_LISTED:
        return f"{len(wavelengths)} wavelengths from {wavelengths[0]:g} to {wavelengths[-1]:g} nm"
    return f"{', '.join(f'{wavelength:g}' for wavelength in wavelengths)} nm"


def span(numbers: ArrayLike) -> str:
    """The range of some numbers in words, or the one number that they all are."""
    values = np.asarray(numbers)
    return " to ".join(dict.fromkeys(f"{end:.6g}" for end in (values.min(), values.max())))


def positive(given: object, name: str, unit: str, *, or_zero: bool = False) -> float:
    if isinstance(given, Real) and not isinstance(given, bool):
        number = float(given)
        if math.isfinite(number) and (number > 0 or (or_zero and number == 0)):
            return number
    least = "zero or more" if or_zero else "above zero"
    raise InputError(f"{name} must be a number of {unit}, {least}, not {given!r:.60}.")
