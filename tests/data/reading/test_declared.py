"""What a format declares about its numbers is honoured, as that format's own library does."""

import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
import xarray as xr
from scipy.io import netcdf_file

from jaxparafac.data.reading import read
from jaxparafac.errors import DataWarning, InputError
from tests.data.reading.samples import write_workbook

HOURS = [2, 26, 100]
DOSES = pd.DataFrame({"id": list("aaabbb"), "time": HOURS * 2, "value": np.arange(6.0)})


@pytest.mark.parametrize(
    ("kind", "attributes", "stored", "expected"),
    [
        ("h", {}, [1, -32767], [1, np.nan]),
        ("i", {"scale_factor": 0.5, "add_offset": 1.0}, [4, -2147483647], [3, np.nan]),
        ("h", {"_FillValue": np.int16(5)}, [5, -32767], [np.nan, -32767]),
        ("b", {}, [1, -127], [1, -127]),
        ("f", {"valid_range": np.float32([0, 25])}, [25, -1], [25, np.nan]),
        ("f", {"valid_max": np.float64(0.1)}, [0.1, 0.2], [0.1, np.nan]),
        ("h", {"scale_factor": 0.5, "valid_min": np.int16(4)}, [4, 3], [2, np.nan]),
        ("h", {"scale_factor": 0.5, "valid_max": 2.0}, [4, 5], [2, np.nan]),
        ("b", {"_Unsigned": "true", "valid_max": np.int8(-6)}, [-6, -5], [250, np.nan]),
        ("h", {"missing_value": np.int16([7, 8])}, [8, 9], [np.nan, 9]),
    ],
)
def test_netcdf_fills_and_ranges(tmp_path, kind, attributes, stored, expected):
    with netcdf_file(tmp_path / "x.nc", "w") as file:
        file.createDimension("i", 1), file.createDimension("j", 2)
        variable = file.createVariable("x", kind, ("i", "j"))
        variable[:] = [stored]
        for name, value in attributes.items():
            setattr(variable, name, value)
    np.testing.assert_allclose(read(tmp_path / "x.nc")[0], expected, rtol=1e-6)


@pytest.mark.parametrize("units", ["months since 1960-01-01", "days since the flood"])
def test_netcdf_times_that_are_no_dates_keep_their_numbers(tmp_path, units):
    time = ("time", [0.0, 1], {"units": units, "bounds": "edges"})
    data = {"x": (("time", "j"), np.eye(2)), "edges": (("time", "side"), np.ones((2, 2)))}
    xr.Dataset(data, {"time": time}).to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    with pytest.warns(DataWarning, match=f"keep their numbers, which are {units}"):
        assert read(tmp_path / "x.nc").time.values.tolist() == [0, 1]


def save_r_frame(path, **columns):
    """A column is its numbers and its attributes, of which rdata writes none of its own accord."""
    converter = rdata.conversion.to_r.ConverterFromPythonToR()
    tree = rdata.conversion.convert_python_to_r_data(pd.DataFrame(0.0, range(6), list(columns)))
    for position, (values, attributes) in enumerate(columns.values()):
        column = tree.object.value[position] = converter.convert_to_r_object(np.array(values))
        if attributes:
            arrays = {name: np.array(x, ndmin=1) for name, x in attributes.items()}
            column.attributes = converter.convert_to_r_attributes(arrays)
            column.info.attributes = True
    rdata.unparser.unparse_file(path, tree, file_type="rds")
    return path


def test_r_classes(tmp_path):
    dose = (
        np.int32([3, 3, 1, 1, 2, 2]),
        {"levels": ["low", "mid", "high"], "class": ["ordered", "factor"]},
    )
    day = [18262.0, 18292] * 3, {"class": "Date"}
    coded = [1.0, 8, 2, -3, 4, 5], {"na_values": 8.0, "na_range": [-9.0, -1]}
    x = read(save_r_frame(tmp_path / "x.rds", dose=dose, day=day, value=coded))
    assert x.dose.values.tolist() == ["low", "mid", "high"]
    assert x.day.dt.strftime("%F").values.tolist() == ["2020-01-01", "2020-01-31"]
    np.testing.assert_array_equal(x, [[2, np.nan], [4, 5], [1, np.nan]])
    long = np.int64([5, 6, 1, 2, 3, -(2**63)]).view(float), {"class": "integer64"}
    x = read(save_r_frame(tmp_path / "x.rds", dose=dose, day=day, value=long))
    np.testing.assert_array_equal(x, [[1, 2], [3, np.nan], [5, 6]])


def test_spss_durations_run_past_a_day(tmp_path):
    pyreadstat, path = pytest.importorskip("pyreadstat"), tmp_path / "x.sav"
    table = DOSES.assign(time=DOSES.time * 3600.0)
    pyreadstat.write_sav(table, path, variable_format={"time": "TIME8", "value": "DTIME11"})
    x = read(path)
    assert x.time.values.tolist() == ["02:00:00", "26:00:00", "100:00:00"]
    assert x.values.tolist() == [[0, 1, 2], [3, 4, 5]]


def test_durations_in_a_workbook_are_sorted(tmp_path):
    rows = [[i, datetime.timedelta(hours=h), v] for i, h, v in DOSES.to_numpy()[[1, 0, 2, 5, 3, 4]]]
    x = read(write_workbook(tmp_path / "x.xlsx", {"data": [list(DOSES), *rows]}))
    assert x.time.values.tolist() == ["02:00:00", "26:00:00", "100:00:00"]


@pytest.mark.parametrize(("result", "asks"), [(0, True), (0, False), (4, True)])
def test_a_zero_in_place_of_a_result_is_no_value(tmp_path, result, asks):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["a", "b", "value"], ["x", "y", "=2*2"]):
        book.active.append(row)
    book.calculation.fullCalcOnLoad = asks
    book.save(content)
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(tmp_path / "x.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % result, old.read(name)))
    if asks and not result:
        with pytest.raises(InputError, match=r"cell C2 .* no stored result"):
            read(tmp_path / "x.xlsx")
    else:
        assert read(tmp_path / "x.xlsx").item() == result


def test_an_old_workbook_with_merged_cells_durations_and_a_formula(tmp_path):
    xlwt, _ = map(pytest.importorskip, ["xlwt", "xlrd"])
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for column, name in enumerate(DOSES):
        sheet.write(0, column, name)
    sheet.write_merge(1, 3, 0, 0, "a")
    for row, hours in enumerate(HOURS, start=1):
        sheet.write(row, 1, hours / 24, xlwt.easyxf(num_format_str="[h]:mm"))
        sheet.write(row, 2, row if row < 3 else xlwt.Formula("1+2"))
    book.save(tmp_path / "x.xlsx")  # Its content tells its format, whatever its ending.
    with pytest.warns(DataWarning, match="C4 .* formula with no result"):
        x = read(tmp_path / "x.xlsx")
    assert x.time.values.tolist() == ["02:00:00", "26:00:00", "100:00:00"]
    np.testing.assert_array_equal(x, [[1, 2, np.nan]])


@pytest.mark.parametrize("codes", [[-32768], [65535], [9.96921e36], [-1234.5], [-5e6, 7e6]])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_repeated_value_far_beyond_the_others(tmp_path, codes, dtype):
    x = np.random.default_rng(0).uniform(10, 50, (5, 4, 3)).astype(dtype)
    x[0, 0, : len(codes)] = x[2, 1, : len(codes)] = codes
    np.save(tmp_path / "x.npy", x)
    with pytest.warns(DataWarning, match="stands far outside") as caught:
        read(tmp_path / "x.npy")
    advice = re.search(r"option to \[(.*)\]", str(caught[0].message))[1].split(",")
    assert read(tmp_path / "x.npy", missing=advice).isnull().sum() == 2 * len(codes)


def test_zeros_yes_and_no_and_one_spike_are_no_codes(tmp_path):
    rng = np.random.default_rng(0)
    noise, spike = rng.normal(100, 1, (9, 8, 7)), np.arange(9 * 8 * 7).reshape(9, 8, 7) == 5
    for x in (noise * (noise > 99), 50.0 * (noise > 102), noise + 1e4 * spike):
        np.save(tmp_path / "x.npy", x)
        np.testing.assert_array_equal(read(tmp_path / "x.npy"), x)
