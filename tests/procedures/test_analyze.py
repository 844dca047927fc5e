"""The advice of `analyze`."""

import numpy as np
import pytest

import jaxparafac as jp
from benchmarks.real_data import STANDARD, real
from tests.reference import needs_data
from tests.samples import outer

TWO = jp.Parafac(2)


@needs_data
def test_analyze_names_the_degeneracy_of_tv_and_avoids_it():
    found = jp.analyze(real("tv"), 3, preprocess=STANDARD["tv"])
    assert "but is degenerate" in found.conclusion
    assert found.uniqueness.fit.model == jp.pforta(3)
    assert found.recommended in (jp.pforta(3), jp.pfortb(3), jp.WeightedPCA(3), jp.SumPCA(3))
    assert not found.fit.degenerate
    page = found.to_html()
    assert page.index("Use ") < page.index("<table") < page.index("max_sweeps")


@pytest.mark.parametrize("rank", [None, 2])
def test_analyze_recommends_nothing_for_noise(rank):
    found = jp.analyze(np.random.default_rng(0).standard_normal((20, 15, 10)), rank)
    assert found.recommended is None
    assert found.conclusion.startswith("No model is recommended")
    assert found.plot().axes


def test_analyze_keeps_a_sound_parafac_and_prefers_a_simpler_model_that_fits_as_well():
    x, (a, b, c) = jp.simulate((20, 15, 10), 2, congruence=0.2, noise=0.3)
    assert jp.analyze(x).recommended == TWO
    assert jp.analyze(x - outer(a, b, c - c[:, :1]), 2).recommended == jp.WeightedPCA(2)
