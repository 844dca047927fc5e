"""Against theory, least squares on every row, and the spread of repeated studies."""

import numpy as np
import pandas as pd
import pytest

import jaxparafac as jp
from tests.samples import quietly


def sample(rng, n, mu):
    return rng.normal(mu, 1, n)


def interval(x, truth):
    margin = 1.96 / np.sqrt(len(x))
    return {"value": x.mean(), "lower": x.mean() - margin, "upper": x.mean() + margin}


def study(**changes):
    design = {
        "conditions": {"n": [4, 16], "mu": [0.0, 1.0]},
        "rivals": {"plain": lambda x: x, "shrunk": lambda x: 0.5 * x},
        "measures": {"mean": interval},
    }
    return jp.study(sample, **design | changes)


def performance(found):
    return found.performance("mean.value", "mu", interval=("mean.lower", "mean.upper"))


def test_estimates_agree_with_theory_within_their_errors():
    found = study(conditions={"n": [4], "mu": [1.0]}, replicates=2000)
    table = performance(found).droplevel(["n", "mu"])
    # The shrunk mean is N(0.5, 0.25²), and its interval covers if it is above 0.02.
    expected = [0, 0.5, 0.95, -0.5, np.hypot(0.5, 0.25), 0.9726]
    assert list(table.index[:3]) == [("plain", name) for name in ("bias", "rmse", "coverage")]
    assert (abs(table["estimate"] - expected) < 3 * table["mcse"]).all()
    (gap,) = found.differences("mean.value").itertuples()
    assert gap.Index == (4, 1.0, "shrunk", "plain")
    assert abs(gap.mean + 0.5) < 3 * gap.mcse
    assert (gap.mcse, gap.n) == (pytest.approx(0.25 / np.sqrt(2000), rel=0.05), 2000)


@pytest.mark.slow
def test_monte_carlo_errors_match_the_spread_of_repeated_studies():
    design = {"conditions": {"n": [4], "mu": [0.0, 1.0]}, "replicates": 50}
    repeats = [study(seed=seed, **design) for seed in range(80)]
    for ask in (
        lambda one: one.estimates.dropna(),
        lambda one: performance(one).xs("plain", level="model"),
        lambda one: one.differences("mean.value"),
        lambda one: one.variance_shares("mean.value"),
    ):
        values, errors = np.array([ask(one).to_numpy()[:, :2] for one in repeats]).T
        # The standard deviation of 80 values is itself uncertain by 8%.
        np.testing.assert_allclose(np.sqrt((errors**2).mean(1)), values.std(1, ddof=1), rtol=0.25)


@quietly
def test_shares_of_variance_are_those_of_least_squares_on_an_unbalanced_design():
    conditions = [{"n": n, "mu": mu} for n, mu in [(2, 0), (2, 1), (5, 0), (5, 1), (9, 3), (9, 1)]]
    measures = {"y": lambda x, truth: x.sum() if x[0] > -0.3 else None}
    found = study(conditions=conditions, measures=measures, replicates=20)
    rows, left = found.table.dropna(subset="y"), []
    effects = ["n", "mu", "model", "n × mu", "n × model", "mu × model", "n × mu × model"]
    columns = np.ones((len(rows), 1))
    for effect in effects:
        cells = rows.groupby(effect.split(" × ")).ngroup()
        columns = np.hstack([columns, pd.get_dummies(cells)])
        left.append(np.var(rows["y"] - columns @ np.linalg.lstsq(columns, rows["y"])[0]))
    shares = found.variance_shares("y")
    assert list(shares.index) == [*effects[:-1], "higher interactions", "within conditions"]
    np.testing.assert_allclose(
        shares["share"], -np.diff([1, *left / np.var(rows["y"]), 0]), atol=1e-9
    )
    assert set(shares["n"]) == {len(rows)}


def test_missing_values_are_counted_everywhere_and_pairs_use_whole_pairs():
    measures = {"y": lambda x, truth: x[1] if x[0] > 0.4 else np.nan}
    with pytest.warns(jp.JaxparafacWarning, match="y is missing in .* of the 60 rows"):
        found = study(conditions={"n": [4], "mu": [1.0]}, measures=measures, replicates=30)
    plain, shrunk = (found.table["y"][at::2].reset_index(drop=True) for at in (0, 1))
    assert 30 > plain.count() > shrunk.count()
    row = found.estimates.loc[4, 1.0, "plain", "y"]
    assert list(row) == pytest.approx([plain.mean(), plain.sem(), plain.count()])
    gaps = shrunk - plain
    assert list(found.differences("y").iloc[0]) == pytest.approx(
        [gaps.mean(), gaps.sem(), gaps.count()]
    )
    text = f"{plain.mean():.2f} ({plain.sem():.2f}), n={plain.count()}"
    assert found.tabulate("y", digits=2).loc[(4, 1.0), "plain"] == text
    assert f"n={plain.count()}" in found.summary()


def test_levels_of_any_kind_stay_apart():
    levels = [None, (1, 2), lambda: 1, lambda: 2, np.arange(3)]
    found = jp.study(
        lambda rng, level, cap: rng.normal(size=2),
        conditions={"level": levels, "cap": [None, 2]},
        rivals={"a": min, "b": max},
        measures={"y": lambda y, truth: y},
        replicates=3,
    )
    assert found.tabulate("y").shape == (10, 2)
    assert found.tabulate("y").notna().all(axis=None)
    assert list(found.differences("y")["n"]) == [3] * 10
    assert found.variance_shares("y")["share"].sum() == pytest.approx(1)
    assert "lambda&gt; #2" in found.to_html()


def test_a_plot_draws_each_mean_with_its_interval():
    found = study(replicates=10)
    left, right = found.plot("mean.value", x="n").axes
    assert right.get_title().split() == ["mu", "=", "1.0"]
    table = found.estimates.xs((0.0, "plain", "mean.value"), level=["mu", "model", "measure"])
    ends = np.array(left.collections[0].get_segments())[:, :, 1]
    margins = 2.2622 * table["mcse"]  # Student's t for nine degrees of freedom.
    expected = [table["mean"] - margins, table["mean"] + margins]
    np.testing.assert_allclose(ends.T, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda one: one.differences("error"), "no column of numbers"),
        (lambda one: one.differences("mean.value", baseline="x"), "baseline must be"),
        (lambda one: one.performance("mean.value", 0, interval="mean.lower"), "two columns"),
        (lambda one: one.performance("mu", 0, interval=("mean.upper", "mean.lower")), "is above"),
        (lambda one: one.variance_shares("explained"), "does not vary"),
        (lambda one: one.plot("mean.value", x="sd"), "one of the factors"),
    ],
)
def test_a_question_that_has_no_answer_is_refused(ask, cause):
    with pytest.raises(jp.InputError, match=cause):
        ask(study(replicates=3))
