from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize

from jaxparafac.linalg.cone import minimise_in_cone
from jaxparafac.linalg.isotonic import rising_fit
from jaxparafac.linalg.minima import quartic_minimum, sphere_minimum
from jaxparafac.linalg.nnls import nnls
from jaxparafac.linalg.products import contract_other_half
from jaxparafac.linalg.solve import regress
from jaxparafac.linalg.spectral import polar, polar_of_each

pytestmark = pytest.mark.usefixtures("x64")
generators = st.integers(0, 10**6).map(np.random.default_rng)
nnls, regress, minimise_in_cone, sphere_minimum, polar_of_each = map(
    jax.jit, (nnls, regress, minimise_in_cone, sphere_minimum, polar_of_each)
)
quartic_minimum, rising_fit = (
    jax.jit(f, static_argnames="nonnegative") for f in (quartic_minimum, rising_fit)
)


@given(generators, st.booleans())
def test_nnls_agrees_with_scipy_from_any_start(rng, singular):
    design, targets = rng.standard_normal((9, 6)) + 1, rng.standard_normal((9, 20)) + 1
    design[:, 5] = design[:, 0] + design[:, 1] if singular else design[:, 5]
    ours = np.asarray(
        nnls((design.T @ design)[:, :, None], design.T @ targets, rng.standard_normal((6, 20)))
    )
    slopes = design.T @ (design @ ours - targets)
    assert ours.min() >= 0
    assert slopes.min() > -1e-9
    assert np.abs(slopes * ours).max() < 1e-9
    theirs = [optimize.nnls(design, target)[1] for target in targets.T]
    np.testing.assert_allclose(np.linalg.norm(design @ ours - targets, axis=0), theirs, atol=1e-9)


@given(generators)
def test_a_singular_regression_is_solved_and_keeps_what_is_undetermined(rng):
    design, target = rng.standard_normal((9, 4)) * [1, 1e-6, 1, 0], rng.standard_normal(9)
    design[:, 2] = 3 * design[:, 0]
    solution = np.asarray(regress(design.T @ design, design.T @ target, np.full(4, 7.0)))
    np.testing.assert_allclose(
        design @ solution, design @ np.linalg.lstsq(design, target, rcond=1e-12)[0], atol=1e-8
    )
    assert solution[3] == 7


@given(generators)
def test_the_cone_step_holds_with_more_inequalities_than_persons(rng):
    """Many are active, so the search outgrows its first system."""
    normals, design = rng.standard_normal((20, 60)) + 0.5, rng.standard_normal((9, 3)) + 0.5
    gram, rhs = design.T @ design, 5 * rng.standard_normal((20, 3))
    ours = np.asarray(minimise_in_cone(gram, rhs, normals, rng.standard_normal((20, 3))))
    root = np.linalg.cholesky(np.linalg.inv(gram))
    multipliers = optimize.nnls(np.kron(normals, root.T), -(rhs @ root).ravel())[0].reshape(60, 3)
    np.testing.assert_allclose(
        ours, np.linalg.solve(gram, (rhs + normals @ multipliers).T).T, atol=1e-8
    )


@given(generators, st.sampled_from(["general", "hard", "no pull"]))
def test_the_minimum_on_the_sphere_is_global(rng, kind):
    vectors, values = np.linalg.qr(rng.standard_normal((5, 5)))[0], np.sort(rng.normal(0, 3, 5))
    pull = (
        rng.standard_normal(5) * {"general": 1, "hard": [0, 0.1, 0.1, 0.1, 0.1], "no pull": 0}[kind]
    )
    matrix, linear = vectors * values @ vectors.T, vectors @ pull
    point = np.asarray(sphere_minimum(matrix, linear, np.ones(5)))
    multiplier = point @ (matrix @ point - linear)
    assert point @ point == pytest.approx(1)
    np.testing.assert_allclose(matrix @ point - linear, multiplier * point, atol=1e-8)
    assert multiplier <= values[0] + 1e-8


@given(generators, st.sampled_from([1.0, 1e-9, 0.0]), st.booleans())
def test_the_quartic_minimum_is_global_even_without_its_leading_term(rng, square, nonnegative):
    fixed, linear, curved = rng.standard_normal((3, 4)) * np.array([[3], [1], [square]])
    quartic = sum(
        np.polynomial.Polynomial(terms) ** 2 for terms in zip(fixed, linear, curved, strict=True)
    )
    coefficients = np.pad(quartic.coef, (0, 5 - len(quartic.coef)))[:0:-1]
    best = float(quartic_minimum(coefficients, 0.5, nonnegative=nonnegative))
    assert best >= 0 or not nonnegative
    assert quartic(best) <= quartic(np.linspace(0 if nonnegative else -20, 20, 20001)).min() + 1e-10


@given(generators)
def test_the_rising_fit_agrees_with_scipy(rng):
    target, weights = rng.standard_normal(300) + np.linspace(0, 3, 300), rng.uniform(0.1, 2, 300)
    theirs = optimize.isotonic_regression(target, weights=weights).x
    np.testing.assert_allclose(rising_fit(target, weights, nonnegative=False), theirs, atol=1e-10)


@given(generators, st.sampled_from([1.0, 1e-3, 1e-9, 0.0]))
def test_stacked_polar_factors_are_exact_at_any_conditioning(rng, smallest):
    matrices = rng.standard_normal((6, 7, 3)) * [1, 1, smallest] @ rng.standard_normal((3, 3))
    factors = np.moveaxis(polar_of_each(np.moveaxis(matrices, 0, 2)), 2, 0)
    np.testing.assert_allclose(factors.mT @ factors, np.tile(np.eye(3), (6, 1, 1)), atol=1e-12)
    np.testing.assert_allclose(
        np.sum(factors * matrices, axis=(1, 2)), np.linalg.norm(matrices, "nuc", (1, 2))
    )


def test_a_large_array_is_contracted_like_a_small_one():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(110, 100, 101))
    factors = [rng.uniform(size=(length, 2)) for length in x.shape]
    found = jax.jit(contract_other_half, static_argnums=2)(x, factors, range(1))
    np.testing.assert_allclose(found, np.einsum("ijk,jr,kr->ri", x, *factors[1:]))


def test_the_polar_factor_has_a_derivative_at_repeated_singular_values():
    matrix, change = np.eye(5, 3), np.random.default_rng(0).standard_normal((5, 3))
    difference = linalg.polar(matrix + 1e-6 * change)[0] - linalg.polar(matrix - 1e-6 * change)[0]
    np.testing.assert_allclose(
        jax.jvp(polar, (matrix,), (change,))[1], difference / 2e-6, atol=1e-8
    )


def test_a_long_rising_fit_is_scipys(x64):
    rng = np.random.default_rng(0)
    target, weights = np.arange(1200) / 300 + rng.normal(size=1200), rng.uniform(0.5, 2, 1200)
    found = jax.jit(partial(rising_fit, nonnegative=False))(target, weights)
    np.testing.assert_allclose(found, optimize.isotonic_regression(target, weights=weights).x)
