"""A loss for each of several linked arrays, whose cells lie in one row."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from jaxparafac.linalg.products import Cells
from jaxparafac.losses.base import Loss
from jaxparafac.value import traced


class Squares(Loss):
    """Half the squared residual, for an array that keeps least squares beside other losses."""

    majorised: ClassVar[bool] = True
    robust_starts: ClassVar[float] = 0.0

    def __call__(self, x: Cells, fitted: Cells) -> Cells:
        return (x - fitted) ** 2 / 2

    def irls(self, x: Cells, fitted: Cells) -> tuple[Cells, Cells]:
        return jnp.ones_like(x), x

    @property
    def name(self) -> str:
        return "least squares"


class PerArray(Loss):
    """`sizes` are the arrays' numbers of cells, once they are known."""

    losses: tuple[Loss, ...] = traced()
    sizes: tuple[int, ...] = ()

    robust_starts: ClassVar[float] = 0.0

    def __call__(self, x: Cells, fitted: Cells) -> Cells:
        return jnp.concatenate([loss(x[at], fitted[at]) for loss, at in self.parts])

    def mean(self, fitted: Cells) -> Cells:
        return jnp.concatenate([loss.mean(fitted[at]) for loss, at in self.parts])

    def linked(self, x: Cells) -> Cells:
        return jnp.concatenate([loss.linked(x[at]) for loss, at in self.parts])

    def irls(self, x: Cells, fitted: Cells) -> tuple[Cells, Cells]:
        each = [loss.irls(x[at], fitted[at]) for loss, at in self.parts]
        weights, response = map(jnp.concatenate, zip(*each, strict=True))
        return weights, response

    def in_units(self, unit: Scalar) -> Loss:
        return self.with_parts([loss.in_units(unit) for loss in self.losses])

    @property
    def parts(self) -> list[tuple[Loss, slice]]:
        ends = np.cumsum([0, *self.sizes]).tolist()
        return list(zip(self.losses, map(slice, ends, ends[1:]), strict=True))

    def with_parts(self, losses: Sequence[Loss]) -> Self:
        return self._replaced(losses=tuple(losses))

    @property
    def name(self) -> str:
        return "; ".join(loss.name for loss in self.losses)
