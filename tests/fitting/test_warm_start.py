"""A result does not depend on the signs or the scale of a given start."""

import jax
import numpy as np
import pytest

import jaxparafac as jp
from jaxparafac.fitting.warm_start import adopted
from tests.constraints.test_fits import DISJOINT, PEAKS, RISING, SHARES, A, B, C, known
from tests.samples import PLANTED, SHAPE, outer, quietly

slow = pytest.mark.slow
NON_NEGATIVE = jp.NonNegative()
SIGNED = A - 0.3
CASES = {
    "nonnegative": (NON_NEGATIVE, (A, B, C)),
    "one free mode": ({0: NON_NEGATIVE, 2: jp.Ridge(0, nonnegative=True)}, (A, RISING, C)),
    "shapes": ({0: NON_NEGATIVE, 1: jp.Unimodal(), 2: NON_NEGATIVE}, (A, PEAKS - 0.7, C)),
    "monotone": ({1: jp.Monotone(decreasing=True), 2: NON_NEGATIVE}, (SIGNED, -RISING, C)),
    "pfnc": (jp.pfnc(3).constraints, (A, B, C)),
    "fixed": ({0: NON_NEGATIVE, 1: jp.Fixed(-RISING), 2: NON_NEGATIVE}, (A, -RISING, C)),
    "simplex": ({0: jp.Simplex(), 1: known(B, 1, nonnegative=True)}, (SHARES, B, C)),
    "list": ({1: [jp.Orthonormal(), NON_NEGATIVE], 2: NON_NEGATIVE}, (SIGNED, DISJOINT, C)),
}


def multipliers(rng, rank):
    return rng.choice([-1, 1], rank) * 10 ** rng.uniform(-6, 6, rank)


@pytest.mark.sampled
@pytest.mark.slow
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("nonnegative", (0, 1, 2)),
        *(pytest.param(name, (0, 1, 2), marks=slow) for name in list(CASES)[1:]),
        pytest.param("nonnegative", (1, 2), marks=slow),
        pytest.param("one free mode", (1,), marks=slow),
    ],
)
def test_any_multiples_of_the_true_columns_start_at_the_solution(name, given):
    constraints, factors = CASES[name]
    model, x = jp.Parafac(3, constraints).bind(jp.Modes.numbered(SHAPE)), outer(*factors)

    @jax.jit
    def loss_after_a_sweep(start):
        data = jp.Data.of(x, unit=4.0)
        return model.loss(model.sweep(adopted(model, data, start, {}), data)[0], data) / data.total

    rng = np.random.default_rng(0)
    starts = [{axis: factors[axis] * multipliers(rng, 3) for axis in given} for _ in range(10)]
    losses = np.array([loss_after_a_sweep(start) for start in starts])
    assert np.ptp(losses) < 1e-12
    # Two modes that are not given are found only roughly, by alternating regressions.
    assert losses.max() < (1e-12 if len(given) > 1 else 0.02)


@pytest.mark.slow
def test_a_non_negative_fit_keeps_its_components_when_two_signs_cancel():
    fit = jp.fit(outer(A, B, C), jp.Parafac(3, NON_NEGATIVE), init=[-A, -B, C])
    assert fit.explained == pytest.approx(1, abs=1e-12)


def _equivalent(name, params, rng):
    """Other parameters whose fitted array is a positive multiple of the same one."""
    (a, b, c, *rest), parts = params
    s, t, u = (rng.choice([-1, 1], 2) * 10 ** rng.uniform(-2, 2, 2) for _ in range(3))
    slices, size = rng.choice([-1, 1], (len(c), 1)), 10 ** rng.uniform(-3, 3)
    if name == "linked":
        return jp.Params((a * s * size, b * t, c / (s * t), rest[0] / s), {})
    if name == "tucker":
        core = size * parts["core"] / np.einsum("p,q,r->pqr", s, t, u)
        return jp.Params((a * s, b * t, c * u), {"core": core})
    if name == "dedicom":
        relations = size * parts["relations"] / np.outer(s * t, s * t)
        return jp.Params((a * s, a * s, c * t * slices), {"relations": relations})
    return jp.Params((a * s * size, b * t, c / (s * t)), parts)


@pytest.mark.sampled
@quietly
@slow
@pytest.mark.parametrize("name", ["linked", "tucker", "dedicom", "weighted-pca", "sumpca"])
def test_other_models_resume_from_any_form_of_their_solution(name):
    a, b, c, e = A[:, :2], B[:, :2], C[:, :2], PEAKS[:4, :2]
    modes = PLANTED["linked"].model.modes
    model, x = {
        "linked": (jp.Linked(2, modes, constraints=NON_NEGATIVE), [outer(a, b, c), a @ e.T]),
        "tucker": (jp.Tucker((2, 2, 2), nonnegative=True), outer(a, b, c)),
        "dedicom": (jp.Dedicom(2, nonnegative=True), PLANTED["dedicom"].x),
    }.get(name, PLANTED[name][:2])
    fit = jp.fit(x, model, starts=4)
    assert fit.explained > 1 - 1e-9
    for seed in range(5):
        start = _equivalent(name, (fit.factors, fit.params), np.random.default_rng(seed))
        assert jp.fit(x, model, init=start, max_sweeps=2).explained > 1 - 1e-8
