"""Held-out error, with centring above all."""

import dataclasses

import numpy as np
import pytest

import jaxparafac as jp
from jaxparafac.procedures.cross_validation import RobustValidation
from tests.samples import SHAPE, exact, noisy, with_holes

TWO = jp.Parafac(2)
ACROSS_TIME = jp.Preprocess(center=[2], scale=[1])


def noise(seed=0):
    return np.random.default_rng(seed).standard_normal(SHAPE)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_exact_data_are_predicted_exactly_whatever_offsets_the_centring_removes(missing):
    x = with_holes(exact().x + 100 * noise()[:, :, :1], missing)
    assert jp.cross_validate(x, TWO, preprocess=ACROSS_TIME).explained == pytest.approx(1, abs=1e-7)


def test_centring_gives_no_held_out_cell_away():
    """A centred cell is minus the sum of its fibre's others, which must not predict it."""
    x, centred = noisy(), jp.Preprocess(center=[2])
    before = jp.cross_validate(x, TWO, preprocess=centred).squared_errors[0, 0, 0]
    errors = []
    for shift in (-1, 1):
        moved = x.copy()
        moved[0, 0, 0] += shift
        errors.append(jp.cross_validate(moved, TWO, preprocess=centred).squared_errors[0, 0, 0])
    # If the prediction stays put, these are (e - 1)² and (e + 1)².
    assert np.mean(errors) == pytest.approx(before + 1, rel=1e-4)


def test_the_error_is_in_the_unit_of_the_whole_preprocessed_array():
    x, scaled = noisy() * np.arange(1, 7)[:, None], jp.Preprocess(scale=[1])
    found = jp.cross_validate(x, TWO, preprocess=scaled)
    assert found.error == pytest.approx(jp.cross_validate(scaled.apply(x), TWO).error)


def test_the_paired_gain_follows_from_the_errors_of_the_cells():
    x, weights = with_holes(noisy()), np.random.default_rng(0).uniform(0.5, 2, SHAPE)
    one, two = (jp.cross_validate(x, TWO, weights=weights, max_sweeps=n) for n in (1, 2000))
    np.testing.assert_array_equal(np.isnan(two.squared_errors), np.isnan(x))
    gains = np.nansum(weights * (one.squared_errors - two.squared_errors), axis=(1, 2))
    totals = np.nansum(weights * x**2, axis=(1, 2))
    gain = gains.sum() / totals.sum()
    error = np.std(gains - gain * totals, ddof=1) / np.sqrt(len(x)) / totals.mean()
    np.testing.assert_allclose(two.gain_over(one), (gain, error))
    assert gain == pytest.approx(two.explained - one.explained)
    assert two.gain_over().gain == pytest.approx(two.explained)
    assert "5 of the 5 folds did not converge" in one.summary()
    with pytest.raises(jp.InputError, match="same cells"):
        two.gain_over(jp.cross_validate(x, TWO, weights=weights, seed=1))


def test_one_wild_fold_neither_decides_a_rank_nor_prints_its_billions():
    one, two = (jp.cross_validate(noisy(), jp.Parafac(rank)) for rank in (1, 2))
    cells = two._cells
    astray = cells._replace(losses=np.where(cells.fold == 3, 1e9, 1) * cells.losses)
    wild = dataclasses.replace(two, _cells=astray)
    robust = RobustValidation.of(wild).gain_over(RobustValidation.of(one))
    kept = cells.fold != 3
    gained = np.sum((one.squared_errors - two.squared_errors)[kept]) / np.sum(noisy()[kept] ** 2)
    assert wild.gain_over(one).gain < 0 < robust.gain == pytest.approx(gained)
    text = " ".join(wild.summary().split())
    assert "worse than no model" in text
    assert "The error of fold 3 is over" in text
    assert " -" not in text


@pytest.mark.slow
def test_log_ratios_are_predicted_exactly_whatever_the_total_of_each_composition():
    x = np.exp(exact().x / exact().x.std() + noise()[:, :1])
    ratios = jp.Preprocess(transform="clr", parts=1)
    assert jp.cross_validate(x, TWO, preprocess=ratios).explained == pytest.approx(1, abs=1e-7)


@pytest.mark.slow
def test_fitted_means_do_not_free_a_centred_mode_from_its_constraint():
    x, centred = jp.simulate(SHAPE, 2, congruence=0.8).x, jp.Preprocess(center=[0])
    fit = jp.fit(x, jp.pforta(2), preprocess=centred)
    assert jp.cross_validate(x, jp.pforta(2), preprocess=centred).explained < fit.explained < 0.999


@pytest.mark.slow
def test_two_centred_occasions_are_their_difference_and_noise_is_not_predicted():
    rng, centred = np.random.default_rng(0), jp.Preprocess(center=[2])
    change = rng.standard_normal((20, 1, 1)) * rng.standard_normal((1, 12, 1)) * [0, 1]
    levels = 50 * rng.standard_normal((20, 12, 1))
    found = jp.cross_validate(levels + change, jp.Parafac(1), preprocess=centred)
    assert found.explained == pytest.approx(1, abs=1e-6)
    assert 0.1 < np.isnan(found.squared_errors).mean() < 0.3
    errors = rng.standard_normal(change.shape)
    assert jp.cross_validate(levels + errors, jp.Parafac(1), preprocess=centred).explained < 0


@pytest.mark.slow
def test_under_huber_a_few_spikes_neither_capture_nor_drown_the_predictions():
    x, centred = noisy(noise=0.02), jp.Preprocess(center=[0])
    spiked = x + 3 * np.abs(x).max() * (np.arange(x.size).reshape(SHAPE) % 97 == 5)
    found = jp.cross_validate(spiked, TWO, preprocess=centred, loss=jp.Huber(0.02 * x.std()))
    assert np.nanmedian(found.squared_errors) < 0.05 * x.var()
    assert found.error < 0.1 * np.nanmean(found.squared_errors)
