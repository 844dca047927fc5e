"""Non-overlapping clusters of levels (Krijnen, 1993, chapter 5)."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxparafac.constraints.base import Constraint, Freedom, Signed, Traits
from jaxparafac.constraints.equations import Loadings, NormalEquations
from jaxparafac.constraints.pattern import Pattern
from jaxparafac.errors import InputError
from jaxparafac.linalg.solve import divide
from jaxparafac.modes import Modes, labels_of_rows
from jaxparafac.value import FrozenDict


class Clustered(Signed):
    """Each level loads on one component only: a row of `F` has one element that is not zero.

    Each level takes the component that fits it best (Krijnen, 1993, chapter 5).

    Args:
        labels: the partition, which is otherwise searched for. Give one cluster for each level in
            order, `{level: cluster}`, `{cluster: [levels]}`, or lists of levels. Clusters that are
            numbers become components in numerical order, others as they first appear.
        nonnegative: also keep the loadings at or above zero.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> b = jp.fit(x, jp.Parafac(2, {1: jp.Clustered()})).factors[1]
        >>> (b != 0).sum(axis=1).tolist()
        [1, 1, 1, 1, 1]
    """

    labels: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.labels is not None:
            self._store(labels=_frozen_labels(self.labels))

    @property
    def freedom(self) -> Freedom:
        found = self.labels is None
        return Freedom(scale=True, sign=not self.nonnegative, order=found, resampling=found)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(starts=256, refill=_refill_empty_cluster)

    @property
    def clusters(self) -> list[Hashable]:
        """The given clusters, in the order of their components."""
        distinct = list(dict.fromkeys(cluster for _, cluster in self._memberships()))
        return sorted(distinct) if all(isinstance(name, int) for name in distinct) else distinct

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        if self.labels is None:
            if rank > modes.shape[axis]:
                raise InputError(
                    f"Mode {modes.names[axis]!r} has {modes.shape[axis]} levels, which cannot "
                    f"fill {rank} clusters. Lower the rank."
                )
            return self
        clusters = self.clusters
        if len(clusters) != rank:
            raise InputError(f"There are {len(clusters)} clusters, so the rank must be that too.")
        components = [clusters.index(cluster) for cluster in self._cluster_of_levels(modes, axis)]
        return Pattern(np.eye(rank)[components], nonnegative=self.nonnegative)

    def start(self, loadings: Loadings) -> Loadings:
        return _keep_best(super().start(loadings), jnp.abs(loadings))

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        alone = divide(equations.rhs, equations.diagonal)
        alone = jnp.maximum(alone, 0) if self.nonnegative else alone
        return _keep_best(alone, alone * equations.rhs)

    def partition(self, loadings: np.ndarray) -> np.ndarray:
        return np.abs(loadings).argmax(axis=-1)

    def _memberships(self) -> list[tuple[Any, Any]]:
        """Pairs of a level's label, or None if it is given by position, and its cluster."""
        by_name = isinstance(self.labels, Mapping)
        memberships = []
        for key, item in self.labels.items() if by_name else enumerate(self.labels):
            if isinstance(item, tuple):
                memberships += [(level, key) for level in item]
            else:
                memberships.append((key if by_name else None, item))
        return memberships

    def _cluster_of_levels(self, modes: Modes, axis: int) -> list[Hashable]:
        levels = [str(level) for level in modes.levels[axis]]
        names, clusters = zip(*self._memberships(), strict=True)
        if names[0] is None:
            if len(clusters) != len(levels):
                raise InputError(
                    f"{len(clusters)} cluster labels were given. There must be {len(levels)}, one "
                    f"for each level of mode {modes.names[axis]!r}."
                )
            return list(clusters)
        named = [str(name) for name in names]
        for name in [*named, *levels]:
            if name not in levels or named.count(name) != 1:
                raise InputError(
                    f"The clusters must name each level of mode {modes.names[axis]!r} once, and "
                    f"{name!r} breaks that. The levels are {', '.join(levels)}."
                )
        return [clusters[named.index(level)] for level in levels]


def _refill_empty_cluster(loadings: Loadings, sizes: Array) -> tuple[Array, Array]:
    """Move one level into an empty cluster, if there is one (section 5.5).

    It is the least well fitted level among those with company; `sizes` are the other modes' column
    lengths. Returns the loadings, and the column that each component of the other modes must copy
    for the move to change no fitted value. The next sweep then fits the new cluster to its level.
    """
    members = loadings != 0
    counts = members.sum(axis=0)
    movable = members & (counts > 1)[None]
    fits = jnp.where(movable, jnp.abs(loadings) * sizes, jnp.inf)
    level, donor = jnp.unravel_index(jnp.argmin(fits), fits.shape)
    columns = jnp.arange(len(counts))
    refilled = (columns == jnp.argmin(counts)) & (counts == 0) & movable.any()
    row = jnp.where(refilled, loadings[level, donor], 0)
    loadings = loadings.at[level].set(jnp.where(refilled.any(), row, loadings[level]))
    return loadings, jnp.where(refilled, donor, columns)


def _keep_best(loadings: Loadings, gains: Loadings) -> Loadings:
    best = jnp.argmax(gains, axis=1, keepdims=True)
    return jnp.where(jnp.arange(gains.shape[1])[None] == best, loadings, 0)


def _frozen_labels(labels: Any) -> Any:
    if hasattr(labels, "dims") and labels.ndim == 1 and labels_of_rows(labels) is not None:
        labels = labels.to_series()
    if isinstance(labels, str) or not isinstance(labels, Iterable) or not len(list(labels)):
        raise InputError(f"Clusters are a list or a mapping with every level, not {labels!r}.")
    if hasattr(labels, "items"):
        return FrozenDict((_plain(key), _plain(item)) for key, item in labels.items())
    return _plain(labels)


def _plain(item: Any) -> Any:
    item = item.tolist() if hasattr(item, "tolist") else item
    is_group = isinstance(item, Iterable) and not isinstance(item, str)
    return tuple(map(_plain, item)) if is_group else item
