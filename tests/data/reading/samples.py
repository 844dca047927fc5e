"""Random labelled arrays, and the ways in which people write them down."""

import csv
import io
from typing import NamedTuple

import numpy as np
import openpyxl
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jaxparafac.data.labelled import Labelled

QUICK = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
WORDS = ["a b", "Zoë", "x,y", "p;q", 'say "hi"', "<script>", "[bold]", "$x_$", "#1", "TRUE", "it's"]
LABELS = [*WORDS, "007", "7", "NA", "250.5", "1e3", "nan", "-0", "=1+1"]


class Dialect(NamedTuple):
    delimiter: str = ","
    decimal: str = "."
    encoding: str = "utf-8"
    newline: str = "\n"
    missing: str = ""
    title: bool = False
    empty_rows: bool = False
    trailing: bool = False
    padded: bool = False


@st.composite
def dialects(draw):
    marks = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]))
    newline = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    missing = draw(st.sampled_from(["", "NA", "NaN", "."]))
    return Dialect(*marks, encoding, newline, missing, *(draw(st.booleans()) for _ in range(4)))


@st.composite
def labelled_arrays(draw, labels=LABELS, orders=(3,), modes=("row", "column", "slice", "extra")):
    distinct = st.lists(st.sampled_from(labels), min_size=2, max_size=4, unique=True)
    levels = tuple(np.array(draw(distinct)) for _ in range(draw(st.sampled_from(orders))))
    # Hypothesis likes the constants in our source, such as the one that NetCDF takes for missing.
    elements = st.floats(-1e150, 1e150).filter(lambda x: not 9e36 < x < 1e37) | st.just(np.nan)
    values = draw(arrays(np.float64, tuple(map(len, levels)), elements=elements))
    values.flat[0] = 0.5  # It settles the decimal mark.
    return Labelled(values, modes[: len(levels)], levels)


def long_rows(data):
    cells = (
        [*(labels[i] for labels, i in zip(data.levels, index, strict=True)), value]
        for index, value in np.ndenumerate(data.values)
    )
    return [[*data.modes, "value"], *cells]


def matrix_rows(values, rows, columns):
    return [["", *columns], *([label, *row] for label, row in zip(rows, values, strict=True))]


def as_bytes(rows, dialect):
    out = io.StringIO()
    writer = csv.writer(out, delimiter=dialect.delimiter, lineterminator=dialect.newline)
    if dialect.title:
        writer.writerows([["Ratings of the first wave"], []])
    for row in rows:
        writer.writerow([_cell(cell, dialect) for cell in row] + [""] * dialect.trailing)
        if dialect.empty_rows:
            writer.writerow([])
    return out.getvalue().encode(dialect.encoding)


def _cell(cell, dialect):
    if isinstance(cell, str):
        return f" {cell}  " if dialect.padded else cell
    return dialect.missing if np.isnan(cell) else repr(float(cell)).replace(".", dialect.decimal)


def write_workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([None if cell != cell else cell for cell in row])
    book.save(path)
    return path


def assert_same(found, expected):
    assert found.values.dtype == np.float64
    assert found.modes == expected.modes
    assert [x.tolist() for x in found.levels] == [np.asarray(x).tolist() for x in expected.levels]
    np.testing.assert_array_equal(found.values, expected.values)


def levels(data):
    return [labels.tolist() for labels in data.levels]
