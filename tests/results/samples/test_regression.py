import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, RidgeClassifier
from sklearn.model_selection import LeaveOneOut, cross_val_predict

import jaxparafac as jp
from tests.samples import labelled, noisy, outer, quietly

X, TWO = labelled(noisy()), jp.Parafac(2)
PERSONS = X.person.values


@pytest.fixture(scope="module")
def fit():
    return jp.fit(X, TWO)


@pytest.fixture
def y(fit):
    noise = np.random.default_rng(0).normal(0, 0.1, 8)
    return pd.Series(1 + fit.factors[0] @ [3, -2] + noise, PERSONS, name="trait")


def test_coefficients_errors_and_cross_validation_agree_with_other_routes(fit, y):
    from scipy.stats import t

    found, scores = fit.regress(y[::-1]), fit.factors[0]
    design = np.c_[np.ones(8), scores]
    coefficients, (residual,), *_ = np.linalg.lstsq(design, y)
    covariances = np.linalg.inv(design.T @ design) * residual / 5
    errors = np.sqrt(covariances.diagonal())
    assert_allclose(found.coefficients, coefficients)
    assert_allclose(found.standard_errors, errors)
    assert_allclose(found.table["p"], 2 * t.sf(np.abs(coefficients / errors), 5))
    assert_allclose(found.table["correlation"][1:], np.corrcoef(y, scores.T)[0, 1:])
    variances = residual / 5 + np.diag(design @ covariances @ design.T)
    assert_allclose(found.prediction_errors, np.sqrt(variances))
    held_out = cross_val_predict(LinearRegression(), scores, y, cv=LeaveOneOut())
    assert found.rmse == pytest.approx(np.sqrt(np.mean((held_out - y) ** 2)))
    assert_allclose(found.predict(X), found.predicted, atol=1e-4)


def test_a_table_may_mix_classes_and_numbers_and_lack_samples(fit, y):
    group = np.where(fit.factors[0][:, 0] > np.median(fit.factors[0][:, 0]), "high", "low")
    table = pd.DataFrame({"person": PERSONS, "trait": y.values, "group": group}).drop(3)
    found = fit.regress(table)
    known = PERSONS != "p3"
    peer = RidgeClassifier(alpha=1e-12).fit(fit.factors[0][known], group[known])
    assert found.predicted["group"].tolist() == peer.predict(fit.factors[0]).tolist()
    assert found.predicted.loc["p3", "trait"] == pytest.approx(y["p3"], abs=0.4)
    assert found.coefficients.columns.tolist() == ["trait", "group=high", "group=low"]
    assert found.quality["known"].tolist() == [7, 7]
    assert len(found.plot().axes) == 2
    assert "p3" in found.summary()


@quietly
@pytest.mark.parametrize("constraint", [None, jp.NonNegative()])
@pytest.mark.parametrize("beyond", [1, 8])
def test_second_order_calibration_finds_the_analyte_beside_an_interferent(constraint, beyond):
    """`beyond` puts the analyte, too, far outside the range of the standards."""
    rng = np.random.default_rng(0)
    analyte = np.array([1, 2, 3, 4, 5, 6, 2.5 * beyond, 4.5 * beyond])
    amounts = np.c_[analyte, [0, 0, 0, 0, 0, 0, 9, 4]]
    b, c = (np.exp(-((np.arange(n)[:, None] - [1.5, 2.8]) ** 2) / 3) for n in (6, 5))
    x = outer(amounts, b, c) + rng.normal(0, 0.002, (8, 6, 5))
    found = jp.fit(x, jp.Parafac(2, constraint)).regress(np.r_[analyte[:6], np.nan, np.nan])
    assert len(found.left_out) == 1
    assert_allclose(found.predicted[6:], analyte[6:], rtol=0.01)


def test_a_prediction_for_a_sample_that_the_model_misfits_comes_with_a_warning(fit, y):
    new = X.copy()
    new.loc["p2", "i4"] += 2 * X.std()
    with pytest.warns(jp.DataWarning, match=r"1 of the 8 new samples.*\['p2'\]"):
        fit.regress(y).predict(new)


def test_rows_are_never_matched_by_position_in_silence(fit, y):
    with pytest.warns(jp.DataWarning, match="taken in their order"):
        assert_allclose(fit.regress(y.reset_index(drop=True)).rmse, fit.regress(y).rmse)
    with pytest.warns(jp.DataWarning, match=r"1 labels that mode 'person' lacks.*'P7'"):
        assert fit.regress(y.rename({"p7": "P7"})).quality["known"].item() == 7


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda y: y.rename(str.upper), "no label in common"),
        (lambda y: y.values[:5], "5 rows"),
        (lambda y: y.rename({"p1": "p0"}), "same label twice"),
        (lambda y: 0 * y, "fewer than two distinct"),
        (lambda y: y.where(y.index != "p0", np.inf), "infinities"),
        (lambda y: y.astype(object).where(y.index != "p0", "<0.1"), "mixed with text.*<0.1"),
        (lambda y: y.index.to_series(), "make it the index"),
    ],
)
def test_a_variable_that_cannot_be_regressed_is_refused_with_the_cause(fit, y, change, cause):
    with pytest.raises(jp.InputError, match=cause):
        fit.regress(change(y))


def test_components_can_be_chosen_by_name(fit, y):
    found = fit.regress(y, components=["2"])
    assert_allclose(found.coefficients[["2", "intercept"]], np.polyfit(fit.factors[0][:, 1], y, 1))
    assert found.left_out == ["1"]
    with pytest.raises(jp.InputError, match="some of the names"):
        fit.regress(y, components=[1])
    with pytest.raises(jp.InputError, match="too few for 2 components"):
        fit.regress(y[:2], components=["1", "2"])
    with pytest.warns(jp.DataWarning, match="its error is unknown"):
        assert np.isnan(fit.regress(y[:3], components=["1", "2"]).rmse)
