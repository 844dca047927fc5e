"""What every model is: a start, a sweep and a reconstruction."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.errors import InputError, JaxparafacWarning, UniquenessWarning
from jaxparafac.linalg.products import mode_product, unfold
from jaxparafac.linalg.spectral import leading_basis
from jaxparafac.models.data import Bases, Data
from jaxparafac.modes import Modes
from jaxparafac.value import Value

SCREEN_MARGIN = 3
"""How many dimensions beyond the rank a mode keeps for screening."""


class Params(NamedTuple):
    """One loading matrix a mode, and the model's other parts by name."""

    factors: tuple[Array, ...]
    parts: dict[str, Array]

    def with_factor(self, axis: int, factor: Array) -> Params:
        return self._replace(factors=(*self.factors[:axis], factor, *self.factors[axis + 1 :]))

    def with_parts(self, **parts: Array) -> Params:
        return self._replace(parts=self.parts | parts)


class Marks(NamedTuple):
    """A yes or no for each array of a `Params`."""

    factors: tuple[bool, ...]
    parts: dict[str, bool]


class Model(Value):
    """Subclass this and write `init`, `sweep`, `reconstruct` and `rescale`; the rest is optional.

    Every method that takes `Params` or `Data` is pure, and needs a model that `bind` returned.
    """

    default_starts: ClassVar[int] = 32
    layout: ClassVar[Literal["array", "square", "slices", "arrays"]] = "array"
    """What the data are given as: an array, square slices, ragged slices, or separate arrays."""
    alignment: ClassVar[Literal["shared", "separate", "rotation"]] = "shared"
    """How two solutions are matched: one order for all modes, an order each, or a rotation each."""

    def init(self, key: Array, data: Data) -> Params:
        """A random start."""
        raise NotImplementedError(f"{type(self).__name__} must define init().")

    def sweep(self, params: Params, data: Data) -> tuple[Params, Array]:
        """Update every part once, and return the result with its loss plus penalty.

        The result is feasible whatever `params` is, and no worse than `params` if that is feasible.
        """
        raise NotImplementedError(f"{type(self).__name__} must define sweep().")

    def reconstruct(self, params: Params) -> Array:
        """The fitted array."""
        raise NotImplementedError(f"{type(self).__name__} must define reconstruct().")

    def rescale(self, params: Params, factor: Array) -> Params:
        """The parameters of the fitted array times a positive `factor`, still in canonical form."""
        raise NotImplementedError(f"{type(self).__name__} must define rescale().")

    def loss(self, params: Params, data: Data) -> Array:
        """The weighted sum of squared residuals."""
        return data.residual_sum(self.reconstruct(params))

    def penalty(self, params: Params, data: Data) -> Array:
        return jnp.zeros_like(data.total)

    def rational_init(self, key: Array, data: Data) -> Params:
        """A start that is computed from the data."""
        return self.init(key, data)

    def canonical(self, params: Params) -> Params:
        """The same fitted array, with scale, sign, order and rotation settled by rule."""
        return params

    def triple_cosine(self, params: Params) -> Array:
        """The lowest cosine between two components; near -1 they cancel. 1 if none can."""
        return jnp.ones_like(params.factors[0][0, 0])

    def extrapolated(self, params: Params, data: Data) -> Marks:
        """True for each part that acceleration should move: those that the next sweep reads."""
        return Marks((True,) * len(params.factors), dict.fromkeys(params.parts, True))

    def bind(self, modes: Modes) -> Self:
        """Check the model against an array's modes, and resolve any names."""
        return self

    def review(self, values: np.ndarray, modes: Modes) -> list[JaxparafacWarning]:
        """Refuse concrete `values`, NaN where missing, that cannot be fitted, or list warnings."""
        return []

    @property
    def reviews_values(self) -> bool:
        """Whether `review` looks past the shape, and so must see every array of a stack."""
        return True

    def cell_weights(self, weights: Any) -> Any:
        """The weights to fit with, from the user's. It must suit NumPy and JAX arrays alike."""
        return weights

    @property
    def weighs_cells(self) -> bool:
        """Whether `cell_weights` changes weights that are all one."""
        return False

    def from_unconstrained(self, raw: Params) -> Params:
        """A smooth map from any parameters to feasible ones, for fitting under another loss."""
        raise InputError(f"{type(self).__name__} can be fitted by least squares only.")

    def to_unconstrained(self, params: Params) -> Params:
        """What `from_unconstrained` maps to `params`, or nearly."""
        return params

    def resampling_refusal(self, axis: int) -> str | None:
        """Why the levels of a mode cannot be resampled, if they cannot."""
        return None

    def component_names(self, axis: int, count: int) -> list[str]:
        return [str(number + 1) for number in range(count)]

    def arranged(self, data: Data) -> Data:
        """The data as many sweeps will read them fastest."""
        return data

    def sweep_cost(self, shape: tuple[int, ...]) -> int:
        """The rough work of a sweep for each component; it sets how often Ctrl-C is checked."""
        return math.prod(shape)

    def core_shape(self, shape: tuple[int, ...], *, exact: bool) -> tuple[int, ...]:
        """What a complete array can be compressed to: with no loss, or else enough to screen."""
        return shape

    def keeps_levels(self, axis: int) -> bool:
        """Whether a mode's loadings stay whole when it is compressed, and use `Data.bases`."""
        return False

    def compress(self, values: Array, core_shape: tuple[int, ...]) -> tuple[Array, Bases]:
        bases: list[Array | None] = [None] * values.ndim
        # Short modes go first: they are cheap, and they shrink the long modes' problems.
        for axis in sorted(range(values.ndim), key=values.shape.__getitem__):
            if core_shape[axis] < values.shape[axis]:
                bases[axis] = basis = leading_basis(unfold(values, axis), core_shape[axis])
                values = mode_product(values, basis.T, axis)
        return values, tuple(bases)

    def expand(self, params: Params, bases: Bases) -> Params:
        """Turn parameters for a compressed array into parameters for the whole one."""
        pairs = zip(bases, params.factors, strict=True)
        factors = tuple(factor if basis is None else basis @ factor for basis, factor in pairs)
        return params._replace(factors=factors)

    def score(self, params: Params, data: Data, axis: int) -> Params:
        """Update the loadings of one mode alone, for levels that the fit has not seen.

        This default regresses each level on the other parts, so the model must be linear in it.
        """
        equations = self.regression(params, data, axis)
        return params.with_factor(axis, equations.solve(params.factors[axis]))

    def scoring_refusal(self, axis: int) -> str | None:
        """Why new levels of a mode cannot be scored, if they cannot."""
        return None

    def regression(self, params: Params, data: Data, axis: int) -> NormalEquations:
        """The normal equations of a mode in which the model is linear."""
        identity = jnp.eye(params.factors[axis].shape[1], dtype=data.values.dtype)
        design = unfold(self.reconstruct(params.with_factor(axis, identity)), axis)
        if data.weights is None or data.weighted is None:
            return NormalEquations(design @ design.T, unfold(data.values, axis) @ design.T)
        gram = (design[:, None] * design[None]) @ unfold(data.weights, axis).T
        return NormalEquations(gram, unfold(data.weighted, axis) @ design.T)


class Imputing(Model):
    """A model whose updates need a complete array, so that weights are met by majorisation."""

    def update(self, params: Params, values: Array) -> Params:
        """One sweep on a complete array."""
        raise NotImplementedError(f"{type(self).__name__} must define update().")

    def sweep(self, params: Params, data: Data) -> tuple[Params, Array]:
        params = self.update(params, data.filled(self.reconstruct(params)))
        return params, self.loss(params, data)


def random_matrices(key: Array, shapes: Sequence[tuple[int, ...]], dtype: Any) -> list[Array]:
    """Uniform on (-1, 1), cut from one draw, since every draw is compiled separately."""
    sizes = [math.prod(shape) for shape in shapes]
    draw = jax.random.uniform(key, (sum(sizes),), dtype, minval=-1)
    return [part.reshape(shape) for part, shape in zip(lax.split(draw, sizes), shapes, strict=True)]


def shrunken_shape(
    shape: tuple[int, ...], ranks: Sequence[int | None], *, exact: bool
) -> tuple[int, ...]:
    """The `core_shape` of a model that can rotate the modes whose rank is not None."""
    sizes = list(shape)
    for axis, rank in enumerate(ranks):
        if rank is not None and not exact:
            sizes[axis] = min(shape[axis], rank + SCREEN_MARGIN)
    for axis, rank in enumerate(ranks):
        # A mode that is longer than the others' product loses nothing (Kiers and Krijnen, 1991).
        others = math.prod(sizes) // sizes[axis]
        if rank is not None and rank <= others < sizes[axis]:
            sizes[axis] = others
    return tuple(sizes)


def matrix_warnings(shape: tuple[int, ...], rank: int) -> list[JaxparafacWarning]:
    if rank == 1 or sum(length > 1 for length in shape) > 2:
        return []
    message = (
        "The array is in effect a matrix, so the loadings are not unique: any rotation of them "
        "fits as well, and none better than the truncated SVD."
    )
    return [UniquenessWarning(message)]


def require_three_modes(model: Model, modes: Modes) -> None:
    if len(modes.shape) != 3:
        raise InputError(
            f"{type(model).__name__} needs a three-way array, with slices x[:, :, k], but the "
            f"shape is {modes.shape}."
        )
