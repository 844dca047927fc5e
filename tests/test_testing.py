"""The checks for users' own classes pass on sound ones, and name what a faulty one breaks."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxparafac as jp
from jaxparafac import testing
from tests.samples import SHAPE, noisy, outer, quietly


class Cauchy(jp.Loss):
    scale: float = jp.traced()

    def __call__(self, x, fitted):
        return jnp.log1p(((x - fitted) / self.scale) ** 2)


class Lopsided(jp.Huber):
    """It must not inherit the weights of a formula that it has replaced."""

    def __call__(self, x, fitted):
        return jnp.where(x > fitted, 3, 1) * super().__call__(x, fitted)


class WrongWeights(Cauchy):
    def irls(self, x, fitted):
        return jnp.ones_like(x), x


class Level(jp.Penalty):
    def penalty(self, loadings):
        return self.strength * jnp.sum(jnp.diff(loadings, axis=0) ** 2, axis=0)


class Absolute(jp.Penalty):
    penalty_degree: ClassVar[int] = 1

    def penalty(self, loadings):
        return self.strength * jnp.abs(loadings).sum(axis=0)


class OwnLasso(Absolute):
    def shrink(self, target, amount):
        return jnp.sign(target) * jnp.maximum(jnp.abs(target) - amount * self.strength / 2, 0)


class Boastful(jp.NonNegative):
    @property
    def freedom(self):
        return jp.Freedom(sign=True)


class TwoSweeps(jp.Solver):
    def step(self, objective, params, state):
        for _ in range(2):
            params, value = objective.model.sweep(params, objective.data)
        return params, value, state


class Idle(jp.Solver):
    def step(self, objective, params, state):
        return params, objective(params), state


class Uphill(jp.Parafac):
    def sweep(self, params, data):
        slope = jax.grad(self.loss)(params, data)
        params = jax.tree.map(lambda p, g: p + 1e-4 * g, params, slope)
        return params, self.loss(params, data)


LOSSES = [
    jp.Huber(0.7), jp.Poisson(), jp.Poisson(link="log"), jp.Bernoulli(), jp.NegativeBinomial(0.4),
    jp.Gamma(), Cauchy(0.5), Lopsided(0.7),
]  # fmt: skip


@pytest.mark.parametrize("loss", LOSSES, ids=repr)
def test_a_sound_loss_passes(loss):
    testing.check_loss(loss)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [jp.ALS(), jp.LevenbergMarquardt(), TwoSweeps()], ids=repr)
def test_a_sound_solver_passes(solver):
    testing.check_solver(solver)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("check", "faulty", "promise"),
    [
        (testing.check_loss, WrongWeights(0.5), "must have its slope"),
        (testing.check_constraint, Boastful(), "freedom 'sign'"),
        (testing.check_solver, Idle(), "stopped at"),
        (testing.check_model, Uphill(2), "must not raise"),
    ],
)
def test_a_broken_promise_is_named(check, faulty, promise):
    with pytest.raises(AssertionError, match=promise):
        check(faulty)


@pytest.mark.slow
def test_a_sweep_that_goes_uphill_has_stalled_and_not_converged(x64):
    with pytest.warns(jp.ConvergenceWarning, match="raised the loss"):
        fit = jp.fit(noisy(), Uphill(2), starts=1)
    assert (fit.converged, list(fit.starts["status"])) == (False, ["stalled"])
    assert jp.solve(noisy(), Uphill(2), jax.random.key(0), starts=1).status == jp.Status.STALLED


@pytest.mark.slow
@quietly
def test_a_penalty_of_one_method_reaches_the_optimum_of_a_general_solver():
    x, penalty = noisy(rank=1), Level(0.3)
    testing.check_constraint(penalty)

    def objective(point):
        a, b, c = np.split(point[:, None], np.cumsum(SHAPE)[:2])
        rough = np.sum(np.diff(b, axis=0) ** 2) * np.sum(a**2) * np.sum(c**2)
        return np.sum((x - outer(a, b, c)) ** 2) + 0.3 * rough

    fit = jp.fit(x, jp.Parafac(1, {1: penalty}), starts=2)
    best = optimize.minimize(objective, np.random.default_rng(0).normal(size=sum(SHAPE)))
    assert fit.loss + fit.penalty == pytest.approx(best.fun, rel=1e-6)


@pytest.mark.slow
def test_a_penalty_that_is_not_quadratic_needs_its_shrinking_and_then_is_the_lasso():
    with pytest.raises(jp.InputError, match="needs shrink"):
        jp.fit(noisy(), jp.Parafac(1, {1: Absolute(0.1)}))
    own, ours = (
        jp.fit(noisy(), jp.Parafac(1, {1: kind(0.1)}), starts=2) for kind in (OwnLasso, jp.Lasso)
    )
    np.testing.assert_allclose(own.reconstruct(), ours.reconstruct(), atol=1e-5)
