"""The results of `fit_many`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, overload

import numpy as np

from jaxparafac.errors import ConvergenceWarning, DegeneracyWarning, JaxparafacWarning
from jaxparafac.models.named import name_of
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.results.fit import Fit
from jaxparafac.results.gaps import gaps_of_stack, stack_gap_warnings
from jaxparafac.results.identifiability import identifiability_of_stack
from jaxparafac.results.result import plots
from jaxparafac.results.spikes import stack_spike_warnings
from jaxparafac.results.state import FitState, Fitted
from jaxparafac.solvers.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class Fits(Fitted, Sequence[Fit]):
    """A sequence of `Fit`, whose main results are also stacked on a leading axis.

    `fit_many` returns one.

    Example:
        >>> import jaxparafac as jp
        >>> xs = [jp.simulate((12, 5, 4), 2, noise=noise).x for noise in (0.1, 0.3)]
        >>> fits = jp.fit_many(xs, jp.Parafac(2))
        >>> fits.factors[0].shape, fits[1].factors[0].shape
        ((2, 12, 2), (12, 2))
    """

    _labels: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self._state.best.loss)

    @overload
    def __getitem__(self, index: int) -> Fit: ...
    @overload
    def __getitem__(self, index: slice) -> list[Fit]: ...
    def __getitem__(self, index: int | slice) -> Fit | list[Fit]:
        if isinstance(index, slice):
            return [self[one] for one in range(len(self))[index]]
        return Fit(self._state.one(index))

    @property
    def factors(self) -> tuple[np.ndarray, ...]:
        """For each mode, `(arrays, levels, rank)`."""
        return self._state.factors

    @property
    def explained(self) -> np.ndarray:
        """The share of each array's sum of squares that its fit explains."""
        return self._state.explained

    @property
    def loss(self) -> np.ndarray:
        """Each fit's weighted residual sum of squares."""
        return self._state.in_own_units(self._state.best.loss)

    @property
    def degenerate(self) -> np.ndarray:
        """Whether each fit has two components that nearly cancel."""
        return self._state.degenerate

    @property
    def converged(self) -> np.ndarray:
        """Whether each fit's loss stopped falling. A degenerate fit never counts."""
        return self._state.converged

    @property
    def table(self) -> DataFrame:
        """One row an array."""
        names = "explained", "loss", "converged", "degenerate"
        return frame({name: getattr(self, name) for name in names}, index=self._labels).rename_axis(
            "array"
        )

    def plot(self) -> Figure:
        """The distribution of the share explained."""
        return plots().outcomes(self.table.assign(model=name_of(self.model)), "explained", [])

    def _document(self) -> Document:
        median = f"The median fit explains {np.median(self.explained):.2%}."
        gaps = stack_gap_warnings(self._state, gaps_of_stack(self._state))
        return Document(
            f"{name_of(self.model)} on {len(self):,} arrays",
            [median, *map(str, [*stack_warnings(self._state), *gaps])],
            [Section("Fits", table=self.table, figure=self.plot)],
            {"model": repr(self.model)} | self.settings.described(),
        )


def stack_warnings(fits: FitState) -> list[JaxparafacWarning]:
    kinds = [
        (DegeneracyWarning, fits.degenerate, "are degenerate", Status.DEGENERATE),
        (
            ConvergenceWarning,
            ~(fits.converged | fits.degenerate),
            "did not converge",
            Status.MAX_SWEEPS,
        ),
    ]
    found = stack_spike_warnings(fits) + _counted(identifiability_of_stack(fits), fits)
    return found + [
        kind(f"{which.sum()} of the {len(which)} fits {what}. {status.message}")
        for kind, which, what, status in kinds
        if which.any()
    ]


def _counted(each: dict[int, list[JaxparafacWarning]], fits: FitState) -> list[JaxparafacWarning]:
    """One warning of each class, which says how many fits have it and quotes the first."""
    kinds: dict[type, list[str]] = {}
    for index, found in each.items():
        for warning in found:
            kinds.setdefault(type(warning), []).append(f"In array {index}: {warning}")
    return [
        kind(f"{len(own)} of the {len(fits.best.loss)} fits have a warning of this kind. {own[0]}")
        for kind, own in kinds.items()
    ]
