"""Wide and stacked tables fold by what their labels say."""

import itertools

import numpy as np
import pytest

from jaxparafac.data.reading import read_labelled
from jaxparafac.errors import DataWarning, InputError
from tests.data.reading.samples import levels

SCORES = {"anti": 100, "read": 200, "body_mass": 300}


def wide(write, columns, ids=True):
    rows = [list(columns), list(columns.values()), [-value for value in columns.values()]]
    rows = [[first, *row] for first, row in zip(("id", 7, 8), rows, strict=True)] if ids else rows
    return write("\n".join(",".join(map(str, row)) for row in rows))


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("waves", [(1, 2), (1, 2, 10)])
@pytest.mark.parametrize(
    ("form", "slice_form"),
    [
        *((f"{{0}}{mark}{{1}}", "{}") for mark in ("", "_", ".", " ")),
        ("{0} ({1})", "{}"),
        ("{1}_{0}", "{}"),
        ("{0}_t{1}", "t{}"),
        ("w{1}.{0}", "w{}"),
        ("T{1}{0}", "T{}"),
    ],
)
def test_headers_fold_by_name_in_any_order(write, form, slice_form, waves, ids):
    pairs = list(itertools.product(SCORES, waves))
    for order in (range(len(pairs)), np.random.default_rng(0).permutation(len(pairs))):
        columns = {form.format(*pairs[i]): SCORES[pairs[i][0]] + pairs[i][1] for i in order}
        found = read_labelled(wide(write, columns, ids), layout="wide", slices=len(waves))
        rows, names, slices = levels(found)
        assert (rows, slices) == (["7", "8"] if ids else [0, 1], [*map(slice_form.format, waves)])
        assert found.values[0].tolist() == [[SCORES[name] + k for k in waves] for name in names]
        assert sorted(names) == sorted(SCORES)


@pytest.mark.parametrize(
    ("header", "names", "slices"),
    [
        ("antiPre antiPost readPre readPost", ["anti", "read"], ["Pre", "Post"]),
        ("pre_anti post_anti pre_read post_read", ["anti", "read"], ["pre", "post"]),
        ("anti anti.1 read read.1", ["anti", "read"], ["0", "1"]),
        ("Anti1 anti_2 read1 READ2", ["Anti", "read"], ["1", "2"]),
        ("q1_1 q1_2 q2_1 q2_2", ["q1", "q2"], ["1", "2"]),
        ("q1t1 q1t2 q2t1 q2t2", ["q1", "q2"], ["t1", "t2"]),
        ("q1_baseline q1_fu q2_baseline q2_fu", ["q1", "q2"], ["baseline", "fu"]),
        ("a_6m a_12m b_6m b_12m", ["a", "b"], ["6m", "12m"]),
        ("fall_a spring_a fall_b spring_b", ["a", "b"], ["fall", "spring"]),
        ("a_2020-12 a_2021-01 b_2020-12 b_2021-01", ["a", "b"], ["2020-12", "2021-01"]),
    ],
)
def test_other_spellings(write, header, names, slices):
    path = wide(write, dict(zip(header.split(), range(4), strict=True)))
    found = read_labelled(path, layout="wide", slices=2)
    assert levels(found)[1:] == [names, slices]
    assert found.values[0].tolist() == [[0, 1], [2, 3]]


def test_stacked_rows_fold_by_name(write):
    path = write(",u,v\nann_1,1,2\nann_2,3,4\nbo_1,5,6\nbo_2,7,8\n")
    found = read_labelled(path, layout="stacked", slices=2)
    assert levels(found) == [["ann", "bo"], ["u", "v"], ["1", "2"]]
    assert found.values.tolist() == [[[1, 3], [2, 4]], [[5, 7], [6, 8]]]


def test_columns_of_no_slice_are_passed_over(write):
    path = wide(write, {"age": 40, "a1": 1, "a2": 2, "b1": 3, "b2": 4, "total": 10})
    with pytest.warns(DataWarning, match="column 'age', 'total', whose label names no slice"):
        found = read_labelled(path, layout="wide", slices=2)
    assert found.values[0].tolist() == [[1, 2], [3, 4]]


def test_variable_that_skips_a_wave_is_missing_there(write):
    path = wide(write, {"a1": 1, "a3": 3, "b1": 4, "b2": 5, "b3": 6})
    with pytest.warns(DataWarning, match="no column for 'a' in the slice '2'"):
        found = read_labelled(path, layout="wide", slices=3)
    np.testing.assert_array_equal(found.values[0], [[1, np.nan, 3], [4, 5, 6]])


def test_wrong_number_of_slices_is_refused(write):
    path = wide(write, {f"{name}{wave}": wave for name in "abcd" for wave in (1, 2, 3)})
    with pytest.raises(InputError, match=r"do not fall into 2 slices.*'1', '2', '3'"):
        read_labelled(path, layout="wide", slices=2)


def test_either_part_naming_the_slices_gets_a_note(write):
    path = wide(write, {"warm_mother": 1, "warm_father": 2, "firm_mother": 3, "firm_father": 4})
    with pytest.warns(DataWarning, match="Either part .* taken to be 'warm', 'firm'"):
        assert levels(read_labelled(path, layout="wide", slices=2))[1] == ["mother", "father"]


@pytest.mark.parametrize("header", ["anxiety reading anxlater readlater", "q11 q12 q21 q22"])
def test_folding_names_by_position_gets_a_note(write, header):
    path = wide(write, dict(zip(names := header.split(), range(1, 5), strict=True)))
    with pytest.warns(DataWarning, match=f"by position, with '{names[0]}', '{names[1]}' as the"):
        assert read_labelled(path, layout="wide", slices=2).values[0].tolist() == [[1, 3], [2, 4]]
