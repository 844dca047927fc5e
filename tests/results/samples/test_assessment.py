import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxparafac as jp
from tests.samples import PLANTED, labelled, noisy, outer, quietly, with_holes

slow = pytest.mark.slow
X, TWO = labelled(noisy()), jp.Parafac(2)
RNG = np.random.default_rng(0)
B, C = RNG.normal(size=(6, 2)), RNG.normal(size=(5, 2))
NOISE = {
    "white": lambda rng, n: rng.normal(0, 0.1, (n, 6, 5)),
    "by variable": lambda rng, n: rng.normal(0, np.geomspace(0.03, 0.3, 6)[:, None], (n, 6, 5)),
    "by sample": lambda rng, n: rng.normal(0, rng.uniform(0.07, 0.13, (n, 1, 1)), (n, 6, 5)),
}


def drawn(rng, n, noise="white"):
    return outer(rng.normal(3, 1, (n, 2)), B, C) + NOISE[noise](rng, n)


@slow
@quietly
@pytest.mark.parametrize(
    ("noise", "holes", "center"),
    [
        ("white", 0, []),
        ("white", 0, [0]),
        ("white", 0.3, []),
        ("by variable", 0, []),
        ("by sample", 0, []),
    ],
)
def test_each_limit_raises_about_one_false_alarm_in_a_hundred(noise, holes, center):
    rng, rates = np.random.default_rng(1), []
    for seed in range(15):
        fit = jp.fit(drawn(rng, 40, noise), TWO, preprocess=jp.Preprocess(center=center), starts=4)
        table = fit.assess(with_holes(drawn(rng, 1000, noise), holes, seed)).table
        rates.append([np.mean(table[key] > table[f"{key}_limit"]) for key in ("residual", "t2")])
    assert_allclose(np.mean(rates, axis=0), 0.0125, atol=0.0075)


def test_the_statistics_are_those_of_the_textbook():
    fit = jp.fit(X, TWO)
    found, a = fit.assess(X), fit.factors[0]
    deviations = a - a.mean(axis=0)
    t2 = np.sum(deviations @ np.linalg.inv(np.cov(a.T)) * deviations, axis=1)
    assert_allclose(found["t2"], t2, rtol=1e-4)
    assert_allclose(
        found["t2_limit"], 2 * 63 / (8 * 6) * 10.925, rtol=1e-4
    )  # F(2, 6) from a table.
    own = fit.fit_per_level(0)
    assert_allclose(found[["residual", "leverage"]], own[["loss", "leverage"]], rtol=1e-4)


def test_an_interferent_and_an_extreme_sample_are_told_apart_and_traced():
    fit, new = jp.fit(X, TWO), X.copy()
    new.loc["p2", "i4"] += X.std()
    new.loc["p5"] = 12 * fit.reconstruct()[5]
    found = fit.assess(new)
    assert found.table.query("residual > residual_limit").index.tolist() == ["p2"]
    assert found.table.query("t2 > t2_limit").index.tolist() == ["p5"]
    assert found.table.query("outlier").index.tolist() == ["p2", "p5"]
    assert "For p2, the most comes from item i4" in " ".join(found.summary().split())
    assert len(found.plot("p2").axes) == 4
    assert found.to_html().count("<img") == 1


@slow
@quietly
@pytest.mark.parametrize("name", sorted(PLANTED))
def test_every_model_gives_back_its_scores_and_its_contributions_add_up(name):
    x = PLANTED[name].noisy()
    fit = jp.fit(x, PLANTED[name].model)
    found = fit.assess(x)
    assert_allclose(found.scores, fit.loadings(found.table.index.name), atol=1e-3)
    assert found["residual"].sum() == pytest.approx(fit.loss, rel=1e-6)
    assert not found["outlier"].any()
    for statistic in ("residual", "t2"):
        modes = ["item", "trait"] if name == "linked" else [1]
        parts = sum(found.contributions(mode, statistic).sum(axis=1) for mode in modes)
        assert_allclose(parts, found[statistic], rtol=1e-6)


def test_what_cannot_be_assessed_is_refused_with_the_cause():
    fit = jp.fit(X, TWO)
    for cause, call in {
        "level must be": lambda: fit.assess(X, level=99),
        "holds the new samples": lambda: fit.assess(X).contributions("person"),
        "statistic must be": lambda: fit.assess(X).contributions("item", "q"),
        "no new sample 'p9'": lambda: fit.assess(X).plot("p9"),
        "'p0' of mode 'person' has no observed cell": lambda: fit.assess(X.where(X.person != "p0")),
    }.items():
        with pytest.raises(jp.InputError, match=cause):
            call()
