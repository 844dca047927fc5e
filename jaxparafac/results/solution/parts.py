"""A model's parts beside its loadings, such as a core, with their labels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.errors import InputError
from jaxparafac.linalg.host import unit_columns
from jaxparafac.models.capabilities import OuterProducts
from jaxparafac.models.named import name_of
from jaxparafac.present.document import frame
from jaxparafac.results import diagnostics, interpretation
from jaxparafac.results.state import FitState

if TYPE_CHECKING:
    from pandas import DataFrame

_SQUARE_PARTS = {"relations": ("from", "to"), "correlations": ("component", "component")}
"""The matrices between components, and the names of their two sides."""


def loading_tables(fit: FitState) -> dict[str, DataFrame]:
    """Each mode's loadings, with a plain index."""
    names = fit.modes.names
    return {mode: flat(interpretation.loadings(fit, at), mode) for at, mode in enumerate(names)}


def flat(table: DataFrame, name: str) -> DataFrame:
    """A table whose rows have two labels, such as a slice and a row, with one label for each."""
    if table.index.nlevels == 1:
        return table
    return table.set_axis([f"{outer}: {inner}" for outer, inner in table.index]).rename_axis(name)


def tables(fit: FitState) -> dict[str, DataFrame]:
    """The parts without which the loadings cannot be interpreted."""
    found = {"core": core_table(core_of(fit))} if "core" in fit.parts else {}
    if name := square_part(fit):
        found[name] = labelled_part(fit, name, fit.parts[name])
    return found


def beside(modes: Mapping[str, DataFrame], others: Mapping[str, DataFrame]) -> dict[str, DataFrame]:
    """Both sets of tables, even if a mode is called "core"."""
    return {**modes, **{f"{n} (model)" if n in modes else n: table for n, table in others.items()}}


def core_of(fit: FitState) -> Labelled:
    if "core" in fit.parts:
        return labelled_core(fit, fit.parts["core"])
    if not isinstance(fit.bound, OuterProducts):
        raise InputError(f"{name_of(fit.model)} has no core. Tucker and PARAFAC have one.")
    return labelled_core(fit, _least_squares_core(fit))


def labelled_core(fit: FitState, values: np.ndarray) -> Labelled:
    """The components are numbered, but an unreduced mode keeps its own levels."""
    levels = [
        fit.modes.levels[axis]
        if is_unreduced(fit, axis)
        else np.array(fit.component_names(axis, length))
        for axis, length in enumerate(values.shape)
    ]
    return Labelled(values, fit.modes.names, tuple(levels))


def is_unreduced(fit: FitState, axis: int) -> bool:
    factor = fit.best.params.factors[axis]
    is_square = "core" in fit.parts and factor.shape[0] == factor.shape[1]
    return is_square and fit.role(axis).no_scoring is not None


def core_table(core: Labelled) -> DataFrame:
    """A column for each component of the first mode, and a row for each combination of the rest."""
    names = [
        [f"{mode} {one}" for one in own] for mode, own in zip(core.modes, core.levels, strict=True)
    ]
    rows = [_cell_name(names[1:], cell, ", ") for cell in np.ndindex(core.values.shape[1:])]
    return frame(core.values.reshape(len(names[0]), -1).T, index=rows, columns=names[0])


def largest_core_cells(fit: FitState) -> DataFrame:
    core, modes, levels, *_ = core_of(fit)
    labels = [_cell_name(levels, cell, " ") for cell in np.ndindex(core.shape)]
    table = frame({"value": core.ravel()}, index=labels).rename_axis(" ".join(modes))
    # The terms overlap unless the bases are orthonormal, and then have no shares of their own.
    if all(np.allclose(f.T @ f, np.eye(f.shape[1]), atol=1e-4) for f in fit.factors):
        table["explained"] = unit_columns(core.reshape(-1, 1))[:, 0] ** 2 * fit.explained
    return table.sort_values("value", key=abs, ascending=False)


def square_part(fit: FitState) -> str | None:
    """The name of the model's matrix between components, if it has one."""
    return next((name for name in _SQUARE_PARTS if name in fit.best.params.parts), None)


def labelled_part(fit: FitState, name: str, values: np.ndarray) -> DataFrame:
    """Any part, or values in its shape, as a table."""
    if name == "core":
        return core_table(labelled_core(fit, values))
    if name in _SQUARE_PARTS:
        rows, columns = (fit.component_names(axis, values.shape[axis]) for axis in (0, 1))
        sides = dict(zip(("index", "columns"), _SQUARE_PARTS[name], strict=True))
        return frame(values, index=rows, columns=columns).rename_axis(**sides)
    if name == "slice_weights":
        return frame({name: values}, index=fit.modes.levels[2]).rename_axis(fit.modes.names[2])
    return frame(values.reshape(len(np.atleast_1d(values)), -1))


def _cell_name(
    levels: Sequence[Sequence[object] | np.ndarray], cell: tuple[int, ...], joint: str
) -> str:
    return joint.join(str(own[index]) for own, index in zip(levels, cell, strict=True))


def _least_squares_core(fit: FitState) -> np.ndarray:
    rank = fit.factors[0].shape[1]
    if np.isnan(diagnostics.core_consistency(fit)):
        raise InputError(
            f"The data do not determine a core: some mode has fewer than {rank} independent "
            "columns. Lower the rank."
        )
    data = fit.prepared.data
    weights = np.ones(fit.modes.shape) if data.weights is None else data.weights / data.heaviest
    bases, triangles = zip(*(np.linalg.qr(np.float64(one)) for one in fit.factors), strict=True)
    core = diagnostics._least_squares_core(np.asarray(data.values), np.asarray(weights), bases)
    return diagnostics._multiplied(core, [np.linalg.inv(one) for one in triangles]) * data.unit
