"""Rounding a small job's shapes up, so that nearby ranks, halves and refits share its programs."""

from __future__ import annotations

import math

import jax
import numpy as np

from jaxparafac.models.data import Data
from jaxparafac.models.hints import Shape
from jaxparafac.runtime.trees import Tree

_SMALL_ARRAY = 15_000
_SMALL_JOB = 200_000
"""A job of fewer cells in all takes far longer to compile than to run."""
_RANK_STEP = 3


def is_small(arrays: int, shape: Shape) -> bool:
    return math.prod(shape) < _SMALL_ARRAY and arrays * math.prod(shape) < _SMALL_JOB


def rounded_rank(rank: int) -> int:
    return _RANK_STEP * math.ceil(rank / _RANK_STEP)


def rounded_length(length: int) -> int:
    """Up to 8 as it is, and then four sizes or fewer for each doubling."""
    if length <= 8:
        return length
    step = 4 if length <= 16 else max(8, 2 ** (length - 1).bit_length() // 8)
    return step * math.ceil(length / step)


def padded_data(data: Data, shape: Shape) -> Data:
    """A stack of arrays with zeros for more levels."""
    return jax.tree.map(lambda leaf: _padded(leaf, shape) if leaf.ndim > 1 else leaf, data)


def padded_like(tree: Tree, shapes: Tree) -> Tree:
    """Stacked parameters with zeros for the spare rows and columns of another stack."""
    return jax.tree.map(lambda leaf, large: _padded(leaf, large.shape[1:]), tree, shapes)


def trimmed_like(tree: Tree, shapes: Tree) -> Tree:
    """Stacked canonical parameters without their spare rows and columns, which come last."""
    return jax.tree.map(lambda leaf, real: leaf[_corner(real.shape[1:])], tree, shapes)


def _padded(stack: np.ndarray, shape: Shape) -> np.ndarray:
    if stack.shape[1:] == shape:
        return stack
    larger = np.zeros((len(stack), *shape), stack.dtype)
    larger[_corner(stack.shape[1:])] = stack
    return larger


def _corner(shape: Shape) -> tuple[slice, ...]:
    return slice(None), *map(slice, shape)
