"""Orthogonal rotations to simple structure, in NumPy, for finished results."""

import itertools

import numpy as np
from jaxtyping import Float

from jaxparafac.linalg.host import column_signs, sizes_of, unit_columns

MOST_ROUNDS = 1000
_SETTLED = 1e-12


def varimax_turn(
    loadings: Float[np.ndarray, "levels rank"], normalize: bool
) -> Float[np.ndarray, "rank rank"]:
    """Kaiser's (1958) rotation, with columns sorted by size and their largest elements positive."""
    turn = orthomax(unit_columns(loadings.T).T if normalize else loadings, 1)
    turn = turn[:, np.argsort(-sizes_of([loadings @ turn]).round(12), kind="stable")]
    return turn * column_signs(loadings @ turn)


def orthomax(
    loadings: Float[np.ndarray, "levels rank"], weight: float
) -> Float[np.ndarray, "rank rank"]:
    """Turn each pair of columns by its best angle: varimax if `weight` is 1, quartimax if 0."""
    loadings = loadings / (np.abs(loadings).max() or 1)
    turn = np.eye(loadings.shape[1])
    for _ in range(MOST_ROUNDS):
        widest = 0.0
        for pair in map(list, itertools.combinations(range(len(turn)), 2)):
            squares = (loadings @ turn[:, pair] @ [1, 1j]) ** 2
            criterion = np.sum(squares**2) - weight * squares.sum() ** 2 / len(squares)
            angle = np.angle(criterion) / 4 if abs(criterion) > _SETTLED else 0.0
            turn[:, pair] @= [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
            widest = max(widest, abs(angle))
        if widest < _SETTLED:
            break
    return turn
