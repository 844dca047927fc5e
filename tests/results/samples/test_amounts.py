"""Peak areas, and the core consistency that goes with them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxparafac as jp
from tests.samples import PLANTED, cells, exact, quietly, with_holes


def in_order(table):
    values = np.asarray(table)
    return values[:, np.argsort(values[0])]


@pytest.mark.parametrize("scale", [[], [0], [1, 0]])
def test_amounts_are_the_planted_sums_however_the_data_were_scaled(scale):
    x, (a, b, c) = exact()
    fit = jp.fit(x, jp.Parafac(2), preprocess=jp.Preprocess(scale=scale))
    planted = a * b.sum(axis=0) * c.sum(axis=0)
    assert_allclose(in_order(fit.amounts()), in_order(planted), atol=1e-5)
    assert_allclose(fit.amounts(new=2 * x), 2 * fit.amounts(), atol=1e-5)


def test_centred_data_have_no_amounts():
    fit = jp.fit(exact().x, jp.Parafac(2), preprocess=jp.Preprocess(center=[0]))
    with pytest.raises(jp.InputError, match="centred"):
        fit.amounts()


@pytest.mark.slow
@quietly
def test_the_core_consistency_of_parafac2_is_that_of_its_least_squares_core():
    planted = PLANTED["parafac2"]
    x = with_holes(cells(planted.noisy(0.5), planted.model), 0.05)
    fit = jp.fit(x, planted.model, starts=1, max_sweeps=2)  # At its optimum, rank 2 has 100.
    sizes = np.prod([np.linalg.norm(factor, axis=0) for factor in fit.factors], axis=0)
    f, b, c = (own / np.linalg.norm(own, axis=0) * np.cbrt(sizes) for own in fit.factors)
    design = np.einsum("kip,jq,kr->ijkpqr", fit.params["projections"] @ f, b, c)[~np.isnan(x)]
    core = np.linalg.lstsq(design.reshape(-1, 8), x[~np.isnan(x)])[0]
    expected = 100 * (1 - np.sum((core - [1, 0, 0, 0, 0, 0, 0, 1]) ** 2) / 2)
    assert expected < 99.999
    assert 100 - fit.core_consistency() == pytest.approx(100 - expected, rel=1e-5)
