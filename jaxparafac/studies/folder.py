"""The folder in which a study keeps its finished chunks. docs/saving.md describes the format."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxparafac.data.files import PathLike, expanded, replacing
from jaxparafac.data.ingest import labelled
from jaxparafac.errors import InputError
from jaxparafac.losses.functions import GivenLoss, storable
from jaxparafac.results.encoding import decode, encode
from jaxparafac.runtime.threads import full_precision
from jaxparafac.studies.design import Chunk, Design, Row

_FORMAT = {"format": "jaxparafac study", "format_version": 1}


class Folder:
    def __init__(self, path: PathLike, design: Design) -> None:
        """Begin a folder for the design, or check that an existing one belongs to it."""
        self._path = expanded(path)
        if self._path.is_file():
            raise InputError(f"{path} is a file. A study needs a folder.")
        self._path.mkdir(parents=True, exist_ok=True)
        file = self._path / "design.json"
        known: list[list[float]] = [[] for _ in design.conditions]
        if file.exists():
            saved = _read(file)["design"]
            if differing := _differences(saved, design):
                raise InputError(
                    f"{path} belongs to another design, which differs in its "
                    f"{', '.join(differing)}. Use a new folder."
                )
            known = saved["generator"]
        elif any(not entry.name.startswith(".") for entry in self._path.iterdir()):
            raise InputError(f"{path} holds other files. Give a study an empty folder of its own.")
        if not all(known):
            generator = [old or _first_fingerprint(design, at) for at, old in enumerate(known)]
            _write(file, design=_described(design) | {"generator": generator})

    def read(self, chunk: Chunk) -> list[Row]:
        """A chunk's rows, or none if it has not been run."""
        file = self._file(chunk)
        return _read(file)["rows"] if file.exists() else []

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
        "loss": _loss_fingerprint(design.settings.loss),
    }
    return json.loads(json.dumps(described))


def _plain(value: Any) -> Any:
    try:
        return encode(value)
    except InputError:
        return re.sub(r" at 0x\w+", "", repr(value))


def _loss_fingerprint(loss: GivenLoss | None) -> list[str] | None:
    """A few values of a user's function, of which the settings hold only the name."""
    if not callable(loss) or storable(loss) is loss:
        return None
    x, fitted = np.array([[0, 1, 1, 2, 30, 900], [0.5, 0.01, 0.99, 3.5, 2, 50]])
    try:
        with full_precision(), np.errstate(all="ignore"):
            return [f"{value:.6g}" for value in np.ravel(loss(x, fitted))]
    except Exception:
        return None


def _first_fingerprint(design: Design, condition: int) -> list[float]:
    """That of the first array of a condition that can be drawn, if one of the first few can."""
    replicates = range(min(design.replicates, 20))
    return next(filter(None, (_fingerprint(design, condition, one) for one in replicates)), [])


def _fingerprint(design: Design, condition: int, replicate: int) -> list[float]:
    """Sums of an array, which show if the generator has changed; none if it fails."""
    try:
        x = design.draw(condition, replicate).x
        arrays = x if isinstance(x, list) else [x]
        cells = np.concatenate([labelled(array).values.ravel() for array in arrays])
    except Exception:
        return []
    cells = np.where(np.isfinite(cells), cells, 0).astype(np.float64)
    sums = np.abs(cells).sum(), np.abs(np.cumsum(cells)).sum()
    return [replicate, len(cells), *map(float, sums)]


def _differences(saved: dict[str, Any], design: Design) -> list[str]:
    """The parts in which a design differs from a saved description."""
    differing = [
        name for name, new in _described(design).items() if not _same(saved.get(name), new)
    ]
    known = list(enumerate(saved["generator"]))[: len(design.conditions)]
    for condition, old in known:
        # The same replicate is drawn again, since one before it may have failed that time only.
        new = old and _fingerprint(design, condition, old[0])
        # Another machine may round differently.
        if len(old) != len(new) or not np.allclose(old, new, rtol=1e-9, atol=0):
            return [*differing, "generator"]
    return differing


def _same(old: Any, new: Any) -> bool:
    """Whether two descriptions agree, once fields that a class has gained are at their defaults."""
    if json.dumps(old) == json.dumps(new):
        return True
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if not (isinstance(old, dict) and isinstance(new, dict) and list(old) == list(new)):
        return False
    if list(old) != ["class", "fields"]:
        return all(map(_same, old.values(), new.values()))
    try:
        return json.dumps(encode(decode(old))) == json.dumps(new)
    except (ValueError, TypeError):
        return False
