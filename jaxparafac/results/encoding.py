"""Models and settings as JSON. Decoding looks classes up by name, and evaluates nothing."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

import jaxparafac
from jaxparafac.data.preprocess import Preprocess
from jaxparafac.errors import InputError
from jaxparafac.losses.functions import storable
from jaxparafac.problem.settings import Settings
from jaxparafac.solvers.base import storable_solver
from jaxparafac.value import Value


def encode(item: object) -> Any:
    if isinstance(item, Settings):
        loss, solver = (
            item.loss and storable(item.loss),
            item.solver and storable_solver(item.solver),
        )
        item = dataclasses.replace(item, loss=loss, solver=solver)
    if isinstance(item, Value | Preprocess | Settings):
        fields = [field.name for field in dataclasses.fields(item) if _is_saved(field, item)]
        return {
            "class": _class_name(type(item)),
            "fields": {n: encode(getattr(item, n)) for n in fields},
        }
    if isinstance(item, Mapping):
        return {"mapping": [[encode(key), encode(value)] for key, value in item.items()]}
    if isinstance(item, np.generic):
        return item.item()
    if isinstance(item, np.ndarray | jax.Array):
        return {"array": item.tolist()}
    if isinstance(item, list | tuple):
        return [encode(one) for one in item]
    if item is None or isinstance(item, str | int | float):
        return item
    raise InputError(f"{item!r} cannot be saved: a model's fields must be numbers, text or arrays.")


def _is_saved(field: dataclasses.Field[object], item: object) -> bool:
    is_implied = field.metadata.get("later") and getattr(item, field.name) == field.default
    return field.init and field.compare and not is_implied


def decode(item: Any) -> Any:
    if isinstance(item, list):
        return tuple(map(decode, item))
    if not isinstance(item, dict):
        return item
    if "array" in item:
        return np.array(item["array"])
    if "mapping" in item:
        return dict(map(decode, item["mapping"]))
    fields = {name: decode(value) for name, value in item["fields"].items()}
    return _class_named(item["class"])(**fields)


def _class_name(cls: type) -> str:
    """The package's classes go by their public names, so that they can move between modules."""
    own = cls.__module__.startswith("jaxparafac.")
    return cls.__name__ if own else f"{cls.__module__}.{cls.__qualname__}"


def _class_named(name: str) -> Any:
    if name == "Settings":
        return Settings
    found = getattr(jaxparafac, name) if name in jaxparafac.__all__ else None  # type: ignore[attr-defined]
    known = [found, *(cls for cls in _subclasses(Value) if _class_name(cls) == name)]
    known = [cls for cls in known if isinstance(cls, type) and issubclass(cls, Value | Preprocess)]
    if not known:
        raise InputError(f"The file needs the class {name}. Define or import it, then load again.")
    return found if found in known else known[-1]


def _subclasses(cls: type[Value]) -> Iterator[type]:
    for subclass in cls.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)
