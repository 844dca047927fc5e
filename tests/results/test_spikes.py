import numpy as np
import pytest

import jaxparafac as jp
from tests.samples import exact, labelled, noisy

NAMED = "one cell, at level 'p3' of mode 'person', level 'i2' of mode 'item', level 't1'"


def spiked(height):
    x = noisy()
    x[3, 2, 1] += height * x.std()
    return labelled(x)


@pytest.mark.parametrize("height", [-300, 1e6])
def test_a_component_spent_on_one_cell_is_named(height):
    with pytest.warns(jp.JaxparafacWarning) as caught:
        fit = jp.fit(spiked(height), jp.Parafac(2))
    assert any(NAMED in str(one.message) and "Huber" in str(one.message) for one in caught)
    assert np.abs(fit.factors[0][3]).max() > 0.99


@pytest.mark.slow
def test_under_huber_a_spare_component_that_takes_a_spike_is_named_for_its_array():
    x = exact(rank=1).x
    x = x + 0.01 * x.std() * np.random.default_rng(0).standard_normal(x.shape)
    high = x.copy()
    high[3, 2, 1] += 300 * x.std()
    with pytest.warns(jp.JaxparafacWarning) as caught:
        jp.fit_many([labelled(x), labelled(high)], jp.Parafac(2), loss=jp.Huber())
    messages = [str(one.message) for one in caught]
    assert any("1 of the 2 fits follow a spike. In array 1" in m and NAMED in m for m in messages)
