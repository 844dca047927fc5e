"""Calling one row of a study back, with its array and its fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxparafac.errors import JaxparafacWarning, warn
from jaxparafac.studies.conditions import Condition
from jaxparafac.studies.design import Cell
from jaxparafac.studies.drawing import draw
from jaxparafac.studies.methods import apply
from jaxparafac.studies.rows import OUTCOMES, attempt
from jaxparafac.studies.running import agree, measure, measured_row
from jaxparafac.studies.table import measured_values


class Replicate(NamedTuple):
    """One row of a study, made again. Whatever a failure kept from being made is None."""

    condition: Condition
    x: Any
    truth: Any
    fit: Any
    error: Exception | None


def recall(cell: Cell, number: int, method: str, recorded: Mapping[str, object]) -> Replicate:
    """`recorded` holds the values that the table has for it."""
    sample = draw(cell, [number])[number].result
    if isinstance(sample, Exception):
        return Replicate(cell.condition, None, None, None, sample)
    ((_, applied),) = apply(cell.methods[method], {number: sample}, cell.settings)
    if isinstance(applied, Exception):
        return Replicate(cell.condition, *sample, None, applied)
    row, fit = measured_row(cell, applied, sample, ()), applied.result()
    values = dict(zip(OUTCOMES, row.outcomes, strict=True)) | measured_values(row)
    if changed := [n for n, one in values.items() if not agree(recorded.get(n, one), one)]:
        message = (
            f"This replicate now gives another {changed[0]}: {values[changed[0]]}, where the table "
            f"has {recorded[changed[0]]}. Either the code or a value that it reads has changed, or "
            "it draws random numbers of its own, or the fit is not well determined."
        )
        warn([JaxparafacWarning(message)])
    failed = (name for name, one in row.measures.items() if one.error)
    error = next((attempt(measure, cell, name, fit, sample.truth).result for name in failed), None)
    return Replicate(cell.condition, *sample, fit, error if isinstance(error, Exception) else None)
