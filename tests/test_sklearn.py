"""The transformer in scikit-learn's own checks, pipelines and searches."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import estimator_checks_generator

import jaxparafac as jp
from jaxparafac.sklearn import Decomposition
from tests.samples import PLANTED, labelled, noisy, quietly

pytestmark = quietly
# Most checks make up an array of a shape of their own, which would compile. These share one.
NAMES = "cloneable tags repr init default _params_ mixin unfitted empty complex transformer_general"
CHECKS = [
    (estimator, check)
    for estimator, check in estimator_checks_generator(Decomposition(jp.Parafac(1)))
    if any(word in check.func.__name__ for word in NAMES.split())
]


@pytest.mark.slow
@pytest.mark.parametrize(("estimator", "check"), CHECKS, ids=[c.func.__name__ for _, c in CHECKS])
def test_a_check_of_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.slow
def test_a_search_finds_the_rank_that_predicts():
    x, planted = jp.simulate((16, 6, 5), 2, noise=0.01)
    steps = make_pipeline(Decomposition(jp.Parafac(1)), LinearRegression())
    search = GridSearchCV(steps, {"decomposition__model__rank": [1, 2]}, cv=2, refit=False)
    search.fit(labelled(x), planted[0] @ [1, -2])
    assert search.best_params_ == {"decomposition__model__rank": 2}
    assert search.best_score_ > 0.99 > search.cv_results_["mean_test_score"][0]


def test_the_scores_are_the_fits_and_labels_are_followed():
    x, steps = labelled(noisy()), jp.Preprocess(center=["person"])
    transformer = Decomposition(jp.Parafac(2), preprocess=steps).set_output(transform="pandas")
    scores = transformer.fit(x).transform(x[:, ::-1])
    assert_allclose(scores, jp.fit(x, jp.Parafac(2), preprocess=steps).factors[0], atol=1e-5)
    assert scores.columns.tolist() == ["decomposition0", "decomposition1"]
    with pytest.raises(jp.InputError, match=r"not \['ranks'\]"):
        transformer.set_params(model__ranks=3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["parafac2", "indscal"])
def test_a_sample_is_a_slice_for_the_models_of_slices(name):
    x, model = PLANTED[name].noisy(), PLANTED[name].model
    samples = x if isinstance(x, list) else np.moveaxis(x, 2, 0)
    scores = Decomposition(model).fit_transform(samples)
    assert_allclose(scores, jp.fit(x, model).factors[2], atol=1e-3)
