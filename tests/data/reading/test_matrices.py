"""Matrices: side by side, stacked, in a folder and in a workbook."""

import datetime

import numpy as np
import openpyxl
import pytest

from jaxparafac.data.reading import read_labelled
from jaxparafac.errors import InputError
from tests.data.reading.samples import levels, write_workbook

GRID = ",x,y\np,1,2\nq,3,4\n"
CUBE = [[[1, 5], [2, 6]], [[3, 7], [4, 8]]]
SHEET = [["", "x", "y"], ["p", 1, 2], ["q", 3, 4]]


@pytest.mark.parametrize(
    ("layout", "text", "expected"),
    [
        ("wide", "id,x,y,y,x\n1,1,2,6,5\n2,3,4,8,7\n", [["1", "2"], ["x", "y"], [0, 1]]),
        ("wide", "x,y,x,y\n1,2,5,6\n3,4,7,8\n", [[0, 1], ["x", "y"], [0, 1]]),
        ("wide", "V1,V2,V3,V4\n1,2,5,6\n3,4,7,8\n", [[0, 1], [0, 1], [0, 1]]),
        ("wide", "x_a,y_a,x_b,y_b\n1,2,5,6\n3,4,7,8\n", [[0, 1], ["x", "y"], ["a", "b"]]),
        ("wide", "p,1,2,5,6\nq,3,4,7,8\n", None),
        ("stacked", GRID + "\n,x,y\nq,7,8\np,5,6\n", [["p", "q"], ["x", "y"], [0, 1]]),
        ("stacked", "x y\np 1 2\nq 3 4\np 5 6\nq 7 8\n", [["p", "q"], ["x", "y"], [0, 1]]),
        ("stacked", ",7,8\n3,1,2\n4,3,4\n3,5,6\n4,7,8\n", [["3", "4"], ["7", "8"], [0, 1]]),
    ],
)
def test_labels_are_found_or_asked_for(write, layout, text, expected):
    options = {"layout": layout, "slices": 2}
    if expected is None:
        with pytest.raises(InputError, match=r"labels option to 'both' if .* or 'rows' if"):
            read_labelled(write(text), **options)
        options["labels"], expected = "rows", [["p", "q"], [0, 1], [0, 1]]
    found = read_labelled(write(text), **options)
    assert found.values.tolist() == CUBE
    assert levels(found) == expected


@pytest.mark.parametrize(
    ("text", "slices", "message"),
    [
        ("1,2,3\n4,5,6\n", 2, "3 columns of values do not divide into 2 slices"),
        ("1,2\n4,oops\n", 2, "'oops' in line 2, column 2, is not a number"),
        ("1,2,3\n4,5,6\n7,8\n", 1, "Line 3 has 2 of 3 cells"),
        (",x,x,y,y\np,1,2,3,4\n", 2, "Slices 1 and 2 differ in the labels 'x', 'y'"),
        (",x_1,x_2,x_3,y_1,y_2,y_3\np,1,2,3,4,5,6\n", 6, "do not fall into 6 slices"),
        (",x,y\np,1,2\np,3,4\n", 1, "More than one row is labelled 'p'"),
        (",x,y\np,1,2\n,3,4\n", 1, "label is missing in line 3"),
        (",9,2\n8,1,2\n3,3,4\n", 1, "labels option to 'both' if .* or 'none' if"),
        ("0,1,2,3,4\n" + "".join(f"{i},7,7,7,7\n" for i in range(4)), 1, "'none' if .* or 'both'"),
    ],
)
def test_wide_errors_name_the_cause(write, text, slices, message):
    with pytest.raises(InputError, match=message):
        read_labelled(write(text), layout="wide", slices=slices)


def test_folder_aligns_transposed_and_unequal_grids(write, tmp_path):
    write(GRID, "s2.csv")
    write("\tq\tp\ny\t8\t6\nx\t7\t5\n", "s10.txt")
    write(",x,z\np,9,10\n", "s11.csv")
    write("About these files", "README.txt")
    found = read_labelled(tmp_path, modes=["emission", "excitation", "sample"])
    assert found.modes == ("emission", "excitation", "sample")
    assert levels(found) == [["p", "q"], ["x", "y", "z"], ["s2", "s10", "s11"]]
    assert found.values[:, :2, :2].tolist() == CUBE
    np.testing.assert_array_equal(found.values[:, :, 2], [[9, np.nan, 10], [np.nan] * 3])


def test_folder_pattern_picks_files(write, tmp_path):
    write("notes", "notes.csv")
    for k in range(2):
        np.save(tmp_path / f"{k}.npy", np.array(CUBE)[:, :, k])
    assert read_labelled(tmp_path, name="*.npy").values.tolist() == CUBE


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("1,2,3\n4,5,6\n", "1,2\n3,4\n5,6\n", "Slice 'b'.*3 × 2.*may be the transpose of.*'a'"),
        ("1,2\n3,4\n", "1,2\n3,4\n5,6\n", "Slice 'b'.*cannot be matched"),
        (GRID, "1,2\n3,4\n", "Slice 'b'.*unlabelled.*cannot be matched"),
        (GRID, ",u,v\np,1,2\nq,3,4\n", "Slice 'b'.*cannot be matched"),
        (GRID, GRID.replace("4", "four"), r"b\.csv: 'four' in line 3, column 3"),
    ],
)
def test_folder_names_the_file_that_does_not_fit(write, tmp_path, first, second, message):
    write(first, "a.csv")
    write(second, "b.csv")
    with pytest.raises(InputError, match=message):
        read_labelled(tmp_path)


def test_folder_without_one_file_a_slice(write, tmp_path):
    with pytest.raises(InputError, match="No file in the folder"):
        read_labelled(tmp_path)
    write(GRID, "a.csv")
    write(GRID, "a.txt")
    with pytest.raises(InputError, match="Two files are named 'a'"):
        read_labelled(tmp_path)


def test_workbook_of_several_tables_asks_for_a_sheet(tmp_path):
    table = [["a", "b", "value"], ["x", "y", 1.5], ["x", "z", 2.5]]
    path = write_workbook(tmp_path / "book.xlsx", {"pilot": table, "data": table})
    for options in ({"layout": "long"}, {"name": "date"}):
        with pytest.raises(InputError, match="name option to one of 'pilot', 'data'"):
            read_labelled(path, **options)
    with pytest.raises(InputError, match="name option to one of 'pilot', 'data'"):
        read_labelled(path)
    assert read_labelled(path, name="data").values.tolist() == [[1.5, 2.5]]


def test_workbook_labels_read_as_they_show(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["id", "day", "nm", "value"])
    book.active.append([7, datetime.date(2020, 1, 31), 250.5, 3])
    book.active["A2"].number_format = "000"
    book.save(tmp_path / "book.xlsx")
    assert levels(read_labelled(tmp_path / "book.xlsx")) == [["007"], ["2020-01-31"], ["250.5"]]


def test_formula_without_a_result_is_not_taken_for_missing(tmp_path):
    path = write_workbook(tmp_path / "book.xlsx", {"a": SHEET, "b": [*SHEET, ["r", "=1+1", 2]]})
    with pytest.raises(InputError, match="formula in cell B4 of sheet 'b'"):
        read_labelled(path)
