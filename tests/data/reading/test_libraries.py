"""Random labelled arrays, written by pandas, openpyxl and xarray in every layout, come back."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxparafac.data.reading import from_frame, read
from jaxparafac.errors import DataWarning

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))]
KINDS = [
    ["Ann", "Bo", "Zoë", "van Dijk", "O'Neil", "Li, Wei"],
    ["p1", "p2", "p3", "p10", "p11", "p12"],
    ["1", "2", "3", "4", "5", "6"],
    ["2019", "2020", "2021", "2022", "2023", "2024"],
    ["250.5", "252.5", "254.5", "256.5", "258.5", "260.5"],
    ["2020-01-31", "2020-02-29", "2020-03-31", "2020-04-30", "2020-05-31", "2020-06-30"],
]
SAVE = {"csv": "to_csv", "xlsx": "to_excel", "parquet": "to_parquet"}


def random_array(seed, modes=("id", "test", "dose")):
    rng = np.random.default_rng([seed, len(modes)])
    coords = {mode: KINDS[rng.integers(len(KINDS))][: rng.integers(3, 7)] for mode in modes}
    values = rng.normal(size=[len(labels) for labels in coords.values()]).round(6)
    values[rng.random(values.shape) < 0.1] = np.nan
    values[:, 0, 0], values[0] = 0.25, 1.5 + np.indices(values.shape[1:]).sum(axis=0) ** 2 / 7 % 1
    return xr.DataArray(values.round(6), coords)


def saved(table, folder, ending, **options):
    if ending == "parquet":
        pytest.importorskip("pyarrow")
    getattr(table, SAVE[ending])(path := folder / f"x.{ending}", **options)
    return path


def assert_same(found, x):
    """The order of the modes, and of their levels, depends on how pandas laid the table out."""
    assert dict(found.sizes) == dict(x.sizes)
    xr.testing.assert_equal(found.transpose(*x.dims).sel(x.coords), x)


@pytest.mark.parametrize("ending", SAVE)
@pytest.mark.parametrize("seed", SEEDS)
class TestPandas:
    def test_long(self, tmp_path, ending, seed):
        x = random_array(seed)
        found = read(saved(x.to_dataframe("value"), tmp_path, ending))
        xr.testing.assert_identical(found, x)

    def test_variables(self, tmp_path, ending, seed):
        x = random_array(seed, ("id", "variable", "dose"))
        table = x.to_series().unstack("variable").rename_axis(columns=None)
        assert_same(read(saved(table, tmp_path, ending), layout="variables"), x)

    @pytest.mark.parametrize("across", [["test", "dose"], ["dose", "test"]])
    def test_two_header_rows(self, tmp_path, ending, seed, across):
        x = random_array(seed)
        table = x.to_series().unstack(across)
        assert_same(read(saved(table, tmp_path, ending)), x)
        assert_same(from_frame(table).to_xarray(), x)
        found = read(saved(table.rename_axis(index=None), tmp_path, ending), layout="wide")
        assert_same(found.rename(row="id"), x)

    @pytest.mark.parametrize("across", [["test", "dose"], ["site", "test", "dose"]])
    def test_four_modes(self, tmp_path, ending, seed, across):
        x = random_array(seed, ("id", "site", "test", "dose"))
        assert_same(read(saved(x.to_series().unstack(across), tmp_path, ending)), x)

    @pytest.mark.parametrize("layout", ["wide", "stacked"])
    def test_slices_in_one_matrix(self, tmp_path, ending, seed, layout):
        x = random_array(seed, ("row", "column", "slice"))
        x["slice"] = [f"t{k}" for k in range(x.shape[2])]
        side = "column" if layout == "wide" else "row"
        x[side] = ["anti", "read", "math", "art", "gym", "mood"][: x.sizes[side]]
        table = x.to_series().unstack([side, "slice"]).rename_axis(index=None)
        table.columns = table.columns.map("_".join)
        path = saved(table if layout == "wide" else table.T, tmp_path, ending)
        assert_same(read(path, layout=layout, slices=x.shape[2], labels="both"), x)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_sheet_or_a_file_for_each_slice(tmp_path, seed):
    x = random_array(seed)
    (tmp_path / "folder").mkdir()
    with pd.ExcelWriter(tmp_path / "x.xlsx", engine="openpyxl") as book:
        for dose in x.dose.values:
            x.sel(dose=dose).to_pandas().to_excel(book, sheet_name=dose)
            x.sel(dose=dose).to_pandas().to_csv(tmp_path / "folder" / f"{dose}.csv")
    for name in ("x.xlsx", "folder"):
        assert_same(read(tmp_path / name, modes=x.dims), x)


@pytest.mark.parametrize("seed", SEEDS)
def test_merged_cells_that_were_saved_as_text(tmp_path, seed):
    x = random_array(seed, ("id", "site", "test", "dose"))
    book = saved(x.to_series().unstack(["test", "dose"]), tmp_path, "xlsx")
    cells = pd.read_excel(book, header=None, dtype=str)
    with pytest.warns(DataWarning, match="as if they were merged"):
        assert_same(read(saved(cells, tmp_path, "csv", header=False, index=False)), x)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize("seed", SEEDS)
def test_xarray_with_packed_values_and_dates(tmp_path, engine, seed):
    x = random_array(seed).round(3)
    x["dose"] = pd.date_range("2020-01-01", periods=x.shape[2], freq="36h")
    packing = {"dtype": "i2", "scale_factor": 0.001, "add_offset": 1.0, "_FillValue": -32768}
    x.rename("x").to_netcdf(tmp_path / "x.nc", engine=engine, encoding={"x": packing})
    xr.testing.assert_allclose(read(tmp_path / "x.nc"), x, atol=1e-9)
