"""The compiled programs of a fit. Arrays and starts are stacked on a leading axis."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec
from jax.typing import ArrayLike

from jaxparafac.linalg.products import mode_product
from jaxparafac.models.base import Model
from jaxparafac.models.data import Bases, Data
from jaxparafac.models.hints import Shape
from jaxparafac.models.params import Params
from jaxparafac.multistart import pool
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.trees import outline
from jaxparafac.solvers.iteration import Start, Stopping, Tree, choose

_IMPUTATIONS = 4
"""Each round cuts the error of cells that are missing at random by the share that is missing."""


class Summary(NamedTuple):
    """A solution in canonical form and in the data's own units; its loss is in `Data`'s units."""

    params: Params
    loss: Any
    penalty: Any
    triple_cosine: Any


class Limits(NamedTuple):
    """When a start ends, and when a round does; see `pool.run`."""

    stopping: Stopping
    budget: Any
    stragglers: Any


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
    model: Model, data: Data, seed: ArrayLike, numbers: ArrayLike, core_shape: Shape
) -> tuple[Data | None, Bases | None, Params]:
    """The compressed arrays and their bases, if they are compressed, and the starts on them."""
    key = jax.random.wrap_key_data(jnp.asarray(seed), impl="threefry2x32")

    def one(data: Data) -> tuple[Data | None, Bases | None, Params]:
        core, bases = _core(model, data, core_shape)
        return core, bases, initial(model, data if core is None else core, key, numbers)

    cores, bases, params = _over_arrays(one, data)
    return cores, bases, jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), params)


def core_outline(model: Model, data: Data, core_shape: Shape) -> Data:
    """The shapes and types of the compressed arrays that `prepare` gives, without tracing it."""
    arrays, *shape = data.values.shape
    if core_shape == tuple(shape):
        return outline(data)

    def stack(*lengths: int) -> Any:
        return jax.ShapeDtypeStruct((arrays, *lengths), data.values.dtype)

    core = outline(data)._replace(values=stack(*core_shape), weights=None, weighted=None)
    if data.weights is not None and not _needs_imputing(data, core_shape):
        core = core._replace(weights=outline(data.weights), weighted=core.values)
    sizes = zip(shape, core_shape, strict=True)
    bases = tuple(stack(whole, small) if small < whole else None for whole, small in sizes)
    return _with_kept_bases(model, core, bases)[0]


def _core(model: Model, data: Data, core_shape: Shape) -> tuple[Data | None, Bases | None]:
    if core_shape == data.values.shape:
        return None, None
    return _with_kept_bases(model, *_compressed(model, data, core_shape))


def _with_kept_bases(model: Model, core: Data, bases: Bases) -> tuple[Data, Bases]:
    """The core holds the bases of modes that keep their levels; the others are for expanding."""
    kept = [model.hints.compression.keeps_levels(axis) for axis in range(len(bases))]
    if not any(kept):
        return core, bases
    return core._replace(bases=_only(bases, kept)), _only(bases, [not keeps for keeps in kept])


def _needs_imputing(data: Data, core_shape: Shape) -> bool:
    """Whether weights vary along a mode that is to shrink. The arrays may be stacked."""
    if data.weights is None:
        return False
    lengths = zip(core_shape[::-1], data.values.shape[::-1], data.weights.shape[::-1], strict=False)
    return any(small < whole and varies > 1 for small, whole, varies in lengths)


def _compressed(model: Model, data: Data, core_shape: Shape) -> tuple[Data, Bases]:
    """Missing cells, which only screening compresses, take their values from the compression."""
    compress = model.hints.compression.compress
    if not _needs_imputing(data, core_shape):
        core, bases = compress(data.values, core_shape)
        weighted = None if data.weights is None else data.weights * core
        return data._replace(values=core, weighted=weighted), bases

    assert data.weights is not None
    observed = data.weights.mean() / data.heaviest

    def impute(done: Array, state: tuple[Array, Array, Bases]) -> tuple[Array, Array, Bases]:
        fitted, bases = state[1:]
        for axis, basis in enumerate(bases):
            fitted = fitted if basis is None else mode_product(fitted, basis, axis)
        # With nothing to impute from yet, the observed cells make up for the others on average.
        values = data.filled(fitted) / jnp.where(done == 0, observed, 1)
        return jnp.sum(values**2), *compress(values, core_shape)

    shapes = jax.eval_shape(lambda: (data.total, *compress(data.values, core_shape)))
    total, core, bases = lax.fori_loop(
        0, _IMPUTATIONS, impute, jax.tree.map(jnp.zeros_like, shapes)
    )
    return Data.of(core)._replace(total=total, unit=data.unit), bases


def _only(bases: Bases, wanted: list[bool]) -> Bases:
    return tuple(basis if keep else None for basis, keep in zip(bases, wanted, strict=True))


def _advance(
    model: Model, data: Data, starts: Start, queue: Any, limits: Limits, lanes: pool.Lanes
) -> tuple[Start, Any]:
    """A round of the starts in `queue`, and their triple cosines unless a hint gives those."""
    ended = pool.run(
        model, data, starts, queue, limits.stopping, limits.budget, lanes, limits.stragglers
    )
    return ended, None if model.hints.cosines else jax.vmap(model.triple_cosine)(ended.params)


advance = program("lanes", hot=True)(_advance)


@program("lanes", "mesh", hot=True)
def advance_on_devices(
    model: Model,
    data: Data,
    starts: Start,
    queues: Any,
    limits: Limits,
    lanes: pool.Lanes,
    mesh: Mesh,
) -> tuple[Start, Any]:
    """`advance`, with one of `queues` for each device."""

    def one(queue: Array, shared: tuple[Model, Data, Start, Limits]) -> tuple[Start, Any]:
        model, data, starts, limits = shared
        ended = _advance(model, data, starts, queue[0], limits, lanes)
        return jax.tree.map(lambda leaf: leaf[None], ended)

    split, whole = PartitionSpec(*mesh.axis_names), PartitionSpec()
    spread = jax.shard_map(
        one, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False
    )
    ended, places = spread(queues, (model, data, starts, limits)), jnp.arange(queues.shape[1])
    devices = jnp.arange(len(queues))[:, None]
    owners = jnp.zeros_like(places).at[queues].set(devices, mode="drop")
    return jax.tree.map(lambda leaf: leaf[owners, places], ended)


@program()
def losses(model: Model, data: Data, params: Params) -> Array:
    return _over_arrays(lambda data, params: model.loss(params, data), data, params)


@program()
def finish(model: Model, data: Data, params: Params, known_losses: Any = None) -> Summary:
    summary = _over_arrays(partial(summarise, model), data, params)
    return summary if known_losses is None else summary._replace(loss=known_losses)


def _over_arrays(function: Callable[..., Tree], data: Data, *others: Any) -> Tree:
    """`vmap`, but not over a single array: XLA would copy it to suit a batched product."""
    if len(data.total) > 1:
        return jax.vmap(function)(data, *others)
    result = function(*jax.tree.map(lambda leaf: leaf[0], (data, *others)))
    return jax.tree.map(lambda leaf: leaf[None], result)
