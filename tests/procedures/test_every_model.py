"""Every model through every procedure."""

import jax
import numpy as np
import pytest

import jaxparafac as jp
from tests.samples import PLANTED, cells, every_model, noisy, quietly


@pytest.mark.sampled
@pytest.mark.slow
@every_model
@quietly
def test_every_procedure_takes_every_model(planted, tmp_path):
    model, x = planted.model, planted.noisy()
    fit = jp.fit(x, model, starts=8)
    assert fit.explained > 0.99

    holed = (
        [x[0] * np.where(np.eye(8, 6), np.nan, 1)[:, :, None], *x[1:]]
        if isinstance(model, jp.Linked)
        else cells(x, model).copy()
    )
    if not isinstance(model, jp.Linked):
        holed[1, 1, ::2] = np.nan
    many = jp.fit_many([holed, x], model, starts=8)
    np.testing.assert_allclose(many.explained, fit.explained, atol=1e-3)

    with jax.enable_x64(True):
        assert float(jp.solve(x, model, jax.random.key(0), starts=8).loss) == pytest.approx(
            fit.loss, rel=1e-6
        )

    # Four slices are too few to make PARATUCK2 unique.
    mode = 0 if isinstance(model, jp.Paratuck2) else 2
    halves = jp.split_half(x, model, mode=mode, splits=2)
    assert np.median(halves.lowest) > 0.9
    intervals = jp.bootstrap(x, model, mode=mode, resamples=4, starts=8)
    assert np.median(intervals.standard_error(1)) < 0.1 * np.abs(fit.factors[1]).max()

    fit.save(tmp_path / "fit.nc")
    loaded = jp.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.settings, loaded.summary()) == (model, fit.settings, fit.summary())
    np.testing.assert_equal((loaded.reconstruct(), loaded.params), (fit.reconstruct(), fit.params))

    assert all(
        result.plot().axes for result in (loaded, many, halves, intervals, fit.diagnostics())
    )
    assert all("<table" in result._repr_html_() for result in (loaded, many, halves, intervals))
    assert fit.to_html().count("<img") >= 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "call", "reason"),
    [
        ("tucker", lambda fit: fit.core_consistency(), "sum of outer products"),
        ("tucker", lambda fit: fit.clusters(), "no clusters"),
        ("tucker", lambda fit: fit.rescale(0), "cannot take the sizes"),
        ("tucker", lambda fit: fit.plot("relations"), "kind must be one of"),
        ("dedicom", lambda fit: fit.structure(), "no structure matrix"),
        ("dedicom", lambda fit: fit.transform(np.ones((1, 6, 8))), "share their loadings"),
        ("dedicom", lambda fit: fit.f_test(), "for Tucker"),
        ("linked", lambda fit: fit.transform(noisy()), "list of 2 arrays"),
    ],
)
@quietly
def test_a_pair_that_makes_no_sense_is_refused_with_a_reason(name, call, reason):
    fit = jp.fit(PLANTED[name].noisy(), PLANTED[name].model, starts=8)
    with pytest.raises(jp.InputError, match=reason):
        call(fit)
