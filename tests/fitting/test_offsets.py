"""Means that are fitted with the model, and the warning when plain ones are biased."""

import numpy as np
import pytest

import jaxparafac as jp
from tests.samples import noisy, outer, quietly, with_holes

FITTED = jp.Preprocess(center=[0], offsets="fitted")


def dropout(noise=0.0):
    """Complete data, and the same after the low scorers have left; then the planted loadings."""
    rng = np.random.default_rng(1)
    a, b = rng.normal(size=(60, 2)), rng.normal(size=(6, 2))
    c = np.c_[np.linspace(1, 2, 5), np.linspace(2, 0.5, 5)]
    whole = outer(a, b, c) + 3 * rng.normal(size=(6, 5)) + noise * rng.normal(size=(60, 6, 5))
    stayed = a[:, :1] >= np.quantile(a[:, 0], np.arange(5) / 8)
    return whole, np.where(stayed[:, None], whole, np.nan), [a - a.mean(axis=0), b, c]


@pytest.mark.slow
def test_fitted_offsets_undo_dropout_and_plain_means_warn(tmp_path):
    whole, x, planted = dropout()
    with pytest.warns(jp.DataWarning, match="biased the centring"):
        jp.fit(x, jp.Parafac(2), preprocess=jp.Preprocess(center=[0]))
    fit = jp.fit(x, jp.Parafac(2), preprocess=FITTED)
    assert jp.congruence(fit, planted).min(axis=None) > 1 - 1e-6
    assert (fit.explained, fit.penalty, fit.params) == (pytest.approx(1), 0, {})
    fit.save(tmp_path / "fit.nc")
    for one in (fit, jp.load(tmp_path / "fit.nc")):
        np.testing.assert_allclose(one.reconstruct(original=True), whole, atol=1e-4)
    np.testing.assert_allclose(fit.transform(x), fit.factors[0], atol=1e-4)


@pytest.mark.slow
def test_fitted_offsets_leave_no_mean_in_the_weighted_residuals():
    _, x, _ = dropout(noise=0.3)
    steps = jp.Preprocess(center=[0], scale=[1], offsets="fitted")
    weights = np.random.default_rng(0).uniform(0.5, 1, x.shape)
    fit = jp.fit(x, jp.Parafac(2), preprocess=steps, weights=weights)
    residuals = x - fit.reconstruct(original=True)
    np.testing.assert_allclose(np.nansum(weights * residuals, axis=0), 0, atol=1e-3)
    spreads = np.sqrt(np.nansum((x - np.nanmean(x, axis=0)) ** 2, axis=(0, 2)))[:, None]
    assert fit.loss == pytest.approx(np.nansum(weights * (residuals / spreads) ** 2))


@quietly
def test_the_offsets_of_a_complete_array_are_its_means():
    plain = jp.fit(noisy(), jp.Parafac(2), preprocess=jp.Preprocess(center=[0]))
    assert jp.fit(noisy(), jp.Parafac(2), preprocess=FITTED).loss == plain.loss


def test_cells_missing_at_random_bring_no_warning():
    x = with_holes(noisy())
    assert jp.fit(x, jp.Parafac(2), preprocess=jp.Preprocess(center=[0])).explained > 0.9
