"""A study's conditions: reading them, naming their levels, and handing them to functions."""

from __future__ import annotations

import hashlib
import inspect
import itertools
import json
import re
from collections.abc import Callable, Iterable, Mapping
from inspect import Parameter
from typing import TYPE_CHECKING, Any, TypeAlias

from jaxparafac.errors import InputError
from jaxparafac.results.encoding import encode

if TYPE_CHECKING:
    from pandas import DataFrame

Condition = dict[str, object]
"""A level for each factor."""
Conditions: TypeAlias = (
    "Mapping[str, Iterable[object]] | Iterable[Mapping[str, object]] | DataFrame"
)

_FORMS = "{name: levels}, a table with a row for each condition, or a list of {name: level}"


def read_conditions(given: Conditions | None) -> list[Condition]:
    if given is None:
        return [{}]
    if isinstance(given, Mapping):
        conditions = _crossed(given)
    else:
        conditions = _listed(_rows(given) if hasattr(given, "columns") else given)
        require_distinct(conditions)
    if odd := [name for name in conditions[0] if not isinstance(name, str)]:
        raise InputError(f"Each factor of the conditions needs a name in words, not {odd[0]!r}.")
    return conditions


def _crossed(factors: Mapping[str, Iterable[object]]) -> list[Condition]:
    lists = {
        name: list(levels) if isinstance(levels, Iterable) and not isinstance(levels, str) else []
        for name, levels in factors.items()
    }
    for name, levels in lists.items():
        if not levels:
            raise InputError(f"The condition {name!r} must list its values, as in [0.1, 0.3].")
    return [dict(zip(lists, levels, strict=True)) for levels in itertools.product(*lists.values())]


def _rows(table: DataFrame) -> list[Condition]:
    """Column by column, since a row would turn whole numbers into floats."""
    if table.columns.has_duplicates:
        raise InputError("The table of conditions has two columns of one name. Rename one.")
    for name, column in table.items():
        # None is a level that someone chose. NaN is what an empty cell becomes.
        if any(level is not None for level in column[column.isna()]):
            raise InputError(f"The table of conditions has an empty cell in column {name!r}.")
    return table.to_dict("records")


def _listed(given: object) -> list[Condition]:
    rows: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if not rows:
        raise InputError("conditions is empty. Give at least one condition, or leave it out.")
    for number, row in enumerate(rows):
        if not isinstance(row, Mapping):
            raise InputError(f"conditions must be {_FORMS}; it holds {row!r:.60}.")
        if set(row) != set(rows[0]):
            raise InputError(
                f"Condition {number} names {list(row)}, but condition 0 names {list(rows[0])}. "
                "Give every condition a level of every factor."
            )
    return [{name: row[name] for name in rows[0]} for row in rows]


def require_distinct(conditions: list[Condition]) -> None:
    seen: set[str] = set()
    for condition in conditions:
        if (text := canonical(condition)) in seen:
            raise InputError(
                f"The condition {described(condition)} occurs twice. Drop one, or if its levels "
                "are different functions or objects, give them different names."
            )
        seen.add(text)


def canonical(condition: Condition) -> str:
    """Text that tells conditions apart, and is the same on every machine and in every release."""
    return json.dumps({name: _plain(level) for name, level in sorted(condition.items())})


def _plain(level: object) -> object:
    try:
        plain = encode(level)
    except InputError:
        return label(level)
    if isinstance(plain, dict) and "fields" in plain:
        return label(level)  # It leaves out defaults, and so any field that a class may gain.
    # A column of whole numbers becomes one of floats as soon as it gains a fraction.
    return int(plain) if isinstance(plain, float) and plain.is_integer() else plain


def stream_of(condition: Condition) -> int:
    """A number for the condition's random stream that no other condition has a say in."""
    return int.from_bytes(hashlib.sha256(canonical(condition).encode()).digest()[:16])


def label(level: object) -> str:
    name = getattr(level, "__name__", None) if callable(level) else None
    return name or re.sub(r" at 0x\w+", "", str(level))


def described(condition: Condition) -> str:
    return ", ".join(f"{name}={label(level)}" for name, level in condition.items())


def parameters_after(function: Callable[..., object], count: int, what: str) -> list[Parameter]:
    """A function's parameters, less the first `count`, which are given by position."""
    if not callable(function):
        raise InputError(f"{what} must be a function, not {function!r:.60}.")
    try:
        signature = inspect.signature(function, follow_wrapped=_passes_on(function))
    except (TypeError, ValueError):  # One written in C may not tell.
        return []
    try:
        filled = signature.bind_partial(*range(count)).arguments
    except TypeError:
        wanted = "one argument" if count == 1 else f"{count} arguments"
        raise InputError(f"{what} must take {wanted} by position; it takes {signature}.") from None
    return [
        parameter
        for name, parameter in signature.parameters.items()
        if name not in filled and parameter.kind is not Parameter.VAR_POSITIONAL
    ]


def _passes_on(function: Callable[..., object]) -> bool:
    """A decorator that spells out its own arguments need not take those of what it wraps."""
    return not inspect.isfunction(function) or bool(function.__code__.co_flags & inspect.CO_VARARGS)


def arguments_for(parameters: list[Parameter], condition: Condition, what: str) -> Condition:
    """The factors that a function names, all for `**condition`, or the mapping for `condition`."""
    takes_all = any(parameter.kind is Parameter.VAR_KEYWORD for parameter in parameters)
    named = {one.name: one for one in parameters if one.kind is not Parameter.VAR_KEYWORD}
    arguments = {name: level for name, level in condition.items() if takes_all or name in named}
    for name, parameter in named.items():
        if name in arguments or parameter.default is not Parameter.empty:
            continue
        if name != "condition":
            known = f"The factors are {list(condition)}." if condition else "There are none."
            raise InputError(
                f"{what} needs {name!r}, which is no factor of the conditions. {known}"
            )
        arguments[name] = condition
    return arguments
