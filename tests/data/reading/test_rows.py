"""Keeping some rows, combining repeated cells, and cells that have no row."""

import numpy as np
import pandas as pd
import pytest

from jaxparafac.data.reading import read
from jaxparafac.errors import DataWarning, InputError

pytestmark = pytest.mark.usefixtures("either_tokeniser")

RNG = np.random.default_rng(0)
CUBE = RNG.normal(size=(4, 3, 2, 2)).round(3)
MODES = ["id", "test", "wave"]
INDEX = pd.MultiIndex.from_product(
    [list("pqrs"), list("xyz"), [1, 2], [1, 2]], names=[*MODES, "rep"]
)
LONG = pd.Series(CUBE.ravel(), INDEX, name="value").reset_index()
LONG.insert(0, "group", np.where(LONG["id"] < "r", "control", "treated"))
COUNTS = RNG.poisson(0.3, (8, 7, 6))
EVENTS = pd.DataFrame(np.argwhere(COUNTS), columns=list("abc")).assign(n=COUNTS[COUNTS > 0])


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_where_keeps_rows_and_spends_its_columns(tmp_path, ending):
    path, where = tmp_path / f"x.{ending}", {"group": "treated", "rep": 2}
    variables = LONG.pivot(index=["group", "rep", "id", "wave"], columns="test", values="value")
    wide = LONG.pivot(index=["id", "group", "rep"], columns=["test", "wave"], values="value")
    wide.columns = [f"{test}_{wave}" for test, wave in wide]
    for table, options in [
        (LONG, {}),
        (variables.reset_index(), {"layout": "variables"}),
        (wide.reset_index(), {"layout": "wide", "slices": 2}),
    ]:
        getattr(table, f"to_{ending}")(path, index=False)
        x = read(path, where=where, **options)
        np.testing.assert_array_equal(x, CUBE[2:, :, :, 1])
        assert x[x.dims[0]].values.tolist() == ["r", "s"]


def test_where_with_several_labels_keeps_the_mode(write):
    path = write(LONG.drop(columns="group").to_csv(index=False))
    x = read(path, where={"id": ["p", "s"], "wave": "2..", "rep": 1}, modes=MODES)
    np.testing.assert_array_equal(x, CUBE[[0, 3], :, 1:, 0])


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"site": "a"}, "no column 'site'"),
        ({"group": "placebo"}, "no level 'placebo'.*'control', 'treated'"),
        ({"group": "control", "id": "s"}, "No row has all"),
    ],
)
def test_where_names_what_it_cannot_find(write, where, message):
    with pytest.raises(InputError, match=message):
        read(write(LONG.to_csv(index=False)), where=where)


def test_replicates_are_averaged_without_their_missing_values(write):
    path = write(LONG.assign(value=[-99, np.nan, -99, *CUBE.flat[3:]]).to_csv(index=False))
    with pytest.raises(InputError, match=r"given twice.*repeats option"):
        read(path, modes=MODES)
    expected = CUBE.mean(axis=3)
    expected[0, 0] = np.nan, CUBE[0, 0, 1, 1]
    np.testing.assert_allclose(read(path, modes=MODES, repeats="mean", missing=-99), expected)
    expected[0, 0, 1] = np.nan
    np.testing.assert_allclose(read(path, modes=MODES, repeats="sum", missing=-99), 2 * expected)
    with pytest.warns(DataWarning, match="nothing was averaged"):
        read(path, modes=[*MODES, "rep"], repeats="mean", missing=-99)


def test_replicate_rows_of_a_matrix_are_averaged(write):
    path = write("id,a1,a2,b1,b2\np,1,2,3,4\nq,0,0,1,1\np,3,4,5,7\n")
    x = read(path, layout="wide", slices=2, repeats="mean")
    assert x.values.tolist() == [[[2, 3], [4, 5.5]], [[0, 0], [1, 1]]]


def test_counts_without_their_zeros(write):
    path = write(EVENTS.to_csv(index=False))
    with pytest.warns(DataWarning, match='absent="zero"'):
        assert read(path).count() == len(EVENTS)
    np.testing.assert_array_equal(read(path, absent="zero"), COUNTS)
    log = write(EVENTS.loc[EVENTS.index.repeat(EVENTS.n)].assign(n=1).to_csv(index=False))
    with pytest.raises(InputError, match="'sum' for counts"):
        read(log, absent="zero")
    np.testing.assert_array_equal(read(log, absent="zero", repeats="sum"), COUNTS)


def test_a_row_that_says_missing_stays_missing_among_zeros(write):
    x = read(write("a,b,value\nx,u,NA\ny,v,2\n"), absent="zero")
    np.testing.assert_array_equal(x, [[np.nan, 0], [0, 2]])


def test_ratings_of_persons_within_groups_are_no_counts(write):
    rows = [f"p{i},{item},g{i % 4},{RNG.integers(1, 6)}\n" for i in range(12) for item in "xyz"]
    assert read(write("id,item,group,value\n" + "".join(rows))).count() == 36


@pytest.mark.parametrize("option", [{"absent": "zero"}, {"repeats": "sum"}, {"where": {"a": 1}}])
def test_an_array_refuses_the_options_of_tables(tmp_path, option):
    np.save(tmp_path / "x.npy", CUBE)
    with pytest.raises(InputError, match=f"leave out the {next(iter(option))} option"):
        read(tmp_path / "x.npy", **option)
