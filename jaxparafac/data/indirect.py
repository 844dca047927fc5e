"""Symmetric slices for indirect fitting (Harshman and Lundy, 1994, sections 2.3 and 3.2.1)."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxparafac.data.ingest import has_labels, is_list, labelled, like, padded, squared
from jaxparafac.data.labelled import Labelled
from jaxparafac.errors import InputError
from jaxparafac.modes import Mode, Modes


def covariances(x: Any, *, mode: Mode = 0, equal_diagonal: bool = False) -> Any:
    """The covariance matrix of each slice, `(variables, variables, slices)`, with divisor n − 1.

    Args:
        x: a three-way array, or a list of samples, each persons × variables. Each covariance is
            taken over the persons who have both variables.
        mode: the mode of the persons, which disappears.
        equal_diagonal: scale each variable to a mean variance of one over the slices. Unlike
            correlations, this keeps the differences between slices.

    Returns:
        The matrices, labelled if `x` is, with NaN where under two persons have both variables.

    Example:
        >>> import jaxparafac as jp
        >>> jp.covariances([[[1.0, 2.0], [2.0, 4.0], [3.0, 9.0]]])[:, :, 0].tolist()
        [[1.0, 3.5], [3.5, 13.0]]
    """
    array = _three_way(padded(x) if is_list(x) else labelled(x))
    persons = Modes(array.modes, array.levels).axis(mode)
    variables, slices = (axis for axis in range(3) if axis != persons)
    values = array.values.transpose(slices, persons, variables).astype(np.float64)
    observed = (~np.isnan(values)).astype(np.float64)
    counts = observed.mT @ observed
    # Removing a rough mean first keeps the digits that the short-cut formula would lose.
    means = np.nansum(values, axis=1, keepdims=True) / np.maximum(observed.sum(1, keepdims=True), 1)
    # What that leaves of a constant is rounding error, which must not be scaled up.
    constant = np.fmax.reduce(values, axis=1) == np.fmin.reduce(values, axis=1)
    values = np.where(constant[:, None], 0, np.nan_to_num(values - means))
    sums = values.mT @ observed
    products = values.mT @ values - sums * sums.mT / np.maximum(counts, 1)
    matrices = (products / np.where(counts > 1, counts - 1, np.nan)).transpose(1, 2, 0)
    name, labels = array.modes[variables], array.levels[variables]
    square = Labelled(
        matrices,
        (f"{name}_a", f"{name}_b", array.modes[slices]),
        (labels, labels, array.levels[slices]),
    )
    square = _with_equal_diagonal(square) if equal_diagonal else square
    return square.to_xarray() if is_list(x) and has_labels(x[0]) else like(x, square)


def scalar_products(d: object, *, similarities: bool = False) -> Any:
    """Minus half the double-centred squares of each slice of distances (Torgerson, 1958).

    Args:
        d: dissimilarities, `(objects, objects, slices)`. One triangle is enough, and a missing
            diagonal counts as zero.
        similarities: the cells are similarities, to be subtracted from their slice's largest.

    Returns:
        The inner products of points that have those distances and their centroid at the origin.

    Example:
        >>> import jaxparafac as jp
        >>> jp.scalar_products([[[0.0], [2.0]], [[2.0], [0.0]]])[:, :, 0].tolist()
        [[1.0, -1.0], [-1.0, 1.0]]
    """
    array = _three_way(squared(labelled(d)))
    values, modes = array.values.astype(np.float64), Modes(array.modes, array.levels)
    if values.shape[0] != values.shape[1]:
        raise InputError(f"The slices d[:, :, k] must be square, but the shape is {values.shape}.")
    if similarities:
        values = np.fmax.reduce(values, axis=(0, 1)) - values
    values = np.where(np.isnan(values), values.transpose(1, 0, 2), values)
    diagonal = np.eye(len(values), dtype=bool)[:, :, None]
    values[diagonal & (np.isnan(values) | similarities)] = 0
    rounding = 1e-8 * np.fmax.reduce(np.abs(values), axis=(0, 1), initial=0)
    asymmetric = np.abs(values - values.transpose(1, 0, 2)) > 1e-5 * np.abs(values) + rounding
    for faulty, cause in [
        (np.isnan(values), "lacks a pair, which double centring needs"),
        (values < 0, "has negative distances; for similarities pass similarities=True"),
        (asymmetric, "is not symmetric; average it with its transpose"),
    ]:
        if faulty.any():
            raise InputError(
                f"The slice at {modes.describe(2, np.argwhere(faulty)[0, 2])} {cause}."
            )
    products = values**2 / -2
    for axis in (0, 1):
        products -= products.mean(axis=axis, keepdims=True)
    return like(d, array._replace(values=products))


def _three_way(array: Labelled) -> Labelled:
    if array.values.ndim != 3:
        raise InputError(f"A three-way array is needed, but the shape is {array.values.shape}.")
    if np.isinf(array.values).any():
        raise InputError("The array holds infinities. Replace them, with NaN if they are missing.")
    return array


def _with_equal_diagonal(square: Labelled) -> Labelled:
    variances = np.diagonal(square.values)
    spreads = np.sqrt(np.nansum(variances, axis=0) / np.maximum((variances >= 0).sum(axis=0), 1))
    if not spreads.all():
        level = Modes(square.modes, square.levels).describe(0, int(spreads.argmin()))
        raise InputError(f"The {level} is constant, so it cannot be scaled. Drop it.")
    return square._replace(values=square.values / np.outer(spreads, spreads)[:, :, None])
