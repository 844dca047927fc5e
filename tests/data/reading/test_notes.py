"""Missing codes, totals, remarks and spellings: what is mended, noted, or left in peace."""

import unicodedata

import numpy as np
import pandas as pd
import pytest

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading import from_frame, read_labelled
from jaxparafac.errors import DataWarning, InputError
from tests.data.reading.samples import assert_same, levels, long_rows, matrix_rows, write_workbook

pytestmark = pytest.mark.usefixtures("either_tokeniser")

RATINGS = np.random.default_rng(0).integers(1, 6, (6, 4, 3)).astype(float)
LEVELS = (list("ABCDEF"), ["anti", "read", "math", "art"], ["10", "20", "30"])
DATA = Labelled(RATINGS, ("id", "test", "day"), tuple(map(np.array, LEVELS)))


def text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def with_cells(data, code):
    values = data.values.copy()
    values[1, 1, 1] = values[4, 1, 0] = code
    return data._replace(values=values)


@pytest.mark.parametrize("code", [9, 99, 98, 999, -9, -99, -999, 9999, -99.9])
def test_code_is_noted_until_it_is_declared(write, code):
    path = write(text(long_rows(with_cells(DATA, code))))
    with pytest.warns(DataWarning, match=rf"{code} \(in 2 cells\).*1 to 5.*option to \[{code}\]"):
        assert_same(read_labelled(path), with_cells(DATA, code))
    for missing in (code, [code, 77], str(code), np.array([code])):
        assert_same(read_labelled(path, missing=missing), with_cells(DATA, np.nan))


def test_code_is_found_beside_a_variable_of_another_scale():
    header, *rows = long_rows(with_cells(DATA._replace(values=RATINGS * [[1], [1], [50], [1]]), 99))
    with pytest.warns(DataWarning, match="other values of 'read'") as caught:
        from_frame(pd.DataFrame(rows, columns=header))
    assert caught[0].filename == __file__


def test_99_among_its_like_is_a_value(write):
    data = with_cells(DATA._replace(values=RATINGS * 17), 99)
    assert_same(read_labelled(write(text(long_rows(data)))), data)


def test_codes_spare_labels_and_may_be_words(write, tmp_path):
    found = read_labelled(write("a,b,value\n99,x,N.D.\n99,y,99\n99,z,1\n"), missing=[99, "n.d."])
    np.testing.assert_array_equal(found.values, [[np.nan, np.nan, 1]])
    assert levels(found)[0] == ["99"]
    found = read_labelled(write("1,-\n-,2\n"), layout="wide", slices=1, missing="-")
    np.testing.assert_array_equal(found.values[..., 0], [[1, np.nan], [np.nan, 2]])
    np.save(tmp_path / "x.npy", np.float32([[1, -99.9]]))
    assert np.isnan(read_labelled(tmp_path / "x.npy", missing=-99.9).values[0, 1])


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize(
    ("label", "margin"), [("Total", np.sum), ("Σ", np.sum), ("Average", np.mean), ("SUM", np.max)]
)
def test_totals_are_noted_until_they_are_dropped(write, axis, label, margin):
    values = np.append(RATINGS, margin(RATINGS, axis, keepdims=True).round(2), axis)
    labels = [np.append(x, [label] * (mode == axis)) for mode, x in enumerate(DATA.levels)]
    path = write(text(long_rows(Labelled(values, DATA.modes, labels))))
    with pytest.warns(DataWarning, match=f"'{label}' of the mode '{DATA.modes[axis]}' looks like"):
        read_labelled(path)
    assert_same(read_labelled(path, drop={axis: label}), DATA)


def test_levels_that_only_seem_totals_are_left_in_peace(write):
    multiples = DATA._replace(values=RATINGS[:, :, :1] * [1, 2, 3])
    tests = np.array(["anti", "mean length", "math", "total nitrogen"])
    for data in (multiples, DATA._replace(levels=(DATA.levels[0], tests, DATA.levels[2]))):
        assert_same(read_labelled(write(text(long_rows(data)))), data)


@pytest.mark.parametrize("value", ["value", "score"])
@pytest.mark.parametrize(
    ("name", "place", "remarks"),
    [
        ("note", 4, ["fine", "came late"]),
        ("Comments", 4, ["", "", "2", "ill"]),
        ("remark", 4, [""]),
        ("whatever", 4, ["", "came late"]),
        ("whatever", 1, ["", "", "", "came late"]),
    ],
)
def test_column_of_remarks_is_passed_over(write, value, name, place, remarks):
    header, *rows = long_rows(DATA)
    frame = pd.DataFrame(rows, columns=[*header[:-1], value])
    frame.insert(place, name, np.resize(remarks, len(frame)))
    path = write(frame.to_csv(index=False))
    with pytest.warns(DataWarning, match=f"Passed over the text in the column '{name}'") as caught:
        for found in (read_labelled(path), from_frame(frame)):
            assert_same(found, DATA)
    assert len(caught) == 2


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("id,t,u,v,note\np,1,1,3,late\np,2,2,4\n", {"layout": "variables"}),
        ("id,t,sex,u,v\np,1,f,1,3\np,2,f,2,4\n", {"layout": "variables"}),
        ("id,u1,u2,v1,v2,why\np,1,2,3,4,late\n", {"layout": "wide", "slices": 2}),
    ],
)
def test_remarks_in_other_layouts(write, content, options):
    with pytest.warns(DataWarning, match="Passed over the text"):
        assert read_labelled(write(content), **options).values.tolist() == [[[1, 2], [3, 4]]]


def test_what_only_seems_remarks_is_read_or_refused(write):
    assert read_labelled(write("piece,note,value\nx,C,1\nx,D,2\n")).modes == ("piece", "note")
    assert read_labelled(write("Kind,Fach,Note\nx,u,1\nx,v,2\n")).values.tolist() == [[1, 2]]
    for cells in (("12%", "15%"), ("3", "n.d.")):
        path = write("id,t,u,v\np,1,1,{}\np,2,2,{}\n".format(*cells))
        with pytest.raises(InputError, match="is not a number"):
            read_labelled(path, layout="variables")


@pytest.mark.parametrize(
    ("title", "rows"),
    [("Sheet3", [["Collected by hand"], ["in May"]]), ("Notes", [["Year", 2020], ["Raters", 3]])],
)
def test_sheet_of_notes_is_passed_over(tmp_path, title, rows):
    slices = {day: matrix_rows(RATINGS[..., k], *LEVELS[:2]) for k, day in enumerate(LEVELS[2])}
    for sheets in (slices, {"data": long_rows(DATA)}):
        path = write_workbook(tmp_path / "book.xlsx", {title: rows} | sheets)
        with pytest.warns(DataWarning, match=f"Passed over the sheet '{title}'"):
            assert_same(read_labelled(path, modes=DATA.modes), DATA)


def test_empty_slice_is_no_sheet_of_notes(tmp_path):
    blocks = {"full": RATINGS[..., 0], "empty": np.full((6, 4), np.nan)}
    sheets = {title: matrix_rows(block, *LEVELS[:2]) for title, block in blocks.items()}
    assert read_labelled(write_workbook(tmp_path / "book.xlsx", sheets)).values.shape == (6, 4, 2)


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("wave,anti,read,math", "{k},{x},{y},1", {"layout": "variables"}),
        ("id,anti,read,math", "P{i},{k},{y},1", {"layout": "variables"}),
        ("id,age,test,wave,value", "P{p},{age},x,{k},{y}", {}),
    ],
)
def test_measurements_taken_for_a_mode_get_a_note(write, header, row, options):
    cells = np.random.default_rng(0).normal(size=(30, 2)).round(3)
    rows = (
        row.format(i=i, p=i // 3, k=i % 3, age=20 + i // 9, x=x, y=y)
        for i, (x, y) in enumerate(cells)
    )
    with pytest.warns(DataWarning, match="column '(anti|age)' is read as a mode.*identifiers"):
        read_labelled(write("\n".join([header, *rows])), **options)


def test_spellings_that_look_the_same_are_one_level(write, tmp_path):
    plain = "Zoë Lee"
    spellings = [
        plain.replace(" ", "\u00a0"),
        unicodedata.normalize("NFD", plain),
        plain + "\u200b",
    ]
    rows = [["a", "b", "value"], *([name, "uvw"[k], k] for k, name in enumerate(spellings))]
    for path in (write(text(rows)), write_workbook(tmp_path / "book.xlsx", {"data": rows})):
        assert levels(read_labelled(path))[0] == [plain]
    assert from_frame(pd.DataFrame(rows[1:], columns=rows[0])).values.tolist() == [[0, 1, 2]]


def test_numeric_labels_become_sorted_numbers(write):
    path = write("a;b;value\n010;2,5;1\n010;0,5;2\n9;2,5;3\n9;0,5;4\n")
    found = read_labelled(path, numeric=["a", 1])
    assert levels(found) == [[9, 10], [0.5, 2.5]]
    assert [labels.dtype.kind for labels in found.levels] == ["i", "f"]
    assert found.values.tolist() == [[4, 3], [2, 1]]
    with pytest.raises(InputError, match=r"'1', '1\.0' of 'b' are the same number"):
        read_labelled(write("a,b,value\nx,1,1\nx,1.0,2\n"), numeric="b")


def test_keep_and_drop(write):
    path = write(text(long_rows(DATA)))
    found = read_labelled(path, keep={"id": ["E", "A,B"], "day": [10.0, 30]}, drop={0: "B"})
    assert levels(found) == [["A", "E"], LEVELS[1], ["10", "30"]]
    np.testing.assert_array_equal(found.values, RATINGS[[0, 4]][:, :, [0, 2]])
    path = write('a,b,value\n"Lee, Ann",x,1\nLee,x,2\n')
    assert levels(read_labelled(path, drop={"a": "Lee, Ann"}))[0] == ["Lee"]


@pytest.mark.parametrize(
    "content",
    [
        "".join(f"{nm}.000\t0.{k}\n" for k in range(3) for nm in range(230, 240)),
        "blank_EX_220.00,,blank_EX_225.00,\nWavelength (nm),Intensity,a,b\n1,2\n",
    ],
)
def test_fluorometer_files_are_sent_to_their_reader(write, content):
    path = write(content, "samples/s1.txt")
    for source in (path, path.parent):
        with pytest.raises(InputError, match=r"jaxparafac\.eem\.read"):
            read_labelled(source)


def test_a_mean_is_noted_beside_other_summaries():
    summaries = RATINGS.mean(axis=0, keepdims=True), RATINGS.std(axis=0, keepdims=True)
    index = pd.MultiIndex.from_product([[*"ABCDEF", "Mean", "SD"], *LEVELS[1:]])
    with pytest.warns(DataWarning, match="'Mean' .* looks like the mean"):
        from_frame(pd.Series(np.concatenate([RATINGS, *summaries]).ravel(), index))


def test_the_total_of_some_variables_is_noted():
    scores = np.concatenate([RATINGS, RATINGS[:, 1:].sum(axis=1, keepdims=True)], axis=1)
    index = pd.MultiIndex.from_product([LEVELS[0], ["age", *"xyz", "total_score"], LEVELS[2]])
    with pytest.warns(DataWarning, match="'total_score' .* looks like the total"):
        from_frame(pd.Series(scores.ravel(), index))


@pytest.mark.parametrize(
    ("values", "said"),
    [
        (["33.237", "24.737", "42,5", "11.101"], "'33.237' .* as 33237"),
        (["0.512", "2.129", "2,512", "1.003"], "'2,512' .* as 2512"),
    ],
)
def test_a_stray_decimal_mark_multiplies_nothing_in_silence(write, values, said):
    rows = [f"{a}\t{b}\t{v}\n" for a, b, v in zip("xxyy", "uvuv", values, strict=True)]
    with pytest.warns(DataWarning, match=said):
        read_labelled(write("a\tb\tvalue\n" + "".join(rows)))


def test_the_true_numbers_of_a_workbook_keep_their_value(tmp_path):
    values = [1.125, 2.375, "2,5", 3.0]
    rows = [["a", "b", "value"], *map(list, zip("xxyy", "uvuv", values, strict=True))]
    write_workbook(path := tmp_path / "x.xlsx", {"data": rows})
    with pytest.raises(InputError, match=r"'2,5' .* Use one mark"):
        read_labelled(path)
    assert read_labelled(path, decimal=",").values.tolist() == [[1.125, 2.375], [2.5, 3]]


def test_decimal_commas_and_grouped_digits_in_labels_are_never_guessed_at(write):
    doses = ["0", "0,5", "1", "5", "250", "1.000"]
    path = write("a;dose;value\n" + "".join(f"{a};{d};1,5\n" for a in "xy" for d in doses))
    with pytest.raises(InputError, match="'0,5' could be one level of 'dose' or two"):
        read_labelled(path, drop={"dose": "0,5,1"})
    with pytest.raises(InputError, match=r"'1\.000' .* could be 1 or 1000"):
        read_labelled(path, drop={"dose": "0,5"}, numeric="dose")
    assert levels(read_labelled(path, numeric="dose", decimal=","))[1] == [0, 0.5, 1, 5, 250, 1000]
