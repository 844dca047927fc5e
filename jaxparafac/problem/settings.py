"""The options that every fitting procedure shares."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np

from jaxparafac.data.preprocess import Preprocess
from jaxparafac.engine.driver import Search
from jaxparafac.engine.iteration import Stopping
from jaxparafac.errors import InputError
from jaxparafac.value import non_negative_number, whole_number
from jaxparafac.version import __version__


class Options(TypedDict, total=False):
    """What a procedure passes on to its fits; `fit` describes each."""

    preprocess: Preprocess | None
    starts: int | None
    seed: int
    tol: float | None
    max_sweeps: int
    screen: bool | None
    dtype: Any
    progress: bool | None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Checked `Options`: with the model and the data, all that is needed to repeat a fit."""

    preprocess: Preprocess | None = None
    starts: int | None = None
    seed: int = 0
    tol: float | None = None
    max_sweeps: int = 2000
    screen: bool | None = None
    dtype: Any = "float64"
    progress: bool | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.preprocess, Preprocess | None):
            raise InputError(
                "preprocess must be a Preprocess, such as Preprocess(center=[0], scale=[1]), "
                f"not {self.preprocess!r}."
            )
        for name in ("screen", "progress"):
            if getattr(self, name) not in (None, True, False):
                raise InputError(f"{name} must be True, False or None.")
        if whole_number("seed", self.seed, least=0) >= 2**64:
            raise InputError("seed must be below 2**64.")
        vars(self).update(
            starts=None if self.starts is None else whole_number("starts", self.starts),
            seed=int(self.seed),
            tol=None if self.tol is None else non_negative_number("tol", self.tol),
            max_sweeps=whole_number("max_sweeps", self.max_sweeps),
            dtype=_dtype_name(self.dtype),
        )

    def with_starts(self, default: int) -> Settings:
        """These settings, with `default` starts unless the user chose a number."""
        return dataclasses.replace(self, starts=self.starts or default)

    def search(self) -> Search:
        stopping = Stopping.of(np.float64, self.tol, min(self.max_sweeps, 2**30))
        return Search(self.starts or 1, self.seed, stopping, self.screen)

    def described(self) -> dict[str, str]:
        """For a report."""
        chosen = {name: value for name, value in vars(self).items() if name != "progress"}
        words = {name: "default" if value is None else str(value) for name, value in chosen.items()}
        return words | {"preprocess": str(self.preprocess), "jaxparafac": __version__}


def _dtype_name(dtype: Any) -> str:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = None
    if name not in ("float32", "float64"):
        raise InputError(f"dtype must be float64 or float32, not {dtype!r}.")
    return name
