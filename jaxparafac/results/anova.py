"""How an array's variation divides over its modes and their interactions."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxparafac.data.ingest import labelled
from jaxparafac.data.preprocess import Axes, Preprocess, in_words
from jaxparafac.errors import InputError
from jaxparafac.modes import Modes
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.results.result import Result, plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_ROUNDING = 1e-12
"""A share that centring has removed comes out below this, and is zero."""


@dataclass(frozen=True, repr=False, eq=False)
class Anova(Result):
    """The sums of squares of an array's main effects and interactions; see `anova`.

    Attributes:
        table: a row for each effect, with its `sum_of_squares` and its `share` of the sum of
            squares about the grand mean. The last row also holds all the error.
        missing: how many cells are missing.

    Example:
        >>> import jaxparafac as jp
        >>> jp.anova([[1.0, 2.0], [3.0, 4.0]]).table["share"].round(2).to_dict()
        {'mode_0': 0.8, 'mode_1': 0.2, 'mode_0 × mode_1': 0.0}
    """

    table: DataFrame
    missing: int
    _modes: Modes
    _preprocess: Preprocess | None

    def plot(self) -> Figure:
        """Each effect's share, as a bar."""
        return plots().bars(100 * self.table["share"], "Percentage of the variation")

    def _document(self) -> Document:
        shares = self.table["share"]
        text = (
            f"The largest share of the variation, {shares.max():.1%}, belongs to {shares.idxmax()}."
            f" The highest interaction holds {shares.iloc[-1]:.1%}, and that includes all error."
        )
        if self.missing:
            text += (
                f" With {self.missing:,} cells missing the effects overlap, so each row counts "
                "only what the rows above it leave."
            )
        return Document(
            f"Analysis of variance of {self._modes.describe_shape()}",
            [in_words(self._preprocess, self._modes)],
            [Section("Sources of variation", text, self.table, self.plot)],
        )


def anova(x: object, *, preprocess: Preprocess | None = None) -> Anova:
    """Divide an array's sum of squares over its main effects and interactions.

    Do this before a three-way model: if the highest interaction is small, an analysis of averages
    tells the same story (Kiers and Van Mechelen, 2001). With one value a cell there is no error
    term, and so no test. If cells are missing, each effect gets what it adds to a least-squares
    fit of the effects before it.

    Args:
        x: an array, a `DataArray` or a long `DataFrame`, with NaN for missing cells.
        preprocess: the centring and scaling to do first.

    Returns:
        The `table` of effects, whose shares add up to one.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> shares = jp.anova(x, preprocess=jp.Preprocess(center=[0])).table["share"]
        >>> len(shares), float(shares["mode_1"]), float(shares.sum().round(6))
        (7, 0.0, 1.0)
    """
    if not isinstance(preprocess, Preprocess | None):
        raise InputError(f"preprocess must be a Preprocess, not {preprocess!r}.")
    array = (preprocess or Preprocess()).apply(labelled(x))
    return anova_of(array.values, Modes(array.modes, array.levels), preprocess)


def anova_of(values: np.ndarray, modes: Modes, preprocess: Preprocess | None) -> Anova:
    """For `values` that have already been preprocessed."""
    missing = np.isnan(values)
    if missing.all() or np.nanmin(values) == np.nanmax(values):
        raise InputError("The observed cells are all the same, so there is no variation to divide.")
    deviations = np.where(missing, 0, values - np.nanmean(values))
    unit = float(np.abs(deviations).max())
    axes = range(values.ndim)
    effects = [one for order in axes for one in itertools.combinations(axes, order + 1)]
    left = [
        _residual_sum(deviations / unit, missing, [(), *effects[:count]])
        for count in range(len(effects))
    ]
    shares = -np.diff(left, append=0) / left[0]
    shares[shares < _ROUNDING] = 0
    names = [" × ".join(modes.names[axis] for axis in effect) for effect in effects]
    with np.errstate(over="ignore"):
        table = frame({"sum_of_squares": shares * left[0] * unit * unit, "share": shares})
    table = table.set_axis(names).rename_axis("effect")
    return Anova(table, int(missing.sum()), modes, preprocess)


def _residual_sum(values: np.ndarray, missing: np.ndarray, effects: Sequence[Axes]) -> float:
    """What a least-squares fit of these effects leaves of the observed cells.

    In a complete array, that fit is a matter of subtracting means. So the missing cells get the
    values that the effects fit perfectly, which solve a linear system.
    """
    largest = [one for one in effects if not any(set(one) < set(other) for other in effects)]
    averaged = [tuple(at for at in range(values.ndim) if at not in one) for one in largest]

    def residuals(cells: np.ndarray) -> np.ndarray:
        for axes in averaged:
            cells = cells - cells.mean(axis=axes, keepdims=True)
        return cells

    def in_holes(guesses: np.ndarray) -> np.ndarray:
        cells = np.zeros(values.shape)
        cells[missing] = guesses
        return cells

    if count := int(missing.sum()):
        from scipy.sparse.linalg import LinearOperator, cg

        system = LinearOperator(
            (count, count), lambda z: residuals(in_holes(z))[missing], dtype=float
        )
        tolerance = 1e-9 * np.linalg.norm(values)
        values = values - in_holes(
            cg(system, residuals(values)[missing], rtol=0, atol=tolerance)[0]
        )
    return float(np.sum(residuals(values) ** 2))
