"""An array that does not suit its model is warned of, and no warning hides another."""

import numpy as np
import pytest

import jaxparafac as jp
from jaxparafac.problem.preparing import prepare, review_each, review_values
from jaxparafac.problem.problem import make_problem, make_problem_of_many
from jaxparafac.problem.settings import Settings
from tests.samples import labelled, noisy, with_holes

CENTRING = jp.Preprocess(center=[0], scale=[1])


def said(x, model, **options):
    problem = make_problem(x, model)
    return list(map(str, review_values(problem, prepare(problem, Settings(**options)))))


@pytest.mark.parametrize("x", [noisy(), with_holes(noisy())], ids=["whole", "holes"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    ("model", "count"),
    [
        (jp.Parafac(2, jp.NonNegative()), 1),
        (jp.Parafac(2, {0: jp.Unimodal(nonnegative=True)}), 1),
        (jp.Parafac(2, {0: jp.Simplex()}), 1),
        (jp.Tucker((2, 2, 2), nonnegative=True), 1),
        (jp.Parafac(2, {1: jp.NonNegative(), 2: jp.NonNegative()}), 0),
        (jp.Parafac(2), 0),
    ],
)
def test_centring_across_a_non_negative_mode_is_warned_of(x, dtype, model, count):
    asked = said(x, model, preprocess=CENTRING, dtype=dtype)
    assert ["centred across mode 'mode_0'" in one for one in asked] == [True] * count
    assert said(CENTRING.apply(x), model, dtype=dtype) == asked
    assert not said(x, model, dtype=dtype)


def test_each_array_of_a_stack_is_judged_by_itself():
    xs = np.stack([noisy(), CENTRING.apply(noisy())])
    problem, _ = make_problem_of_many(xs, jp.Parafac(2, jp.NonNegative()), None)
    assert list(map(len, review_each(problem, prepare(problem, Settings())))) == [0, 1]


def test_two_warnings_of_one_class_are_both_given():
    x = labelled(noisy()).assign_coords(time=[1, 10, 2, 20, 3])
    model = jp.Parafac(2, {"person": jp.NonNegative(), "time": jp.Monotone()})
    scrambled, centred = said(x, model, preprocess=CENTRING)
    assert "neither rise nor fall" in scrambled
    assert "centred across mode 'person'" in centred
