"""What a study's table says, each figure with its count and its Monte Carlo standard error.

The errors of bias and coverage are those of a mean. That of the RMSE is by the delta method.
"""

from __future__ import annotations

import itertools
import math
import numbers
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas import DataFrame, Series
from pandas.api.types import is_numeric_dtype

from jaxparafac.errors import InputError
from jaxparafac.fingerprint import fingerprint
from jaxparafac.studies.conditions import label

_JACKKNIFE_GROUPS = 50
"""Leaving out so many groups of replicates in turn gives an error to within about a tenth."""


def levels(table: DataFrame, names: Sequence[str]) -> list[Series]:
    """Columns to group by: numbers and text as they are, and other levels by a name."""
    return [_named(table[name]) if table[name].dtype == object else table[name] for name in names]


def _named(column: Series) -> Series:
    distinct = {id(level): level for level in column}
    if all(isinstance(level, str) for level in distinct.values()):
        return column
    digests = {key: fingerprint(level) for key, level in distinct.items()}
    names: dict[str, str] = {}
    taken: Counter[str] = Counter()
    for key, digest in digests.items():
        if digest not in names:
            taken[name := label(distinct[key])] += 1
            names[digest] = name if taken[name] == 1 else f"{name} #{taken[name]}"
    return Series([names[digests[id(level)]] for level in column], column.index, name=column.name)


def numeric(table: DataFrame, name: str) -> Series:
    choices = [column for column in table if is_numeric_dtype(table[column])]
    if not isinstance(name, str) or name not in choices:
        raise InputError(f"{name!r} is no column of numbers. Give one of {choices}.")
    return table[name].astype(float)


def means(values: DataFrame, groups: list[Series], of: str = "measure") -> DataFrame:
    """A row for each group and column of `values`, with `mean`, `mcse` and `n`."""
    grouped = values.groupby(groups, sort=False, dropna=False)
    count = grouped.count()
    parts = {"mean": grouped.mean(), "mcse": grouped.std() / np.sqrt(count), "n": count}
    rows = count.index.to_frame(index=False).loc[np.repeat(range(len(count)), values.shape[1])]
    rows.insert(rows.shape[1], of, list(values) * len(count), allow_duplicates=True)
    columns = {name: part.to_numpy().ravel() for name, part in parts.items()}
    return DataFrame(columns, pd.MultiIndex.from_frame(rows))


def performance(
    table: DataFrame,
    groups: list[Series],
    estimate: str,
    true: str | float,
    interval: Sequence[str] | None,
) -> DataFrame:
    target = float(true) if isinstance(true, numbers.Real) else numeric(table, true)  # type: ignore[arg-type]
    error = numeric(table, estimate) - target
    values = DataFrame({"bias": error, "rmse": error**2})
    if interval is not None:
        if isinstance(interval, str) or len(interval) != 2:
            raise InputError('interval must name two columns, as in ("lower", "upper").')
        above, below = target - numeric(table, interval[0]), numeric(table, interval[1]) - target
        if (above + below < 0).any():
            raise InputError(
                f"{interval[0]!r} is above {interval[1]!r}. Name the lower limit first."
            )
        values["coverage"] = (np.minimum(above, below) >= 0).where(above.notna() & below.notna())
    found = means(values.astype(float), groups)
    squared = found.index.get_level_values(-1) == "rmse"
    root = np.sqrt(found.loc[squared, "mean"].to_numpy())
    found.loc[squared, "mean"] = root
    found.loc[squared, "mcse"] /= np.where(root > 0, 2 * root, 1)
    return found.rename(columns={"mean": "estimate"})


def differences(
    table: DataFrame, conditions: list[Series], measure: str, baseline: str | None
) -> DataFrame:
    """Each pair of methods, on the replicates for which both have a value."""
    methods = list(table["model"].unique())
    if len(methods) < 2:
        raise InputError("A difference needs two models or rivals, and the study has one.")
    if baseline not in (None, *methods):
        raise InputError(f"baseline must be one of {methods}, not {baseline!r}.")
    keys = [*conditions, table["replicate"]]
    # A condition that is listed twice has two replicates of each number.
    turn = table.groupby([*keys, table["model"]], sort=False, dropna=False).cumcount()
    array = table.groupby([*keys, turn], sort=False, dropna=False).ngroup().to_numpy()
    wide = numeric(table, measure).set_axis([array, table["model"]]).unstack()
    firsts = np.unique(array, return_index=True)[1]
    pairs = [(later, earlier) for earlier, later in itertools.combinations(methods, 2)]
    if baseline is not None:
        pairs = [(name, baseline) for name in methods if name != baseline]
    gaps = DataFrame({at: wide[one] - wide[other] for at, (one, other) in enumerate(pairs)})
    groups = [column.iloc[firsts].set_axis(wide.index) for column in conditions]
    found = means(gaps, groups or [Series(0, wide.index)])
    named = np.array(pairs, object)[found.index.get_level_values(-1)].T
    index = [*map(found.index.get_level_values, range(len(groups))), *named]
    names = [*(column.name for column in groups), "model", "baseline"]
    return found.set_axis(pd.MultiIndex.from_arrays(index, names=names))


def variance_shares(values: Series, factors: list[Series], replicates: Series) -> DataFrame:
    """Sequential sums of squares, as shares of their total, with errors by the jackknife."""
    kept = np.isfinite(values).to_numpy()
    values, factors = values[kept], [one[kept] for one in factors]
    if values.nunique() < 2:
        raise InputError(f"{values.name!r} does not vary, so it has no variance to explain.")
    codes = {one.name: pd.factorize(one, use_na_sentinel=False)[0] for one in factors}
    varying = DataFrame({name: code for name, code in codes.items() if code.any()}, values.index)
    cell = values.groupby([*(varying[name] for name in varying), values * 0]).ngroup().to_numpy()
    cells = varying.iloc[np.unique(cell, return_index=True)[1]]
    effects = [own for order in (1, 2) for own in itertools.combinations(varying, order)]
    dummies = [pd.get_dummies(cells.groupby(list(own)).ngroup()).to_numpy(float) for own in effects]
    group = replicates[kept].to_numpy() % _JACKKNIFE_GROUPS
    y = (values - values.mean()).to_numpy()
    share, groups = _shares(y, cell, dummies), np.unique(group)
    error = np.full_like(share, np.nan)
    if len(groups) > 2:
        rest = [_shares(y[group != one], cell[group != one], dummies) for one in groups]
        error = np.std(rest, axis=0) * math.sqrt(len(groups) - 1)
    names = [*map(" × ".join, effects), "higher interactions", "within conditions"]
    found = DataFrame({"share": share, "mcse": error, "n": len(y)}, pd.Index(names, name="effect"))
    return found if varying.shape[1] > 2 else found.drop(index="higher interactions")


def _shares(y: np.ndarray, cell: np.ndarray, dummies: list[np.ndarray]) -> np.ndarray:
    """Regressing the cells' means, weighted by their counts, fits as regressing every row does."""
    y, size = y - y.mean(), len(dummies[0]) if dummies else 1
    root = np.sqrt(np.bincount(cell, minlength=size))
    weighted = np.bincount(cell, y, size) / np.maximum(root, 1)
    basis, squares = root[:, None] / np.linalg.norm(root), []
    for columns in dummies:
        columns = root[:, None] * columns
        left, lengths, _ = np.linalg.svd(columns - basis @ (basis.T @ columns), full_matrices=False)
        new = left[:, lengths > 1e-9 * np.linalg.norm(root)]
        basis = np.hstack([basis, new])
        squares.append(np.sum((weighted @ new) ** 2))
    between, total = weighted @ weighted, y @ y
    parts = np.maximum([*squares, between - sum(squares), total - between], 0)
    return parts / (total or np.nan)


def tabulated(found: DataFrame, replicates: int, digits: int | None) -> Series:
    """Each mean as "0.912 (0.004)", with its count if values are missing."""
    if digits is None:
        errors = found["mcse"][(found["mcse"] > 0) & np.isfinite(found["mcse"])]
        digits = 3 if errors.empty else max(0, -math.floor(math.log10(errors.median())))

    def text(mean: float, mcse: float, count: int) -> str:
        words = f"{mean:z.{digits}f}" + (f" ({mcse:.{digits}f})" if np.isfinite(mcse) else "")
        return "" if not count else words if count >= replicates else f"{words}, n={count}"

    return Series(list(map(text, found["mean"], found["mcse"], found["n"])), found.index)
