"""The compiled programs of a fit. Arrays and starts are stacked on a leading axis."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec
from jax.typing import ArrayLike

from jaxparafac.aliases import Stack
from jaxparafac.linalg.products import mode_product
from jaxparafac.models.base import Model
from jaxparafac.models.data import Bases, Data
from jaxparafac.models.hints import Shape
from jaxparafac.models.params import Params
from jaxparafac.multistart import pool
from jaxparafac.multistart.job import Opening
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.trees import Tree, shapes_of
from jaxparafac.solvers.base import Solver
from jaxparafac.solvers.loop import Start, Stopping
from jaxparafac.solvers.objective import Objective
from jaxparafac.solvers.starts import initial, surrogate

_IMPUTATIONS = 4
"""Each round cuts the error of cells that are missing at random by the share that is missing."""


class Summary(NamedTuple):
    """A solution in canonical form and in the data's own units; its loss is in `Data`'s units."""

    params: Params
    loss: Stack
    penalty: Stack
    triple_cosine: Stack


class Limits(NamedTuple):
    """When a start ends, and when a round does; see `pool.run`."""

    stopping: Stopping
    budget: int
    stragglers: int


def summarise(model: Model, data: Data, params: Params) -> Summary:
    """The loss is taken from residuals: a sweep's short cut has no digits near a perfect fit."""
    return Summary(
        params=model.rescale(model.canonical(params), data.unit),
        loss=Objective(model, data).squares(params),
        penalty=model.penalty(params, data),
        triple_cosine=model.triple_cosine(params),
    )


@program("opening")
def prepare(
    model: Model, data: Data, seed: ArrayLike, numbers: ArrayLike, opening: Opening
) -> tuple[Data | None, Bases | None, Params]:
    """Any stand-ins for the arrays, their bases if they are compressed, and the starts."""
    key = jax.random.wrap_key_data(jnp.asarray(seed), impl="threefry2x32")

    def one(data: Data) -> tuple[Data | None, Bases | None, Params]:
        core, bases = _core(model, data, opening)
        objective = Objective(model, data if core is None else core)
        return core, bases, initial(objective, key, numbers, opening.swept)

    cores, bases, params = _over_arrays(one, data)
    return cores, bases, jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), params)


def core_shapes(model: Model, data: Data, opening: Opening) -> Data:
    """The shapes and types of the compressed arrays that `prepare` gives, without tracing it."""
    (arrays, *shape), core_shape = data.values.shape, opening.shape
    data = data._replace(loss=None) if opening.squares else data
    if core_shape == tuple(shape):
        return shapes_of(data)

    def stack(*lengths: int) -> Stack:
        return jax.ShapeDtypeStruct((arrays, *lengths), data.values.dtype)

    core = shapes_of(data)._replace(values=stack(*core_shape), weights=None, weighted=None)
    if data.weights is not None and not _needs_imputing(data, core_shape):
        core = core._replace(weights=shapes_of(data.weights), weighted=core.values)
    sizes = zip(shape, core_shape, strict=True)
    bases = tuple(stack(whole, small) if small < whole else None for whole, small in sizes)
    return _with_kept_bases(model, core, bases)[0]


def _core(model: Model, data: Data, opening: Opening) -> tuple[Data | None, Bases | None]:
    if opening.squares:
        data = surrogate(Objective(model, data))
    if (core_shape := opening.shape) == data.values.shape:
        return data if opening.squares else None, None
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
    return data.with_cells(core, None)._replace(total=total), bases


def _only(bases: Bases, wanted: list[bool]) -> Bases:
    return tuple(basis if keep else None for basis, keep in zip(bases, wanted, strict=True))


def _advance(
    solver: Solver,
    model: Model,
    data: Data,
    starts: Start,
    queue: Stack,
    limits: Limits,
    lanes: pool.Lanes,
) -> tuple[Start, Stack]:
    """A round of the starts in `queue`, and their triple cosines unless a hint gives those."""
    ended = pool.run(
        solver, model, data, starts, queue, limits.stopping, limits.budget, lanes, limits.stragglers
    )
    return ended, None if model.hints.cosines else jax.vmap(model.triple_cosine)(ended.params)


advance = program("lanes", hot=True)(_advance)


@program("lanes", "mesh", hot=True)
def advance_on_devices(
    solver: Solver,
    model: Model,
    data: Data,
    starts: Start,
    queues: Stack,
    limits: Limits,
    lanes: pool.Lanes,
    mesh: Mesh,
) -> tuple[Start, Stack]:
    """`advance`, with one of `queues` for each device."""

    def one(queue: Array, shared: tuple[Solver, Model, Data, Start, Limits]) -> tuple[Start, Stack]:
        solver, model, data, starts, limits = shared
        ended = _advance(solver, model, data, starts, queue[0], limits, lanes)
        return jax.tree.map(lambda leaf: leaf[None], ended)

    split, whole = PartitionSpec(*mesh.axis_names), PartitionSpec()
    spread = jax.shard_map(
        one, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False
    )
    ended, places = (
        spread(queues, (solver, model, data, starts, limits)),
        jnp.arange(queues.shape[1]),
    )
    devices = jnp.arange(len(queues))[:, None]
    owners = jnp.zeros_like(places).at[queues].set(devices, mode="drop")
    return jax.tree.map(lambda leaf: leaf[owners, places], ended)


@program()
def sizes(model: Model, data: Data) -> Array:
    return _over_arrays(lambda data: Objective(model, data).size(), data)


@program()
def losses(model: Model, data: Data, params: Params) -> Array:
    return _over_arrays(lambda data, params: Objective(model, data).squares(params), data, params)


@program()
def finish(model: Model, data: Data, params: Params, known_losses: Stack = None) -> Summary:
    summary = _over_arrays(partial(summarise, model), data, params)
    return summary if known_losses is None else summary._replace(loss=known_losses)


def _over_arrays(function: Callable[..., Tree], data: Data, *others: Params) -> Tree:
    """`vmap`, but not over a single array: XLA would copy it to suit a batched product."""
    if len(data.total) > 1:
        return jax.vmap(function)(data, *others)
    result = function(*jax.tree.map(lambda leaf: leaf[0], (data, *others)))
    return jax.tree.map(lambda leaf: leaf[None], result)
