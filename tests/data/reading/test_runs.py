"""Runs and batches with rows of their own become slices that end in rows of NaN."""

import numpy as np
import pandas as pd
import pytest
import rdata

from benchmarks.real_data import FOLDER
from jaxparafac.data.reading import read
from jaxparafac.errors import DataWarning, InputError
from tests.reference import needs_data

RNG = np.random.default_rng(0)
# Some stamps of one run are also those of another.
RUNS = {
    name: pd.DataFrame(
        RNG.normal(size=(rows, 3)).round(4),
        pd.Index((start + step * np.arange(rows)).round(2), name="time"),
        pd.Index(["250", "260", "270"], name="nm"),
    )
    for name, rows, start, step in [("a", 10, 1, 0.05), ("b", 12, 1.01, 0.06), ("c", 9, 1.03, 0.04)]
}
TABLE = pd.concat(RUNS, names=["run"])
LONG = TABLE.stack(future_stack=True).rename("value")


def assert_runs(x, runs=RUNS, stamped=True):
    assert x.shape == (max(map(len, runs.values())), 3, len(runs))
    for k, run in enumerate(runs.values()):
        np.testing.assert_array_equal(x[: len(run), :, k], run)
        assert x[len(run) :, :, k].isnull().all()
        if stamped:
            np.testing.assert_array_equal(x.stamp[: len(run), k], run.index)


def write_folder(folder, **options):
    for name, run in RUNS.items():
        run.to_csv(folder / f"{name}.csv", **options)
    return folder


@pytest.mark.parametrize("form", ["long", "variables", "folder"])
def test_own_time_stamps_are_found(write, tmp_path, form):
    options = {"layout": form} if form == "variables" else {}
    table = LONG if form == "long" else TABLE
    path = write_folder(tmp_path) if form == "folder" else write(table.to_csv())
    with pytest.warns(DataWarning, match="time stamps of its own"):
        assert_runs(read(path, **options))
    x = read(path, runs="run", **options)
    assert_runs(x)
    assert x.dims[2] == "run" and x.run.values.tolist() == ["a", "b", "c"]


def test_one_mistyped_stamp_changes_no_value(write):
    path = write(TABLE.to_csv().replace("b,1.07,", "b,l.07,"))
    with pytest.warns(DataWarning, match="time stamps of its own"):
        assert_runs(x := read(path, layout="variables"), stamped=False)
    assert x.stamp[1, 1] == "l.07"


def test_matching_by_label_can_be_had(write):
    x = read(write(LONG.to_csv()), runs="none")
    assert dict(x.sizes) == {"run": 3, "time": TABLE.index.unique("time").size, "nm": 3}


def test_shuffled_rows_are_sorted_by_their_stamps(write):
    x = read(write(LONG.sample(frac=1, random_state=0).to_csv()), runs="run")
    assert_runs(x.sortby("run"))


def test_a_shared_clock_and_numbered_persons_keep_their_labels(write):
    shared = {name: run.set_axis(RUNS["b"].index[: len(run)]) for name, run in RUNS.items()}
    x = read(write(pd.concat(shared, names=["run"]).to_csv()), layout="variables")
    assert x.time.values.tolist() == list(map(str, RUNS["b"].index))
    persons = TABLE.reset_index().assign(time=range(len(TABLE))).rename(columns={"time": "id"})
    assert (
        read(write(persons.to_csv(index=False)), layout="variables", modes=["id", "run"]).id.size
        == 31
    )


def test_batches_without_a_column_of_times(write, tmp_path):
    path = write(TABLE.droplevel("time").to_csv(), "t/table.csv")
    assert_runs(read(path, layout="variables", runs="run"), stamped=False)
    with pytest.warns(DataWarning, match="moments of a run"):
        assert_runs(read(path, layout="variables", modes=["run"]), stamped=False)
    assert_runs(read(write(LONG.droplevel("time").to_csv(), "t/l.csv"), runs="run"), stamped=False)
    folder = write_folder(tmp_path, index=False, header=False)
    with pytest.raises(InputError, match="runs option"):
        read(folder)
    assert_runs(read(folder, runs="run"), stamped=False)


def test_a_clock_among_the_variables_gives_the_stamps(write):
    assert_runs(read(write(TABLE.to_csv()), layout="variables", runs="run"))


def test_r_list_of_unequal_matrices(tmp_path):
    for turned in (False, True):
        matrices = {name: (run.T if turned else run).to_numpy() for name, run in RUNS.items()}
        rdata.write_rda(path := tmp_path / "x.rda", {"d": matrices})
        if turned:
            with pytest.warns(DataWarning, match="each is turned"):
                assert_runs(read(path, name="d"), stamped=False)
        else:
            assert_runs(read(path, name="d"), stamped=False)


def test_a_window_is_cut_from_each_run_by_its_own_stamps(write):
    path, window = write(LONG.to_csv()), {name: run.loc[1.1:1.3] for name, run in RUNS.items()}
    assert_runs(read(path, runs="run", keep={"time": "1.1..1.3"}), window)
    assert_runs(read(path, runs="run", where={"time": "1.1..1.3"}), window)
    assert_runs(read(path, runs="run", drop={"run": "b"}), {k: RUNS[k] for k in "ac"})


def test_runs_that_cannot_be_read_name_the_cause(write):
    with pytest.raises(InputError, match=r"\('a', '1.0', '250'\) is given twice"):
        read(write(pd.concat([LONG, LONG[:1]]).to_csv()), runs="run")
    with pytest.raises(InputError, match="layout option to 'variables'"):
        read(write(TABLE.set_axis(list("uvw"), axis=1).to_csv()), runs="run")
    with pytest.raises(InputError, match="no column 'batch'"):
        read(write(LONG.to_csv()), runs="batch")


@needs_data
def test_the_batches_of_a_real_dryer():
    x = read(FOLDER / "dryer.csv", layout="variables", runs="batch_id")
    batches = pd.read_csv(FOLDER / "dryer.csv", index_col="ClockTime").groupby("batch_id")
    assert x.shape == (batches.size().max(), 10, 71)
    for k, (_, batch) in enumerate(batches):
        np.testing.assert_allclose(x[: len(batch), :, k], batch.iloc[:, 1:], rtol=1e-12)
