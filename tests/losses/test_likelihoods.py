"""Each likelihood against SciPy's densities, which share no code with it."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxparafac as jp
from tests.samples import outer, quietly

pytestmark = pytest.mark.slow
SHAPE = (20, 8, 6)
RNG = np.random.default_rng(0)
LINEAR = outer(*(RNG.uniform(0.5, 1.3, (length, 1)) for length in SHAPE))
MEANS = np.exp(LINEAR)
CASES = {
    "poisson": (
        jp.Poisson(link="log"),
        RNG.poisson(MEANS),
        lambda x, f: stats.poisson.logpmf(x, np.exp(f)),
    ),
    "bernoulli": (
        jp.Bernoulli(),
        1.0 * (RNG.uniform(size=SHAPE) < special.expit(LINEAR)),
        lambda x, f: stats.bernoulli.logpmf(x, special.expit(f)),
    ),
    "negative-binomial": (
        jp.NegativeBinomial(0.5),
        RNG.negative_binomial(2, 2 / (2 + MEANS)),
        lambda x, f: stats.nbinom.logpmf(x, 2, 2 / (2 + np.exp(f))),
    ),
    "gamma": (jp.Gamma(), RNG.gamma(1, MEANS), lambda x, f: stats.expon.logpdf(x, scale=np.exp(f))),
}


def linear(point):
    return outer(*np.split(point[:, None], np.cumsum(SHAPE)[:2]))


@quietly
@pytest.mark.parametrize("name", CASES)
def test_a_fit_is_the_maximum_of_the_likelihood(name):
    loss, x, density = CASES[name]
    fit = jp.fit(x, jp.Parafac(1), loss=loss, starts=2)
    best = optimize.minimize(lambda point: -density(x, linear(point)).sum(), np.ones(sum(SHAPE)))
    assert fit.converged
    assert -density(x, fit.reconstruct()).sum() == pytest.approx(best.fun, rel=1e-8)
    link = special.logit if name == "bernoulli" else np.log
    np.testing.assert_allclose(link(fit.predict()), linear(best.x), atol=1e-3)
    assert fit.loss == pytest.approx(np.sum((x - fit.predict()) ** 2))
    assert np.sum(fit.residuals().values ** 2) == pytest.approx(2 * fit.descent.value)
    gain = density(x, fit.reconstruct()).sum() - density(x, link(x.mean())).sum()
    assert fit.deviance_explained == pytest.approx(gain / (gain + fit.descent.value))


@quietly
def test_an_estimated_dispersion_maximises_the_likelihood_and_is_saved(tmp_path):
    x = CASES["negative-binomial"][1]
    jp.fit(x, jp.Parafac(1), loss=jp.NegativeBinomial(), starts=2).save(tmp_path / "fit.nc")
    fit = jp.load(tmp_path / "fit.nc")
    best = optimize.minimize_scalar(
        lambda size: -stats.nbinom.logpmf(x, size, size / (size + fit.predict())).sum(),
        bounds=(0.1, 50),
    )
    assert float(fit.descent.loss.split("=")[1][:-1]) == pytest.approx(1 / best.x, rel=1e-3)
    assert list(fit.stages.index) == ["calibration", "search", "finishing"]
    np.testing.assert_allclose(fit.transform(x), fit.factors[0], rtol=1e-3)


def test_a_person_who_always_says_no_is_named_and_a_ridge_gives_an_optimum():
    x = CASES["bernoulli"][1].copy()
    x[3] = 0
    with pytest.warns(jp.ConvergenceWarning, match=r"no optimum.*level '3'"):
        assert not jp.fit(x, jp.Parafac(1), loss=jp.Bernoulli(), starts=2).converged
    assert jp.fit(x, jp.Parafac(1, {0: jp.Ridge(0.01)}), loss=jp.Bernoulli(), starts=2).converged


@quietly
def test_linked_arrays_meet_the_equations_of_a_loss_each():
    counts, table = (
        CASES["poisson"][1],
        LINEAR[:, :3, 0] + 0.1 * np.cos(np.arange(60)).reshape(20, 3),
    )
    model = jp.Linked(1, [("person", "item", "time"), ("person", "trait")])
    fit = jp.fit([counts, table], model, loss=[jp.Poisson(link="log"), None], starts=2)
    (means, fitted), (logs, _) = fit.predict(), fit.reconstruct()
    slopes = ((means - counts) * logs).sum(axis=(1, 2)) + ((fitted - table) * fitted).sum(axis=1)
    np.testing.assert_allclose(slopes, 0, atol=1e-3)
    np.testing.assert_allclose(means, np.exp(logs))


@pytest.mark.parametrize(
    ("loss", "cell", "cause"),
    [
        (jp.Bernoulli(), 2, "holds 2"),
        (jp.Gamma(), 0, "above zero"),
        (jp.NegativeBinomial(), -1, "negative cells"),
        ([jp.Poisson(), None], 1, "for Linked"),
    ],
)
def test_cells_that_a_loss_is_not_defined_for_are_refused(loss, cell, cause):
    x = np.ones(SHAPE)
    x[0, 0, 0] = cell
    with pytest.raises(jp.InputError, match=cause):
        jp.fit(x, jp.Parafac(1), loss=loss)
