"""Pytrees of stacked NumPy arrays. A `jnp` call outside `jit` would compile by itself."""

from typing import Any, TypeVar

import jax
import numpy as np

Tree = TypeVar("Tree")


def with_dtype(tree: Tree, dtype: Any) -> Tree:
    """Turn every leaf into a NumPy array, and every floating one into `dtype`."""

    def convert(leaf: Any) -> np.ndarray:
        leaf = np.asarray(leaf)
        return leaf.astype(dtype, copy=False) if leaf.dtype.kind == "f" else leaf

    return jax.tree.map(convert, tree)


def select(tree: Tree, index: Any) -> Tree:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def assign(tree: Any, index: Any, values: Any) -> None:
    for leaf, value in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        leaf[index] = value


def concatenate(trees: list[Tree], axis: int = 0) -> Tree:
    if len(trees) == 1:
        return trees[0]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis), *trees)


def to_numpy(tree: Tree) -> Tree:
    return jax.tree.map(np.array, tree)


def outline(tree: Tree, count: int | None = None) -> Tree:
    """The shapes and types alone, for `count` entries on the leading axis if that is given."""

    def of_leaf(leaf: Any) -> jax.ShapeDtypeStruct:
        shape = leaf.shape if count is None else (count, *leaf.shape[1:])
        return jax.ShapeDtypeStruct(shape, leaf.dtype)

    return jax.tree.map(of_leaf, tree)


def size_of(tree: Any) -> int:
    return sum(leaf.size for leaf in jax.tree.leaves(tree))
