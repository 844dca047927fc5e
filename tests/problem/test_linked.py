"""Arrays and tables that are linked by their labels."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jaxparafac as jp
from jaxparafac.labels import union
from jaxparafac.problem.problem import make_problem
from tests.samples import PLANTED, labelled

MODEL = PLANTED["linked"].model
ARRAY, SIDE = PLANTED["linked"].noisy()
X = labelled(ARRAY).assign_coords(person=[str(n) for n in range(1, 9)])
TABLE = pd.DataFrame(SIDE, range(1, 9), list("wxyz"))
NAMED = TABLE.rename_axis(index="person", columns="trait")


@pytest.mark.parametrize(
    "side",
    [
        TABLE,
        TABLE.astype("Float64").rename(float),
        TABLE.rename("{:03}".format),
        NAMED.reset_index(),
        NAMED.T,
        NAMED.stack(future_stack=True).reset_index(),
        NAMED.stack(future_stack=True).reset_index().set_axis(["id", "what", "value"], axis=1),
        xr.DataArray(NAMED),
    ],
)
def test_a_table_in_any_form_is_linked_by_its_labels(side):
    problem = make_problem([X[::-1], side], MODEL)
    assert problem.modes.shape == (8, 6, 8, 4)
    assert problem.modes.levels[3].tolist() == list("wxyz")
    assert problem.bound.positions[1][0].tolist() == list(range(7, -1, -1))
    assert_allclose(problem.values[0, -32:], SIDE.ravel())


@pytest.mark.parametrize(
    ("side", "cause"),
    [
        (TABLE.rename("s{}".format), r"no level in common.*'person'.*\['s1', 's2', 's3'\]"),
        (TABLE.reset_index(drop=True), "aligned by label"),
        (TABLE.assign(site="north"), "Column 'site'"),
        (TABLE.rename({2: 1}), "same label twice"),
    ],
)
def test_a_table_that_cannot_be_linked_is_refused_with_the_cause(side, cause):
    with pytest.raises(jp.InputError, match=cause):
        jp.fit([X, side], MODEL)


def test_groups_of_other_persons_are_linked_by_their_other_modes():
    problem = make_problem([X[:4], X[4:]], jp.Linked(2, [X.dims, X.dims]))
    assert problem.modes.shape == X.shape


def test_labels_that_one_array_tells_apart_stay_apart():
    labels, (_, places) = union([np.array(["01", "1"]), np.array([1])], "The mode")
    assert (labels.tolist(), places.tolist()) == (["01", "1"], [1])


@pytest.mark.slow
def test_new_persons_are_scored_from_whichever_arrays_they_have(tmp_path):
    jp.fit([X, TABLE], MODEL).save(tmp_path / "fit.nc")
    fit = jp.load(tmp_path / "fit.nc")
    a, *_, e = fit.factors
    assert_allclose(fit.transform([X[:, ::-1], TABLE.iloc[::-1, ::-1]]), a, atol=1e-5)
    assert_allclose(fit.transform([None, TABLE]), np.linalg.lstsq(e, SIDE.T)[0].T, atol=1e-9)
    assert_allclose(fit.transform(TABLE[::-1], "trait"), e, atol=1e-5)
    with pytest.raises(jp.InputError, match="levels of mode 'trait'"):
        fit.transform([X, TABLE.rename(columns=str.upper)])
    with pytest.raises(jp.InputError, match="list of 2 arrays, with None"):
        fit.transform(X)
