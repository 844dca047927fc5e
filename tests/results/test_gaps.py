"""Loadings that missing cells leave undetermined are named and held in, and no others."""

import dataclasses
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.special import huber

import jaxparafac as jp
from benchmarks.real_data import real
from jaxparafac.modes import Modes
from jaxparafac.problem.determinacy import Solution, find_gaps
from jaxparafac.results.gaps import gaps_of
from jaxparafac.results.state import state_of
from tests.reference import needs_data
from tests.samples import labelled, noisy, outer, quietly, with_holes

SAVED = Path(__file__).parents[1] / "release" / "8c99c7b"
MODELS = (
    "float32", "pfortab", "pfnc", "weighted-pca", "sumpca", "tucker", "indscal", "dedicom",
    "indirect-parafac2", "parafac2", "paratuck2", "linked",
)  # fmt: skip


def thin(x):
    """One cell for the two scores of the fourth person."""
    x = x.copy()
    x[3].flat[1:] = np.nan
    return x


def cohorts(x):
    x = x.copy()
    x[:3, :, 2:] = x[3:, :, :2] = np.nan
    return x


def fluorescence(seed, noise=0.05):
    emission, excitation = np.arange(300, 500, 8.0), np.arange(250, 400, 10.0)
    rng = np.random.default_rng(seed)
    factors = (
        rng.random((14, 3)) + 0.1,
        np.exp(-0.5 * ((emission[:, None] - [345, 400, 450]) / [22, 28, 30]) ** 2),
        np.exp(-0.5 * ((excitation[:, None] - [275, 315, 355]) / [18, 24, 25]) ** 2),
    )
    x = outer(*factors)
    x += noise * np.sqrt(np.mean(x**2)) * rng.normal(size=x.shape)
    return np.where(emission[:, None] < excitation + 20, np.nan, x), factors


def said(factors, counted, noise=0.0, model=None):
    modes, solution = Modes.numbered(counted.shape), Solution(factors, noise=lambda: noise)
    bound = (model or jp.Parafac(factors[0].shape[1])).bind(modes)
    return " ".join(map(str, find_gaps(bound, modes, counted, solution).warnings(modes)))


def under_mask(name, change):
    """The gaps of a saved fit, had other cells been missing."""
    fit = state_of(jp.load(SAVED / f"{name}.nc"))
    data = fit.prepared.data
    weights = fit.layout.cell_weights(np.ones(data.values.shape))
    change(weights)
    prepared = fit.prepared._replace(data=data._replace(weights=weights))
    return gaps_of(dataclasses.replace(fit, prepared=prepared))


def test_a_level_with_too_few_cells_is_named_and_gets_the_shortest_loadings_that_fit():
    x = thin(noisy())
    with pytest.warns(jp.UniquenessWarning, match="level 'p3' of mode 'person' undet.*Drop"):
        fit = jp.fit(labelled(x), jp.Parafac(2))
    _, b, c = fit.factors
    gram, row = (b.T @ b) * (c.T @ c), b[0] * c[0]
    direction = np.linalg.solve(gram, row)
    np.testing.assert_allclose(fit.factors[0][3], direction * x[3, 0, 0] / (row @ direction), 0.05)
    assert fit.loss == pytest.approx(np.nansum((x - fit.reconstruct()) ** 2))
    assert fit.starts["loss"].min() == pytest.approx(fit.loss)
    assert "'p3'" in fit.summary()


def test_transform_names_a_new_level_with_too_few_cells():
    fit = jp.fit(noisy(), jp.Parafac(2))
    fit.transform(with_holes(noisy()))
    with pytest.warns(jp.UniquenessWarning, match="level '3' of mode 'mode_0'"):
        fit.transform(thin(noisy()))


def test_cohorts_with_no_occasion_in_common_are_named_unless_a_mode_is_tied():
    factors, counted = jp.simulate((8, 6, 5), 2).factors, ~np.isnan(cohorts(noisy()))
    assert "'0', '1', '2' of mode 'mode_0' meet only levels '0', '1' of" in said(factors, counted)
    assert not said(factors, counted, model=jp.Parafac(2, {2: jp.Fixed(factors[2])}))
    counted[0, :, 2] = True
    assert not said(factors, counted)


def test_a_pattern_is_passed_only_if_the_jacobian_has_full_rank_in_every_level():
    rng, flagged = np.random.default_rng(0), 0
    for _ in range(40):
        factors = [rng.normal(size=(n, 3)) for n in (8, 6, 5)]
        counted = rng.uniform(size=(8, 6, 5)) < rng.uniform(0.1, 1, (8, 1, 1))
        rows = (factors[1][:, None] * factors[2]).reshape(30, 3)
        short = [np.linalg.matrix_rank(rows[own.ravel()]) < 3 for own in counted]
        modes = Modes.numbered(counted.shape)
        gaps = find_gaps(jp.Parafac(3).bind(modes), modes, counted, Solution(factors))
        assert list(gaps.levels[0].undetermined) == short
        flagged += any(short)
    assert 0 < flagged < 40


def test_fewer_cells_than_loadings_are_noticed():
    rng = np.random.default_rng(0)
    counted = rng.uniform(size=(20, 20, 20)) < 0.018
    assert "174 free loadings" in said([rng.normal(size=(20, 3)) for _ in range(3)], counted)


@pytest.mark.parametrize(("shape", "missing"), [((8, 6, 5), 0.3), ((20, 20, 20), 0.9)])
def test_cells_missing_at_random_are_passed_in_silence(shape, missing):
    for seed in range(30):
        x, factors = jp.simulate(shape, 3, congruence=0.5, seed=seed)
        counted = np.random.default_rng(seed).uniform(size=shape) > missing
        assert not said(factors, counted, noise=0.1 * x.std())


def test_what_is_named_depends_on_neither_the_unit_nor_the_order_of_levels():
    x, (a, b, c) = fluorescence(0)
    counted, modes = ~np.isnan(x), Modes.numbered(x.shape)
    order, model = np.random.default_rng(0).permutation(25), jp.Parafac(3).bind(modes)
    plain = find_gaps(model, modes, counted, Solution([a, b, c], noise=lambda: 0.01))
    solution = Solution([a, b[order], 1e9 * c], noise=lambda: 1e7)
    changed = find_gaps(model, modes, counted[:, order], solution)
    assert plain.levels[1].undetermined[0]
    assert list(changed.levels[1].undetermined) == list(plain.levels[1].undetermined[order])


@pytest.mark.sampled
@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_every_model_is_checked(name):
    def one_cell(weights):
        weights.flat[7] = 0

    def a_level(weights):
        level = weights[:, 1] if weights.ndim > 1 else weights[:120].reshape(6, 5, 4)[:, 1]
        level[...] = 0
        if name in ("indscal", "dedicom", "indirect-parafac2"):
            weights[1] = 0

    assert not any(own.undetermined.any() for own in under_mask(name, one_cell).levels.values())
    levels = under_mask(name, a_level).levels
    assert list(np.flatnonzero(levels.get(1, levels.get(0)).undetermined)) == [1]


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1e-150])
def test_no_ghost_peak_dominates_a_spectrum(unit):
    for seed in range(4):
        x, factors = fluorescence(seed)
        with pytest.warns(jp.UniquenessWarning, match="'0'.* of mode 'mode_1'"):
            fit = jp.fit(unit * x, jp.Parafac(3, jp.NonNegative()))
        assert jp.congruence(factors, fit).min(axis=None) > 0.95
        assert fit.loss <= unit**2 * np.nansum((x - outer(*factors)) ** 2)


@pytest.mark.slow
def test_no_ghost_peak_grows_under_hubers_loss_whose_value_stays_that_of_the_observed_cells():
    arrays = [fluorescence(seed) for seed in (4, 7)]
    xs = np.stack([x for x, _ in arrays])
    xs[:, 3, 12, 2] += 20 * np.nanstd(xs)
    with pytest.warns(jp.UniquenessWarning, match="2 of the 2 fits.*of mode 'mode_1'"):
        fits = jp.fit_many(xs, jp.Parafac(3, jp.NonNegative()), loss=jp.Huber())
    for fit, x, (_, factors) in zip(fits, xs, arrays, strict=True):
        assert jp.congruence(factors, fit).min(axis=None) > 0.9
        delta = float(fit.descent.loss.removeprefix("Huber(delta=").removesuffix(")"))
        value = np.nansum(huber(delta, x - fit.reconstruct()))
        assert fit.descent.value == pytest.approx(value, rel=1e-10)
        assert fit.starts["loss"].min() == pytest.approx(value, rel=1e-10)
        assert fit.loss == pytest.approx(np.nansum((x - fit.reconstruct()) ** 2), rel=1e-10)


@pytest.mark.slow
@quietly
def test_junk_under_zero_weights_counts_as_missing():
    x = thin(noisy())
    junk = jp.fit(np.nan_to_num(x, nan=1e9), jp.Parafac(2), weights=~np.isnan(x))
    np.testing.assert_allclose(junk.factors[0], jp.fit(x, jp.Parafac(2)).factors[0], atol=1e-8)
    assert "undetermined" in junk.summary()


@pytest.mark.slow
def test_procedures_warn_too():
    with pytest.warns(jp.UniquenessWarning, match="1 of the 2 fits.*array 1.*level '3'"):
        jp.fit_many([with_holes(noisy()), thin(noisy())], jp.Parafac(2))
    with pytest.warns(jp.UniquenessWarning, match="blocks that nothing links"):
        jp.cross_validate(cohorts(noisy()), jp.Parafac(2))


@pytest.mark.slow
def test_no_ghost_peak_spoils_a_resample_or_goes_unmentioned_in_a_recommendation():
    (x, _), model = fluorescence(0), jp.Parafac(3, jp.NonNegative())
    with pytest.warns(jp.UniquenessWarning, match="of the 8 resamples.*'0'.* of mode 'mode_1'"):
        assert jp.split_half(x, model, splits=4).stable == 1
    with pytest.warns(jp.UniquenessWarning):
        errors = jp.bootstrap(x, model, resamples=20).standard_error(1).to_numpy()
    assert errors[8:].max() < 0.02
    for choose in (partial(jp.select_rank, model=model, ranks=4), partial(jp.analyze, max_rank=4)):
        with pytest.warns(jp.UniquenessWarning, match="'0'.* of mode 'mode_1'"):
            assert choose(x, splits=4).rank == 3


@pytest.mark.slow
@needs_data
@pytest.mark.parametrize(("name", "rank"), [("il2", 3), ("dorrit", 4)])
@quietly
def test_real_data_with_missing_cells_are_passed_in_silence(name, rank):
    fit = jp.fit(real(name), jp.Parafac(rank, jp.NonNegative()), starts=4)
    assert "undetermined" not in fit.summary()
