"""Bootstrap and jackknife intervals. `python -m benchmarks coverage` measures their coverage."""

import tracemalloc
from functools import partial

import numpy as np
import pytest

import jaxparafac as jp
from jaxparafac.results.solution.aligning import Solutions, aligned_parts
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


def test_parts_follow_their_components_into_any_order_and_sign():
    rng = np.random.default_rng(0)
    b, c, core, r = (rng.normal(size=(1, *s)) for s in [(6, 3), (5, 3), (3, 3, 3), (3, 3)])
    p, q, s = (np.eye(3)[rng.permutation(3)] * rng.choice([-1, 1], 3) for _ in range(3))
    turned = np.einsum("nabc,ai,bj,ck->nijk", core, p, q, s)
    reference, other = Solutions({1: b, 2: c}, {"core": core}), {1: b @ q, 2: c @ s}
    for alignment in ("separate", "rotation"):
        found = aligned_parts(reference, Solutions(other, {"core": turned}), alignment)
        np.testing.assert_allclose(found["core"], core)
    flips = np.array([1, -1, 1])
    other = Solutions(
        {1: b @ q, 2: c @ abs(q) * flips}, {"relations": (q * flips).T @ r @ (q * flips)}
    )
    np.testing.assert_allclose(aligned_parts(reference, other, "shared")["relations"], r)


@pytest.mark.slow
@quietly
def test_a_jackknife_of_a_rotated_solution_is_that_of_refits_by_hand():
    x, model = noisy(rank=3), jp.Tucker((2, 2, 2))
    target = {axis: jp.fit(x, model).rotate("joint").factors[axis] for axis in (1, 2)}
    found = jp.jackknife(x, model, rotate=lambda fit: fit.rotate(target=target))
    refits = [jp.fit(np.delete(x, at, 0), model).rotate(target=target) for at in range(8)]
    cores = np.array([one.params["core"] for one in refits])
    cores *= np.sign(np.sum(cores * found.fit.params["core"], axis=(2, 3), keepdims=True))
    by_hand = {
        "core": cores,
        1: [one.factors[1] for one in refits],
        "explained": [one.explained for one in refits],
    }
    for name, values in by_hand.items():
        errors = np.sqrt(7 * np.var(values, axis=0))
        np.testing.assert_allclose(found.standard_error(name), errors, atol=1e-3)
    lower, upper = found.interval("core")
    assert (lower < found.fit.core()).all() and (found.fit.core() < upper).all()
    unbiased = 8 * found.fit.explained - 7 * np.mean(by_hand["explained"])
    margin = 2.3646 * found.standard_error("explained")  # Student's t with 7 degrees of freedom.
    assert found.interval("explained")[0] == pytest.approx(unbiased - margin, abs=1e-4)
    halves = jp.split_half(np.tile(x, (2, 1, 1)), model, groups=np.arange(16) // 8, rotate="joint")
    assert halves.agreement["congruence of core"].item() == pytest.approx(1)
    assert halves.agreement["explained in half 1"].item() == pytest.approx(found.fit.explained)


@pytest.mark.slow
@quietly
def test_derived_arrays_come_from_persons_who_are_resampled_within_their_groups():
    rng, sizes = np.random.default_rng(0), []
    b, c = rng.normal(size=(6, 2)), rng.uniform(0.5, 2, (8, 2))
    groups = [rng.normal(size=(20 + at, 2)) * own @ b.T for at, own in enumerate(c)]

    def derive(samples):
        sizes.append(list(map(len, samples)))
        return jp.covariances(samples)

    found = jp.bootstrap(groups, jp.Indscal(2), derive=derive, resamples=6)
    assert sizes[-6:] == [list(range(20, 28))] * 6
    assert found.standard_error(2).min(axis=None) > 0
    jp.split_half(groups, jp.Indscal(2), derive=derive, splits=3)
    assert sizes[-1] == [10, 11, 11, 12, 12, 13, 13, 14]
    with pytest.raises(jp.InputError, match="derive must remove"):
        jp.bootstrap(noisy(), jp.Indscal(2), mode=2, derive=jp.covariances)


def test_absurd_counts_are_refused_at_once_and_the_jackknife_lists_no_samples():
    x = jp.simulate((8000, 3, 2), 1).x
    for call in (partial(jp.bootstrap, resamples=10**12), partial(jp.split_half, splits=10**12)):
        with pytest.raises(jp.InputError, match="Ask for fewer"):
            call(x, jp.Parafac(1))
    tracemalloc.start()
    with pytest.raises(jp.InputError, match="level must"):
        jp.jackknife(x, jp.Parafac(1), level=2.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * x.nbytes
