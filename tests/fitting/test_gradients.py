import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxparafac as jp
from tests.samples import PLANTED, SHAPE, every_model, exact, noisy, outer, with_holes

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.slow]
solve = partial(jp.solve, key=jax.random.key(0), starts=4)


def probe(solution):
    """One number that depends on the loss and on every parameter."""
    leaves = jax.tree.leaves((solution.factors, solution.params))
    return solution.loss + sum(
        jnp.sum(jnp.cos(np.arange(leaf.size) + 1.0) * leaf.ravel()) for leaf in leaves
    )


def assert_matches_differences(function, point, step=1e-4):
    rng, both = np.random.default_rng(0), jax.jit(jax.value_and_grad(function))
    direction = jax.tree.map(lambda leaf: rng.standard_normal(np.shape(leaf)), point)

    def moved(distance):
        return both(jax.tree.map(lambda leaf, along: leaf + distance * along, point, direction))

    slope = sum(map(np.vdot, jax.tree.leaves(moved(0.0)[1]), jax.tree.leaves(direction)))
    assert slope == pytest.approx(float(moved(step)[0] - moved(-step)[0]) / (2 * step), rel=2e-4)


@pytest.mark.sampled
@every_model
def test_every_model_has_the_gradient_that_differences_show(planted):
    # With fewer starts than the default, the two sides of a difference can end in different optima.
    best = partial(solve, model=planted.model, starts=None)
    assert_matches_differences(lambda x: probe(best(x)), planted.noisy(noise=0.1))


def _bumps():
    rng, axis = np.random.default_rng(2), np.arange(6.0)[:, None]
    peaks = np.exp(-((axis - [1, 4]) ** 2) / 3)
    return outer(
        rng.standard_normal((8, 2)), peaks, rng.uniform(0.1, 1, (5, 2))
    ) + 0.1 * rng.standard_normal(SHAPE)


CONSTRAINTS = [
    jp.NonNegative(),
    jp.Orthonormal(),
    jp.Uncorrelated(),
    jp.Fixed(exact().factors[1]),
    jp.Linear(np.vander(np.linspace(-1, 1, 6), 3)),
    jp.Pattern(np.tri(6, 2, -1) + np.eye(6, 2)),
    jp.Clustered([0, 0, 0, 1, 1, 1]),
    jp.Unimodal(),
    jp.Monotone(),
]


@pytest.mark.sampled
@pytest.mark.parametrize(
    "constraint", CONSTRAINTS, ids=lambda constraint: type(constraint).__name__
)
def test_gradients_pass_through_constraints(constraint):
    assert_matches_differences(
        lambda x: probe(solve(x, jp.Parafac(2, {1: constraint}))), _bumps(), 1e-5
    )


def test_proportional_columns_leave_the_loss_a_gradient():
    assert_matches_differences(
        lambda x: solve(x, jp.Parafac(2, {2: jp.Proportional()})).loss, _bumps()
    )


def test_the_gradient_of_pfnc_counts_the_data_in_its_constraint():
    x = _bumps() + 0.3 * np.random.default_rng(0).standard_normal(SHAPE)
    solution = solve(x, jp.pfnc(2))
    assert np.einsum("ijk,ir->jkr", x, solution.factors[0]).min() == pytest.approx(0, abs=1e-10)
    assert_matches_differences(lambda x: solve(x, jp.pfnc(2)).loss, x, 1e-6)


@pytest.mark.parametrize("penalty", [jp.Ridge, jp.Smooth, jp.Lasso])
def test_gradients_reach_data_weights_and_strengths(penalty):
    def fitted(inputs):
        x, weights, strength = inputs
        return probe(solve(x, jp.Parafac(2, {1: penalty(strength)}), weights=weights))

    assert_matches_differences(
        fitted, (_bumps(), np.random.default_rng(0).uniform(0.5, 2, SHAPE), 0.2), 1e-5
    )


def test_transformations_compose_in_any_order():
    def loss(x):
        return solve(x, jp.Parafac(2), weights=np.ones(SHAPE)).loss

    xs = np.stack([with_holes(noisy(seed)) for seed in range(2)])
    twice_the_residual = np.nan_to_num(
        [2 * (x - jp.fit(x, jp.Parafac(2)).reconstruct()) for x in xs]
    )
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(loss)))(xs), twice_the_residual, atol=1e-5)
    np.testing.assert_allclose(
        jax.grad(lambda xs: jax.vmap(jax.jit(loss))(xs).sum())(xs), twice_the_residual, atol=1e-5
    )
    slope = jax.jvp(loss, (xs[0],), (np.ones(SHAPE),))[1]
    assert float(slope) == pytest.approx(twice_the_residual[0].sum(), abs=1e-4)


@pytest.mark.parametrize(
    "model", [jp.pfortab(2), jp.Tucker((2, 2, 2)), jp.WeightedPCA(2)], ids=repr
)
def test_gradients_stay_finite_at_repeated_singular_values(model):
    x = outer(
        np.eye(8, 2),
        np.eye(6, 2),
        np.ones((5, 2)) if isinstance(model, jp.WeightedPCA) else np.eye(5, 2),
    )
    assert np.isfinite(jax.jit(jax.grad(lambda x: probe(solve(x, model))))(x)).all()


def test_the_gradients_memory_does_not_grow_with_the_sweeps():
    def bytes_for(sweeps):
        gradient = jax.jit(jax.grad(lambda x: probe(solve(x, jp.Parafac(2), max_sweeps=sweeps))))
        return gradient.lower(noisy()).compile().memory_analysis().temp_size_in_bytes

    assert bytes_for(10**6) == bytes_for(10)


def test_a_parameter_upstream_of_a_fit_is_learnt():
    """An offset spoils an array of rank 2, and descent on the fit's loss finds it."""
    spoilt, optimizer = exact().x + 0.05, optax.adam(0.01)

    @jax.jit
    def step(offset, state):
        slope = jax.grad(lambda offset: solve(spoilt - offset, jp.Parafac(2)).loss)(offset)
        update, state = optimizer.update(slope, state)
        return offset + update, state

    offset = jnp.zeros(())
    state = optimizer.init(offset)
    with jax.numpy_dtype_promotion("standard"):
        for _ in range(150):
            offset, state = step(offset, state)
    assert float(offset) == pytest.approx(0.05, abs=1e-4)


def test_trouble_comes_back_as_a_status_and_dtype_is_kept():
    x, border = np.float32(noisy()), np.zeros(SHAPE, np.float32)
    border[0, 0, 1] = border[0, 1, 0] = border[1, 0, 0] = 1
    with jax.enable_x64(False):
        run = jax.jit(lambda x, sweeps: solve(x, jp.Parafac(2), max_sweeps=sweeps))
        solutions = [run(x, 2000), run(x, 2), run(border, 2000), run(x * np.nan, 2000)]
    assert [jp.Status(int(s.status)).name for s in solutions] == [
        "CONVERGED",
        "MAX_SWEEPS",
        "DEGENERATE",
        "FAILED",
    ]
    assert solve(x, jp.Parafac(2, {1: jp.Ridge(0.1)})).factors[0].dtype == np.float32


@pytest.mark.sampled
@pytest.mark.parametrize(
    "planted",
    [*PLANTED.values(), PLANTED["parafac"]._replace(model=jp.pfnc(2))],
    ids=[*PLANTED, "pfnc"],
)
def test_every_model_lowers_for_cuda_with_no_host_callback(planted):
    exported = jax.export.export(
        jax.jit(lambda x: solve(x, planted.model).loss), platforms=["cuda"]
    )(planted.x)
    assert exported.platforms == ("cuda",)
    calls = re.findall(r"custom_call @(\w+)", exported.mlir_module())
    assert calls or isinstance(planted.model, jp.Linked)  # It alone decomposes nothing.
    assert all(call.startswith("cu") for call in calls)


def test_a_huber_fit_has_the_gradient_that_differences_show():
    def of(point):
        x, levels, delta = point
        solution = solve(x, jp.Parafac(2), weights=levels, loss=jp.Huber(0.01 * delta))
        return probe(solution) + solution.objective + solution.reconstruct()[1, 2, 3]

    x = noisy()
    x[3, 2, 1] += 1
    assert_matches_differences(of, (x, np.linspace(1, 2, 5), 1.0), step=1e-7)


def test_a_poisson_fit_has_the_gradient_that_differences_show_and_is_that_of_fit():
    rng, model = np.random.default_rng(0), jp.Parafac(2, jp.NonNegative())
    counts = 1.0 * rng.poisson(outer(*(rng.gamma(1, 2, (n, 2)) for n in SHAPE)))

    def of(logs):
        solution = solve(counts * jnp.exp(logs), model, loss=jp.Poisson())
        return probe(solution) + solution.objective

    assert counts.min() == 0
    assert_matches_differences(of, np.zeros(SHAPE), step=1e-5)
