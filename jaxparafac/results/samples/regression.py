"""Outside variables, such as concentrations or traits, regressed on a fit's scores."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxparafac.errors import DataWarning, InputError, warn
from jaxparafac.linalg.host import unit_columns
from jaxparafac.models.named import name_of
from jaxparafac.modes import Modes
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.results import scoring
from jaxparafac.results.result import Result, labelled_table
from jaxparafac.results.samples.limits import unexplained_warnings
from jaxparafac.results.samples.line import Line, chosen, independent, require_enough
from jaxparafac.results.samples.outside import variables
from jaxparafac.results.state import FitState

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame, Series


@dataclass(frozen=True, repr=False, eq=False)
class Regression(Result):
    """Outside variables as linear functions of the scores. `Fit.regress` returns one.

    A categorical variable is regressed as a column of ones and zeros for each class, and its
    prediction is the class whose column comes out highest. If `y` was a single variable, what would
    be a table of one column is a `Series`, and what would be a `Series` is a number.

    Example:
        >>> import jaxparafac as jp
        >>> x, planted = jp.simulate((12, 5, 4), 2, noise=0.01)
        >>> y = 10 * planted[0][:, 0]
        >>> unknown, y[0] = y[0], float("nan")
        >>> found = jp.fit(x, jp.Parafac(2)).regress(y)
        >>> bool(abs(found.predicted[0] - unknown) < 0.1), found.rmse < 0.1
        (True, True)
    """

    _fit: FitState
    _axis: int
    _lines: Sequence[Line]
    _is_single: bool

    @property
    def coefficients(self) -> DataFrame | Series:
        """The `intercept` and each component's slope, which is zero if it was left out."""
        return self._one(self._by_term(lambda line: line.estimates()[0]))

    @property
    def standard_errors(self) -> DataFrame | Series:
        """Those of `coefficients`. They take the scores as given."""
        return self._one(self._by_term(lambda line: line.estimates()[1]))

    @property
    def table(self) -> DataFrame:
        """A row for each variable and term: its `coefficient`, `standard_error`, `t` and `p`.

        `correlation` is that of the variable with this component's scores alone.
        """
        from scipy.special import stdtr

        def t(line: Line) -> np.ndarray:
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.divide(*line.estimates())

        measures: dict[str, Callable[[Line], np.ndarray]] = {
            "coefficient": lambda line: line.estimates()[0],
            "standard_error": lambda line: line.estimates()[1],
            "t": t,
            "p": lambda line: 2 * stdtr(line.freedom, -np.abs(t(line))),
            "correlation": self._correlations,
        }
        columns = {name: self._by_term(measure).unstack() for name, measure in measures.items()}
        return frame(columns).rename_axis(["variable", "term"])

    @property
    def predicted(self) -> DataFrame | Series:
        """The value or class of every fitted sample, also where `y` is unknown."""
        return self._predictions(self._scores, self._fit.modes)

    @property
    def prediction_errors(self) -> DataFrame | Series:
        """The standard errors of predicted numbers, which grow beyond the known samples."""
        errors = {
            line.variable.name: np.sqrt((1 + line.leverage(self._scores)) * line.variance)[:, 0]
            * (1 if line.variable.classes is None else np.nan)
            for line in self._lines
        }
        return self._one(labelled_table(errors, self._fit.modes, self._axis))

    @property
    def quality(self) -> DataFrame:
        """A row for each variable: how many values are `known`, and how well they are predicted.

        `r_squared` is the share of its variance that the regression explains. `rmse`, `q_squared`
        and, for classes, `accuracy` are cross-validated: each sample is predicted by the regression
        on all the others, with the scores as they are.
        """
        rows = [self._quality(line) for line in self._lines]
        names = [line.variable.name for line in self._lines]
        return frame(rows, index=names).rename_axis("variable")

    @property
    def rmse(self) -> Series | float:
        """The root mean square error of predicting each known sample from the others."""
        errors = self.quality["rmse"]
        return float(errors.iloc[0]) if self._is_single else errors

    @property
    def left_out(self) -> dict[str, list[str]] | list[str]:
        """For each variable, the components that did not enter its regression."""
        found = {line.variable.name: self._left_out(line) for line in self._lines}
        return self._left_out(self._lines[0]) if self._is_single else found

    def predict(self, new: object, *, weights: object = None) -> DataFrame | Series:
        """The values or classes of new samples, with a warning for any that the model misfits.

        Args:
            new: raw data, as for `Fit.transform`.
            weights: cell weights in the shape of `new`.

        Returns:
            One row a new sample, and one column a variable.
        """
        fit, axis = self._fit, self._axis
        levels = scoring.scored(fit, new, axis, weights)
        warn(unexplained_warnings(levels, fit, axis))
        return self._predictions(scoring.scores(levels, fit, axis), levels.modes)

    def plot(self) -> Figure:
        """Each variable's cross-validated predictions against its known values."""
        from jaxparafac.present.plots import predictions

        return predictions.calibration({
            str(line.variable.name): frame({
                "known": line.variable.decoded(line.variable.values[rows]),
                "predicted": line.variable.decoded(line.held_out[rows]),
            }, index=self._fit.modes.levels[self._axis][rows])
            for line in self._lines
            for rows in [~np.isnan(line.held_out[:, 0])]
        })  # fmt: skip

    @property
    def _scores(self) -> np.ndarray:
        return _scores(self._fit, self._axis)

    @property
    def _components(self) -> list[str]:
        return self._fit.component_names(self._axis, len(self._lines[0].used))

    def _left_out(self, line: Line) -> list[str]:
        return [name for name, used in zip(self._components, line.used, strict=True) if not used]

    def _one(self, table: DataFrame) -> DataFrame | Series:
        return table.iloc[:, 0] if self._is_single and table.shape[1] == 1 else table

    def _by_term(self, measure: Callable[[Line], np.ndarray]) -> DataFrame:
        names = [name for line in self._lines for name in line.variable.column_names]
        values = np.hstack(list(map(measure, self._lines)))
        return frame(values, index=["intercept", *self._components], columns=names).rename_axis(
            "term"
        )

    def _predictions(self, scores: np.ndarray, modes: Modes) -> DataFrame | Series:
        found = {
            own.variable.name: own.variable.decoded(own.predict(scores)) for own in self._lines
        }
        return self._one(labelled_table(found, modes, self._axis))

    def _correlations(self, line: Line) -> np.ndarray:
        known, found = line.variable.known, np.full((len(line.used) + 1, len(line.means)), np.nan)
        x, y = self._scores[known][:, line.used], line.variable.values[known]
        found[1:][line.used] = unit_columns(x - line.centre).T @ unit_columns(y - line.means)
        return found

    def _quality(self, line: Line) -> dict[str, float]:
        known = line.variable.known
        y, held_out = line.variable.values[known], line.held_out[known]
        total, error = np.mean((y - line.means) ** 2), np.mean((y - held_out) ** 2)
        row = {
            "known": len(y),
            "r_squared": 1 - np.mean((y - line.predict(self._scores[known])) ** 2) / total,
            "rmse": np.sqrt(error),
            "q_squared": 1 - error / total,
        }
        if line.variable.classes is None:
            return row
        right = np.mean(y.argmax(axis=1) == held_out.argmax(axis=1))
        return row | {"accuracy": np.nan if np.isnan(error) else right}

    def _document(self) -> Document:
        conclusion = [self._verdict(line) for line in self._lines]
        sections = [
            Section("How well the scores predict", table=self.quality, figure=self.plot),
            Section("Coefficients", table=self.table),
        ]
        unknown = ~np.all([line.variable.known for line in self._lines], axis=0)
        if unknown.any():
            sections.append(Section("Predictions", table=frame(self.predicted[unknown])))
        return Document(
            f"Regression on the scores of {name_of(self._fit.model)}", conclusion, sections
        )

    def _verdict(self, line: Line) -> str:
        quality, name = self._quality(line), line.variable.name
        if np.isnan(quality["rmse"]):
            text = f"Too few values of {name} are known to test its predictions."
        elif line.variable.classes is None:
            text = (
                f"In cross-validation, {name} is predicted with an error of {quality['rmse']:.3g}, "
                f"which explains {max(quality['q_squared'], 0):.1%} of its variance."
            )
        else:
            text = (
                f"In cross-validation, {name} is right for {quality['accuracy']:.0%} of the "
                f"samples. Always guessing the commonest class would get {line.means.max():.0%}."
            )
        left_out = self._left_out(line)
        return text + (f" Components left out: {', '.join(left_out)}." if left_out else "")


def regress(
    fit: FitState, y: object, axis: int, components: Sequence[str] | None = None
) -> Regression:
    if axis not in fit.layout.shared_axes(fit.modes):
        raise InputError(f"The levels of {fit.modes.names[axis]!r} differ by slice. Use mode 2.")
    scores, accuracy = _scores(fit, axis), np.finfo(fit.settings.dtype).eps ** 0.5
    outside, is_single = variables(y, fit.modes, axis)
    names, lines = fit.component_names(axis, scores.shape[1]), []
    for variable in outside:
        if components is None:
            used = chosen(scores, variable, accuracy)
        else:
            require_enough(variable, named := _named(components, names))
            used = independent(scores, variable, named, accuracy)
        lines.append(line := Line.fit(scores, variable, used))
        if not line.freedom:
            message = (
                f"{variable.name!r} is known for only {variable.known.sum()} samples, so the "
                "regression passes through them all, and its error is unknown. Add samples, or "
                "name fewer components."
            )
            warn([DataWarning(message)])
    return Regression(fit, axis, lines, is_single)


def _scores(fit: FitState, axis: int) -> np.ndarray:
    return scoring.scores(fit, fit, axis).astype(np.float64)


def _named(components: Sequence[str], names: list[str]) -> np.ndarray:
    given = [components] if isinstance(components, str) else components
    if not (np.iterable(given) and len(given) and all(own in names for own in given)):
        raise InputError(f"components must be some of the names {names}, not {components!r}.")
    return np.isin(names, given)
