"""Fits without their arrays, kept so that a new measure needs no new fit.

They only save time. Whatever cannot be packed or restored exactly is fitted again.
"""

from __future__ import annotations

import dataclasses
import io
import json
import math
import sys
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxparafac.fingerprint import fingerprint
from jaxparafac.models.base import Model
from jaxparafac.problem.preparing import prepare
from jaxparafac.problem.problem import make_problem
from jaxparafac.problem.settings import Settings
from jaxparafac.results.fit import Fit
from jaxparafac.results.state import FitState
from jaxparafac.version import __version__

_FORMAT = {"format": "jaxparafac study fits", "format_version": 1, "jaxparafac": __version__}
_FROM_THE_ARRAY = "model", "settings", "bound", "modes", "prepared"

Place = tuple[int, str]
"""A replicate's number, and the fingerprint of its array."""


class Packed(NamedTuple):
    """A stack of fits to these replicates, as the content of an `.npz` file."""

    numbers: range
    content: bytes


class Solution(NamedTuple):
    """One fit of a stack: all of the stack's fields that its array does not give again."""

    fields: dict[str, Any]
    bound: str
    position: int


def pack(fits: FitState, places: list[Place]) -> Packed | None:
    names = [field.name for field in dataclasses.fields(fits) if field.name not in _FROM_THE_ARRAY]
    leaves: list[np.ndarray] = []
    content, numbers = io.BytesIO(), [number for number, _ in places]
    try:
        outline = _outline({name: getattr(fits, name) for name in names}, leaves)
        header = _FORMAT | {"places": places, "bound": fingerprint(fits.bound), "fields": outline}
        np.savez(content, *leaves, header=np.array(json.dumps(header).encode()))
    except TypeError:
        return None
    return Packed(range(min(numbers), max(numbers) + 1), content.getvalue())


def unpack(content: bytes) -> Iterator[tuple[Place, Solution]]:
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            header = json.loads(file["header"].item())
            fields = _filled(header["fields"], file) if _FORMAT.items() <= header.items() else None
    except Exception:
        return
    for position, (number, array) in enumerate(header["places"] if fields else ()):
        yield (number, array), Solution(fields, header["bound"], position)  # type: ignore[arg-type]


def restore(
    solution: Solution, x: object, model: Model, settings: Settings, explained: object
) -> Fit | None:
    """The fit, if with this array it explains what it did. Some fits alter their preprocessing."""
    try:
        problem = make_problem(x, model)
        settings = settings.with_starts(problem.bound.default_starts)
        own = prepare(problem, settings).one(0)
        prepared: Any = SimpleNamespace(one=lambda position: own)  # In place of the whole stack.
        stack = FitState(model, settings, problem.bound, problem.modes, prepared, **solution.fields)
        fit = Fit(stack.one(solution.position))
        is_same = math.isclose(fit.explained, explained, rel_tol=1e-12)  # type: ignore[arg-type]
    except Exception:
        return None
    return fit if is_same and fingerprint(problem.bound) == solution.bound else None


def _outline(item: object, leaves: list[np.ndarray]) -> object:
    """The structure as JSON, with its arrays moved to `leaves`."""
    if isinstance(item, np.ndarray | np.generic | jax.Array) and item.dtype != object:
        leaves.append(np.asarray(item))
        return {"array": f"arr_{len(leaves) - 1}"}
    if type(item) is dict:
        return {"dict": [[name, _outline(one, leaves)] for name, one in item.items()]}
    if isinstance(item, tuple | list) or dataclasses.is_dataclass(item):
        kind = [type(item).__module__, type(item).__name__]
        items = item if isinstance(item, tuple | list) else vars(item).values()
        return {"class": kind, "items": [_outline(one, leaves) for one in items]}
    if item is None or type(item) in (str, int, float, bool):
        return item
    raise TypeError


def _filled(outline: Any, arrays: Any) -> Any:
    """Nothing is imported, and no class is built but a tuple, a list or a record of our own."""
    if not isinstance(outline, dict):
        return outline
    if "array" in outline:
        return arrays[outline["array"]]
    if "dict" in outline:
        return {name: _filled(one, arrays) for name, one in outline["dict"]}
    (module, name), items = outline["class"], [_filled(one, arrays) for one in outline["items"]]
    if not module.startswith("jaxparafac."):
        return {"tuple": tuple, "list": list}[name](items)
    kind = getattr(sys.modules[module], name)
    is_record = issubclass(kind, tuple) or dataclasses.is_dataclass(kind)
    if not (is_record and kind.__module__ == module):
        raise TypeError
    return kind(*items)
