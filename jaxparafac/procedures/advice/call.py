"""The rotation that a report shows, and the line of Python that repeats its fit."""

from __future__ import annotations

import dataclasses
import re

from jaxparafac.data.preprocess import Preprocess
from jaxparafac.models.base import Model
from jaxparafac.models.named import name_of
from jaxparafac.modes import Mode
from jaxparafac.problem.settings import Settings
from jaxparafac.results.fit import Fit
from jaxparafac.value import Value


@dataclasses.dataclass(frozen=True)
class Rotation:
    """Arguments of `Fit.rotate`, as a function that can be pickled and written out."""

    method: str
    weights: dict[Mode, float] | None = None

    @classmethod
    def suiting(cls, fit: Fit, cases: int) -> Rotation:
        """Cases have no simple structure to find, so in Tucker their turn serves the core alone."""
        if "core" not in fit.params:
            return cls("varimax")
        return cls("joint", {name: 1 for axis, name in enumerate(fit.modes) if axis != cases})

    def __call__(self, fit: Fit) -> Fit:
        return fit.rotate(self.method, weights=self.weights)

    def __str__(self) -> str:
        return f"rotate({self.method!r}{f', weights={self.weights}' * bool(self.weights)})"


def fit_call(model: Model, settings: Settings, *, weighted: bool, rotation: Rotation | None) -> str:
    """It needs `jp` and `x`, and `weights` or `loss` where those cannot be written out."""
    arguments = ["x", _qualified(name_of(model)), *["weights=weights"] * weighted]
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        if field.compare and value not in (field.default, Preprocess()):
            arguments.append(f"{field.name}={_written(field.name, value)}")
    return f"jp.fit({', '.join(arguments)})" + (f".{rotation}" if rotation else "")


def _written(name: str, value: object) -> str:
    if name == "preprocess":
        return f"jp.{value!r}"
    if name == "loss":
        is_ours = isinstance(value, Value) and type(value).__module__.startswith("jaxparafac.")
        return _qualified(repr(value)) if is_ours else "loss"
    return repr(value)


def _qualified(code: str) -> str:
    return re.sub(r"\b(\w+\()", r"jp.\1", code)
