"""What the components mean: structure, contrast, clusters and shares of the fit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
from jax import Array

from jaxparafac.constraints.clustered import Clustered
from jaxparafac.data.preprocess import completion
from jaxparafac.errors import InputError
from jaxparafac.linalg.host import column_lengths, column_signs, unit_columns
from jaxparafac.models.capabilities import OuterProducts, SliceScores
from jaxparafac.models.constrained import Constrained
from jaxparafac.models.named import name_of
from jaxparafac.present.document import frame
from jaxparafac.results.result import labelled_table
from jaxparafac.results.state import FitState

if TYPE_CHECKING:
    from pandas import DataFrame

_SUSPECT_SHARE = 1 / 3
"""A variable is suspect if another cluster explains this share of what its own does."""
_PARTITION_ERROR = 1e-4
_CONSTANT = 1e-6


def structure(fit: FitState, axis: int, per_slice: bool) -> DataFrame:
    """`S = sum_k X_k' A D_k`, with the components scaled to unit length over all slices."""
    if per_slice and (len(fit.modes.shape) != 3 or axis == 2):
        raise InputError("Structure per slice is for mode 0 or 1 of a three-way array.")
    components = unit_columns(components_of(fit, axis).T).T
    data, cells = fit.prepared.data, _unfolded(fit.values(), axis)
    values, seen = np.nan_to_num(cells), ~np.isnan(cells)
    if data.weights is None:
        means, lengths = np.zeros((1, len(components))), np.ones((1, 1))
    else:
        weights = _unfolded(data.weights, axis) * seen
        values, means, lengths = _weighed(values, components, weights)
    if not per_slice:
        return fit.table((values @ components.T) / lengths, axis)
    rows, columns, seen = (
        matrix.reshape(len(matrix), -1, fit.modes.shape[2]) for matrix in (values, components, seen)
    )
    terms = np.einsum("jik,rik->kjr", rows, columns) - rows.sum(axis=1).T[:, :, None] * means
    is_seen = seen.sum(axis=1).T[:, :, None] > 0
    return _by_slice(fit, np.where(is_seen, terms / lengths, np.nan), axis)


def _weighed(
    values: np.ndarray, components: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows to multiply the components by, and each row's own means and lengths of the components.

    Each product is then a weighted cosine over a row's observed cells, or a correlation if the
    rows are centred, times the row's length if it were whole. Scaling makes that one.
    """
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(weights.dtype).tiny)
    sizes, rows = column_lengths(values.T).T, unit_columns(values.T).T
    sizes = sizes * np.reshape(
        completion(np.where(weights > 0, 0, np.nan)[None], (1,), True), (-1, 1)
    )
    means = np.zeros((len(rows), len(components)))
    if np.abs(rows.sum(axis=1)).max() <= np.finfo(rows.dtype).eps ** 0.4:
        rows, means = rows - np.sum(shares * rows, axis=1, keepdims=True), shares @ components.T
    roots = np.sqrt(shares)
    lengths = np.sqrt(np.maximum(shares @ components.T**2 - means**2, 0))
    rows = roots * unit_columns((roots * rows).T).T
    return sizes * rows, means, np.where(lengths > 0, lengths, np.inf)


def loadings(fit: FitState, axis: int) -> DataFrame:
    """Where each slice has its own scores, they come by slice and without the padding."""
    if not (axis == 0 and isinstance(fit.bound, SliceScores)):
        return fit.table(fit.factors[axis], axis)
    table = _by_slice(fit, np.asarray(fit.bound.slice_scores(fit.best.params)), 0)
    return table[existing_rows(fit).T.ravel()]


def existing_rows(fit: FitState) -> np.ndarray:
    """For slices of unequal height, which rows are more than padding, `(rows, slices)`."""
    weights, observed = fit.prepared.data.weights, ~np.isnan(fit.values()).all(axis=1)
    if weights is None or not isinstance(fit.bound, SliceScores):
        return observed
    is_scored = np.asarray(fit.bound.slice_scores(fit.best.params)).any(axis=2).T
    return observed | ((np.asarray(weights) == 0).all(axis=1) & is_scored)


def correlations(columns: np.ndarray, names: Sequence[str]) -> DataFrame:
    """Pearson's, between the columns of a matrix. A constant column has none."""
    columns = unit_columns(np.asarray(columns, np.float64))
    deviations = columns - columns.mean(axis=0)
    varies = column_lengths(deviations) > _CONSTANT
    units = np.where(varies, unit_columns(deviations), np.nan)
    return frame((units.T @ units).round(12) + 0.0, index=names, columns=names)


def contrast(fit: FitState) -> DataFrame:
    """A column has contrast if it holds both signs; each is first turned to its largest element."""
    matrices = [structure(fit, 1, per_slice=False).to_numpy(), *fit.factors[1:]]
    rows = []
    for matrix in matrices:
        matrix = matrix * column_signs(matrix)
        column = int(matrix.min(axis=0).argmin())
        lowest, largest = matrix[:, column].min(), matrix[:, column].max()
        mixed = matrix.min(axis=0) < -(np.finfo(matrix.dtype).eps ** 0.4) * matrix.max(axis=0)
        rows.append((float(lowest), float(largest), str(column + 1), bool(mixed.any())))
    columns = ["lowest", "largest_in_its_column", "component", "contrast"]
    return frame(rows, columns=columns, index=["structure", *fit.modes.names[1:]])


def partition(fit: FitState) -> tuple[int, np.ndarray] | None:
    """The mode whose levels the model divides into clusters, if any, and each level's cluster."""
    if isinstance(fit.bound, Constrained):
        for axis, factor in enumerate(fit.factors):
            found = fit.bound.constraint(axis).partition(factor)
            if found is not None and fit.role(axis).regression:
                return axis, found
    return None


def clusters(fit: FitState) -> DataFrame:
    """The verdict of Krijnen (1993, section 5.3)."""
    if (found := partition(fit)) is None:
        raise InputError(f"{name_of(fit.model)} has no clusters. Fit pfcv or pfocv.")
    axis, own = found
    table = structure(fit, axis, per_slice=False)
    elements, levels = table.to_numpy(), np.arange(len(own))
    others = np.where(np.arange(elements.shape[1]) == own[:, None], 0, elements)
    rival = np.abs(others).argmax(axis=1)
    inside, outside = np.abs(elements[levels, own]), np.abs(others[levels, rival])
    tests = [outside > inside, outside > math.sqrt(_SUSPECT_SHARE) * inside]
    names = np.array(_cluster_names(fit, axis) or table.columns, dtype=object)
    columns = {
        "cluster": names[own],
        "structure": elements[levels, own],
        "nearest_other": names[rival] if len(names) > 1 else None,
        "other_structure": others[levels, rival],
        "verdict": np.select(tests, ["incorrect", "suspect"], "confirmed"),
    }
    return labelled_table(columns, fit.modes, axis)


def fit_per_component(fit: FitState, axis: int | None) -> DataFrame:
    """The fit partitions where components are orthogonal to each other and to the residuals."""
    over = 1 if axis is None else axis
    data, loadings = fit.prepared.data, fit.factors[over]
    components = components_of(fit, over)
    weights = np.ones(fit.modes.shape) if data.weights is None else data.weights
    weights, values = _unfolded(weights, over), _unfolded(data.values, over)
    lengths = column_lengths(components.T)
    components, loadings = unit_columns(components.T).T, loadings * lengths / float(data.unit)
    grams = np.einsum("ic,rc,sc->irs", weights, components, components, optimize=True)
    products = loadings[:, :, None] * grams * loadings[:, None]
    explained = np.sum(weights * (values**2 - (values - loadings @ components) ** 2), axis=1)
    if axis is None:
        products, explained = products.sum(axis=0, keepdims=True), explained.sum(keepdims=True)
    parts = np.diagonal(products, axis1=1, axis2=2)
    overlap = np.abs(products).sum() - parts.sum() + np.abs(parts.sum(axis=1) - explained).sum()
    if overlap > _PARTITION_ERROR * float(data.total):
        where = "" if axis is None else f" within the levels of {fit.modes.names[axis]!r}"
        raise InputError(
            f"The fit of {name_of(fit.model)} does not partition over components{where}, because "
            "their contributions overlap. It does for complete data if another mode is "
            "orthonormal or clustered, as in pforta and pfcv."
        )
    if axis is not None:
        return fit.table(fit.in_own_units(parts), axis)
    columns = {
        "sum_of_squares": fit.in_own_units(parts[0]),
        "explained": parts[0] / float(data.total),
    }
    names = fit.component_names(over, lengths.size)
    return frame(columns, index=names).rename_axis("component")


def require_outer_products(fit: FitState, what: str) -> None:
    if not isinstance(fit.bound, OuterProducts):
        raise InputError(
            f"{what} is for a sum of outer products, and {name_of(fit.model)} is not one."
        )


def components_of(fit: FitState, axis: int) -> np.ndarray:
    """What each column of a mode's loadings multiplies, `(rank, cells of one level)`."""
    if not fit.role(axis).regression:
        raise InputError(
            f"In {name_of(fit.model)}, mode {fit.modes.names[axis]!r} is not a regression on "
            "separate components, so it has no structure matrix and no fit per component."
        )
    if isinstance(fit.bound, OuterProducts):
        others = [factor.T for other, factor in enumerate(fit.factors) if other != axis]
        return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), others)
    identity = np.eye(fit.factors[axis].shape[1], dtype=fit.settings.dtype)
    return _unfolded(fit.fitted(fit.best.params.with_factor(axis, identity)), axis)  # type: ignore[arg-type]


def _cluster_names(fit: FitState, axis: int) -> Sequence[object] | None:
    given = getattr(fit.model, "constraints", None)
    if isinstance(given, Mapping):
        given = next(item for mode, item in given.items() if fit.modes.axis(mode) == axis)
    return given.clusters if isinstance(given, Clustered) and given.labels is not None else None


def _by_slice(fit: FitState, matrices: np.ndarray, axis: int) -> DataFrame:
    import pandas as pd

    tables = [fit.table(matrix, axis) for matrix in matrices]
    return pd.concat(tables, keys=fit.modes.levels[2].tolist(), names=[fit.modes.names[2]])


def _unfolded(array: np.ndarray | Array, axis: int) -> np.ndarray:
    return np.moveaxis(np.asarray(array), axis, 0).reshape(array.shape[axis], -1)
