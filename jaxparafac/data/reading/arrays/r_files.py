"""R's .rda and .rds files. Members of a list are named `list$member`.

This walks rdata's parse tree, since its converter loses modes that share a name and stops at
objects, such as fitted models, that merely lie beside the data.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.arrays.stored import Stored, listed_slices, read_stored, real_numbers
from jaxparafac.data.reading.matrices.headers import two_parts
from jaxparafac.data.reading.messages import parsing
from jaxparafac.data.reading.naming import distinct_modes
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.tables.frames import read_frame
from jaxparafac.data.reading.text.numerals import is_word

_NUMERIC = ("LGL", "INT", "REAL", "CPLX")
_IDENTIFIER = re.compile(r"(.+[_. ])?id|subj(ect)?|person|participant", re.IGNORECASE)
_Convert = Callable[[Any], Any]


def read_r(path: Path, options: Options) -> Labelled:
    import rdata

    with parsing("an R data file"), warnings.catch_warnings():
        # They concern file endings and classes that have no Python twin.
        warnings.filterwarnings("ignore", category=UserWarning, module="rdata|jaxparafac")
        parsed = rdata.parser.parse_data(path.read_bytes())
        encoding = options.encoding or parsed.extra.encoding or "utf-8"

        def convert(node: Any) -> Any:
            return rdata.conversion.convert(replace(parsed, object=node), default_encoding=encoding)

        objects = _pairs(parsed.object, convert) or {path.stem: parsed.object}
        found = (_arrays_in(name, node, convert, options) for name, node in objects.items())
        return read_stored({name: item for entries in found for name, item in entries}, options)


def _pairs(node: Any, convert: _Convert) -> dict[str, Any]:
    """The entries of a pairlist, which is how R stores a workspace and an object's attributes."""
    entries = {}
    while node is not None and node.info.type.name == "LIST":
        entries[str(convert(node.tag))] = node.value[0]
        node = node.value[1]
    return entries


def _arrays_in(
    name: str, node: Any, convert: _Convert, options: Options
) -> Iterator[tuple[str, Stored]]:
    attributes = _pairs(node.attributes, convert)
    kind = node.info.type.name
    if kind in _NUMERIC:
        shape = tuple(map(int, convert(attributes["dim"]))) if "dim" in attributes else None
        shape = shape or (len(node.value),)
        yield name, Stored(shape, partial(_array, node, shape, convert), vector=node.value.view)
    elif kind == "VEC" and "class" in attributes and "data.frame" in convert(attributes["class"]):
        yield name, _frame(convert(node), options)
    elif kind == "VEC":
        yield from _list(name, node, convert, options)


def _array(node: Any, shape: tuple[int, ...], convert: _Convert) -> Labelled:
    data = Labelled.numbered(real_numbers(node.value.reshape(shape, order="F")))
    dimnames = _pairs(node.attributes, convert).get("dimnames")
    if dimnames is None:
        return data
    levels = tuple(
        numbers if labels is None else np.array(["NA" if x is None else str(x) for x in labels])
        for numbers, labels in zip(data.levels, map(convert, dimnames.value), strict=True)
    )
    return Labelled(data.values, distinct_modes(_names(dimnames, convert)), levels)


def _names(node: Any, convert: _Convert) -> list[str]:
    names = _pairs(node.attributes, convert).get("names")
    return [""] * len(node.value) if names is None else [str(x or "") for x in convert(names)]


def _frame(frame: Any, options: Options) -> Stored:
    if not options.unfolded:
        return Stored(frame.shape, partial(read_frame, frame, options), checks_itself=True)
    return Stored(frame.shape, partial(_frame_as_matrix, frame, options))


def _frame_as_matrix(frame: Any, options: Options) -> Labelled:
    if _begins_with_identifiers(frame, options):
        frame = frame.set_index(frame.columns[0])
        frame.index = [str(label).removesuffix(".0") for label in frame.index]
    columns = [real_numbers(_unmasked(column)) for _, column in frame.items()]
    levels = (np.array(frame.index, dtype=str), np.array(frame.columns, dtype=str))
    return Labelled(np.column_stack(columns), ("row", "column"), levels)


def _begins_with_identifiers(frame: Any, options: Options) -> bool:
    if frame.dtypes.iloc[0].kind not in "biuf":
        return True
    has_row_names = any(is_word(str(label)) for label in frame.index)
    if options.labels and not has_row_names:
        return options.labels in ("both", "rows")
    names = [str(name) for name in frame.columns]
    parts = two_parts(names)
    return 0 not in parts.positions if parts else bool(_IDENTIFIER.fullmatch(names[0]))


def _unmasked(column: Any) -> np.ndarray:
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.array(column, dtype=str)


def _list(
    name: str, node: Any, convert: _Convert, options: Options
) -> Iterator[tuple[str, Stored]]:
    """The members of a list, and the list as a whole if it is one matrix a slice."""
    names = _names(node, convert)
    if "" in names or len(set(names)) < len(names):
        names = [f"{label}{number}" for number, label in enumerate(names, start=1)]
    members: dict[str, Stored] = {}
    for label, member in zip(names, node.value, strict=True):
        members.update(_arrays_in(f"{name}${label}", member, convert, options))
    slices = {label: members[f"{name}${label}"] for label in names if f"{name}${label}" in members}
    if len(slices) == len(names) and (whole := listed_slices(slices, options)):
        yield name, whole
    yield from members.items()
