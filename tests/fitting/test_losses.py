import numpy as np
import optax
import pytest

import jaxparafac as jp
from tests.samples import SHAPE, every_model, noisy, outer, quietly, with_holes


def half_square(x, fitted):
    return (x - fitted) ** 2 / 2


@quietly
def test_huber_recovers_loadings_that_least_squares_misses():
    x, planted = jp.simulate((20, 15, 10), 2, congruence=0.5, noise=0.1)
    rng = np.random.default_rng(0)
    x += (rng.uniform(size=x.shape) < 0.05) * rng.choice([-20, 20], x.shape) * x.std()
    plain, robust = jp.fit(x, jp.Parafac(2)), jp.fit(x, jp.Parafac(2), loss=jp.Huber())
    assert jp.congruence(planted, plain).min(axis=None) < 0.85
    assert jp.congruence(planted, robust).min(axis=None) > 0.99


def test_a_poisson_fit_reproduces_the_margins_of_the_counts():
    """That is the likelihood's first-order condition, which least squares does not meet."""
    rng = np.random.default_rng(0)
    x = rng.poisson(outer(*(rng.uniform(0.2, 3, (n, 2)) for n in SHAPE)))
    model = jp.Parafac(2, jp.NonNegative())
    fit = jp.fit(x, model, loss=jp.Poisson())
    np.testing.assert_allclose(fit.reconstruct().sum(axis=(1, 2)), x.sum(axis=(1, 2)), rtol=1e-4)
    assert not np.allclose(
        jp.fit(x, model).reconstruct().sum(axis=(1, 2)), x.sum(axis=(1, 2)), rtol=1e-3
    )
    assert min(factor.min() for factor in fit.factors) >= 0
    assert fit.descent.converged


@every_model
@quietly
def test_descent_on_squares_stays_at_the_least_squares_optimum(planted):
    x = planted.noisy()
    plain, again = (jp.fit(x, planted.model, loss=loss) for loss in (None, half_square))
    assert again.loss == pytest.approx(plain.loss, rel=1e-6)
    assert again.descent.value == pytest.approx(plain.loss / 2, rel=1e-6)


@quietly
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
