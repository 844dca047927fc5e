import itertools

import numpy as np
import pytest

import jaxparafac as jp
from benchmarks.real_data import real
from tests.reference import needs_data
from tests.samples import labelled, noisy, with_holes


@pytest.mark.parametrize("shape", [(5, 4), (5, 4, 3), (4, 3, 3, 2)])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_each_effect_gets_what_its_dummies_add_to_a_regression(shape, missing):
    x = with_holes(np.random.default_rng(0).normal(50, 2, shape), missing)
    seen, places = ~np.isnan(x), np.indices(shape)
    dummies, left = np.ones((seen.sum(), 1)), [np.nansum((x - np.nanmean(x)) ** 2)]
    for order in range(len(shape)):
        for effect in itertools.combinations(range(len(shape)), order + 1):
            cell = sum(places[axis][seen] * 10**axis for axis in effect)
            dummies = np.hstack([dummies, cell[:, None] == np.unique(cell)])
            left.append(np.sum((x[seen] - dummies @ np.linalg.lstsq(dummies, x[seen])[0]) ** 2))
    np.testing.assert_allclose(jp.anova(x).table["sum_of_squares"], -np.diff(left), atol=1e-8)


@needs_data
def test_the_shares_of_threeway():
    table = jp.anova(real("verbagg"), preprocess=jp.Preprocess(center=["person"])).table
    assert (100 * table["share"]).round(2).tolist() == [27.89, 0, 0, 26.94, 17.06, 0, 28.10]


def test_the_report_says_what_was_done_and_constants_are_refused():
    found = jp.anova(labelled(noisy()), preprocess=jp.Preprocess(center=0, scale=[(1, 2)]))
    assert "centred across person, then scaled within item × time." in found.summary()
    with pytest.raises(jp.InputError, match="no variation"):
        jp.anova(np.ones((3, 2, 2)))
