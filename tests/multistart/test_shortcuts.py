"""Merging, racing, shared weights and low precision, each against a run without it."""

import numpy as np
import pytest

import jaxparafac as jp
from jaxparafac.multistart import plan, rounds
from jaxparafac.multistart.job import make_job
from jaxparafac.problem.preparing import prepare
from jaxparafac.problem.problem import make_problem
from jaxparafac.problem.settings import Settings
from tests.samples import SHAPE, noisy, outer, quietly

pytestmark = quietly
NON_NEGATIVE = jp.Parafac(2, jp.NonNegative())


def each_to_its_end(x, model, **options):
    """A tolerance of zero turns every shortcut off."""
    return jp.fit(x, model, tol=0, **options)


def test_starts_that_are_alike_are_finished_once():
    merged, whole = jp.fit(noisy(), jp.Parafac(2)), each_to_its_end(noisy(), jp.Parafac(2))
    np.testing.assert_allclose(merged.starts["loss"], whole.starts["loss"], rtol=1e-9)
    assert set(merged.starts["status"]) == {"converged"}
    assert merged.starts["sweeps"].sum() < 0.7 * whole.starts["sweeps"].sum()


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5, 6, 7])
def test_the_share_of_starts_at_the_best_solution_is_what_it_is_without_merging(seed):
    noise = np.random.default_rng(seed).standard_normal(SHAPE)
    merged, whole = jp.fit(noise, jp.Parafac(1)), each_to_its_end(noise, jp.Parafac(1))
    assert merged.loss == pytest.approx(whole.loss, rel=1e-9)
    assert 0 < merged.diagnostics().agreeing_starts < 32
    assert merged.diagnostics().agreeing_starts == whole.diagnostics().agreeing_starts


def test_different_solutions_with_nearly_one_loss_are_kept_apart():
    x = outer(np.eye(8, 2), np.eye(6, 2), np.eye(5, 2) * [1, 1 + 1e-5])
    losses = jp.fit(x, jp.Parafac(1)).starts["loss"]
    assert set(losses.round(7)) == {1, round((1 + 1e-5) ** 2, 7)}


def test_a_divergence_stops_once_it_has_little_left_to_give():
    border = np.zeros(SHAPE)
    border[0, 0, 1] = border[0, 1, 0] = border[1, 0, 0] = 1
    border[7, 5, 4] = 0.3
    stopped, whole = jp.fit(border, jp.Parafac(2)), each_to_its_end(border, jp.Parafac(2))
    assert stopped.degenerate
    assert stopped.loss == pytest.approx(whole.loss, rel=1e-5)
    assert stopped.starts["sweeps"].sum() < whole.starts["sweeps"].sum()


def _with_a_shared_mask(shape=(60, 24, 16)):
    rng = np.random.default_rng(0)
    x = outer(*(rng.uniform(size=(length, 2)) ** 2 for length in shape))
    x += 0.02 * rng.standard_normal(shape)
    return np.where(np.tri(*shape[1:], -12), np.nan, x)


def test_a_mask_that_all_samples_share_leaves_the_samples_to_be_compressed():
    problem, settings = make_problem(_with_a_shared_mask(), NON_NEGATIVE), Settings(starts=4)
    job = make_job(problem.bound, prepare(problem, settings).data, settings.search())
    assert (job.opening.shape, job.data.weights.shape) == ((5, 24, 16), (1, 1, 24, 16))


@pytest.mark.sampled
@pytest.mark.slow
@pytest.mark.parametrize("model", [NON_NEGATIVE, jp.pforta(2)], ids=repr)
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0)])
def test_a_fit_with_a_shared_mask_is_that_of_cells_weighted_one_by_one(model, order):
    x = _with_a_shared_mask().transpose(order)
    uneven = np.ones(x.shape)
    uneven[0, 0, 0] += 1e-12
    shared, each = jp.fit(x, model), jp.fit(x, model, weights=uneven, screen=False)
    assert shared.loss == pytest.approx(each.loss, rel=1e-8)
    assert shared.loss == pytest.approx(np.nansum((x - shared.reconstruct()) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("model", [jp.Parafac(3), jp.Parafac(3, jp.NonNegative())], ids=repr)
def test_a_phase_in_float32_ends_at_the_optimum_of_float64(model, monkeypatch):
    rng = np.random.default_rng(0)
    x = outer(*(rng.uniform(0.3, 1, (length, 3)) ** 3 for length in (30, 26, 22)))
    x += 0.01 * rng.standard_normal(x.shape)
    plain, types, run = jp.fit(x, model, starts=1, screen=False), set(), rounds.Runner.run
    monkeypatch.setattr(plan, "_HEAVY_WORK", 0)
    monkeypatch.setattr(plan, "_VAST_WORK", 0)
    monkeypatch.setattr(
        rounds.Runner,
        "run",
        lambda self, *a: types.add(self.data.values.dtype.name) or run(self, *a),
    )
    monkeypatch.setattr("jaxparafac.multistart.pruning._ALONE", 4)
    monkeypatch.setattr("jaxparafac.multistart.pruning._HEAVY_TRIAL", 8)
    mixed = jp.fit(x, model, starts=1, screen=False)
    assert types == {"float32", "float64"}
    assert mixed.converged
    assert "mixed precision" in mixed.stages.index
    assert mixed.loss == pytest.approx(plain.loss, rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_float32_does_not_stop_early_on_collinear_components(seed):
    x = jp.simulate(SHAPE, 3, congruence=0.9, noise=0.002, seed=seed).x
    single, double = (jp.fit(x, jp.Parafac(3), dtype=dtype) for dtype in ("float32", "float64"))
    assert single.factors[0].dtype == np.float32
    assert single.loss == pytest.approx(double.loss, rel=1e-4)
    assert single.converged == double.converged


def _unit_factors(draw, length):
    return [one / np.linalg.norm(one, axis=0) for one in draw(size=(3, length, 3))]


@pytest.mark.slow
def test_a_weak_component_that_compression_loses_is_found_in_the_residual():
    rng = np.random.default_rng(1)
    a, b, c = _unit_factors(rng.normal, 70)
    x = outer(a * [200, 100, 22], b, c) + rng.normal(size=(70, 70, 70))
    fit = jp.fit(x, jp.Parafac(3))
    assert fit.stages.loc["residual search", "kept"].any()
    assert jp.congruence([a, b, c], fit).min(axis=None) > 0.6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_component_whose_square_is_lost_in_rounding_is_recovered(seed):
    a, b, c = _unit_factors(np.random.default_rng(seed).uniform, 12)
    fit = jp.fit(outer(a * [1, 1e-3, 1e-5], b, c), jp.Parafac(3))
    assert fit.converged
    assert jp.congruence([a, b, c], fit).min(axis=None) > 1 - 1e-6
