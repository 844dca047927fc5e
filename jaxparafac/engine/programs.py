"""The compiled programs of a fit. Arrays and starts are stacked on a leading axis."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec
from jax.typing import ArrayLike

from jaxparafac.engine import pool
from jaxparafac.engine.compiler import program
from jaxparafac.engine.iteration import Start, Stopping, Tree, choose
from jaxparafac.linalg.products import mode_product
from jaxparafac.models.base import Model
from jaxparafac.models.data import Bases, Data
from jaxparafac.models.params import Params

_IMPUTATIONS = 8
"""Each round cuts the error of cells that are missing at random by the share that is missing."""


class Summary(NamedTuple):
    """A solution in canonical form and in the data's own units; its loss is in `Data`'s units."""

    params: Params
    loss: Any
    penalty: Any
    triple_cosine: Any


def initial(model: Model, data: Data, key: Array, numbers: Any) -> Params:
    """The starts with these numbers: 0 is the rational one, and the others depend on no more."""
    keys = jax.vmap(partial(jax.random.fold_in, key))(numbers)
    random = jax.vmap(lambda key: model.init(key, data))(keys)
    rational = model.rational_init(keys[0], data)
    return jax.vmap(choose, (0, None, 0))(numbers == 0, rational, random)


def summarise(model: Model, data: Data, params: Params) -> Summary:
    """The loss is taken from residuals: a sweep's short cut has no digits near a perfect fit."""
    return Summary(
        params=model.rescale(model.canonical(params), data.unit),
        loss=model.loss(params, data),
        penalty=model.penalty(params, data),
        triple_cosine=model.triple_cosine(params),
    )


@program("core_shape")
def prepare(
    model: Model, data: Data, seed: ArrayLike, numbers: ArrayLike, core_shape: tuple[int, ...]
) -> tuple[Data | None, Bases | None, Params]:
    """The compressed arrays and their bases, if they are compressed, and the starts on them."""
    key = jax.random.wrap_key_data(jnp.asarray(seed), impl="threefry2x32")

    def one(data: Data) -> tuple[Data | None, Bases | None, Params]:
        if core_shape == data.values.shape:
            return None, None, initial(model, data, key, numbers)
        core, bases = _compressed(model, data, core_shape)
        kept = [model.hints.compression.keeps_levels(axis) for axis in range(len(bases))]
        if any(kept):
            core = core._replace(bases=_only(bases, kept))
            bases = _only(bases, [not keeps for keeps in kept])
        return core, bases, initial(model, core, key, numbers)

    cores, bases, params = _over_arrays(one, data)
    return cores, bases, jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), params)


def _compressed(model: Model, data: Data, core_shape: tuple[int, ...]) -> tuple[Data, Bases]:
    """Missing cells, which only screening compresses, take their values from the compression."""
    compress = model.hints.compression.compress
    if data.weights is None:
        core, bases = compress(data.values, core_shape)
        return data._replace(values=core), bases

    def impute(_: int, state: tuple[Array, Array, Bases]) -> tuple[Array, Array, Bases]:
        fitted, bases = state[1:]
        for axis, basis in enumerate(bases):
            fitted = fitted if basis is None else mode_product(fitted, basis, axis)
        values = data.filled(fitted)
        return jnp.sum(values**2), *compress(values, core_shape)

    shapes = jax.eval_shape(lambda: (data.total, *compress(data.values, core_shape)))
    total, core, bases = lax.fori_loop(
        0, _IMPUTATIONS, impute, jax.tree.map(jnp.zeros_like, shapes)
    )
    return Data.of(core)._replace(total=total, unit=data.unit), bases


def _only(bases: Bases, wanted: list[bool]) -> Bases:
    return tuple(basis if keep else None for basis, keep in zip(bases, wanted, strict=True))


advance = program("lanes", hot=True)(pool.run)


@program("lanes", "mesh", hot=True)
def advance_on_devices(
    model: Model,
    data: Data,
    starts: Start,
    queues: Any,
    stopping: Stopping,
    budget: Any,
    lanes: pool.Lanes,
    mesh: Mesh,
) -> Start:
    """Give each device one of `queues`; the result has a leading axis of devices."""

    def one(queue: Array, shared: tuple[Model, Data, Start, Stopping, Any]) -> Start:
        model, data, starts, stopping, budget = shared
        ended = pool.run(model, data, starts, queue[0], stopping, budget, lanes)
        return jax.tree.map(lambda leaf: leaf[None], ended)

    split, whole = PartitionSpec(*mesh.axis_names), PartitionSpec()
    spread = jax.shard_map(
        one, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False
    )
    return spread(queues, (model, data, starts, stopping, budget))


@program()
def expand(model: Model, params: Params, bases: Bases, arrays: ArrayLike) -> Params:
    """Take each of `params` from its compressed array, numbered in `arrays`, to the whole one."""

    def one(params: Params, array: Array) -> Params:
        return model.hints.compression.expand(params, pool.take(bases, array))

    return jax.vmap(one)(params, jnp.asarray(arrays))


@program()
def finish(model: Model, data: Data, params: Params, bases: Bases | None) -> Summary:
    def one(data: Data, params: Params, bases: Bases | None) -> Summary:
        return summarise(
            model, data, params if bases is None else model.hints.compression.expand(params, bases)
        )

    return _over_arrays(one, data, params, bases)


def _over_arrays(function: Callable[..., Tree], data: Data, *others: Any) -> Tree:
    """`vmap`, but not over a single array: XLA would copy it to suit a batched product."""
    if len(data.total) > 1:
        return jax.vmap(function)(data, *others)
    result = function(*jax.tree.map(lambda leaf: leaf[0], (data, *others)))
    return jax.tree.map(lambda leaf: leaf[None], result)
