"""Whether a simpler model fits as well as a richer one, and a cheap sign that it cannot."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from jaxparafac.linalg.rotation import varimax_turn
from jaxparafac.results.fit import Fit
from jaxparafac.results.state import state_of

Ranks = tuple[int, ...]

SLIGHT_SHARE, _SLIGHT_POINTS = 0.05, 0.02
"""A simpler model may give up this share of what is unexplained, but no more than two points."""


def margin(rich: Fit, parameters: int, fewer: int, share: float = SLIGHT_SHARE) -> float:
    """How much less than `rich` a model with `fewer` parameters may explain, and be as good.

    It is what would not matter or, if more, what the further parameters can fit of noise: twice
    their expected gain, as for Akaike's criterion, with room for the long tail when they are few.
    """
    observed = state_of(rich).prepared.observed
    cells = math.prod(rich.shape) if observed is None else int(observed.sum())
    left = max(1 - rich.explained, 0)
    chance = left * (2 * max(parameters - fewer, 0) + 6) / max(cells - parameters, cells / 10)
    return max(chance, min(share * left, _SLIGHT_POINTS)) + 1e-6


def parafac_parameters(shape: Ranks, rank: int) -> int:
    return rank * (sum(shape) - len(shape) + 1)


def tucker_parameters(shape: Ranks, ranks: Ranks) -> int:
    return math.prod(ranks) + sum(r * (n - r) for n, r in zip(shape, ranks, strict=True))


def admissible(ranks: Ranks) -> Ranks:
    """Lower any of Tucker's ranks that exceeds the product of the others."""
    return tuple(min(rank, math.prod(ranks) // rank) for rank in ranks)


def one_lower(ranks: Ranks) -> Iterator[Ranks]:
    for axis, rank in enumerate(ranks):
        if rank > 1:
            yield admissible((*ranks[:axis], rank - 1, *ranks[axis + 1 :]))


def lost_to_clusters(fit: Fit, axis: int) -> float:
    """About how much of a solution is lost if each variable may load on one component only.

    If variables do fall into clusters, varimax finds those in any orthonormal basis of their space
    (Harris and Kaiser, 1964). What each cluster has beyond one direction is lost.
    """
    basis = np.linalg.qr(fit.factors[axis])[0]
    clusters = np.abs(basis @ varimax_turn(basis, False)).argmax(axis=1)
    state = state_of(fit)
    rows = np.moveaxis(state.fitted() / state.prepared.data.unit, axis, 0).reshape(len(basis), -1)
    kept = sum(np.linalg.norm(rows[clusters == one], 2) ** 2 for one in np.unique(clusters))
    return float(fit.explained * (1 - kept / np.sum(rows**2)))
