"""What the components mean: structure, contrast, clusters and shares of the fit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxparafac.constraints.clustered import Clustered
from jaxparafac.constraints.pattern import Pattern
from jaxparafac.errors import InputError
from jaxparafac.linalg.host import column_lengths, column_signs, unit_columns
from jaxparafac.models.base import Model
from jaxparafac.models.indscal import Indscal
from jaxparafac.models.linked import Linked
from jaxparafac.models.parafac import Parafac
from jaxparafac.models.parafac2 import Parafac2
from jaxparafac.models.square import SquareSlices
from jaxparafac.models.tucker import Tucker
from jaxparafac.models.weighted_pca import WeightedPCA
from jaxparafac.present.document import frame
from jaxparafac.results.result import labelled_table, name_of

if TYPE_CHECKING:
    from pandas import DataFrame

    from jaxparafac.results.fit import Fit

_SUSPECT_SHARE = 1 / 3
"""A variable is suspect if another cluster explains this share of what its own does."""
_PARTITION_ERROR = 1e-4


def structure(fit: Fit, axis: int, per_slice: bool) -> DataFrame:
    """`S = sum_k X_k' A D_k`, with the components scaled to unit length over all slices."""
    components, values = _components(fit, axis), _unfolded(np.nan_to_num(fit._values()), axis)
    components = unit_columns(components.T).T
    if not per_slice:
        return fit._table(values @ components.T, axis)
    if len(fit.shape) != 3 or axis == 2:
        raise InputError("Structure per slice is for mode 0 or 1 of a three-way array.")
    rows, columns = (
        matrix.reshape(len(matrix), -1, fit.shape[2]) for matrix in (values, components)
    )
    return _by_slice(fit, np.einsum("jik,rik->kjr", rows, columns), axis)


def slice_scores(fit: Fit) -> DataFrame:
    """PARAFAC2's `P_k F`, without the padding."""
    table = _by_slice(fit, fit.params["projections"] @ fit.factors[0], 0)
    return table[~np.isnan(fit._values()).all(axis=1).T.ravel()]


def contrast(fit: Fit) -> DataFrame:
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
    return frame(rows, columns=columns, index=["structure", *fit.modes[1:]])


def clustered_axis(model: Model, count: int) -> int | None:
    """The mode whose levels a bound model partitions, if it has one."""
    for axis in range(count if isinstance(model, Parafac | Parafac2) else 0):
        constraint = model.constraint(axis)  # type: ignore[attr-defined]
        given = isinstance(constraint, Pattern) and np.all(constraint.mask.sum(axis=1) == 1)
        if given or isinstance(constraint, Clustered):
            return axis
    return None


def clusters(fit: Fit) -> DataFrame:
    """The verdict of Krijnen (1993, section 5.3)."""
    axis = clustered_axis(fit._bound, len(fit.shape))
    if axis is None:
        raise InputError(f"{name_of(fit.model)} has no clusters. Fit pfcv or pfocv.")
    constraint = fit._bound.constraint(axis)  # type: ignore[attr-defined]
    own = np.abs(getattr(constraint, "mask", fit.factors[axis])).argmax(axis=1)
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
    return labelled_table(columns, fit._modes, axis)


def fit_per_component(fit: Fit, axis: int | None) -> DataFrame:
    """The fit partitions where components are orthogonal to each other and to the residuals."""
    over = 1 if axis is None else axis
    data, loadings = fit._prepared.data, fit.factors[over]
    components = _components(fit, over)
    weights = np.ones(fit.shape) if data.weights is None else data.weights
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
        where = "" if axis is None else f" within the levels of {fit.modes[axis]!r}"
        raise InputError(
            f"The fit of {name_of(fit.model)} does not partition over components{where}, because "
            "their contributions overlap. It does for complete data if another mode is "
            "orthonormal or clustered, as in pforta and pfcv."
        )
    if axis is not None:
        return fit._table(fit._in_own_units(parts), axis)
    columns = {
        "sum_of_squares": fit._in_own_units(parts[0]),
        "explained": parts[0] / float(data.total),
    }
    names = fit._bound.component_names(over, lengths.size)
    return frame(columns, index=names).rename_axis("component")


def require_outer_products(fit: Fit, what: str) -> None:
    if not isinstance(fit._bound, Parafac | WeightedPCA | Indscal):
        raise InputError(
            f"{what} is for a sum of outer products, and {name_of(fit.model)} is not one."
        )


def _components(fit: Fit, axis: int) -> np.ndarray:
    """What each column of a mode's loadings multiplies, `(rank, cells of one level)`."""
    if isinstance(fit._bound, Indscal):
        others = [factor for other, factor in enumerate(fit.factors) if other != axis]
        return np.einsum("ir,kr->rik", *others).reshape(others[0].shape[1], -1)
    linear = isinstance(fit._bound, Parafac | WeightedPCA | Tucker) or axis == 1
    if not linear or isinstance(fit._bound, SquareSlices | Linked):
        raise InputError(
            f"In {name_of(fit.model)}, mode {fit.modes[axis]!r} is not a regression on separate "
            "components, so it has no structure matrix and no fit per component."
        )
    identity = np.eye(fit.factors[axis].shape[1], dtype=fit.settings.dtype)
    return _unfolded(fit._fitted(fit._best.params.with_factor(axis, identity)), axis)  # type: ignore[arg-type]


def _cluster_names(fit: Fit, axis: int) -> list[Any] | None:
    given = getattr(fit.model, "constraints", None)
    if isinstance(given, Mapping):
        given = next(item for mode, item in given.items() if fit._modes.axis(mode) == axis)
    return given.clusters if isinstance(given, Clustered) and given.labels is not None else None


def _by_slice(fit: Fit, matrices: np.ndarray, axis: int) -> DataFrame:
    import pandas as pd

    tables = [fit._table(matrix, axis) for matrix in matrices]
    return pd.concat(tables, keys=fit._modes.levels[2].tolist(), names=[fit.modes[2]])


def _unfolded(array: Any, axis: int) -> np.ndarray:
    return np.moveaxis(array, axis, 0).reshape(array.shape[axis], -1)
