"""SPSS, Stata, Parquet and .xls files."""

import datetime
import sys

import numpy as np
import pandas as pd
import pytest

from jaxparafac.data.reading import read_labelled
from jaxparafac.errors import InputError
from tests.data.reading.samples import levels

pyreadstat, xlwt, *_ = map(pytest.importorskip, ["pyreadstat", "xlwt", "xlrd", "pyarrow"])

PANEL = pd.DataFrame(
    {"id": [7, 7, 9, 9], "wave": [1, 2, 1, 2], "anti": [1, 2, 3, 4], "read": [2.5, 9.5, 0.1, 4]}
)
CUBE = [[[1, 2], [2.5, 9.5]], [[3, 4], [0.1, 4]]]
NAMES = {"wave": {1: "pre", 2: "post"}, "anti": {1: "never", 4: "always"}}


def write_xls(frame, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for (i, j), cell in np.ndenumerate(np.array([frame.columns, *frame.to_numpy()], dtype=object)):
        sheet.write(i, j, cell)
    book.save(path)


WRITERS = {
    ".sav": pyreadstat.write_sav,
    ".zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    ".dta": lambda frame, path: frame.to_stata(path, write_index=False),
    ".parquet": pd.DataFrame.to_parquet,
    ".xls": write_xls,
}


@pytest.mark.parametrize("ending", WRITERS)
def test_every_layout_gives_the_same_array(tmp_path, ending):
    wide = PANEL.pivot(index="id", columns="wave")
    layouts = [
        (PANEL, {"layout": "variables"}),
        (PANEL.melt(["id", "wave"])[["id", "variable", "wave", "value"]], {}),
        (
            wide.set_axis([f"{name}{wave}" for name, wave in wide], axis=1).reset_index(),
            {"layout": "wide", "slices": 2},
        ),
    ]
    for frame, options in layouts:
        WRITERS[ending](frame, path := str(tmp_path / f"panel{ending}"))
        found = read_labelled(path, **options)
        assert found.values.tolist() == CUBE
        labels = [list(map(str, labels)) for labels in found.levels]
        assert labels == [["7", "9"], ["anti", "read"], ["1", "2"]]


def test_spss_codes_are_missing_and_value_labels_name_levels(tmp_path):
    frame = PANEL.assign(anti=[1, 99, 3, 4], read=[2.5, 9.5, -8, 4]).iloc[[3, 0, 2, 1]]
    declared = {"anti": [99], "read": [{"lo": -9, "hi": -1}]}
    path = tmp_path / "panel.sav"
    pyreadstat.write_sav(frame, path, missing_ranges=declared, variable_value_labels=NAMES)
    found = read_labelled(path, layout="variables")
    assert levels(found) == [[7, 9], ["anti", "read"], ["pre", "post"]]
    np.testing.assert_array_equal(found.values, [[[1, np.nan], [2.5, 9.5]], [[3, 4], [np.nan, 4]]])


def test_stata_lettered_codes_are_missing_and_value_labels_name_levels(tmp_path):
    frame = PANEL.assign(read=pd.Series([2.5, "a", 0.1, 4.0], dtype=object))
    path = tmp_path / "panel.dta"
    pyreadstat.write_dta(frame, path, missing_user_values={"read": ["a"]})
    assert np.isnan(read_labelled(path, layout="variables").values[0, 1, 1])
    names = NAMES | {"id": {7: "twin", 9: "twin"}}
    PANEL.to_stata(path, write_index=False, value_labels=names)
    found = read_labelled(path, layout="variables")
    assert levels(found) == [["twin (7)", "twin (9)"], ["anti", "read"], ["pre", "post"]]
    assert found.values.tolist() == CUBE


def test_parquet_index_holds_modes(tmp_path):
    PANEL.set_index(["id", "wave"]).to_parquet(path := tmp_path / "panel.parquet")
    assert read_labelled(path, layout="variables").values.tolist() == CUBE


def test_xls_labels_read_as_they_show(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    cells = {"id": (7, "000"), "day": (datetime.date(2020, 1, 31), "D-MMM-YY"), "value": (3, "0.0")}
    for j, (name, (cell, shown)) in enumerate(cells.items()):
        sheet.write(0, j, name)
        sheet.write(1, j, cell, xlwt.easyxf(num_format_str=shown))
    book.save(tmp_path / "book.xls")
    assert levels(read_labelled(tmp_path / "book.xls")) == [["007"], ["2020-01-31"]]


def test_text_that_is_named_xls(write):
    assert read_labelled(write("a\tb\tvalue\nx\ty\t1.5\n", "export.xls")).values.tolist() == [[1.5]]


@pytest.mark.parametrize("ending", WRITERS)
def test_truncated_file(tmp_path, ending):
    path = tmp_path / f"panel{ending}"
    WRITERS[ending](pd.concat([PANEL.assign(id=PANEL["id"] + 9 * k) for k in range(99)]), str(path))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="truncated"):
        read_labelled(path, layout="variables")


@pytest.mark.parametrize(
    ("ending", "module"),
    [(".sav", "pyreadstat"), (".parquet", "pyarrow.parquet"), (".xls", "xlrd")],
)
def test_missing_library_gives_its_install_command(write, monkeypatch, ending, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {module.partition('.')[0]}$"):
        read_labelled(write(b"\0\1", f"panel{ending}"))
