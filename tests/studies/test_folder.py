import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxparafac as jp
from jaxparafac.studies import methods
from tests.samples import quietly
from tests.studies.designs import generate, run

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture
def fitted(monkeypatch):
    """The number of arrays in each stack that a study has fitted."""
    counts, fit = [], methods.fit_reviewed

    def counting(problem, settings):
        counts.append(len(problem.values))
        return fit(problem, settings)

    monkeypatch.setattr(methods, "fit_reviewed", counting)
    return counts


def cosine(fit, truth):
    return fit.triple_cosine


def residual(fit, truth):
    return {"loss": fit.loss, "cell": fit.reconstruct()[0, 0, 0], "stages": len(fit.stages)}


@pytest.mark.parametrize(
    ("growth", "fits", "reused"),
    [
        ({}, 0, 12),
        ({"replicates": 8}, 4, 12),
        ({"replicates": 2}, 0, 4),
        ({"conditions": {"noise": [0.1, 0.6, 0.3]}}, 6, 12),
        ({"models": {"new": jp.Parafac(1), "renamed": jp.Parafac(2)}}, 12, 12),
        ({"measures": {"residual": residual, "cosine": cosine}}, 0, 0),
        ({"max_sweeps": 1999}, 12, 0),
        ({"solver": jp.ALS()}, 12, 0),
        ({"seed": 1}, 12, 0),
    ],
)
def test_a_folder_computes_only_what_is_new(tmp_path, fitted, growth, fits, reused):
    pilot = {"measures": {"cosine": cosine}, "preprocess": jp.Preprocess(scale=[1])}
    run(folder=tmp_path, **pilot)
    fitted.clear()
    grown = run(folder=tmp_path, **pilot | growth)
    assert (sum(fitted), grown.reused) == (fits, reused)
    pd.testing.assert_frame_equal(grown.table, run(**pilot | growth).table, rtol=1e-4)
    assert run(folder=tmp_path, **pilot).reused == 12


@pytest.mark.parametrize("loss_of_fits", ["not kept", "damaged"])
def test_a_new_measure_fits_again_if_it_must_and_repeats_no_other(tmp_path, fitted, loss_of_fits):
    calls = []

    def counted(fit, truth):
        calls.append(1)
        return 1

    measures = {"old": counted}
    run(folder=tmp_path, measures=measures, keep_fits=loss_of_fits != "not kept")
    for file in tmp_path.glob("fits-*"):
        file.write_bytes(file.read_bytes()[:100])
    table = run(folder=tmp_path, measures=measures | {"cosine": cosine}).table
    assert (sum(fitted), len(calls)) == (24, 12)
    np.testing.assert_allclose(table["cosine"], run(measures={"cosine": cosine}).table["cosine"])


def sums(generator, conditions, rival=np.sum, measure=lambda total, truth: total, **options):
    """A study that compiles nothing."""
    design = {"rivals": {"r": rival}, "measures": {"m": measure}, "replicates": 5}
    return jp.study(generator, conditions=conditions, **design | options)


def normal(rng, n, sd=1):
    return rng.normal(0, sd, (n, 2))


def test_seeding_by_values_lets_any_factor_gain_a_level_anywhere(tmp_path):
    sums(normal, {"n": [2, 4], "sd": [1, 3]}, folder=tmp_path, seed_by="values")
    grown = {"sd": [1.0, 1.5, 3.0], "n": np.array([4, 3, 2])}
    found = sums(normal, grown, folder=tmp_path, seed_by="values")
    assert found.reused == 20
    pd.testing.assert_frame_equal(found.table, sums(normal, grown, seed_by="values").table)
    assert (found.table["m"] / found.table["sd"]).round(9).is_unique


def test_chunks_may_change_their_size_and_straddle_files(tmp_path):
    sums(normal, {"n": [2]}, folder=tmp_path, replicates=1003, chunk_size=400)
    found = sums(normal, {"n": [2]}, folder=tmp_path, replicates=1100)
    assert found.reused == 1003
    pd.testing.assert_frame_equal(found.table, sums(normal, {"n": [2]}, replicates=1100).table)


def test_a_condition_that_moves_gets_the_arrays_of_one_run_and_a_warning(tmp_path):
    sums(normal, {"n": [2, 4]}, folder=tmp_path)
    with pytest.warns(jp.JaxparafacWarning, match="1 of the folder's conditions, such as n=4"):
        found = sums(normal, {"n": [2, 3, 4]}, folder=tmp_path)
    pd.testing.assert_frame_equal(found.table, sums(normal, {"n": [2, 3, 4]}).table)


@pytest.mark.parametrize("part", ["generator", "truth", "rival", "measure", "level"])
def test_no_row_outlives_a_value_behind_it(tmp_path, part):
    generator = truth = rival = measure = level = 1

    def study(**options):
        return sums(
            # The first array stays as it was, so that one look at it would not do.
            lambda rng, f: (
                f(normal(rng, 3)) * generator ** rng.bit_generator.seed_seq.entropy[2],
                truth,
            ),
            {"f": [lambda x: level * x]},
            lambda x: x.sum() * rival,
            lambda total, true: total * true * measure,
            **options,
        ).table["m"]

    before = study(folder=tmp_path)
    parts = ["generator", "truth", "rival", "measure", "level"]
    generator, truth, rival, measure, level = (1 + (name == part) for name in parts)
    after = study(folder=tmp_path)
    assert list(after) == list(study()) != list(before)


def test_a_generator_keeps_the_rows_whose_arrays_it_leaves_alone(tmp_path):
    spreads, file = {"low": 1}, tmp_path / "shift.txt"
    file.write_text("0")

    def study():
        draw = lambda rng, kind: normal(rng, 3, spreads[kind]) + float(file.read_text())  # noqa: E731
        return sums(draw, {"kind": list(spreads)}, folder=tmp_path / "runs")

    study()
    spreads["high"] = 2
    assert study().reused == 5
    file.write_text("1")
    assert study().reused == 0


@pytest.mark.slow
@quietly
def test_a_corrected_constraint_is_fitted_again(tmp_path):
    def corrected(rows):
        class Mine(jp.Constraint):
            def update(self, equations, current):
                return equations.solve(current).at[:rows].set(0.0)

        return {"models": {"mine": jp.Parafac(2, {1: Mine()})}, "replicates": 2}

    run(folder=tmp_path, **corrected(4))
    found = run(folder=tmp_path, **corrected(0))
    np.testing.assert_allclose(found.table["explained"], run(replicates=2).table["explained"], 1e-6)
    assert run(folder=tmp_path, **corrected(4)).reused == 4


def test_only_the_rows_that_failed_are_tried_again(tmp_path, monkeypatch, fitted):
    def offline_for_some(rng, noise):
        if rng.bit_generator.seed_seq.entropy[2] in (0, 1):
            raise OSError("The share is offline.")
        return generate(rng, noise)

    monkeypatch.setenv("HOME", str(tmp_path))
    with pytest.warns(jp.JaxparafacWarning, match="4 of 12 fits failed"):
        run(offline_for_some, folder="~/study")
    table = run(folder=tmp_path / "study").table
    assert sum(fitted) == 12
    pd.testing.assert_frame_equal(table, run().table)


@pytest.mark.slow
def test_a_study_that_is_killed_resumes_to_the_same_table(tmp_path):
    script = f"""if True:
        import itertools, os, signal
        from tests.studies.designs import generate, run
        calls = itertools.count()
        def doomed(rng, noise):
            if next(calls) == 9:
                os.kill(os.getpid(), signal.SIGKILL)
            return generate(rng, noise)
        run(doomed, folder={str(tmp_path)!r})
    """
    ended = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2])
    assert ended.returncode == -signal.SIGKILL
    found = run(folder=tmp_path)
    assert found.reused == 6
    pd.testing.assert_frame_equal(found.table, run().table, check_exact=True)


def test_what_is_not_a_whole_folder_of_ours_is_refused_and_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(jp.InputError, match="holds other files"):
        sums(normal, {"n": [2]}, folder=tmp_path)
    sums(normal, {"n": [2]}, folder=tmp_path / "runs")
    (file,) = (tmp_path / "runs").glob("rows-*")
    later = json.dumps(json.loads(file.read_text()) | {"format_version": 3})
    for text, cause in [(later[:50], "damaged"), (later, "Upgrade")]:
        file.write_text(text)
        with pytest.raises(jp.InputError, match=cause):
            sums(normal, {"n": [2]}, folder=tmp_path / "runs")
        assert file.read_text() == text


def counting(rng, noise):
    return np.arange(1.0, 13).reshape(3, 2, 2) + noise


def test_a_folder_of_format_1_resumes_for_the_design_that_wrote_it(tmp_path):
    folder = shutil.copytree(FORMATS / "study-1", tmp_path / "study")
    design = {"folder": folder, "replicates": 1, "measures": {"kept": lambda *_: "again"}}
    with pytest.raises(jp.InputError, match=r"earlier release for another design.*generator"):
        run(lambda rng, noise: 2 * counting(rng, noise), **design)
    with pytest.raises(jp.InputError, match="differs in its settings"):
        run(counting, seed=1, **design)
    with pytest.warns(jp.JaxparafacWarning, match="did not record the code of kept"):
        assert list(run(counting, **design).table["kept"]) == ["from the folder"] * 2
    assert run(counting, **design).reused == 2


@pytest.mark.slow
@quietly
def test_a_folder_of_format_1_grows(tmp_path):
    folder = shutil.copytree(FORMATS / "study-1", tmp_path / "study")
    design = {"folder": folder, "replicates": 2, "conditions": {"noise": [0.1, 0.6, 0.9]}}
    table = run(counting, measures={"kept": lambda *_: "new"}, **design).table
    assert list(table["kept"]) == ["from the folder", "new"] * 2 + ["new"] * 2
    assert set(run(counting, measures={"kept": lambda *_: "mended"}, **design).table["kept"]) == {
        "mended"
    }


def format_2(folder):
    def whole_numbers(rng, noise):
        return rng.integers(9, size=(3, 2, 2)) + noise

    models = [jp.Parafac(1), jp.Parafac(1, {0: jp.NonNegative()}), jp.Tucker((1, 1, 1))]
    options = {"preprocess": jp.Preprocess(scale=[1]), "seed_by": "values", "keep_fits": False}
    return run(whole_numbers, models=models, replicates=2, folder=folder, **options)


def test_a_folder_of_format_2_resumes(tmp_path):
    """It fails if a model, the settings or an array get another fingerprint."""
    assert format_2(shutil.copytree(FORMATS / "study-2", tmp_path / "study")).reused == 12
