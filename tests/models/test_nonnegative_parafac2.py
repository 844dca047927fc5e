"""PARAFAC2 whose scores are non-negative in every slice."""

import jax
import numpy as np
import pytest

import jaxparafac as jp
from jaxparafac.problem.problem import make_problem
from tests.procedures import test_every_model
from tests.samples import PLANTED, Planted, cells, quietly, with_holes

MODEL = jp.Parafac2(2, {0: jp.NonNegative()})
B, C = PLANTED["parafac2"].loadings.values()
_rng = np.random.default_rng(0)
_PEAKS = np.array([[0.3, 1, 0.7, 0.2, 0, 0.1], [0, 0.1, 0.6, 1, 0.5, 0.2]]).T
SCORES = [_rng.permutation(np.pad(_PEAKS, ((0, k % 3), (0, 0)))) for k in range(8)]
EXACT = Planted(MODEL, [s * c @ B.T for s, c in zip(SCORES, C, strict=True)], {1: B, 2: C})


def assert_feasible(fit, slices):
    scores = [fit.loadings(0).loc[k].to_numpy() for k in range(len(slices))]
    assert list(map(len, scores)) == list(map(len, slices))
    f, b, c = fit.factors
    for k, own in enumerate(scores):
        assert own.min() >= 0
        np.testing.assert_allclose(own.T @ own, f.T @ f, atol=1e-9)
        np.testing.assert_allclose(fit.params["projections"][k, : len(own)] @ f, own, atol=1e-8)
        np.testing.assert_allclose(own * c[k] @ b.T, fit.reconstruct()[: len(own), :, k], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, pytest.param(0.1, marks=pytest.mark.slow)])
@quietly
def test_exact_slices_are_recovered_and_noisy_ones_keep_both_constraints(missing):
    def holed(slices):
        return [with_holes(matrix, missing, k) for k, matrix in enumerate(slices)]

    fit = jp.fit(holed(EXACT.x), MODEL, starts=8)
    assert fit.explained > 1 - 1e-9
    assert jp.congruence([B, C], fit.factors[1:]).min(axis=None) > 1 - 1e-6
    noisy = jp.fit(holed(EXACT.noisy(0.2)), MODEL, starts=8)
    assert_feasible(noisy, EXACT.x)
    assert_feasible(noisy.rescale(0), EXACT.x)
    np.testing.assert_allclose(noisy.rescale(0).reconstruct(), noisy.reconstruct(), atol=1e-12)
    assert (noisy.loadings(0) == 0).any(axis=None)


def test_one_constraint_for_all_modes_leaves_the_scores_free():
    bound = make_problem(EXACT.x, jp.Parafac2(2, jp.NonNegative())).bound
    assert [bound.constraint(axis) == jp.NonNegative() for axis in range(3)] == [False, True, True]


@pytest.mark.slow
def test_weighted_and_penalised_sweeps_never_raise_the_objective(x64):
    x, rng = EXACT.noisy(0.3), np.random.default_rng(0)
    problem = make_problem(x, jp.Parafac2(2, {0: jp.NonNegative(), 1: jp.Ridge(0.05)}))
    model, values = problem.bound, cells(x, MODEL)
    weights = rng.uniform(0.5, 2, values.shape) * (rng.uniform(size=values.shape) > 0.1)
    data = jp.Data.of(np.nan_to_num(values), problem.layout.cell_weights(weights * (values < 99)))

    @jax.jit
    def path(key):
        return jax.lax.scan(lambda p, _: model.sweep(p, data), model.init(key, data), length=40)[1]

    for seed in range(4):
        objectives = np.asarray(path(jax.random.key(seed)))
        assert np.diff(objectives).max() < 1e-10 * objectives[0]
        assert objectives[-1] < 0.2 * data.total


@pytest.mark.slow
@quietly
def test_slices_are_scored_as_they_were_fitted():
    x = EXACT.noisy(0.1)
    fit = jp.fit(x, MODEL, starts=8)
    np.testing.assert_allclose(fit.transform(x[::-1], 2), fit.factors[2][::-1], rtol=1e-3)


@pytest.mark.slow
def test_the_derivative_agrees_with_finite_differences(x64):
    x = np.nan_to_num(cells(EXACT.noisy(0.1), MODEL))
    direction = np.random.default_rng(0).standard_normal(x.shape) * (x != 0)

    @jax.jit
    @jax.value_and_grad
    def measure(x):
        return (jp.solve(x, MODEL, jax.random.key(0), starts=4).factors[2] ** 3).sum()

    ahead, behind = (measure(x + step * direction)[0] for step in (1e-5, -1e-5))
    slope = np.sum(np.asarray(measure(x)[1]) * direction)
    assert slope == pytest.approx(float(ahead - behind) / 2e-5, rel=1e-4)


@pytest.mark.slow
@quietly
def test_every_procedure_takes_it(tmp_path):
    test_every_model.test_every_procedure_takes_every_model(EXACT, tmp_path)


@pytest.mark.slow
@quietly
def test_a_start_may_have_any_signs_and_scale_that_cancel():
    x = EXACT.noisy(0.1)
    fit = jp.fit(x, MODEL, starts=8)
    f, b, c = fit.factors
    start = jp.Params((f, b * [-3, 1], c * [1, -1]), {"scores": fit.params["scores"] / [-3, -1]})
    assert jp.fit(x, MODEL, init=start, max_sweeps=1).loss == pytest.approx(fit.loss, rel=1e-7)
