"""Non-negative Tucker, against planted arrays and its optimality conditions."""

from functools import partial

import jax
import numpy as np
import pytest

import jaxparafac as jp
from tests.fitting.test_gradients import assert_matches_differences
from tests.samples import SHAPE, quietly, with_holes

pytestmark = quietly
slow = pytest.mark.slow
RANKS = 3, 2, 2
MODEL = jp.Tucker(RANKS, nonnegative=True)
product = partial(np.einsum, "pqr,ip,jq,kr->ijk")


def planted(seed=0, noise=0.0):
    rng = np.random.default_rng(seed)
    x = product(*(rng.uniform(size=s) ** 2 for s in [RANKS, *zip(SHAPE, RANKS, strict=True)]))
    return x + noise * x.std() * rng.standard_normal(SHAPE)


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, pytest.param(0.15, marks=slow)])
def test_exact_arrays_are_recovered_with_default_settings(missing):
    for seed in range(5):
        fit = jp.fit(with_holes(planted(seed), missing), MODEL)
        assert fit.converged
        np.testing.assert_allclose(fit.reconstruct(), planted(seed), atol=1e-4)


@slow
@pytest.mark.parametrize(("ranks", "missing"), [(RANKS, 0), (RANKS, 0.15), ((3, None, 2), 0.15)])
def test_the_solution_meets_the_optimality_conditions(ranks, missing):
    x = with_holes(planted(noise=0.5), missing)
    fit = jp.fit(x, jp.Tucker(ranks, nonnegative=True), tol=1e-14)
    core, (a, b, c) = fit.params["core"], fit.factors
    residuals = np.nan_to_num(x - product(core, a, b, c))
    assert np.sum(residuals**2) == pytest.approx(fit.loss)
    pulls = [
        (core, np.einsum("ijk,ip,jq,kr->pqr", residuals, a, b, c)),
        (a, np.einsum("ijk,pqr,jq,kr->ip", residuals, core, b, c)),
        (c, np.einsum("ijk,pqr,ip,jq->kr", residuals, core, a, b)),
    ]
    assert any((part == 0).any() for part, _ in pulls)
    for part, pull in pulls:
        assert part.min() >= 0
        assert max(pull.max(), np.abs(pull[part > 0]).max()) < 1e-5
    np.testing.assert_allclose(np.linalg.norm(a, axis=0), 1)


@slow
def test_it_scores_and_saves_but_does_not_rotate(tmp_path):
    x = planted(noise=0.5)
    fit = jp.fit(x, MODEL)
    np.testing.assert_allclose(fit.transform(x[:3], 0), fit.factors[0][:3], atol=1e-3)
    assert fit.transform(-x[:3], 0).to_numpy().min() >= 0
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(jp.load(tmp_path / "fit.nc").reconstruct(), fit.reconstruct())
    turned = [factor @ np.linalg.qr(factor[:4].T)[0] for factor in fit.factors]
    assert jp.congruence(fit, turned).min().min() < 0.99
    with pytest.raises(jp.InputError, match="not free to rotate"):
        fit.rotate("varimax")
    with pytest.raises(jp.InputError, match="F test"):
        fit.f_test()


@slow
@pytest.mark.usefixtures("x64")
def test_the_fitted_array_has_the_gradient_that_differences_show():
    def probe(x):
        found = jp.solve(x, MODEL, jax.random.key(0), starts=4)
        fitted = jax.numpy.einsum("pqr,ip,jq,kr->ijk", found.params["core"], *found.factors)
        return found.loss + (fitted * np.cos(np.arange(fitted.size)).reshape(SHAPE)).sum()

    assert_matches_differences(probe, planted(noise=0.3), 1e-6)
