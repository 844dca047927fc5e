"""All that is known of a fit, as a plain value that the modules for each job take."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxparafac.aliases import Stack
from jaxparafac.models.base import Model, Role
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes
from jaxparafac.multistart.driver import Record
from jaxparafac.multistart.programs import Summary
from jaxparafac.multistart.stages import Ran
from jaxparafac.multistart.ties import agree
from jaxparafac.problem.dense import Layout
from jaxparafac.problem.preparing import Prepared
from jaxparafac.problem.problem import layout_of
from jaxparafac.problem.settings import Settings
from jaxparafac.results.result import Result, labelled_table
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.threads import full_precision
from jaxparafac.runtime.trees import assign, select, to_numpy, with_dtype
from jaxparafac.solvers.status import Status, is_degenerate

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import DataArray


class Descent(NamedTuple):
    """How a fit ended under another loss than least squares, as `Fit.descent` gives it.

    Attributes:
        loss: the loss's name, with the `delta` that `Huber` used.
        value: its weighted sum over the observed cells, without any penalty.
        converged: whether that had stopped falling.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> descent = jp.fit(x, jp.Parafac(2), loss=jp.Huber(0.05)).descent
        >>> descent.loss, descent.converged
        ('Huber(delta=0.05)', True)
    """

    loss: str
    value: float
    converged: bool


@dataclass(frozen=True, eq=False)
class FitState:
    """One fit, or many of one shape whose arrays are stacked on a leading axis.

    Attributes:
        model: as the user gave it.
        bound: the model with its names resolved against `modes`.
        prepared: the preprocessed data.
        best: the best solution.
        record: how every start ended.
        descent: None, unless the loss was not least squares. For a stack its fields are arrays.
        stages: what each stage did. A file of an early release has none.
    """

    model: Model
    settings: Settings
    bound: Model
    modes: Modes
    prepared: Prepared
    best: Summary
    record: Record
    descent: Descent | None = None
    stages: tuple[Ran, ...] = ()

    def one(self, index: int) -> FitState:
        """One fit of a stack."""
        best, record, stages = select((self.best, self.record, self.stages), index)
        descent = self.descent and jax.tree.map(lambda leaf: leaf[index].item(), self.descent)
        return dataclasses.replace(
            self,
            prepared=self.prepared.one(index),
            best=best,
            record=record,
            descent=descent,
            stages=stages,
        )

    def after(self, search: FitState) -> FitState:
        """A fit of one start, with the record of the `search` whose best start it went on from."""
        (objective,), (sweeps,), (status,) = self.record
        record, leading = jax.tree.map(np.array, search.record), search.record.objective.argmin()
        behind = record.objective - record.objective[leading]
        behind *= (float(search.prepared.data.unit) / float(self.prepared.data.unit)) ** 2
        record.status[leading], record.sweeps[leading] = status, record.sweeps[leading] + sweeps
        return dataclasses.replace(self, record=record._replace(objective=objective + behind))

    def with_refit(
        self, name: str, chosen: np.ndarray, runs: list[FitState], fits: Mapping[int, FitState]
    ) -> FitState:
        """A stack after some `runs` on the `chosen` arrays, whose results replace these `fits`."""
        own = reduce(Ran.joined, (stage for run in runs for stage in run.stages))
        own = dataclasses.replace(own, name=name, objective=runs[-1].record.objective.min(axis=1))
        stage = jax.tree.map(lambda leaf: np.zeros(len(self.best.loss), leaf.dtype), own)
        assign(stage, chosen, dataclasses.replace(own, kept=np.isin(chosen, list(fits))))
        best, record, descent = jax.tree.map(np.array, (self.best, self.record, self.descent))
        # A longer name than those in the stack would be cut short.
        descent = descent and descent._replace(loss=descent.loss.astype(object))
        for index, fit in fits.items():
            assign((best, record, descent), index, (fit.best, fit.record, fit.descent))
        descent = descent and descent._replace(loss=descent.loss.astype(str))
        stages = *self.stages, stage
        return dataclasses.replace(self, best=best, record=record, descent=descent, stages=stages)

    @property
    def factors(self) -> tuple[np.ndarray, ...]:
        return tuple(map(np.array, self.best.params.factors))

    @property
    def parts(self) -> dict[str, np.ndarray]:
        return {name: np.array(part) for name, part in self.best.params.parts.items()}

    @property
    def explained(self) -> np.ndarray:
        return 1 - np.asarray(self.best.loss, np.float64) / np.asarray(self.prepared.data.total)

    @property
    def degenerate(self) -> np.ndarray:
        """Components that cancel have an optimum after all if they fit the array exactly."""
        return np.asarray(is_degenerate(self.best.triple_cosine, 1 - self.explained))

    @property
    def converged(self) -> np.ndarray:
        """Whether any start that ties for the lowest loss converged, and is not degenerate."""
        if self.descent:
            return self.descent.converged & ~self.degenerate
        objective, total = self.record.objective, np.asarray(self.prepared.data.total)
        tied = agree(objective, objective.min(axis=-1, keepdims=True), total[..., None], 1e-9)
        return np.any(tied & (self.record.status == Status.CONVERGED), axis=-1) & ~self.degenerate

    @property
    def layout(self) -> Layout[Any]:
        return layout_of(self.bound)

    def role(self, axis: int) -> Role:
        return self.bound.role(axis, self.modes.shape)

    def in_own_units(self, squares: Stack) -> Stack:
        """Sums of squares, from `Data`'s units to those of the preprocessed array."""
        unit = np.asarray(self.prepared.data.unit, np.float64)
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(squares, np.float64) * unit * unit

    def component_names(self, axis: int, count: int) -> list[str]:
        return list(self.role(axis).component_names or map(str, range(1, count + 1)))

    def table(self, loadings: np.ndarray, axis: int, modes: Modes | None = None) -> DataFrame:
        """A row for each level of a mode, the fit's own by default, and a column a component."""
        names = self.component_names(axis, loadings.shape[1])
        return labelled_table(loadings, modes or self.modes, axis, names)

    # The rest is for one fit, and not for a stack.

    def values(self) -> np.ndarray:
        """The preprocessed array, NaN where cells do not count."""
        data, observed, _ = self.prepared
        values = np.asarray(data.values) * data.unit
        return values if observed is None else np.where(observed, values, np.nan)

    def labelled(self, cells: np.ndarray) -> DataArray | list[DataArray]:
        """Cells in the form that the data were given in, with their labels."""
        from xarray import DataArray

        levels = dict(zip(self.modes.names, self.modes.levels, strict=True))
        if (placement := self.layout.placement) is None:
            return DataArray(cells, levels)
        arrays = zip(self.layout.unpack(cells), self.layout.model.modes, placement, strict=True)
        return [
            DataArray(own, {name: levels[name][at] for name, at in zip(names, rows, strict=True)})
            for own, names, rows in arrays
        ]

    def fitted(self, params: Params | None = None) -> np.ndarray:
        """The cells that the best solution gives, or that other parameters do."""
        with full_precision():
            return np.array(_reconstruct(self.bound, params or self.best.params))

    def scaled_params(self) -> Params:
        """The parameters in `Data`'s units."""
        with full_precision():
            return to_numpy(_rescale(self.bound, self.best.params, 1 / self.prepared.data.unit))

    def with_params(self, params: Params) -> FitState:
        """Another form of the same solution."""
        best = self.best._replace(params=with_dtype(params, self.settings.dtype))
        return dataclasses.replace(self, best=best)


@dataclass(frozen=True, repr=False, eq=False)
class Fitted(Result):
    """A result that shows a `FitState` to users, and keeps it out of their way."""

    _state: FitState

    @property
    def model(self) -> Model:
        """The model, as it was given."""
        return self._state.model

    @property
    def settings(self) -> Settings:
        """The options that it was fitted with."""
        return self._state.settings


def state_of(result: Fitted) -> FitState:
    return result._state


@program()
def _reconstruct(model: Model, params: Params) -> Array:
    return model.reconstruct(params)


@program()
def _rescale(model: Model, params: Params, factor: Array) -> Params:
    return model.rescale(params, factor)
