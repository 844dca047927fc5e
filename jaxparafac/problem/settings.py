"""The options that every fitting procedure shares."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np
from numpy.typing import DTypeLike

from jaxparafac.data.preprocess import Preprocess
from jaxparafac.errors import InputError
from jaxparafac.losses.functions import GivenLoss, as_loss
from jaxparafac.multistart.job import Search
from jaxparafac.solvers.base import Solver
from jaxparafac.solvers.loop import Stopping
from jaxparafac.value import later_option, non_negative_number, whole_number
from jaxparafac.version import __version__


class Options(TypedDict, total=False):
    """What a procedure passes on to its fits; `fit` describes each."""

    preprocess: Preprocess | None
    starts: int | None
    seed: int
    tol: float | None
    max_sweeps: int
    screen: bool | None
    dtype: DTypeLike
    progress: bool | None
    loss: GivenLoss | None
    solver: Solver | None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of a fit: with the model and the data, all that is needed to repeat it.

    Results hold one as `settings`. `fit` describes each option.

    Attributes:
        preprocess: the centring and scaling, or None.
        starts: how many starts ran; None where each model takes its default.
        seed: decides the random starts, splits and resamples.
        tol: the relative fall in loss that ends a start, or None for the default.
        max_sweeps: the most sweeps of one start.
        screen: whether starts run on a compressed array first, or None for where it pays.
        dtype: "float64" or "float32".
        progress: whether a bar is shown. It is not saved or compared.
        loss: as it was given, or None for least squares.
        solver: as it was given, or None for the default.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> settings = jp.fit(x, jp.Parafac(2), seed=7).settings
        >>> settings.starts, settings.seed, settings.loss
        (32, 7, None)
    """

    preprocess: Preprocess | None = None
    starts: int | None = None
    seed: int = 0
    tol: float | None = None
    max_sweeps: int = 2000
    screen: bool | None = None
    dtype: Any = "float64"
    progress: bool | None = field(default=None, compare=False, repr=False)
    loss: GivenLoss | None = None
    solver: Solver | None = later_option(None)

    def __post_init__(self) -> None:
        if not isinstance(self.preprocess, Preprocess | None):
            raise InputError(
                "preprocess must be a Preprocess, such as Preprocess(center=[0], scale=[1]), "
                f"not {self.preprocess!r}."
            )
        for name in ("screen", "progress"):
            if getattr(self, name) not in (None, True, False):
                raise InputError(f"{name} must be True, False or None.")
        if self.loss is not None:
            as_loss(self.loss)
        if not isinstance(self.solver, Solver | None):
            raise InputError(
                f"solver must be a solver, such as ALS() or LevenbergMarquardt(), "
                f"not {self.solver!r}."
            )
        if whole_number("seed", self.seed, least=0) >= 2**64:
            raise InputError("seed must be below 2**64.")
        vars(self).update(
            starts=None if self.starts is None else whole_number("starts", self.starts),
            seed=int(self.seed),
            tol=None if self.tol is None else non_negative_number("tol", self.tol),
            max_sweeps=whole_number("max_sweeps", self.max_sweeps),
            dtype=_dtype_name(self.dtype),
            loss=tuple(self.loss) if isinstance(self.loss, list) else self.loss,
        )

    def with_starts(self, default: int) -> Settings:
        """These settings, with `default` starts unless the user chose a number."""
        return dataclasses.replace(self, starts=self.starts or default)

    def search(self) -> Search:
        stopping = Stopping.of(np.float64, self.tol, min(self.max_sweeps, 2**30))
        return Search(self.starts or 1, self.seed, stopping, self.screen, solver=self.solver)

    def described(self) -> dict[str, str]:
        """For a report."""
        chosen = {name: value for name, value in vars(self).items() if name != "progress"}
        words = {name: "default" if value is None else str(value) for name, value in chosen.items()}
        loss = "least squares" if self.loss is None else as_loss(self.loss).name
        return words | {"preprocess": str(self.preprocess), "loss": loss, "jaxparafac": __version__}


def _dtype_name(dtype: DTypeLike) -> str:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = None
    if name not in ("float32", "float64"):
        raise InputError(f"dtype must be float64 or float32, not {dtype!r}.")
    return name
