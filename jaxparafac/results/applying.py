"""The methods of `Fit` that use it on new samples."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from jaxparafac.modes import Mode
from jaxparafac.results import scoring
from jaxparafac.results.state import Fitted

if TYPE_CHECKING:
    from pandas import DataFrame


class Applicable(Fitted):
    """A fit that can be used on new samples."""

    def transform(self, new: Any, mode: Mode = 0, *, weights: Any = None) -> DataFrame:
        """Loadings for new levels of a mode, under the fit's loss, with all else held fixed.

        Args:
            new: raw data, which are preprocessed as the fit's were. NaN marks missing cells.
            mode: the mode that the new levels belong to.
            weights: cell weights in the shape of `new`.

        Returns:
            One row a new level, and one column a component.

        Example:
            >>> import jaxparafac as jp
            >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
            >>> fit = jp.fit(x, jp.Parafac(2))
            >>> fit.transform(x[:3]).shape
            (3, 2)
        """
        return scoring.transform(self._state, new, self._state.modes.axis(mode), weights)
