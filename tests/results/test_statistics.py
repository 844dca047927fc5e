"""Every statistic of a fit, computed again in NumPy, with missing cells and weights."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxparafac as jp
from benchmarks.real_data import real
from jaxparafac.constraints.manifold import measure_manifold
from tests.reference import needs_data
from tests.samples import PLANTED, SHAPE, noisy, outer, quietly, with_holes

pytestmark = quietly
TWO = jp.Parafac(2)
STANDARDISED = jp.Preprocess(center=[0], scale=[1])
slow = pytest.mark.slow


@pytest.fixture(scope="module", params=["made", pytest.param("girls", marks=[needs_data, slow])])
def case(request):
    rng = np.random.default_rng(0)
    whole = noisy() + 5 if request.param == "made" else real("girls").values
    weights = rng.uniform(0.2, 3, whole.shape) * (rng.uniform(size=whole.shape) > 0.05)
    given = with_holes(whole)
    fit = jp.fit(np.where(weights > 0, given, 1e9), TWO, weights=weights, preprocess=STANDARDISED)
    raw = np.where(weights > 0, given, np.nan)
    means = np.nanmean(raw, axis=0)
    cells = np.any(~np.isnan(raw), axis=1).sum()
    lengths = np.sqrt(cells * np.nanmean((raw - means) ** 2, axis=(0, 2), keepdims=True))
    x, w = np.nan_to_num((raw - means) / lengths), weights * ~np.isnan(raw)
    fitted = outer(*fit.factors)
    return SimpleNamespace(fit=fit, x=x, w=w, fitted=fitted, restored=fitted * lengths + means)


def correlation(a, b, weights):
    moments = np.cov(a.ravel(), b.ravel(), aweights=weights.ravel())
    return moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1])


def test_the_measures_of_fit(case):
    fit, found = case.fit, case.fit.diagnostics()
    loss, total = np.sum(case.w * (case.x - case.fitted) ** 2), np.sum(case.w * case.x**2)
    assert_allclose([fit.loss, fit.explained], [loss, 1 - loss / total])
    assert_allclose(fit.starts["loss"].min(), loss, rtol=1e-6)
    assert_allclose(found.stress, np.sqrt(loss / total))
    assert_allclose(found.mean_squared_error, loss / case.w.sum())
    assert_allclose(found.r_squared, correlation(case.x, case.fitted, case.w) ** 2)
    assert_allclose(fit.reconstruct(original=True), case.restored)


def test_the_measures_of_components(case):
    first, second = (outer(*(f[:, [r]] for f in case.fit.factors)).ravel() for r in range(2))
    rms = np.sqrt([np.mean(first**2), np.mean(second**2)])
    assert_allclose(case.fit.diagnostics().component_rms, rms)
    assert_allclose(case.fit.triple_cosine, np.mean(first * second) / rms.prod())


@pytest.mark.parametrize("axis", range(3))
def test_the_measures_of_levels(case, axis):
    others, factor = tuple({0, 1, 2} - {axis}), case.fit.factors[axis]
    cells, total, loss = (
        np.sum(case.w * term, axis=others) for term in (1, case.x**2, (case.x - case.fitted) ** 2)
    )
    hat = factor @ np.linalg.solve(factor.T @ factor, factor.T)
    expected = total, loss, 1 - loss / total, loss / cells, np.sqrt(loss / total), np.diag(hat)
    assert_allclose(case.fit.fit_per_level(axis).T, expected)
    columns = factor / np.linalg.norm(factor, axis=0)
    assert_allclose(case.fit.cosines(axis), columns.T @ columns)


def test_the_structure_matrix_holds_weighted_correlations(case):
    a, b, c = case.fit.factors
    expected = np.array([
        [correlation(case.x[:, j], np.outer(a[:, r], c[:, r]), case.w[:, j]) for r in range(2)]
        for j in range(len(b))
    ])  # fmt: skip
    assert_allclose(case.fit.structure(), expected)
    assert_allclose(case.fit.structure(per_slice=True).groupby(level=1).sum(), expected)
    turned = expected * np.sign(expected[np.abs(expected).argmax(axis=0), [0, 1]])
    assert_allclose(case.fit.contrast().loc["structure", "lowest"], turned.min())


def test_core_consistency_rests_on_the_weighted_least_squares_core(case):
    """At rank 2 it is 100 for any array, since a 2×2×2 core has no more cells than parameters."""
    fit = jp.fit(case.x, jp.Parafac(3), weights=case.w, max_sweeps=100)
    lengths = [np.linalg.norm(factor, axis=0) for factor in fit.factors]
    shared = np.cbrt(np.prod(lengths, axis=0))
    a, b, c = (f / own * shared for f, own in zip(fit.factors, lengths, strict=True))
    roots = np.sqrt(case.w).reshape(-1, 1)
    core = np.linalg.lstsq(roots * np.kron(np.kron(a, b), c), roots * case.x.reshape(-1, 1))[0]
    deviation = np.sum((core.ravel() - (np.arange(27) % 13 == 0)) ** 2)
    assert deviation > 1e-4
    assert_allclose(100 - fit.core_consistency(), 100 * deviation / 3, rtol=1e-5)


@slow
def test_core_consistency_is_undefined_where_the_core_is_not_determined():
    x = jp.simulate((8, 6, 5), 3).x[:, :, :2]
    assert all(np.isnan(jp.fit(x * unit, jp.Parafac(3)).core_consistency()) for unit in (1, 7))
    assert np.isnan(jp.fit(noisy(), jp.WeightedPCA(2)).core_consistency())


@slow
def test_clusters_are_judged_by_correlations_over_the_observed_cells():
    x = with_holes(noisy(), 0.3)
    fit = jp.fit(x, jp.pfcv([0, 1, 0, 1, 0, 1]), preprocess=STANDARDISED)
    (a, _, c), centred = fit.factors, np.nan_to_num(x - np.nanmean(x, axis=0))
    expected = [
        correlation(centred[:, j], np.outer(a[:, j % 2], c[:, j % 2]), ~np.isnan(x[:, j]))
        for j in range(6)
    ]
    assert_allclose(fit.clusters()["structure"], expected)


def test_a_fibre_without_cells_has_no_mean_to_restore_or_to_remove():
    x = noisy()
    holed = x.copy()
    holed[:, 2, 3] = np.nan
    fits = [jp.fit(holed + shift, TWO, preprocess=STANDARDISED) for shift in (0, 100)]
    np.testing.assert_array_equal(np.isnan(fits[1].reconstruct(original=True)), np.isnan(holed))
    assert_allclose(fits[1].transform(x + 100), fits[0].factors[0], atol=1e-4)


@slow
def test_padding_does_not_dilute_a_components_root_mean_square():
    planted = PLANTED["parafac2"]
    fit = jp.fit(planted.noisy(), planted.model, starts=8)
    sizes = np.prod([np.linalg.norm(factor, axis=0) for factor in fit.factors], axis=0)
    assert_allclose(fit.diagnostics().component_rms, sizes / np.sqrt(sum(map(np.size, planted.x))))


@slow
def test_congruence_rotates_the_solution_that_may_rotate():
    fit = jp.fit(noisy(), jp.WeightedPCA(2))
    other = [factor @ [[1, 0.5], [0, 3]] for factor in fit.factors]
    assert_allclose(jp.congruence(fit, other), jp.congruence(other, fit))


def test_covariances_are_pairwise_and_a_constant_is_not_scaled_up():
    x = with_holes(noisy(), 0.05) + 1e6
    found = jp.covariances(x)
    for j, other, k in itertools.product(range(6), range(6), range(5)):
        both = ~np.isnan(x[:, j, k] + x[:, other, k])
        assert found[j, other, k] == pytest.approx(np.cov(x[both, j, k], x[both, other, k])[0, 1])
    x[:, 2] = np.where(np.isnan(x[:, 2]), np.nan, 0.1)
    with pytest.raises(jp.InputError, match="constant"):
        jp.covariances(x, equal_diagonal=True)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_asymmetric_distances_are_refused_in_any_unit(unit):
    with pytest.raises(jp.InputError, match="not symmetric"):
        jp.scalar_products(unit * np.array([[[0.0], [2.0]], [[3.0], [0.0]]]))


def test_preprocessing_refuses_infinities():
    with pytest.raises(jp.InputError, match="infinities"):
        STANDARDISED.apply(np.where(np.eye(*SHAPE[:2]), np.inf, 1))


def test_the_manifold_holds_the_cosines_over_cells_that_both_fibres_have():
    x = with_holes(noisy(), 0.05)
    cosines = []
    for a, b in itertools.combinations(x.reshape(len(x), -1).T, 2):
        both = ~np.isnan(a + b)
        cosines.append(a[both] @ b[both] / np.linalg.norm(a[both]) / np.linalg.norm(b[both]))
    cosines = np.array(cosines)
    negative = cosines[cosines < 0]
    expected = (
        cosines.min(),
        negative.size / cosines.size,
        negative @ negative / (cosines @ cosines),
    )
    assert_allclose(measure_manifold(x, 0), expected)
    assert jp.positive_manifold(np.eye(4).reshape(4, 2, 2)).lowest == 0
