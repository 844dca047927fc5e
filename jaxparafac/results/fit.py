"""The result of `fit`. Its methods are short, and hand over to the module for each job."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jax import Array

from jaxparafac.data.files import PathLike
from jaxparafac.data.preprocess import undo
from jaxparafac.engine import programs
from jaxparafac.engine.compiler import program
from jaxparafac.engine.driver import Record, full_precision, to_numpy, with_dtype
from jaxparafac.engine.screening import agree
from jaxparafac.engine.status import DEGENERATE_BELOW, Status
from jaxparafac.errors import JaxparafacWarning
from jaxparafac.models.base import Model, Params
from jaxparafac.models.data import Data
from jaxparafac.models.linked import Linked
from jaxparafac.models.parafac2 import Parafac2
from jaxparafac.modes import Mode, Modes
from jaxparafac.present.document import Document, frame
from jaxparafac.problem.problem import Prepared
from jaxparafac.problem.settings import Settings
from jaxparafac.results import diagnostics, interpretation, report, rotation, scoring, tucker_test
from jaxparafac.results.result import Result, labelled_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from jaxparafac.results.diagnostics import Diagnostics
    from jaxparafac.results.tucker_test import FTest


class Descent(NamedTuple):
    """How a fit went on under another loss: its name, its final value, and if that had settled."""

    loss: str
    value: float
    converged: bool


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """The best solution of one model on one array, in NumPy and labels.

    Attributes:
        model: the model, as it was given.
        settings: the options that it was fitted with.
        descent: None, unless it was fitted under another loss than least squares.
    """

    model: Model
    settings: Settings
    _bound: Model
    _modes: Modes
    _prepared: Prepared
    _best: programs.Summary
    _record: Record
    descent: Descent | None = None

    @property
    def modes(self) -> tuple[str, ...]:
        """The name of each mode."""
        return self._modes.names

    @property
    def shape(self) -> tuple[int, ...]:
        return self._modes.shape

    @property
    def factors(self) -> tuple[np.ndarray, ...]:
        """One loading matrix a mode, `(levels, rank)`."""
        return tuple(map(np.array, self._best.params.factors))

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The model's own named parts, such as a core."""
        return {name: np.array(part) for name, part in self._best.params.parts.items()}

    @property
    def loss(self) -> float:
        """The weighted residual sum of squares over the observed cells, after preprocessing."""
        return float(self._in_own_units(self._best.loss))

    @property
    def penalty(self) -> float:
        """What `Ridge`, `Lasso` and `Smooth` add to the loss."""
        return float(self._in_own_units(self._best.penalty))

    @property
    def explained(self) -> float:
        """1 − `loss` / total sum of squares."""
        return 1 - float(self._best.loss) / float(self._prepared.data.total)

    @property
    def triple_cosine(self) -> float:
        """The lowest cosine between two components, the product of those in all modes."""
        return float(self._best.triple_cosine)

    @property
    def degenerate(self) -> bool:
        """Whether the triple cosine is below −0.85."""
        return bool(degenerate(self._best))

    @property
    def converged(self) -> bool:
        """Whether the loss stopped falling. A degenerate fit never counts as converged."""
        settled = (
            self.descent.converged if self.descent else converged(self._record, self._prepared.data)
        )
        return bool(settled) and not self.degenerate

    @property
    def starts(self) -> DataFrame:
        """Every start's loss, with any penalty, sweeps and status. Start 0 is not random."""
        objective, sweeps, status = self._record
        if self.degenerate:
            status = np.where(diagnostics.at_best(self), Status.DEGENERATE, status)
        words = [Status(code).name.lower().replace("_", " ") for code in status]
        columns = {
            "loss": self._in_own_units(np.maximum(objective, 0)),
            "sweeps": sweeps,
            "status": words,
        }
        return frame(columns).rename_axis("start")

    def loadings(self, mode: Mode) -> DataFrame:
        """A mode's loadings, labelled. For PARAFAC2's rows they are `P_k F`, by slice."""
        axis = self._modes.axis(mode)
        if axis == 0 and isinstance(self._bound, Parafac2):
            return interpretation.slice_scores(self)
        return self._table(self.factors[axis], axis)

    def reconstruct(self, *, original: bool = False) -> Any:
        """The fitted array, preprocessed unless `original`. For `Linked`, a list of arrays."""
        fitted = undo(self._prepared.steps if original else [], self._fitted())
        return self._bound.split(fitted) if isinstance(self._bound, Linked) else fitted

    def transform(self, new: Any, mode: Mode = 0, *, weights: Any = None) -> DataFrame:
        """Loadings for new levels of a mode, from raw data, preprocessed as the fit's were."""
        return scoring.transform(self, new, self._modes.axis(mode), weights)

    def structure(self, mode: Mode = 1, *, per_slice: bool = False) -> DataFrame:
        """Inner products of the variables with components of unit length (Krijnen, section 1.5)."""
        return interpretation.structure(self, self._modes.axis(mode), per_slice)

    def contrast(self) -> DataFrame:
        """The lowest elements of S, B and C, as in Krijnen's Table 4.2."""
        return interpretation.contrast(self)

    def clusters(self) -> DataFrame:
        """Each variable's cluster, and whether it is confirmed, suspect or incorrect."""
        return interpretation.clusters(self)

    def fit_per_level(self, mode: Mode) -> DataFrame:
        """The error table of a mode: each level's fit, mean squared error, stress and leverage."""
        return diagnostics.fit_per_level(self, self._modes.axis(mode))

    def fit_per_component(self, mode: Mode | None = None) -> DataFrame:
        """The sum of squares that each component explains, in all or for each level of a mode."""
        return interpretation.fit_per_component(
            self, None if mode is None else self._modes.axis(mode)
        )

    def cosines(self, mode: Mode) -> DataFrame:
        """The cosines between a mode's columns, which are correlations if they are centred."""
        return diagnostics.cosines(self, self._modes.axis(mode))

    def diagnostics(self) -> Diagnostics:
        """The checks of Harshman and Lundy (1994, section 3.3)."""
        return diagnostics.Diagnostics(self)

    def core_consistency(self) -> float:
        """Bro and Kiers's (2003) percentage: near 100 if the components need no interactions."""
        return diagnostics.core_consistency(self)

    def f_test(self) -> FTest:
        """For Tucker, the canonical solution and its test against this least-squares one."""
        return tucker_test.against_canonical(self)

    def rescale(self, mode: Mode) -> Fit:
        """The same solution with the components' sizes in `mode`, and unit columns elsewhere."""
        return rotation.rescale(self, self._modes.axis(mode))

    def rotate(self, method: str = "varimax", *, normalize: bool = False) -> Fit:
        """Rotate by "varimax", "harris-kaiser" (Weighted PCA, SUMPCA) or "core" (Tucker).

        `normalize` gives the rows unit length while the rotation is found.
        """
        return rotation.rotate(self, method, normalize)

    def plot(
        self, kind: str = "loadings", *, mode: Mode | None = None, pair: Sequence[int] = (0, 1)
    ) -> Figure:
        """Draw "loadings", "components", "starts", "influence", "core" or "relations".

        `mode` picks one mode, and `pair` the two columns that "components" plots.
        """
        return report.plot(self, kind, mode, pair)

    def to_tensorly(self) -> Any:
        """TensorLy's `CPTensor`. To go the other way, pass one to `fit` as `init`."""
        interpretation.require_outer_products(self, "TensorLy's CP form")
        from tensorly.cp_tensor import CPTensor

        return CPTensor((np.ones(self.factors[0].shape[1]), list(self.factors)))

    def save(self, path: PathLike) -> None:
        """Write everything to one NetCDF file, which `load` reads."""
        from jaxparafac.results.saving import save

        save(self, path)

    def export(self, path: PathLike) -> None:
        """Write the loadings to a .csv or .xlsx file."""
        from jaxparafac.data.export import export_tables

        export_tables(report.loading_tables(self), path)

    def _document(self) -> Document:
        return report.document(self)

    def _warnings(self) -> list[JaxparafacWarning]:
        return diagnostics.warnings(self)

    def _table(self, loadings: np.ndarray, axis: int, modes: Modes | None = None) -> DataFrame:
        names = self._bound.component_names(axis, loadings.shape[1])
        return labelled_table(loadings, modes or self._modes, axis, names)

    def _in_own_units(self, squares: Any) -> Any:
        unit = np.float64(self._prepared.data.unit)
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(squares, np.float64) * unit * unit

    def _values(self) -> np.ndarray:
        """The preprocessed array, NaN where cells do not count."""
        data, observed, _ = self._prepared
        values = np.asarray(data.values) * data.unit
        return values if observed is None else np.where(observed, values, np.nan)

    def _fitted(self, params: Params | None = None) -> np.ndarray:
        with full_precision():
            return np.array(_reconstruct(self._bound, params or self._best.params))

    def _scaled_params(self) -> Params:
        """The parameters in `Data`'s units."""
        with full_precision():
            return to_numpy(_rescale(self._bound, self._best.params, 1 / self._prepared.data.unit))

    def _with_params(self, factors: Sequence[Any], **parts: Any) -> Fit:
        params = Params(tuple(factors), self._best.params.parts | parts)
        return dataclasses.replace(
            self, _best=self._best._replace(params=with_dtype(params, self.settings.dtype))
        )


def degenerate(best: programs.Summary) -> np.ndarray:
    return np.asarray(best.triple_cosine < DEGENERATE_BELOW)


def converged(record: Record, data: Data) -> np.ndarray:
    """Whether any start that ties for the lowest loss converged."""
    lowest = record.objective.min(axis=-1, keepdims=True)
    tied = agree(record.objective, lowest, np.asarray(data.total)[..., None], 1e-9)
    return np.any(tied & (record.status == Status.CONVERGED), axis=-1)


@program()
def _reconstruct(model: Model, params: Params) -> Array:
    return model.reconstruct(params)


@program()
def _rescale(model: Model, params: Params, factor: Array) -> Params:
    return model.rescale(params, factor)
