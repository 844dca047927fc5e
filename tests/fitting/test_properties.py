"""What must hold of any fit, on arrays, weights and missing cells that are drawn at random.

Set JAXPARAFAC_DRAWS for more draws of each case than the few that a test run can afford.
"""

import os
import warnings

import numpy as np
import pytest

import jaxparafac as jp
from tests.samples import PLANTED, SHAPE, noisy, outer, quietly, with_holes

pytestmark = [pytest.mark.slow, quietly]
DRAWS = range(int(os.environ.get("JAXPARAFAC_DRAWS", 2)))
CASES = {
    "free": (jp.Parafac(2), None),
    "non-negative": (jp.Parafac(2, jp.NonNegative()), None),
    "orthonormal": (jp.pforta(2), None),
    "huber": (jp.Parafac(2), jp.Huber(0.05)),
    "smooth": (jp.Parafac(2, {1: jp.Smooth(0.05)}), None),
    "tucker": (jp.Tucker((2, 2, 2)), None),
    "poisson": (jp.Parafac(2, jp.NonNegative()), jp.Poisson()),
    "unimodal": (jp.Parafac(2, {1: jp.Unimodal()}), None),
    **{name: (PLANTED[name].model, None) for name in ("weighted-pca", "parafac2", "paratuck2")},
}


def drawn(seed):
    rng = np.random.default_rng(seed)
    factors = [rng.gamma(1, size=(length, 2)) for length in SHAPE]
    x = outer(*factors)
    x = np.abs(x + rng.choice([0.01, 0.1, 0.3]) * x.std() * rng.standard_normal(SHAPE))
    return with_holes(x, rng.uniform(0, 0.2), seed), rng.uniform(0.3, 2, SHAPE), factors


def objective(fit):
    return fit.descent.value + fit.penalty / 2 if fit.descent else fit.loss + fit.penalty


@pytest.mark.sampled
@pytest.mark.parametrize("name", CASES)
def test_a_converged_fit_is_an_optimum_that_units_and_order_do_not_change(name):
    model, loss = CASES[name]
    for seed in DRAWS:
        x, weights, planted = drawn(seed)
        options = {"weights": weights, "loss": loss}
        with warnings.catch_warnings(record=True, action="always") as warned:
            fit = jp.fit(x, model, **options)
        if not fit.converged or "ridge refit" in fit.stages.index:
            assert warned, seed
            continue
        again = jp.fit(x, model, init=fit, tol=0, **options)
        assert objective(again) > objective(fit) * (1 - 1e-6), seed
        if isinstance(model, jp.Parafac):
            from_truth = jp.fit(x, model, init=planted, **options)
            assert warned or objective(fit) < objective(from_truth) * (1 + 1e-6), seed
        scores = fit.transform(x, mode=2, weights=weights).to_numpy()
        np.testing.assert_allclose(scores, fit.factors[2], atol=2e-3 * abs(scores).max())
        other = jp.fit(x[:, :, ::-1], model, weights=1e4 * weights[:, :, ::-1], loss=loss)
        # An optimum that so few starts reach may be missed when the levels get other starts.
        is_rare = min(one.diagnostics().agreeing_starts for one in (fit, other)) <= 2
        assert is_rare or objective(other) == pytest.approx(1e4 * objective(fit), rel=1e-6), seed


@pytest.mark.sampled
@pytest.mark.parametrize("model", [jp.pforta(2), jp.Tucker((2, 2, 2)), jp.Parafac2(2)], ids=repr)
def test_a_slice_in_other_units_with_weights_to_match_changes_nothing(model):
    x, weights, _ = drawn(0)
    expected = jp.fit(x, model, weights=weights)
    for size in (100, 1e6):
        units = np.array([size, 1, 1, 1, 1])
        fit = jp.fit(x * units, model, weights=weights / units**2)
        assert fit.loss == pytest.approx(expected.loss, rel=1e-5)


def test_a_component_that_a_lasso_has_emptied_comes_back_from_a_warm_start():
    weak, strong = (jp.Parafac(2, {1: jp.Lasso(strength)}) for strength in (0.01, 1.9))
    x = outer(np.eye(8, 2) * [2, 0.5], np.eye(6, 2), np.eye(5, 2)) + 0.01 * noisy()
    emptied = jp.fit(x, strong, starts=1)
    assert not emptied.factors[2][:, 1].any()
    assert jp.fit(x, weak, init=emptied).explained > 0.99


def test_an_exact_fit_is_neither_degenerate_nor_doubted():
    bases = (np.linalg.qr(np.random.default_rng(0).normal(size=(n, 2))).Q for n in SHAPE)
    cosines = 0.955, 0.955, -0.955
    x = outer(*(q @ [[1, c], [0, (1 - c**2) ** 0.5]] for q, c in zip(bases, cosines, strict=True)))
    with warnings.catch_warnings(action="error"):
        fit = jp.fit(x, jp.Parafac(2))
    assert fit.triple_cosine < -0.85
    assert fit.converged


def test_equal_fixed_weights_leave_the_loadings_free_to_rotate():
    with pytest.warns(jp.UniquenessWarning):
        jp.fit(noisy(), jp.Parafac(2, {2: jp.Fixed(np.ones((5, 2)))}), starts=2)
