"""The canonical Tucker solution, and its F test (Kapteyn, Neudecker and Wansbeek, 1986)."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxparafac.errors import InputError
from jaxparafac.models.data import Data
from jaxparafac.models.named import name_of
from jaxparafac.models.tucker import Tucker
from jaxparafac.modes import Modes
from jaxparafac.multistart import programs
from jaxparafac.multistart.driver import Record
from jaxparafac.results.state import FitState
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.threads import full_precision
from jaxparafac.runtime.trees import to_numpy
from jaxparafac.solvers.status import Status


class FTest(NamedTuple):
    """Whether the canonical solution fits worse than the least-squares one by more than chance.

    `f_test` and `Fit.f_test` return one.

    Attributes:
        statistic: the value of F.
        degrees_of_freedom: those of the numerator and of the denominator.
        p_value: the chance of a larger F.
        least_squares_r2: the share that the least-squares solution explains.
        canonical_r2: the share that the canonical solution explains.
        canonical: the canonical solution as a `Fit`, if the test was made from a fit.

    Example:
        >>> import jaxparafac as jp
        >>> jp.f_test((12, 5, 4), (2, 2, 2), 0.80, 0.78).p_value > 0.05
        True
    """

    statistic: float
    degrees_of_freedom: tuple[int, int]
    p_value: float
    least_squares_r2: float
    canonical_r2: float
    canonical: Any = None

    def __repr__(self) -> str:
        return (
            f"F{self.degrees_of_freedom} = {self.statistic:.2f}, p = {self.p_value:.3g}; R² is "
            f"{self.least_squares_r2:.3f} by least squares and {self.canonical_r2:.3f} canonically"
        )


def f_test(
    shape: Sequence[int], ranks: Sequence[int | None], least_squares_r2: float, canonical_r2: float
) -> FTest:
    """Test Tucker's canonical solution against least squares, from sizes and R² values alone.

    `F = ((R²_ls − R²_c) / p) / ((1 − R²_ls) / q)`, where `p` sums `rank * (length − rank)` over the
    modes, and `q` is the number of cells less `p` and those of the core (Kapteyn, Neudecker and
    Wansbeek, 1986). With a fit at hand, use `Fit.f_test`.

    Args:
        shape: the length of each mode.
        ranks: the rank of each mode, or None for one that is not reduced.
        least_squares_r2: the share that the least-squares solution explains.
        canonical_r2: the share that the canonical solution explains.

    Returns:
        The statistic, its degrees of freedom and its p-value.

    Example:
        >>> import jaxparafac as jp
        >>> test = jp.f_test((27, 6, 5, 16), (4, 2, 3, 3), 0.323, 0.290)
        >>> round(test.statistic, 2), test.degrees_of_freedom
        (4.28, (145, 12743))
    """
    from scipy.special import fdtrc

    sizes = Tucker(ranks).bind(Modes.numbered(tuple(shape))).core_sizes(tuple(shape))
    tested = sum(size * (length - size) for size, length in zip(sizes, shape, strict=True))
    left = math.prod(shape) - math.prod(sizes) - tested
    ordered = 0 <= canonical_r2 <= least_squares_r2 + 1e-9 and least_squares_r2 < 1
    if min(tested, left) < 1 or not ordered:
        raise InputError(
            "The F test needs a mode that is reduced, a residual, and R² values in order: "
            "0 <= canonical <= least squares < 1."
        )
    statistic = max(least_squares_r2 - canonical_r2, 0) / tested / ((1 - least_squares_r2) / left)
    return FTest(
        statistic,
        (tested, left),
        float(fdtrc(tested, left, statistic)),
        least_squares_r2,
        canonical_r2,
    )


def against_canonical(fit: FitState) -> tuple[FTest, FitState]:
    """The test, and the canonical solution."""
    data = fit.prepared.data
    if not isinstance(fit.bound, Tucker):
        raise InputError(f"The F test is for Tucker, not {name_of(fit.model)}.")
    if fit.descent:
        raise InputError(f"The F test is for least squares, not for {fit.descent.loss}.")
    if data.weights is not None:
        raise InputError("The canonical solution needs complete data without weights.")
    with full_precision():
        best = to_numpy(_canonical_solution(fit.bound, data))
    record = Record(best.loss[None], np.zeros(1, np.int32), np.full(1, Status.CONVERGED, np.int32))
    canonical = dataclasses.replace(fit, best=best, record=record, descent=None)
    test = f_test(
        fit.modes.shape, fit.bound.ranks, float(fit.explained), float(canonical.explained)
    )
    return test, canonical


@program()
def _canonical_solution(model: Tucker, data: Data) -> programs.Summary:
    params = model.rational_init(jax.random.key(0), data)
    # The bases stay the eigenvectors that define this solution, not the core's principal axes.
    return programs.summarise(model, data, params)._replace(params=model.rescale(params, data.unit))
