"""`solve` in float32 and from a warm start, and the precision of its derivatives."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxparafac as jp
from jaxparafac.models.data import Data
from jaxparafac.solvers.implicit import at_fixed_point
from tests.samples import PLANTED, every_model, noisy

solve = partial(jp.solve, key=jax.random.key(0))


def as_type(tree, dtype):
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype), tree)


def nudged(x):
    rng = np.random.default_rng(0)
    return jax.tree.map(lambda leaf: leaf * rng.normal(1, 1e-3, leaf.shape), x)


@pytest.mark.slow
def test_a_float32_gradient_is_right_or_its_status_says_not():
    @jax.jit
    @partial(jax.grad, has_aux=True)
    def gradient(x, init=None):
        solution = solve(x, jp.Parafac(3), init=init, starts=None if init else 4)
        return sum(jnp.sum(factor**4) for factor in solution.factors[1:]), solution

    cases = [
        (congruence, noise, seed)
        for congruence in (0.5, 0.7, 0.8, 0.85, 0.9, 0.92, 0.95)
        for noise in (0.01, 0.05, 0.2)
        for seed in range(8)
    ]
    errors, statuses = [], []
    for congruence, noise, seed in cases:
        x = jp.simulate((12, 10, 8), 3, congruence=congruence, noise=noise, seed=seed).x
        single, solution = gradient(np.float32(x))
        with jax.enable_x64(True):  # Its own random starts could end in another optimum.
            double = np.asarray(gradient(x, as_type(solution.factors, np.float64))[0])
        errors.append(np.linalg.norm(np.asarray(single) - double) / np.linalg.norm(double))
        statuses.append(int(solution.status))
    errors, statuses, congruences = np.array(errors), np.array(statuses), np.array(cases)[:, 0]
    for congruence in np.unique(congruences):
        trusted = errors[(congruences == congruence) & (statuses == 0)]
        print(f"{congruence}: {len(trusted)} with status 0, within {trusted.max(initial=0):.2%}")
    assert errors[statuses == 0].max() < 0.02
    assert not statuses[congruences <= 0.8].any()
    assert jp.Status.IMPRECISE in statuses


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_warm_start_takes_under_half_the_sweeps(dtype):
    run = jax.jit(partial(solve, model=jp.Parafac(3), starts=1))
    sweeps = []
    for congruence in (0.5, 0.7, 0.8):
        x = jp.simulate((12, 10, 8), 3, congruence=congruence, noise=0.05).x
        with jax.enable_x64(True):
            before, after = as_type((x, nudged(x)), dtype)
            cold, warm = run(after), run(after, init=run(before))
            failed = run(after, init=jax.tree.map(np.zeros_like, cold))
        print(congruence, cold.sweeps, warm.sweeps)
        assert (int(cold.status), int(warm.status), int(failed.status)) == (0, 0, jp.Status.FAILED)
        np.testing.assert_allclose(warm.factors[1], cold.factors[1], atol=1e-4)
        sweeps.append(int(warm.sweeps) / int(cold.sweeps))
    assert np.mean(sweeps) < 0.5
    assert max(sweeps) < 0.6


@pytest.mark.sampled
@pytest.mark.slow
@every_model
def test_every_model_stays_at_a_solution_that_it_is_given_in_float32(planted):
    x = planted.noisy(noise=0.1)
    fit = jp.fit(x, planted.model)
    solution = solve(as_type(x, np.float32), planted.model, init=jp.Params(fit.factors, fit.params))
    assert int(solution.status) == 0
    assert int(solution.sweeps) <= 6
    for ours, theirs in zip(solution.factors, fit.factors, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-3 * np.abs(theirs).max())


@pytest.mark.slow
def test_a_given_start_is_only_the_first(x64):
    poor = [np.ones((length, 2)) * [1, 0] for length in noisy().shape]
    solution = solve(noisy(), jp.Parafac(2), init=poor, starts=4)
    assert float(solution.loss) == pytest.approx(jp.fit(noisy(), jp.Parafac(2)).loss)


@pytest.mark.parametrize(
    ("init", "cause"),
    [
        ("svd", "must be a Solution"),
        (["one", "two", "three"], "real numbers"),
        ([np.ones((8, 2))], "3 matrices"),
        ([np.ones((n, 3)) for n in (8, 6, 5)], "must have the shape"),
    ],
)
def test_a_bad_init_is_refused(init, cause):
    with pytest.raises(jp.InputError, match=cause):
        solve(noisy(), jp.Parafac(2), init=init)


class Shifting(jp.Model):
    """Its sweep is `p <- p - M p + x`, where `M` turns `p` round by one place."""

    def sweep(self, params, data):
        (point,) = params.factors
        return params.with_factor(0, point - jnp.roll(point, 1) + data.values), data.total


@pytest.mark.parametrize(("length", "solvable"), [(20, True), (700, False)])
def test_a_backward_solve_that_stagnates_gives_nan(x64, length, solvable):
    def first(x):
        return at_fixed_point(Shifting(), Data.of(x), jp.Params((x,), {})).factors[0][0, 0]

    gradient = jax.jit(jax.grad(first))(np.ones((length, 1)))
    expected = np.eye(length)[1] if solvable else np.full(length, np.nan)
    np.testing.assert_allclose(gradient[:, 0], expected, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["parafac", "tucker", "parafac2", "indirect-parafac2"])
def test_every_product_of_a_gradient_asks_for_full_precision(name):
    model, x, _ = PLANTED[name]
    gradient = jax.grad(lambda x: jnp.sum(solve(x, model, starts=1).factors[1] ** 3))
    module = jax.export.export(jax.jit(gradient), platforms=["cuda"])(x).mlir_module()
    products = [line for line in module.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert [line for line in products if "HIGHEST" not in line] == []
