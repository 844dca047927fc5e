import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import jaxparafac as jp
from tests.samples import SHAPE, quietly


def generate(rng, noise):
    return jp.simulate(SHAPE, 2, congruence=0.3, noise=noise, seed=rng)


def run(generator=generate, **changes):
    design = {"conditions": {"noise": [0.1, 0.6]}, "replicates": 6, "chunk_size": 2, "starts": 4}
    return jp.study(generator, [jp.Parafac(2)], **design | changes)


def test_each_row_is_the_fit_of_its_own_replicate():
    found = run(measures={"cosine": lambda fit, truth: fit.triple_cosine})
    x, truth = generate(np.random.default_rng([0, 1, 4]), 0.6)
    fit, row = jp.fit(x, jp.Parafac(2), starts=4), found.table.iloc[10]
    assert (row["noise"], row["replicate"], row["model"], row["converged"]) == (
        0.6,
        4,
        "Parafac(2)",
        True,
    )
    expected = [fit.explained, jp.congruence(truth, fit).min(axis=None), fit.triple_cosine]
    np.testing.assert_allclose(
        row[["explained", "recovery", "cosine"]].astype(float), expected, atol=1e-5
    )
    assert found.means["recovery"].is_monotonic_decreasing
    assert found.plot("recovery").axes
    assert "None failed" in found.summary()


def test_a_replicate_does_not_depend_on_how_many_there_are():
    more = run(replicates=8).table
    pd.testing.assert_frame_equal(more[more["replicate"] < 6].reset_index(drop=True), run().table)


def test_undetermined_loadings_are_counted_and_warned_of_again_on_resuming(tmp_path):
    def thin(rng, noise):
        x, truth = generate(rng, noise)
        x[0, 0, 0] = np.nan
        if noise > 0.5 and rng.uniform() < 0.5:
            x[3].flat[1:] = np.nan
        return x, truth

    thinned = [
        n for n in range(6) if np.isnan(thin(np.random.default_rng([0, 1, n]), 0.6)[0][3, 1, 1])
    ]
    assert 0 < len(thinned) < 6
    expected = (
        f"^{len(thinned)} of the 12 fits .* noise=0.6, replicate {thinned[0]}: .*undetermined"
    )
    for _ in range(2):
        with pytest.warns(jp.UniquenessWarning, match=expected) as caught:
            found = run(thin, folder=tmp_path)
        assert len(caught) == len(found.warnings) == 1
        assert "undetermined" in found.summary()
        assert found.table.columns[-1] == "error"


@pytest.mark.slow
def test_a_warning_about_the_shape_counts_every_replicate():
    with pytest.warns(jp.UniquenessWarning, match="^6 of the 6 fits .* replicate 0"):
        run(lambda rng: rng.standard_normal((*SHAPE[:2], 1)), conditions=None)


def test_a_replicate_that_fails_is_a_row_that_says_so():
    def unreliable(rng, noise):
        (x, truth), luck = generate(rng, noise), rng.uniform()
        return (x if luck < 0.5 else x * np.inf if luck < 0.8 else 1 / 0), truth

    with pytest.warns(jp.JaxparafacWarning, match="failed"):
        table = run(unreliable).table
    failed = table["error"].notna()
    assert {error.split(":")[0] for error in table["error"][failed]} == {
        "InputError",
        "ZeroDivisionError",
    }
    assert table["explained"][failed].isna().all()
    np.testing.assert_allclose(table["explained"][~failed], run().table["explained"][~failed])


@pytest.mark.slow
def test_a_study_that_is_killed_resumes_to_the_same_table(tmp_path):
    script = f"""if True:
        import itertools, os, signal
        from tests.studies.test_study import generate, run
        calls = itertools.count()
        def doomed(rng, noise):
            if next(calls) == 9:
                os.kill(os.getpid(), signal.SIGKILL)
            return generate(rng, noise)
        run(doomed, folder={str(tmp_path)!r})
    """
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2]).returncode
        == -signal.SIGKILL
    )
    saved = {file: file.stat().st_mtime_ns for file in tmp_path.glob("chunk-*")}
    assert len(saved) == 3
    pd.testing.assert_frame_equal(run(folder=tmp_path).table, run().table, check_exact=True)
    assert saved == {file: file.stat().st_mtime_ns for file in saved}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": 1}, "settings"),
        ({"replicates": 4}, "replicates"),
        ({"generator": lambda rng, noise: generate(rng, 2 * noise)}, "generator"),
    ],
)
def test_a_folder_of_another_design_is_refused(tmp_path, change, cause):
    run(folder=tmp_path)
    with pytest.raises(jp.InputError, match=f"another design.*{cause}"):
        run(folder=tmp_path, **change)


def test_a_class_may_gain_a_field_that_is_at_its_default(tmp_path):
    table, file = run(folder=tmp_path).table, tmp_path / "design.json"
    content = json.loads(file.read_text())
    del content["design"]["models"]["Parafac(2)"]["fields"]["constraints"]
    del content["design"]["settings"]["fields"]["seed"]
    file.write_text(json.dumps(content))
    pd.testing.assert_frame_equal(run(folder=tmp_path).table, table)
    with pytest.raises(jp.InputError, match=r"another design.*settings"):
        run(folder=tmp_path, seed=1)


def test_a_resumed_study_computes_the_failed_rows_again_and_no_others(tmp_path, monkeypatch):
    def offline_for_some(rng, noise):
        if rng.bit_generator.seed_seq.entropy[2] in (0, 1):
            raise OSError("The share is offline.")
        return generate(rng, noise)

    monkeypatch.setenv("HOME", str(tmp_path))
    with pytest.warns(jp.JaxparafacWarning, match="4 of 12 fits failed"):
        run(offline_for_some, folder="~/study", measures={"run": lambda *_: 1})
    table = run(folder=tmp_path / "study", measures={"run": lambda *_: 2}).table
    assert list(table["run"]) == [2, 2, 1, 1, 1, 1] * 2
    pd.testing.assert_frame_equal(table.drop(columns="run"), run().table)


@pytest.mark.slow
def test_a_class_from_a_script_keeps_its_fields_in_another_process():
    class AtLeast(jp.Constraint):
        floor: float
        label: str = "none"

    script = """if True:
        import pickle, sys, jax
        print(jax.tree.map(lambda leaf: leaf, pickle.load(sys.stdin.buffer)))
    """
    sent = cloudpickle.dumps(AtLeast(0.5, "half"))
    ended = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True)
    assert ended.stdout.decode().strip() == "AtLeast(0.5, label='half')"


def test_a_folder_of_format_1_resumes(tmp_path):
    def counting(rng, noise):
        return np.arange(1.0, 13).reshape(3, 2, 2) + noise

    folder = shutil.copytree(Path(__file__).parents[1] / "formats" / "study-1", tmp_path / "study")
    table = run(
        counting, folder=folder, replicates=1, measures={"kept": lambda *_: "computed again"}
    ).table
    assert list(table["kept"]) == ["from the folder"] * 2


@pytest.mark.slow
@quietly
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_cluster_that_loses_a_worker_gives_the_local_table(tmp_path):
    caller = os.getpid()

    def fatal_once(rng, noise):
        if noise > 0.5 and os.getpid() != caller and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return jp.simulate((8, 6, 5), 2, congruence=0.3, noise=noise, seed=rng)

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    scheduler = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **loopback
        ) as cluster,
        Client(cluster) as client,
    ):
        table = run(fatal_once, client=client).table
    assert (tmp_path / "died").exists()
    pd.testing.assert_frame_equal(table, run().table, check_exact=True)
