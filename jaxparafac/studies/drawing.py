"""A condition's arrays: from a NumPy generator one by one, or from a JAX one in batches."""

from __future__ import annotations

import dataclasses
import functools
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jax import Array
from jax.extend.core import jaxpr_as_fun

from jaxparafac.data.ingest import labelled
from jaxparafac.errors import InputError
from jaxparafac.fingerprint import fingerprint
from jaxparafac.runtime.threads import full_precision
from jaxparafac.studies.design import Cell
from jaxparafac.studies.rows import Attempt, attempt, reason

_BATCH_CELLS = 2**17
"""A batch of this many numbers repays the call, and wastes little where few arrays are wanted."""
_DECOMPOSITION = re.compile(r"\b(cholesky|eigh?|geqrf|lu|qr|schur|svd|triangular_solve)\b")


class Sample(NamedTuple):
    """An array, and what the generator said is true of it, if anything."""

    x: object
    truth: object


Samples = dict[int, Attempt[Sample]]
"""By the number of the replicate."""


def draw(cell: Cell, numbers: Sequence[int]) -> Samples:
    """A replicate's random numbers depend on the seed, the cell's stream and its own number."""
    if not (cell.vectorized and numbers):
        return {number: attempt(_draw_one, cell, number) for number in numbers}
    with full_precision():
        samples, notes = attempt(_draw_batches, cell, numbers)
    if isinstance(samples, Exception):
        return dict.fromkeys(numbers, Attempt(samples, notes))
    return {number: Attempt(one, notes) for number, one in zip(numbers, samples, strict=False)}


def first_sums(cell: Cell) -> list[float]:
    """Sums of the first replicate that can be drawn, if one of the first twenty can."""
    return next(filter(None, (_sums(cell, number) for number in range(20))), [])


def has_sums(cell: Cell, sums: list[float]) -> bool:
    """Whether a replicate is drawn again as it was, but for how another machine rounds."""
    again = _sums(cell, int(sums[0])) if sums else []
    return bool(again) and bool(np.allclose(sums, again, rtol=1e-9, atol=0))


def _sums(cell: Cell, number: int) -> list[float]:
    """A replicate's number, its count of cells and two sums of them; nothing if it fails."""
    sample = draw(cell, [number])[number].result
    if isinstance(sample, Exception):
        return []
    arrays = sample.x if isinstance(sample.x, list) else [sample.x]
    cells = attempt(lambda: np.concatenate([labelled(one).values.ravel() for one in arrays])).result
    if isinstance(cells, Exception):
        return []
    cells = np.where(np.isfinite(cells), cells, 0).astype(np.float64)
    return [number, len(cells), float(np.abs(cells).sum()), float(np.abs(np.cumsum(cells)).sum())]


def _draw_one(cell: Cell, number: int) -> Sample:
    return _sample(cell.generate(np.random.default_rng([cell.settings.seed, cell.stream, number])))


def _sample(drawn: object) -> Sample:
    return Sample(*drawn) if isinstance(drawn, tuple) and len(drawn) == 2 else Sample(drawn, None)


def _draw_batches(cell: Cell, numbers: Sequence[int]) -> list[Sample]:
    """Batches have one size, so that a pilot, a full run and a recall share a program."""
    if cell.generate not in _traces:
        _traces[cell.generate] = _traced(cell.generate)
    generator, fractions = _traces[cell.generate]
    size = generator.batch_size
    stream = np.random.SeedSequence([cell.settings.seed, cell.stream]).generate_state(2)
    padded = np.resize(np.array(numbers, np.uint32), (math.ceil(len(numbers) / size), size))
    batches = jax.device_get([_compiled(generator)(stream, one, fractions) for one in padded])
    rows = (row for leaves in batches for row in zip(*leaves, strict=True))
    return list(map(generator.assemble, rows))


@dataclasses.dataclass(frozen=True)
class _Generator:
    """A generator of one array, traced. Those with one fingerprint share a compiled program.

    Attributes:
        leaves: takes a key and the levels that were traced, and returns a sample's arrays.
        assemble: makes a sample of those.
    """

    fingerprint: str
    leaves: Callable[..., list[Array]] = dataclasses.field(compare=False)
    assemble: Callable[[Sequence[np.ndarray]], Sample] = dataclasses.field(compare=False)
    batch_size: int
    decomposes: bool


_traces: WeakKeyDictionary[partial[object], tuple[_Generator, list[float]]] = WeakKeyDictionary()
"""A study makes its own `partial` for each condition, so a trace lasts for one study."""


def _traced(generate: partial[object]) -> tuple[_Generator, list[float]]:
    """Levels that are floats are traced if they can be, so that they share one program."""
    fractions = {name: v for name, v in generate.keywords.items() if isinstance(v, float)}
    with suppress(Exception):
        return _trace(generate, fractions), list(fractions.values())
    try:
        return _trace(generate, {}), []
    except Exception as error:
        if not re.search("[Tt]racer|traced", said := reason(error).splitlines()[0]):
            raise
        raise InputError(
            "With vectorized=True, generate(key, ...) gets a JAX key, and must draw with "
            f"jax.random and compute with jax.numpy. It raised {said}"
        ) from error


def _trace(generate: partial[object], fractions: dict[str, float]) -> _Generator:
    def function(key: Array, *levels: float) -> Sample:
        sample = _sample(generate(key, **dict(zip(fractions, levels, strict=True))))
        if sample.x is None:
            raise InputError("generate returned None in place of an array.")
        return sample

    key = jax.eval_shape(_key, np.zeros(2, np.uint32), np.uint32(0))
    program, shapes = jax.make_jaxpr(function, return_shape=True)(key, *fractions.values())
    constants = {name: level for name, level in generate.keywords.items() if name not in fractions}
    # The program itself shows what the code cannot, such as numbers that were read from a file.
    digest = fingerprint((generate.func, constants, text := str(program), program.consts))
    size = np.clip(_BATCH_CELLS // (1 + sum(leaf.size for leaf in jax.tree.leaves(shapes))), 1, 250)
    assemble = partial(jax.tree.unflatten, jax.tree.structure(shapes))
    decomposes = bool(_DECOMPOSITION.search(text))
    return _Generator(digest, jaxpr_as_fun(program), assemble, int(size), decomposes)


def _key(stream: Array, number: Array) -> Array:
    return jax.random.fold_in(jax.random.wrap_key_data(stream, impl="threefry2x32"), number)


@functools.lru_cache(maxsize=16)
def _compiled(generator: _Generator) -> Callable[..., list[Array]]:
    def batch(stream: Array, numbers: Array, fractions: list[float]) -> list[Array]:
        def one(number: Array) -> list[Array]:
            return generator.leaves(_key(stream, number), *fractions)

        if not generator.decomposes:
            return jax.vmap(one)(numbers)
        # Batched decompositions can hang on a CPU, as `linalg/lapack.py` explains.
        in_turn = partial(jax.lax.map, one)
        return jax.lax.platform_dependent(numbers, cpu=in_turn, default=jax.vmap(one))

    return jax.jit(batch)
