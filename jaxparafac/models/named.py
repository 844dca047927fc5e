"""The constrained PARAFAC models that Krijnen (1993, Table 6.1) named."""

from __future__ import annotations

import re
from typing import Any

from jaxparafac.constraints.clustered import Clustered
from jaxparafac.constraints.noncontrast import NonContrast
from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.constraints.orthonormal import Orthonormal
from jaxparafac.errors import InputError
from jaxparafac.models.base import Model
from jaxparafac.models.parafac import Parafac


def pforta(rank: int) -> Parafac:
    """PARAFAC with orthogonal components: slice `k` is `A D_k B'`, with `A'A = I`.

    It cannot degenerate, and its fit partitions over the components (Krijnen, 1993, section 1.2).

    Args:
        rank: the number of components.

    Returns:
        A `Parafac` with those constraints.

    Example:
        >>> import jaxparafac as jp
        >>> jp.pforta(2)
        Parafac(2, constraints={0: Orthonormal()})
    """
    return Parafac(rank, {0: Orthonormal()})


def pfortb(rank: int) -> Parafac:
    """PARAFAC with an orthonormal pattern: slice `k` is `A D_k B'`, with `B'B = I`.

    It cannot degenerate, and bounds the fit of `pfocv` from above (Krijnen, 1993, section 6.1).

    Args:
        rank: the number of components.

    Returns:
        A `Parafac` with those constraints.

    Example:
        >>> import jaxparafac as jp
        >>> jp.pfortb(2)
        Parafac(2, constraints={1: Orthonormal()})
    """
    return Parafac(rank, {1: Orthonormal()})


def pfortab(rank: int) -> Parafac:
    """PARAFAC with two orthonormal modes: slice `k` is `A D_k B'`, with `A'A = B'B = I`.

    Its fit lies between those of Weighted PCA and `pforta` (Krijnen, 1993, section 6.1).

    Args:
        rank: the number of components.

    Returns:
        A `Parafac` with those constraints.

    Example:
        >>> import jaxparafac as jp
        >>> jp.pfortab(2)
        Parafac(2, constraints={0: Orthonormal(), 1: Orthonormal()})
    """
    return Parafac(rank, {0: Orthonormal(), 1: Orthonormal()})


def pfnc(rank: int) -> Parafac:
    """PARAFAC without contrast: slice `k` is `A D_k B'`, and `X_k'A`, B and C are non-negative.

    It is for variables that all correlate positively (Krijnen, 1993, chapter 4).

    Args:
        rank: the number of components.

    Returns:
        A `Parafac` with those constraints.

    Example:
        >>> import jaxparafac as jp
        >>> jp.pfnc(2)
        Parafac(2, constraints={0: NonContrast(), 1: NonNegative(), 2: NonNegative()})
    """
    return Parafac(rank, {0: NonContrast(), 1: NonNegative(), 2: NonNegative()})


def pfcv(clusters: Any, *, nonnegative: bool = False) -> Parafac:
    """PARAFAC with a component for each given cluster of variables: B is zero outside them.

    `fit.clusters()` then tests the partition (Krijnen, 1993, sections 5.1 and 5.3).

    Args:
        clusters: the cluster of each variable, in any form that `Clustered` takes.
        nonnegative: keep B at or above zero.

    Returns:
        A `Parafac` with those constraints.

    Example:
        >>> import jaxparafac as jp
        >>> jp.pfcv([0, 0, 1, 1, 1])
        Parafac(2, constraints={1: Clustered(labels=(0, 0, 1, 1, 1))})
    """
    if clusters is None:
        raise InputError("pfcv needs the clusters. To search for them, use pfocv(rank).")
    constraint = Clustered(clusters, nonnegative=nonnegative)
    return Parafac(len(constraint.clusters), {1: constraint})


def pfocv(rank: int, *, nonnegative: bool = False) -> Parafac:
    """PARAFAC with the best partition of the variables: each row of B has one loading.

    It has many local optima, and so takes 256 starts by default (Krijnen, 1993, section 5.5).

    Args:
        rank: the number of clusters.
        nonnegative: keep B at or above zero.

    Returns:
        A `Parafac` with those constraints.

    Example:
        >>> import jaxparafac as jp
        >>> jp.pfocv(2)
        Parafac(2, constraints={1: Clustered()})
    """
    return Parafac(rank, {1: Clustered(nonnegative=nonnegative)})


def name_of(model: Model) -> str:
    """The shortest code that builds the model, with any long list of numbers cut."""
    if type(model) is Parafac:
        for named in (pforta, pfortb, pfortab, pfnc, pfocv):
            if named(model.rank) == model:
                return f"{named.__name__}({model.rank})"
    return re.sub(r"\[\[.*?\]\]", "…", repr(model))
