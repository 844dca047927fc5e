"""Column arithmetic in NumPy, for finished results: JAX would compile it for each new shape."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Array, Float, Int

Matrices = Float[np.ndarray | Array, "*stack levels rank"]


def column_lengths(matrices: Matrices) -> Float[np.ndarray, "*stack 1 rank"]:
    """A row of lengths for each matrix, by a method that does not overflow."""
    peaks = np.abs(matrices).max(axis=-2, keepdims=True)
    return peaks * np.linalg.norm(matrices / np.where(peaks > 0, peaks, 1), axis=-2, keepdims=True)


def unit_columns(matrices: Matrices) -> Float[np.ndarray, "*stack levels rank"]:
    lengths = column_lengths(matrices)
    return np.asarray(matrices) / np.where(lengths > 0, lengths, 1)


def column_signs(matrix: Float[np.ndarray | Array, "levels rank"]) -> Int[np.ndarray, "rank"]:
    """The signs that make the largest element of each column positive."""
    return np.where(matrix.max(axis=0) >= -matrix.min(axis=0), 1, -1)


def sizes_of(
    factors: Sequence[Float[np.ndarray | Array, "_levels rank"]],
) -> Float[np.ndarray, "rank"]:
    """The length of each component's outer product."""
    return np.prod([column_lengths(factor)[0] for factor in factors], axis=0)
