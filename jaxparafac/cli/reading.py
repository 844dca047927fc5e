"""The flags that say how to read a file, and reading it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import jaxparafac as jp
from jaxparafac.cli.console import check_outputs, note
from jaxparafac.cli.options import Output, flag
from jaxparafac.data.files import expanded
from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading import LABELS, LAYOUTS, MAX_CELLS, read_labelled
from jaxparafac.data.reading.runs import within_runs
from jaxparafac.errors import InputError
from jaxparafac.modes import Modes

_reading = flag("Reading")


@dataclass
class Reading:
    file: Annotated[Path, typer.Argument(help="A table, workbook, array file or folder.")]
    layout: Annotated[str | None, _reading(f"One of {', '.join(LAYOUTS)}.")] = None
    modes: Annotated[str | None, _reading("The mode columns, or names for the axes: a,b,c.")] = None
    value: Annotated[list[str] | None, _reading("A value column. Repeat for variables.")] = None
    slices: Annotated[int | None, _reading("How many slices a wide or stacked matrix has.")] = None
    labels: Annotated[str | None, _reading(f"A matrix's labels: {', '.join(LABELS)}.")] = None
    name: Annotated[str | None, _reading("The array or sheet to read; a folder's pattern.")] = None
    skip: Annotated[int, _reading("Lines to pass over at the top.")] = 0
    delimiter: Annotated[str | None, _reading("One character, tab or space.")] = None
    decimal: Annotated[str | None, _reading("The decimal mark.")] = None
    encoding: Annotated[str | None, _reading("The text encoding, such as cp1251.")] = None
    max_cells: Annotated[int, _reading("Refuse a larger array.")] = MAX_CELLS
    missing: Annotated[
        list[str] | None, _reading("Codes for a missing value: 99,-999. Repeatable.")
    ] = None
    numeric: Annotated[
        list[str] | None, _reading("Modes whose labels become sorted numbers. Repeatable.")
    ] = None
    keep: Annotated[list[str] | None, _reading("MODE=a,b: only these levels. Repeatable.")] = None
    drop: Annotated[list[str] | None, _reading("MODE=a,b: not these levels. Repeatable.")] = None
    where: Annotated[list[str] | None, _reading("COLUMN=a,b: only these rows. Repeatable.")] = None
    repeats: Annotated[str | None, _reading("mean or sum, for a cell that is given twice.")] = None
    absent: Annotated[str, _reading("missing or zero, for a cell that has no row.")] = "missing"
    runs: Annotated[
        str | None, _reading("The column of runs with rows of their own, for parafac2; or none.")
    ] = None
    headers: Annotated[int | None, _reading("How many rows the header has.")] = None
    derive: Annotated[str | None, _reading("Fit covariances or scalar-products instead.")] = None


def open_input(
    reading: Reading, output: Output, other_inputs: Iterable[str] = (), *, has_fit: bool
) -> tuple[Labelled, Modes]:
    """Read the array, and say what it is. A wrong --out is refused before any work is done."""
    inputs = [reading.file, *map(expanded, filter(None, other_inputs))]
    check_outputs(output, inputs, has_fit=has_fit)
    array = read_labelled(reading.file, **_reading_options(reading))
    sizes = Modes(array.modes, array.levels).describe_shape()
    exists = True if array.stamps is None else within_runs(array.stamps)[:, None]
    note(
        f"Read {reading.file}: {sizes}, {(np.isnan(array.values) & exists).sum():,} missing cells."
    )
    if reading.derive not in (None, "covariances", "scalar-products"):
        raise InputError(
            f"--derive must be covariances or scalar-products, not {reading.derive!r}."
        )
    if reading.derive:
        array = getattr(jp, reading.derive.replace("-", "_"))(array)
    return array, Modes(array.modes, array.levels)


def _reading_options(reading: Reading) -> dict[str, object]:
    plain = {name: value for name, value in vars(reading).items() if name not in ("file", "derive")}
    return plain | {
        "modes": reading.modes and _listed([reading.modes]),
        "missing": _missing_codes(reading),
        "numeric": _listed(reading.numeric),
        "keep": _levels_by_mode("--keep", reading.keep),
        "drop": _levels_by_mode("--drop", reading.drop),
        "where": _levels_by_mode("--where", reading.where),
    }


def _missing_codes(reading: Reading) -> list[str]:
    for word in reading.missing or []:
        if reading.decimal == "," and re.fullmatch(r"[+-]?\d+,\d+", word):
            raise InputError(
                f"--missing {word} could be one number or two. Write {word.replace(',', '.')}, or "
                "give the flag twice."
            )
    return _listed(reading.missing)


def _listed(words: list[str] | None) -> list[str]:
    return [part.strip() for word in words or [] for part in word.split(",")]


def _levels_by_mode(flag: str, words: list[str] | None) -> dict[str, list[str]]:
    """The commas are left to the reader, which knows whether a label has one of its own."""
    levels: dict[str, list[str]] = {}
    for word in words or []:
        mode, _, labels = word.partition("=")
        if not labels:
            raise InputError(f"Give {flag} MODE=a,b with the labels of levels, not {word!r}.")
        levels.setdefault(mode.strip(), []).append(labels)
    return levels
