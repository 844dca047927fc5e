"""Pytrees of stacked NumPy arrays. A `jnp` call outside `jit` would compile by itself."""

from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from jaxparafac.aliases import Stack

Tree = TypeVar("Tree")
Index: TypeAlias = int | slice | np.ndarray | None


def choose(condition: jax.Array, chosen: Tree, otherwise: Tree) -> Tree:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), chosen, otherwise)


def with_dtype(tree: Tree, dtype: DTypeLike) -> Tree:
    """Turn every leaf into a NumPy array, and every floating one into `dtype`."""

    def convert(leaf: Stack) -> np.ndarray:
        leaf = np.asarray(leaf)
        return leaf.astype(dtype, copy=False) if leaf.dtype.kind == "f" else leaf

    return jax.tree.map(convert, tree)


def select(tree: Tree, index: Index) -> Tree:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def assign(tree: Tree, index: Index, values: Tree) -> None:
    for leaf, value in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        leaf[index] = value


def stacked(trees: list[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: np.array(leaves), *trees)


def concatenate(trees: list[Tree], axis: int = 0) -> Tree:
    if len(trees) == 1:
        return trees[0]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis), *trees)


def to_numpy(tree: Tree) -> Tree:
    return jax.tree.map(np.array, tree)


def shapes_of(tree: Tree, count: int | None = None) -> Tree:
    """The shapes and types alone, for `count` entries on the leading axis if that is given."""

    def of_leaf(leaf: Stack) -> jax.ShapeDtypeStruct:
        shape = leaf.shape if count is None else (count, *leaf.shape[1:])
        return jax.ShapeDtypeStruct(shape, leaf.dtype)

    return jax.tree.map(of_leaf, tree)


def size_of(tree: object) -> int:
    return sum(leaf.size for leaf in jax.tree.leaves(tree))
