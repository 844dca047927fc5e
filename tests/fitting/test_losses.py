import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.special import huber, kl_div

import jaxparafac as jp
from tests.samples import SHAPE, every_model, noisy, outer, quietly, with_holes


def half_square(x, fitted):
    return (x - fitted) ** 2 / 2


def cauchy(x, fitted):
    return jnp.log1p(((x - fitted) / 0.01) ** 2)


def spiked(seed=0):
    """Four cells are off by twenty standard deviations."""
    x, planted = jp.simulate(SHAPE, 2, congruence=0.3, noise=0.02, seed=seed)
    x.flat[np.random.default_rng(seed).choice(x.size, 4, replace=False)] += 20 * x.std()
    return with_holes(x, 0.05, seed), planted


def counts():
    rng = np.random.default_rng(0)
    return rng.poisson(outer(*(rng.uniform(0.1, 2, (n, 2)) for n in SHAPE)))


def robust(x, **options):
    return jp.fit(x, jp.Parafac(2), **{"loss": jp.Huber(), "starts": 1} | options)


def delta_of(fit):
    return float(fit.descent.loss.removeprefix("Huber(delta=")[:-1])


def test_huber_is_not_captured_by_spikes_and_meets_its_conditions():
    x, planted = spiked()
    fit = robust(x)
    assert jp.congruence(planted, fit).min(axis=None) > 0.99
    residuals, delta = x - fit.reconstruct(), delta_of(fit)
    assert delta == pytest.approx(1.345 * 1.4826 * np.nanmedian(abs(residuals)), rel=1e-3)
    assert fit.descent.value == pytest.approx(np.nansum(huber(delta, residuals)))
    assert fit.starts["loss"].min() == pytest.approx(fit.descent.value)
    assert fit.loss == pytest.approx(np.nansum(residuals**2))
    pull = np.nan_to_num(residuals).clip(-delta, delta)
    slope = np.einsum("ijk,ir,jr->kr", pull, *fit.factors[:2])
    assert abs(slope).max() < 1e-3 * delta


@pytest.mark.parametrize("seed", range(3))
def test_huber_depends_on_neither_unit_nor_order_nor_junk(seed):
    x = spiked(seed)[0]
    expected, order = robust(x).reconstruct(), np.random.default_rng(seed).permutation(len(x))
    found = [
        *(robust(unit * x).reconstruct() / unit for unit in (1e-150, 3.7, 1e150)),
        robust(x[order]).reconstruct()[np.argsort(order)],
        robust(np.nan_to_num(x, nan=1e9), weights=~np.isnan(x)).reconstruct(),
    ]
    for fitted in found:
        np.testing.assert_allclose(fitted, expected, atol=1e-5 * abs(expected).max())


def test_a_fit_that_is_cut_short_says_so_and_one_from_its_end_stays_there():
    x = spiked()[0]
    fit = robust(x)
    loss = jp.Huber(delta_of(fit))
    with pytest.warns(jp.ConvergenceWarning):
        short = robust(x, loss=loss, max_sweeps=1)
    with pytest.warns(jp.ConvergenceWarning):
        resumed = robust(x, loss=loss, max_sweeps=1, init=fit)
    assert not short.descent.converged
    assert short.descent.value > (1 + 1e-8) * fit.descent.value
    assert resumed.descent.value == pytest.approx(fit.descent.value, rel=1e-8)


@pytest.mark.slow
def test_a_saved_fit_scores_under_its_own_delta(tmp_path):
    x = spiked()[0]
    robust(x).save(tmp_path / "fit.nc")
    fit = jp.load(tmp_path / "fit.nc")
    assert fit.settings.loss == jp.Huber()
    np.testing.assert_allclose(fit.transform(x), fit.factors[0], atol=1e-5)


@pytest.mark.slow
def test_a_function_that_was_not_saved_is_asked_for(tmp_path):
    x, planted = spiked()
    fit = robust(x, loss=cauchy)
    assert jp.congruence(planted, fit).min(axis=None) > 0.99
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(jp.InputError, match=r"cauchy.*load\(path, loss="):
        jp.load(tmp_path / "fit.nc").transform(x)
    with pytest.raises(jp.InputError, match="not the fit's loss"):
        jp.load(tmp_path / "fit.nc", loss=half_square)
    scores = jp.load(tmp_path / "fit.nc", loss=cauchy).transform(x)
    np.testing.assert_allclose(scores, fit.factors[0], atol=1e-4)


@pytest.mark.slow
def test_a_study_and_a_stack_fit_each_array_as_fit_does():
    arrays = [spiked(seed)[0] * 10.0**seed for seed in range(2)]
    options = {"loss": jp.Huber(), "starts": 1}
    fits, waiting = jp.fit_many(arrays, jp.Parafac(2), **options), iter(arrays)
    measures = {"value": lambda fit, _: fit.descent.value}
    rows = jp.study(
        lambda _: next(waiting), [fits.model], replicates=2, measures=measures, **options
    )
    expected = [robust(x).descent.value for x in arrays]
    np.testing.assert_allclose([fit.descent.value for fit in fits], expected, rtol=1e-4)
    np.testing.assert_allclose(rows.table["value"], expected, rtol=1e-4)


@pytest.mark.slow
@quietly
def test_halves_that_spikes_would_part_agree_under_huber():
    options = {"splits": 2, "starts": 1, "loss": jp.Huber(0.01)}
    x = jp.simulate((24, 6, 5), 2, congruence=0.3, noise=0.02).x
    x.flat[np.random.default_rng(0).choice(x.size, 6, replace=False)] += 20 * x.std()
    assert jp.split_half(x, jp.Parafac(2), **options).lowest.min() > 0.99


@pytest.mark.slow
def test_a_poisson_fit_reproduces_the_margins_of_the_counts_in_any_unit():
    """That is the likelihood's first-order condition, which least squares does not meet."""
    x, model = counts(), jp.Parafac(2, jp.NonNegative())
    fit, small = (jp.fit(unit * x, model, loss=jp.Poisson(), starts=1) for unit in (1, 1e-9))
    np.testing.assert_allclose(fit.reconstruct().sum(axis=(1, 2)), x.sum(axis=(1, 2)), rtol=1e-4)
    assert fit.descent.value == pytest.approx(kl_div(x, fit.reconstruct()).sum(), rel=1e-5)
    assert small.descent.value == pytest.approx(1e-9 * fit.descent.value, rel=1e-6)
    assert min(factor.min() for factor in fit.factors) >= 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@quietly
def test_a_poisson_fit_of_sparse_counts_leaves_nothing_for_multiplicative_updates(seed):
    rng = np.random.default_rng(seed)
    x = rng.poisson(outer(*(rng.gamma(0.7, 1.3, (n, 2)) for n in SHAPE)))
    fit = jp.fit(x, jp.Parafac(2, jp.NonNegative()), loss=jp.Poisson(), starts=1)
    factors = [factor + 1e-4 * factor.max() for factor in fit.factors]
    for axis in [0, 1, 2] * 1000:
        b, c = (factor for other, factor in enumerate(factors) if other != axis)
        ratios = np.moveaxis(x / outer(*factors).clip(1e-300), axis, 0)
        factors[axis] *= np.einsum("ijk,jr,kr->ir", ratios, b, c) / (b.sum(0) * c.sum(0))
    assert fit.descent.converged
    assert kl_div(x, fit.reconstruct()).sum() < (1 + 1e-5) * kl_div(x, outer(*factors)).sum()


@pytest.mark.sampled
@pytest.mark.slow
@every_model
@quietly
def test_descent_on_squares_stays_at_the_least_squares_optimum(planted):
    x = planted.noisy()
    plain, again = (jp.fit(x, planted.model, loss=loss) for loss in (None, half_square))
    assert again.loss == pytest.approx(plain.loss, rel=1e-6)
    assert again.descent.value == pytest.approx(plain.loss / 2, rel=1e-6)


@quietly
@pytest.mark.slow
def test_any_optimiser_can_lower_any_loss_over_the_observed_cells():
    def quartic(x, fitted):
        return (x - fitted) ** 4

    x = with_holes(noisy(noise=0.5))
    plain = jp.fit(x, jp.pforta(2))
    fit = jp.fit(x, jp.pforta(2), loss=quartic, optimizer=optax.adam(3e-3))
    assert fit.descent.value == pytest.approx(np.nansum(quartic(x, fit.reconstruct())))
    assert fit.descent.value < 0.95 * np.nansum(quartic(x, plain.reconstruct()))
    np.testing.assert_allclose(fit.factors[0].T @ fit.factors[0], np.eye(2), atol=1e-12)


@quietly
def test_what_cannot_be_descended_is_refused():
    with pytest.raises(jp.InputError, match="No optimizer"):
        jp.fit(noisy(), jp.pfocv(2), loss=jp.Huber(), optimizer=optax.adam(1e-3))
    with pytest.raises(jp.InputError, match="least squares or Huber only"):
        jp.fit(abs(noisy()), jp.pfnc(2), loss=half_square)
    with pytest.raises(jp.InputError, match=r"jax\.numpy"):
        jp.fit(noisy(), jp.Parafac(2), loss=lambda x, fitted: np.abs(x - fitted))
    with pytest.raises(jp.InputError, match="loss must be"):
        jp.split_half(noisy(), jp.Parafac(2), loss="huber")
    with pytest.raises(jp.InputError, match="negative cells"):
        jp.fit(noisy(), jp.Parafac(2), loss=jp.Poisson())
