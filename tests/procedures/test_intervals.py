"""Bootstrap and jackknife intervals. `python -m benchmarks coverage` measures their coverage."""

import numpy as np
import pytest

import jaxparafac as jp
from tests.samples import PLANTED, noisy, quietly

pytestmark = pytest.mark.slow


def jackknife_by_hand(fits, whole, axis):
    samples = np.array([fit.factors[axis] for fit in fits])
    samples *= np.sign(np.sum(samples * whole.factors[axis], axis=1, keepdims=True))
    return np.sqrt(len(samples) - 1) * samples.std(axis=0)


@quietly
def test_a_rotatable_model_has_the_error_of_its_principal_axes():
    planted = PLANTED["weighted-pca"]
    x = planted.noisy()
    found = jp.jackknife(x, planted.model)
    fits = jp.fit_many([np.delete(x, i, 0) for i in range(len(x))], planted.model, starts=4)
    expected = jackknife_by_hand(fits, found.fit, 1)
    np.testing.assert_allclose(found.standard_error(1), expected, rtol=1e-4)


@quietly
def test_a_level_that_is_left_out_of_linked_arrays_leaves_no_trace():
    planted = PLANTED["linked"]
    x = planted.noisy()
    found = jp.jackknife(x, planted.model, starts=8)
    alone = jp.fit([array[1:] for array in x], planted.model, starts=8)
    for mode in ("time", "trait"):
        sizes = np.sort(np.linalg.norm(found.samples[mode][0], axis=0))
        expected = np.sort(np.linalg.norm(alone.loadings(mode), axis=0))
        np.testing.assert_allclose(sizes, expected, rtol=1e-4)


@quietly
def test_few_resamples_do_not_give_a_narrow_interval():
    found = jp.bootstrap(noisy(), jp.Parafac(2), resamples=8)
    lower, upper = found.interval(1)
    student = 2.3646 * np.sqrt(8 / 7) * found.samples["mode_1"].std(axis=0, ddof=1)
    np.testing.assert_allclose((upper - lower) / 2, student, rtol=1e-4)


@quietly
def test_intervals_warn_of_a_component_that_resamples_do_not_find():
    assert not jp.bootstrap(noisy(), jp.Parafac(2), resamples=8).warnings
    with pytest.warns(jp.DataWarning, match="cannot be matched"):
        jp.bootstrap(noisy(rank=1, noise=0.3), jp.Parafac(2), resamples=8)


@quietly
def test_resamples_warn_of_a_level_that_they_do_not_observe():
    x = noisy()
    x[1:, 3] = np.nan
    with pytest.warns(jp.DataWarning, match="level '3' of mode 'mode_1'"):
        jp.split_half(x, jp.Parafac(2), splits=2)


@quietly
@pytest.mark.parametrize("indirect", [False, True])
def test_signs_that_follow_the_noise_are_named_and_non_negative_weights_are_not(indirect):
    rng = np.random.default_rng(0)
    bases = np.linalg.qr(rng.standard_normal((12, 6, 2)))[0]
    weights, loadings = rng.uniform(0.5, 3, (12, 2)), rng.standard_normal((6, 2))
    x = np.einsum("kir,kr,jr->ijk", bases, weights, loadings) + rng.normal(0, 0.1, (6, 6, 12))
    models = jp.Parafac2(2), jp.Parafac2(2, {2: jp.NonNegative()})
    if indirect:
        x = np.einsum("ijk,ilk->jlk", x, x)
        models = jp.IndirectParafac2(2), jp.IndirectParafac2(2, nonnegative=True)
    free, bounded = (jp.jackknife(x, model, mode=2, starts=4) for model in models)
    assert free.fit.factors[2].min() < 0, "though every planted weight is positive"
    assert "both signs" in str(free.warnings[-1])
    assert not any("both signs" in str(warning) for warning in bounded.warnings)
