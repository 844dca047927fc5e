"""What every command does before and after its own work: check the outputs, and report."""

import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

from jaxparafac.cli.options import Output
from jaxparafac.errors import InputError
from jaxparafac.present.text import SPELL_OUT, printable

_FIT_WRITERS = {".nc": "save", ".csv": "export", ".xlsx": "export"}


def check_outputs(output: Output, inputs: list[Path], *, has_fit: bool) -> None:
    for path in output.out or []:
        check_output(path, inputs, [".html", *(_FIT_WRITERS if has_fit else [])])


def common_facts(model: str | None, shape: tuple[int, ...], fit: Any) -> dict[str, Any]:
    """What every command's JSON has. If there is no fit to describe, its entries are null."""
    measures = {
        name: fit and getattr(fit, name)
        for name in ("explained", "loss", "converged", "degenerate")
    }
    return {"model": model, "python": fit and repr(fit.model), "shape": shape} | measures


def report(result: Any, fit: Any, facts: dict[str, Any], output: Output, text: str = "") -> None:
    """Print the result, and write it or its `fit` to the files that were asked for."""
    if output.json:
        print(json.dumps(_jsonable(facts), allow_nan=False, default=str))
    else:
        encoding = sys.stdout.encoding or "utf-8"
        print((text or result.summary()).encode(encoding, SPELL_OUT).decode(encoding))
    for path in output.out or []:
        suffix = path.suffix.lower()
        if suffix in _FIT_WRITERS and fit is None:
            note(f"No model is recommended, so {path} was not written.")
            continue
        (result.to_html if suffix == ".html" else getattr(fit, _FIT_WRITERS[suffix]))(path)
        note(f"Wrote {path}.")


def note(message: str) -> None:
    print(printable(message), file=sys.stderr)


def check_output(path: Path, inputs: list[Path], suffixes: list[str], flag: str = "--out") -> None:
    for source in filter(Path.exists, inputs):
        same = path.exists() and path.samefile(source)
        if same or (source.is_dir() and path.resolve().parent == source.resolve()):
            raise InputError(
                f"{flag} {path} would overwrite or join the input {source}. Choose another name."
            )
    if path.suffix.lower() not in suffixes:
        raise InputError(
            f"For this command {flag} must end in {' or '.join(suffixes)}, unlike {path}."
        )
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"{flag} {path} must name a file in a folder that exists.")


def _jsonable(item: Any) -> Any:
    """Tables become lists of rows, dates become text, and NaN becomes null."""
    if hasattr(item, "reset_index"):
        item = item.reset_index().to_dict("records")
    if isinstance(item, np.ndarray) and item.dtype.kind in "mM":
        item = np.datetime_as_string(item, "auto") if item.dtype.kind == "M" else item.astype(str)
    item = item.tolist() if hasattr(item, "tolist") else item
    if isinstance(item, dict):
        return {str(key): _jsonable(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_jsonable(one) for one in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item
