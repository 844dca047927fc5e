"""The order of levels: what the rows imply, and else numbers and dates sorted."""

import datetime
import itertools

import numpy as np
import pandas as pd
import pytest

from jaxparafac.data.ingest import labelled, squared
from jaxparafac.data.reading import from_frame, read_labelled
from jaxparafac.data.reading.levels import ordering
from jaxparafac.errors import DataWarning
from tests.data.reading.samples import levels, write_workbook

SORTABLE = {
    "integers": [2, 9, 10, 31, 100],
    "floats": [-1.5, 0.25, 2.0, 10.5, 1e3],
    "text": ["-3", "007", "9", "10.5", "1e3"],
    "commas": ["0,5", "2,25", "9", "10,5", "100"],
    "iso": ["2019-12-31", "2020-01-02", "2020-01-02 10:00", "2020-02-01", "2021-01-01"],
    "day first": ["31.12.2019", "2.1.2020", "13.1.2020", "1.2.2020", "1.1.2021"],
    "month first": ["12/31/2019", "1/2/2020", "1/13/2020", "2/1/2020", "1/1/2021"],
    "months": ["Dec 2019", "Jan 2020", "Feb 2020", "Apr 2020", "Jan 2021"],
    "timestamps": list(pd.date_range("2019-11-30", periods=5, freq="20D")),
    "dates": [datetime.date(2020 + k // 2, 9 + k % 2, 5 - k) for k in range(5)],
}


def table(*modes):
    frame = pd.DataFrame(itertools.product(*modes), columns=list("abcd")[: len(modes)])
    return frame.assign(value=np.random.default_rng(0).normal(size=len(frame)))


def assert_cells_kept(found, frame):
    places = [pd.Index(found.levels[m]).get_indexer(frame["abc"[m]]) for m in range(3)]
    np.testing.assert_array_equal(found.values[*places], frame["value"])
    assert np.isfinite(found.values).sum() == len(frame)


@pytest.mark.filterwarnings("ignore:The column .* is read as a mode")
@pytest.mark.parametrize("kind", SORTABLE)
def test_dropping_or_shuffling_rows_keeps_numbers_and_dates_in_order(kind):
    rng = np.random.default_rng(1)
    full = table(range(8, 14), SORTABLE[kind], ["2001", "2002", "2003", "2004"])
    for shuffled, share in itertools.product([False, True] * 3, [0.15, 0.5, 0.9, 1]):
        nesting = np.lexsort([pd.factorize(full[mode])[0] for mode in rng.permutation([*"abc"])])
        rows = rng.permutation(len(full)) if shuffled else nesting
        frame = full.iloc[rows[rng.random(len(rows)) < share]]
        found = from_frame(frame)
        for mode, labels in zip("abc", found.levels, strict=True):
            wanted = pd.Index(full[mode].unique())
            assert pd.Index(labels).tolist() == wanted[wanted.isin(frame[mode])].tolist()
        assert_cells_kept(found, frame)


@pytest.mark.usefixtures("either_tokeniser")
@pytest.mark.parametrize(
    "middle", [["pre", "mid", "post", "late"], ["84", "28", "9.3", "3.1"], ["3", "10", "1", "2"]]
)
def test_no_absent_row_disturbs_the_order_that_the_rest_imply(write, middle):
    modes = [["Zoe", "Al", "Mo"], middle, ["y", "z", "x"]]
    full = table(*modes)
    for absent in ([0], [1], [0, 1, 2], [3, 4, 5], [1, 4, 7, 10], range(12, 20)):
        frame = full.drop(absent)
        found = read_labelled(write(frame.to_csv(index=False)))
        assert levels(found) == modes
        assert_cells_kept(found, frame)


@pytest.mark.usefixtures("either_tokeniser")
def test_shuffled_file_sorts_numbers_and_leaves_words(write, monkeypatch):
    monkeypatch.setattr(ordering, "_GLANCE_ROWS", 10)
    frame = table(list("pqrs"), SORTABLE["text"], SORTABLE["iso"]).sample(frac=1, random_state=0)
    found = read_labelled(write(frame.to_csv(index=False)))
    assert levels(found) == [list(frame["a"].unique()), SORTABLE["text"], SORTABLE["iso"]]
    assert_cells_kept(found, frame)


def test_waves_that_were_appended_keep_their_order():
    modes = [list("qprs"), [30, 20, 10, 0], ["pre", "mid", "post", "late"]]
    full = table(*modes).drop([1, 4, 5])
    early = full["c"].isin(["pre", "mid"])
    assert levels(from_frame(pd.concat([full[early], full[~early]]))) == modes


def test_cohorts_with_no_year_in_common_are_sorted(write):
    path = write("id,year,u,v\nA,2003,1,5\nA,2004,2,3\nB,2001,4,4\nB,2002,7,1\n")
    years = read_labelled(path, layout="variables", modes=["id", "year"]).levels[2]
    assert years.tolist() == ["2001", "2002", "2003", "2004"]


def test_ordered_categories_sort_shuffled_rows():
    times = ["pre", "mid", "post"]
    frame = table(range(4), range(4), times).sample(frac=1, random_state=2)
    assert list(frame["c"].unique()) != times
    assert levels(from_frame(frame.astype({"c": pd.CategoricalDtype(times, True)})))[2] == times


def test_dates_that_sort_in_two_ways_get_a_note():
    frame = table(range(4), range(4), ["01/02/2020", "02/01/2020", "03/01/2020"])
    assert levels(from_frame(frame))[2][0] == "01/02/2020"
    with pytest.warns(DataWarning, match="'c'.*the day or the month"):
        from_frame(frame.sample(frac=1, random_state=0))


@pytest.mark.parametrize(
    ("first", "second", "union"),
    [
        ([300, 320, 340], [290, 310, 320], [290, 300, 310, 320, 340]),
        ([340, 320, 300], [330, 320, 310], [340, 330, 320, 310, 300]),
        ([320, 300, 310], [300, 310, 320], [300, 310, 320]),
        (["pre", "post"], ["pre", "mid", "post"], ["pre", "mid", "post"]),
    ],
)
def test_unequal_grids_merge_in_order(write, tmp_path, first, second, union):
    sheets = {
        name: [["", "u", "v"], *([label, union.index(label), -1] for label in labels)]
        for name, labels in (("s1", first), ("s2", second))
    }
    for name, rows in sheets.items():
        write("\n".join(",".join(map(str, row)) for row in rows), f"folder/{name}.csv")
    for path in (tmp_path / "folder", write_workbook(tmp_path / "book.xlsx", sheets)):
        found = read_labelled(path)
        assert levels(found)[0] == list(map(str, union))
        assert np.nanmax(found.values[:, 0], axis=1).tolist() == list(range(len(union)))


@pytest.mark.parametrize("kept", ["i > j", "i < j", "i != j"])
def test_triangles_keep_the_order_of_their_levels(kept):
    names = ["red", "green", "blue", "amber"]
    frame = table(names, names, ["s1", "s2"])
    frame = frame.assign(i=frame["a"].map(names.index), j=frame["b"].map(names.index)).query(kept)
    found = squared(labelled(frame[["a", "b", "c", "value"]]))
    assert levels(found)[:2] == [names, names]
    assert_cells_kept(found, frame)
