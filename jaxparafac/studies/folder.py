"""The folder in which a study keeps its rows. docs/studies.md describes the format.

Everything is filed under a fingerprint of what it was computed from. So a row whose code or values
have changed is simply not found, and nothing needs to be compared, refused or deleted.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jaxparafac.data.files import PathLike, expanded, write_bytes
from jaxparafac.errors import InputError, JaxparafacWarning, warn
from jaxparafac.fingerprint import fingerprint
from jaxparafac.models.base import Model
from jaxparafac.studies import format_1
from jaxparafac.studies.conditions import canonical, described
from jaxparafac.studies.design import Cell, Chunk
from jaxparafac.studies.drawing import first_sums, has_sums
from jaxparafac.studies.rows import Measured, Notes, Row
from jaxparafac.studies.running import Finished, Saved

Json = dict[str, Any]

_FORMAT, _VERSION = "jaxparafac study", 2
_OURS = re.compile(r"\.|(arrays|rows|fits)-[0-9a-f]{32}-")
_BLOCK = 1000
"""The replicates that share a file, whatever the size of a chunk."""


class _Keys(NamedTuple):
    """The names under which a cell's arrays, each method's rows and each measure are filed."""

    arrays: str
    methods: dict[str, str]
    measures: dict[str, str]


class Folder:
    def __init__(self, path: PathLike, cells: list[Cell]) -> None:
        """Open a folder, or begin one."""
        self._path, codes = expanded(path), _codes(cells)
        if self._path.is_file():
            raise InputError(f"{path} is a file. A study needs a folder.")
        self._path.mkdir(parents=True, exist_ok=True)
        file = self._path / "design.json"
        if not file.exists() and not all(_OURS.match(one.name) for one in self._path.iterdir()):
            raise InputError(f"{path} holds other files. Give a study an empty folder of its own.")
        saved = _read(file) if file.exists() else {}
        self._conditions: Json = dict(saved.get("conditions", {}))
        if saved.get("format_version") == 1:
            self._adopt(saved["design"], cells, codes)
        self._warn_of_moves(cells)
        self._keys = list(map(self._keys_of, cells, codes))
        if self._conditions != saved.get("conditions"):
            _write(file, conditions=self._conditions, design=saved.get("design"))

    def read(self, chunk: Chunk) -> Saved:
        keys, wanted = self._keys[chunk.cell], chunk.replicates
        arrays = dict(self._entries("arrays", keys.arrays, wanted))
        rows = {
            method: {
                (number, array): _row(stored, keys.measures)
                for number, array, *stored in self._entries("rows", key, wanted)
            }
            for method, key in keys.methods.items()
        }
        fits = {
            method: list(self._fits(key, wanted))
            if any(len(row.measures) < len(keys.measures) for row in rows[method].values())
            else []
            for method, key in keys.methods.items()
        }
        return Saved(arrays, rows, fits)

    def write(self, finished: Finished) -> None:
        self._store(self._keys[finished.chunk.cell], finished)

    def _store(self, keys: _Keys, finished: Finished) -> None:
        """What failed is not kept, and so is tried again."""
        arrays = finished.arrays
        self._merge("arrays", keys.arrays, [[number, array] for number, array in arrays.items()])
        for method, numbers in finished.computed.items():
            rows = finished.rows[method]
            entries = [
                [number, arrays[number], *_stored(rows[number], keys.measures)]
                for number in numbers
                if not rows[number].error
            ]
            self._merge("rows", keys.methods[method], entries)
            for span, content in finished.fits.get(method, ()):
                name = f"fits-{keys.methods[method]}-{span.start}-{span.stop}.npz"
                write_bytes(self._path / name, content)

    def _fits(self, key: str, wanted: range) -> Iterator[bytes]:
        for file in self._path.glob(f"fits-{key}-*.npz"):
            span = re.search(r"-(\d+)-(\d+)$", file.stem)
            if span and int(span[1]) < wanted.stop and wanted.start < int(span[2]):
                yield file.read_bytes()

    def _entries(self, kind: str, key: str, wanted: range) -> Iterator[list[Any]]:
        for block in range(wanted[0] // _BLOCK, wanted[-1] // _BLOCK + 1):
            if (file := self._file(kind, key, block)).exists():
                yield from (entry for entry in _read(file, kind)[kind] if entry[0] in wanted)

    def _merge(self, kind: str, key: str, entries: list[list[Any]]) -> None:
        for block in {entry[0] // _BLOCK for entry in entries}:
            file = self._file(kind, key, block)
            old = _read(file, kind)[kind] if file.exists() else []
            new = _merged(old, (entry for entry in entries if entry[0] // _BLOCK == block))
            if new != old:
                _write(file, **{kind: new})

    def _file(self, kind: str, key: str, block: int) -> Path:
        return self._path / f"{kind}-{key}-{block * _BLOCK}.json"

    def _keys_of(self, cell: Cell, code: _Keys) -> _Keys:
        """A generator may also read files, so one array is drawn to see if it is the same."""
        known = self._conditions.get(place := _place(cell))
        if not (known and known["generate"] == code.arrays and has_sums(cell, known["sums"])):
            known = self._conditions[place] = {
                "condition": canonical(cell.condition),
                "seed": cell.settings.seed,
                "generate": code.arrays,
                "sums": first_sums(cell),
            }
        methods = {name: fingerprint((place, one)) for name, one in code.methods.items()}
        return _Keys(fingerprint((place, code.arrays, known["sums"])), methods, code.measures)

    def _adopt(self, design: Json, cells: list[Cell], codes: list[_Keys]) -> None:
        """File the rows of a folder of format 1 under today's names. Its own files stay."""
        matches = format_1.matching_cells(design, cells, self._path)
        keys = [self._keys_of(cell, codes[position]) for position, cell in matches]
        for file in sorted(self._path.glob("chunk-*-*-*.json")):
            finished = format_1.read_chunk(file, _read(file, "rows")["rows"], design["measures"])
            self._store(keys[finished.chunk.cell], finished)
        warn(format_1.doubts(design, self._path))

    def _warn_of_moves(self, cells: list[Cell]) -> None:
        known = {(one["condition"], one["seed"]) for one in self._conditions.values()}
        moved = [
            cell
            for cell in cells
            if _place(cell) not in self._conditions
            and (canonical(cell.condition), cell.settings.seed) in known
        ]
        if moved:
            first = described(moved[0].condition)
            message = (
                f"{len(moved)} of the folder's conditions, such as {first}, "
                "now get other random arrays and are computed again, because their position in the "
                "design or seed_by has changed. To keep their rows, restore that and put new "
                'conditions last. A study begun with seed_by="values" can grow in any order.'
            )
            warn([JaxparafacWarning(message)])


def _codes(cells: list[Cell]) -> list[_Keys]:
    """Fingerprints of each cell's code, taken before it runs and can change what it reads."""
    shared: dict[int, str] = {}

    def of(function: partial[object]) -> str:
        # Every condition has the same function, and it may read large arrays.
        if id(function.func) not in shared:
            shared[id(function.func)] = fingerprint(function.func)
        return fingerprint((shared[id(function.func)], function.args, function.keywords))

    return [
        _Keys(
            of(cell.generate),
            {
                name: fingerprint((method, cell.settings))
                if isinstance(method, Model)
                else of(method)
                for name, method in cell.methods.items()
            },
            {name: f"{name} {of(measure)[:16]}" for name, measure in cell.measures.items()},
        )
        for cell in cells
    ]


def _place(cell: Cell) -> str:
    """What decides a cell's random numbers."""
    return fingerprint(
        (canonical(cell.condition), cell.settings.seed, cell.stream, cell.vectorized)
    )


def _stored(row: Row, keys: dict[str, str]) -> list[object]:
    measures = {keys[name]: one[:2] for name, one in row.measures.items() if not one.error}
    return [row.outcomes, row.notes, measures]


def _row(stored: list[Any], keys: dict[str, str]) -> Row:
    outcomes, notes, measures = stored
    found = {name: measures[key] for name, key in keys.items() if key in measures}
    measured = {name: Measured(value, _notes(own)) for name, (value, own) in found.items()}
    return Row(tuple(outcomes), measured, _notes(notes))


def _notes(stored: list[list[str]]) -> Notes:
    return tuple([(kind, message) for kind, message in stored])


def _merged(old: list[list[Any]], new: Iterable[list[Any]]) -> list[list[Any]]:
    """A row keeps the measures that this run left out, unless it is now of another fit."""
    merged = {_identity(entry): entry for entry in old}
    for entry in new:
        earlier = merged.get(_identity(entry))
        if earlier and len(entry) > 2 and json.dumps(earlier[2]) == json.dumps(entry[2]):
            entry = [*entry[:-1], earlier[-1] | entry[-1]]
        merged[_identity(entry)] = entry
    return list(merged.values())


def _identity(entry: list[Any]) -> tuple[object, ...]:
    """A replicate has one array, but may have a row for each array that it has ever had."""
    return tuple(entry[:2] if len(entry) > 2 else entry[:1])


def _write(file: Path, **content: object) -> None:
    text = json.dumps(
        {"format": _FORMAT, "format_version": _VERSION} | content, separators=(",", ":")
    )
    write_bytes(file, text.encode())


def _read(file: Path, part: str = "format") -> Json:
    try:
        content = json.loads(file.read_text(encoding="utf-8"))
        is_ours, version = content["format"] == _FORMAT, content["format_version"]
    except (ValueError, KeyError, TypeError):
        is_ours = False
    if is_ours and version not in (1, _VERSION):
        raise InputError(f"{file} has format version {version}. Upgrade jaxparafac to read it.")
    if not (is_ours and part in content):
        raise InputError(f"{file} is damaged, or not a study's. Delete it to compute it again.")
    return content
