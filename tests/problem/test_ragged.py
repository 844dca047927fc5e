"""Rows that pad a slice do not exist; rows that are missing do."""

import jax
import numpy as np
import pytest

import jaxparafac as jp
from jaxparafac.problem.preparing import prepare
from jaxparafac.problem.problem import make_problem, make_problem_of_many
from jaxparafac.problem.settings import Settings
from tests.samples import PLANTED, cells, quietly

MODEL, SLICES = PLANTED["parafac2"].model, PLANTED["parafac2"].x
PADDED = cells(SLICES, MODEL)


def without(rows, slices=SLICES):
    holed = [matrix.copy() for matrix in slices]
    for matrix in holed[1::4]:
        matrix[rows] = np.nan
    return holed


def missing_rows(problem):
    """For each array, the slice and row of each row that is fitted without any weight."""
    weights = prepare(problem, Settings()).data.weights
    weights = np.ones(problem.values.shape) if weights is None else weights
    return [np.argwhere((own == 0).all(axis=1).T).tolist() for own in weights]


def test_every_row_of_a_list_exists_and_an_array_is_padded_at_the_end():
    inside, last = without([0, 2]), without([-1])
    expected = [[[1, 0], [1, 2], [5, 0], [5, 2]]]
    assert missing_rows(make_problem(inside, MODEL)) == expected
    assert missing_rows(make_problem(cells(inside, MODEL), MODEL)) == expected
    weights = 1e-3 * ~np.isnan(cells(inside, MODEL))
    assert missing_rows(make_problem(np.nan_to_num(PADDED, nan=9), MODEL, weights)) == expected
    assert missing_rows(make_problem(cells(last, MODEL), MODEL)) == [[]]
    many, _ = make_problem_of_many([last, SLICES, cells(last, MODEL)], MODEL, None)
    assert missing_rows(many) == [[[1, 6], [5, 7]], [], []]


def test_slices_with_no_row_in_common_are_padded_all_round():
    x, first = np.full((sum(map(len, SLICES)), 6, 8), np.nan), 0
    for k, matrix in enumerate(SLICES):
        x[first : (first := first + len(matrix)), :, k] = matrix
    assert missing_rows(make_problem(x, MODEL)) == [[]]


def test_holding_out_a_last_row_or_resampling_rows_changes_no_padding():
    problem, weights = make_problem(PADDED, MODEL), np.ones((1, *PADDED.shape))
    weights[0, 6, :, 1] = 0
    assert missing_rows(problem.reweighted(weights)) == [[[1, 6]]]
    assert missing_rows(problem.subsets(0, np.arange(8)[None, ::-1])) == [[]]


@pytest.mark.slow
@pytest.mark.parametrize("rows", [[2, 3], [0, 1], [-2, -1]], ids=["inside", "first", "last"])
def test_missing_rows_leave_an_exact_fit_and_a_warning(rows):
    with pytest.warns(jp.JaxparafacWarning) as caught:
        fit = jp.fit(without(rows), MODEL)
    assert any("Whole rows are missing" in str(warning.message) for warning in caught)
    assert "Whole rows are missing" in " ".join(fit.summary().split())
    assert fit.loss < 1e-9
    assert len(fit.loadings(0)) == sum(map(len, SLICES))
    assert not fit.reconstruct()[np.isnan(PADDED)].any()
    assert (
        jp.congruence([PLANTED["parafac2"].loadings[1]], [fit.factors[1]]).min(axis=None) > 0.9999
    )


@pytest.mark.slow
@quietly
def test_solve_tells_missing_rows_from_padding(x64):
    holed, key = without([2, -1]), jax.random.key(0)
    weights = [np.ones(matrix.shape) for matrix in holed]
    assert jp.solve(holed, MODEL, key, weights=weights, starts=8).loss < 1e-9
    assert jp.solve(holed, MODEL, key, starts=8).status == jp.Status.FAILED
