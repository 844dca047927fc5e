"""A fit in words, tables and figures."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from jaxparafac.errors import InputError
from jaxparafac.linalg.host import unit_columns
from jaxparafac.models.named import name_of
from jaxparafac.modes import Mode
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.results import diagnostics, interpretation
from jaxparafac.results.result import plots
from jaxparafac.results.state import FitState

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def document(fit: FitState) -> Document:
    starts = len(fit.record.status)
    headline = (
        f"The model explains {fit.explained:.2%} of the sum of squares. "
        f"{diagnostics.at_best(fit).sum()} of {starts} starts reached this solution."
    )
    if fit.descent:
        headline = f"Fitted under {fit.descent.loss}, which is {fit.descent.value:.6g}. {headline}"
    tables = loading_tables(fit).items()
    sections = [
        Section("Loadings", figure=partial(plot, fit)),
        *(Section(f"Loadings of {mode}", table=table) for mode, table in tables),
        *_own_parts(fit),
        Section("Starts", figure=partial(plot, fit, "starts")),
        Section("Error and leverage of each level", figure=partial(plot, fit, "influence")),
    ]
    return Document(
        f"{name_of(fit.model)} on {fit.modes.describe_shape()}",
        [
            headline,
            *map(str, [*diagnostics.input_warnings(fit), *diagnostics.warnings_of(fit)]),
        ],
        sections,
        {"model": repr(fit.model)} | fit.settings.described(),
    )


def loading_tables(fit: FitState) -> dict[str, DataFrame]:
    """Each mode's loadings, with a plain index."""
    tables = {mode: interpretation.loadings(fit, at) for at, mode in enumerate(fit.modes.names)}
    for mode, table in tables.items():
        if table.index.nlevels > 1:
            table.index = [f"{outer}: {inner}" for outer, inner in table.index]
            table.index.name = mode
    return tables


def plot(
    fit: FitState, kind: str = "loadings", mode: Mode | None = None, pair: Sequence[int] = (0, 1)
) -> Figure:
    def chosen(tables: dict[str, DataFrame]) -> dict[str, DataFrame]:
        name = None if mode is None else fit.modes.names[fit.modes.axis(mode)]
        return {key: table for key, table in tables.items() if name in (None, key)}

    drawings: dict[str, Callable[[], Figure]] = {
        "loadings": lambda: plots().loadings(chosen(loading_tables(fit))),
        "components": lambda: _components(fit, 1 if mode is None else mode, pair),
        "starts": lambda: plots().starts(diagnostics.start_table(fit)),
        "influence": lambda: plots().influence(chosen(diagnostics.error_tables(fit))),
    }
    if "core" in fit.parts:
        drawings["core"] = lambda: plots().core(fit.parts["core"], fit.modes.names)
    if (relations := _relations(fit)) is not None:
        drawings["relations"] = lambda: plots().relations(*relations)
    if kind not in drawings:
        raise InputError(f"For this model, kind must be one of {list(drawings)}, not {kind!r}.")
    return drawings[kind]()


def _components(fit: FitState, mode: Mode, pair: Sequence[int]) -> Figure:
    name = fit.modes.names[fit.modes.axis(mode)]
    table = loading_tables(fit)[name]
    if len(pair) != 2 or not set(pair) <= set(range(table.shape[1])):
        raise InputError(f"pair must be two columns from 0 to {table.shape[1] - 1}, not {pair!r}.")
    return plots().components(table, name, tuple(table.columns[list(pair)]))


def _own_parts(fit: FitState) -> Iterator[Section]:
    if "core" in fit.parts:
        yield Section(
            "Core, largest first", table=_core_table(fit), figure=partial(plot, fit, "core")
        )
    if (relations := _relations(fit)) is not None:
        yield Section(relations[1], table=relations[0], figure=partial(plot, fit, "relations"))
    if interpretation.partition(fit) is not None:
        yield Section("Clusters", table=interpretation.clusters(fit))


def _core_table(fit: FitState) -> DataFrame:
    core = fit.parts["core"]
    labels = [" ".join(str(index + 1) for index in cell) for cell in np.ndindex(core.shape)]
    table = frame({"value": core.ravel()}, index=labels).rename_axis("components")
    # The terms overlap unless the bases are orthonormal, and then have no shares of their own.
    if all(np.allclose(f.T @ f, np.eye(f.shape[1]), atol=1e-4) for f in fit.factors):
        table["explained"] = unit_columns(core.reshape(-1, 1))[:, 0] ** 2 * fit.explained
    return table.sort_values("value", key=abs, ascending=False)


def _relations(fit: FitState) -> tuple[DataFrame, str] | None:
    for name, axes in [("relations", ("from", "to")), ("correlations", ("component", "component"))]:
        if name in fit.parts:
            matrix = fit.parts[name]
            rows, columns = (fit.component_names(axis, matrix.shape[axis]) for axis in (0, 1))
            table = frame(matrix, index=rows, columns=columns)
            return table.rename_axis(index=axes[0], columns=axes[1]), name.capitalize()
    return None
