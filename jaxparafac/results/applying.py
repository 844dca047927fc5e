"""The methods of `Fit` that use it on samples: to score, judge, measure and predict them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxparafac.modes import Mode
from jaxparafac.results import scoring
from jaxparafac.results.samples.amounts import amounts
from jaxparafac.results.samples.assessment import Assessment, assess
from jaxparafac.results.samples.regression import Regression, regress
from jaxparafac.results.state import Fitted

if TYPE_CHECKING:
    from pandas import DataFrame


class Applicable(Fitted):
    """A fit that can be used on new samples."""

    def transform(
        self, new: object, mode: Mode = 0, *, weights: object = None, keep_size: bool = True
    ) -> DataFrame:
        """Scores for new levels of a mode, under the fit's loss, with all else held fixed.

        Args:
            new: raw data, which get the fit's own means and scales. Their other modes are aligned
                by label, and NaN marks missing cells. For `Linked`, a list with None for any array
                that the new levels lack.
            mode: the mode that the new levels belong to.
            weights: cell weights in the shape of `new`. By default they are the fit's, if its
                levels all had the same, and a cell that no fitted level had does not count.
            keep_size: if the fit scaled each level of this mode and centred nothing, undo that, so
                that twice the sample has twice the scores. False gives them as `loadings` does.

        Returns:
            One row a new level, and one column a component.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> fit = jp.fit(x, jp.Parafac(2))
            >>> fit.transform(x[:3]).shape
            (3, 2)
        """
        fit, axis = self._state, self._state.modes.axis(mode)
        levels = scoring.scored(fit, new, axis, weights)
        return fit.table(scoring.scores(levels, fit, axis, keep_size=keep_size), axis, levels.modes)

    def assess(
        self, new: object, mode: Mode | None = None, *, weights: object = None, level: float = 0.99
    ) -> Assessment:
        """Whether new samples are like the fitted ones, so that their scores can be trusted.

        Args:
            new: raw data, as for `transform`.
            mode: the mode of the samples. The default is the first, or the slices for PARAFAC2 and
                for the models of square slices.
            weights: cell weights, as for `transform`.
            level: the share of ordinary samples that each limit should let pass.

        Returns:
            Each sample's residual, T² and leverage, the limits, and whether it is an outlier.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> jp.fit(x, jp.Parafac(2)).assess(x[:3])["outlier"].tolist()
            [False, False, False]
        """
        return assess(self._state, new, scoring.sample_axis(self._state, mode), weights, level)

    def amounts(self, mode: Mode | None = None, *, new: object = None) -> DataFrame:
        """Each component's sum over the other modes, in the data's units: a peak's area.

        Any scaling is undone, and missing cells count with their fitted values. It is a plain sum,
        so multiply it by the step in time for an area in minutes.

        Args:
            mode: the mode of the samples, as for `assess`.
            new: raw data, as for `transform`, to measure in place of the fitted samples.

        Returns:
            One row a sample, and one column a component.

        Example:
            >>> import jaxparafac as jp
            >>> fit = jp.fit(jp.simulate((12, 5, 4), 2, noise=0.1).x, jp.Parafac(2))
            >>> totals = fit.reconstruct().sum(axis=(1, 2))
            >>> bool(abs(fit.amounts().sum(axis=1) - totals).max() < 1e-9)
            True
        """
        axis = scoring.sample_axis(self._state, mode)
        levels = self._state if new is None else scoring.scored(self._state, new, axis, None)
        return levels.table(amounts(levels, axis), axis)

    def regress(
        self, y: object, mode: Mode | None = None, *, components: Sequence[str] | None = None
    ) -> Regression:
        """Regress outside variables on the scores, and predict them where they are unknown.

        Args:
            y: numbers or classes: a `Series`, or a `DataFrame` with a column a variable, aligned by
                label; or an array in the order of the mode. NaN, or no row, means unknown.
            mode: the mode of the samples, as for `assess`.
            components: the names of those to use, such as `["1", "3"]`. The default is all but
                those that the samples with a known value lack, such as an interferent.

        Returns:
            The coefficients with their errors, the predictions, and their cross-validated error.

        Example:
            >>> import jaxparafac as jp
            >>> x, planted = jp.simulate((12, 5, 4), 2, noise=0.1)
            >>> found = jp.fit(x, jp.Parafac(2)).regress(planted[0][:, 0])
            >>> found.coefficients.index.tolist()
            ['intercept', '1', '2']
        """
        return regress(self._state, y, scoring.sample_axis(self._state, mode), components)
