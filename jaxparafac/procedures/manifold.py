"""The positive-manifold check, for users."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxparafac.constraints.manifold import Manifold, measure_manifold
from jaxparafac.data.preprocess import Preprocess
from jaxparafac.models.parafac import Parafac
from jaxparafac.modes import Mode
from jaxparafac.problem.preparing import prepare
from jaxparafac.problem.problem import make_problem
from jaxparafac.problem.settings import Settings


def positive_manifold(x: Any, *, mode: Mode = 0, preprocess: Preprocess | None = None) -> Manifold:
    """Check whether all columns of all slices correlate positively, as `pfnc` assumes.

    Args:
        x: the raw array.
        mode: the mode of the persons, over which columns are compared.
        preprocess: the centring and scaling to do first. Without centring, these are cosines.
    """
    problem = make_problem(x, Parafac(1))
    values = prepare(problem, Settings(preprocess=preprocess)).data.values[0]
    return measure_manifold(np.asarray(values), problem.modes.axis(mode))
