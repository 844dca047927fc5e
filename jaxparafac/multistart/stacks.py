"""What is done to the parameters of many starts between rounds, wherever they are kept.

On a CPU they are NumPy arrays, which need no compiling. On an accelerator they stay on the device.
"""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

import jax
import numpy as np

from jaxparafac.aliases import Stack
from jaxparafac.models.base import Model
from jaxparafac.models.data import Bases
from jaxparafac.models.params import Params
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.threads import full_precision
from jaxparafac.runtime.trees import to_numpy, with_dtype

Function = TypeVar("Function", bound=Callable[..., Stack])


def is_on_host(params: Params) -> bool:
    return isinstance(params.factors[0], np.ndarray)


def _where_they_are(function: Function) -> Function:
    compiled = program()(function)

    @wraps(function)
    def call(params: Params, *others: Stack) -> Stack:
        return (function if is_on_host(params) else compiled)(params, *others)

    return call  # type: ignore[return-value]


@_where_they_are
def take(params: Params, index: Stack) -> Params:
    return jax.tree.map(lambda leaf: leaf.take(index, axis=0), params)


@_where_they_are
def joined(params: Params, others: Params, index: Stack) -> Params:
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


def rescaled(model: Model, params: Params, factors: Stack) -> Params:
    """A stack of parameters, each for its fitted array times a factor."""
    with full_precision():
        return to_numpy(_rescaled(with_dtype(model, factors.dtype), params, factors))


def fitted(model: Model, params: Params) -> np.ndarray:
    with full_precision():
        return np.asarray(_fitted(with_dtype(model, params.factors[0].dtype), params))


@program()
def _rescaled(model: Model, params: Params, factors: Stack) -> Params:
    return jax.vmap(model.rescale)(params, factors)


@program()
def _fitted(model: Model, params: Params) -> Stack:
    return jax.vmap(model.reconstruct)(params)


def congruence(params: Params, model: Model, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each pair of starts, the lowest cosine of a component with its best match."""
    return _for_pairs(_congruence, params, model, first, second)


def triple_cosines(params: Params, model: Model, index: np.ndarray) -> np.ndarray:
    return _for_pairs(_lowest_cosine, params, model, index, index)


def _for_pairs(
    measure: Callable[..., Stack],
    params: Params,
    model: Model,
    first: np.ndarray,
    second: np.ndarray,
) -> np.ndarray:
    # On a device, every other number of pairs would be another program.
    count = len(first if is_on_host(params) else params.factors[0])
    measured = measure(params, model, np.resize(first, count), np.resize(second, count))
    return np.asarray(measured)[: len(first)]


@_where_they_are
def _congruence(params: Params, model: Model, first: Stack, second: Stack) -> Stack:
    """Empty components need no match."""
    cosines = _cosines(params, model, first, second)
    xp, empty = cosines.__array_namespace__(), cosines != cosines
    cosines = xp.where(empty, -1, cosines)
    left, right = (xp.where(empty.all(axis), 1, cosines.max(axis)) for axis in (1, 2))
    return xp.where(empty.all(axis=(1, 2)), 0, xp.minimum(left, right).min(axis=1))


@_where_they_are
def _lowest_cosine(params: Params, model: Model, first: Stack, second: Stack) -> Stack:
    cosines = _cosines(params, model, first, second)
    return cosines.__array_namespace__().where(cosines != cosines, 1, cosines).min(axis=(1, 2))


def _cosines(params: Params, model: Model, first: Stack, second: Stack) -> Stack:
    cosines = model.hints.cosines
    assert cosines is not None
    return cosines(take(params, first), take(params, second))
