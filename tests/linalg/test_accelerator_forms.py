"""The forms that an accelerator takes, run on the CPU."""

import jax
import numpy as np
import pytest
from scipy import linalg, optimize

import jaxparafac as jp
from jaxparafac.device import Device, by_platform, described, for_this_machine
from jaxparafac.linalg.banded import banded_solve
from jaxparafac.linalg.loops import repeat_while
from jaxparafac.linalg.nnls import nnls
from jaxparafac.linalg.spectral import polar, polar_of_each
from tests.samples import PLANTED, quietly

GPU = Device("gpu", 16 * 10**9)


@pytest.fixture
def on_gpu(x64):
    with described(GPU):
        yield


def test_the_polar_factor_is_exact_at_any_rank_and_scale(on_gpu):
    rng, run = np.random.default_rng(0), jax.jit(polar)
    tall, mixing = rng.standard_normal((7, 3)), rng.standard_normal((3, 3))
    for scale in (1, 1e-200, 1e200):
        np.testing.assert_allclose(run(scale * tall), linalg.polar(tall)[0], atol=1e-13)
    for sizes in ([1, 1e-5, 1e-10], [1, 1, 0], [0, 1, 0], [0, 0, 0]):
        for matrix in (tall * [sizes], tall * [sizes] @ mixing):
            factor = np.asarray(run(matrix))
            np.testing.assert_allclose(factor.T @ factor, np.eye(3), atol=1e-13)
            assert np.sum(factor * matrix) == pytest.approx(np.linalg.norm(matrix, "nuc"), 1e-13)
    tall[-1, 1] = np.nan
    assert np.isnan(run(tall)).any()


@pytest.mark.slow
@pytest.mark.parametrize("length", [3, 16, 37])
def test_the_banded_solve_agrees_with_a_dense_one(on_gpu, length):
    rng, run = np.random.default_rng(0), jax.jit(banded_solve)
    second = np.diff(np.eye(length), 2, axis=0)
    for strength, share in [(1e4, 1), (2, 0.7), (0, 1)]:
        weights = rng.uniform(0.5, 2, length) * (np.arange(length) != 1)
        matrix, free = np.diag(weights) + strength * second.T @ second, rng.random(length) < share
        bands = tuple(np.pad(np.diag(matrix, shift), (shift, 0)) for shift in range(3))
        rhs, expected = rng.standard_normal(length), np.zeros(length)
        expected[free] = np.linalg.pinv(matrix[free][:, free]) @ rhs[free]
        np.testing.assert_allclose(run(bands, free, rhs), expected, atol=1e-9)


def test_a_blocked_loop_takes_no_step_too_many(on_gpu):
    count = jax.vmap(lambda end: repeat_while(lambda n: n < end, lambda n: n + 1, 0, block=4))
    np.testing.assert_array_equal(jax.jit(count)(np.arange(10)), np.arange(10))


@pytest.mark.slow
def test_blocked_nnls_agrees_with_scipy(on_gpu):
    design, targets = np.split(np.random.default_rng(0).standard_normal((9, 26)) + 1, [6], axis=1)
    ours = jax.jit(nnls)((design.T @ design)[:, :, None], design.T @ targets, np.ones((6, 20)))
    np.testing.assert_allclose(ours.T, [optimize.nnls(design, t)[0] for t in targets.T], atol=1e-10)


def test_an_export_for_cuda_takes_one_small_svd_for_a_whole_stack():
    stack = np.ones((9, 3, 5), np.float32)
    module = jax.export.export(jax.jit(polar_of_each), platforms=["cuda"])(stack).mlir_module()
    (call,) = [line for line in module.splitlines() if "custom_call" in line]
    assert "full_matrices = true" in call
    assert "(tensor<5x3x3xf32>)" in call


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="it needs a machine with only a CPU")
def test_a_program_for_the_cpu_does_not_trace_the_accelerators_form():
    def refuse(x):
        raise AssertionError("traced")

    with for_this_machine():
        assert jax.jit(lambda x: by_platform(x, cpu=abs, accelerator=refuse))(-1) == 1


@pytest.mark.sampled
@quietly
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("parafac", jp.Parafac(2, {2: jp.NonNegative()})),
        ("parafac", jp.Parafac(2, {1: jp.Orthonormal()})),
        ("parafac", jp.Parafac(2, {2: jp.Smooth(0.1, nonnegative=True)})),
        ("parafac", jp.pfnc(2)),
        *[(name, PLANTED[name].model) for name in ("tucker", "parafac2", "dedicom")],
    ],
    ids=["non-negative", "orthonormal", "smooth", "pfnc", "tucker", "parafac2", "dedicom"],
)
def test_an_accelerator_reaches_the_same_fit(name, model):
    x = PLANTED[name].noisy(noise=0.1)
    here = jp.fit(x, model, starts=8)
    with described(GPU):
        there = jp.fit(x, model, starts=8)
    assert there.loss == pytest.approx(here.loss, rel=1e-5)
    for ours, theirs in zip(here.factors, there.factors, strict=True):
        np.testing.assert_allclose(theirs, ours, atol=1e-3 * np.abs(ours).max())
