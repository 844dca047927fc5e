"""The options of `read`, what it imports, and the real data."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxparafac.data.reading import read
from jaxparafac.errors import InputError

REAL_DATA = Path(__file__).resolve().parents[4] / "shared" / "data"
TABLE = "a,b,value\nx,007,1\n"


def test_read_returns_a_data_array(write):
    expected = xr.DataArray([[1.0]], coords={"a": ["x"], "b": ["007"]})
    xr.testing.assert_identical(read(str(write(TABLE))), expected)


def test_small_csv_needs_no_heavy_library(write):
    script = (
        "import sys; from jaxparafac.data.reading import read_labelled;"
        "read_labelled(sys.argv[1]); print(*sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", script, write(TABLE)], text=True)
    assert not {"h5py", "jax", "openpyxl", "pandas", "scipy", "xarray"} & set(output.split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layout": "tall"}, "layout option takes one of 'long'"),
        ({"layout": "wide"}, "Set the slices option"),
        ({"slices": 2}, "Set the layout option"),
        ({"layout": "wide", "slices": True}, "slices option takes a whole number"),
        ({"layout": "wide", "slices": 1, "value": "b"}, "no use for the value option"),
        ({"layout": "long", "value": ["a", "b"]}, "one column of values"),
        ({"modes": ["a", "a"]}, "modes option takes a list of distinct names"),
        ({"modes": ["a", "b"], "value": "b"}, "not both"),
        ({"labels": "all"}, "labels option takes one of"),
        ({"labels": "both"}, "labels option is for matrices"),
        ({"name": "x"}, "leave out the name option"),
        ({"skip": -1}, "skip option takes a whole number"),
        ({"delimiter": ";;"}, "delimiter option takes"),
        ({"decimal": ";"}, "decimal option takes"),
        ({"encoding": "klingon"}, "encoding option takes"),
        ({"max_cells": 0}, "max_cells option takes"),
        ({"missing": [None]}, "missing option takes numbers and words"),
        ({"missing": {"a": 9}}, "missing option takes numbers and words"),
        ({"numeric": "c"}, "numeric option: There is no mode 'c'"),
        ({"numeric": "a"}, "labels of 'a' cannot become numbers, because of 'x'"),
        ({"keep": ["x"]}, "keep option takes some levels for each mode"),
        ({"keep": {"a": []}}, "keep option takes some levels for each mode"),
        ({"drop": {"a": "y"}}, "no level 'y' to drop. Its levels are 'x'"),
        ({"drop": {"a": "x"}}, "leaves no level of 'a'"),
    ],
)
def test_bad_option_is_named(write, options, message):
    with pytest.raises(InputError, match=message):
        read(write(TABLE), **options)


def test_what_is_not_read(write):
    with pytest.raises(InputError, match="Give the path"):
        read(3)
    with pytest.raises(InputError, match="Save the data as CSV"):
        read(write(TABLE, "book.ods"))


@pytest.mark.skipif(not REAL_DATA.is_dir(), reason="the real data in ../shared/data are absent")
def test_real_data_read_with_no_options():
    tables = sorted(REAL_DATA.glob("*.csv"))
    paths = [path for path in tables if pd.read_csv(path, nrows=0).columns[-1] == "value"]
    assert paths
    for path in paths:
        frame, x = pd.read_csv(path, dtype=str, keep_default_na=False), read(path)
        values = np.array([float(text or "nan") for text in frame.pop("value")])
        cells = tuple(x.indexes[mode].get_indexer(frame[mode].str.strip()) for mode in frame)
        assert x.dims == tuple(frame)
        assert x.count() == np.isfinite(values).sum()
        np.testing.assert_array_equal(x.values[cells], values)
