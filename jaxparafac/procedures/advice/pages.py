"""The tables and figures of an analysis, each with a few words on how to read it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from jaxparafac.models.named import name_of
from jaxparafac.present.document import Section, frame
from jaxparafac.procedures.advice.findings import Trial
from jaxparafac.procedures.advice.outliers import Outlier
from jaxparafac.procedures.rank_rule import LEAST_CONSISTENCY, STABLE_SHARE
from jaxparafac.results.fit import Fit
from jaxparafac.results.report import loading_tables
from jaxparafac.results.result import document_of, plots
from jaxparafac.results.state import state_of

if TYPE_CHECKING:
    from pandas import DataFrame

_PERCENTAGES = {
    "explained": "explained (%)",
    "held_out": "held out (%)",
    "gain": "gain (points)",
    "standard_error": "standard error",
    "stable": "stable splits (%)",
}


def trial_table(trials: Sequence[Trial]) -> DataFrame:
    columns = {
        "rank": [trial.rank for trial in trials],
        "explained": [trial.fit.explained for trial in trials],
        "converged": [trial.fit.converged for trial in trials],
        "degenerate": [trial.fit.degenerate for trial in trials],
        "stable": [trial.stable for trial in trials],
        "verdict": [str(trial.verdict) for trial in trials],
    }
    table = frame(columns, index=[name_of(trial.model) for trial in trials])
    return table.rename_axis("model").sort_values(["rank", "explained"])


def for_reading(table: DataFrame) -> DataFrame:
    """Shares as the percentages that the sentences quote, and without columns that say nothing."""
    table = table.dropna(axis="columns", how="all").drop(columns="converged", errors="ignore")
    for name in table.columns.intersection(list(_PERCENTAGES)):
        table[name] = 100 * table[name]
    degenerate = table.pop("degenerate")
    if degenerate.any() and "verdict" not in table:
        table["degenerate"] = np.where(degenerate, "yes", "no")
    for name in table.columns.intersection(["stable", "core_consistency"]):
        table[name] = [
            "" if np.isnan(v) else "below 0" if v < 0 else f"{v:.0f}" for v in table[name]
        ]
    return table.rename(columns=_PERCENTAGES | {"core_consistency": "core consistency (%)"})


def solution(fit: Fit, rotation: str | None) -> Iterator[Section]:
    text = (
        "Each way of the array, or mode, has a panel. A loading says how strongly one of its "
        "entries, or levels, takes part in a component."
    )
    if rotation:
        text += (
            " This model fits equally well however its components are turned, so they were turned "
            f"to make each loading either large or near zero ({rotation})."
        )
    yield Section("Loadings", text, figure=fit.plot)
    for mode, table in loading_tables(state_of(fit)).items():
        yield Section(f"Loadings of {mode}", table=table)
    for section in document_of(fit).sections:
        if section.title.startswith("Core"):
            text = (
                f"Each row combines one component of each mode, in the order "
                f"{', '.join(fit.modes)}. The larger its value, the more that combination matters."
            )
            yield section._replace(text=text)


def stability(shares: np.ndarray, samples: str) -> Section:
    text = f"The share of the splits of {samples} in which each component came back in both halves."
    if doubtful := [str(at + 1) for at in np.flatnonzero(shares < STABLE_SHARE)]:
        text += f" Under half is too few to confirm a component: here {', '.join(doubtful)}."
    names = [str(at + 1) for at in range(len(shares))]
    table = frame({"came back (%)": np.round(100 * shares).astype(int)}, index=names)
    return Section("Stability of each component", text, table.rename_axis("component"))


def ranks(table: DataFrame, chosen: int | None, model: str, *, by_samples: bool) -> Section:
    held_out = (
        "a factor model of that rank predicts of each cell of a new sample from its other cells"
        if by_samples
        else "it predicts of cells that were hidden from it"
    )
    text = (
        f"{model} at each rank, that is, number of components. Held out is the share that "
        f"{held_out}, and a gain is the rise in that over the best "
        "lower rank. Core consistency is near 100% if the components simply add up, and under "
        f"{LEAST_CONSISTENCY}% if they do not. Only the ranks that could win were split."
    )
    return Section(
        "How many components", text, for_reading(table), lambda: plots().rank_choice(table, chosen)
    )


def outliers(found: Sequence[Outlier], fit: Fit, axis: int) -> Section:
    rows = [(one.leverage, one.error_ratio) for one in found]
    labels = state_of(fit).modes.levels[axis][[one.position for one in found]]
    table = frame(rows, index=labels, columns=["leverage", "error over the median"])
    text = (
        f"Under {name_of(fit.model)}, samples to the right sway the solution most, and those at "
        "the top are fitted worst. Look at how an outlier was measured before you leave it out."
    )
    figure = partial(fit.plot, "influence", mode=axis)
    return Section("Outliers", text, table.rename_axis(fit.modes[axis]), figure)
