"""Nearby ranks and lengths share their programs, and the padding shows in no result."""

import numpy as np
import pytest

import jaxparafac as jp
from jaxparafac.multistart import padding
from jaxparafac.runtime import compiler
from jaxparafac.runtime.compiling import executables
from tests.samples import quietly, with_holes

pytestmark = quietly
X = jp.simulate((12, 5, 4), 3, noise=0.2, congruence=0.4).x


def test_nearby_ranks_and_lengths_compile_nothing_more(monkeypatch):
    jp.fit(X, jp.Parafac(3))
    compiler.wait()
    monkeypatch.setattr(executables, "obtain", lambda signature: pytest.fail("It compiled."))
    for rows, rank in [(12, 1), (11, 2), (9, 3)]:
        assert jp.fit(X[:rows], jp.Parafac(rank)).factors[0].shape == (rows, rank)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("x", "model"),
    [
        (X[:10], jp.Parafac(2)),
        pytest.param(with_holes(X[:10]), jp.Parafac(1), marks=pytest.mark.slow),
        pytest.param(abs(X[:9]), jp.Parafac(2, jp.NonNegative()), marks=pytest.mark.slow),
        pytest.param(X[:10], jp.Parafac(2, {1: jp.Smooth(0.1)}), marks=pytest.mark.slow),
        pytest.param(X[:10], jp.Tucker((2, 2, 1)), marks=pytest.mark.slow),
        pytest.param(np.tile(X, (3, 1, 1))[:35], jp.Parafac(2), marks=pytest.mark.slow),
    ],
    ids=["free", "missing", "non-negative", "smooth", "tucker", "compressed"],
)
def test_a_padded_fit_is_the_fit_without_padding(x, model, monkeypatch):
    padded = jp.fit(x, model)
    monkeypatch.setattr(padding, "is_small", lambda *_: False)
    plain = jp.fit(x, model)
    for found, expected in zip(padded.factors, plain.factors, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4)
    assert padded.loss + padded.penalty == pytest.approx(plain.loss + plain.penalty, rel=1e-8)
    assert padded.triple_cosine == pytest.approx(plain.triple_cosine, abs=1e-4)


def test_padding_changes_no_random_start(monkeypatch):
    padded = jp.fit(X[:10], jp.Parafac(2), max_sweeps=1).starts["loss"]
    monkeypatch.setattr(padding, "is_small", lambda *_: False)
    np.testing.assert_allclose(padded, jp.fit(X[:10], jp.Parafac(2), max_sweeps=1).starts["loss"])


@pytest.mark.slow
def test_spare_rows_take_no_component_of_an_array_with_too_low_a_rank():
    x = jp.simulate((12, 5, 4), 1).x.transpose(1, 0, 2)[:, :9]
    fit = jp.fit(x, jp.Parafac(3), starts=1)
    np.testing.assert_allclose(fit.reconstruct(), x, atol=1e-8)
    np.testing.assert_allclose(np.linalg.norm(fit.factors[1], axis=0), 1)
