"""Where to try the next sweep from: Anderson's (1965) extrapolation, turned to point downhill.

A point is a list of vectors, one a parameter array. Joining them would cost more than the sweep.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxparafac.linalg.solve import generalised_inverse

Point = list[Array]


class History(NamedTuple):
    """The last `sweeps` sweeps, in a ring: where each ended, its step, and the steps' products."""

    images: Point
    steps: Point
    products: Array
    sweeps: Array


def no_history(point: Point, depth: int) -> History:
    rows = [jnp.zeros((depth, len(part)), part.dtype) for part in point]
    return History(rows, rows, jnp.zeros((depth, depth), point[0].dtype), jnp.int32(0))


def extrapolate(history: History, point: Point, image: Point, kept: Array) -> tuple[History, Point]:
    """Record a sweep from `point` to `image`, and propose the next point.

    A sweep that was not `kept` shows that the history misleads, so it is forgotten.
    """
    step = [after - before for after, before in zip(image, point, strict=True)]
    overlaps, length = _inner(history.steps, step), _inner([s[None] for s in step], step)
    mixture = _mixture(history, overlaps, length)
    jump = [
        jnp.sum(mixture[:, None] * (past - now[None]), axis=0)
        for past, now in zip(history.images, image, strict=True)
    ]
    # Anderson's method heads for any fixed point, and in a swamp that is the saddle just left
    # behind. Going as far the other way crosses swamps in far fewer sweeps.
    forwards = jnp.where(_inner([part[None] for part in jump], step) < 0, -1, 1)
    proposal = [now + forwards * part for now, part in zip(image, jump, strict=True)]

    depth = len(history.products)
    newest = (jnp.arange(depth, dtype=jnp.int32) == history.sweeps % depth) & kept
    overlaps = jnp.where(newest, length, overlaps)
    products = _recorded(newest, _recorded(newest, history.products, overlaps).T, overlaps)
    images = jax.tree.map(partial(_recorded, newest), history.images, image)
    steps = jax.tree.map(partial(_recorded, newest), history.steps, step)
    return History(images, steps, products, jnp.where(kept, history.sweeps + 1, 0)), proposal


def _mixture(history: History, overlaps: Array, length: Array) -> Array:
    """How much of each past step's difference from the new one best cancels the new one.

    `overlaps` are the new step's products with the past ones, and `length` its product with itself.
    """
    known = jnp.arange(len(overlaps), dtype=jnp.int32) < history.sweeps
    pull = jnp.where(known, length - overlaps, 0)
    gram = history.products - overlaps[:, None] + pull[None]
    return jnp.sum(generalised_inverse(gram, known) * pull[None], axis=1)


def _recorded(slot: Array, rows: Array, row: Array) -> Array:
    return jnp.where(slot[:, None], row[None], rows)


def _inner(rows: Point, point: Point) -> Array:
    pairs = zip(rows, point, strict=True)
    return reduce(jnp.add, (jnp.sum(row * part[None], axis=1) for row, part in pairs))
