"""Stability by component and under rotation, and the degree of uniqueness."""

import pickle

import numpy as np
import pandas as pd
import pytest

import jaxparafac as jp
from benchmarks.real_data import STANDARD, real
from jaxparafac.results.matching import replication
from tests.procedures.test_thesis import STANDARDISED, samples
from tests.reference import needs_data
from tests.samples import labelled, noisy, outer, quietly

pytestmark = quietly
slow = pytest.mark.slow
TWO = jp.Parafac(2)


def test_a_shared_component_comes_back_and_that_of_one_person_does_not():
    rng = np.random.default_rng(0)
    own = np.einsum("ij,ik->ijk", rng.normal(size=(8, 6)), rng.normal(size=(8, 5)))
    x = 10 * outer(*(rng.normal(size=(length, 1)) for length in own.shape)) + own
    found = pickle.loads(pickle.dumps(jp.split_half(x, TWO, splits=10)))
    real_one, spurious = found.stable_by_component
    assert real_one > 0.8 and spurious < 0.3
    np.testing.assert_array_equal(found.came_back(jp.fit(x, TWO)), found.stable_by_component)
    with pytest.raises(jp.InputError, match="must be a Fit"):
        found.came_back(x)


def test_four_quarters_make_three_splits_whose_matched_loadings_give_the_congruences():
    x = labelled(noisy())
    found = jp.split_half(x, TWO, splits="s4c6t3", threshold=1)
    together = sum(np.isin(np.arange(8), half) * 2**at for at, (half, _) in enumerate(found.halves))
    assert sorted(np.unique(together, return_counts=True)[1]) == [2, 2, 2, 2]
    assert (len(found.halves), found.threshold, found.stable) == (3, 1, 0)
    assert jp.split_half(x, TWO, splits="s4c6t3", threshold=found.lowest.min()).stable == 1
    halves, whole = found.loadings(1), jp.fit(x, TWO).loadings(1)
    assert (halves * whole.to_numpy()).sum(x.dims[1]).min() > 0.9
    cosines = halves.prod("half").sum(x.dims[1])
    np.testing.assert_allclose(np.sort(cosines), np.sort(found.congruence.sel(mode=x.dims[1])))
    with pytest.raises(jp.InputError, match="threshold must be above 0"):
        jp.split_half(x, TWO, threshold=95)


def test_labelled_groups_are_matched_by_label():
    x = labelled(noisy())
    groups = pd.Series(list("aaaabbbb"), index=x.person.values).iloc[[0, 7, 1, 6, 2, 5, 3, 4]]
    assert jp.split_half(x, TWO, groups=groups).halves[0][0].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(("levels", "rank"), [(3, 2), (4, 3), (6, 5), (10, 8)])
def test_rotation_does_not_make_unrelated_subspaces_alike(levels, rank):
    first, second = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 400, levels, rank)))[0]
    alike = replication({1: first}, {1: second}, "rotation").min(axis=(1, 2))
    assert np.mean(alike >= 0.85) < 0.2
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(rank, rank)))[0]
    np.testing.assert_allclose(replication({1: first}, {1: first @ turn}, "rotation"), 1)


@slow
@pytest.mark.parametrize("model", [jp.SumPCA(4), jp.WeightedPCA(4)], ids=str)
def test_stability_is_undefined_with_a_component_for_every_variable(model):
    x = np.random.default_rng(0).normal(size=(40, 4, 3))
    found = jp.split_half(x, model, splits=20, preprocess=STANDARDISED)
    assert np.isnan([found.stable, *found.stable_by_component]).all()
    assert "undefined" in found.summary()


@slow
@needs_data
def test_a_degenerate_fit_does_not_hide_a_small_gap():
    x, steps = real("tv"), STANDARD["tv"]
    found = jp.uniqueness(x, 3, preprocess=steps)
    bound = found.fit.explained - jp.fit(x, jp.WeightedPCA(3), preprocess=steps).explained
    assert found.smallest_gap <= bound
    row = found.table.query("counts")["gap"].idxmin()
    assert f"in {row} lose {100 * found.table.loc[row, 'gap']:.1f} points" in found.sentence
    assert found.verdict == "weak"


@slow
def test_the_uniqueness_of_pfnc_in_section_4_5():
    strong, none = (
        jp.uniqueness(samples(population, 1)[0], 2, model=jp.pfnc, preprocess=STANDARDISED)
        for population in ("strong", "none")
    )
    assert strong.fit.model == jp.pfnc(2)
    assert (none.verdict, none.gaps[2]) == ("weak", pytest.approx(0, abs=1e-6))
    assert strong.gaps[2] > 0.08
    for axis, fit in enumerate(strong.proportional):
        assert fit.cosines(axis).iloc[0, 1] == pytest.approx(1)
        assert not fit.contrast()["contrast"].any()
    # With C proportional the model is the SVD of a weighted sum of slices, if that has no contrast.
    x, weights = (
        STANDARDISED.apply(samples("strong", 1)[0]),
        strong.proportional[2].factors[2][:, 0],
    )
    values = np.linalg.svd(x @ weights / np.linalg.norm(weights), compute_uv=False)
    assert strong.proportional[2].explained == pytest.approx(np.sum(values[:2] ** 2) / 4, abs=1e-4)


@slow
def test_four_way_components_that_share_one_profile_are_still_unique():
    x = outer(*jp.simulate((6, 5, 4), 2).factors)[..., None] * [1.0, 2.0]
    found = jp.uniqueness(x, 2, starts=4)
    assert found.gaps[3] == pytest.approx(0, abs=1e-8)
    assert found.verdict != "weak"


@pytest.mark.parametrize("model", [jp.pforta, jp.Parafac(3), jp.WeightedPCA, "pfnc"])
def test_uniqueness_refuses_a_model_that_it_cannot_tie(model):
    with pytest.raises(jp.InputError, match=r"cannot be tested|must be PARAFAC"):
        jp.uniqueness(noisy(), 2, model=model)
