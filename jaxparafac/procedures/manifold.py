"""The positive-manifold check, for users."""

from __future__ import annotations

import numpy as np

from jaxparafac.constraints.manifold import Manifold, measure_manifold
from jaxparafac.data.preprocess import Preprocess
from jaxparafac.models.parafac import Parafac
from jaxparafac.modes import Mode
from jaxparafac.problem.preparing import prepare
from jaxparafac.problem.problem import make_problem
from jaxparafac.problem.settings import Settings


def positive_manifold(
    x: object, *, mode: Mode = 0, preprocess: Preprocess | None = None
) -> Manifold:
    """Check whether all columns of all slices correlate positively, as `pfnc` assumes.

    Args:
        x: the raw array.
        mode: the mode of the persons, over which columns are compared.
        preprocess: the centring and scaling to do first. Without centring, these are cosines.

    Returns:
        The lowest correlation, and how much the negative ones count (Krijnen, 1993, section 4.1).

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> jp.positive_manifold(x).holds, jp.positive_manifold(abs(x)).holds
        (False, True)
    """
    problem = make_problem(x, Parafac(1))
    data, observed, _ = prepare(problem, Settings(preprocess=preprocess)).one(0)
    values = data.values if observed is None else np.where(observed, data.values, np.nan)
    return measure_manifold(np.asarray(values), problem.modes.axis(mode))
