"""The models that `analyze` can recommend, each constrained in the modes that its roles name."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple

from jaxparafac.constraints.base import Constraint
from jaxparafac.constraints.clustered import Clustered
from jaxparafac.constraints.noncontrast import NonContrast
from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.constraints.orthonormal import Orthonormal
from jaxparafac.models.base import Model
from jaxparafac.models.parafac import Parafac
from jaxparafac.models.tucker import Tucker
from jaxparafac.models.weighted_pca import WeightedPCA
from jaxparafac.modes import Mode
from jaxparafac.procedures.advice.margins import (
    SLIGHT_SHARE,
    Ranks,
    parafac_parameters,
    tucker_parameters,
)
from jaxparafac.procedures.advice.roles import Roles
from jaxparafac.procedures.rank_rule import LEAST_SHARE


class Family(StrEnum):
    """Each by the name that a report gives it."""

    PARAFAC = "PARAFAC"
    NONNEGATIVE = "non-negative PARAFAC"
    ONE_PATTERN = "Weighted PCA"
    CLUSTERED = "clustered PARAFAC"
    NO_CONTRAST = "PARAFAC without contrasts"
    ORTHOGONAL_CASES = "PARAFAC with orthogonal scores"
    ORTHOGONAL_VARIABLES = "PARAFAC with orthogonal loadings"
    TUCKER = "Tucker's model"


class Candidate(NamedTuple):
    """A model, and its number of free parameters.

    Attributes:
        twin: a model with the same fitted values whose programs are compiled already, if any.
        slight: the share of a richer model's unexplained part that it may give up.
    """

    family: Family
    model: Model
    parameters: int
    twin: Model | None = None
    slight: float = SLIGHT_SHARE

    @property
    def tested(self) -> Model:
        """What is fitted and split to judge it."""
        return self.twin or self.model

    @property
    def is_constrained(self) -> bool:
        """Whether it needs programs of its own. PARAFAC and Tucker share theirs among ranks."""
        return self.family not in (Family.PARAFAC, Family.TUCKER, Family.ONE_PATTERN)


def parafac(shape: Ranks, rank: int) -> Candidate:
    return Candidate(Family.PARAFAC, Parafac(rank), parafac_parameters(shape, rank))


def tucker(shape: Ranks, ranks: Ranks) -> Candidate:
    """Its components are held to the same standard as a rank is."""
    parameters = tucker_parameters(shape, ranks)
    return Candidate(Family.TUCKER, Tucker(ranks), parameters, slight=LEAST_SHARE)


def simpler(shape: Ranks, rank: int, roles: Roles) -> list[Candidate]:
    """Those that are easier to read than PARAFAC, the one with the fewest parameters first."""
    free = parafac_parameters(shape, rank)
    signs: dict[Mode, Constraint] = dict.fromkeys(range(len(shape)), NonNegative())
    signs[roles.cases] = NonContrast()
    # Noise alone gives a positive manifold some contrasts, and avoiding those costs fit.
    found = [Candidate(Family.NO_CONTRAST, Parafac(rank, signs), free, slight=0.25)]
    if (variables := shape[roles.variables]) > rank:
        clustered = Parafac(rank, {roles.variables: Clustered()})
        found.append(Candidate(Family.CLUSTERED, clustered, free - (rank - 1) * variables))
    if len(shape) == 3 and rank <= min(shape[roles.cases], variables):
        same = tucker(shape, tuple(1 if axis == roles.occasions else rank for axis in range(3)))
        # WeightedPCA knows only the usual order of the modes. In any other, Tucker says the same.
        model = WeightedPCA(rank) if (roles.cases, roles.variables) == (0, 1) else same.model
        found.append(Candidate(Family.ONE_PATTERN, model, same.parameters, same.model))
    return sorted(found, key=lambda candidate: candidate.parameters)


def orthogonal(shape: Ranks, rank: int, roles: Roles) -> list[Candidate]:
    parameters = parafac_parameters(shape, rank) - rank * (rank - 1) // 2
    axes = {Family.ORTHOGONAL_CASES: roles.cases, Family.ORTHOGONAL_VARIABLES: roles.variables}
    return [
        Candidate(family, Parafac(rank, {axis: Orthonormal()}), parameters)
        for family, axis in axes.items()
        if rank <= shape[axis]
    ]
