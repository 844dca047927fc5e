"""NumPy, MATLAB, R and NetCDF files, whole and damaged."""

import gzip
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
import rdata
import scipy.io
import xarray as xr
from hypothesis import given

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading import read_labelled
from jaxparafac.errors import InputError
from tests.data.reading.samples import (
    QUICK,
    assert_same,
    labelled_arrays,
    long_rows,
    write_workbook,
)

# A random value may happen to be 999.
pytestmark = pytest.mark.filterwarnings("ignore:The value .* stands far outside")

CUBE = np.arange(24.0).reshape(2, 3, 4)
LEVELS = (["007", "NA"], ["x", "y", "z"], ["1", "2", "3", "4"])
LABELLED = Labelled(CUBE, ("a", "b", "c"), tuple(map(np.array, LEVELS)))


def save_mat_7_3(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("title", data=np.ones((3, 3), "u2")).attrs["MATLAB_class"] = b"char"


def save_netcdf(engine):
    def save(path, arrays):
        modes = ("mode_0", "mode_1", "mode_2")
        xr.Dataset({name: (modes, x) for name, x in arrays.items()}).to_netcdf(path, engine=engine)

    return save


def save_r_array(path, data, modes):
    """rdata writes no dimnames of its own accord."""
    tree = rdata.conversion.convert_python_to_r_data(data.values)
    converter = rdata.conversion.to_r.ConverterFromPythonToR()
    attributes = converter.convert_to_r_attributes(
        {"dim": np.array(data.values.shape), "dimnames": dict(enumerate_as_text(data.levels))}
    )
    dimnames = attributes.value[1].value[0]
    names = dimnames.attributes
    names.value = (converter.convert_to_r_object(np.array(modes)), names.value[1])
    tree.object.attributes = attributes
    rdata.unparser.unparse_file(path, tree, file_type="rds")
    return path


def enumerate_as_text(items):
    return ((str(number), item) for number, item in enumerate(items))


CONTAINERS = {
    "x.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v5.mat": scipy.io.savemat,
    "v73.mat": save_mat_7_3,
    "x.rda": rdata.write_rda,
    "classic.nc": save_netcdf("scipy"),
    "v4.nc": save_netcdf("h5netcdf"),
}
FORMATS = {
    **CONTAINERS,
    "x.npy": lambda path, arrays: np.save(path, arrays["x"]),
    "x.rds": lambda path, arrays: rdata.write_rds(path, arrays["x"]),
}


@pytest.mark.parametrize("name", FORMATS)
def test_axes_keep_their_order(tmp_path, name):
    values = np.where(CUBE == 5, np.nan, CUBE)
    FORMATS[name](tmp_path / name, {"x": values})
    assert_same(read_labelled(tmp_path / name), Labelled.numbered(values))


@pytest.mark.parametrize("name", CONTAINERS)
def test_several_arrays_are_listed(tmp_path, name):
    CONTAINERS[name](tmp_path / name, {"x": CUBE, "y": -CUBE})
    for options in ({}, {"name": "z"}):
        with pytest.raises(InputError, match=r"name option to one of 'x' \(2 × 3 × 4\), 'y'"):
            read_labelled(tmp_path / name, **options)
    np.testing.assert_array_equal(read_labelled(tmp_path / name, name="y").values, -CUBE)


@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
@pytest.mark.parametrize("name", [*FORMATS, "x.xlsx", "x.csv.gz"])
def test_truncated_file(tmp_path, name, share):
    path = tmp_path / name
    if name in FORMATS:
        FORMATS[name](path, {"x": CUBE})
    elif name == "x.xlsx":
        write_workbook(path, {"data": long_rows(LABELLED)})
    else:
        path.write_bytes(gzip.compress(b"a,b,value\nx,y,1\n"))
    content = path.read_bytes()
    path.write_bytes(content[: max(3, int(share * len(content)))])
    with pytest.raises(InputError, match="truncated"):
        read_labelled(path)


@pytest.mark.parametrize("name", [*FORMATS, "x.xlsx", "x.csv"])
def test_missing_empty_and_corrupt_files(write, tmp_path, name):
    with pytest.raises(InputError, match="no such file"):
        read_labelled(tmp_path / name)
    with pytest.raises(InputError, match="is empty"):
        read_labelled(write(b"", name))
    with pytest.raises(InputError, match="corrupt"):
        read_labelled(write(np.random.default_rng(0).bytes(2000), name))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@QUICK
@given(labelled_arrays(orders=(2, 3, 4)))
def test_netcdf_keeps_labels(tmp_path, engine, data):
    data.to_xarray().to_netcdf(tmp_path / "x.nc", engine=engine)
    assert_same(read_labelled(tmp_path / "x.nc"), data)


@QUICK
@given(labelled_arrays(orders=(2, 3, 4)))
def test_r_keeps_labels(tmp_path, data):
    assert_same(read_labelled(save_r_array(tmp_path / "x.rds", data, data.modes)), data)


def test_r_modes_without_a_name_of_their_own(tmp_path):
    path = save_r_array(tmp_path / "x.rds", LABELLED, ["term", "term", ""])
    assert_same(read_labelled(path), LABELLED._replace(modes=("term_0", "term_1", "mode_2")))


def test_r_integer_na_is_missing(tmp_path):
    rdata.write_rds(tmp_path / "x.rds", np.ma.masked_equal(CUBE.astype(np.int32), 5))
    expected = np.where(CUBE == 5, np.nan, CUBE)
    np.testing.assert_array_equal(read_labelled(tmp_path / "x.rds").values, expected)


def test_r_data_frame_is_a_table(tmp_path):
    header, *rows = long_rows(LABELLED)
    frame = pd.DataFrame(rows, columns=header).astype(dict.fromkeys("abc", "string[python]"))
    rdata.write_rda(tmp_path / "x.rda", {"ratings": frame})
    assert_same(read_labelled(tmp_path / "x.rda"), LABELLED)


def test_r_wide_data_frame_folds_by_name(tmp_path):
    frame = pd.DataFrame([[7, 1, 2, 3, 4]], columns=["id", "a1", "a2", "b1", "b2"])
    rdata.write_rda(tmp_path / "x.rda", {"panel": frame})
    found = read_labelled(tmp_path / "x.rda", layout="wide", slices=2)
    assert (found.levels[0].tolist(), found.values.tolist()) == (["7"], [[[1, 2], [3, 4]]])


def test_odd_vectors_beside_an_array_do_no_harm(tmp_path):
    gappy = np.ma.masked_equal(np.int32([1, 2, 3, 4]), 4)
    rdata.write_rda(tmp_path / "x.rda", {"x": CUBE, "em": np.array([1.0, 2, 5]), "n": gappy})
    found = read_labelled(tmp_path / "x.rda")
    assert [labels.tolist() for labels in found.levels[1:]] == [[1, 2, 5], [0, 1, 2, 3]]
    np.savez(tmp_path / "x.npz", x=CUBE, names=[b"a", b"\xe9"], phase=np.arange(4) * 1j)
    np.testing.assert_array_equal(read_labelled(tmp_path / "x.npz").values, CUBE)


def test_r_list_of_matrices_is_one_slice_each(tmp_path):
    rdata.write_rda(tmp_path / "x.rda", {"d": {"u": CUBE[:, :, 0], "v": CUBE[:, :, 1]}})
    found = read_labelled(tmp_path / "x.rda", name="d")
    np.testing.assert_array_equal(found.values, CUBE[:, :, :2])
    assert found.levels[2].tolist() == ["u", "v"]
    assert read_labelled(tmp_path / "x.rda", name="d$v").values.shape == (2, 3)


def test_unfolded_matrix_in_a_struct_beside_its_axes(tmp_path):
    unfolded = CUBE.reshape(2, 12, order="F")
    scipy.io.savemat(tmp_path / "x.mat", {"s": {"data": unfolded, "axis": np.arange(3)}})
    found = read_labelled(tmp_path / "x.mat", layout="wide", slices=4)
    np.testing.assert_array_equal(found.values, CUBE)


def test_modes_option_renames_or_reorders(tmp_path):
    path = tmp_path / "x.nc"
    LABELLED.to_xarray().to_netcdf(path, engine="h5netcdf", group="study")
    assert_same(read_labelled(path, modes=list("uvw")), LABELLED._replace(modes=tuple("uvw")))
    reversed_axes = Labelled(CUBE.T, ("c", "b", "a"), LEVELS[::-1])
    assert_same(read_labelled(path, modes=list("cba")), reversed_axes)


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (CUBE * 1j, {}, "complex numbers"),
        (CUBE.astype(str), {}, "holds text"),
        (np.ones(3), {}, "at least two modes"),
        (np.ones((0, 3)), {}, "none of them empty"),
        (CUBE, {"modes": ["a", "b"]}, "3 names, not 2"),
        (CUBE, {"layout": "long"}, "Leave out the layout"),
        (CUBE, {"max_cells": 23}, "limit is 23"),
    ],
)
def test_unusable_array(tmp_path, array, options, message):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(InputError, match=message):
        read_labelled(tmp_path / "x.npy", **options)


def test_no_pickle_is_loaded(write, tmp_path, monkeypatch):
    np.save(tmp_path / "x.npy", CUBE.astype(object))
    np.savez(tmp_path / "x.npz", x=CUBE.astype(object))
    write(pickle.dumps(CUBE), "x.pkl")
    monkeypatch.delattr(pickle, "load")
    for name in ("x.npy", "x.npz", "x.pkl"):
        with pytest.raises(InputError, match=r"pickle.*never loaded"):
            read_labelled(tmp_path / name)


@pytest.mark.parametrize("labels", [None, "both"])
def test_numbered_persons_of_an_r_frame_are_matched(tmp_path, labels):
    frame = pd.DataFrame({"id": [11.0, 12, 12, 11], "a": [1.0, 2, 4, 3], "b": [5.0, 6, 8, 7]})
    rdata.write_rds(path := tmp_path / "x.rds", frame)
    found = read_labelled(path, layout="stacked", slices=2, labels=labels)
    assert found.levels[0].tolist() == ["11", "12"]
    assert found.values.tolist() == [[[1, 3], [5, 7]], [[2, 4], [6, 8]]]


def test_cells_that_netcdf_never_wrote_are_missing(tmp_path):
    cube = np.where(CUBE == 5, 9.969209968386869e36, CUBE).astype(np.float32)
    x = xr.DataArray(cube, name="x")
    x.to_netcdf(path := tmp_path / "x.nc", engine="scipy", encoding={"x": {"_FillValue": None}})
    np.testing.assert_array_equal(read_labelled(path).values, np.where(CUBE == 5, np.nan, CUBE))


def test_an_unnamed_index_of_names_labels_a_wide_table(tmp_path):
    frame = pd.DataFrame(CUBE[0], ["Ann", "Bo", "Cy"], ["a1", "a2", "b1", "b2"])
    frame.to_parquet(path := tmp_path / "x.parquet")
    assert read_labelled(path, layout="wide", slices=2).levels[0].tolist() == ["Ann", "Bo", "Cy"]


def test_a_pattern_takes_an_ending_in_either_case(write, tmp_path):
    write("1,2\n3,4\n", "s/s1.csv"), write("5,6\n7,9\n", "s/s2.CSV")
    assert read_labelled(tmp_path / "s", name="*.csv").levels[2].tolist() == ["s1", "s2"]
