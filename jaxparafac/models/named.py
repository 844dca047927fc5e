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
    """PARAFAC with orthonormal loadings in the first mode."""
    return Parafac(rank, {0: Orthonormal()})


def pfortb(rank: int) -> Parafac:
    """PARAFAC with orthonormal loadings in the second mode."""
    return Parafac(rank, {1: Orthonormal()})


def pfortab(rank: int) -> Parafac:
    """PARAFAC with orthonormal loadings in the first two modes."""
    return Parafac(rank, {0: Orthonormal(), 1: Orthonormal()})


def pfnc(rank: int) -> Parafac:
    """PARAFAC without contrast, for positive manifolds: `X_k'A`, B and C are non-negative."""
    return Parafac(rank, {0: NonContrast(), 1: NonNegative(), 2: NonNegative()})


def pfcv(clusters: Any, *, nonnegative: bool = False) -> Parafac:
    """PARAFAC with one component for each given cluster of variables; see `Clustered`."""
    if clusters is None:
        raise InputError("pfcv needs the clusters. To search for them, use pfocv(rank).")
    constraint = Clustered(clusters, nonnegative=nonnegative)
    return Parafac(len(constraint.clusters), {1: constraint})


def pfocv(rank: int, *, nonnegative: bool = False) -> Parafac:
    """PARAFAC with the best partition of the variables into `rank` clusters."""
    return Parafac(rank, {1: Clustered(nonnegative=nonnegative)})


def name_of(model: Model) -> str:
    """The shortest code that builds the model, with any long list of numbers cut."""
    if type(model) is Parafac:
        for named in (pforta, pfortb, pfortab, pfnc, pfocv):
            if named(model.rank) == model:
                return f"{named.__name__}({model.rank})"
    return re.sub(r"\[\[.*?\]\]", "…", repr(model))
