"""The result of `fit`. Its methods are short, and hand over to the module for each job."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxparafac.data.files import PathLike
from jaxparafac.data.preprocess import undo
from jaxparafac.losses.functions import GivenLoss
from jaxparafac.modes import Mode
from jaxparafac.present.document import Document
from jaxparafac.results import deviance, diagnostics, interpretation, report, rotation, tucker_test
from jaxparafac.results.applying import Applicable
from jaxparafac.results.solution import parts, pictures
from jaxparafac.results.solution.tables import Tables, tables_of
from jaxparafac.results.state import Descent

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike
    from pandas import DataFrame
    from tensorly.cp_tensor import CPTensor
    from xarray import DataArray

    from jaxparafac.results.diagnostics import Diagnostics
    from jaxparafac.results.tucker_test import FTest


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Applicable):
    """The best solution of one model on one array, in NumPy and labels.

    `fit` and `load` return one. Its statistics are taken over the observed cells of the
    preprocessed array, with the cell weights. A mode is given by position or by name.

    Example:
        >>> import jaxparafac as jp
        >>> fit = jp.fit(jp.simulate((12, 5, 4), 2, noise=0.1).x, jp.Parafac(2))
        >>> round(fit.explained, 2), fit.converged, fit.degenerate
        (0.99, True, False)
        >>> [factor.shape for factor in fit.factors]
        [(12, 2), (5, 2), (4, 2)]
    """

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
        """How many levels each mode has."""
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
        """Whether the triple cosine is below −0.85, in a fit that is not exact."""
        return bool(self._state.degenerate)

    @property
    def converged(self) -> bool:
        """Whether the loss stopped falling. A degenerate fit never counts as converged."""
        return bool(self._state.converged)

    @property
    def starts(self) -> DataFrame:
        """Every start's loss, with any penalty, sweeps and status. Start 0 is not random.

        Under `loss=`, it is that loss, with half of any penalty.
        """
        return diagnostics.start_table(self._state)

    @property
    def stages(self) -> DataFrame:
        """The stages that ran, in order, with their solver, starts, iterations and objective.

        The objective is the lowest that a stage reached on its own problem, which for screening or
        a refit is not quite yours. `kept` says whether the fit went on from the stage's result.
        """
        return diagnostics.stage_table(self._state)

    @property
    def deviance_explained(self) -> float:
        """1 − the fit's own loss / that without a model. Under least squares it is `explained`.

        Without a model, every cell gets the mean, or zero if that costs less.
        """
        return deviance.deviance_explained(self._state)

    def loadings(self, mode: Mode) -> DataFrame:
        """A mode's loadings, labelled. For PARAFAC2's rows they are `P_k F`, by slice.

        Args:
            mode: the mode to show.

        Returns:
            One row a level, and one column a component.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> fit = jp.fit(x, jp.Parafac(2))
            >>> fit.loadings(1).columns.tolist()
            ['1', '2']
        """
        return interpretation.loadings(self._state, self._state.modes.axis(mode))

    def reconstruct(self, *, original: bool = False) -> Any:
        """The fitted array, with a value for missing cells too.

        Args:
            original: undo the preprocessing. A centred fibre that had no observed cell has no mean
                to restore, and is NaN.

        Returns:
            An array in the shape of the data; for `Linked`, a list of arrays.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> fit = jp.fit(x, jp.Parafac(2))
            >>> bool(abs(((x - fit.reconstruct()) ** 2).sum() - fit.loss) < 1e-9)
            True
        """
        fitted = undo(self._state.prepared.steps if original else [], self._state.fitted())
        return self._state.layout.unpack(fitted)

    def predict(self) -> Any:
        """The expected cells in the data's own units, such as probabilities or mean counts.

        Unlike `reconstruct`, it undoes the loss's link and the preprocessing.

        Returns:
            An array in the shape of the data; for `Linked`, a list of arrays.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> fit = jp.fit(x, jp.Parafac(2))
            >>> bool(abs(x - fit.predict() - fit.residuals()).max() < 1e-12)
            True
        """
        state = self._state
        return state.layout.unpack(undo(state.prepared.steps, deviance.means(state)))

    def residuals(self) -> DataArray | list[DataArray]:
        """The preprocessed cells less their fitted values, labelled, and NaN where missing.

        Under another loss they are deviance residuals: the signed root of twice each cell's loss.

        Returns:
            An array in the shape of the data; for `Linked`, a list of arrays.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> jp.fit(x, jp.Parafac(2)).residuals().dims
            ('mode_0', 'mode_1', 'mode_2')
        """
        return self._state.labelled(deviance.residuals(self._state))

    def structure(self, mode: Mode = 1, *, per_slice: bool = False) -> DataFrame:
        """The structure matrix, `S = Σ X_k' A D_k` (Krijnen, 1993, section 1.5).

        Its elements are the inner products of the variables with components of unit length, and
        are correlations if persons were centred and variables scaled. With missing cells or
        weights, each is the weighted correlation over the variable's own cells (the cosine, if the
        variables are not centred), times the variable's length.

        Args:
            mode: the mode of the variables.
            per_slice: give each slice's term of the sum, or NaN where it lacks the variable.

        Returns:
            One row a variable, or a slice and variable, and one column a component.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> fit = jp.fit(x, jp.Parafac(2), preprocess=jp.Preprocess(center=[0], scale=[1]))
            >>> bool(fit.structure().abs().max(axis=None) <= 1)
            True
        """
        return interpretation.structure(self._state, self._state.modes.axis(mode), per_slice)

    def contrast(self) -> DataFrame:
        """Whether any component sets some levels against others, as in Krijnen's (1993) Table 4.2.

        Returns:
            A row for the structure matrix and for each mode but the first: its `lowest` element
            once each column's largest is positive, that column, and whether any has both signs.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> fit = jp.fit(x, jp.Parafac(2))
            >>> fit.contrast().index.tolist()
            ['structure', 'mode_1', 'mode_2']
        """
        return interpretation.contrast(self._state)

    def clusters(self) -> DataFrame:
        """For PFCV and PFOCV, how well each variable suits its cluster (Krijnen, 1993, 5.3).

        Returns:
            One row a variable: its cluster and the nearest other, its element of `structure` for
            each, and a `verdict`. That is "incorrect" if the other explains more of it, "suspect"
            if the other explains a third as much, and else "confirmed".

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> fit = jp.fit(x, jp.pfcv(list("aabbb")))
            >>> fit.clusters()["cluster"].tolist()
            ['a', 'a', 'b', 'b', 'b']
        """
        return interpretation.clusters(self._state)

    def fit_per_level(self, mode: Mode) -> DataFrame:
        """The error table of a mode (Harshman and Lundy, 1994, section 3.3).

        Args:
            mode: the mode whose levels to compare.

        Returns:
            One row a level: its `total` and residual (`loss`) sums of squares, `explained`,
            `mean_squared_error`, `stress`, and `leverage`, the diagonal of `F (F'F)⁻¹ F'` for the
            mode's loadings F.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> fit = jp.fit(x, jp.Parafac(2))
            >>> round(float(fit.fit_per_level(0)["leverage"].sum()), 6)
            2.0
        """
        return diagnostics.fit_per_level(self._state, self._state.modes.axis(mode))

    def fit_per_component(self, mode: Mode | None = None) -> DataFrame:
        """The sum of squares that each component explains (Krijnen, 1993, section 1.3).

        It is refused where the components' contributions overlap, and so do not add up.

        Args:
            mode: split it over this mode's levels.

        Returns:
            Each component's `sum_of_squares` and share `explained`; or, with `mode`, one row a
            level and one column a component.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> fit = jp.fit(x, jp.WeightedPCA(2))
            >>> bool(abs(fit.fit_per_component()["explained"].sum() - fit.explained) < 1e-4)
            True
        """
        return interpretation.fit_per_component(
            self._state, None if mode is None else self._state.modes.axis(mode)
        )

    def cosines(self, mode: Mode) -> DataFrame:
        """The cosines between a mode's columns, which are correlations if they are centred.

        Args:
            mode: the mode whose loadings to compare.

        Returns:
            One row and one column a component.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> fit = jp.fit(x, jp.Parafac(2))
            >>> fit.cosines(0).shape
            (2, 2)
        """
        return diagnostics.cosines(self._state, self._state.modes.axis(mode))

    def correlations(self, mode: Mode) -> DataFrame:
        """Pearson's correlations between a mode's columns, such as the persons' scores.

        Args:
            mode: the mode whose loadings to compare.

        Returns:
            One row and one column a component; NaN for a column that is constant.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> jp.fit(x, jp.Parafac(2)).correlations(0).shape
            (2, 2)
        """
        table = self.loadings(mode)
        return interpretation.correlations(table.to_numpy(), table.columns)

    def core(self) -> DataArray:
        """Tucker's core, or for PARAFAC the core that fits best with its loadings.

        A cell says how strongly one component of each mode go together. If PARAFAC suits the data,
        its core has ones on the superdiagonal, and little else.

        Returns:
            An array with the names of the modes, and the components as its levels.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> core = jp.fit(x, jp.Parafac(2)).core()
            >>> round(float(core.sel(mode_0="2", mode_1="2", mode_2="2")), 1)
            1.0
        """
        return parts.core_of(self._state).to_xarray()

    def diagnostics(self) -> Diagnostics:
        """The checks of Harshman and Lundy (1994, section 3.3)."""
        return diagnostics.Diagnostics(self)

    def core_consistency(self) -> float:
        """Bro and Kiers's (2003) percentage: near 100 if the components need no interactions.

        It is `100 (1 − ‖G − T‖² / rank)`, where G is the weighted least-squares Tucker core for
        these loadings, and T has ones on its superdiagonal. Each component's size is spread evenly
        over the modes first. For PARAFAC2, the first mode's loadings are each slice's own scores.

        Returns:
            At most 100. It is NaN where the data do not determine G: if the rank exceeds a mode's
            length, a factor's columns are dependent, or a component is empty.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> fit = jp.fit(x, jp.Parafac(2))
            >>> round(fit.core_consistency())
            100
        """
        return diagnostics.core_consistency(self._state)

    def f_test(self) -> FTest:
        """For Tucker, the test of the canonical solution against this least-squares one.

        It needs complete data, and takes the cells to be independent, so its degrees of freedom
        make no allowance for centring (Kapteyn, Neudecker and Wansbeek, 1986).

        Returns:
            The statistic, its degrees of freedom and p-value, and the `canonical` fit.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> fit = jp.fit(x, jp.Tucker((2, 2, 2)))
            >>> fit.f_test().degrees_of_freedom
            (30, 202)
        """
        test, canonical = tucker_test.against_canonical(self._state)
        return test._replace(canonical=Fit(canonical))

    def rescale(self, mode: Mode) -> Fit:
        """The same solution with the components' sizes in one mode, and unit columns elsewhere.

        Args:
            mode: the mode that takes the sizes.

        Returns:
            A new fit, with the same fitted values.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> fit = jp.fit(x, jp.Parafac(2))
            >>> (fit.rescale(0).loadings(2) ** 2).sum().round(6).tolist()
            [1.0, 1.0]
        """
        return Fit(rotation.rescale(self._state, self._state.modes.axis(mode)))

    def rotate(
        self,
        method: str = "varimax",
        *,
        normalize: bool = False,
        modes: Mode | Sequence[Mode] | None = None,
        weights: Mapping[Mode, float] | None = None,
        target: Mapping[Mode, ArrayLike] | None = None,
        oblique: bool = False,
    ) -> Fit:
        """Rotate to simple structure or to a target, if the model is free to rotate.

        Args:
            method: "varimax"; "oblimin", which is direct quartimin and lets the components
                correlate; or, for Weighted PCA and SUMPCA, "harris-kaiser", which does too. Tucker
                also has "core", which simplifies its core alone, and "joint", which simplifies
                core and loadings together (Kiers, 1998).
            normalize: give the rows unit length while the rotation is found.
            modes: for "varimax" and "oblimin", which of Tucker's modes to rotate; all by default.
            weights: for "joint", how much each mode's loadings count beside the core, which counts
                as one. A mode that is left out counts as zero, and only serves the core. By
                default the first mode does, and the others count as one.
            target: instead of a method, `{mode: matrix}`: the loadings to come near to, on any
                scale, with NaN for those that may be anything. A table is matched by its labels.
            oblique: let the components correlate on the way to the `target`.

        Returns:
            A new fit, with the same fitted values.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> fit = jp.fit(x, jp.Tucker((2, 2, 2)))
            >>> rotated = fit.rotate("joint", weights={1: 5, 2: 5})
            >>> bool(abs(rotated.reconstruct() - fit.reconstruct()).max() < 1e-9)
            True
        """
        request = rotation.Request(method, normalize, modes, weights, target, oblique)
        return Fit(rotation.rotate(self._state, request))

    def tables(self, mode: Mode = 1, *, salient: float = 0.4) -> Tables:
        """The solution on the scale that papers in psychology print it on.

        Args:
            mode: the mode of the variables.
            salient: the size from which a variable's loading is marked.

        Returns:
            Standardised loadings for the variables, and scores with a mean square of one for the
            other modes.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> scores = jp.fit(x, jp.Parafac(2)).tables().loadings(0)
            >>> (scores**2).mean().round(6).tolist()
            [1.0, 1.0]
        """
        return tables_of(self._state, self._state.modes.axis(mode), salient)

    def plot(
        self, kind: str = "loadings", *, mode: Mode | None = None, pair: Sequence[int] = (0, 1)
    ) -> Figure:
        """Draw the solution.

        Args:
            kind: "loadings", "components", "biplot", "joint", "trajectories", "profiles", "core",
                "relations", "starts" or "influence". docs/solution.md says how to read each.
            mode: the one mode to draw. For "biplot" and "trajectories" it is that of the
                variables, and for "joint" the one whose components get a panel each.
            pair: the two components to plot against each other, counted from 0.

        Returns:
            A matplotlib figure.
        """
        return pictures.plot(self._state, kind, mode, pair)

    def to_tensorly(self) -> CPTensor:
        """TensorLy's `CPTensor`. To go the other way, pass one to `fit` as `init`."""
        interpretation.require_outer_products(self._state, "TensorLy's CP form")
        from tensorly.cp_tensor import CPTensor

        return CPTensor((np.ones(self.factors[0].shape[1]), list(self.factors)))

    def save(self, path: PathLike) -> None:
        """Write everything to one NetCDF file, which `load` reads.

        Args:
            path: the file to write or replace.
        """
        from jaxparafac.results.saving import save

        save(self._state, path)

    def export(self, path: PathLike) -> None:
        """Write the loadings as tables, with any core, relations or correlations.

        Args:
            path: a .csv or .xlsx file.
        """
        from jaxparafac.data.export import export_tables

        export_tables(
            parts.beside(parts.loading_tables(self._state), parts.tables(self._state)), path
        )

    def _document(self) -> Document:
        return report.document(self._state)

    def _page(self) -> Document:
        return report.page(self._state)


def load(path: PathLike, *, loss: GivenLoss | None = None) -> Fit:
    """Read a fit that `Fit.save` wrote, in this or any earlier version.

    Args:
        path: the file.
        loss: your own function, if the fit was made under one. A file holds no code, and
            `Fit.transform` needs it.

    Returns:
        The fit, with its data, preprocessing and settings.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> jp.fit(x, jp.Parafac(2)).save("fit.nc")
        >>> jp.load("fit.nc").model
        Parafac(2)
    """
    from jaxparafac.results import saving  # It loads xarray.

    fit = saving.load(path)
    return Fit(fit if loss is None else deviance.with_own_loss(fit, loss))
