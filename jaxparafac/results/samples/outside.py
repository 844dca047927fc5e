"""Variables that were measured beside an array, with a row for each of its samples."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxparafac.errors import DataWarning, InputError, warn
from jaxparafac.labels import union
from jaxparafac.modes import Modes, are_numbered

if TYPE_CHECKING:
    from pandas import DataFrame, Series


class Variable(NamedTuple):
    """Numbers, or a column of ones and zeros for each of the `classes`. Unknown rows are NaN."""

    name: str
    values: np.ndarray
    classes: np.ndarray | None = None

    @property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.values[:, 0])

    @property
    def column_names(self) -> list[str]:
        return [self.name] if self.classes is None else [f"{self.name}={c}" for c in self.classes]

    def decoded(self, columns: np.ndarray) -> np.ndarray:
        """From predicted columns, the numbers or the likeliest classes."""
        return columns[:, 0] if self.classes is None else self.classes[columns.argmax(axis=1)]


def variables(y: object, modes: Modes, axis: int) -> tuple[list[Variable], bool]:
    """The variables in the order of a mode's levels, and whether `y` was one by itself."""
    table, is_single = _as_table(y, modes.names[axis])
    if table.empty or table.columns.has_duplicates:
        raise InputError("y must hold at least one variable, and no two with one name.")
    plain = not (isinstance(y, Mapping) or hasattr(y, "to_numpy"))
    rows = _rows(table.index.to_numpy(), modes, axis, is_plain=plain)
    table = table.reset_index(drop=True).reindex(rows)
    return [_encoded(name, column) for name, column in table.items()], is_single


def _as_table(y: object, mode: str) -> tuple[DataFrame, bool]:
    import pandas as pd

    if hasattr(y, "dims") and hasattr(y, "to_pandas"):
        y = (y.transpose(mode, ...) if mode in y.dims else y).to_pandas()  # type: ignore[attr-defined]
    if isinstance(y, Mapping):
        y = pd.DataFrame(y) if any(map(np.ndim, y.values())) else pd.Series(y)
    if isinstance(y, pd.DataFrame):
        return (y.set_index(mode) if mode in y.columns else y), False
    if np.ndim(y) not in (1, 2):  # type: ignore[arg-type]
        raise InputError(
            "y must have a value for each sample, or a column of them for each variable."
        )
    if np.ndim(y) == 2:  # type: ignore[arg-type]
        return pd.DataFrame(y).add_prefix("y"), False
    series = pd.Series(y)
    return series.to_frame("y" if series.name is None else series.name), True


def _rows(labels: np.ndarray, modes: Modes, axis: int, *, is_plain: bool) -> np.ndarray:
    """For each level, its row of `y`, or -1 if it has none."""
    levels, mode = modes.levels[axis], modes.names[axis]
    if not is_plain:
        _, (_, places) = union([levels, labels], f"Mode {mode!r}, or y,")
        strays = places >= len(levels)
        only_counted = are_numbered(labels) or are_numbered(levels)
        if not strays.any() or not (strays.all() or only_counted):
            if strays.any():
                message = (
                    f"y has {strays.sum()} labels that mode {mode!r} lacks, such as "
                    f"{labels[strays][:3].tolist()}. Their rows are left out."
                )
                warn([DataWarning(message)])
            rows = np.full(len(levels), -1)
            rows[places[~strays]] = np.flatnonzero(~strays)
            return rows
        if not only_counted:
            raise InputError(
                f"y has no label in common with mode {mode!r}: the one begins "
                f"{labels[:3].tolist()} and the other {levels[:3].tolist()}."
            )
    if len(labels) != len(levels):
        raise InputError(
            f"y has {len(labels)} rows, and mode {mode!r} has {len(levels)} levels. Give both the "
            "same labels, or give NaN for each level whose value is unknown."
        )
    if not is_plain:
        message = (
            f"Only one of y and mode {mode!r} has labels, so the rows of y are taken in their "
            "order. Give both labels, or pass y as a plain array."
        )
        warn([DataWarning(message)])
    return np.arange(len(levels))


def _encoded(name: str, column: Series) -> Variable:
    import pandas as pd

    known = column.dropna().infer_objects()
    if known.nunique() < 2:
        raise InputError(f"{name!r} has fewer than two distinct values among the fitted samples.")
    if known.dtype.kind in "iuf":
        values = pd.to_numeric(column).to_numpy(float, na_value=np.nan)
        if np.isinf(values).any():
            raise InputError(f"{name!r} holds infinities. Give NaN where a value is unknown.")
        return Variable(name, values[:, None])
    if known.dtype.kind in "mMc":
        raise InputError(f"{name!r} must hold real numbers or classes, not {known.dtype}.")
    if not isinstance(known.dtype, pd.CategoricalDtype) and known.dtype.kind != "b":
        _require_classes(name, known)
    codes, classes = pd.factorize(column, sort=True)
    values = np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(classes)))
    return Variable(name, values, np.asarray(classes, dtype=object))


def _require_classes(name: str, known: Series) -> None:
    """Text that is mostly numbers is a measurement with a slip in it, such as "<0.1"."""
    import pandas as pd

    is_number = pd.to_numeric(known, errors="coerce").notna()
    if is_number.mean() > 0.5:
        odd = known[~is_number].tolist()[:3] or known.tolist()[:3]
        raise InputError(
            f"{name!r} holds numbers as text, or mixed with text, such as {odd}. Make them all "
            "numbers, or say astype('category') if they are classes."
        )
    if known.is_unique:
        raise InputError(
            f"No two samples share a class of {name!r}. If it labels them, make it the index."
        )
