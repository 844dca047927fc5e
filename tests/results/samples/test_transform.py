"""Scores for new levels agree with the fit's, and new data are aligned or refused."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import jaxparafac as jp
from benchmarks.real_data import FOLDER
from tests.reference import needs_data
from tests.samples import PLANTED, labelled, noisy, quietly

slow = pytest.mark.slow
X, TWO = noisy(), jp.Parafac(2)


@slow
@quietly
@pytest.mark.parametrize("name", ["dedicom", "indirect-parafac2", "paratuck2"])
def test_weights_of_either_sign_face_the_way_that_the_fit_turned_them(name):
    rng, (rows, *_) = np.random.default_rng(0), PLANTED[name].x.shape
    a, b = rng.normal(size=(rows, 2)), rng.normal(size=(6, 2))
    d, e = rng.uniform(0.4, 2, (2, 8, 2)) * rng.choice([-1, 1], (2, 8, 2))
    a, e = (a, e) if name == "paratuck2" else (b, d)
    middle = [[1, 0.5], [0.5 if name == "indirect-parafac2" else -0.3, 1]]
    x = np.einsum("ip,kp,pq,kq,jq->ijk", a, d, middle, e, b)
    fit = jp.fit(x, PLANTED[name].model)
    assert fit.factors[2].min() < 0
    assert_allclose(fit.transform(x, 2), fit.factors[2], atol=1e-3)


@slow
@quietly
def test_parafac2_scores_its_slices_as_it_fitted_them_whatever_the_order_of_their_rows():
    rng, f = np.random.default_rng(3), np.array([[1, 0.6], [0, 0.8]])
    for _ in range(5):
        b, c = rng.normal(size=(6, 2)), rng.uniform(0.5, 1.5, (8, 2)) * rng.choice([-1, 1], (8, 2))
        slices = [
            np.linalg.qr(rng.normal(size=(8 - k % 2, 2)))[0] @ f * c[k] @ b.T for k in range(8)
        ]
        slices = [own + rng.normal(0, 0.01, own.shape) for own in slices]
        fit = jp.fit(slices, jp.Parafac2(2))
        found = fit.transform([own[::-1] for own in slices[::-1]], 2)
        assert_allclose(found, fit.factors[2][::-1], rtol=1e-4)


@slow
@quietly
@needs_data
def test_the_batches_of_a_dryer_get_their_fitted_scores_and_no_other_signs_are_better():
    x = jp.read(FOLDER / "dryer.csv", layout="variables", runs="batch_id")
    steps = jp.Preprocess(center=[(0, 2)], scale=[1])
    fit = jp.fit(x, jp.Parafac2(3), preprocess=steps, starts=4)
    f, b, c = fit.factors
    assert_allclose(fit.transform(x, 2), c, atol=1e-3 * np.abs(c).max())

    def loss(weights, triangle):
        model = f * weights @ b.T
        return np.sum(model**2) - 2 * np.linalg.norm(triangle @ model.T, "nuc")

    for cells, own in zip(np.nan_to_num(steps.apply(x).values).T[::6], c[::6], strict=True):
        triangle = np.linalg.qr(cells.T, "r")
        for signs in itertools.product([1], [1, -1], [1, -1]):
            rival = minimize(loss, own * signs, (triangle,)).fun
            assert rival > loss(own, triangle) - 1e-6 * np.sum(cells**2)


def test_a_normalised_sample_keeps_its_size():
    x, planted = jp.simulate(X.shape, 2)
    fit = jp.fit(x, TWO, preprocess=jp.Preprocess(scale=[0, 1]))
    scores = fit.transform(x * np.arange(1, 9)[:, None, None])
    assert_allclose(scores, fit.transform(x) * np.arange(1, 9)[:, None], rtol=1e-6)
    assert_allclose(fit.transform(3 * x, keep_size=False), fit.factors[0], atol=1e-6)
    cosines = np.corrcoef(planted[0].T, fit.transform(x).T)[:2, 2:]
    assert_allclose(np.abs(cosines).max(axis=1), 1)


def test_weights_that_all_fitted_samples_had_go_to_the_new_ones():
    weights = np.broadcast_to(np.arange(30.0).reshape(6, 5), X.shape)
    fit, spoilt = jp.fit(X, TWO, weights=weights), X.copy()
    spoilt[:, 0, 0] = 100
    assert_allclose(fit.transform(spoilt), fit.factors[0], atol=1e-5)


def test_labels_are_followed_even_where_the_modes_have_no_names():
    x = labelled(X).rename(person="mode_0", item="mode_1", time="mode_2")
    fit = jp.fit(x, TWO)
    assert_allclose(fit.transform(x[:, ::-1].transpose()), fit.factors[0], atol=1e-5)
    with pytest.raises(jp.InputError, match="levels of mode 'mode_1'"):
        fit.transform(x.assign_coords(mode_1=list("abcdef")))
    with pytest.warns(jp.DataWarning, match="taken in their order"):
        jp.fit(X, TWO).transform(labelled(X))
