"""Reading the study folders of jaxparafac 0.1, which hold one fixed design and no fingerprints."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxparafac.errors import InputError, JaxparafacWarning
from jaxparafac.results.encoding import decode, encode
from jaxparafac.runtime.threads import full_precision
from jaxparafac.studies.design import Cell, Chunk
from jaxparafac.studies.drawing import has_sums
from jaxparafac.studies.rows import OUTCOMES, Measured, Row, Rows
from jaxparafac.studies.running import UNKNOWN, Finished

Json = dict[str, Any]


def matching_cells(design: Json, cells: list[Cell], path: Path) -> list[tuple[int, Cell]]:
    """For each saved condition, its position today, and its cell with the stream that it had."""
    levels = [{name: _plain(one) for name, one in cell.condition.items()} for cell in cells]
    matches, differing = [], set()
    for stream, (old, sums) in enumerate(
        zip(design["conditions"], design["generator"], strict=True)
    ):
        positions = [at for at, new in enumerate(levels) if _same(old, new)]
        if not positions:
            differing.add("conditions")
            continue
        position = stream if stream in positions else positions[0]
        matches.append((position, cell := cells[position]._replace(stream=stream)))
        differing |= _differences(design, cell, sums)
    if differing:
        raise InputError(
            f"{path} was written by an earlier release for another design, which differs in its "
            f"{', '.join(sorted(differing))}. Use a new folder, or run that design on it once: "
            "from then on the design may change."
        )
    return matches


def _differences(design: Json, cell: Cell, sums: list[float]) -> set[str]:
    models = design["models"].items()
    agrees = {
        "models": all(_same(old, _plain(cell.methods.get(name))) for name, old in models),
        "measures": set(design["measures"]) <= set(cell.measures),
        "settings": _same(design["settings"], _plain(cell.settings)),
        "loss": not design.get("loss") or design["loss"] == _loss_values(cell),
        "generator": not sums or has_sums(cell, sums),
    }
    return {part for part, same in agrees.items() if not same}


def read_chunk(file: Path, saved: list[Json], measures: list[str]) -> Finished:
    cell, first, end = map(int, file.stem.split("-")[1:])
    rows: dict[str, Rows] = {}
    for old in saved:
        if old.get("error") is None:
            rows.setdefault(old["model"], {})[old["replicate"]] = Row(
                tuple(old[name] for name in OUTCOMES),
                {name: Measured(old[name]) for name in measures},
                tuple(map(tuple, old.get("(warnings)", ()))),
            )
    arrays = {number: UNKNOWN for own in rows.values() for number in own}
    computed = {name: list(own) for name, own in rows.items()}
    return Finished(Chunk(cell, range(first, end)), arrays, rows, computed, {})


def doubts(design: Json, path: Path) -> list[JaxparafacWarning]:
    """Only the names of a user's classes, which hold a dot, and of the measures were recorded."""
    classes = re.findall(r'"class": "[^"]*\.(\w+)"', json.dumps(design["models"]))
    if not (names := [*design["measures"], *dict.fromkeys(classes)]):
        return []
    message = (
        f"{path} was written by an earlier release, which did not record the code of "
        f"{', '.join(names)}. Its rows are kept; if you have changed that code since, use a new "
        "folder. Changes from now on will be noticed."
    )
    return [JaxparafacWarning(message)]


def _plain(value: object) -> object:
    try:
        return json.loads(json.dumps(encode(value)))
    except InputError:
        return re.sub(r" at 0x\w+", "", repr(value))


def _loss_values(cell: Cell) -> list[str] | None:
    """A few values of a user's loss, of which the settings hold only the name."""
    x, fitted = np.array([[0, 1, 1, 2, 30, 900], [0.5, 0.01, 0.99, 3.5, 2, 50]])
    try:
        with full_precision(), np.errstate(all="ignore"):
            return [f"{value:.6g}" for value in np.ravel(cell.settings.loss(x, fitted))]  # type: ignore[misc, operator]
    except Exception:
        return None


def _same(old: object, new: object) -> bool:
    """Whether two descriptions agree, once fields that a class has gained are at their defaults."""
    if json.dumps(old) == json.dumps(new):
        return True
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if not (isinstance(old, dict) and isinstance(new, dict) and set(old) == set(new)):
        return False
    if list(old) != ["class", "fields"]:
        return all(_same(old[name], new[name]) for name in old)
    try:
        return json.dumps(encode(decode(old))) == json.dumps(new)
    except (ValueError, TypeError):
        return False
