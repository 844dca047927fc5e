"""What each picture of a fit shows (Kiers, 2000; Kroonenberg, 2008)."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxparafac.errors import InputError
from jaxparafac.linalg.host import column_lengths, column_signs
from jaxparafac.models.capabilities import OuterProducts, SeparateComponents, SliceScores
from jaxparafac.modes import Mode
from jaxparafac.present.document import frame
from jaxparafac.results import diagnostics, interpretation
from jaxparafac.results.result import plots
from jaxparafac.results.solution import parts
from jaxparafac.results.state import FitState

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_JOINT_PLOTS = 12


def plot(
    fit: FitState, kind: str = "loadings", mode: Mode | None = None, pair: Sequence[int] = (0, 1)
) -> Figure:
    def axis(default: int) -> int:
        return fit.modes.axis(default if mode is None else mode)

    def chosen(tables: dict[str, DataFrame]) -> dict[str, DataFrame]:
        name = None if mode is None else fit.modes.names[axis(0)]
        return {key: table for key, table in tables.items() if name in (None, key)}

    drawings: dict[str, Callable[[], Figure]] = {
        "loadings": lambda: plots().loadings(chosen(_drawn_loadings(fit))),
        "components": lambda: _components(fit, axis(1), pair),
        "starts": lambda: plots().starts(diagnostics.start_table(fit)),
        "influence": lambda: plots().influence(chosen(diagnostics.error_tables(fit))),
    }
    is_dense, has_core = fit.bound.layout == "dense", "core" in fit.parts
    if is_dense or isinstance(fit.bound, SliceScores):
        drawings["biplot"] = lambda: _biplot(fit, axis(1), pair)
    if is_dense and len(fit.modes.names) == 3:
        drawings["trajectories"] = lambda: _trajectories(fit, axis(1), pair)
    if has_core and len(fit.modes.names) == 3:
        drawings["joint"] = lambda: _joint(fit, axis(2))
    if has_core or isinstance(fit.bound, OuterProducts):
        drawings["core"] = lambda: plots().core(*parts.core_of(fit)[:3])
    if isinstance(fit.bound, SliceScores):
        drawings["profiles"] = lambda: plots().profiles(_weighted_scores(fit))
    if name := parts.square_part(fit):
        table = parts.labelled_part(fit, name, fit.parts[name])
        drawings["relations"] = lambda: plots().relations(table, name.capitalize())
    if kind not in drawings:
        raise InputError(f"For this model, kind must be one of {list(drawings)}, not {kind!r}.")
    return drawings[kind]()


def _drawn_loadings(fit: FitState) -> dict[str, DataFrame]:
    tables = [interpretation.loadings(fit, at) for at in range(len(fit.modes.names))]
    if isinstance(fit.bound, SliceScores):  # A negative weight would turn a profile upside down.
        tables[0] = _weighted_scores(fit)
    return dict(zip(fit.modes.names, tables, strict=True))


def _weighted_scores(fit: FitState) -> DataFrame:
    """Each slice's own scores, times its weights."""
    scores = interpretation.loadings(fit, 0)
    return scores * np.repeat(fit.factors[2], interpretation.existing_rows(fit).sum(axis=0), axis=0)


def _components(fit: FitState, axis: int, pair: Sequence[int]) -> Figure:
    name = fit.modes.names[axis]
    table = parts.loading_tables(fit)[name]
    return plots().components(table, name, tuple(table.columns[_checked_pair(pair, table)]))


def _checked_pair(pair: Sequence[int], table: DataFrame) -> list[int]:
    if table.shape[1] == 1:
        raise InputError("This picture needs two components, and the mode has one.")
    if len(pair) != 2 or not set(pair) <= set(range(table.shape[1])):
        raise InputError(f"pair must be two columns from 0 to {table.shape[1] - 1}, not {pair!r}.")
    return list(pair)


def _biplot(fit: FitState, axis: int, pair: Sequence[int]) -> Figure:
    """The variables as arrows, among the scores that their loadings multiply."""
    name, others = fit.modes.names[axis], [at for at in range(len(fit.factors)) if at != axis]
    components = interpretation.components_of(fit, axis).T
    arrows = interpretation.loadings(fit, axis) * column_lengths(components)
    if isinstance(fit.bound, SliceScores):
        points = parts.flat(_weighted_scores(fit), fit.modes.names[0])
    elif isinstance(fit.bound, SeparateComponents):
        points = interpretation.loadings(fit, others[0])
    else:
        cells = itertools.product(*(fit.modes.levels[at] for at in others))
        points = frame(components, index=[", ".join(map(str, cell)) for cell in cells])
        points.index.name = " × ".join(fit.modes.names[at] for at in others)
    columns = _checked_pair(pair, arrows)
    arrows, points = arrows.iloc[:, columns], points.iloc[:, columns]
    # Scores get a mean square of one, and the variables their sizes, as in a biplot of a matrix.
    lengths = column_lengths(points.to_numpy())
    points = points * np.sqrt(len(points)) / np.where(lengths > 0, lengths, 1)
    arrows *= np.abs(points.to_numpy()).max() / (np.abs(arrows.to_numpy()).max() or 1)
    sides = [f"Component {column}" for column in arrows.columns]
    return plots().biplots([("", points, arrows.rename_axis(name))], sides)


def _joint(fit: FitState, axis: int) -> Figure:
    """For each component of one mode, a biplot of the other two through its slice of the core."""
    core, names, labels, *_ = parts.core_of(fit)
    if core.shape[axis] > _MOST_JOINT_PLOTS:
        raise InputError(
            f"Mode {names[axis]!r} would take {core.shape[axis]} joint plots. Choose another mode."
        )
    sides = sorted(set(range(3)) - {axis}, key=lambda at: -fit.modes.shape[at])
    (left, left_root), (right, right_root) = (np.linalg.qr(fit.factors[at]) for at in sides)
    balance = (len(left) / len(right)) ** 0.25
    views = []
    for label, matrix in zip(labels[axis], core.transpose(axis, *sides), strict=True):
        rows, sizes, columns = np.linalg.svd(left_root @ matrix @ right_root.T, full_matrices=False)
        shown = np.sum((sizes[:2] / (sizes[0] or 1)) ** 2) / np.sum((sizes / (sizes[0] or 1)) ** 2)
        roots = np.sqrt(sizes)[:, None] * np.eye(len(sizes), 2)
        points, arrows = left @ rows @ roots * balance, right @ columns.T @ roots / balance
        signs, word = column_signs(arrows), "" if parts.is_unreduced(fit, axis) else "component "
        title = f"{names[axis]} {word}{label}" + f" ({shown:.0%} shown)" * (len(sizes) > 2)
        tables = (
            frame(one * signs, index=fit.modes.levels[at]).rename_axis(names[at])
            for one, at in zip((points, arrows), sides, strict=True)
        )
        views.append((title, *tables))
    return plots().biplots(views, ["First axis", "Second axis"])


def _trajectories(fit: FitState, axis: int, pair: Sequence[int]) -> Figure:
    """How each level of one mode moves through the variables' components, along the last mode."""
    movers, steps = (at for at in range(3) if at != axis)
    components, loadings = (
        interpretation.components_of(fit, axis),
        interpretation.loadings(fit, axis),
    )
    # With loadings of unit length, distances are those between the fitted values.
    scores = components * column_lengths(loadings.to_numpy()).T
    columns = [0] if len(scores) == 1 else _checked_pair(pair, loadings)
    paths = scores[columns].reshape(-1, fit.modes.shape[movers], fit.modes.shape[steps])
    names = fit.modes.names[movers], fit.modes.names[steps]
    levels = fit.modes.levels[movers], fit.modes.levels[steps]
    return plots().trajectories(paths, names, levels, list(loadings.columns[columns]))
