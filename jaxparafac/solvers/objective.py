"""What a solver minimises: a model's misfit to one array, plus its penalty."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Scalar

from jaxparafac.linalg.products import Cells
from jaxparafac.linalg.solve import divide
from jaxparafac.losses.base import Loss, derivatives
from jaxparafac.models.base import Model
from jaxparafac.models.data import Data
from jaxparafac.models.params import Params


class Objective(NamedTuple):
    """A bound `model` and its `data`. Call it with parameters to get the value to be minimised.

    That is the weighted sum of squared residuals, or twice the weighted sum of `data.loss`, plus
    the model's penalty. It is in the units of `data`, and `jax.grad` can differentiate it.

    Attributes:
        model: the model, bound to the array's modes.
        data: the array, its weights and its loss.

    Example:
        >>> import jax
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> model, data = jp.Parafac(2).bind(jp.Modes.numbered(x.shape)), jp.Data.of(x)
        >>> params = model.init(jax.random.key(0), data)
        >>> bool(jp.Objective(model, data)(params) == model.loss(params, data))
        True
    """

    model: Model
    data: Data

    def __call__(self, params: Params) -> Scalar:
        """It is taken from residuals: a sweep's short cut has few digits near an optimum."""
        model, data = self
        if data.loss is None:
            return model.loss(params, data) + model.penalty(params, data)
        return self.misfit(model.reconstruct(params)) + model.penalty(params, data)

    def misfit(self, fitted: Cells) -> Scalar:
        """The objective of a fitted array, without the penalty."""
        if self.data.loss is None:
            return self.data.residual_sum(fitted)
        return 2 * jnp.sum(self.cells(fitted))

    def cells(self, fitted: Cells) -> Cells:
        """Each cell's weighted loss, where that is not its square."""
        return self.weighted(self._loss(*self._harmless(fitted)))

    def squares(self, params: Params) -> Scalar:
        """The weighted sum of squared differences between the cells and their fitted means."""
        model, data = self
        if data.loss is None:
            return model.loss(params, data)
        return data.residual_sum(self._loss.mean(self._harmless(model.reconstruct(params))[1]))

    def irls(self, fitted: Cells) -> tuple[Cells, Cells]:
        """The loss's weights, without the cells' own, and its response."""
        return self._loss.irls(*self._harmless(fitted))

    def derivatives(self, fitted: Cells) -> tuple[Cells, Cells]:
        """The slope and the curvature of each cell's loss, without the cells' weights."""
        if self.data.loss is None:
            return fitted - self.data.values, jnp.ones_like(fitted)
        return derivatives(self._loss, *self._harmless(fitted))

    def least_squares(self, weights: Cells, response: Cells) -> Data:
        """The data of a least-squares problem, with `weights` on top of the cells' own."""
        return self.data.with_cells(response, self.weighted(weights))

    def linked(self) -> Data:
        """Data on the scale of the model's values, whose least-squares fit is a fair start."""
        values = self._loss.linked(self.data.values)
        return self.data.with_cells(values, self.data.weights)

    def weighted(self, cells: Cells) -> Cells:
        weights = self.data.weights
        return cells if weights is None else jnp.where(weights > 0, weights * cells, 0)

    def reads(self, array: int | str) -> bool:
        """Whether a sweep depends on a factor or a part. A loss's weights depend on them all."""
        return self.data.loss is not None or self.model.hints.reads(array, self.data)

    def arranged(self) -> Objective:
        """With the data as many sweeps will read them fastest."""
        model, data = self
        return self if data.loss is not None else Objective(model, model.hints.arranged(data))

    def size(self) -> Scalar:
        """The objective without a model, by which a gain is told from rounding."""
        if self.data.loss is None:
            return self.data.total
        ones = jnp.ones_like(self.data.values)
        mean = divide(self.weighted(self.data.values).sum(), self.weighted(ones).sum())
        guesses = 0 * ones, self._loss.linked(mean * ones)
        sizes = jnp.abs(jnp.stack([self.misfit(guess) for guess in guesses]))
        return jnp.nan_to_num(jnp.nanmin(sizes), posinf=0)

    @property
    def _loss(self) -> Loss:
        assert self.data.loss is not None
        return self.data.loss.in_units(self.data.unit)

    def _harmless(self, fitted: Cells) -> tuple[Cells, Cells]:
        """The cells and their fitted values, but ones where a NaN in the loss would spread."""
        values, weights = self.data.values, self.data.weights
        if weights is None:
            return values, fitted
        return jnp.where(weights > 0, values, 1), jnp.where(weights > 0, fitted, 1)
