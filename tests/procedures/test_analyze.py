"""The advice of `analyze`."""

import html
import pickle
import re

import numpy as np
import pytest
import xarray as xr

import jaxparafac as jp
from benchmarks import advice
from benchmarks.real_data import STANDARD, real
from tests.reference import needs_data
from tests.samples import outer, quietly

slow = pytest.mark.slow
SHAPE, SPECTRA = (30, 8, 12), (14, 25, 12)
SMALL = jp.simulate((12, 5, 4), 2, noise=0.1).x


def repeated(found, x):
    """Run the code that ends the page, and check that it gives the recommended solution."""
    code = re.search(r"<pre>(.*)</pre></section>\n</main>", found.to_html(), re.DOTALL).group(1)
    assert found.summary().endswith(html.unescape(code))
    exec(html.unescape(code), names := {"x": x})
    assert names["fit"].model == found.recommended
    for again, own in zip(names["fit"].factors, found.fit.factors, strict=True):
        np.testing.assert_allclose(again, own, atol=2e-3 * np.abs(own).max())


@pytest.mark.slow
def test_a_sound_parafac_is_recommended_first_and_its_rivals_after_the_loadings():
    found = jp.analyze(SMALL, max_rank=3)
    assert (found.recommended, found.kind, found.outliers) == (jp.Parafac(2), "scores", [])
    text = found.summary()
    assert text.index("Use PARAFAC with 2") < text.index("Loadings") < text.index("WeightedPCA(2)")
    for name, row in found.table.iterrows():
        assert re.search(rf"{re.escape(name)}[^%]* explains {row.explained:.2%}", found.conclusion)
    assert found.table.loc["WeightedPCA(2)", "verdict"] == "fits worse"
    assert pickle.loads(pickle.dumps(found)).conclusion == found.conclusion


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"kind": "spectra"}, "'scores' or 'amounts'"),
        ({"kind": "amounts", "preprocess": jp.Preprocess(center=[0])}, "centred data"),
        ({"rank": 2, "max_rank": 3}, "not both"),
        ({"max_rank": 0}, "max_rank must be"),
        ({"max_rank": 10**9}, "more than 100 ranks"),
        ({"rank": 10**9}, "more than 100 ranks"),
        ({"sampled": "no"}, "True or False"),
        ({"variables": "age"}, "no mode 'age'"),
        ({"splits": 0}, "splits must be"),
        ({"mode": "age"}, "no mode 'age'"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(jp.InputError, match=cause):
        jp.analyze(SMALL, **arguments)


@pytest.mark.sampled
@slow
@quietly
@pytest.mark.parametrize("family", advice.FAMILIES)
def test_the_planted_rank_and_family_are_named(family):
    # In other draws, noise gives weak cells negative correlations, and PFNC no longer holds.
    case = advice.Case(family, SHAPE, 3, 0.3, seed=3 if family == "positive manifold" else 1)
    found = advice.analysed(case)
    assert (found.rank, advice.family_of(found)) == (3, family)
    if family not in ("Weighted PCA", "Tucker"):
        assert found.stable_by_component.min() >= 0.5
    else:
        assert (".rotate('joint'" if family == "Tucker" else ".rotate('varimax')") in found.call
        repeated(found, advice.planted(case))


@slow
@quietly
@pytest.mark.parametrize("rank", [None, 5])
def test_nothing_is_recommended_for_noise(rank):
    found = jp.analyze(np.random.default_rng(0).standard_normal(SHAPE), rank)
    assert (found.recommended, found.call, found.stable_by_component) == (None, None, None)
    assert found.conclusion.startswith("No model is recommended")
    assert "What to try" in found.conclusion
    assert f"explains {found.description.explained:.2%}" in found.conclusion
    assert found.plot().axes


@slow
@quietly
@pytest.mark.parametrize(
    ("family", "usual", "expected"),
    [
        ("clustered", jp.pfocv(2), jp.Parafac(2, {2: jp.Clustered()})),
        ("Weighted PCA", jp.WeightedPCA(2), jp.Tucker((1, 2, 2))),
    ],
)
def test_the_order_of_named_modes_changes_no_advice(family, usual, expected):
    values = advice.planted(advice.Case(family, (40, 6, 2), 2, 0.3, seed=1))
    x = xr.DataArray(values, dims=["pupil", "test", "year"])
    standard = jp.Preprocess(center=["pupil"], scale=["test"])
    turned = x.transpose("year", "pupil", "test")
    other = jp.analyze(turned, max_rank=2, preprocess=standard)
    assert other.recommended == expected
    assert other.fit.explained == pytest.approx(jp.fit(x, usual, preprocess=standard).explained)
    assert "'test' for the variables" in other.conclusion
    repeated(other, turned)


@slow
@quietly
def test_a_panel_keeps_the_second_component_that_parafac_overfits():
    rng = np.random.default_rng(6)
    a, b = (np.linalg.qr(m - m.mean(0))[0] for m in rng.normal(size=(2, 10, 2)))
    x = outer(a * [1, 0.55], b, np.full((7, 2), 7**-0.5)) + rng.normal(0, 0.043, (10, 10, 7))
    found = jp.analyze(x, max_rank=2, mode=2, preprocess=jp.Preprocess(center=[0]))
    assert (found.recommended, found.rank_choice.rank) == (jp.WeightedPCA(2), 1)


@slow
@quietly
def test_rotated_components_are_not_credited_with_the_stability_of_their_space():
    rng, angles = np.random.default_rng(0), np.arange(6) * np.pi / 6
    circle = np.c_[np.cos(angles), np.sin(angles)]  # No rotation is simpler than another.
    x = outer(rng.normal(size=(40, 2)), circle, np.ones((2, 2))) + rng.normal(0, 0.3, (40, 6, 2))
    centred = jp.Preprocess(center=[0])
    found = jp.analyze(x, max_rank=2, preprocess=centred)
    halves = jp.split_half(x, jp.WeightedPCA(2), splits=20, rotate="varimax", preprocess=centred)
    assert found.stability["WeightedPCA(2)"].stable == 1 > found.stable_by_component.max()
    np.testing.assert_allclose(found.stable_by_component, halves.stable_by_component)


@slow
@quietly
def test_halves_veto_a_sample_but_not_countries():
    rng = np.random.default_rng(0)
    scores = 0.02 * rng.standard_normal((12, 2)) + np.eye(12, 2)  # Each belongs to one level.
    x = outer(scores, *(np.linalg.qr(rng.standard_normal((n, 2)))[0] for n in (5, 4)))
    x = xr.DataArray(x + 0.02 * rng.standard_normal(x.shape), dims=["country", "item", "year"])
    census, sample = (jp.analyze(x, max_rank=3, sampled=given) for given in (None, True))
    assert (census.rank, sample.recommended) == (2, None)
    assert "no sample" in census.conclusion
    assert "sampled=False" in sample.conclusion
    assert sample.description.explained == pytest.approx(census.fit.explained)


@slow
@quietly
def test_the_offsets_are_fitted_when_low_scorers_drop_out():
    rng = np.random.default_rng(1)
    scores, growth = rng.normal(size=(40, 2)), np.array([[1, 2], [2, 0.5]])
    x = outer(scores, rng.normal(size=(6, 2)), growth) + 3 * rng.normal(size=(6, 2))
    x += 0.1 * rng.standard_normal(x.shape)
    x[scores[:, 0] < np.median(scores[:, 0]), :, 1] = np.nan
    found = jp.analyze(x, max_rank=2, preprocess=jp.Preprocess(center=[0]))
    assert (found.rank, found.settings.preprocess.offsets) == (2, "fitted")
    assert np.abs(np.corrcoef(scores.T, found.fit.factors[0].T)[:2, 2:]).max(axis=1).min() > 0.99
    assert "means were fitted together" in found.conclusion
    with pytest.warns(jp.DataWarning, match="biased the centring"):
        jp.fit(x, jp.Parafac(2), preprocess=jp.Preprocess(center=[0]))
    repeated(found, x)


@slow
def test_it_is_said_when_the_highest_rank_wins():
    found = jp.analyze(jp.simulate((12, 5, 4), 3, congruence=0, noise=0.05).x, max_rank=3)
    assert "Rank 3 is the highest that was tried" in found.conclusion


@slow
@quietly
def test_uncentred_scores_are_warned_of_and_not_said_to_correlate():
    with pytest.warns(jp.DataWarning, match="not centred"):
        found = jp.analyze(SMALL + 10 * SMALL.std(), 3)
    assert (found.kind, found.manifold.nearly_holds) == ("scores", False)
    assert "not centred" in found.conclusion
    assert "correlate positively" not in found.conclusion


@slow
@quietly
def test_a_contaminated_sample_is_named_and_its_component_goes_with_it():
    x = advice.planted(advice.Case("spectra", SPECTRA, 3, 0.01, seed=0))
    rng = np.random.default_rng(0)
    x[4] += 0.3 * x.max() * outer(*(rng.uniform(size=(n, 1)) ** 4 for n in (1, 25, 12)))[0]
    x = xr.DataArray(x, {"sample": list("abcdefghijklmn")}, ("sample", "emission", "excitation"))
    found = jp.analyze(x)
    assert (found.kind, found.outliers, found.fit.shape) == ("amounts", ["e"], SPECTRA)
    assert (found.rank, found.without_outliers.recommended) == (4, jp.Parafac(3, jp.NonNegative()))
    assert "Without them the conclusion changes" in found.conclusion
    assert found.stable_by_component.min() == 0
    repeated(found, x)


@slow
@quietly
def test_a_noisy_person_is_named_but_changes_nothing():
    x = jp.simulate((13, 5, 4), 2, noise=0.1).x
    x[7] += 0.6 * x.std() * np.random.default_rng(1).standard_normal((5, 4))
    found = jp.analyze(x, max_rank=3)
    assert found.outliers == [7]
    assert "Without them the conclusion is the same" in found.conclusion


@slow
@needs_data
def test_the_degeneracy_of_tv_rules_out_parafac_and_not_its_rank():
    found = jp.analyze(real("tv"), preprocess=STANDARD["tv"])
    assert (found.rank, found.fit.degenerate, found.mode) == (3, False, "student")
    assert "explains 50.76% but is degenerate" in found.conclusion
    assert found.rank_choice.fits[3].degenerate
    assert found.comparison.fits["pforta(3)"].explained < found.fit.explained
