"""What kind of data an array holds, and whether it suits that kind."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from jaxparafac.data.preprocess import Preprocess
from jaxparafac.errors import DataWarning, InputError
from jaxparafac.modes import Modes
from jaxparafac.procedures.advice.roles import Roles

Kind = Literal["scores", "amounts"]

_NEGATIVE_BY_NOISE = 0.05
"""Noise around a baseline of zero gives negative cells up to this share of the sum of squares."""
_MOST_RATINGS = 11
_NEAR_ZERO = 1 / 3
_CURVE_LEVELS, _CURVE_ROUGHNESS = 20, 0.05


class Choice(NamedTuple):
    """A kind, and the grounds for it, which are empty if the user gave it."""

    kind: Kind
    grounds: str = ""


def choose_kind(
    given: Kind | None, values: np.ndarray, preprocess: Preprocess | None, roles: Roles
) -> Choice:
    """`values` are raw, and NaN where they do not count."""
    centres = bool(preprocess and (preprocess.center or preprocess.transform))
    if given not in (None, "scores", "amounts"):
        raise InputError(f"kind must be 'scores' or 'amounts', not {given!r}.")
    if given == "amounts" and centres:
        raise InputError(
            "Amounts are fitted with non-negative loadings, which cannot describe centred data "
            "or logarithms. Leave out that preprocessing, or choose the kind 'scores'."
        )
    if given:
        return Choice(given)
    if centres:
        return Choice("scores", "amounts would not be centred or logged")
    if _negative_share(values) > _NEGATIVE_BY_NOISE:
        return Choice("scores", "they have both signs")
    if _are_ratings(values):
        return Choice("scores", "they are a few whole numbers, as on a rating scale")
    if _reach_zero(values, roles.variables):
        return Choice("amounts", "they rise from near zero and are not negative beyond noise")
    if any(_is_curve(values, axis) for axis in range(values.ndim) if axis != roles.cases):
        return Choice("amounts", "they are positive and form smooth curves")
    return Choice("scores", "they stay far from zero")


def centred(values: np.ndarray, axis: int) -> np.ndarray:
    """Less the means of the observed cells across a mode."""
    counts = np.maximum(np.sum(~np.isnan(values), axis, keepdims=True), 1)
    return values - np.nansum(values, axis, keepdims=True) / counts


def kind_warnings(
    kind: Kind, values: np.ndarray, explained: float, modes: Modes, axis: int
) -> list[DataWarning]:
    """About preprocessed `values`, of which a model explains this share."""
    if kind == "amounts":
        share = _negative_share(values)
        message = (
            f"Negative cells hold {share:.0%} of the sum of squares, and non-negative components "
            "cannot fit them. Correct the baseline, or choose the kind 'scores'."
        )
        return [DataWarning(message)] * (share > _NEGATIVE_BY_NOISE)
    values = _in_unit_range(values)
    shares = [
        1 - np.nansum(centred(values, across) ** 2) / np.nansum(values**2)
        for across in range(values.ndim)
    ]
    # Centring across any mode removes offsets. The means of noise hold 1 / n of its squares.
    if min(shares) < 1e-6 or shares[axis] < max(explained / 2, 2 / modes.shape[axis]):
        return []
    name = modes.names[axis]
    message = (
        f"The scores were not centred, and their means across {name} carry {shares[axis]:.1%} of "
        "the sum of squares. The fit is then mostly one of those means, and says little of how "
        f"the levels of {name} differ. Centre them with preprocess=Preprocess(center=[{name!r}]), "
        f"or --center {name} on the command line."
    )
    return [DataWarning(message)]


def _in_unit_range(values: np.ndarray) -> np.ndarray:
    """So that no square overflows."""
    return values / (np.nanmax(np.abs(values)) or 1)


def _negative_share(values: np.ndarray) -> float:
    values = _in_unit_range(values)
    return float(np.nansum(np.minimum(values, 0) ** 2) / (np.nansum(values**2) or 1))


def _are_ratings(values: np.ndarray) -> bool:
    """Small counts are few whole numbers too, but most of them lie at the bottom of their range."""
    cells = values[~np.isnan(values)]
    if np.any(cells != np.round(cells)) or cells.max() > _MOST_RATINGS:
        return False
    return bool(cells.mean() > cells.max() / 4)


def _reach_zero(values: np.ndarray, axis: int) -> bool:
    """Judged within each variable, since their units may differ."""
    slabs = (slab[~np.isnan(slab)] for slab in np.moveaxis(values, axis, 0))
    ranges = np.array([np.quantile(slab, [0.05, 0.95]) for slab in slabs if slab.size])
    return bool(np.mean(ranges[:, 0] < _NEAR_ZERO * ranges[:, 1]) >= 0.5)


def _is_curve(values: np.ndarray, axis: int) -> bool:
    """Whether neighbouring levels of a long mode have much the same mean, as in a spectrum."""
    if values.shape[axis] < _CURVE_LEVELS:
        return False
    slabs = np.moveaxis(_in_unit_range(values), axis, 0).reshape(values.shape[axis], -1)
    means = np.nansum(slabs, axis=1) / np.maximum(np.sum(~np.isnan(slabs), axis=1), 1)
    return bool(np.mean(np.diff(means, 2) ** 2) < _CURVE_ROUGHNESS * means.var())
