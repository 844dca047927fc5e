"""Groups of flags that several commands share. Each group is a dataclass, and each field a flag."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxparafac.data.files import expanded

MODELS = (
    "parafac", "pforta", "pfortb", "pfortab", "pfnc", "pfcv", "pfocv", "weighted-pca", "sumpca",
    "tucker", "indscal", "dedicom", "indirect-parafac2", "parafac2", "paratuck2",
    "sca-p", "sca-pf2", "sca-ind", "sca-ecp",
)  # fmt: skip
LOSSES = "huber, huber:DELTA, poisson, poisson:log, negative-binomial, "
LOSSES += "negative-binomial:DISPERSION, bernoulli, gamma"


def flag(panel: str) -> Callable[..., Any]:
    return lambda help, *names: typer.Option(*names, help=help, rich_help_panel=panel)


_model, _before, _fitting, _output = map(flag, ["Model", "Preprocessing", "Fitting", "Output"])

Rank = Annotated[
    str | None, typer.Option(help="Components; for tucker 3,3,2 or 3,3,all; for paratuck2 3,2.")
]


@dataclass
class Modelling:
    model: Annotated[str, _model(f"One of {', '.join(MODELS)}.")] = "parafac"
    constrain: Annotated[
        list[str] | None,
        _model(
            "MODE=KIND, or KIND for all modes. Kinds: nonnegative, orthonormal, uncorrelated, "
            "proportional, noncontrast, unimodal, monotone, decreasing, clustered, sparse:COUNT, "
            "smooth:STRENGTH, ridge:STRENGTH, lasso:STRENGTH, fixed:FILE, linear:FILE, "
            "pattern:FILE, simplex. Each takes +nonnegative. An empty column of fixed:FILE is "
            "free. Repeat for more modes, or for more constraints on one."
        ),
    ] = None
    clusters: Annotated[
        str | None, _model("For pfcv: a cluster a variable, as 1,1,2, or a,b;c.")
    ] = None
    nonnegative: Annotated[
        bool,
        _model("For tucker, pfcv, pfocv, dedicom, indirect-parafac2, sca-pf2.", "--nonnegative"),
    ] = False
    signed_weights: Annotated[
        bool, _model("For indscal: let weights be negative.", "--signed-weights")
    ] = False
    ignore_diagonal: Annotated[
        bool, _model("For models of square slices.", "--ignore-diagonal")
    ] = False


@dataclass
class Preprocessing:
    center: Annotated[
        list[str] | None, _before("A mode to centre across, or a,b jointly. Repeatable.")
    ] = None
    scale: Annotated[
        list[str] | None, _before("A mode to scale within, or a,b jointly. Repeatable.")
    ] = None
    transform: Annotated[str | None, _before("log, or clr for log-ratios; it comes first.")] = None
    parts: Annotated[str | None, _before("For clr: the mode of a composition's parts.")] = None


@dataclass
class Fitting(Preprocessing):
    offsets: Annotated[str | None, _before("fitted: fit the means with the model.")] = None
    starts: Annotated[int | None, _fitting("How many starts; the default suits the model.")] = None
    seed: Annotated[int, _fitting("Decides the random starts and splits.")] = 0
    tol: Annotated[float | None, _fitting("The relative fall in loss that ends a start.")] = None
    max_sweeps: Annotated[int, _fitting("The most sweeps of one start.")] = 2000
    dtype: Annotated[str, _fitting("float64 or float32.")] = "float64"
    loss: Annotated[str | None, _fitting(f"In place of squares: {LOSSES}.")] = None


@dataclass
class Output:
    json: Annotated[bool, _output("Print one JSON object.", "--json")] = False
    out: Annotated[
        list[Path] | None,
        _output("Write a report (.html), the fit (.nc) or its loadings (.csv, .xlsx). Repeatable."),
    ] = None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as parameters of the command itself."""
    parameters = inspect.signature(command).parameters
    groups = {
        name: p.annotation
        for name, p in parameters.items()
        if isinstance(p.annotation, type) and dataclasses.is_dataclass(p.annotation)
    }
    flat = [p for name, p in parameters.items() if name not in groups]
    flat += [p for group in groups.values() for p in inspect.signature(group).parameters.values()]

    @functools.wraps(command)
    def grouped(**given: object) -> None:
        given = {name: _at_home(value) for name, value in given.items()}
        for name, group in groups.items():
            given[name] = group(
                **{field.name: given.pop(field.name) for field in dataclasses.fields(group)}
            )
        command(**given)

    vars(grouped)["__signature__"] = inspect.Signature(
        [p.replace(kind=p.KEYWORD_ONLY) for p in flat]
    )
    grouped.__annotations__ = {p.name: p.annotation for p in flat}
    return grouped


def _at_home(value: object) -> object:
    """The shell leaves `~` alone in quotes, in --out=~/fit.nc, and on Windows."""
    if isinstance(value, list):
        return [_at_home(one) for one in value]
    return expanded(value) if isinstance(value, Path) else value
