"""The folder in which a study keeps its finished chunks. docs/saving.md describes the format."""

from __future__ import annotations

import itertools
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxparafac.data.files import PathLike, replacing
from jaxparafac.data.ingest import labelled
from jaxparafac.errors import InputError
from jaxparafac.results.encoding import encode
from jaxparafac.studies.design import Chunk, Design, Row

_FORMAT = {"format": "jaxparafac study", "format_version": 1}


class Folder:
    def __init__(self, path: PathLike, design: Design) -> None:
        """Begin a folder for the design, or check that an existing one belongs to it."""
        self._path = Path(path)
        if self._path.is_file():
            raise InputError(f"{path} is a file. A study needs a folder.")
        self._path.mkdir(parents=True, exist_ok=True)
        described, saved = _described(design), self._path / "design.json"
        if saved.exists():
            _require_same(_read(saved)["design"], described, path)
        elif any(not entry.name.startswith(".") for entry in self._path.iterdir()):
            raise InputError(f"{path} holds other files. Give a study an empty folder of its own.")
        else:
            _write(saved, design=described)

    def read(self, chunk: Chunk) -> list[Row] | None:
        file = self._file(chunk)
        return _read(file)["rows"] if file.exists() else None

    def write(self, chunk: Chunk, rows: list[Row]) -> None:
        _write(self._file(chunk), rows=rows)

    def _file(self, chunk: Chunk) -> Path:
        return (
            self._path
            / f"chunk-{chunk.condition}-{chunk.replicates.start}-{chunk.replicates.stop}.json"
        )


def _write(file: Path, **content: Any) -> None:
    with replacing(file) as draft:
        draft.write_text(json.dumps(_FORMAT | content), encoding="utf-8")


def _read(file: Path) -> dict[str, Any]:
    try:
        content = json.loads(file.read_text(encoding="utf-8"))
        ours, version = content["format"] == _FORMAT["format"], content["format_version"]
    except (ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise InputError(f"{file} is damaged, or not a study's. Delete it to compute it again.")
    if version != _FORMAT["format_version"]:
        raise InputError(f"{file} has format version {version}. Upgrade jaxparafac to read it.")
    return content


def _described(design: Design) -> dict[str, Any]:
    described = {
        "conditions": [
            {name: _plain(value) for name, value in c.items()} for c in design.conditions
        ],
        "models": {name: encode(model) for name, model in design.models.items()},
        "replicates": design.replicates,
        "measures": list(design.measures),
        "settings": encode(design.settings),
        "chunk_size": design.chunk_size,
        "generator": [
            _fingerprint(design, condition) for condition in range(len(design.conditions))
        ],
    }
    return json.loads(json.dumps(described))


def _plain(value: Any) -> Any:
    try:
        return encode(value)
    except InputError:
        return re.sub(r" at 0x\w+", "", repr(value))


def _fingerprint(design: Design, condition: int) -> list[float]:
    """Sums of a condition's first array, which show if the generator has changed."""
    for replicate in range(min(design.replicates, 20)):
        try:
            x = design.draw(condition, replicate).x
            arrays = x if isinstance(x, list) else [x]
            cells = np.concatenate([labelled(array).values.ravel() for array in arrays])
        except Exception:
            continue
        cells = np.where(np.isfinite(cells), cells, 0).astype(np.float64)
        return [
            replicate,
            len(cells),
            float(np.abs(cells).sum()),
            float(np.abs(np.cumsum(cells)).sum()),
        ]
    return []


def _require_same(saved: dict[str, Any], wanted: dict[str, Any], path: PathLike) -> None:
    def same(name: str) -> bool:
        if name != "generator":
            return json.dumps(saved.get(name)) == json.dumps(wanted[name])
        # Another machine may round differently.
        old, new = (list(itertools.chain(*design[name])) for design in (saved, wanted))
        return len(old) == len(new) and np.allclose(old, new, rtol=1e-9, atol=0)

    if differing := [name for name in wanted if not same(name)]:
        raise InputError(
            f"{path} belongs to another design, which differs in its {', '.join(differing)}. "
            "Use a new folder."
        )
