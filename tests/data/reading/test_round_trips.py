"""Random arrays, written in each layout and dialect, come back exactly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxparafac.data.reading import read_labelled
from tests.data.reading.samples import (
    QUICK,
    WORDS,
    as_bytes,
    assert_same,
    dialects,
    labelled_arrays,
    long_rows,
    matrix_rows,
    write_workbook,
)

# A random value may happen to be 999.
pytestmark = pytest.mark.filterwarnings("ignore:The value .* stands far outside")


def numbered_slices(data):
    return data._replace(levels=(*data.levels[:2], np.arange(data.values.shape[2])))


@pytest.mark.usefixtures("either_tokeniser")
@QUICK
@given(labelled_arrays(orders=(2, 3, 4)), dialects())
def test_long_table(write, data, dialect):
    assert_same(read_labelled(write(as_bytes(long_rows(data), dialect))), data)


@pytest.mark.usefixtures("either_tokeniser")
@QUICK
@given(labelled_arrays(modes=("person", "variable", "time")), dialects())
def test_column_per_variable(write, data, dialect):
    persons, variables, times = data.levels
    cells = np.ndindex(len(persons), len(times))
    rows = [[persons[i], times[k], *data.values[i, :, k]] for i, k in cells]
    path = write(as_bytes([["person", "time", *variables], *rows], dialect))
    assert_same(read_labelled(path, layout="variables"), data)


@QUICK
@given(labelled_arrays(), dialects(), st.sampled_from(["wide", "stacked"]))
def test_labelled_slices_in_one_matrix(write, data, dialect, layout):
    rows, columns, slices = (labels.tolist() for labels in data.levels)
    blocks, count = np.moveaxis(data.values, 2, 0), len(slices)
    if layout == "wide":
        cells = matrix_rows(np.hstack(blocks), rows, columns * count)
    else:
        cells = matrix_rows(np.vstack(blocks), rows * count, columns)
    path = write(as_bytes(cells, dialect))
    found = read_labelled(path, layout=layout, slices=count, labels="both")
    assert_same(found, numbered_slices(data))


@QUICK
@given(labelled_arrays(), dialects(), st.sampled_from(["wide", "stacked"]))
def test_bare_slices_in_one_matrix(write, data, dialect, layout):
    matrix = np.concatenate(np.moveaxis(data.values, 2, 0), axis=int(layout == "wide"))
    path = write(as_bytes(matrix, dialect._replace(missing="NA")))
    found = read_labelled(path, layout=layout, slices=data.values.shape[2])
    np.testing.assert_array_equal(found.values, data.values)


@QUICK
@given(labelled_arrays(WORDS), dialects(), st.randoms(use_true_random=False))
def test_folder_with_shuffled_grids(tmp_path_factory, data, dialect, random):
    folder = tmp_path_factory.mktemp("samples")
    rows, columns, slices = data.levels
    names = [f"s{8 + k}" for k in range(len(slices))]
    for k, name in enumerate(names):
        order = random.sample(range(len(rows)), len(rows)) if k else slice(None)
        cells = matrix_rows(data.values[order, :, k], rows[order], columns)
        (folder / f"{name}.csv").write_bytes(as_bytes(cells, dialect))
    found = read_labelled(folder, decimal=dialect.decimal)
    assert_same(found, data._replace(levels=(rows, columns, names)))


@QUICK
@given(labelled_arrays(WORDS))
def test_workbooks(tmp_path, data):
    # openpyxl writes only 16 digits.
    values = np.vectorize(lambda value: float(f"{value:.15g}"))(np.nan_to_num(data.values))
    data = data._replace(values=np.where(np.isnan(data.values), np.nan, values))
    rows, columns, slices = data.levels
    names = [f"wave {k}" for k in range(len(slices))]
    sheets = {n: matrix_rows(data.values[:, :, k], rows, columns) for k, n in enumerate(names)}
    by_sheet = read_labelled(write_workbook(tmp_path / "slices.xlsx", sheets))
    assert_same(by_sheet, data._replace(levels=(rows, columns, names)))
    path = write_workbook(tmp_path / "long.xlsx", {"data": long_rows(data)})
    assert_same(read_labelled(path), data)
