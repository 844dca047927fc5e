"""Figures from plain labelled values. They need no display and leave pyplot alone."""

from jaxparafac.present.plots.amounts import bars
from jaxparafac.present.plots.biplots import biplots, trajectories
from jaxparafac.present.plots.choices import hull, rank_choice
from jaxparafac.present.plots.distributions import outcomes
from jaxparafac.present.plots.matrices import core, relations
from jaxparafac.present.plots.profiles import loadings
from jaxparafac.present.plots.repeats import congruence, starts
from jaxparafac.present.plots.scatters import components, influence
from jaxparafac.present.plots.slices import profiles

__all__ = [
    "bars",
    "biplots",
    "components",
    "congruence",
    "core",
    "hull",
    "influence",
    "loadings",
    "outcomes",
    "profiles",
    "rank_choice",
    "relations",
    "starts",
    "trajectories",
]
