"""Split halves, intervals and cross-validation."""

import numpy as np
import pytest

import jaxparafac as jp
from tests.samples import PLANTED, SHAPE, exact, labelled, noisy, outer, quietly

TWO = jp.Parafac(2)
STANDARDISED = jp.Preprocess(center=[0], scale=[1])


def test_congruence_matches_order_sign_and_labels():
    fit = jp.fit(labelled(noisy()), TWO)
    shuffled = [-3 * factor[:, ::-1] for factor in fit.factors]
    np.testing.assert_allclose(jp.congruence(fit, shuffled), 1)
    np.testing.assert_allclose(
        jp.congruence(fit, jp.fit(labelled(noisy())[::-1], TWO)), 1, atol=1e-8
    )
    assert jp.congruence([[[1.0], [0.0]]], [[[3.0], [4.0]]]).iloc[0, 0] == pytest.approx(0.6)


@pytest.mark.slow
@quietly
def test_a_split_is_two_separate_fits_and_an_odd_count_loses_no_one():
    x = labelled(jp.simulate((17, 6, 5), 2, noise=0.3).x + 4)
    found = jp.split_half(x, TWO, splits=3, preprocess=STANDARDISED)
    assert found.congruence.dims == ("split", "mode", "component")
    for (first, second), lowest in zip(found.halves, found.lowest, strict=True):
        assert sorted([*first, *second]) == list(range(17))
        fits = [
            jp.fit(x[half], TWO, preprocess=STANDARDISED).factors[1:] for half in (first, second)
        ]
        assert jp.congruence(*fits).min(axis=None) == pytest.approx(lowest, abs=1e-4)


def test_orthogonal_splits_cross_and_given_groups_pair_up():
    (a, b), (c, d) = jp.split_half(noisy(), TWO, splits="orthogonal").halves
    assert [len(np.intersect1d(left, right)) for left in (a, b) for right in (c, d)] == [2] * 4
    given = jp.split_half(noisy(), TWO, groups=list("abbabaab"))
    assert [half.tolist() for half in given.halves[0]] == [[0, 3, 5, 6], [1, 2, 4, 7]]


@pytest.mark.slow
def test_a_clear_partition_comes_back_and_one_of_noise_does_not():
    a, _, c = exact().factors
    clear = outer(a, np.kron(np.eye(2), np.ones((3, 1))), c)
    noise = np.random.default_rng(0).standard_normal(SHAPE)
    assert jp.split_half(clear + 0.01 * noise, jp.pfocv(2), splits=10).partition_recovered == 1
    assert jp.split_half(noise, jp.pfocv(2), splits=10).partition_recovered < 0.5


@pytest.mark.slow
@quietly
def test_bootstrap_and_jackknife_errors_match_the_spread_over_new_samples():
    rng, (_, b, c) = np.random.default_rng(0), exact().factors
    xs = np.einsum("sir,jr,kr->sijk", rng.standard_normal((100, 60, 2)) * [2, 1], b, c)
    xs += 0.1 * rng.standard_normal(xs.shape)
    spread = np.abs(jp.fit_many(xs, TWO, starts=8).factors[1]).std(axis=0).mean()
    for found in (jp.bootstrap(xs[0], TWO, resamples=100), jp.jackknife(xs[0], TWO)):
        assert found.standard_error(1).mean(axis=None) == pytest.approx(spread, rel=0.25)
        lower, upper = found.interval(1)
        assert (upper - lower).mean(axis=None) == pytest.approx(2 * 1.96 * spread, rel=0.25)
        assert ((lower < found.fit.loadings(1)) & (found.fit.loadings(1) < upper)).all(axis=None)
        assert len(found.table) == 22


@pytest.mark.slow
def test_held_out_error_is_the_noise_and_shows_overfitting():
    x = jp.simulate((20, 15, 10), 2, noise=0.5).x
    variance = np.mean(x**2) * 0.25 / 1.25
    errors = [jp.cross_validate(x, jp.Parafac(rank)).error for rank in (1, 2, 4)]
    assert errors[1] == pytest.approx(variance, rel=0.08)
    assert errors[1] < min(errors[0], errors[2])


@pytest.mark.slow
def test_a_symmetric_cell_is_held_out_with_its_mirror_image():
    noise = np.random.default_rng(0).standard_normal((6, 6, 8))
    assert jp.cross_validate(noise + noise.transpose(1, 0, 2), jp.Indscal(2)).explained < 0


@pytest.mark.parametrize(
    ("x", "model", "reason"),
    [
        (PLANTED["dedicom"].x, jp.Dedicom(2), "rows and columns share their loadings"),
        (noisy(), jp.Parafac(2, {0: jp.Smooth(1)}), "tied to its levels"),
        (noisy(), jp.Tucker((2, None, 5)), "no loadings to compare"),
        (noisy(), jp.pforta(5), "In a resample of 4 levels"),
    ],
)
def test_a_split_that_makes_no_sense_is_refused(x, model, reason):
    with pytest.raises(jp.InputError, match=reason):
        jp.split_half(x, model)
