"""The second solver, the stages that use it, and code of the user's that changes between fits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxparafac as jp
from tests.samples import PLANTED, SHAPE, noisy, outer, quietly, with_holes

pytestmark = quietly
CASES = {
    "free": (jp.Parafac(2), noisy()),
    "non-negative": (jp.Parafac(2, jp.NonNegative()), with_holes(np.abs(noisy()) - 0.02)),
    "orthonormal": (jp.pforta(2), noisy()),
    "dedicom": (PLANTED["dedicom"].model, PLANTED["dedicom"].noisy()),
}


@pytest.mark.sampled
@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_levenberg_marquardt_reaches_the_optimum_of_the_sweeps(name):
    model, x = CASES[name]
    found, swept = jp.fit(x, model, solver=jp.LevenbergMarquardt()), jp.fit(x, model)
    assert found.converged
    assert list(found.stages["solver"]) == ["LevenbergMarquardt"]
    assert found.loss == pytest.approx(swept.loss, rel=1e-8)
    np.testing.assert_allclose(found.factors[1], swept.factors[1], atol=1e-3)


def test_a_solver_that_cannot_keep_a_constraint_is_refused():
    with pytest.raises(jp.InputError, match="Unimodal is fitted by sweeps only"):
        jp.fit(noisy(), jp.Parafac(2, {1: jp.Unimodal()}), solver=jp.LevenbergMarquardt())
    with pytest.raises(jp.InputError, match="solver must be"):
        jp.split_half(noisy(), jp.Parafac(2), solver="als")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_collinear_components_are_fitted_no_worse_than_the_planted_ones(seed):
    x, planted = jp.simulate(SHAPE, 3, congruence=0.999, noise=1e-6, seed=seed)
    fit = jp.fit(x, jp.Parafac(3))
    assert fit.loss <= np.sum((x - outer(*planted)) ** 2)
    assert "finishing" in fit.stages.index


def test_the_stages_account_for_every_sweep_and_are_saved(tmp_path):
    fit = jp.fit(jp.simulate((40, 30, 20), 2, noise=0.5, congruence=0.7).x, jp.Parafac(2))
    assert list(fit.stages.index) == ["screening", "whole array"]
    assert fit.stages["iterations"].sum() == fit.starts["sweeps"].sum()
    assert fit.stages["objective"].iloc[-1] == pytest.approx(fit.loss)
    fit.save(tmp_path / "fit.nc")
    assert jp.load(tmp_path / "fit.nc").stages.equals(fit.stages)


@pytest.mark.slow
def test_a_loss_that_reads_a_variable_is_taken_as_it_is_now(x64):
    def loss(x, fitted):
        return weight * (x - fitted) ** 2

    for weight in (1.0, 3.0):
        fit = jp.fit(noisy(), jp.Parafac(1, {0: jp.Ridge(0)}), loss=loss, starts=1)
        assert fit.descent.value == pytest.approx(weight * fit.loss)


@pytest.mark.slow
def test_a_class_that_reads_a_variable_is_taken_as_it_is_now(x64):
    class Bounded(jp.Constraint):
        def update(self, equations, current):
            return jnp.full_like(current, height)

    model = jp.Parafac(1, {1: Bounded()})
    for height in (1.0, 3.0):
        assert jp.fit(noisy(), model, starts=1).factors[1].max() == height
        assert jp.solve(noisy(), model, jax.random.key(0), starts=1).factors[1].max() == height


class SparseMeans(jp.Model):
    """A mean for each level of the first mode, under a lasso."""

    def init(self, key, data):
        return jp.Params(tuple(jnp.ones((n, 1), data.values.dtype) for n in data.values.shape), {})

    def sweep(self, params, data):
        means = data.values.mean((1, 2))[:, None]
        shrunk = jnp.sign(means) * jnp.maximum(abs(means) - 150 / data.values[0].size, 0)
        params = params.with_factor(0, shrunk)
        return params, self.loss(params, data) + self.penalty(params, data)

    def penalty(self, params, data):
        return 300 * abs(params.factors[0]).sum()

    def reconstruct(self, params):
        return jnp.einsum("ir,jr,kr->ijk", *params.factors)

    def rescale(self, params, factor):
        return params.with_factor(0, params.factors[0] * factor)


@pytest.mark.slow
def test_the_penalty_of_a_users_model_is_in_the_units_of_the_data(x64):
    x = 37 + noisy()
    solved = jp.solve(x, SparseMeans(), jax.random.key(0), starts=1)
    for found in (jp.fit(x, SparseMeans(), starts=1), solved):
        np.testing.assert_allclose(found.factors[0][:, 0], x.mean(axis=(1, 2)) - 5)


def test_weights_of_levels_are_those_of_their_cells():
    levels = np.arange(1.0, 7)
    expected = jp.fit(noisy(), jp.Parafac(2), weights=np.ones(SHAPE) * levels[:, None]).loss
    for weights in ({1: levels}, levels[:, None]):
        assert jp.fit(noisy(), jp.Parafac(2), weights=weights).loss == expected
    with pytest.raises(jp.InputError, match="must be 8 numbers"):
        jp.fit(noisy(), jp.Parafac(2), weights={0: levels})
