"""What every loss is: a cost for each cell, and the least squares that follow it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from jaxparafac.linalg.products import Cells
from jaxparafac.linalg.solve import divide
from jaxparafac.value import Value, traced

CellLoss = Callable[[Array, Array], Array]

_FOLLOW_THE_FORMULA = "irls", "in_units", "majorised"


class Loss(Value):
    """The base of every loss. Subclass this and write `__call__`; the rest is optional.

    A fit minimises the weighted sum of the cells' losses, plus half of any penalty. Declare a field
    with `traced` to differentiate with respect to it.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxparafac as jp
        >>> class Cauchy(jp.Loss):
        ...     scale: float = jp.traced()
        ...
        ...     def __call__(self, x, fitted):
        ...         return jnp.log1p(((x - fitted) / self.scale) ** 2)
        >>> Cauchy(2.0)(1.0, 1.0).item()
        0.0
    """

    majorised: ClassVar[bool] = False
    """Whether the squares of `irls` lie above the loss everywhere, and have `x` as the response."""
    robust_starts: ClassVar[float] = 0.5
    """The share of the starts that begin by resisting outliers."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # What was worked out for a parent's formula would be silently wrong for a new one.
        for name in _FOLLOW_THE_FORMULA if "__call__" in vars(cls) else ():
            if name not in vars(cls):
                setattr(cls, name, vars(Loss)[name])

    def __call__(self, x: Cells, fitted: Cells) -> Cells:
        """The loss of each cell, written with `jax.numpy`."""
        raise NotImplementedError(f"{type(self).__name__} must define __call__().")

    def mean(self, fitted: Cells) -> Cells:
        """The expected cells, from the model's values: the inverse link. By default, the same."""
        return fitted

    def linked(self, x: Cells) -> Cells:
        """Finite model values that suit these cells, for starts. Write it if you write `mean`."""
        return x

    def irls(self, x: Cells, fitted: Cells) -> tuple[Cells, Cells]:
        """Positive weights `w` and a response `z`, so that `w (fitted − z)` is the loss's slope.

        By default the weights are Newton's, unless the slope changes faster on the way to the
        cell's own value. A robust loss is straight or concave far out, and there that secant gives
        the usual weights of iteratively reweighted least squares (Holland and Welsch, 1977).
        """
        own = self.linked(x)
        slope, newton = derivatives(self, x, fitted)
        scale, share = geometric_size(own), jnp.finfo(x.dtype).eps ** 0.5
        near = share * scale
        above, below = (derivatives(self, x, own + side)[0] for side in (near, -near))
        secant = jnp.where(
            jnp.abs(fitted - own) > near,
            (slope - (above + below) / 2) / (fitted - own),
            (above - below) / (2 * near),
        )
        weights = jnp.maximum(newton, jnp.where(self(x, own) <= self(x, fitted), secant, 0))
        reach = 4 * (scale + jnp.abs(own) + jnp.abs(fitted))
        weights = jnp.maximum(weights, jnp.abs(slope) / reach)
        weights += share * weights.mean()
        return weights, fitted - divide(slope, weights)

    def in_units(self, unit: Scalar) -> Loss:
        """The loss over the square of `unit`, for cells in multiples of it."""
        return Scaled(self, unit, 1 / unit / unit)

    def require(self, x: np.ndarray) -> None:
        """Refuse observed cells that the loss is not defined for."""

    def scale(self, x: np.ndarray) -> float:
        """The size of an ordinary fitted value, given the cells, with zeros for missing ones."""
        return typical_size(x)

    @property
    def is_open(self) -> bool:
        """Whether it has a parameter that is left to be estimated with the fit."""
        return False

    def estimated(self, x: np.ndarray, fitted: np.ndarray | None, weights: np.ndarray) -> Self:
        """With that parameter estimated from the observed cells; before any fit, guessed."""
        return self

    @property
    def parts(self) -> list[tuple[Loss, slice]]:
        """The single losses that it consists of, and the cells of each."""
        return [(self, slice(None))]

    def with_parts(self, losses: Sequence[Loss]) -> Loss:
        return losses[0]

    @property
    def name(self) -> str:
        return repr(self)


class Scaled(Loss):
    """`weight * loss(unit * x, unit * fitted)`."""

    loss: Loss = traced()
    unit: Scalar | float = traced()
    weight: Scalar = traced()

    def __call__(self, x: Cells, fitted: Cells) -> Cells:
        return self.weight * self.loss(x * self.unit, fitted * self.unit)

    def mean(self, fitted: Cells) -> Cells:
        return self.loss.mean(fitted * self.unit) / self.unit

    def linked(self, x: Cells) -> Cells:
        return self.loss.linked(x * self.unit) / self.unit

    def irls(self, x: Cells, fitted: Cells) -> tuple[Cells, Cells]:
        weights, response = self.loss.irls(x * self.unit, fitted * self.unit)
        return weights * (self.weight * self.unit * self.unit), response / self.unit


def derivatives(loss: CellLoss, x: Cells, fitted: Cells) -> tuple[Cells, Cells]:
    """Each cell's slope and curvature in its fitted value, or zero where they are not finite."""
    slope_at = jax.grad(lambda at: loss(x, at).sum())
    both = jax.jvp(slope_at, (fitted,), (jnp.ones_like(fitted),))
    slope, curvature = (jnp.where(jnp.isfinite(cells), cells, 0) for cells in both)
    return slope, curvature


def typical_size(cells: np.ndarray) -> float:
    """The median size of the cells that are not zero, which neither spikes nor sparsity sway."""
    sizes = np.abs(cells[cells != 0])
    return float(np.median(sizes)) if sizes.size else 1.0


def geometric_size(cells: Cells) -> Scalar:
    """Much like `typical_size`, but it can be traced without a sort."""
    sizes = jax.lax.stop_gradient(jnp.abs(cells))
    logs = jnp.log(jnp.where(sizes > 0, sizes, 1))
    return jnp.exp(divide(logs.sum(), jnp.sum(sizes > 0, dtype=cells.dtype)))
