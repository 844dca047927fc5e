"""The tables and figures of an analysis, each with a few words on how to read it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from jaxparafac.models.named import name_of
from jaxparafac.present.document import Section, frame
from jaxparafac.procedures.advice.call import Rotation
from jaxparafac.procedures.advice.families import Family
from jaxparafac.procedures.advice.findings import Findings, Trial
from jaxparafac.procedures.advice.outliers import Outlier
from jaxparafac.procedures.rank import for_reading
from jaxparafac.procedures.rank_rule import LEAST_CONSISTENCY, STABLE_SHARE, wild_fold_note
from jaxparafac.results.anova import anova_of
from jaxparafac.results.fit import Fit
from jaxparafac.results.report import loading_tables
from jaxparafac.results.result import document_of, plots
from jaxparafac.results.state import state_of

if TYPE_CHECKING:
    from pandas import DataFrame

_CORE = (
    "Each weight belongs to a combination of one component of each mode. The further it is from "
    "zero, the more that combination matters."
)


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


def solution(fit: Fit, rotation: Rotation | None, variables: int | None) -> Iterator[Section]:
    """Scores are shown on the scale that papers print them on, if the `variables` are given."""
    text = [
        "Each way of the array, or mode, has a panel. A loading says how strongly one of its "
        "entries, or levels, takes part in a component."
    ]
    if rotation:
        simple = "loading and each weight in the core" if rotation.weights else "loading"
        text.append(
            "This model fits equally well however its components are turned, so they were turned "
            f"to make each {simple} either large or near zero ({rotation.method} rotation)."
        )
    if variables is None:
        yield Section("Loadings", text, figure=fit.plot)
        for mode, table in loading_tables(state_of(fit)).items():
            yield Section(f"Loadings of {mode}", table=table)
        return
    tables = fit.tables(variables)
    text.append(
        f"The loadings of {tables.mode} are standardised, and the scores of the other modes have a "
        f"mean square of one, as fit.tables({tables.mode!r}) gives them."
    )
    yield Section("Loadings", " ".join(text), figure=tables.plot)
    for section in document_of(tables).sections:
        if section.title == "Core":
            yield section._replace(text=_CORE)
        elif not _is_identity(section.table):
            yield section._replace(figure=None)


def _is_identity(table: DataFrame | None) -> bool:
    """A table of correlations between orthogonal components says nothing."""
    if table is None or table.shape[0] != table.shape[1]:
        return False
    return np.allclose(table.to_numpy(float), np.eye(len(table)), atol=5e-4)


def stability(shares: np.ndarray, samples: str, rotation: Rotation | None) -> Section:
    text = f"The share of the splits of {samples} in which each component came back in both halves."
    if rotation:
        text += " Each half was rotated by itself, as the solution above was."
    if rotation and rotation.weights:
        text += " A number stands for the component of that number in every other mode."
    if doubtful := [str(at + 1) for at in np.flatnonzero(shares < STABLE_SHARE)]:
        text += f" Under half is too few to confirm a component: here {', '.join(doubtful)}."
    names = [str(at + 1) for at in range(len(shares))]
    table = frame({"came back (%)": np.round(100 * shares).astype(int)}, index=names)
    return Section("Stability of each component", text, table.rename_axis("component"))


def ranks(findings: Findings, family: Family, *, by_samples: bool) -> Section:
    table = frame(list(findings.evidence.values()), index=list(findings.evidence))
    predictor = "it predicts of cells that were hidden from it"
    if by_samples:
        predictor = (
            "a factor model of that rank predicts of each cell of a new case from its others"
        )
    elif any(model != findings.family(rank) for rank, model in findings.predictors.items()):
        predictor = "the best predictor of that rank, named last, predicts of hidden cells"
        table["best predictor"] = [name_of(findings.predictors[rank]) for rank in table.index]
    text = (
        f"The fit of {family} at each rank, that is, number of components. Held out is the share "
        f"that {predictor}, and a gain is the rise in that over the best lower rank. Core "
        "consistency is near 100% if the components simply add up, and under "
        f"{LEAST_CONSISTENCY}% if they do not."
    )
    chosen = findings.winner.rank if findings.winner else None
    return Section(
        "How many components",
        [text, wild_fold_note(findings.evidence)],
        for_reading(table.drop(columns="stable").rename_axis("rank")),
        lambda: plots().rank_choice(table.assign(stable=np.nan), chosen),
    )


def variation(fit: Fit) -> Section:
    """The analysis of variance of what was fitted, without the effects that centring removed."""
    state = state_of(fit)
    found = anova_of(state.values(), state.modes, None)
    shares = 100 * found.table["share"]
    shares = shares[shares >= 0.005]
    return (
        document_of(found)
        .sections[0]
        ._replace(
            table=frame({"share (%)": shares.map("{:.2f}".format)}),
            figure=lambda: plots().bars(shares, "Percentage of the variation"),
        )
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
