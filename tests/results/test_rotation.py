"""Rotations, against their criteria by brute force, planted structure and ThreeWay."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm, orthogonal_procrustes

import jaxparafac as jp
from benchmarks.real_data import real
from jaxparafac.linalg.rotation import oblimin_turn
from tests.reference import needs_data
from tests.samples import labelled, noisy, quietly

pytestmark = quietly
CLUSTERS = np.kron(np.eye(2), [[0.9], [0.7], [0.5]])
TUCKER = jp.Tucker((2, 2, 2))


def clustered():
    """Exact data whose variables form two clusters, and the correlation of their components."""
    scores = np.random.default_rng(0).normal(size=(8, 2)) @ [[1, 0.6], [0, 0.8]]
    scores -= scores.mean(axis=0)
    x = np.einsum("ir,jr,k->ijk", scores, CLUSTERS, np.arange(1.0, 6))
    return labelled(x), np.corrcoef(scores.T)[0, 1]


def joint_criterion(core, bases, weights):
    """Kiers's (1998) function, with his natural weights."""

    def orthomax(matrix, gamma):
        return np.sum(matrix**4) - gamma * np.sum(np.sum(matrix**2, axis=0) ** 2) / len(matrix)

    value = 0
    for axis, (basis, rank) in enumerate(zip(bases, core.shape, strict=True)):
        fibres = np.moveaxis(core / np.linalg.norm(core), axis, -1).reshape(-1, rank)
        value += core.size * orthomax(fibres, 3 * rank / sum(core.shape)) / 3
        value += weights.get(axis, 0) * len(basis) / rank * orthomax(basis, 1)
    return value


@pytest.mark.parametrize("weights", [{1: 1, 2: 0.3}, {0: 2}, {1: 0}])
def test_no_other_rotation_is_jointly_simpler(weights):
    fit = jp.fit(noisy(rank=3), TUCKER)
    rotated, rng = fit.rotate("joint", weights=weights), np.random.default_rng(0)
    np.testing.assert_allclose(rotated.reconstruct(), fit.reconstruct(), atol=1e-12)
    best = joint_criterion(rotated.params["core"], rotated.factors, weights)
    for angles in rng.normal(size=(300, 3)) * np.geomspace(1e-4, 3, 300)[:, None]:
        turns = [expm(np.array([[0, angle], [-angle, 0]])) for angle in angles]
        core = np.einsum("pqr,pa,qb,rc->abc", rotated.params["core"], *turns)
        assert joint_criterion(core, map(np.matmul, rotated.factors, turns), weights) < best


@needs_data
@pytest.mark.slow
def test_the_joint_rotation_of_threeway():
    fit = jp.fit(real("verbagg"), jp.Tucker((4, 3, 3)), preprocess=jp.Preprocess(center=[0]))
    core = fit.rotate("joint", weights={"response": 5, "situation": 5}).core()
    squares = np.sort(core.values.ravel() ** 2)
    assert 100 * squares[-8:].sum() / squares.sum() == pytest.approx(76.6, abs=0.05)


def test_oblimin_finds_clusters_and_their_correlation():
    pattern = np.kron(np.eye(3), [[0.9], [0.7], [0.5]]) * [3, 2, 1]
    root = np.linalg.cholesky([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])
    for normalize in (False, True):
        found = pattern @ root @ oblimin_turn(pattern @ root, normalize)
        np.testing.assert_allclose(found, pattern, atol=1e-6)


@pytest.mark.parametrize("model", [jp.WeightedPCA(2), jp.Tucker((2, 2, 1))], ids=str)
def test_oblique_rotations_give_back_a_planted_pattern(model):
    x, correlation = clustered()
    fit, zeros = jp.fit(x, model), np.where(CLUSTERS == 0, 0, np.nan)
    shuffled = pd.DataFrame(CLUSTERS, index=x["item"].values)[::-1]
    for rotated in [
        fit.rotate("oblimin", modes="item"),
        fit.rotate(target={1: zeros}, oblique=True),
        fit.rotate().rotate(target={"item": shuffled}, oblique=True),
    ]:
        np.testing.assert_allclose(rotated.reconstruct(), x, atol=1e-6)
        pattern = rotated.tables().loadings("item").to_numpy()
        np.testing.assert_allclose(pattern[:, pattern[0].argsort()[::-1]], CLUSTERS > 0, atol=1e-5)
        assert rotated.tables().correlations.iloc[0, 1] == pytest.approx(correlation, abs=1e-5)
        again, direct = (abs(one.rotate().factors[1]) for one in (rotated, fit))
        np.testing.assert_allclose(np.sort(again), np.sort(direct), atol=1e-6)


def test_an_orthogonal_target_gives_procrustes_and_may_be_partial():
    fit, target = jp.fit(noisy(rank=3), TUCKER), np.random.default_rng(0).normal(size=(6, 2))
    expected = fit.factors[1] @ orthogonal_procrustes(fit.factors[1], target)[0]
    partial = np.where(np.arange(12).reshape(6, 2) % 3, 40 * expected, np.nan)
    for given in (target, partial):
        np.testing.assert_allclose(fit.rotate(target={1: given}).factors[1], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "promax"}, "method must be one of"),
        ({"weights": {1: 1}}, "weights does not go with"),
        ({"method": "joint", "weights": [0, 5, 5]}, "which mode"),
        ({"method": "joint", "weights": {1: -1}}, "at least 0"),
        ({"method": "joint", "target": {1: CLUSTERS}}, "target does not go with"),
        ({"oblique": True}, "oblique does not go with"),
        ({"target": {2: CLUSTERS}}, "must have 5 rows"),
        ({"target": {1: CLUSTERS * np.nan}}, "too much open"),
        ({"target": {1: np.ones((6, 2))}, "oblique": True}, "merges two"),
    ],
)
def test_a_rotation_that_makes_no_sense_is_refused(options, cause):
    with pytest.raises(jp.InputError, match=cause):
        jp.fit(noisy(), TUCKER).rotate(**options)
