import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxparafac as jp
from tests.samples import SHAPE, labelled, noisy, quietly, with_holes

modes = st.lists(st.integers(0, 2), unique=True, max_size=2)


@given(modes, modes, st.sampled_from([0, 0.1]), st.integers(0, 100))
def test_all_steps_hold_together(center, scale, missing, seed):
    x = with_holes(np.random.default_rng(seed).normal(3, np.arange(1, 6), SHAPE), missing, seed)
    done = jp.Preprocess(center=center, scale=scale).apply(x)
    np.testing.assert_array_equal(np.isnan(done), np.isnan(x))
    for axis in center:
        assert np.abs(np.nansum(done, axis)).max() < 1e-8
    for axis in scale:
        slabs = np.moveaxis(done, axis, 0)
        cells = slabs[0].size if len(scale) > 1 else np.any(~np.isnan(slabs), axis=0).sum()
        squares = np.nanmean(slabs**2, axis=(1, 2)) * cells
        np.testing.assert_allclose(squares, SHAPE[scale[-1]] / SHAPE[axis], rtol=1e-8)


def test_a_tuple_of_modes_takes_one_mean_and_labels_survive():
    x = labelled(noisy() + 5)
    done = jp.Preprocess(center=[("person", "time")]).apply(x)
    np.testing.assert_allclose(done, x - x.mean(["person", "time"]))
    assert done.coords.equals(x.coords)


@quietly
@pytest.mark.parametrize(
    "preprocess", [jp.Preprocess(center=0, scale=1), jp.Preprocess(center=[0, 1], scale=[1, 2])]
)
def test_a_reconstruction_can_undo_it(preprocess):
    x = with_holes(noisy() * np.arange(1, 6) + 7, 0.05)
    fitted = jp.fit(x, jp.Tucker(SHAPE), preprocess=preprocess).reconstruct(original=True)
    np.testing.assert_allclose(fitted[~np.isnan(x)], x[~np.isnan(x)])


def test_simulate_plants_what_was_asked_for():
    x, factors = jp.simulate((9, 8, 7, 6), 3, congruence=0.7, noise=0.3)
    signal = np.einsum("ir,jr,kr,lr->ijkl", *factors)
    assert np.linalg.norm(x - signal) / np.linalg.norm(signal) == pytest.approx(0.3)
    np.testing.assert_allclose(factors[3].T @ factors[3], 0.7 + 0.3 * np.eye(3))
    assert np.isnan(jp.simulate(SHAPE, 2, missing=0.25).x).sum() == 60


def test_joint_scaling_gives_every_combination_of_levels_one_size():
    x = with_holes(noisy() + 5, 0.1)
    x[:, 0, 0] = np.nan
    done = jp.Preprocess(center=[0], scale=[(1, 2)]).apply(x)[:, 1:]
    centred = x[:, 1:] - np.nanmean(x[:, 1:], axis=0)
    np.testing.assert_allclose(done, centred / np.sqrt(8 * np.nanmean(centred**2, axis=0)))


def test_log_ratios_come_first_and_ignore_each_total():
    x = np.exp(noisy())
    steps = jp.Preprocess(transform="clr", parts=1, scale=[1])
    ratios = np.log(x / np.prod(x, axis=1, keepdims=True) ** (1 / 6))
    expected = ratios / np.sqrt(np.sum(ratios**2, axis=(0, 2), keepdims=True))
    np.testing.assert_allclose(steps.apply(x / x.sum(axis=1, keepdims=True)), expected)


@quietly
@pytest.mark.parametrize("options", [{"transform": "log"}, {"transform": "clr", "parts": 1}])
def test_logarithms_are_saved_undone_and_repeated(options, tmp_path):
    x, steps = np.exp(noisy()), jp.Preprocess(center=[0], scale=[(1, 2)], **options)
    jp.fit(x, jp.Tucker(SHAPE), preprocess=steps).save(tmp_path / "fit.nc")
    assert jp.load(tmp_path / "fit.nc").settings.preprocess == steps
    np.testing.assert_allclose(jp.load(tmp_path / "fit.nc").reconstruct(original=True), x)
    fit = jp.fit(x, jp.Parafac(2), preprocess=steps)
    np.testing.assert_allclose(fit.transform(x), fit.factors[0], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"transform": "log"}, "above zero.*level 'p0' of mode 'person'"),
        ({"transform": "clr"}, "go together"),
        ({"parts": 1}, "go together"),
        ({"transform": "sqrt"}, "transform must be"),
        ({"offsets": "fitted"}, "give center too"),
        ({"scale": [(0, 1, 2)]}, "all modes jointly"),
    ],
)
def test_impossible_steps_are_refused(options, cause):
    with pytest.raises(jp.InputError, match=cause):
        jp.Preprocess(**options).apply(labelled(noisy()))
