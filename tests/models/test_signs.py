"""Optima that no sweep can cross to, since a weight would have to change its sign."""

import numpy as np
import pytest

import jaxparafac as jp
from benchmarks import recovery
from tests.reference import needs_data, real
from tests.samples import PLANTED, outer, quietly

pytestmark = quietly


@pytest.mark.sampled
@pytest.mark.slow
@pytest.mark.parametrize("name", ["parafac2", "dedicom", "indirect-parafac2", "paratuck2"])
def test_many_slices_with_weights_of_either_sign_are_recovered_and_scored(name):
    build, plant = recovery.CASES[name]
    for seed in range(3):
        x = plant(np.random.default_rng(seed))
        fit = jp.fit(x, build(), starts=12)
        assert recovery.error(x, fit.reconstruct()) < 1e-8
        found, weights = fit.transform(x, 2).to_numpy(), fit.factors[2]
        sides = np.sign(np.sum(found * weights, axis=1, keepdims=True))
        np.testing.assert_allclose(found * sides, weights, atol=1e-3 * np.abs(weights).max())


@needs_data
@pytest.mark.slow
def test_parafac2_finds_the_mixed_signs_of_holzinger_with_any_seed():
    x, preprocess = real("holzinger"), jp.Preprocess(center=[0], scale=[1])
    for seed in range(5):
        fit = jp.fit(x, jp.Parafac2(2), preprocess=preprocess, seed=seed)
        assert fit.explained == pytest.approx(0.5384565, abs=1e-6)
        assert fit.factors[2].min() < 0


@pytest.mark.slow
def test_a_new_slice_is_scored_with_the_signs_that_it_has():
    planted = PLANTED["parafac2"]
    fit = jp.fit(planted.x, planted.model)
    weights = fit.factors[2][0] * [1, -1]
    new = fit.loadings(0).loc[0].to_numpy() * weights @ fit.factors[1].T
    found = fit.transform([new], 2).to_numpy()[0]
    np.testing.assert_allclose(found * np.sign(found[0] * weights[0]), weights, rtol=1e-4)


def test_indscal_takes_weights_of_either_sign_if_asked():
    a, d = PLANTED["indscal"].loadings.values()
    x = outer(a, a, d - 1)
    fit = jp.fit(x, jp.Indscal(2, nonnegative=False))
    assert fit.explained > 1 - 1e-9
    assert jp.congruence([a, d - 1], fit.factors[1:]).abs().min(axis=None) > 1 - 1e-6
    assert fit.factors[2].min() < 0


@pytest.mark.slow
def test_signed_indscal_is_stationary_and_knows_when_it_degenerates():
    a, d = PLANTED["indscal"].loadings.values()
    model, noise = jp.Indscal(2, nonnegative=False), np.random.default_rng(0).normal(size=(6, 6, 8))
    x = outer(a, a, d - 1) + 0.05 * (noise + noise.transpose(1, 0, 2))
    fit = jp.fit(x, model)
    residuals, (found, _, weights) = x - fit.reconstruct(), fit.factors
    assert np.abs(np.einsum("ijk,ir,jr->kr", residuals, found, found)).max() < 1e-4
    assert np.abs(np.einsum("ijk,jr,kr->ir", residuals, found, weights)).max() < 1e-3
    # A limit of two cancelling dimensions, which is not itself of rank two.
    first, second = a[:, :1], a[:, 1:]
    mixed = outer(first, second, d[:, :1])
    assert jp.fit(
        mixed + mixed.transpose(1, 0, 2) + outer(first, first, d[:, 1:]), model
    ).degenerate
