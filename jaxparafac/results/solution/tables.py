"""A solution on the scale that papers in psychology print it on."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxparafac.data.files import PathLike
from jaxparafac.data.labelled import Labelled
from jaxparafac.data.preprocess import in_words
from jaxparafac.errors import InputError
from jaxparafac.linalg.host import column_lengths
from jaxparafac.models.capabilities import SeparateComponents, SliceScores
from jaxparafac.models.named import name_of
from jaxparafac.modes import Mode
from jaxparafac.present.document import Document, Salient, Section, frame
from jaxparafac.results import diagnostics, interpretation
from jaxparafac.results.result import Result, plots
from jaxparafac.results.solution import parts
from jaxparafac.results.state import FitState
from jaxparafac.value import non_negative_number

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure
    from pandas import DataFrame, Series

_MOST_PRINTED_SCORES = 30


@dataclass(frozen=True, repr=False, eq=False)
class Tables(Result):
    """The tables of a solution, as `Fit.tables` gives them.

    A variable's loading is its standardised regression weight on a component: both are scaled to a
    mean square of one. If the data were centred and the components are uncorrelated, that is their
    correlation. The columns of the other modes have a mean square of one too (Harshman and Lundy,
    1994), so the tables multiply out to the standardised data.

    Attributes:
        mode: the mode of the variables.
        salient: the size from which a variable's loading is marked.
        correlations: between the components that the variables load on.
        communalities: the share of each variable's sum of squares that the model explains.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> tables = jp.fit(x, jp.WeightedPCA(2)).rotate().tables()
        >>> explained = (tables.loadings(1) ** 2).sum(axis=1)
        >>> bool(abs(explained - tables.communalities).max() < 1e-4)
        True
    """

    mode: str
    salient: float
    correlations: DataFrame
    communalities: Series
    _loadings: list[DataFrame]
    _core: Labelled | None
    _fit: FitState

    def loadings(self, mode: Mode) -> DataFrame:
        """A mode's loadings or scores: one row a level, and one column a component."""
        return self._loadings[self._fit.modes.axis(mode)].copy()

    def core(self) -> xr.DataArray:
        """Tucker's core, on the scale that goes with these loadings."""
        if self._core is None:
            raise InputError(f"The tables of {name_of(self._fit.model)} need no core.")
        return self._core.to_xarray()

    def plot(self) -> Figure:
        """The loadings of every mode."""
        return plots().loadings(dict(zip(self._fit.modes.names, self._loadings, strict=True)))

    def export(self, path: PathLike) -> None:
        """Write the tables to a .csv or .xlsx file, as `Fit.export` does."""
        from jaxparafac.data.export import export_tables

        others = {} if self._core is None else {"core": parts.core_table(self._core)}
        others |= {
            "correlations": self.correlations,
            "communalities": self.communalities.to_frame(),
        }
        named = zip(self._fit.modes.names, self._loadings, strict=True)
        export_tables(parts.beside({m: parts.flat(one, m) for m, one in named}, others), path)

    def _marked(self) -> DataFrame:
        table = self.loadings(self.mode)
        cells = [[Salient(x) if abs(x) >= self.salient else x for x in row] for row in table.values]
        marked = frame(cells, index=table.index, columns=table.columns, dtype=object)
        return marked.assign(communality=self.communalities.to_numpy())

    def _document(self) -> Document:
        fit = self._fit
        note = f"Standardised loadings; those of size {self.salient:g} or more are marked."
        sections = [Section(f"Loadings of {self.mode}", note, self._marked(), self.plot)]
        is_ragged = isinstance(fit.bound, SliceScores)
        for axis, (mode, table) in enumerate(zip(fit.modes.names, self._loadings, strict=True)):
            if mode == self.mode or parts.is_unreduced(fit, axis) or (is_ragged and axis == 0):
                continue
            if len(table) <= _MOST_PRINTED_SCORES or axis > 0:
                sections.append(
                    Section(f"{'Weights' if axis else 'Scores'} of {mode}", table=table)
                )
            elif table.shape[1] > 1:
                between = interpretation.correlations(table.to_numpy(), table.columns)
                sections.append(Section(f"Correlations of the scores of {mode}", table=between))
        if self._core is not None:
            sections.append(Section("Core", table=parts.core_table(self._core)))
        if len(self.correlations) > 1:
            title = f"Correlations of the components of {self.mode}"
            sections.append(Section(title, table=self.correlations))
        opening = f"The model explains {fit.explained:.2%} of the sum of squares."
        return Document(
            f"{name_of(fit.model)} on {fit.modes.describe_shape()}",
            [f"{in_words(fit.settings.preprocess, fit.modes)} {opening}"]
            + [str(warning) for warning in diagnostics.warnings_of(fit)],
            sections,
            {"model": repr(fit.model)} | fit.settings.described(),
        )


def tables_of(fit: FitState, axis: int, salient: float) -> Tables:
    has_scores = isinstance(fit.bound, SeparateComponents | SliceScores) or "core" in fit.parts
    if not (has_scores and fit.bound.layout in ("dense", "ragged")):
        raise InputError(
            f"{name_of(fit.model)} has no scores to standardise. Use its loadings as they are."
        )
    components = existing_components(fit, axis)
    sizes = _root_mean_squares(components)
    tables = [interpretation.loadings(fit, other) for other in range(len(fit.modes.names))]
    scales = [
        sizes if other == axis else 1 / _size_of_scores(fit, other, table)
        for other, table in enumerate(tables)
    ]
    tables = [table * scale for table, scale in zip(tables, scales, strict=True)]
    tables[axis] = tables[axis] / _root_mean_squares(_variables(fit, axis))[:, None]
    core = None
    if "core" in fit.parts:
        core = parts.labelled_core(fit, fit.parts["core"] / math.prod(np.ix_(*scales)))
    return Tables(
        fit.modes.names[axis],
        non_negative_number("salient", salient),
        interpretation.correlations(components, tables[axis].columns),
        diagnostics.fit_per_level(fit, axis)["explained"].rename("communality"),
        tables,
        core,
        fit,
    )


def existing_components(fit: FitState, axis: int) -> np.ndarray:
    """What a mode's loadings multiply, `(cells, rank)`, without any padding of short slices."""
    components = interpretation.components_of(fit, axis).T
    if fit.bound.layout != "ragged":
        return components
    return components[interpretation.existing_rows(fit).ravel()]


def _variables(fit: FitState, axis: int) -> np.ndarray:
    return np.moveaxis(fit.values(), axis, -1).reshape(-1, fit.modes.shape[axis])


def _size_of_scores(fit: FitState, axis: int, table: DataFrame) -> np.ndarray:
    """A mode whose scale is part of the model keeps it."""
    model, count = fit.bound, len(fit.modes.names)
    is_free = "core" in fit.parts and not parts.is_unreduced(fit, axis)
    if not (
        is_free or (isinstance(model, SeparateComponents) and axis in model.sized_modes(count))
    ):
        return np.ones(table.shape[1])
    return _root_mean_squares(table.to_numpy())


def _root_mean_squares(columns: np.ndarray) -> np.ndarray:
    """Over the cells that are not NaN. A column of zeros gets one, so that it can be divided by."""
    sizes = column_lengths(np.nan_to_num(columns))[0] / np.sqrt(np.sum(~np.isnan(columns), axis=0))
    return np.where(sizes > 0, sizes, 1)
