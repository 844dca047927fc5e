"""Constraints that no loadings can meet together, or only loadings that say nothing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxparafac.constraints.base import Constraint
from jaxparafac.constraints.clustered import Clustered
from jaxparafac.constraints.fixed import Fixed
from jaxparafac.constraints.linear import Linear
from jaxparafac.constraints.orthonormal import Orthonormal
from jaxparafac.constraints.pattern import Pattern
from jaxparafac.constraints.proportional import Proportional
from jaxparafac.constraints.shape import Monotone, Unimodal
from jaxparafac.constraints.simplex import Simplex
from jaxparafac.constraints.sparse import Sparse
from jaxparafac.constraints.uncorrelated import Uncorrelated

_ROUNDING = 1e-9


def contradictions(parts: Sequence[Constraint], levels: int, rank: int) -> Iterator[str]:
    """The reasons why bound constraints cannot hold together. Traced matrices go unchecked."""

    def those(*kinds: type) -> list[Any]:
        return [part for part in parts if isinstance(part, kinds)]

    nonnegative = any(part.traits.nonnegative for part in parts)
    mask = np.ones((levels, rank), bool)
    for pattern in those(Pattern):
        mask &= pattern.mask > 0 if isinstance(pattern.mask, np.ndarray) else True
    directions = {monotone.decreasing for monotone in those(Monotone)}
    if len(directions) > 1:
        yield "columns that never fall and never rise are constant"
    if not mask.any(axis=0).all():
        yield f"the patterns leave column {mask.any(axis=0).argmin() + 1} no loading"
    if nonnegative and any(not mask[0 if falls else -1].all() for falls in directions):
        yield "a non-negative monotone column that is zero at its high end is zero throughout"
    if those(Proportional) and those(Orthonormal, Uncorrelated, Clustered):
        yield "proportional columns cannot be orthogonal, uncorrelated or in separate clusters"
    if rank > 1 and directions and (those(Clustered) or those(Orthonormal)) and nonnegative:
        yield "non-negative monotone columns all load on the level at their high end"
    if rank > 1 and directions and those(Uncorrelated):
        yield "columns that rise or fall together always correlate"
    if those(Orthonormal) and any(linear.basis.shape[1] < rank for linear in those(Linear)):
        yield f"{rank} orthonormal columns need a basis of at least {rank} columns"
    if those(Simplex):
        if not mask.any(axis=1).all():
            yield f"row {mask.any(axis=1).argmin() + 1} must be all zero, and yet sum to one"
        if any(sparse.count < levels for sparse in those(Sparse)):
            yield f"the count is too low for each of {levels} rows to have a share"
        if those(Orthonormal) and levels != rank:
            yield "orthonormal columns whose rows sum to one have a single level each"
        if rank > 1 and directions:
            yield "shares that sum to one cannot all rise or all fall, unless they are constant"
        if rank > 1 and those(Uncorrelated):
            yield "shares that sum to one always correlate"
    matrices = [fixed.matrix for fixed in those(Fixed) if isinstance(fixed.matrix, np.ndarray)]
    for matrix in matrices:
        if (np.abs(matrix - matrices[0]) > 0).any():
            yield "two Fixed give one column different values"
        if nonnegative and (matrix < 0).any():
            yield "a known loading is negative; Fixed(nonnegative=True) bounds just the free ones"
        for part in parts:
            if not _can_hold(part, matrix):
                yield f"the known columns of Fixed do not meet {type(part).__name__}"


def _can_hold(part: Constraint, matrix: np.ndarray) -> bool:
    """Whether a constraint can hold of loadings whose columns are those of `matrix` but for NaN."""
    is_known = ~np.isnan(matrix[0])
    known = matrix[:, is_known]
    slack = _ROUNDING * np.abs(known).max(axis=0)
    steps = np.diff(known, axis=0)
    lengths = np.linalg.norm(known, axis=0)
    match part:
        case Monotone():
            return bool(np.all((-steps if part.decreasing else steps) >= -slack))
        case Unimodal():
            return not np.any(np.logical_or.accumulate(steps < -slack) & (steps > slack))
        case Pattern(mask=np.ndarray() as mask):
            return not known[mask[:, is_known] == 0].any()
        case Linear(basis=np.ndarray() as basis):
            return bool(np.all(np.abs(known - basis @ np.linalg.pinv(basis) @ known) <= slack))
        case Simplex():
            excess = known.sum(axis=1) - 1
            return bool(np.all((np.abs(excess) if is_known.all() else excess) <= _ROUNDING))
        case Sparse():
            return np.count_nonzero(known) + np.sum(~is_known) <= part.count
        case Clustered():
            return bool(np.count_nonzero(known, axis=1).max() <= 1)
        case Orthonormal():
            return np.allclose(known.T @ known, np.eye(len(lengths)), rtol=0, atol=_ROUNDING)
        case Uncorrelated():
            products = np.triu(known.T @ (known - known.mean(axis=0)), 1)
            return bool(np.all(np.abs(products) <= _ROUNDING * np.outer(lengths, lengths)))
        case Proportional() if is_known[:2].all():
            return abs(known[:, 0] @ known[:, 1]) >= (1 - _ROUNDING) * lengths[0] * lengths[1]
    return True
