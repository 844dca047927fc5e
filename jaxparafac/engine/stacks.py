"""What is done to the parameters of many starts between rounds, wherever they are kept.

On a CPU they are NumPy arrays, which need no compiling. On an accelerator they stay on the device.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import jax
import numpy as np

from jaxparafac.engine.compiler import program
from jaxparafac.models.base import Model
from jaxparafac.models.data import Bases
from jaxparafac.models.params import Params

Function = TypeVar("Function", bound=Callable[..., Any])


def is_on_host(params: Params) -> bool:
    return isinstance(params.factors[0], np.ndarray)


def _where_they_are(function: Function) -> Function:
    compiled = program()(function)

    @wraps(function)
    def call(params: Params, *others: Any) -> Any:
        return (function if is_on_host(params) else compiled)(params, *others)

    return call  # type: ignore[return-value]


@_where_they_are
def take(params: Params, index: Any) -> Params:
    return jax.tree.map(lambda leaf: leaf[index], params)


@_where_they_are
def joined(params: Params, others: Params, index: Any) -> Params:
    """The starts at `index` in the two stacks, one after the other."""
    xp = params.factors[0].__array_namespace__()
    return jax.tree.map(lambda *leaves: xp.concat(leaves)[index], params, others)


@_where_they_are
def in_float64(params: Params) -> Params:
    return jax.tree.map(lambda leaf: leaf.astype(np.float64), params)


@_where_they_are
def expanded(params: Params, model: Model, bases: Bases) -> Params:
    """From compressed arrays to whole ones. Each array has equally many of the starts."""
    arrays = len(jax.tree.leaves(bases)[0])
    grouped = jax.tree.map(lambda leaf: leaf.reshape(arrays, -1, *leaf.shape[1:]), params)
    whole = model.hints.compression.expand(grouped, jax.tree.map(lambda b: b[:, None], bases))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), whole)


def likeness(params: Params, model: Model, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """How alike the starts at `first` are to those at `second`."""
    # On a device, every other number of pairs would be another program.
    count = len(first if is_on_host(params) else params.factors[0])
    pairs = _likeness(params, model, np.resize(first, count), np.resize(second, count))
    return np.asarray(pairs)[: len(first)]


@_where_they_are
def _likeness(params: Params, model: Model, first: Any, second: Any) -> Any:
    assert model.hints.likeness is not None
    return model.hints.likeness(take(params, first), take(params, second))
