"""Headers of two rows and merged cells, as people write them."""

import numpy as np
import openpyxl
import pytest

from jaxparafac.data.reading import read
from jaxparafac.errors import DataWarning, InputError

pytestmark = pytest.mark.usefixtures("either_tokeniser")

BODY = "Ann,11,12,13,14\nBo,15,16,17,18\n"
CUBE = [[[11, 12], [13, 14]], [[15, 16], [17, 18]]]


@pytest.mark.parametrize(
    ("header", "modes"),
    [
        ("id,anti,,read,\n,1,2,1,2\n", ("id", "column", "slice")),
        (",anti,,read,\nid,1,2,1,2\n", ("id", "column", "slice")),
        ("id,anti,anti,read,read\n,1,2,1,2\n", ("id", "column", "slice")),
        ("Scores,,,,\n\n,anti,,read,\n,1,2,1,2\n", ("row", "column", "slice")),
        ("Saved,in May\n,anti,,read\nid,1,2,1,2\n", ("id", "column", "slice")),
        ("test,anti,anti,read,read\nwave,1,2,1,2\n", ("row", "test", "wave")),
        (",anti,anti,read,read\nwave,1,2,1,2\n", ("row", "column", "wave")),
        ("test,anti,anti,read,read\ndose,1,2,1,2\nid,,,,\n", ("id", "test", "dose")),
    ],
)
def test_the_header_names_the_modes(write, header, modes):
    x = read(write(header + BODY))
    assert (x.dims, x.values.tolist()) == (modes, CUBE)
    assert [x[mode].values.tolist() for mode in modes] == [
        ["Ann", "Bo"],
        ["anti", "read"],
        ["1", "2"],
    ]
    assert read(write(header + BODY), layout="wide", slices=2).values.tolist() == CUBE


def test_occasions_come_last_unless_the_modes_say_otherwise(write):
    path = write(",pre,,post,\nid,anti,read,anti,read\n" + BODY)
    assert read(path).values.tolist() == np.swapaxes(CUBE, 1, 2).tolist()
    assert read(path, modes=["id", "slice", "column"]).values.tolist() == CUBE
    assert read(path, modes=["id", "test", "time"]).time.values.tolist() == ["pre", "post"]


def test_ratings_that_look_like_a_header_are_asked_about(write):
    path = write("id,x,y,x,y\np1,1,1,2,2\np2,1,2,3,1\np3,2,2,1,3\n")
    with pytest.warns(DataWarning, match="Line 2 .* headers option to 2"):
        assert read(path, layout="wide", slices=2).shape == (3, 2, 2)
    assert read(path, layout="wide", slices=2, headers=1).shape == (3, 2, 2)
    assert read(path, headers=2).values.tolist() == [[[1, 3], [2, 1]], [[2, 1], [2, 3]]]


def test_other_columns_and_a_skipped_wave(write):
    path = write("id,age,a,,,b,,note\n,,1,2,3,1,3,\np,30,1,2,3,4,6,late\nq,41,7,8,9,1,2,\n")
    with (
        pytest.warns(DataWarning, match="Passed over the column 'age', 'note'"),
        pytest.warns(DataWarning, match="no column for 'b' in the slice '2'"),
    ):
        np.testing.assert_array_equal(read(path)[0], [[1, 2, 3], [4, np.nan, 6]])


def test_a_first_person_without_values_stays_a_person(write):
    x = read(write("test,a,a,b,b\nyear,1,2,1,2\np1,,,,\np2,5,6,7,8\np3,4,3,2,0\n"))
    assert x.row.values.tolist() == ["p1", "p2", "p3"]


def test_rows_are_chosen_and_averaged(write):
    rows = "g,p,1,1,2,3,4\ng,p,2,3,4,5,6\nh,q,1,0,0,0,0\n"
    path = write("group,id,rep,a,,b,\n,,,1,2,1,2\n" + rows)
    with pytest.warns(DataWarning, match="Passed over the column 'rep'"):
        x = read(path, where={"group": "g"}, modes=["id"], repeats="mean")
    assert x.values.tolist() == [[[2, 3], [4, 5]]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("id,a,,b,\n,1,2,1,2\n" + BODY, {"layout": "wide", "slices": 3}, "No row .* has 3"),
        ("id,a,,b,\n,1,2,1,2\n" + BODY + BODY, {}, "given twice, in line 3 and line 5"),
        ("id,a,,b,\n,1,2,1,2\nAnn,1,x,3,4\n", {}, "'x' in line 3, column 'a 2'"),
        ("id,a,,b,\n,1,1,1,2\n" + BODY, {"headers": 2}, "a label of its own"),
        ("a,b,value\nx,1,1\nx,2,2\n,3,3\ny,1,4\ny,2,5\n", {}, "no label in line 4"),
    ],
)
def test_errors_name_the_cause(write, text, options, message):
    with pytest.raises(InputError, match=message):
        read(write(text), **options)


def test_a_workbook_with_a_merged_title_and_a_hidden_row(tmp_path):
    book = openpyxl.Workbook()
    rows = [["Scores"], ["id", "anti", None, "read"], [None, 1, 2, 1, 2], ["Ann", 11, 12, 13, 14]]
    for row in (*rows, ["Bo", 15, 16, 17, 18]):
        book.active.append(row)
    for block in ("A1:E1", "A2:A3", "B2:C2", "D2:E2"):
        book.active.merge_cells(block)
    book.active.row_dimensions[5].hidden = True
    book.save(tmp_path / "x.xlsx")
    with pytest.warns(DataWarning, match="hides the row '5'"):
        x = read(tmp_path / "x.xlsx")
    assert (x.dims[0], x.values.tolist()) == ("id", CUBE)
