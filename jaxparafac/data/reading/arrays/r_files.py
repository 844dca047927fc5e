"""R's .rda and .rds files. Members of a list are named `list$member`.

This walks rdata's parse tree, since its converter loses modes that share a name and stops at
objects, such as fitted models, that merely lie beside the data.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.arrays.r_objects import Node
from jaxparafac.data.reading.arrays.stored import Stored, listed_slices, read_stored
from jaxparafac.data.reading.matrices.headers import two_parts
from jaxparafac.data.reading.messages import parsing
from jaxparafac.data.reading.naming import distinct_modes
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.tables.frames import read_frame
from jaxparafac.data.reading.text.numerals import is_word
from jaxparafac.data.reading.text.prose import names_persons

if TYPE_CHECKING:
    import pandas as pd


def read_r(path: Path, options: Options) -> Labelled:
    import rdata

    with parsing("an R data file"), warnings.catch_warnings():
        # They concern file endings and unknown encodings.
        warnings.filterwarnings("ignore", category=UserWarning, module="rdata")
        warnings.filterwarnings("ignore", message="(Unknown|Wrong) (file type|extension|encoding)")
        parsed = rdata.parser.parse_data(path.read_bytes())
        root = Node(parsed.object, parsed, options.encoding or parsed.extra.encoding or "utf-8")
        objects = root.entries() or {path.stem: root}
        found = (_arrays_in(name, node, options) for name, node in objects.items())
        return read_stored({name: item for entries in found for name, item in entries}, options)


def _arrays_in(name: str, node: Node, options: Options) -> Iterator[tuple[str, Stored]]:
    if node.is_numeric:
        # A factor's codes, or dates as days since 1970, would make misleading labels.
        is_plain = not {"factor", "Date", "POSIXct"} & set(node.words("class"))
        vector = node.numbers if is_plain and node.kind != "CPLX" else None
        yield name, Stored(node.shape, partial(_array, node), vector=vector)
    elif node.kind == "VEC" and "data.frame" in node.words("class"):
        shape = len(_row_names(node)), len(node.members)
        yield name, Stored(shape, partial(_frame, node, options), checks_itself=True)
    elif node.kind == "VEC":
        yield from _list(name, node, options)


def _array(node: Node) -> Labelled:
    data = Labelled.numbered(np.ascontiguousarray(node.numbers().reshape(node.shape, order="F")))
    if (dimnames := node.attribute("dimnames")) is None:
        return data
    levels = tuple(
        np.array(["NA" if text is None else text for text in labels.texts()] or numbers)
        for numbers, labels in zip(data.levels, dimnames.members, strict=True)
    )
    return Labelled(data.values, distinct_modes(_names(dimnames)), levels)


def _names(node: Node) -> list[str]:
    return node.words("names") or [""] * len(node.members)


def _row_names(node: Node) -> Sequence[str | int]:
    names = node.attribute("row.names")
    if names and names.is_numeric and np.ma.is_masked(names.raw.value):
        return range(1, abs(int(names.raw.value[1])) + 1)  # R's short form of 1 to n.
    return node.words("row.names")


def _frame(node: Node, options: Options) -> Labelled:
    import pandas as pd

    names, columns, nodes = zip(*node.columns(""), strict=True)
    frame = pd.concat([column.reset_index(drop=True) for column in columns], axis=1, keys=names)
    if options.unfolded:
        rows = list(map(str, _row_names(node)))
        if not _begins_with_identifiers(frame, any(map(is_word, rows)), options):
            frame.index = pd.Index(rows)
        options = replace(options, labels="both")
    labels = {name: own.value_labels() for name, own in zip(names, nodes, strict=True)}
    return read_frame(frame, options, labels if options.unfolded or any(labels.values()) else None)


def _begins_with_identifiers(frame: pd.DataFrame, has_row_names: bool, options: Options) -> bool:
    if frame.dtypes.iloc[0].kind not in "biuf":
        return True
    if options.labels and not has_row_names:
        return options.labels in ("both", "rows")
    parts = two_parts(list(frame.columns))
    return 0 not in parts.positions if parts else names_persons(frame.columns[0])


def _list(name: str, node: Node, options: Options) -> Iterator[tuple[str, Stored]]:
    """The members of a list, and the list as a whole if it is one matrix a slice."""
    names = _names(node)
    if "" in names or len(set(names)) < len(names):
        names = [f"{label}{number}" for number, label in enumerate(names, start=1)]
    members: dict[str, Stored] = {}
    for label, member in zip(names, node.members, strict=True):
        members.update(_arrays_in(f"{name}${label}", member, options))
    slices = {label: members[f"{name}${label}"] for label in names if f"{name}${label}" in members}
    if len(slices) == len(names) and (whole := listed_slices(slices, options)):
        yield name, whole
    yield from members.items()
