"""What a `Fit` holds, and what can be worked out from it."""

import numpy as np
import pytest
import tensorly as tl
from tlviz.model_evaluation import core_consistency

import jaxparafac as jp
from jaxparafac.results.result import document_of
from tests.samples import PLANTED, SHAPE, cells, labelled, noisy, outer, quietly, with_holes

STANDARD = jp.Preprocess(center=["person"], scale=["item"])
X = labelled(noisy(noise=0.4))


def test_factors_are_in_canonical_form_and_sum_to_the_model():
    fit = jp.fit(labelled(noisy(rank=3)), jp.Parafac(3))
    a, b, c = fit.factors
    assert all(type(factor) is np.ndarray for factor in fit.factors)
    np.testing.assert_allclose(outer(a, b, c), fit.reconstruct())
    np.testing.assert_allclose(np.linalg.norm([a[:, 0], a[:, 2]], axis=1), 1)
    np.testing.assert_allclose(np.linalg.norm(b, axis=0), 1)
    assert np.all(np.diff(np.linalg.norm(c, axis=0)) < 0)
    assert all(np.array_equal(m.max(axis=0), np.abs(m).max(axis=0)) for m in (b, c))
    assert fit.loadings("item").equals(fit.loadings(1))
    assert list(fit.loadings("time").index) == ["t0", "t1", "t2", "t3", "t4"]
    assert f"{fit.explained:.2%}" in fit.summary()


def test_four_modes_all_orthonormal():
    x, planted = jp.simulate((5, 4, 6, 3), 2, congruence=0)
    fit = jp.fit(
        x + np.einsum("i,j,k,l", *(factor[:, 0] for factor in planted)),
        jp.Parafac(2, jp.Orthonormal()),
    )
    np.testing.assert_allclose(fit.factors[3].T @ fit.factors[3], np.diag([4, 1]), atol=1e-6)


def test_tensorlys_form_goes_both_ways():
    fit = jp.fit(X, jp.Parafac(2))
    np.testing.assert_allclose(tl.cp_to_tensor(fit.to_tensorly()), fit.reconstruct())
    theirs = tl.decomposition.parafac(
        X.values, 2, normalize_factors=True, tol=1e-14, n_iter_max=500
    )
    resumed = jp.fit(X, jp.Parafac(2), init=theirs)
    assert resumed.loss == pytest.approx(fit.loss)
    assert resumed.starts["sweeps"].tolist() == [4]


@pytest.mark.parametrize("mode", ["person", "item", "time"])
def test_scoring_fitted_levels_gives_back_their_loadings(mode):
    x = labelled(with_holes(noisy() + 3, 0.1))
    fit = jp.fit(x, jp.Parafac(2), preprocess=STANDARD)
    scores = fit.transform(x.isel({mode: [3, 1]}).transpose(), mode)
    np.testing.assert_allclose(scores, fit.loadings(mode).loc[scores.index], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(PLANTED) - {"linked"}))
@quietly
def test_every_model_scores_new_slices(name):
    x = cells(PLANTED[name].noisy(), PLANTED[name].model)
    fit = jp.fit(x, PLANTED[name].model)
    np.testing.assert_allclose(fit.transform(x[:, :, 1:4], 2), fit.factors[2][1:4], atol=1e-3)


def test_new_samples_keep_a_row_constraint_and_must_match():
    fit = jp.fit(abs(X), jp.Parafac(2, jp.NonNegative()))
    assert fit.transform(-np.abs(X.values[0])).to_numpy().tolist() == [[0, 0]]
    with pytest.raises(jp.InputError, match="levels of mode 'item'"):
        fit.transform(X.assign_coords(item=list("abcdef")))


def test_the_structure_matrix_holds_correlations_and_equals_the_pattern_under_pforta():
    fit, cells = jp.fit(X, jp.Parafac(2), preprocess=STANDARD), STANDARD.apply(X).values
    a, _, c = fit.factors
    correlations = [
        [
            np.corrcoef(cells[:, j].ravel(), np.outer(a[:, r], c[:, r]).ravel())[0, 1]
            for r in range(2)
        ]
        for j in range(6)
    ]
    np.testing.assert_allclose(fit.structure(), correlations, atol=1e-8)
    np.testing.assert_allclose(
        fit.structure(per_slice=True).groupby("item").sum(), correlations, atol=1e-8
    )
    orthonormal = jp.fit(X, jp.pforta(2), preprocess=STANDARD).rescale("item")
    np.testing.assert_allclose(orthonormal.structure(), orthonormal.loadings("item"), atol=1e-5)


@pytest.mark.parametrize(
    ("model", "mode"),
    [
        (jp.pforta(2), "time"),
        (jp.pfcv([0, 0, 1, 1, 0, 1]), "item"),
        (jp.pfcv([0, 0, 1, 1, 0, 1]), "person"),
    ],
)
def test_where_the_fit_partitions_the_parts_are_squared_loadings(model, mode):
    fit = jp.fit(X, model)
    parts, levels = fit.fit_per_component(mode), fit.fit_per_level(mode)
    np.testing.assert_allclose(parts, fit.rescale(mode).loadings(mode) ** 2, atol=1e-12)
    np.testing.assert_allclose(parts.sum(axis=1), levels["total"] - levels["loss"], atol=1e-5)
    assert fit.fit_per_component()["explained"].sum() == pytest.approx(fit.explained)
    np.testing.assert_allclose(fit.rescale(mode).reconstruct(), fit.reconstruct())


def test_overlapping_components_have_no_parts_and_no_rotation():
    fit = jp.fit(X, jp.Parafac(2))
    with pytest.raises(jp.InputError, match="does not partition"):
        fit.fit_per_component()
    with pytest.raises(jp.InputError, match="not free to rotate"):
        fit.rotate()


def test_weighted_pca_weights_squared_are_each_slices_fit():
    fit = jp.fit(X, jp.WeightedPCA(2))
    levels = fit.fit_per_level("time")
    np.testing.assert_allclose(
        fit.rescale("time").params["slice_weights"] ** 2,
        levels["total"] - levels["loss"],
        atol=1e-6,
    )
    np.testing.assert_allclose(fit.structure(), fit.factors[1], atol=1e-5)


def test_harris_kaiser_finds_correlated_independent_clusters():
    rng, pattern = np.random.default_rng(0), np.kron(np.eye(2), [[1.0], [0.8], [0.6]])
    scores = (
        np.linalg.qr(rng.standard_normal((8, 2)))[0] @ np.linalg.cholesky([[1, 0.5], [0.5, 1]]).T
    )
    x = np.einsum("ir,jr,k->ijk", scores, pattern * [2, 1], np.arange(1.0, 6))
    fit = jp.fit(x, jp.WeightedPCA(2))
    oblique, orthogonal = fit.rotate("harris-kaiser"), fit.rotate("varimax", normalize=True)
    assert np.abs(oblique.factors[1][pattern == 0]).max() < 1e-6
    assert oblique.params["correlations"][0, 1] == pytest.approx(0.5)
    np.testing.assert_allclose(orthogonal.cosines(0), np.eye(2), atol=1e-12)
    np.testing.assert_allclose([oblique.reconstruct(), orthogonal.reconstruct()], [x, x], atol=1e-6)


def test_tucker_rotations_find_simple_bases_and_a_simple_core():
    bases, rng = [np.eye(2)[np.arange(n) % 2] for n in SHAPE], np.random.default_rng(0)
    clustered = np.einsum("pqr,ip,jq,kr->ijk", rng.standard_normal((2, 2, 2)), *bases)
    rotated = jp.fit(clustered, jp.Tucker((2, 2, 2))).rotate()
    assert np.sum(np.abs(rotated.factors[0]) > 1e-6) == 8
    np.testing.assert_allclose(rotated.reconstruct(), clustered, atol=1e-8)
    diagonal = jp.simulate(SHAPE, 2, congruence=0).x
    core = jp.fit(diagonal, jp.Tucker((2, 2, 2))).rotate().rotate("core").params["core"]
    np.testing.assert_allclose(np.sort(np.abs(core), axis=None), [0] * 6 + [1] * 2, atol=1e-5)


def test_cluster_verdicts_by_name():
    rng = np.random.default_rng(0)
    pattern = np.array([[1, 0], [1, 0], [1, 0.7], [0, 1], [0, 1], [0, 1]])
    x = labelled(outer(np.linalg.qr(rng.standard_normal((8, 2)))[0], pattern, np.ones((5, 2))))
    table = jp.fit(
        x, jp.pfcv({"verbal": ["i2", "i0", "i1"], "spatial": ["i3", "i4", "i5"]})
    ).clusters()
    assert list(table["cluster"]) == ["verbal"] * 3 + ["spatial"] * 3
    assert list(table["verdict"]) == [
        "confirmed",
        "confirmed",
        "suspect",
        "confirmed",
        "confirmed",
        "confirmed",
    ]
    wrong = jp.fit(x, jp.pfcv({"i0": 0, "i1": 0, "i2": 0, "i3": 1, "i4": 1, "i5": 0})).clusters()
    assert wrong.loc["i5", "verdict"] == "incorrect"


def test_an_emptied_cluster_is_refilled():
    a, b, c = jp.fit(X, jp.Parafac(2)).factors
    fit = jp.fit(X, jp.pfocv(2), init=[a * [1, 0], b * [1, 0], c * [1, 0]])
    assert np.count_nonzero(fit.factors[1], axis=0).min() > 0


@pytest.mark.slow
@pytest.mark.parametrize(("penalty", "measure"), [
    (jp.Ridge(0.3), lambda b: 0.3 * np.sum(b**2)),
    (jp.Lasso(0.15), lambda b: 0.15 * np.sum(np.abs(b))),
    (jp.Smooth(0.3), lambda b: 0.3 * np.sum(np.diff(b, 2, axis=0) ** 2)),
])  # fmt: skip
def test_a_penalty_cannot_be_escaped_through_another_modes_scale(penalty, measure):
    x = 3 * X.values
    fit = jp.fit(x, jp.Parafac(2, {1: penalty}))

    def objective(a, b, c):
        return np.sum((x - outer(a, b, c)) ** 2) + measure(
            b * np.linalg.norm(a, axis=0) * np.linalg.norm(c, axis=0)
        )

    best, rng = objective(*fit.factors), np.random.default_rng(0)
    assert best == pytest.approx(fit.loss + fit.penalty)
    assert fit.loss > 1.01 * jp.fit(x, jp.Parafac(2)).loss
    nearby = (
        [f + 1e-3 * rng.standard_normal(f.shape) * (rng.uniform() < 0.5) for f in fit.factors]
        for _ in range(200)
    )
    assert min(objective(*factors) for factors in nearby) > best - 1e-9


def test_diagnostics_follow_their_definitions():
    x = with_holes(X.values)
    fit = jp.fit(x, jp.Parafac(2))
    found, seen, residual = fit.diagnostics(), ~np.isnan(x), x - fit.reconstruct()
    assert found.r_squared == pytest.approx(
        np.corrcoef(x[seen], fit.reconstruct()[seen])[0, 1] ** 2
    )
    assert found.stress == pytest.approx(np.linalg.norm(residual[seen]) / np.linalg.norm(x[seen]))
    assert found.mean_squared_error == pytest.approx(np.nanmean(residual**2))
    assert found.component_rms[1] == pytest.approx(
        np.sqrt(np.mean(outer(*(f[:, 1:] for f in fit.factors)) ** 2))
    )
    assert found.agreeing_starts == np.isclose(fit.starts["loss"], fit.loss, rtol=1e-6).sum()
    errors, b = found.errors["mode_1"], fit.factors[1]
    np.testing.assert_allclose(errors["mean_squared_error"], np.nanmean(residual**2, axis=(0, 2)))
    np.testing.assert_allclose(errors["leverage"], np.diag(b @ np.linalg.solve(b.T @ b, b.T)))
    assert "stress" in found.summary()


@quietly
@pytest.mark.parametrize("rank", [2, 3])
def test_core_consistency_agrees_with_tlviz_and_ignores_scale(rank):
    fit = jp.fit(X, jp.Parafac(rank))
    sizes = np.linalg.norm(fit.factors[2], axis=0)
    balanced = [f / np.linalg.norm(f, axis=0) * sizes ** (1 / 3) for f in fit.factors]
    assert fit.core_consistency() == pytest.approx(
        core_consistency((np.ones(rank), balanced), X.values)
    )
    assert fit.rescale(0).core_consistency() == pytest.approx(fit.core_consistency())


def test_many_arrays_get_what_each_gets_alone():
    xs = np.stack([with_holes(noisy(seed), seed=seed) * 10**seed for seed in range(5)])
    options = {"preprocess": jp.Preprocess(scale=[2]), "seed": 3}
    fits = jp.fit_many(xs, jp.Parafac(2), **options)
    alone = [jp.fit(x, jp.Parafac(2), **options) for x in xs]
    np.testing.assert_allclose(fits.explained, [fit.explained for fit in alone])
    np.testing.assert_allclose(fits.factors[2], [fit.factors[2] for fit in alone], atol=1e-4)
    np.testing.assert_allclose(
        fits[-1].reconstruct(original=True), alone[-1].reconstruct(original=True), atol=0.1
    )
    xs[3] = 0
    with pytest.raises(jp.InputError, match=r"Array 3: .*all zero"):
        jp.fit_many(xs, jp.Parafac(2))


@pytest.mark.slow
@quietly
def test_the_cells_of_a_core_share_out_the_fit_only_where_they_do_not_overlap():
    def core_table(fit):
        return next(one.table for one in document_of(fit).sections if one.title.startswith("Core"))

    fit = jp.fit(with_holes(noisy()), jp.Tucker((2, 2, 2)))
    assert core_table(fit)["explained"].sum() == pytest.approx(fit.explained)
    overlapping = jp.fit(abs(noisy()), jp.Tucker((2, 2, 2), nonnegative=True))
    assert list(core_table(overlapping)) == ["value"]
