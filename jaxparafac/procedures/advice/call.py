"""The line of Python that repeats a fit."""

from __future__ import annotations

import dataclasses
import re
from typing import Any

from jaxparafac.data.preprocess import Preprocess
from jaxparafac.models.base import Model
from jaxparafac.models.named import name_of
from jaxparafac.problem.settings import Settings
from jaxparafac.value import Value


def fit_call(model: Model, settings: Settings, *, weighted: bool, rotation: str | None) -> str:
    """It needs `jp` and `x`, and `weights` or `loss` where those cannot be written out."""
    arguments = ["x", _qualified(name_of(model)), *["weights=weights"] * weighted]
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        if field.compare and value not in (field.default, Preprocess()):
            arguments.append(f"{field.name}={_written(field.name, value)}")
    return f"jp.fit({', '.join(arguments)})" + (f".rotate({rotation!r})" if rotation else "")


def _written(name: str, value: Any) -> str:
    if name == "preprocess":
        steps = [f"{step}={list(modes)!r}" for step, modes in vars(value).items() if modes]
        return f"jp.Preprocess({', '.join(steps)})"
    if name == "loss":
        is_ours = isinstance(value, Value) and type(value).__module__.startswith("jaxparafac.")
        return _qualified(repr(value)) if is_ours else "loss"
    return repr(value)


def _qualified(code: str) -> str:
    return re.sub(r"\b(\w+\()", r"jp.\1", code)
