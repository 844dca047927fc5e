"""Choosing a rank."""

import itertools

import numpy as np
import pytest

import jaxparafac as jp
from benchmarks.real_data import real
from jaxparafac.procedures.rank_rule import Evidence, against_rank, against_solution
from tests.reference import needs_data
from tests.samples import SHAPE

TWO = jp.Parafac(2)


@pytest.mark.slow
@pytest.mark.parametrize("rank", [1, 2, 3, 4])
def test_the_planted_rank_is_chosen(rank):
    choice = jp.select_rank(jp.simulate((20, 15, 10), rank, congruence=0.5, noise=0.3).x)
    assert choice.rank == rank
    assert choice.fit.factors[0].shape == (20, rank)
    assert f"Rank {rank + 1} " in choice.reason


@pytest.mark.slow
def test_ranks_that_share_programs_fit_as_they_do_alone():
    x = jp.simulate((20, 15, 10), 3, congruence=0.5, noise=0.3).x
    assert jp.select_rank(x).fits[2].loss == pytest.approx(jp.fit(x, TWO).loss)


@pytest.mark.slow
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
    assert "highest rank" not in choice.reason
    capped = jp.select_rank(x, jp.Tucker, ranks={0: 3, 1: 4, 2: 4})
    assert (capped.rank, capped.table["size"].max()) == ((3, 2, 2), 11)
    assert "highest rank that was tried for mode_0," in capped.reason


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"ranks": 10**12}, "more than 100 ranks"),
        ({"ranks": itertools.count(1)}, "more than 100 ranks"),
        ({"ranks": []}, "empty"),
        ({"ranks": {0: 3}}, "Only Tucker"),
        ({"folds": 10**9}, "folds can be at most"),
        ({"model": jp.Tucker, "ranks": 10**12}, "combinations"),
        ({"model": jp.Tucker, "ranks": {0: [9], 1: 2, 2: 2}}, "exceeds the product"),
    ],
)
def test_absurd_searches_are_refused_before_any_fit(arguments, cause):
    with pytest.raises(jp.InputError, match=cause):
        jp.select_rank(np.ones((30, 30, 30)), **arguments)


@pytest.mark.slow
@needs_data
def test_amino_has_three_components():
    assert jp.select_rank(real("amino")).rank == 3


def table(*held_out, error=1e-6):
    gains = np.diff([0, *held_out])
    return {
        rank: Evidence(share, 100, 1, share, False, gain, error)
        for rank, (share, gain) in enumerate(zip(held_out, gains, strict=True), 1)
    }


@pytest.mark.parametrize(
    ("evidence", "held"),
    [
        (table(0.8, 0.9995, 0.999996, 0.999995), [1, 2, 3]),  # It cuts the error a hundredfold.
        (table(0.6, 0.998, 0.9985, 0.9984), [1, 2, 3]),  # It is slight, but ends the gains.
        (table(0.6, 0.998, 0.9985, 0.9989), [1, 2]),  # Slight gains go on.
        (table(0.3, 0.305), [1]),
        (table(0.3, 0.35, error=0.06), [1]),
        (table(-0.02, -0.05), []),
    ],
)
def test_a_gain_is_judged_by_its_standard_error_and_by_what_is_left(evidence, held):
    assert [rank for rank in evidence if not against_rank(evidence, rank)] == held


def test_only_stability_overrules_a_low_core_consistency():
    low = Evidence(0.9, -189, 1.0, 0.9, False, 0.1, 0.01)
    assert against_solution(low) is None
    assert "core consistency below 0" in against_solution(low._replace(stable=np.nan))
    assert against_solution(low._replace(core_consistency=np.nan, stable=0)) is None
    assert against_solution(low._replace(degenerate=True)) == "is degenerate"


@pytest.mark.slow
def test_a_minor_component_is_kept_and_exact_data_gain_none():
    a, b, c = jp.simulate((20, 15, 10), 3).factors
    x = np.einsum("ir,jr,kr->ijk", a * [1, 1, 0.02], b, c)
    noise = 0.002 * x.std() * np.random.default_rng(0).standard_normal(x.shape)
    assert [jp.select_rank(cells).rank for cells in (x + noise, x)] == [3, 3]
