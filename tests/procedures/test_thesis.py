"""Figures and theorems of Krijnen (1993)."""

import itertools

import numpy as np
import pytest

import jaxparafac as jp
from benchmarks.real_data import STANDARD, real
from tests.reference import needs_data
from tests.samples import SHAPE, noisy, quietly

pytestmark = quietly

B = np.array([[0.85, 0.15], [0.75, 0.25], [0.15, 0.85], [0.25, 0.75]])
POPULATIONS = {
    "strong": [[1.5, 0.5], [1, 1], [0.5, 1.5]],
    "medium": [[1.25, 0.75], [1, 1], [0.75, 1.25]],
    "none": [[1.5, 1.5], [1, 1], [0.5, 0.5]],
}
STANDARDISED = jp.Preprocess(center=[0], scale=[1])


def samples(population, count):
    rng = np.random.default_rng(0)
    return np.einsum(
        "sir,jr,kr->sijk", rng.standard_normal((count, 40, 2)), B, POPULATIONS[population]
    )


@pytest.mark.slow
def test_two_freely_rotating_components_come_out_on_their_principal_axes():
    x = np.random.default_rng(0).standard_normal((40, 4, 3))
    for seed in range(4):
        fit = jp.fit(x, jp.Parafac(2, {2: jp.Proportional()}), seed=seed)
        a, _, c = fit.factors
        sizes = np.linalg.norm(c, axis=0)
        left, values, _ = np.linalg.svd(x @ c[:, 0] / sizes[0])
        np.testing.assert_allclose(sizes, values[:2], rtol=1e-4)
        np.testing.assert_allclose(np.abs(left[:, :2].T @ a), np.eye(2), atol=1e-3)
        assert fit.triple_cosine == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
@needs_data
@pytest.mark.parametrize(
    ("rank", "printed"), [(2, [64.4, 58.1, 71.4, 74.8]), (3, [82.2, 79.2, 84.8, 86.6])]
)
def test_table_2_1(rank, printed):
    found = jp.uniqueness(real("tongue"), rank, preprocess=STANDARD["tongue"])
    np.testing.assert_allclose(
        [100 * fit.explained for fit in (*found.proportional, found.fit)], printed, atol=0.1
    )
    np.testing.assert_allclose(
        100 * np.array(found.gaps), printed[3] - np.array(printed[:3]), atol=0.15
    )
    assert found.gaps["speaker"] == found.gaps[2] == found.smallest_gap
    assert (found.verdict, found.k_ranks, found.kruskal) == (
        {2: "moderate", 3: "weak"}[rank],
        (rank,) * 3,
        True,
    )


def test_table_4_1():
    correlations = np.array([[1, 0.59, 0.30], [0.59, 1, 0.43], [0.30, 0.43, 1]])
    fit = jp.fit(np.linalg.cholesky(correlations).T[:, :, None], jp.SumPCA(2))
    np.testing.assert_allclose(
        fit.structure(), [[0.81, -0.45], [0.87, -0.15], [0.69, 0.71]], atol=0.01
    )
    np.testing.assert_allclose(
        fit.rotate().structure(), [[0.92, 0.10], [0.80, 0.38], [0.16, 0.98]], atol=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_both_hierarchies(seed):
    first = [
        jp.SumPCA(2),
        jp.WeightedPCA(2),
        jp.pfortab(2),
        jp.pforta(2),
        jp.Parafac(2),
        jp.Tucker((2, 2, 2)),
    ]
    second = [jp.pfcv([0, 1, 0, 1, 0, 1]), jp.pfocv(2), jp.pfortb(2)]
    for models in (first, second):
        explained = jp.compare(noisy(seed, rank=3, noise=0.5), models).table["explained"]
        assert np.diff(explained).min() > -1e-8
        assert explained.iloc[-1] > explained.iloc[0]


def test_pfocv_finds_the_best_of_all_partitions():
    x = noisy(rank=3, noise=0.5)
    partitions = [(0, *rest) for rest in itertools.product([0, 1], repeat=5) if any(rest)]
    best = max(jp.fit(x, jp.pfcv(partition)).explained for partition in partitions)
    assert jp.fit(x, jp.pfocv(2)).explained == pytest.approx(best)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_appendix_b(seed):
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.standard_normal((8, 8)))[0]
    x = np.einsum("hi,ijk->hjk", turn, rng.uniform(size=SHAPE) ** 4)
    assert jp.positive_manifold(x).holds
    assert not jp.fit(x, jp.Parafac(1)).contrast()["contrast"].any()
    assert not jp.fit(x, jp.pfnc(3)).contrast()["contrast"].any()
    assert jp.fit(x, jp.pforta(3)).contrast()["contrast"].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("population", "median"), [("strong", 14.5), ("medium", 4.0), ("none", 0.0)]
)
def test_the_three_sizes_of_gap_in_section_2_5(population, median):
    xs = samples(population, 200)
    free, tied = (
        jp.fit_many(xs, jp.Parafac(2, constraints), preprocess=STANDARDISED, starts=4).explained
        for constraints in (None, {2: jp.Proportional()})
    )
    assert 100 * np.median(free - tied) == pytest.approx(median, abs=0.04 * median + 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("population", POPULATIONS)
def test_the_split_halves_of_sections_2_5_and_4_4(population):
    def stable_shares(model):
        xs = samples(population, 5)
        return [jp.split_half(x, model, splits=10, preprocess=STANDARDISED).stable for x in xs]

    free, without_contrast = stable_shares(jp.Parafac(2)), stable_shares(jp.pfnc(2))
    if population == "none":
        # In the thesis, 6 of 15 splits were stable under PARAFAC, and all under PFNC.
        assert np.mean(free) < 0.6
        assert np.mean(without_contrast) > 0.9
    else:
        assert free == without_contrast == [1] * 5
