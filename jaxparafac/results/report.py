"""A fit in words, tables and figures."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from jaxparafac.data.preprocess import in_words
from jaxparafac.errors import InputError
from jaxparafac.models.named import name_of
from jaxparafac.present.document import Document, Section
from jaxparafac.results import diagnostics, interpretation
from jaxparafac.results.anova import anova_of
from jaxparafac.results.deviance import deviance_explained, lacks_its_loss
from jaxparafac.results.result import document_of
from jaxparafac.results.solution import parts
from jaxparafac.results.solution.parts import loading_tables
from jaxparafac.results.solution.pictures import plot
from jaxparafac.results.state import FitState

_MOST_ANOVA_CELLS = 200_000
"""In a larger array with missing cells, the analysis of variance would hold up the report."""


def document(fit: FitState) -> Document:
    starts = len(fit.record.status)
    headline = f"The model explains {fit.explained:.2%} of the sum of squares."
    if fit.descent:
        headline = f"Fitted under {fit.descent.loss}, which is {fit.descent.value:.6g}."
        if not lacks_its_loss(fit) and 0 <= (share := deviance_explained(fit)) <= 1:
            headline += f" The model explains {share:.2%} of the deviance."
    headline += f" {diagnostics.at_best(fit).sum()} of {starts} starts reached this solution."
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


def page(fit: FitState) -> Document:
    """The document, after what was done to the data and how they vary."""
    short = document(fit)
    return short._replace(
        conclusion=[in_words(fit.settings.preprocess, fit.modes), *short.conclusion],
        sections=[*_variation(fit), *short.sections],
    )


def _variation(fit: FitState) -> Iterator[Section]:
    """Only for one array whose levels mean the same throughout, and are fitted by their squares."""
    if fit.bound.layout != "dense" or fit.descent:
        return
    values = fit.values()
    if values.size <= _MOST_ANOVA_CELLS or not np.isnan(values).any():
        with suppress(InputError):  # A constant array has no variation.
            yield from document_of(anova_of(values, fit.modes, None)).sections


def _own_parts(fit: FitState) -> Iterator[Section]:
    if "core" in fit.parts:
        table = parts.largest_core_cells(fit)
        yield Section("Core, largest first", table=table, figure=partial(plot, fit, "core"))
    if name := parts.square_part(fit):
        table = parts.labelled_part(fit, name, fit.parts[name])
        yield Section(name.capitalize(), table=table, figure=partial(plot, fit, "relations"))
    if interpretation.partition(fit) is not None:
        yield Section("Clusters", table=interpretation.clusters(fit))
