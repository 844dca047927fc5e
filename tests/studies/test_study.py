import pickle
import subprocess
import sys
import warnings

import cloudpickle
import numpy as np
import pandas as pd
import pytest

import jaxparafac as jp
from tests.samples import SHAPE, quietly
from tests.studies.designs import generate, run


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
        warned = found.table.dropna(subset="warnings")
        assert list(warned["replicate"]) == thinned
        assert set(warned["warnings"]) == {"UniquenessWarning"}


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


def test_a_table_a_list_and_a_mapping_of_conditions_give_one_study():
    def cheap(conditions):
        rivals = {"sum": lambda x: x.sum()}
        measures = {"sum": lambda total, truth: total}
        draw = lambda rng, n, sd: rng.normal(0, sd, n)  # noqa: E731
        return jp.study(draw, conditions=conditions, rivals=rivals, measures=measures).table

    rows = [{"n": 3, "sd": 0.5}, {"sd": 0.5, "n": 7}]
    expected = cheap({"n": [3, 7], "sd": [0.5]})
    for conditions in (rows, pd.DataFrame(rows)):
        pd.testing.assert_frame_equal(cheap(conditions), expected)
    assert expected["sum"].iloc[-1] == np.random.default_rng([0, 1, 99]).normal(0, 0.5, 7).sum()


@quietly
def test_models_and_measures_get_the_factors_that_they_name():
    measures = {
        "seen": lambda fit, truth, rank: {"rank": fit.factors[0].shape[1], "asked": rank},
        "all": lambda fit, truth, **condition: len(condition),
        "whole": lambda fit, truth, condition: condition["noise"],
    }
    conditions = {"noise": [0.1], "rank": [1, 2]}
    models = {"own": lambda rank: jp.Parafac(rank)}
    table = run(models=models, conditions=conditions, measures=measures, replicates=2).table
    assert list(table["seen.rank"]) == list(table["seen.asked"]) == [1, 1, 2, 2]
    assert (set(table["all"]), set(table["whole"])) == ({2}, {0.1})


def test_a_measure_keeps_its_default_and_says_so():
    with pytest.warns(jp.JaxparafacWarning, match="keeps its default for 'noise'"):
        table = run(measures={"own": lambda fit, truth, noise=7: noise}).table
    assert set(table["own"]) == {7}


def test_rivals_see_the_models_arrays_and_cannot_spoil_them():
    def spoiling(x):
        x *= 0
        return [np.ones((n, 2)) for n in x.shape]

    rivals = {"spoiling": spoiling, "same": lambda x: jp.fit(x, jp.Parafac(2), starts=4)}
    table = run(rivals=rivals, replicates=2, conditions={"noise": [0.1]}).table.set_index("model")
    columns = ["explained", "recovery"]
    np.testing.assert_allclose(table.loc["same", columns], table.loc["Parafac(2)", columns], 1e-5)
    truth = generate(np.random.default_rng([0, 0, 0]), 0.1).factors
    expected = jp.congruence(truth, spoiling(np.ones(SHAPE))).min(axis=None)
    assert table.loc["spoiling", "recovery"].iloc[0] == pytest.approx(expected)


@quietly
def test_what_a_rival_or_a_measure_raises_or_warns_of_stays_in_its_row():
    def touchy(x):
        if x[0] > 0.7:
            raise MemoryError("Too large.")
        if x[0] < 0.3:
            warnings.warn("Small.", RuntimeWarning, stacklevel=1)
        return x[0]

    measures = {"u": lambda u, _: u, "high": lambda u, _: True if u > 0.5 else [1, 2]}
    rivals = {"touchy": touchy, "calm": lambda x: x[0]}
    found = jp.study(lambda rng: rng.uniform(size=1), rivals=rivals, measures=measures)
    calm, own = (found.table[found.table["model"] == n].reset_index() for n in ("calm", "touchy"))
    u = calm["u"]
    assert list(own["error"].eq("MemoryError: Too large.").fillna(False)) == list(u > 0.7)
    assert list(own["warnings"].eq("RuntimeWarning").fillna(False)) == list(u < 0.3)
    assert list(calm["error"].str.startswith("high: InputError").fillna(False)) == list(u <= 0.5)
    assert found.estimates.loc[("calm", "high"), "n"] == sum(u > 0.5)
    assert f"{sum(u < 0.3)} of the 100 fits of touchy" in str(found.warnings[0])
    recalled = found.recall(own["index"][u.idxmax()])
    assert (recalled.x[0], recalled.fit, type(recalled.error)) == (u.max(), None, MemoryError)
    assert isinstance(found.recall(calm["index"][u.idxmin()]).error, jp.InputError)


def test_a_row_is_called_back_and_a_changed_generator_is_noticed():
    scale = 1
    found = run(lambda rng, noise: generate(rng, scale * noise))
    recalled, (x, truth) = found.recall(10), generate(np.random.default_rng([0, 1, 4]), 0.6)
    np.testing.assert_array_equal(recalled.x, x)
    np.testing.assert_array_equal(recalled.truth[0], truth[0])
    assert recalled.fit.explained == pytest.approx(found.table["explained"][10])
    assert (recalled.condition, recalled.error) == ({"noise": 0.6}, None)
    scale = 0.5
    with pytest.warns(jp.JaxparafacWarning, match="now gives another explained"):
        found.recall(10)
    with pytest.raises(jp.InputError, match="label in the table's index"):
        found.recall(12)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).estimates, found.estimates)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"conditions": {"noise": 0.1}}, "must list its values"),
        ({"conditions": []}, "conditions is empty"),
        ({"conditions": [0.1, 0.2]}, "it holds 0.1"),
        ({"conditions": [{"noise": 0.1}, {"nois": 0.2}]}, "Condition 1 names"),
        ({"conditions": [{"noise": 1}, {"noise": 1.0}]}, "occurs twice"),
        ({"conditions": pd.DataFrame({"noise": [0.1, np.nan]})}, "empty cell"),
        ({"conditions": {"nois": [0.1]}}, "generate needs 'noise'"),
        ({"conditions": {"noise": [0.1], "rank": [2]}}, "No function takes the factor 'rank'"),
        ({"models": []}, "models is empty"),
        ({"models": {"a": "parafac"}}, "must be a function"),
        ({"models": [lambda noise: jp.Parafac(int(noise > 0.5))]}, "fails at noise=0.1: rank"),
        ({"models": [lambda: 3]}, "must return a model"),
        ({"rivals": {"Parafac(2)": len}}, "both called"),
        ({"rivals": [len]}, "rivals must be {name: function}"),
        ({"measures": {"a": lambda fit: 1}}, "must take 2 arguments"),
        ({"measures": {"recovery": max}}, "two columns"),
        ({"seed_by": "name"}, "seed_by must be"),
    ],
)
def test_a_malformed_design_is_refused_before_anything_runs(change, cause, tmp_path):
    with pytest.raises(jp.InputError, match=cause):
        run(lambda rng, noise: pytest.fail("It ran."), folder=tmp_path / "new", **change)
    assert not (tmp_path / "new").exists()
