import numpy as np
import pytest

import jaxparafac as jp
from tests.samples import outer, quietly

pytestmark = pytest.mark.slow
RNG = np.random.default_rng(5)
FACTORS = [RNG.standard_normal((length, 3)) for length in (20, 12, 8)]
CLEAN = outer(*FACTORS)
NOISY = CLEAN + 0.01 * RNG.standard_normal(CLEAN.shape)


def spiked(height, count):
    rng, x = np.random.default_rng(count), NOISY.copy()
    x.flat[rng.choice(x.size, count, replace=False)] += height * rng.choice([-1, -0.6, 0.8], count)
    return x


@pytest.mark.parametrize("loss", [jp.Huber(), jp.Huber(0.03)], ids=repr)
@pytest.mark.parametrize(("height", "count"), [(1e3, 20), (1e4, 100), (1e12, 3), (1e37, 3)])
def test_spikes_of_any_height_leave_the_planted_array(loss, height, count):
    assert (
        np.abs(jp.fit(spiked(height, count), jp.Parafac(3), loss=loss).reconstruct() - CLEAN).max()
        < 0.03
    )


def test_the_result_is_a_minimum_for_the_real_array_and_reports_its_loss():
    x, delta = spiked(1e4, 100), 0.03
    fit = jp.fit(x, jp.Parafac(3), loss=jp.Huber(delta))
    residuals = x - fit.reconstruct()
    pulls = np.clip(residuals, -delta, delta)
    slopes = np.einsum("ijk,jr,kr->ir", pulls, *(f / np.abs(f).max() for f in fit.factors[1:]))
    assert np.abs(slopes).max() < 0.01 * delta
    assert fit.descent.value == pytest.approx(np.sum(pulls * (residuals - pulls / 2)), rel=1e-12)
    assert fit.loss == pytest.approx(np.sum(residuals**2), rel=1e-12)
    assert len(fit.starts) == 32


def test_each_array_of_a_stack_is_judged_by_itself():
    fits = jp.fit_many([NOISY, spiked(1e4, 100)], jp.Parafac(3), loss=jp.Huber())
    assert all(np.abs(fit.reconstruct() - CLEAN).max() < 0.03 for fit in fits)


def test_new_levels_are_scored_alike_whatever_the_height_of_a_spike():
    fit, new = jp.fit(NOISY, jp.Parafac(3), loss=jp.Huber()), np.repeat(NOISY[:1], 3, axis=0)
    new[:, 2, 1] = 50, 1e8, 1e30
    scores = fit.transform(new).to_numpy()
    np.testing.assert_allclose(scores, scores[[0, 0, 0]], atol=1e-4)
    np.testing.assert_allclose(scores[0], fit.factors[0][0], atol=1e-3)


def test_a_spike_that_centring_has_spread_is_named():
    x, options = NOISY.copy(), {"loss": jp.Huber(), "preprocess": jp.Preprocess(center=[0])}
    x[3, 2, 1] += 10
    assert jp.congruence(FACTORS, jp.fit(x, jp.Parafac(3), **options))[1:].min(axis=None) > 0.999
    x[3, 2, 1] += 300
    with pytest.warns(jp.DataWarning, match="Centring has spread the spike at level '3'"):
        jp.fit(x, jp.Parafac(3), **options)


def test_a_real_peak_far_above_the_other_cells_is_kept():
    factors = [factor.copy() for factor in FACTORS]
    for factor in factors:
        factor[:, 0] = 8 * np.exp(-0.5 * ((np.arange(len(factor)) - 4) / 0.8) ** 2)
    fit = jp.fit(outer(*factors) + NOISY - CLEAN, jp.Parafac(3), loss=jp.Huber())
    assert jp.congruence(factors, fit).min(axis=None) > 0.999


@quietly
@pytest.mark.parametrize("noise", [0, 1e-7, 1e-4])
def test_narrow_peaks_on_an_empty_ground_are_no_spikes(noise):
    places = [(3, 10, 16), (2, 9, 5), (6, 1, 3)]
    factors = [
        np.exp(-0.5 * ((np.arange(length)[:, None] - centres) / 0.7) ** 2)
        for length, centres in zip(CLEAN.shape, places, strict=True)
    ]
    x = outer(*factors) + noise * (NOISY - CLEAN) / 0.01
    fit = jp.fit(x, jp.Parafac(3), loss=jp.Huber(0.01))
    assert jp.congruence(factors, fit).min(axis=None) > 0.999
