"""Arrays with planted PARAFAC components."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxparafac.errors import InputError
from jaxparafac.memory import require_memory
from jaxparafac.value import non_negative_number, whole_number


class Simulation(NamedTuple):
    """What `simulate` returns, which also unpacks as a pair.

    Attributes:
        x: the array, NaN where cells are missing.
        factors: the planted loadings of each mode, `(levels, rank)`.

    Example:
        >>> import jaxparafac as jp
        >>> x, factors = jp.simulate((12, 5, 4), 2)
        >>> [factor.shape for factor in factors]
        [(12, 2), (5, 2), (4, 2)]
    """

    x: np.ndarray
    factors: tuple[np.ndarray, ...]


def simulate(
    shape: Sequence[int],
    rank: int,
    *,
    congruence: float | None = None,
    noise: float = 0.0,
    missing: float = 0.0,
    seed: int | np.random.Generator = 0,
) -> Simulation:
    """Plant `rank` components of unit length, add Gaussian noise, and remove cells.

    Args:
        shape: the length of each mode.
        rank: the number of components.
        congruence: the exact cosine between any two columns of a mode. None draws them freely.
        noise: the norm of the noise as a share of the norm of the signal.
        missing: the share of the cells to remove, at random.
        seed: a number, or a NumPy generator to draw from.

    Returns:
        The array `x`, and the `factors` whose outer products sum to its signal.

    Example:
        >>> import jaxparafac as jp
        >>> x, factors = jp.simulate((30, 8, 5), 2, congruence=0.5, noise=0.1)
        >>> x.shape, round(float(factors[0][:, 0] @ factors[0][:, 1]), 6)
        ((30, 8, 5), 0.5)
    """
    if np.ndim(shape) != 1 or len(shape) < 2:
        raise InputError(f"shape must list the lengths of at least two modes, not {shape!r}.")
    shape = tuple(whole_number("Each length in shape", length) for length in shape)
    rank, noise = whole_number("rank", rank), non_negative_number("noise", noise)
    if non_negative_number("missing", missing) >= 1:
        raise InputError(f"missing is a share of the cells, from 0 to below 1, not {missing}.")
    require_memory(16 * math.prod(shape), f"An array of shape {shape}", "Choose a smaller one.")
    rng = np.random.default_rng(seed)
    factors = tuple(_loadings(rng, length, rank, congruence) for length in shape)
    rest = factors[1]
    for factor in factors[2:]:
        rest = (rest[:, None] * factor).reshape(-1, rank)
    x = (factors[0] @ rest.T).reshape(shape)
    errors = rng.standard_normal(shape)
    errors *= noise * np.linalg.norm(x) / np.linalg.norm(errors)
    x += errors
    x.flat[rng.choice(x.size, round(missing * x.size), replace=False)] = np.nan
    return Simulation(x, factors)


def _loadings(
    rng: np.random.Generator, length: int, rank: int, congruence: float | None
) -> np.ndarray:
    drawn = rng.standard_normal((length, rank))
    if congruence is None:
        return drawn / np.linalg.norm(drawn, axis=0)
    if rank > length:
        raise InputError(f"A given congruence needs every mode to have at least {rank} levels.")
    lowest = -1 / max(rank - 1, 1)
    if not lowest < congruence < 1:
        raise InputError(f"congruence must be above {lowest:.3g} and below 1, not {congruence}.")
    cosines = np.full((rank, rank), congruence) + (1 - congruence) * np.eye(rank)
    return np.linalg.qr(drawn)[0] @ np.linalg.cholesky(cosines).T
