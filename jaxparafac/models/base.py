"""What every model is: a start, a sweep and a reconstruction."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.errors import InputError, JaxparafacWarning, UniquenessWarning
from jaxparafac.linalg.products import unfold
from jaxparafac.linalg.solve import divide
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Hints
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes
from jaxparafac.value import Value


class Role(NamedTuple):
    """What a mode's loadings are to a model, and so what may be asked of them.

    Attributes:
        no_scoring: why new levels cannot be scored, if they cannot.
        no_resampling: why its levels cannot be resampled, if they cannot.
        comparable: its factor has one row a level, and says something: a full basis does not.
        regression: each level is a regression on separate components, so it has a structure matrix.
        component_names: the names of the columns, if numbers would mislead.
        nonnegative: no loading is negative.
        signed_by: if a level's whole row can be reversed at no cost, how many of its first columns
            decide which way it faces.
    """

    no_scoring: str | None = None
    no_resampling: str | None = None
    comparable: bool = True
    regression: bool = False
    component_names: tuple[str, ...] | None = None
    nonnegative: bool = False
    signed_by: int = 0


class Model(Value):
    """The base of every model: a frozen value that says how to start, improve and reconstruct.

    Subclass this and write `init`, `sweep`, `reconstruct` and `rescale`; the rest is optional.

    Every method that takes `Params` or `Data` is pure, and needs a model that `bind` returned.
    `default_starts` is how many starts `fit` makes. docs/extending.md writes a model in full.

    Example:
        >>> import jax
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> model, data = jp.Parafac(2).bind(jp.Modes.numbered(x.shape)), jp.Data.of(x)
        >>> start = model.init(jax.random.key(0), data)
        >>> params, loss = jax.jit(model.sweep)(start, data)
        >>> bool(loss < model.loss(start, data))
        True
    """

    default_starts: ClassVar[int] = 32
    layout: ClassVar[Literal["dense", "square", "ragged", "linked"]] = "dense"
    """What the data are given as: an array, square slices, ragged slices, or separate arrays."""
    alignment: ClassVar[Literal["shared", "separate", "rotation"]] = "shared"
    """How two solutions are matched: one order for all modes, an order each, or a rotation each."""

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        """A random start."""
        raise NotImplementedError(f"{type(self).__name__} must define init().")

    def sweep(self, params: Params, data: Data) -> tuple[Params, Scalar]:
        """Update every part once, and return the result with its loss plus penalty.

        The result is feasible whatever `params` is, and no worse than `params` if that is feasible.
        """
        raise NotImplementedError(f"{type(self).__name__} must define sweep().")

    def reconstruct(self, params: Params) -> Float[Array, "*shape"]:
        """The fitted array."""
        raise NotImplementedError(f"{type(self).__name__} must define reconstruct().")

    def rescale(self, params: Params, factor: Scalar) -> Params:
        """The parameters of the fitted array times a positive `factor`, still in canonical form."""
        raise NotImplementedError(f"{type(self).__name__} must define rescale().")

    def loss(self, params: Params, data: Data) -> Scalar:
        """The weighted sum of squared residuals."""
        return data.residual_sum(self.reconstruct(params))

    def penalty(self, params: Params, data: Data) -> Scalar:
        """What is added to the loss. By default, nothing."""
        return jnp.zeros_like(data.total)

    def rational_init(self, key: PRNGKeyArray, data: Data) -> Params:
        """A start that is computed from the data."""
        return self.init(key, data)

    def canonical(self, params: Params) -> Params:
        """The same fitted array, with scale, sign, order and rotation settled by rule."""
        return params

    def triple_cosine(self, params: Params) -> Scalar:
        """The lowest cosine between two components; near -1 they cancel. 1 if none can."""
        return jnp.ones_like(params.factors[0][0, 0])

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

    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        """What one mode of an array of this shape is to the model."""
        return Role(regression=axis == 1)

    @property
    def hints(self) -> Hints:
        return Hints()

    def score(self, params: Params, data: Data, axis: int) -> Params:
        """Update the loadings of one mode alone, for levels that the fit has not seen.

        This default regresses each level on the other parts, so the model must be linear in it.
        """
        equations = regression(self, params, data, axis)
        return params.with_factor(axis, equations.solve(params.factors[axis]))

    def adopt(self, params: Params, data: Data, missing: Sequence[int] = ()) -> Params:
        """A start from a user's parameters, whatever signs and scale they happen to have.

        The `missing` modes were not given. They are regressed on the rest, which the first sweep
        would otherwise overwrite unread.
        """
        for axis in missing:
            params = self.score(params, data, axis)
        return best_multiple(self, self.canonical(params), data)


class Imputing(Model):
    """A model whose updates need a complete array, so that weights are met by majorisation."""

    def update(self, params: Params, values: Float[Array, "*shape"]) -> Params:
        """One sweep on a complete array."""
        raise NotImplementedError(f"{type(self).__name__} must define update().")

    def sweep(self, params: Params, data: Data) -> tuple[Params, Scalar]:
        params = self.update(params, data.filled(self.reconstruct(params)))
        return params, self.loss(params, data)


def best_multiple(model: Model, params: Params, data: Data) -> Params:
    """The parameters of the multiple of their fitted array that has the data's size."""
    fitted = model.reconstruct(params)
    weighted = fitted if data.weights is None else data.weights * fitted
    factor = divide(jnp.abs(jnp.sum(weighted * data.values)), jnp.sum(weighted * fitted))
    return model.rescale(params, jnp.where(factor > 0, factor, 1))


def regression(model: Model, params: Params, data: Data, axis: int) -> NormalEquations:
    """The normal equations of a mode in which the model is linear."""
    identity = jnp.eye(params.factors[axis].shape[1], dtype=data.values.dtype)
    design = unfold(model.reconstruct(params.with_factor(axis, identity)), axis)
    if data.weights is None or data.weighted is None:
        return NormalEquations(design @ design.T, unfold(data.values, axis) @ design.T)
    gram = (design[:, None] * design[None]) @ unfold(data.weights, axis).T
    return NormalEquations(gram, unfold(data.weighted, axis) @ design.T)


def random_matrices(
    key: PRNGKeyArray, shapes: Sequence[tuple[int, ...]], dtype: DTypeLike
) -> list[Array]:
    """Uniform on (-1, 1), cut from one draw, since every draw is compiled separately."""
    sizes = [math.prod(shape) for shape in shapes]
    draw = jax.random.uniform(key, (sum(sizes),), dtype, minval=-1)
    return [part.reshape(shape) for part, shape in zip(lax.split(draw, sizes), shapes, strict=True)]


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
