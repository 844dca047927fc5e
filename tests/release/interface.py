"""The package's public names, arguments and command-line flags, as plain values."""

import dataclasses
import inspect

import typer.main

import jaxparafac as jp
from jaxparafac.cli.commands import app

# The reference makes only these methods of such values public.
_PROTOCOL = {
    jp.Model: {
        "bind", "init", "rational_init", "sweep", "loss", "penalty", "reconstruct", "rescale",
        "canonical", "default_starts",
    },
    jp.Constraint: {"bind", "start", "update", "freedom"},
    jp.Loss: {"mean", "linked", "irls", "require"},
    jp.Solver: {"init", "step"},
}  # fmt: skip


def parameters(function):
    """`[name, kind, default]` for each; the default is None where there is none."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def members(cls):
    """The public members of a class, each with its parameters if it is a method."""
    fields = {f.name for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    own = {
        n for base in cls.__mro__ if base.__module__.startswith("jaxparafac") for n in vars(base)
    }
    for base, public in _PROTOCOL.items():
        if issubclass(cls, base):
            own, fields = public, {f.name for f in dataclasses.fields(cls) if f.init}
    found = {name: getattr(cls, name, None) for name in sorted(own | fields) if name[0] != "_"}
    return {n: parameters(m) if inspect.isfunction(m) else None for n, m in found.items()}


def described(item):
    """Users receive results and do not build them, so their constructors are not recorded."""
    built = not hasattr(item, "summary")
    return {
        "parameters": parameters(item) if built else None,
        "members": members(item) if inspect.isclass(item) else {},
    }


def names():
    return {name: described(getattr(jp, name)) for name in sorted(jp.__all__)}


def flags():
    """For each command, each flag's default."""
    return {
        name: {flag: repr(p.default) for p in command.params for flag in p.opts}
        for name, command in typer.main.get_command(app).commands.items()
    }
