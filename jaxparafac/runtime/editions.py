"""Telling JAX that a user's function or class now computes something else.

JAX keys what it has traced by a function's identity, so one that reads a variable would go on
using the variable's first value. The fingerprint of such code becomes part of every key.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import lru_cache

import jax
from jax.tree_util import PyTreeDef

from jaxparafac.fingerprint import fingerprint

edition = jax.make_user_context("")

_PLAIN = type(None), bool, int, float, str, dict, list, tuple


def edition_of(structure: PyTreeDef, static: tuple[object, ...] = ()) -> str:
    """Empty, and so at no cost, unless the pytree or the constants hold code of the user's."""
    foreign = _foreign_parts(structure, static)
    return fingerprint(foreign) if foreign else ""


def as_it_is_now(*trees: object) -> AbstractContextManager[object]:
    return edition(edition_of(jax.tree.structure(trees)))


@lru_cache(maxsize=256)
def _foreign_parts(structure: PyTreeDef, static: tuple[object, ...]) -> tuple[object, ...]:
    return tuple(_foreign((structure, static)))


def _foreign(item: object) -> Iterator[object]:
    kind = item if isinstance(item, type) else type(item)
    if isinstance(item, PyTreeDef):
        yield from _foreign((item.node_data(), *item.children()))
    elif isinstance(item, tuple | list):
        for part in item:
            yield from _foreign(part)
    elif not (
        kind in _PLAIN or kind.__module__.startswith(("jaxparafac.", "numpy", "jax._src.mesh"))
    ):
        yield item
