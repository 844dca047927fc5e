"""From the words of the command line to models and settings."""

from __future__ import annotations

import contextlib
import dataclasses
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

import jaxparafac as jp
from jaxparafac.cli.options import LOSSES, MODELS, Fitting, Modelling, Preprocessing
from jaxparafac.data.files import expanded
from jaxparafac.errors import InputError
from jaxparafac.modes import Mode, Modes

Number = TypeVar("Number")

_CLASSES = {
    "weighted-pca": "WeightedPCA",
    "sumpca": "SumPCA",
    "indirect-parafac2": "IndirectParafac2",
}
_KINDS = {"nonnegative": "NonNegative", "noncontrast": "NonContrast", "decreasing": "Monotone"}
_PLAIN = (
    "nonnegative",
    "orthonormal",
    "uncorrelated",
    "proportional",
    "noncontrast",
    "unimodal",
    "monotone",
    "decreasing",
    "clustered",
    "simplex",
)
_FROM_FILES = "fixed", "linear", "pattern"


def mode(word: str, modes: Modes) -> Mode:
    """A name, or else a position."""
    is_position = word not in modes.names and word.removeprefix("-").isdecimal()
    return modes.names[modes.axis(int(word) if is_position else word)]


def sample_mode(model: jp.Model) -> int:
    from jaxparafac.problem.problem import layout_of  # It loads JAX.

    return layout_of(model).sample_axis


def options(fitting: Fitting, modes: Modes) -> dict[str, Any]:
    steps = {field.name for field in dataclasses.fields(jp.Preprocess)}
    others = {name: value for name, value in vars(fitting).items() if name not in steps}
    others["loss"] = None if fitting.loss is None else _loss(fitting.loss)
    return others | {"preprocess": preprocess(fitting, modes)}


def preprocess(flags: Preprocessing, modes: Modes) -> jp.Preprocess | None:
    def group(word: str) -> Mode | list[Mode]:
        if "," in word and word not in modes.names:
            return [mode(part.strip(), modes) for part in word.split(",")]
        return mode(word, modes)

    steps = jp.Preprocess(
        center=list(map(group, flags.center or [])),
        scale=list(map(group, flags.scale or [])),
        transform=flags.transform,  # type: ignore[arg-type]  # Preprocess checks the word.
        parts=None if flags.parts is None else mode(flags.parts, modes),
        offsets=getattr(flags, "offsets", None),
    )
    return None if steps == jp.Preprocess() else steps


def _loss(word: str) -> jp.Loss:
    kind, colon, value = word.lower().partition(":")
    with_number = {"huber": jp.Huber, "negative-binomial": jp.NegativeBinomial}
    plain = {
        "poisson": jp.Poisson(),
        "poisson:log": jp.Poisson(link="log"),
        "bernoulli": jp.Bernoulli(),
        "gamma": jp.Gamma(),
    }
    if kind in with_number:
        return with_number[kind](
            number(float, value, f"The value in {kind}:NUMBER") if colon else None
        )
    if word.lower() not in plain:
        raise InputError(f"--loss must be one of {LOSSES}, not {word!r}.")
    return plain[word.lower()]


def family(modelling: Modelling, modes: Modes) -> Callable[[Any], jp.Model]:
    """The model as a function of its rank, or for pfcv of its clusters."""
    name = modelling.model
    if name not in MODELS:
        raise InputError(f"--model must be one of {', '.join(MODELS)}, not {name!r}.")
    build = _builder(name)
    extras = {
        "constraints": ("--constrain", _constraints(modelling.constrain or [], modes)),
        "nonnegative": ("--nonnegative", modelling.nonnegative),
        "ignore_diagonal": ("--ignore-diagonal", modelling.ignore_diagonal),
        "clusters": ("--clusters", modelling.clusters),
    }
    for argument, (flag, value) in extras.items():
        if value and argument not in inspect.signature(build).parameters:
            raise InputError(f"{flag} does not go with --model {name}; see --help.")
    given: dict[str, object] = {
        argument: value
        for argument, (_, value) in extras.items()
        if value and argument != "clusters"
    }
    if modelling.signed_weights:
        if name != "indscal" or modelling.nonnegative:
            raise InputError("--signed-weights is for --model indscal, without --nonnegative.")
        given["nonnegative"] = False
    return lambda rank: build(rank, **given)


def model(modelling: Modelling, rank: str | None, modes: Modes) -> jp.Model:
    build = family(modelling, modes)
    if modelling.model == "pfcv":
        found = build(_clusters(modelling.clusters))
        if rank not in (None, str(count := vars(found)["rank"])):
            raise InputError(f"--clusters gives {count} clusters, but --rank is {rank}.")
        return found
    if rank is None:
        raise InputError("Give --rank. To choose one, run: jaxparafac rank FILE")
    count = {"tucker": len(modes.names), "paratuck2": 2}.get(modelling.model)
    if count is None:
        return build(number(int, rank, "--rank"))
    ranks = [None if word == "all" else number(int, word, "--rank") for word in rank.split(",")]
    return build(ranks * count if len(ranks) == 1 else ranks)


def model_name(found: Any) -> str:
    """The --model word for a model that `analyze` can recommend."""
    if hasattr(found, "ranks"):
        return "tucker"
    words = [word for word in MODELS if word not in ("pfcv", "tucker", "paratuck2")]
    return next((word for word in words if _builder(word)(found.rank) == found), "parafac")


def constraint_files(modelling: Modelling) -> list[str]:
    words = (word.removesuffix("+nonnegative") for word in modelling.constrain or [])
    return [word.partition(":")[2] for word in words if ":" in word]


def _builder(name: str) -> Any:
    if name.startswith("sca-"):
        return partial(jp.Sca, kind=name.removeprefix("sca-"))  # type: ignore[arg-type]
    return getattr(jp, name if name.startswith("pf") else _CLASSES.get(name, name.capitalize()))


def _clusters(words: str | None) -> list[list[str]] | list[int] | list[str]:
    if words is None:
        raise InputError(
            "pfcv needs --clusters: one for each variable, as 1,1,2, or groups, as a,b;c."
        )
    groups = [[word.strip() for word in group.split(",")] for group in words.split(";")]
    if len(groups) > 1:
        return groups
    return [int(word) for word in groups[0]] if all(map(str.isdecimal, groups[0])) else groups[0]


def _constraints(words: list[str], modes: Modes) -> list[object] | dict[Mode, list[object]]:
    if words and not any("=" in word for word in words):
        return [_constraint(word) for word in words]
    constraints: dict[Mode, list[object]] = {}
    for name, _, kind in (word.partition("=") for word in words):
        if not kind:
            raise InputError(
                "Give every --constrain as MODE=KIND, or every one as KIND for all modes."
            )
        constraints.setdefault(mode(name, modes), []).append(_constraint(kind))
    return constraints


def _constraint(word: str) -> object:
    arguments: list[object]
    kind, _, argument = word.removesuffix("+nonnegative").partition(":")
    if kind in _FROM_FILES and argument:
        arguments = [matrix(argument)]
    elif kind in ("sparse", "smooth", "ridge", "lasso"):
        arguments = [
            number(int if kind == "sparse" else float, argument, f"The value in {kind}:VALUE")
        ]
    elif kind in _PLAIN and not argument:
        arguments = []
    else:
        raise InputError(f"There is no constraint {word!r}; see --help for the kinds.")
    build = getattr(jp, _KINDS.get(kind, kind.capitalize()))
    extras = {"decreasing": True} if kind == "decreasing" else {}
    if word.endswith("+nonnegative"):
        if "nonnegative" not in inspect.signature(build).parameters:
            return [build(*arguments, **extras), jp.NonNegative()]
        extras["nonnegative"] = True
    return build(*arguments, **extras)


def matrix(file: str) -> Any:
    """A .npy matrix, a CSV file of numbers alone, or one with a header and a column of labels.

    An empty column is NaN.
    """
    import pandas as pd

    path = expanded(file)
    try:
        if file.endswith(".npy"):
            return np.load(path, allow_pickle=False)
        with contextlib.suppress(ValueError):
            bare = np.loadtxt(path, delimiter=",", ndmin=2, encoding="utf-8-sig", converters=_cell)
            # An empty corner above numbers belongs to a header, and not to an empty column.
            if not np.isnan(bare[0, 0]) or np.isnan(bare[:, 0]).all():
                return bare
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        return table.set_index(table.columns[0]).map(_cell)
    except (ValueError, EOFError) as error:
        raise InputError(
            f"{file} must hold a matrix of numbers, one row a level: {error}"
        ) from None


def _cell(word: str) -> float:
    return np.nan if word.strip() in ("", "NA") else float(word)


def number(kind: Callable[[str], Number], word: str, what: str) -> Number:
    try:
        return kind(word)
    except ValueError:
        raise InputError(
            f"{what} must be a {'whole ' * (kind is int)}number, not {word!r}."
        ) from None
