"""Losses whose minimum is the maximum of a likelihood. Each is half the deviance of a cell."""

from __future__ import annotations

from typing import ClassVar, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from jaxparafac.errors import InputError
from jaxparafac.linalg.products import Cells
from jaxparafac.linalg.solve import divide
from jaxparafac.losses.base import Loss, Scaled, derivatives, typical_size
from jaxparafac.value import later_option, positive_number, traced

_SMALLEST_MEAN = 1e-6
_LONGEST_MOVE = 4
"""On the scale of logarithms or logits, Newton's step is trusted no further than this."""
_DISPERSIONS = 1e-6, 1e4


class Poisson(Loss):
    """The loss for counts, whose minimum is the maximum of the Poisson likelihood.

    A count `x` with the mean `m` costs `m − x + x log(x / m)`, half its deviance. Do not centre or
    scale the counts.

    Args:
        link: with "identity" the model gives the means, so the components add up; use it with
            non-negative loadings (Chi and Kolda, 2012). With "log" it gives their logarithms.

    Example:
        >>> import numpy as np
        >>> import jaxparafac as jp
        >>> counts = np.random.default_rng(0).poisson(4, (12, 5, 4))
        >>> fit = jp.fit(counts, jp.Parafac(1, jp.NonNegative()), loss=jp.Poisson())
        >>> round(fit.predict().sum()) == int(counts.sum())
        True
    """

    link: Literal["identity", "log"] = later_option("identity", kw_only=True)

    robust_starts: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        if self.link not in ("identity", "log"):
            raise InputError(f"link must be 'identity' or 'log', not {self.link!r}.")

    def __call__(self, x: Cells, fitted: Cells) -> Cells:
        """The loss of each cell."""
        if self.link == "log":
            return jnp.exp(fitted) - x + x * (_log(x) - fitted)
        # Below a tiny mean it goes on as a steep parabola, so that a search can step there.
        floor, is_low = _SMALLEST_MEAN, fitted < _SMALLEST_MEAN
        mean, below = jnp.where(is_low, floor, fitted), jnp.where(is_low, fitted - floor, 0)
        deviance = mean - x + x * jnp.log(jnp.where(x > 0, x, 1) / mean)
        return deviance + below * (1 - x / floor) + below**2 * (1 + x / floor) / (2 * floor)

    def mean(self, fitted: Cells) -> Cells:
        return jnp.exp(fitted) if self.link == "log" else fitted

    def linked(self, x: Cells) -> Cells:
        return jnp.log(x + 0.5) if self.link == "log" else x

    def irls(self, x: Cells, fitted: Cells) -> tuple[Cells, Cells]:
        """Fisher's scoring: a cell's weight is one over its variance."""
        if self.link == "log":
            return _newton(self, x, fitted)
        floor = _SMALLEST_MEAN
        steepening = divide(x * jnp.maximum(floor - fitted, 0), floor * (x - fitted))
        return (1 + steepening) / jnp.maximum(fitted, floor), x

    def in_units(self, unit: Scalar) -> Loss:
        """The deviance grows as the counts do, and the smallest mean should too."""
        return super().in_units(unit) if self.link == "log" else Scaled(self, 1.0, 1 / unit)

    def require(self, x: np.ndarray) -> None:
        _require_counts(self, x)

    def scale(self, x: np.ndarray) -> float:
        return 1.0 if self.link == "log" else typical_size(x)


class _WithLink(Loss):
    """A likelihood in which the model gives the logarithms of the means, or their logits."""

    robust_starts: ClassVar[float] = 0.0

    def mean(self, fitted: Cells) -> Cells:
        return jnp.exp(fitted)

    def scale(self, x: np.ndarray) -> float:
        return 1.0


class Bernoulli(_WithLink):
    """The loss for yes/no answers, coded 1 and 0, as in logistic regression.

    The model gives the logit of a yes, and `Fit.predict` its probability. Do not centre or scale
    the answers. If some person's answers can be fitted perfectly, the logits grow without end and
    the fit says so; a `Ridge` penalty then gives it an optimum.

    Example:
        >>> import jaxparafac as jp
        >>> round(jp.Bernoulli()(1.0, 0.0).item(), 3), jp.Bernoulli().mean(0.0).item()
        (0.693, 0.5)
    """

    def __call__(self, x: Cells, fitted: Cells) -> Cells:
        """The loss of each cell."""
        return x * jax.nn.softplus(-fitted) + (1 - x) * jax.nn.softplus(fitted)

    def mean(self, fitted: Cells) -> Cells:
        return jax.nn.sigmoid(fitted)

    def linked(self, x: Cells) -> Cells:
        return jnp.log((x + 0.5) / (1.5 - x))

    def irls(self, x: Cells, fitted: Cells) -> tuple[Cells, Cells]:
        return _newton(self, x, fitted)

    def require(self, x: np.ndarray) -> None:
        if (others := x[(x != 0) & (x != 1)]).size:
            raise InputError(
                f"Bernoulli needs answers coded 0 and 1, but the array holds {others[0]:g}. Recode "
                "it, with NaN for a missing answer, and do not centre or scale it."
            )


class NegativeBinomial(_WithLink):
    """The loss for counts that vary more than Poisson's do. The model gives the log of the means.

    Args:
        dispersion: a count with the mean `m` has the variance `m + dispersion * m²`. By default it
            is estimated with the fit, by maximum likelihood, and `fit.descent.loss` shows it.

    Example:
        >>> import jaxparafac as jp
        >>> jp.NegativeBinomial(0.5)(1.0, 0.0).item()
        0.0
    """

    dispersion: float | None = traced(default=None)

    def __post_init__(self) -> None:
        if self.dispersion is not None:
            self._store(dispersion=positive_number("dispersion", self.dispersion))

    def __call__(self, x: Cells, fitted: Cells) -> Cells:
        """The loss of each cell."""
        if (alpha := self.dispersion) is None:
            raise InputError(
                "Only fit() can estimate the dispersion. Give one, as in NegativeBinomial(0.5)."
            )
        excess = jax.nn.softplus(fitted + jnp.log(alpha)) - jnp.log1p(alpha * x)
        return x * (_log(x) - fitted) + (x + 1 / alpha) * excess

    def linked(self, x: Cells) -> Cells:
        return jnp.log(x + 0.5)

    def irls(self, x: Cells, fitted: Cells) -> tuple[Cells, Cells]:
        return _newton(self, x, fitted)

    def require(self, x: np.ndarray) -> None:
        _require_counts(self, x)

    @property
    def is_open(self) -> bool:
        return self.dispersion is None

    def estimated(self, x: np.ndarray, fitted: np.ndarray | None, weights: np.ndarray) -> Self:
        if fitted is None:
            return self._replaced(dispersion=0.1)
        from scipy.optimize import brentq
        from scipy.special import digamma

        means = np.exp(np.minimum(fitted, 300.0, dtype=np.float64))

        def slope(log_dispersion: float) -> float:
            """Of the likelihood in the size, which is one over the dispersion."""
            size = np.exp(-log_dispersion)
            each = digamma(x + size) - digamma(size) - np.log1p(means / size)
            return float(weights @ (each + (means - x) / (means + size)))

        low, high = np.log(_DISPERSIONS)
        root = low if slope(low) >= 0 else high if slope(high) <= 0 else brentq(slope, low, high)
        return self._replaced(dispersion=float(np.exp(root)))


class Gamma(_WithLink):
    """The loss for positive amounts whose spread grows with their mean, such as reaction times.

    The model gives the logarithm of the mean `m`, and a cell `x` costs `x / m − log(x / m) − 1`.

    Example:
        >>> import jaxparafac as jp
        >>> jp.Gamma()(1.0, 0.0).item()
        0.0
    """

    def __call__(self, x: Cells, fitted: Cells) -> Cells:
        """The loss of each cell."""
        excess = jnp.log(x) - fitted
        return jnp.expm1(excess) - excess

    def linked(self, x: Cells) -> Cells:
        return _log(x)

    def irls(self, x: Cells, fitted: Cells) -> tuple[Cells, Cells]:
        return _newton(self, x, fitted)

    def require(self, x: np.ndarray) -> None:
        if x.min() <= 0:
            raise InputError(
                f"Gamma needs amounts above zero, but the array holds {x.min():g}. Do not centre "
                "it, and set cells that were not measured to NaN."
            )


def _newton(loss: Loss, x: Cells, fitted: Cells) -> tuple[Cells, Cells]:
    slope, curvature = derivatives(loss, x, fitted)
    least = jnp.abs(slope) / _LONGEST_MOVE + jnp.finfo(slope.dtype).eps
    weights = jnp.maximum(curvature, least)
    return weights, fitted - slope / weights


def _log(x: Cells) -> Cells:
    """Zero at zero, where it is multiplied by zero."""
    return jnp.log(jnp.where(x > 0, x, 1))


def _require_counts(loss: Loss, x: np.ndarray) -> None:
    if x.min() < 0:
        raise InputError(
            f"{type(loss).__name__} needs counts, but the array has negative cells. "
            "Do not centre it."
        )
