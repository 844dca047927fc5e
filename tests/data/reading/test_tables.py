"""Long tables and tables of variables. Both tokenisers must give the same arrays and errors."""

import gzip

import numpy as np
import pytest

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading import read_labelled
from jaxparafac.data.reading.tables import tokens
from jaxparafac.errors import InputError, JaxparafacWarning
from tests.data.reading.samples import assert_same

pytestmark = pytest.mark.usefixtures("either_tokeniser")

HEADER = "a,b,value\n"
CLEAN = HEADER + "z,007,1.5\nz,NA,\ny,NA,-2000\n"
EXPECTED = Labelled(
    np.array([[1.5, np.nan], [np.nan, -2000]]), ("a", "b"), (["z", "y"], ["007", "NA"])
)
VARIABLES = "id,time,height,weight\np,1,150,40\np,2,155,44\nq,1,160,50\nq,2,161,52\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (CLEAN, {}),
        (CLEAN.rstrip(), {}),
        (CLEAN + ",,\n\n\x1a", {}),
        ("# made by hand, in May\n\n" + CLEAN, {}),
        ("Ratings,,\n,,\n" + CLEAN, {}),
        ("one,full,title\n" + CLEAN, {"skip": 1}),
        ("sep=:\n" + CLEAN.replace(",", ":"), {}),
        (CLEAN.replace(",", ":"), {"delimiter": ":"}),
        (CLEAN.replace(",", "\t"), {"delimiter": "tab"}),
        ("a   b    value\nz   007  1.5\nz   NA   NA\ny   NA   −2e3\n", {}),
        ("a;b;value\nz;007;1,5\nz;NA;n/a\ny;NA;-2.000\n", {}),
        (CLEAN.replace("-2000", '"-2,000"'), {}),
        ('"","a","b","value"\n"1","z","007",1.5\n"2","y","NA",-2000\n', {}),
        ("a b value\n1 z 007 1.5\n2 y NA -2000\n", {}),
        (",a,b,value\n,z,007,1.5\n,y,NA,-2000\n", {}),
        ("b,score,a,note\n007,1.5,z,\nNA,-2000,y,ok\n", {"modes": ["a", "b"], "value": "score"}),
    ],
)
def test_same_array_as_the_clean_file(write, text, options):
    assert_same(read_labelled(write(text), **options), EXPECTED)


def test_compressed_text(write):
    assert_same(read_labelled(write(gzip.compress(CLEAN.encode()), "data.csv.gz")), EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "\nz, 007 ,3\n", r"\('z', '007'\) is given twice, in line 2 and line 6"),
        (CLEAN + "".join(f"x,{i % 99},1\n\n" for i in range(100)), "in line 5 and line 203"),
        ("Title\n" + CLEAN + "z,NA,3\n", "given twice, in line 4 and line 6"),
        (HEADER + 'x,1,1\n"two\nlines",1,2\nx,1,3\n', "given twice, in line 2 and line 5"),
        (CLEAN + "y,007,high\n", "'high' in line 5, column 'value', is not a number"),
        (CLEAN + "y,007,True\n", "'True' in line 5"),
        (CLEAN + "y,007,1_0\n", "'1_0' in line 5"),
        ("a;b;value\nx;1;1,5\nx;2;2.5\n", "'2.5' in line 3.*decimal mark ','"),
        ("a;b;value\nx;1;7\nx;2;1.234\n", "line 3.*could be 1.234 or 1234.*decimal option"),
        ("a\tb\tvalue\nx\t1\t1,234\n", "line 2.*could be 1234 or 1.234.*decimal option"),
        (CLEAN + "y,0", "Line 5 has 2 of 3 cells.*truncated"),
        (CLEAN + "y,007\n,\n", "Line 5 has 2 of 3 cells"),
        (CLEAN + 'y,"00', "line 5 never ends"),
        (CLEAN + "y,007,1,5\n", "Line 5 has 4 cells"),
        (HEADER + "x,1,1,\nx,2,1,5\n", "Line 3 has 4 cells"),
        (CLEAN + "Total,,3\n", "'b' has no label in line 5"),
        (HEADER, "no data below"),
        ("\n \n", "no data"),
        ("x,1,0.5\nx,2,0.7\n", "Line 1 ends in the number '0.5'.*layout option"),
        ("a,value\nx,1\n", "too few for two modes"),
        ("a,a,value\nx,y,1\n", "'a' more than once"),
        ("a,,b,value\nx,k,y,1\n", "Column 2 has no name"),
        (VARIABLES, "without the column 'height'.*layout option"),
        ("a,b,value,group\nx,1,1,g\nx,2,2,h\n", "without the column 'group'.*modes option"),
        ("a,b,c,answer\nx,1,1,yes\nx,1,2,no\n", "'yes' in line 2.*not a number"),
        ("id," + HEADER + "".join(f"{i},x,{i % 2},1\n" for i in range(20)), "'id' differs"),
    ],
)
def test_errors_name_the_cause(write, text, message):
    with pytest.raises(InputError, match=r"data\.csv: .*" + message):
        read_labelled(write(text))


@pytest.mark.parametrize(("decimal", "number"), [(".", 1.234), (",", 1234)])
def test_decimal_option_decides(write, decimal, number):
    path = write("a;b;value\nx;1;7\nx;2;1.234\n")
    assert read_labelled(path, decimal=decimal).values.tolist() == [[7, number]]


def test_variables_are_the_second_mode(write):
    found = read_labelled(write(VARIABLES), modes=["time", "id"], value=["weight", "height"])
    values = np.array([[[40.0, 50], [150, 160]], [[44, 52], [155, 161]]])
    levels = (["1", "2"], ["weight", "height"], ["p", "q"])
    assert_same(found, Labelled(values, ("time", "variable", "id"), levels))


def test_layout_option_overrules_doubt(write):
    assert read_labelled(write(VARIABLES), layout="long").values.shape == (2, 2, 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"modes": ["id", "time"]}, "Any of 'height', 'weight' could hold the values"),
        ({"modes": ["id", "age"]}, "no column 'age'.*'id', 'time', 'height', 'weight'"),
        ({"layout": "variables", "max_cells": 7}, "2 × 2 × 2.*8 cells.*limit is 7.*max_cells"),
    ],
)
def test_options_that_do_not_suit_the_table(write, options, message):
    with pytest.raises(InputError, match=message):
        read_labelled(write(VARIABLES), **options)


def test_huge_table_is_refused_before_allocation(write):
    rows = "".join(f"{i},{i},{i},{i},{i},{i},{i},1\n" for i in range(100))
    with pytest.raises(InputError, match="limit is 250,000,000 cells"):
        read_labelled(write("a,b,c,d,e,f,g,value\n" + rows), layout="long")


def test_western_code_page_is_read_with_a_warning(write):
    path = write(CLEAN.replace("z", "Zoë").encode("cp1252"))
    with pytest.warns(JaxparafacWarning, match="Windows-1252.*encoding option"):
        assert read_labelled(path).levels[0].tolist() == ["Zoë", "y"]


def test_other_code_pages_need_the_option(write):
    path = write(CLEAN.replace("y", "Москва").encode("cp1251"))
    with pytest.raises(InputError, match=r"Line 4 .*encoding option"):
        read_labelled(path)
    assert read_labelled(path, encoding="cp1251").levels[0].tolist() == ["z", "Москва"]


@pytest.mark.parametrize("twin", ["Anna  Lee", "anna lee", "Anna Lee."])
def test_one_level_typed_in_two_ways_is_kept_apart_with_a_warning(write, twin):
    with pytest.warns(JaxparafacWarning, match="look alike"):
        found = read_labelled(write(f"{HEADER}Anna Lee,1,1\n{twin},2,2\n"))
    assert found.levels[0].tolist() == ["Anna Lee", twin]


def test_similar_labels_that_share_cells_draw_no_warning(write):
    assert read_labelled(write(HEADER + "a,1,1\nA,1,2\n")).values.tolist() == [[1], [2]]


def test_ordinary_large_file_never_takes_the_slow_tokeniser(write, monkeypatch):
    monkeypatch.setattr(tokens, "LARGE", 0)
    monkeypatch.delattr(tokens, "_by_rows")
    path = write('Title\r\na;b;value;\r\n"z;z";007;1,5;\r\n\r\n;;;\r\ny;007;2;\r\n y ;NA;NA;\r\n')
    np.testing.assert_array_equal(read_labelled(path).values, [[1.5, np.nan], [2, np.nan]])
