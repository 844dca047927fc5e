"""A user's plain `loss(x, fitted)` as a `Loss`, and what a file keeps of it."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxparafac.errors import InputError
from jaxparafac.linalg.products import Cells
from jaxparafac.losses.base import CellLoss, Loss
from jaxparafac.losses.per_array import PerArray, Squares
from jaxparafac.value import Value, traced

GivenLoss = CellLoss | Sequence[CellLoss | None]
"""One for all cells, or for `Linked` one for each array, where None is least squares."""


class OwnLoss(Loss):
    """A plain `function`, or a callable pytree, whose numbers are traced."""

    label: str
    function: CellLoss | None = None
    tree: CellLoss | None = traced(default=None)

    def __call__(self, x: Cells, fitted: Cells) -> Cells:
        function = self.tree if self.function is None else self.function
        assert function is not None
        losses = function(x, fitted).astype(x.dtype)
        # A function that returns the sum has it shared out.
        return jnp.broadcast_to(losses * (losses.size / x.size), x.shape)

    @property
    def name(self) -> str:
        return self.label


class UnsavedLoss(Value):
    """What a file keeps of a user's function: its name."""

    name: str

    def __call__(self, x: Cells, fitted: Cells) -> Cells:
        raise InputError(
            f"The fit was made under your own loss, {self.name}, and a file holds no code. "
            "Give the function again, as in load(path, loss=function)."
        )


def as_loss(given: object) -> Loss:
    if isinstance(given, Loss):
        return given
    if isinstance(given, list | tuple) and given:
        return PerArray(tuple(Squares() if one is None else as_loss(one) for one in given))
    if not callable(given) or isinstance(given, type):
        raise InputError(
            f"loss must be a loss such as Huber() or Poisson(), or loss(x, fitted), not {given!r}."
        )
    if isinstance(given, UnsavedLoss):
        return OwnLoss(given.name, given)
    label = repr(given) if isinstance(given, Value) else getattr(given, "__name__", "own loss")
    is_plain = jax.tree_util.all_leaves([given])
    return OwnLoss(label, given) if is_plain else OwnLoss(label, tree=given)


def storable(given: GivenLoss) -> GivenLoss:
    """One of the package's losses itself. Any other is kept by name, so that the file opens."""
    if isinstance(given, Sequence):
        return tuple(one and _storable(one) for one in given)
    return _storable(given)


def _storable(given: CellLoss) -> CellLoss:
    loss = as_loss(given)
    is_ours = loss is given and type(loss).__module__.startswith("jaxparafac.")
    return given if is_ours else UnsavedLoss(loss.name)
