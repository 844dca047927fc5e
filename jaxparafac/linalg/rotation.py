"""Rotations to simple structure or to a target, in NumPy, for finished results.

Each function returns the matrix, or matrices, that loadings are to be multiplied by.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxparafac.linalg.host import column_signs, sizes_of, unit_columns

Loadings = Float[np.ndarray, "levels rank"]
Turn = Float[np.ndarray, "rank rank"]
Turns = Float[np.ndarray, "starts rank rank"]

MOST_ROUNDS = 1000
_SETTLED = 1e-12
_STARTS = 12
"""These criteria have local optima, though seldom more than a few."""


class _Term(NamedTuple):
    """A weighted orthomax criterion: varimax if `gamma` is 1, and quartimax if it is 0."""

    matrices: Float[np.ndarray, "starts rows rank"]
    gamma: float
    weight: float = 1.0


def varimax_turn(loadings: Loadings, normalize: bool) -> Turn:
    """Kaiser's (1958) rotation, with columns sorted by size and their largest elements positive."""
    return largest_first(loadings, orthomax(_rows(loadings, normalize), 1))


def largest_first(loadings: Loadings, turn: Turn) -> Turn:
    turn = turn[:, np.argsort(-sizes_of([loadings @ turn]).round(12), kind="stable")]
    return turn * column_signs(loadings @ turn)


def orthomax(loadings: Loadings, gamma: float) -> Turn:
    """Varimax if `gamma` is 1, and quartimax if it is 0."""
    loadings = loadings / (np.abs(loadings).max() or 1)
    turn = np.eye(loadings.shape[1])
    for _ in range(MOST_ROUNDS):
        step, widest = _jacobi_sweep([_Term((loadings @ turn)[None], gamma)])
        turn = turn @ step[0]
        if widest[0] < _SETTLED:
            break
    return turn


def joint_orthomax(
    core: np.ndarray, bases: Mapping[int, Loadings], weights: Mapping[int, float]
) -> dict[int, Turn]:
    """Simplify a core and orthonormal bases together (Kiers, 1998).

    The criterion is a varimax of each unfolding of the core, plus one of each basis. All are
    scaled to be comparable, and then each basis counts by its entry in `weights`.
    """
    turns = {axis: _orthogonal_starts(core.shape[axis], seed=axis) for axis in bases}
    cores = np.repeat(core[None] / np.linalg.norm(core), _STARTS, axis=0)
    for axis, turn in turns.items():
        cores = _turn_mode(cores, axis, turn)
    scales = {at: w * len(bases[at]) / core.shape[at] for at, w in weights.items() if w}

    def terms(axis: int) -> list[_Term]:
        gamma = core.shape[axis] / sum(core.shape)
        own = [_Term(bases[axis] @ turns[axis], 1, scales[axis])] if axis in scales else []
        return [_Term(_fibres(cores, axis), gamma, core.size), *own]

    for _ in range(MOST_ROUNDS):
        widest = np.zeros(_STARTS)
        for axis in turns:
            step, angles = _jacobi_sweep(terms(axis))
            turns[axis], cores = turns[axis] @ step, _turn_mode(cores, axis, step)
            widest = np.maximum(widest, angles)
        # Every unfolding holds the same fourth powers, which the criterion counts once.
        fourth_powers = core.size * np.sum(_fibres(cores, 0) ** 4, axis=(1, 2))
        values = sum(_value(term) for axis in range(core.ndim) for term in terms(axis))
        best = int(np.argmax(values - (core.ndim - 1) * fourth_powers))
        if widest[best] < 1e-8 and widest.max() < 1e-3:
            break
    return {axis: turn[best] for axis, turn in turns.items()}


def oblimin_turn(loadings: Loadings, normalize: bool) -> Turn:
    """Direct quartimin (Jennrich and Sampson, 1966), from the loadings of uncorrelated components.

    The new components keep a variance of one.
    """
    from scipy.optimize import minimize

    rows, rank = _rows(loadings, normalize), loadings.shape[1]
    rows = rows / np.linalg.norm(rows) * math.sqrt(len(rows))

    def criterion(flat: np.ndarray) -> tuple[float, np.ndarray]:
        lengths = np.linalg.norm(flat.reshape(rank, rank), axis=0)
        directions = flat.reshape(rank, rank) / lengths
        inverse = np.linalg.inv(directions)
        pattern = rows @ inverse.T
        others = np.sum(pattern**2, axis=1, keepdims=True) - pattern**2
        slope = -inverse.T @ (pattern * others).T @ pattern
        slope -= directions * np.sum(directions * slope, axis=0)
        return float(np.sum(pattern**2 * others)) / 4, (slope / lengths).ravel()

    starts = [orthomax(rows, 1), *_orthogonal_starts(rank, seed=0)[: _STARTS // 3]]
    options = {"gtol": 1e-8}
    ends = [minimize(criterion, start.ravel(), jac=True, options=options) for start in starts]
    directions = unit_columns(min(ends, key=lambda end: end.fun).x.reshape(rank, rank))
    return largest_first(loadings, np.linalg.inv(directions).T)


def orthogonal_target_turn(loadings: Loadings, target: Loadings) -> Turn:
    """The rotation that comes nearest to a multiple of `target`, where that is not NaN.

    For a complete target it is the Procrustes rotation. Otherwise the open elements are filled in
    from the last rotation, again and again, which solves the problem of Browne (1972).
    """
    given, known = ~np.isnan(target), np.nan_to_num(target)
    loadings, known = (one / (np.linalg.norm(one) or 1) for one in (loadings, known))
    turns = _orthogonal_starts(loadings.shape[1], seed=0)
    turns[0] = _polar(loadings.T @ known)
    for _ in range(20 * MOST_ROUNDS):
        rotated = loadings @ turns
        multiples = np.abs(np.sum(rotated * known, axis=(1, 2), keepdims=True))
        wanted = np.where(given, multiples * known, rotated)
        turns, before = _polar(loadings.T @ wanted), turns
        best = np.argmin(np.sum((rotated - wanted) ** 2, axis=(1, 2)))
        changes = np.abs(turns - before).max(axis=(1, 2))
        if changes[best] < _SETTLED and changes.max() < 1e-5:
            break
    return _facing(loadings, turns[best], known)


def oblique_target_turn(loadings: Loadings, target: Loadings) -> Turn:
    """Give each column by itself the least share of squares that a multiple of its target leaves.

    For a complete target that is the highest congruence. A column that the target does not settle
    is NaN.
    """
    basis, triangle = np.linalg.qr(loadings)
    directions = []
    for column in target.T:
        rows, wanted = basis[~np.isnan(column)], column[~np.isnan(column), None]
        wanted = wanted / (np.linalg.norm(wanted) or 1)
        misses = rows - wanted @ (wanted.T @ rows)
        shares, vectors = np.linalg.eigh(misses.T @ misses)
        is_settled = len(shares) == 1 or shares[1] - shares[0] > _SETTLED
        directions.append(vectors[:, 0] * (1 if is_settled else np.nan))
    turn = np.linalg.pinv(triangle) @ np.transpose(directions)
    return _facing(loadings, turn, np.nan_to_num(target))


def _jacobi_sweep(terms: Sequence[_Term]) -> tuple[Turns, Float[np.ndarray, " starts"]]:
    """Turn each pair of columns by the angle that is best for all terms; also the widest angle."""
    starts, _, rank = terms[0].matrices.shape
    turn, widest = np.tile(np.eye(rank), (starts, 1, 1)), np.zeros(starts)
    for first, second in itertools.combinations(range(rank), 2):
        # With a pair of columns as complex numbers, a rotation is a multiplication.
        pair, criterion = turn[:, :, first] + 1j * turn[:, :, second], np.zeros(starts, complex)
        for matrices, gamma, weight in terms:
            squares = (matrices @ pair[:, :, None])[:, :, 0] ** 2
            between = gamma * squares.sum(axis=1) ** 2 / squares.shape[1]
            criterion += weight * ((squares**2).sum(axis=1) - between)
        angle = np.angle(criterion) / 4 * (np.abs(criterion) > _SETTLED)
        pair *= np.exp(-1j * angle)[:, None]
        turn[:, :, first], turn[:, :, second] = pair.real, pair.imag
        widest = np.maximum(widest, np.abs(angle))
    return turn, widest


def _value(term: _Term) -> Float[np.ndarray, " starts"]:
    squares = term.matrices**2
    between = term.gamma * np.sum(squares.sum(axis=1) ** 2, axis=1) / squares.shape[1]
    return term.weight * (np.sum(squares**2, axis=(1, 2)) - between)


def _fibres(cores: np.ndarray, axis: int) -> Float[np.ndarray, "starts rows rank"]:
    return cores.swapaxes(axis + 1, -1).reshape(len(cores), -1, cores.shape[axis + 1])


def _turn_mode(cores: np.ndarray, axis: int, turns: Turns) -> np.ndarray:
    shape = cores.swapaxes(axis + 1, -1).shape
    return (_fibres(cores, axis) @ turns).reshape(shape).swapaxes(axis + 1, -1)


def _orthogonal_starts(rank: int, seed: int) -> Turns:
    """No rotation at all, and then random ones."""
    turns = _polar(np.random.default_rng(seed).normal(size=(_STARTS, rank, rank)))
    turns[0] = np.eye(rank)
    return turns


def _polar(matrices: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrices)
    return left @ right


def _rows(loadings: Loadings, normalize: bool) -> Loadings:
    return unit_columns(loadings.T).T if normalize else loadings


def _facing(loadings: Loadings, turn: Turn, target: Loadings) -> Turn:
    """Columns face as their targets do. One whose target has only zeros is mostly positive."""
    agreement = np.sign(np.sum(loadings @ turn * target, axis=0))
    return turn * np.where(agreement == 0, column_signs(loadings @ turn), agreement)
