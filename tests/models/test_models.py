"""The contract that every model keeps, and what each has of its own."""

import numpy as np
import pytest
import xarray as xr
from scipy import linalg

import jaxparafac as jp
from tests.samples import PLANTED, cells, every_model, noisy, outer, quietly


@pytest.mark.slow
@every_model
@quietly
def test_planted_loadings_come_back_from_exact_data(planted):
    fit = jp.fit(planted.x, planted.model)
    assert fit.explained > 1 - 1e-9
    for axis, truth in planted.loadings.items():
        if planted.model.alignment == "rotation":
            assert linalg.subspace_angles(truth, fit.factors[axis]).max() < 1e-4
        else:
            assert jp.congruence([truth], [fit.factors[axis]]).min(axis=None) > 1 - 1e-6


@pytest.mark.slow
@every_model
def test_a_model_keeps_its_promises(planted):
    jp.testing.check_model(planted.model, planted.noisy(noise=0.3))


@every_model
def test_a_model_is_a_value(planted):
    rebuilt = eval(repr(planted.model), {name: getattr(jp, name) for name in jp.__all__})
    assert {planted.model: 1}[rebuilt] == 1
    assert sum(rebuilt == other.model for other in PLANTED.values()) == 1


@pytest.mark.slow
def test_tucker_with_full_ranks_leaves_no_residual():
    assert 0 <= jp.fit(noisy(), jp.Tucker((8, 6, 5))).loss < 1e-25


def test_tucker_with_one_reduced_mode_is_principal_components():
    x = noisy(noise=0.5)
    fit = jp.fit(x, jp.Tucker((2, None, None)))
    assert fit.loss == pytest.approx(np.sum(linalg.svdvals(x.reshape(8, -1))[2:] ** 2))
    np.testing.assert_array_equal(fit.factors[1], np.eye(6))


def test_the_canonical_tucker_solution_is_each_modes_own_principal_components():
    x = PLANTED["tucker"].noisy(noise=1)
    fit = jp.fit(x, jp.Tucker((2, 2, 2)))
    test = fit.f_test()
    bases = [
        linalg.svd(np.moveaxis(x, axis, 0).reshape(x.shape[axis], -1))[0][:, :2]
        for axis in range(3)
    ]
    assert test.canonical_r2 == pytest.approx(
        np.sum(np.einsum("ijk,ip,jq,kr", x, *bases) ** 2) / np.sum(x**2)
    )
    assert test.canonical_r2 < test.least_squares_r2 == fit.explained
    assert test.degrees_of_freedom == (32, 384 - 32 - 8)
    assert np.sum((x - test.canonical.reconstruct()) ** 2) == pytest.approx(test.canonical.loss)


def test_the_f_test_of_kapteyn_and_others():
    test = jp.f_test((27, 6, 5, 16), (4, 2, 3, 3), 0.323, 0.290)
    assert (round(test.statistic, 2), test.degrees_of_freedom) == (4.28, (145, 12743))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dedicom", "indscal"])
def test_an_ignored_diagonal_has_no_effect_and_is_estimated(name):
    planted = PLANTED[name]
    spoilt = planted.x + 1e6 * np.eye(6)[:, :, None]
    fit = jp.fit(spoilt, type(planted.model)(2, ignore_diagonal=True))
    np.testing.assert_allclose(fit.reconstruct(), planted.x, atol=1e-4)


@pytest.mark.slow
@quietly
def test_dedicom_can_keep_saliences_non_negative():
    a, d = PLANTED["dedicom"].loadings.values()
    x = np.einsum("ip,kp,pq,kq,jq->ijk", a, d - [1, 0], [[1, 0.9], [-0.5, 1]], d - [1, 0], a)
    free, kept = (jp.fit(x, jp.Dedicom(2, nonnegative=choice)) for choice in (False, True))
    assert free.factors[2].min() < 0 <= kept.factors[2].min()
    assert 0.5 < kept.explained < free.explained


@pytest.mark.slow
def test_indirect_parafac2_reports_correlations_and_doubts_two_slices():
    planted = PLANTED["indirect-parafac2"]
    correlations = jp.fit(planted.x, planted.model).params["correlations"]
    np.testing.assert_allclose(np.abs(correlations), [[1, 0.4], [0.4, 1]], atol=1e-5)
    with pytest.warns(jp.UniquenessWarning, match="Two slices"):
        jp.fit(planted.x[:, :, :2], planted.model, starts=1)


@pytest.mark.slow
@quietly
def test_indirect_parafac2_stays_semidefinite_on_indefinite_slices():
    a, d = PLANTED["dedicom"].loadings.values()
    x = np.einsum("ip,kp,pq,kq,jq->ijk", a, d, [[1, 2], [2, 1]], d, a)
    assert (
        np.linalg.eigvalsh(jp.fit(x, jp.IndirectParafac2(2)).params["correlations"]).min() > -1e-12
    )


@pytest.mark.slow
def test_parafac2_takes_a_list_or_a_padded_array_and_compresses_long_slices():
    rng, (b, c) = np.random.default_rng(0), PLANTED["parafac2"].loadings.values()
    slices = [np.linalg.qr(rng.standard_normal((20 + k, 2)))[0] * c[k] @ b.T for k in range(8)]
    model = jp.Parafac2(2, {2: jp.NonNegative()})
    fit, padded = jp.fit(slices, model), jp.fit(cells(slices, model), model)
    assert fit.loss == padded.loss < 1e-10
    for k, matrix in enumerate(slices):
        np.testing.assert_allclose(
            fit.loadings(0).loc[k].to_numpy() * fit.factors[2][k] @ fit.factors[1].T,
            matrix,
            atol=1e-5,
        )


@pytest.mark.slow
def test_linked_blocks_of_one_design_fit_as_the_array_with_holes_does():
    x = xr.DataArray(
        noisy(),
        dims=["person", "item", "time"],
        coords={"person": list("abcdefgh"), "item": range(6)},
    )
    first, second = x[:5, :4], x[:2:-1, 2:].transpose("item", "time", "person")
    linked = jp.fit([first, second], jp.Linked(2, [x.dims, x.dims]))
    weights = np.zeros(x.shape)
    weights[:5, :4] += 1
    weights[3:, 2:] += 1
    whole = jp.fit(x, jp.Parafac(2), weights=weights)
    assert linked.loss == pytest.approx(whole.loss, rel=1e-7)
    assert jp.congruence(whole, linked).min(axis=None) > 1 - 1e-6


def test_covariances_agree_with_pandas_for_samples_with_missing_cells():
    import pandas as pd

    rng = np.random.default_rng(0)
    samples = [
        pd.DataFrame(rng.normal(1e6, [1, 2, 3], (n, 3)), columns=list("abc")) for n in (9, 14)
    ]
    samples[0].iloc[2, 1] = np.nan
    found = jp.covariances([samples[0], samples[1][["c", "a", "b"]]])
    np.testing.assert_allclose(
        found.transpose("slice", ...), [sample.cov() for sample in samples], atol=1e-7
    )
    equal = jp.covariances(samples, equal_diagonal=True).values
    np.testing.assert_allclose(np.diagonal(equal).mean(axis=0), 1)
    np.testing.assert_allclose(equal[..., 0] / equal[..., 1], found[..., 0] / found[..., 1])


def test_scalar_products_of_distances_are_those_of_the_centred_points():
    points, weights = PLANTED["indscal"].loadings.values()
    distances = np.sqrt((points[:, None] - points) ** 2 @ weights.T)
    expected = outer(points - points.mean(axis=0), points - points.mean(axis=0), weights)
    triangle = np.where(np.tri(6, k=-1)[:, :, None] > 0, distances, np.nan)
    np.testing.assert_allclose(jp.scalar_products(triangle), expected, atol=1e-12)
    np.testing.assert_allclose(
        jp.scalar_products(9 - distances, similarities=True), expected, atol=1e-12
    )


def test_correlation_matrices_get_a_warning():
    covariances = PLANTED["indscal"].x + np.eye(6)[:, :, None]
    spreads = np.sqrt(np.diagonal(covariances)).T
    with pytest.warns(jp.DataWarning, match="scale each slice differently"):
        jp.fit(covariances / spreads / spreads[:, None], jp.Indscal(2))
