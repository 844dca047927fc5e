"""Choosing a rank."""

import numpy as np
import pytest

import jaxparafac as jp
from benchmarks.real_data import real
from tests.reference import needs_data
from tests.samples import SHAPE

TWO = jp.Parafac(2)


@pytest.mark.parametrize("rank", [1, 2, 3, 4])
def test_the_planted_rank_is_chosen(rank):
    choice = jp.select_rank(jp.simulate((20, 15, 10), rank, congruence=0.5, noise=0.3).x)
    assert choice.rank == rank
    assert choice.fit.factors[0].shape == (20, rank)
    assert f"Rank {rank + 1} " in choice.reason


def test_ranks_that_share_programs_fit_as_they_do_alone():
    x = jp.simulate((20, 15, 10), 3, congruence=0.5, noise=0.3).x
    assert jp.select_rank(x).fits[2].loss == pytest.approx(jp.fit(x, TWO).loss)


def test_the_hull_bends_at_the_planted_tucker_ranks():
    rng = np.random.default_rng(0)
    bases = [
        np.linalg.qr(rng.standard_normal((n, rank)))[0]
        for n, rank in zip(SHAPE, (3, 2, 2), strict=True)
    ]
    x = np.einsum(
        "pqr,ip,jq,kr->ijk", rng.standard_normal((3, 2, 2)), *bases
    ) + 0.01 * rng.standard_normal(SHAPE)
    choice = jp.select_rank(x, jp.Tucker, ranks=4)
    assert choice.rank == (3, 2, 2)
    assert choice.table.loc["2×2×2", "explained"] == pytest.approx(
        jp.fit(x, jp.Tucker((2, 2, 2))).explained
    )
    assert np.sum((x - choice.fit.reconstruct()) ** 2) == pytest.approx(choice.fit.loss)
    assert choice.plot().axes


@needs_data
def test_amino_has_three_components():
    assert jp.select_rank(real("amino")).rank == 3
