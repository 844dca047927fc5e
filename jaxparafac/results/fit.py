"""The result of `fit`. Its methods are short, and hand over to the module for each job."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxparafac.data.files import PathLike
from jaxparafac.data.preprocess import undo
from jaxparafac.modes import Mode
from jaxparafac.present.document import Document
from jaxparafac.results import diagnostics, interpretation, report, rotation, scoring, tucker_test
from jaxparafac.results.state import Descent, Fitted

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from jaxparafac.results.diagnostics import Diagnostics
    from jaxparafac.results.tucker_test import FTest


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Fitted):
    """The best solution of one model on one array, in NumPy and labels."""

    @property
    def descent(self) -> Descent | None:
        """None, unless it was fitted under another loss than least squares."""
        return self._state.descent

    @property
    def modes(self) -> tuple[str, ...]:
        """The name of each mode."""
        return self._state.modes.names

    @property
    def shape(self) -> tuple[int, ...]:
        return self._state.modes.shape

    @property
    def factors(self) -> tuple[np.ndarray, ...]:
        """One loading matrix a mode, `(levels, rank)`."""
        return self._state.factors

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The model's own named parts, such as a core."""
        return self._state.parts

    @property
    def loss(self) -> float:
        """The weighted residual sum of squares over the observed cells, after preprocessing."""
        return float(self._state.in_own_units(self._state.best.loss))

    @property
    def penalty(self) -> float:
        """What `Ridge`, `Lasso` and `Smooth` add to the loss."""
        return float(self._state.in_own_units(self._state.best.penalty))

    @property
    def explained(self) -> float:
        """1 − `loss` / total sum of squares."""
        return float(self._state.explained)

    @property
    def triple_cosine(self) -> float:
        """The lowest cosine between two components, the product of those in all modes."""
        return float(self._state.best.triple_cosine)

    @property
    def degenerate(self) -> bool:
        """Whether the triple cosine is below −0.85."""
        return bool(self._state.degenerate)

    @property
    def converged(self) -> bool:
        """Whether the loss stopped falling. A degenerate fit never counts as converged."""
        return bool(self._state.converged)

    @property
    def starts(self) -> DataFrame:
        """Every start's loss, with any penalty, sweeps and status. Start 0 is not random."""
        return diagnostics.start_table(self._state)

    def loadings(self, mode: Mode) -> DataFrame:
        """A mode's loadings, labelled. For PARAFAC2's rows they are `P_k F`, by slice."""
        return interpretation.loadings(self._state, self._state.modes.axis(mode))

    def reconstruct(self, *, original: bool = False) -> Any:
        """The fitted array, preprocessed unless `original`. For `Linked`, a list of arrays."""
        fitted = undo(self._state.prepared.steps if original else [], self._state.fitted())
        return self._state.layout.unpack(fitted)

    def transform(self, new: Any, mode: Mode = 0, *, weights: Any = None) -> DataFrame:
        """Loadings for new levels of a mode, from raw data, preprocessed as the fit's were."""
        return scoring.transform(self._state, new, self._state.modes.axis(mode), weights)

    def structure(self, mode: Mode = 1, *, per_slice: bool = False) -> DataFrame:
        """Inner products of the variables with components of unit length (Krijnen, section 1.5)."""
        return interpretation.structure(self._state, self._state.modes.axis(mode), per_slice)

    def contrast(self) -> DataFrame:
        """The lowest elements of S, B and C, as in Krijnen's Table 4.2."""
        return interpretation.contrast(self._state)

    def clusters(self) -> DataFrame:
        """Each variable's cluster, and whether it is confirmed, suspect or incorrect."""
        return interpretation.clusters(self._state)

    def fit_per_level(self, mode: Mode) -> DataFrame:
        """The error table of a mode: each level's fit, mean squared error, stress and leverage."""
        return diagnostics.fit_per_level(self._state, self._state.modes.axis(mode))

    def fit_per_component(self, mode: Mode | None = None) -> DataFrame:
        """The sum of squares that each component explains, in all or for each level of a mode."""
        return interpretation.fit_per_component(
            self._state, None if mode is None else self._state.modes.axis(mode)
        )

    def cosines(self, mode: Mode) -> DataFrame:
        """The cosines between a mode's columns, which are correlations if they are centred."""
        return diagnostics.cosines(self._state, self._state.modes.axis(mode))

    def diagnostics(self) -> Diagnostics:
        """The checks of Harshman and Lundy (1994, section 3.3)."""
        return diagnostics.Diagnostics(self)

    def core_consistency(self) -> float:
        """Bro and Kiers's (2003) percentage: near 100 if the components need no interactions."""
        return diagnostics.core_consistency(self._state)

    def f_test(self) -> FTest:
        """For Tucker, the canonical solution and its test against this least-squares one."""
        test, canonical = tucker_test.against_canonical(self._state)
        return test._replace(canonical=Fit(canonical))

    def rescale(self, mode: Mode) -> Fit:
        """The same solution with the components' sizes in `mode`, and unit columns elsewhere."""
        return Fit(rotation.rescale(self._state, self._state.modes.axis(mode)))

    def rotate(self, method: str = "varimax", *, normalize: bool = False) -> Fit:
        """Rotate by "varimax", "harris-kaiser" (Weighted PCA, SUMPCA) or "core" (Tucker).

        `normalize` gives the rows unit length while the rotation is found.
        """
        return Fit(rotation.rotate(self._state, method, normalize))

    def plot(
        self, kind: str = "loadings", *, mode: Mode | None = None, pair: Sequence[int] = (0, 1)
    ) -> Figure:
        """Draw "loadings", "components", "starts", "influence", "core" or "relations".

        `mode` picks one mode, and `pair` the two columns that "components" plots.
        """
        return report.plot(self._state, kind, mode, pair)

    def to_tensorly(self) -> Any:
        """TensorLy's `CPTensor`. To go the other way, pass one to `fit` as `init`."""
        interpretation.require_outer_products(self._state, "TensorLy's CP form")
        from tensorly.cp_tensor import CPTensor

        return CPTensor((np.ones(self.factors[0].shape[1]), list(self.factors)))

    def save(self, path: PathLike) -> None:
        """Write everything to one NetCDF file, which `load` reads."""
        from jaxparafac.results.saving import save

        save(self._state, path)

    def export(self, path: PathLike) -> None:
        """Write the loadings to a .csv or .xlsx file."""
        from jaxparafac.data.export import export_tables

        export_tables(report.loading_tables(self._state), path)

    def _document(self) -> Document:
        return report.document(self._state)


def load(path: PathLike) -> Fit:
    """Read a fit that `Fit.save` wrote, in this or any earlier version."""
    from jaxparafac.results import saving  # It loads xarray.

    return Fit(saving.load(path))
