"""How well a solution fits, and where it does not (Harshman and Lundy, 1994, section 3.3)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxparafac.errors import (
    ConvergenceWarning,
    DegeneracyWarning,
    JaxparafacWarning,
    LocalOptimumWarning,
)
from jaxparafac.linalg.host import sizes_of, unit_columns
from jaxparafac.models.capabilities import SeparateComponents, SliceScores
from jaxparafac.models.named import name_of
from jaxparafac.multistart.ties import agree
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.problem.suitability import array_warnings
from jaxparafac.results.centring import centring_warnings
from jaxparafac.results.deviance import lacks_its_loss, means
from jaxparafac.results.gaps import gap_warnings
from jaxparafac.results.identifiability import EMPTY, identifiability_warnings
from jaxparafac.results.interpretation import require_outer_products
from jaxparafac.results.matching import independent_columns
from jaxparafac.results.result import Result, labelled_table, plots
from jaxparafac.results.samples.intake import cell_weights
from jaxparafac.results.separation import separation_warnings
from jaxparafac.results.spikes import spike_warnings
from jaxparafac.results.state import FitState, Fitted, state_of
from jaxparafac.solvers.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_SAME_OPTIMUM = 1e-6
_EXACT = 1e-12
"""No other start can do better than a fit that leaves less than this unexplained."""


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(Result):
    """Measures of a fit over its observed cells, in the units of the preprocessed array.

    `Fit.diagnostics` returns one. They follow Harshman and Lundy (1994, section 3.3), and cells
    count by their weights.

    Attributes:
        fit: the fit that they are about.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> found = jp.fit(x, jp.Parafac(2)).diagnostics()
        >>> round(found.r_squared, 2), round(found.stress, 1), found.errors["mode_1"].shape
        (0.99, 0.1, (5, 6))
    """

    fit: Fitted

    @property
    def _state(self) -> FitState:
        return state_of(self.fit)

    @property
    def r_squared(self) -> float:
        """The squared correlation between the cells and their fitted values."""
        values, fitted, weights = (cells.ravel() for cells in _cells(self._state))
        moments = np.cov(values, fitted, aweights=weights, ddof=0)
        spread = moments[0, 0] * moments[1, 1]
        return float(moments[0, 1] ** 2 / spread) if spread > 0 else math.nan

    @property
    def stress(self) -> float:
        """The length of the residuals over the length of the data."""
        return math.sqrt(max(1 - self._state.explained, 0))

    @property
    def mean_squared_error(self) -> float:
        """The loss over the sum of the weights, which is the number of cells if there are none."""
        return float(self._state.in_own_units(self._state.best.loss)) / float(
            cell_weights(self._state).sum()
        )

    @property
    def component_rms(self) -> np.ndarray | None:
        """Each component's root mean square over all cells, or None if components interact."""
        if not isinstance(self._state.bound, SeparateComponents):
            return None
        data, observed, _ = self._state.prepared
        weighted = True if data.weights is None else np.asarray(data.weights) > 0
        padding = 0 if observed is None else np.sum(weighted & ~observed)
        return sizes_of(self._state.factors) / math.sqrt(data.values.size - padding)

    @property
    def agreeing_starts(self) -> int:
        """How many starts ended within a millionth of the best loss."""
        return int(at_best(self._state).sum())

    @property
    def cosines(self) -> dict[str, DataFrame]:
        """For each mode, `Fit.cosines`."""
        return {mode: cosines(self._state, at) for at, mode in enumerate(self._state.modes.names)}

    @property
    def errors(self) -> dict[str, DataFrame]:
        """For each mode whose levels are the same in every slice, `Fit.fit_per_level`."""
        return error_tables(self._state)

    @property
    def table(self) -> DataFrame:
        """The measures that are single numbers, one to a row."""
        names = "r_squared", "stress", "mean_squared_error", "agreeing_starts"
        rows = {name: getattr(self, name) for name in names}
        rms = () if self.component_rms is None else self.component_rms
        rows |= {f"rms of component {n + 1}": float(size) for n, size in enumerate(rms)}
        return frame({"value": list(rows.values())}, index=list(rows), dtype=object)

    def plot(self) -> Figure:
        """Each level's error against its leverage."""
        return plots().influence(self.errors)

    def _document(self) -> Document:
        sections = [Section("Fit", table=self.table, figure=self.plot)]
        sections += [Section(f"Cosines in {m}", table=table) for m, table in self.cosines.items()]
        sections += [Section(f"Errors by {m}", table=table) for m, table in self.errors.items()]
        title = f"Diagnostics of {name_of(self._state.model)}"
        return Document(title, list(map(str, warnings_of(self._state))), sections)


def error_tables(fit: FitState) -> dict[str, DataFrame]:
    axes = fit.layout.shared_axes(fit.modes)
    return {fit.modes.names[axis]: fit_per_level(fit, axis) for axis in axes}


def start_table(fit: FitState) -> DataFrame:
    objective, sweeps, status = fit.record
    if fit.degenerate:
        status = np.where(at_best(fit), Status.DEGENERATE, status)
    words = [Status(code).name.lower().replace("_", " ") for code in status]
    losses = fit.in_own_units(objective if fit.descent else np.maximum(objective, 0))
    return frame({"loss": losses, "sweeps": sweeps, "status": words}).rename_axis("start")


def stage_table(fit: FitState) -> DataFrame:
    ran = [stage for stage in fit.stages if stage.starts]
    names = "name", "solver", "starts", "iterations", "objective", "kept"
    columns = {name: np.array([getattr(stage, name) for stage in ran]) for name in names}
    columns["objective"] = fit.in_own_units(columns["objective"])
    return frame(columns, index=columns.pop("name")).rename_axis("stage")


def fit_per_level(fit: FitState, axis: int) -> DataFrame:
    values, fitted, weights = _cells(fit)
    cells, total, residual = (
        fit.layout.level_sums(weights * term, axis)
        for term in (1, values**2, (values - fitted) ** 2)
    )
    share = np.divide(residual, total, out=np.full_like(total, np.nan), where=total > 0)
    columns = {
        "total": fit.in_own_units(total),
        "loss": fit.in_own_units(residual),
        "explained": 1 - share,
        "mean_squared_error": fit.in_own_units(residual / np.where(cells > 0, cells, np.nan)),
        "stress": np.sqrt(share),
        "leverage": _leverage(fit, axis),
    }
    return labelled_table(columns, fit.modes, axis)


def cosines(fit: FitState, axis: int) -> DataFrame:
    columns = unit_columns(fit.factors[axis])
    names = fit.component_names(axis, columns.shape[1])
    return frame(columns.T @ columns, index=names, columns=names)


def core_consistency(fit: FitState) -> float:
    """It is taken with each component's size spread evenly over the modes, so scale cannot move it.

    It is NaN if a factor's columns are dependent, since the data then do not determine the core.
    PARAFAC2's is that of the slices after their projections.
    """
    if not (isinstance(fit.bound, SliceScores) and isinstance(fit.bound, SeparateComponents)):
        require_outer_products(fit, "Core consistency")
    sizes = sizes_of(fit.factors) / float(fit.prepared.data.unit)
    independent = min(independent_columns(factor) for factor in fit.factors) == len(sizes)
    if not independent or sizes.min() <= EMPTY * sizes.max():
        return math.nan
    values, fitted, weights = _cells(fit)
    balanced = [unit_columns(factor) * sizes ** (1 / values.ndim) for factor in fit.factors]
    bases, triangles = zip(*map(np.linalg.qr, balanced), strict=True)
    # The core of the residuals is how far that of the data is from the superdiagonal.
    core = _least_squares_core(values - fitted, weights / weights.max(), bases, _projections(fit))
    deviation = _multiplied(core, [np.linalg.inv(triangle) for triangle in triangles])
    return float(100 * (1 - np.sum(deviation**2) / len(sizes)))


def _projections(fit: FitState) -> np.ndarray | None:
    """What takes the first factor to each slice's own scores, if the slices have such."""
    if not isinstance(fit.bound, SliceScores):
        return None
    return np.asarray(fit.bound.slice_scores(fit.best.params)) @ np.linalg.pinv(fit.factors[0])


def _least_squares_core(
    values: np.ndarray,
    weights: np.ndarray,
    bases: Sequence[np.ndarray],
    projections: np.ndarray | None = None,
) -> np.ndarray:
    """In orthonormal bases, where the equations are near the identity and so quickly solved."""

    def compressed(cells: np.ndarray) -> np.ndarray:
        cells = cells if projections is None else np.einsum("kir,ijk->rjk", projections, cells)
        return _multiplied(cells, [basis.T for basis in bases])

    def normal(flat: np.ndarray) -> np.ndarray:
        cells = _multiplied(flat.reshape(core.shape), bases)
        cells = cells if projections is None else np.einsum("kir,rjk->ijk", projections, cells)
        return compressed(weights * cells)

    core = compressed(weights * values)
    if weights.min() == 1:
        return core
    from scipy.sparse.linalg import LinearOperator, cg

    operator = LinearOperator((core.size, core.size), normal, dtype=np.float64)
    return cg(operator, core.ravel(), rtol=1e-10)[0].reshape(core.shape)


def _multiplied(array: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """The array times a matrix in each mode."""
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 1))
    return array


def at_best(fit: FitState) -> np.ndarray:
    """Which starts reached the best solution. Degenerate ones stall a little apart."""
    objectives = fit.record.objective
    share = 1e-4 if fit.degenerate or objectives.dtype == np.float32 else _SAME_OPTIMUM
    # Another loss has no sum of squares to measure rounding by, so its search has settled ties.
    total = np.asarray(0.0 if fit.descent else fit.prepared.data.total)
    return agree(objectives, objectives.min(), total, share)


def input_warnings(fit: FitState) -> list[JaxparafacWarning]:
    """About the array as this model's input, and about what its missing cells leave open."""
    stack = jax.tree.map(lambda leaf: np.asarray(leaf)[None], fit.prepared[:2])
    return array_warnings(fit.bound, fit.modes, *stack)[0] + gap_warnings(fit)


def warnings_of(fit: FitState) -> list[JaxparafacWarning]:
    found: list[JaxparafacWarning] = []
    if separated := separation_warnings(fit):
        return separated
    if fit.degenerate:
        message = f"The solution is degenerate (triple cosine {fit.best.triple_cosine:.2f}). "
        found.append(DegeneracyWarning(message + Status.DEGENERATE.message))
    elif not fit.converged:
        ended = fit.record.status[at_best(fit)]
        status = next(
            (s for s in (Status.FAILED, Status.STALLED) if np.all(ended == s)), Status.MAX_SWEEPS
        )
        found.append(ConvergenceWarning(f"The fit did not converge. {status.message}"))
    elif len(fit.record.status) > 1 and at_best(fit).sum() == 1 and fit.explained < 1 - _EXACT:
        message = (
            f"Only one of {len(fit.record.status)} starts reached the best solution, so a "
            "better one may exist. Run more starts."
        )
        found.append(LocalOptimumWarning(message))
    return found + identifiability_warnings(fit) + spike_warnings(fit) + centring_warnings(fit)


def _cells(fit: FitState) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, the fitted values and the weights, in `Data`'s units, which cannot overflow."""
    data, fitted = fit.prepared.data, fit.fitted() if lacks_its_loss(fit) else means(fit)
    return np.asarray(data.values, np.float64), fitted / float(data.unit), cell_weights(fit)


def _leverage(fit: FitState, axis: int) -> np.ndarray:
    if axis not in fit.layout.shared_axes(fit.modes):
        return np.full(fit.modes.shape[0], np.nan)
    columns = unit_columns(fit.factors[axis])
    return np.sum(columns * np.linalg.pinv(columns, rtol=1e-7).T, axis=1)
