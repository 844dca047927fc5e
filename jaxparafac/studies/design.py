"""A study's design: each condition with its own generator, methods and measures, all checked."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from inspect import Parameter
from typing import NamedTuple

from jaxparafac.errors import InputError, JaxparafacWarning, warn
from jaxparafac.models.base import Model
from jaxparafac.problem.settings import Settings
from jaxparafac.procedures.comparison import named_models
from jaxparafac.studies.conditions import (
    Condition,
    arguments_for,
    described,
    label,
    parameters_after,
    require_distinct,
    stream_of,
)
from jaxparafac.studies.rows import OUTCOMES

Function = Callable[..., object]
Method = Model | partial[object]
"""A model, or a rival that has been given its condition."""
ModelSpec = Model | Callable[..., Model]
Models = Model | Iterable[ModelSpec] | Mapping[str, ModelSpec]


class Cell(NamedTuple):
    """One condition, with all that a worker needs to run it.

    Attributes:
        stream: with the seed and a replicate's number, it decides the random numbers.
    """

    condition: Condition
    stream: int
    generate: partial[object]
    vectorized: bool
    methods: dict[str, Method]
    measures: dict[str, partial[object]]
    settings: Settings


class Chunk(NamedTuple):
    """Some replicates of the cell at one position: the unit of work."""

    cell: int
    replicates: range


class Functions(NamedTuple):
    """What the user wrote, before it is given a condition."""

    generate: Function
    models: Models
    rivals: Mapping[str, Function] | None
    measures: Mapping[str, Function] | None


def chunks_of(cells: int, replicates: int, most: int) -> list[Chunk]:
    """Chunks of nearly one size, which then share their compiled programs."""
    size, every = math.ceil(replicates / math.ceil(replicates / most)), range(replicates)
    return [
        Chunk(cell, every[first : first + size]) for cell in range(cells) for first in every[::size]
    ]


def streams_of(conditions: list[Condition], seed_by: str) -> list[int]:
    if seed_by == "position":
        return list(range(len(conditions)))
    if seed_by != "values":
        raise InputError(f'seed_by must be "position" or "values", not {seed_by!r}.')
    require_distinct(conditions)
    return list(map(stream_of, conditions))


def make_cells(
    functions: Functions,
    conditions: list[Condition],
    streams: list[int],
    vectorized: bool,
    settings: Settings,
) -> list[Cell]:
    """Refuse a design that is malformed, without running any of it."""
    rivals, measures = _named(functions.rivals, "rivals"), _named(functions.measures, "measures")
    models = _named_models(functions.models, required=not rivals)
    _require_own_names([*conditions[0], "replicate", "model", *OUTCOMES, "error", *measures])
    if both := set(models) & set(rivals):
        raise InputError(f"A model and a rival are both called {both.pop()!r}. Rename one.")
    binder = _Binder(conditions[0])
    cells = [
        Cell(
            condition,
            stream,
            binder.bind(functions.generate, 1, "generate", condition),
            vectorized,
            {name: binder.model(name, model, condition) for name, model in models.items()}
            | {n: binder.bind(f, 1, f"The rival {n!r}", condition) for n, f in rivals.items()},
            {name: binder.measure(name, measure, condition) for name, measure in measures.items()},
            settings,
        )
        for condition, stream in zip(conditions, streams, strict=True)
    ]
    if binder.unused:
        raise InputError(
            f"No function takes the factor {binder.unused[0]!r}. Make it an argument of generate, "
            "or of a model, rival or measure."
        )
    warn(map(JaxparafacWarning, binder.doubts))
    return cells


class _Binder:
    """Gives functions their condition, and notes the factors that none of them took."""

    def __init__(self, factors: Iterable[str]) -> None:
        self.unused = list(factors)
        self.doubts: dict[str, None] = {}

    def bind(
        self, function: Function, count: int, what: str, condition: Condition
    ) -> partial[object]:
        arguments = arguments_for(parameters_after(function, count, what), condition, what)
        return self._given(function, arguments, condition)

    def model(self, name: str, model: ModelSpec, condition: Condition) -> Model:
        if isinstance(model, Model):
            return model
        build = self.bind(model, 0, what := f"The function for model {name!r}", condition)
        try:
            built = build()
        except Exception as error:
            raise InputError(f"{what} fails at {described(condition)}: {error}") from error
        if not isinstance(built, Model):
            raise InputError(
                f"{what} must return a model, such as Parafac(3), not {built!r:.60}. Another kind "
                "of method belongs in rivals."
            )
        return built

    def measure(self, name: str, measure: Function, condition: Condition) -> partial[object]:
        """A default is kept: `lambda fit, truth, rank=rank` is how a loop fixes a value."""
        parameters = parameters_after(measure, 2, what := f"The measure {name!r}")
        fixed = [one.name for one in parameters if one.default is not Parameter.empty]
        for factor in filter(condition.__contains__, fixed):
            doubt = (
                f"{what} keeps its default for {factor!r}. Without one, it gets the condition's."
            )
            self.doubts[doubt] = None
        arguments = arguments_for(parameters, condition, what)
        return self._given(
            measure, {n: v for n, v in arguments.items() if n not in fixed}, condition
        )

    def _given(
        self, function: Function, arguments: Condition, condition: Condition
    ) -> partial[object]:
        taken = condition if arguments.get("condition") is condition else arguments
        self.unused = [name for name in self.unused if name not in taken]
        return partial(function, **arguments)


def _named(functions: Mapping[str, Function] | None, what: str) -> dict[str, Function]:
    try:
        return dict(functions or {})
    except (TypeError, ValueError):
        raise InputError(f"{what} must be {{name: function}}, not {functions!r:.60}.") from None


def _named_models(models: Models, required: bool) -> dict[str, ModelSpec]:
    """A function of the condition goes by its own name, as a model goes by its description."""
    named: dict[str, ModelSpec] = {}
    if isinstance(models, Mapping):
        pairs = [(str(name), model) for name, model in models.items()]
    else:
        is_list = isinstance(models, Iterable) and not isinstance(models, str)
        pairs = [(_name_of(model), model) for model in (models if is_list else [models])]  # type: ignore[union-attr]
    for name, model in pairs:
        named[f"{name} #{len(named) + 1}" if name in named else name] = model
    if required and not named:
        raise InputError("models is empty. Give at least one model or rival.")
    return named


def _name_of(model: object) -> str:
    if callable(model) and not isinstance(model, Model):
        return label(model)
    return next(iter(named_models([model])))  # type: ignore[list-item]


def _require_own_names(columns: list[str]) -> None:
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise InputError(f"The table would have two columns called {twice[0]!r}. Rename yours.")
