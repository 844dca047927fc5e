import numpy as np
import pytest

import jaxparafac as jp
from tests.reference import build, cases, needs_data
from tests.samples import quietly

pytestmark = [needs_data, quietly, pytest.mark.slow]


def _name(case):
    kinds = (
        kind if isinstance(kind, str) else "pattern"
        for kind in (case.get("constraints") or {}).values()
    )
    return "-".join(map(str, [case["data"], case["model"], case.get("rank"), *kinds]))


@pytest.mark.sampled
@pytest.mark.parametrize("case", cases(), ids=_name)
def test_default_settings_reach_the_best_known_fit(case):
    x, model, preprocess = build(case)
    fit = jp.fit(x, model, preprocess=preprocess)
    assert 100 * fit.explained >= case["percent"] - (0.02 if case.get("degenerate") else 0.001)
    # A solution that is better than the known one may be another, and sound.
    if case.get("degenerate") and 100 * fit.explained < case["percent"] + 0.01:
        assert fit.degenerate
    assert fit.starts["loss"].min() == pytest.approx(fit.loss, rel=1e-5)
    cells = preprocess.apply(x).values
    assert 1 - np.nansum((cells - fit.reconstruct()) ** 2) / np.nansum(cells**2) == pytest.approx(
        fit.explained
    )
    for mode, kind in (case.get("constraints") or {}).items():
        _assert_holds(kind, fit.loadings(mode).to_numpy())
    if case["model"] in ("pfcv", "pfocv"):
        assert np.all(np.count_nonzero(fit.factors[1], axis=1) == 1)
    if case["model"] == "pfnc":
        assert np.einsum("ijk,ir->jkr", cells, fit.factors[0]).min() > -1e-9


@pytest.mark.sampled
@pytest.mark.parametrize(
    "case", {case["model"]: case for case in reversed(cases())}.values(), ids=_name
)
def test_every_model_meets_a_reference_in_float32(case):
    x, model, preprocess = build(case)
    fit = jp.fit(x, model, preprocess=preprocess, dtype="float32")
    assert fit.factors[1].dtype == np.float32
    assert 100 * fit.explained >= case["percent"] - 0.05


def _assert_holds(kind, loadings):
    if kind == "nonnegative":
        assert loadings.min() >= 0
    elif kind == "orthonormal":
        np.testing.assert_allclose(loadings.T @ loadings, np.eye(loadings.shape[1]), atol=1e-10)
    elif kind == "proportional":
        assert np.linalg.matrix_rank(loadings[:, :2], rtol=1e-10) == 1
    else:
        assert not loadings[np.array(kind["pattern"]) == 0].any()
