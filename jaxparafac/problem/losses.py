"""What a loss asks of a problem, and the unit that its arrays are then measured in."""

from __future__ import annotations

import dataclasses

import jax
import numpy as np

from jaxparafac.errors import InputError
from jaxparafac.losses.base import Loss
from jaxparafac.losses.functions import GivenLoss, as_loss
from jaxparafac.losses.per_array import PerArray
from jaxparafac.models.base import Model
from jaxparafac.models.constrained import Constrained
from jaxparafac.problem.problem import layout_of
from jaxparafac.runtime.threads import full_precision


def bound_loss(given: GivenLoss, model: Model, shape: tuple[int, ...]) -> Loss:
    """The loss for a bound model's cells, which have this shape."""
    loss = as_loss(given)
    if not isinstance(loss, PerArray):
        return loss
    arrays = layout_of(model).unpack(np.empty(shape, bool))
    if model.layout != "linked" or len(arrays) != len(loss.losses):
        raise InputError("A list of losses is for Linked, and must have one for each array.")
    return PerArray(loss.losses, tuple(array.size for array in arrays))


def require_suitable(loss: Loss, model: Model, cells: jax.ShapeDtypeStruct) -> None:
    if isinstance(model, Constrained) and not loss.majorised:
        for constraint in map(model.constraint, range(len(cells.shape))):
            if constraint.traits.uses_data:
                raise InputError(
                    f"{type(constraint).__name__} can be fitted by least squares or Huber only."
                )
    try:
        with full_precision():
            jax.eval_shape(lambda loss, x: loss.irls(x, x), loss, cells)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"JAX cannot differentiate the loss {loss.name}. Write it with jax.numpy, and with "
            "jnp.where instead of if."
        ) from error


def unit_sizes(
    model: Model, given: GivenLoss | None, values: np.ndarray, largest: np.ndarray, dtype: str
) -> np.ndarray:
    """For each array of a stack, with zeros for missing cells, what a value of one will stand for.

    Under least squares it is the largest cell. A loss may leave that unfitted, as a spike.
    """
    if has_own_penalty(model):
        return np.ones(len(values))
    if given is None:
        return largest
    scales = np.array([as_loss(given).scale(own) for own in values])
    return np.maximum(scales, largest * float(np.finfo(dtype).max) ** -0.3)


def has_own_penalty(model: Model) -> bool:
    """A user's penalty is in the data's own units, and need not grow as a square does."""
    inner = (getattr(model, field.name) for field in dataclasses.fields(model))
    is_own = not type(model).penalty.__module__.startswith("jaxparafac.")
    return is_own or any(has_own_penalty(one) for one in inner if isinstance(one, Model))
