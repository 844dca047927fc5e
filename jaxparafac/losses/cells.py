"""Losses other than least squares: each one's value, and a parabola that follows it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, Scalar

from jaxparafac.errors import InputError
from jaxparafac.linalg.solve import divide
from jaxparafac.value import Value, non_negative_number, traced

Cells = Float[Array, "*shape"]
CellLoss = Callable[[Array, Array], Array]

_SMALLEST_MEAN = 1e-6


class Parabola(NamedTuple):
    """For each cell, `curvature * (fitted - target) ** 2 / 2`."""

    curvature: Cells
    target: Cells


class Loss(Value):
    """A loss of each cell, as the engine needs it.

    The engine measures cells in multiples of a yardstick that the loss takes from the array, so
    that no threshold of its own depends on the unit, and one program serves every array.
    """

    majorised: ClassVar[bool] = False
    """Whether its parabolas lie above it everywhere, and have the cells as their targets."""
    robust_starts: ClassVar[float] = 0.5
    """The share of the starts that begin by resisting outliers."""

    def scaled(self, x: Cells, fitted: Cells, yardstick: Scalar) -> Cells:
        """The loss over the yardstick's square, for cells in multiples of it."""
        raise NotImplementedError

    def parabola(self, x: Cells, fitted: Cells, yardstick: Scalar) -> Parabola:
        """A parabola with the slope that `scaled` has at `fitted`."""
        raise NotImplementedError

    def yardstick(self, cells: np.ndarray) -> float:
        """From an array's observed cells. A power of two changes none of their digits."""
        return 2.0 ** round(math.log2(typical_size(cells)))

    @property
    def needs_residuals(self) -> bool:
        """Whether the yardstick is to be estimated from the residuals."""
        return False

    def calibrated(self, yardstick: float) -> Loss:
        """The loss with what it left open settled."""
        return self

    def require(self, cells: np.ndarray) -> None:
        """Refuse observed cells that the loss is not defined for."""

    @property
    def name(self) -> str:
        return repr(self)


class Huber(Loss):
    """Huber's (1964) loss, under which outlying cells count less than under least squares.

    A residual `r` costs `r² / 2` up to `delta`, and `delta (|r| − delta / 2)` beyond.

    Args:
        delta: in the units of the preprocessed array. The default is 1.345 robust standard
            deviations (1.4826 median absolute residuals) of the fit that it leads to.
            `fit.descent.loss` shows the value.

    Example:
        >>> import jaxparafac as jp
        >>> x, planted = jp.simulate((12, 5, 4), 2, noise=0.05)
        >>> x[3, 2, 1] += 30 * x.std()
        >>> fit = jp.fit(x, jp.Parafac(2), loss=jp.Huber())
        >>> bool(jp.congruence(planted, fit).min(axis=None) > 0.99)
        True
    """

    delta: float | None = traced(default=None)

    majorised: ClassVar[bool] = True
    robust_starts: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        if self.delta is not None:
            self._store(delta=non_negative_number("delta", self.delta))
            if isinstance(self.delta, float) and self.delta == 0:
                raise InputError("delta must be above 0.")

    def __call__(self, x: Array, fitted: Array) -> Array:
        """The loss of each cell."""
        if self.delta is None:
            raise InputError("Outside fit(), Huber needs a delta.")
        size = jnp.abs(x - fitted)
        inner = jnp.minimum(size, self.delta)
        return inner * (size - inner / 2)

    def scaled(self, x: Cells, fitted: Cells, yardstick: Scalar) -> Cells:
        return Huber(1.0)(x, fitted)

    def parabola(self, x: Cells, fitted: Cells, yardstick: Scalar) -> Parabola:
        return Parabola(1 / jnp.maximum(jnp.abs(x - fitted), 1), x)

    def yardstick(self, cells: np.ndarray) -> float:
        """It is delta, or if that lies far beyond every residual, a nearer one that does too."""
        if self.delta is None:
            return typical_size(cells) / 10
        return min(self.delta, 32 * float(np.abs(cells).max()) or self.delta)

    @property
    def needs_residuals(self) -> bool:
        return self.delta is None

    def calibrated(self, yardstick: float) -> Loss:
        return Huber(yardstick) if self.delta is None else self


class Poisson(Loss):
    """The loss for counts, whose minimum is the maximum of the Poisson likelihood.

    A count `x` with the fitted mean `m` costs `m − x + x log(x / m)`, half its deviance. Use it
    with non-negative loadings (Chi and Kolda, 2012), and do not centre the counts.

    Example:
        >>> import numpy as np
        >>> import jaxparafac as jp
        >>> counts = np.random.default_rng(0).poisson(4, (12, 5, 4))
        >>> fit = jp.fit(counts, jp.Parafac(1, jp.NonNegative()), loss=jp.Poisson())
        >>> round(fit.reconstruct().sum()) == int(counts.sum())
        True
    """

    robust_starts: ClassVar[float] = 0.0

    def __call__(self, x: Array, fitted: Array) -> Array:
        """The loss of each cell."""
        # Below a tiny mean it goes on as a steep parabola, so that a search can step there.
        floor = _SMALLEST_MEAN
        mean, below = jnp.maximum(fitted, floor), jnp.minimum(fitted - floor, 0)
        deviance = mean - x + x * jnp.log(jnp.where(x > 0, x, 1) / mean)
        return deviance + below * (1 - x / floor) + below**2 * (1 + x / floor) / (2 * floor)

    def scaled(self, x: Cells, fitted: Cells, yardstick: Scalar) -> Cells:
        return self(x, fitted) / yardstick

    def parabola(self, x: Cells, fitted: Cells, yardstick: Scalar) -> Parabola:
        """Fisher's scoring: a cell's weight is one over its variance."""
        floor = _SMALLEST_MEAN
        steepening = divide(x * jnp.maximum(floor - fitted, 0), floor * (x - fitted))
        return Parabola((1 + steepening) / jnp.maximum(fitted, floor) / yardstick, x)

    def yardstick(self, cells: np.ndarray) -> float:
        return typical_size(cells)

    def require(self, cells: np.ndarray) -> None:
        if cells.min() < 0:
            raise InputError(
                "Poisson needs counts, but the array has negative cells. Do not centre it."
            )


class OwnLoss(Loss):
    """A user's `loss(x, fitted)`, whose parabolas come from its derivatives."""

    function: CellLoss = traced()
    label: str

    def scaled(self, x: Cells, fitted: Cells, yardstick: Scalar) -> Cells:
        losses = self.function(x * yardstick, fitted * yardstick).astype(x.dtype)
        # A function that returns the sum has it shared out.
        return jnp.broadcast_to(losses * (losses.size / x.size), x.shape) / yardstick / yardstick

    def parabola(self, x: Cells, fitted: Cells, yardstick: Scalar) -> Parabola:
        """Newton's, unless the slope changes faster on the way to the cell's own value.

        A robust loss is straight or concave far out, and there that secant gives the weights of
        iteratively reweighted least squares (Holland and Welsch, 1977).
        """
        slope_at = jax.grad(lambda at: self.scaled(x, at, yardstick).sum())
        slope, newton = slope_at(fitted), jax.grad(lambda at: slope_at(at).sum())(fitted)
        near = jnp.finfo(x.dtype).eps ** 0.5
        above, below = slope_at(x + near), slope_at(x - near)
        secant = jnp.where(
            jnp.abs(fitted - x) > near,
            (slope - _finite((above + below) / 2)) / (fitted - x),
            (above - below) / (2 * near),
        )
        leads_down = self.scaled(x, x, yardstick) <= self.scaled(x, fitted, yardstick)
        curvature = jnp.maximum(_finite(newton), jnp.where(leads_down, _finite(secant), 0))
        slope, reach = _finite(slope), 4 * (1 + jnp.abs(x) + jnp.abs(fitted))
        curvature = jnp.maximum(curvature, jnp.abs(slope) / reach)
        curvature += near * curvature.mean()
        return Parabola(curvature, fitted - divide(slope, curvature))

    @property
    def name(self) -> str:
        return self.label


class UnsavedLoss(Value):
    """What a file keeps of a user's function: its name."""

    name: str

    def __call__(self, x: Array, fitted: Array) -> Array:
        raise InputError(
            f"The fit was made under your own loss, {self.name}, and a file holds no code. "
            "Give the function again, as in load(path, loss=function)."
        )


def as_loss(given: Any) -> Loss:
    if type(given) in (Huber, Poisson):
        return given
    if not callable(given) or isinstance(given, type):
        raise InputError(f"loss must be Huber(), Poisson() or loss(x, fitted), not {given!r}.")
    if isinstance(given, UnsavedLoss):
        return OwnLoss(Partial(_call, given), given.name)
    # A function that is a pytree has its numbers traced; a plain one is static.
    is_plain = jax.tree_util.all_leaves([given])
    label = repr(given) if isinstance(given, Value) else getattr(given, "__name__", "own loss")
    return OwnLoss(Partial(given) if is_plain else Partial(_call, given), label)


def storable(given: CellLoss) -> CellLoss:
    """The loss itself if a file can hold it, and otherwise its name."""
    loss = as_loss(given)
    return given if loss is given else UnsavedLoss(loss.name)


def loss_named(name: str) -> CellLoss:
    """The inverse of `Loss.name`, which is what a saved fit knows its calibrated loss by."""
    if huber := re.fullmatch(r"Huber\(delta=([\d.e+-]+)\)", name):
        return Huber(float(huber[1]))
    return Poisson() if name == Poisson().name else UnsavedLoss(name)


def typical_size(cells: np.ndarray) -> float:
    """The median size of the cells that are not zero, which neither spikes nor sparsity sway."""
    sizes = np.abs(cells[cells != 0])
    return float(np.median(sizes)) if sizes.size else 1.0


def _call(loss: CellLoss, x: Array, fitted: Array) -> Array:
    return loss(x, fitted)


def _finite(cells: Cells) -> Cells:
    return jnp.where(jnp.isfinite(cells), cells, 0)
