"""The flags and commands that lead from a fit to the tables of a paper."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxparafac as jp
from jaxparafac.cli import console, parsing
from jaxparafac.cli.options import (
    Fitting,
    Modelling,
    Output,
    Preprocessing,
    Rank,
    flag,
    with_groups,
)
from jaxparafac.cli.reading import Reading, open_input
from jaxparafac.data.files import expanded, replacing
from jaxparafac.data.labelled import Labelled
from jaxparafac.errors import InputError
from jaxparafac.modes import Modes

if TYPE_CHECKING:
    from jaxparafac.results.result import Result

_rotation = flag("Rotation")
_PICTURES = [".png", ".svg", ".pdf"]


@dataclass
class Rotating:
    rotate: Annotated[str | None, _rotation("varimax, oblimin, harris-kaiser, core or joint.")] = (
        None
    )
    rotate_mode: Annotated[
        list[str] | None, _rotation("For varimax and oblimin: only this mode. Repeatable.")
    ] = None
    rotate_weight: Annotated[
        list[str] | None, _rotation("For joint: MODE=WEIGHT, beside 1 for the core. Repeatable.")
    ] = None
    target: Annotated[
        list[str] | None, _rotation("MODE=FILE: rotate to this matrix; empty cells are open.")
    ] = None
    oblique: Annotated[bool, _rotation("For --target: let components correlate.", "--oblique")] = (
        False
    )

    def function(self, modes: Modes) -> "Callable[[jp.Fit], jp.Fit] | None":
        """From a fit to its rotation, or None if none was asked for."""
        if self == Rotating():
            return None
        weights = _by_mode("--rotate-weight", self.rotate_weight, modes)
        targets = _by_mode("--target", self.target, modes)
        return partial(
            jp.Fit.rotate,
            method=self.rotate or "varimax",
            modes=[parsing.mode(word, modes) for word in self.rotate_mode or []] or None,
            weights={m: parsing.number(float, w, "A weight") for m, w in weights.items()} or None,
            target={mode: parsing.matrix(file) for mode, file in targets.items()} or None,
            oblique=self.oblique,
        )


def other_inputs(modelling: Modelling, rotating: Rotating) -> list[str]:
    targets = [word.partition("=")[2] for word in rotating.target or []]
    return [*parsing.constraint_files(modelling), *targets]


def named(result: "Result", reading: Reading) -> SimpleNamespace:
    """A result whose report names the file that it is about."""
    to_html = partial(result.to_html, source=reading.file.name)
    return SimpleNamespace(summary=result.summary, to_html=to_html)


def pictures(words: list[str] | None, reading: Reading) -> list[tuple[str, str, Path]]:
    """The kind, mode and file of each --plot."""
    found = []
    for word in words or []:
        what, _, file = word.partition("=")
        if not file:
            raise InputError(f"Give --plot KIND=FILE or KIND:MODE=FILE, not {word!r}.")
        console.check_output(expanded(file), [reading.file], _PICTURES, "--plot")
        kind, _, mode = what.partition(":")
        found.append((kind, mode, expanded(file)))
    return found


def draw(fit: "jp.Fit", wanted: list[tuple[str, str, Path]], modes: Modes) -> None:
    for kind, mode, path in wanted:
        figure = fit.plot(kind, mode=parsing.mode(mode, modes) if mode else None)
        with replacing(path) as draft:
            figure.savefig(draft, format=path.suffix[1:].lower(), dpi=200)
        console.note(f"Wrote {path}.")


def open_sample(
    reading: Reading, output: Output, inputs: list[str], mode: str | None, *, of_persons: bool
) -> tuple[Labelled, Modes, dict[str, Any]]:
    """The data to resample, the modes that are fitted, and the `mode` and `derive` if they are set.

    Under --derive covariances, the persons are resampled if `mode` names them, or by default
    `of_persons`.
    """
    is_raw = reading.derive == "covariances"
    plain = dataclasses.replace(reading, derive=None) if is_raw else reading
    x, modes = open_input(plain, output, inputs, has_fit=False)
    if is_raw:
        derived = jp.covariances(x)
        modes = Modes(derived.modes, derived.levels)
        if mode == x.modes[0] or (mode is None and of_persons):
            return x, modes, {"mode": 0, "derive": jp.covariances}
        x = derived
    return x, modes, {} if mode is None else {"mode": parsing.mode(mode, modes)}


def _by_mode(name: str, words: list[str] | None, modes: Modes) -> dict[str | int, str]:
    pairs = [word.partition("=") for word in words or []]
    if not all(value for _, _, value in pairs):
        raise InputError(f"Give {name} as MODE=VALUE, once for each mode.")
    return {parsing.mode(mode, modes): value for mode, _, value in pairs}


@with_groups
def anova(reading: Reading, preprocessing: Preprocessing, output: Output) -> None:
    """Divide the variation over the modes and their interactions."""
    x, modes = open_input(reading, output, has_fit=False)
    found = jp.anova(x, preprocess=parsing.preprocess(preprocessing, modes))
    facts = console.common_facts(None, modes.shape, None) | {"table": found.table}
    console.report(named(found, reading), None, facts, output)


@with_groups
def bootstrap(
    reading: Reading,
    modelling: Modelling,
    fitting: Fitting,
    rotating: Rotating,
    output: Output,
    rank: Rank = None,
    mode: Annotated[
        str | None, typer.Option(help="The mode that is a sample; the first, or square slices.")
    ] = None,
    resamples: Annotated[int, typer.Option(help="How many to draw.")] = 500,
    level: Annotated[float, typer.Option(help="The coverage to aim for.")] = 0.95,
    jackknife: Annotated[
        bool, typer.Option("--jackknife", help="Leave out each level in turn instead.")
    ] = False,
) -> None:
    """Give intervals for the loadings, the core and the fit."""
    inputs = other_inputs(modelling, rotating)
    x, modes, sample = open_sample(reading, output, inputs, mode, of_persons=True)
    model, options = parsing.model(modelling, rank, modes), parsing.options(fitting, modes)
    options |= {"mode": parsing.sample_mode(model), "rotate": rotating.function(modes)} | sample
    if jackknife:
        found = jp.jackknife(x, model, level=level, **options)
    else:
        found = jp.bootstrap(x, model, resamples=resamples, level=level, **options)
    facts = console.common_facts(modelling.model, modes.shape, found.fit) | {
        "mode": found.mode,
        "table": found.table,
        "parts": found.parts_table,
    }
    console.report(named(found, reading), None, facts, output)
