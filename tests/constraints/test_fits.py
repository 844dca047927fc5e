"""Whole fits under lists of constraints, `Simplex` and partly known loadings."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxparafac as jp
from jaxparafac.cli import options, parsing
from tests.fitting.test_gradients import assert_matches_differences, probe
from tests.samples import SHAPE, outer, quietly, with_holes

slow = pytest.mark.slow
_rng = np.random.default_rng(0)
A, B, C = (_rng.uniform(0.1, 1, (length, 3)) ** 2 for length in SHAPE)
SHARES = A / A.sum(axis=1, keepdims=True)
PEAKS = np.exp(-((np.arange(6.0)[:, None] - [0.7, 2.4, 4.2]) ** 2) / 2)
RISING = np.cumsum(B * (_rng.uniform(size=B.shape) < 0.7), axis=0) - 0.2
DISJOINT = B * np.eye(3)[[0, 1, 2, 0, 1, 2]]
TWO_SHARES = A * (1 - np.eye(3)[np.arange(8) % 3])
TWO_SHARES /= TWO_SHARES.sum(axis=1, keepdims=True)
SLIGHT = jp.Smooth(1e-9)


def known(matrix, *columns, **options):
    return jp.Fixed(np.where(np.isin(range(3), columns), matrix, np.nan), **options)


def noisy(x):
    return x + 0.05 * x.std() * np.random.default_rng(1).standard_normal(x.shape)


PLANTED = {
    "simplex": ({0: jp.Simplex()}, (SHARES, B, C)),
    "known": ({1: known(B, 1, nonnegative=True)}, (A, B, C)),
    "smooth peaks": ({1: [jp.Unimodal(), jp.NonNegative(), SLIGHT]}, (A, PEAKS, C)),
    "smooth rise": ({1: [jp.Monotone(), SLIGHT]}, (A, RISING, C)),
    "disjoint": ({1: [jp.Orthonormal(), jp.NonNegative()]}, (A, DISJOINT, C)),
    "sparse shares": ({0: [jp.Simplex(), jp.Sparse(16)]}, (TWO_SHARES, B, C)),
    "known peak": ({1: [known(PEAKS, 0), jp.Unimodal(nonnegative=True)]}, (A, PEAKS, C)),
    "smooth shares": ({0: [jp.Simplex(), SLIGHT]}, (SHARES, B, C)),
    "no free scale": ({0: jp.Simplex(), 1: known(9 * B, 0), 2: jp.Fixed(C)}, (SHARES, 9 * B, C)),
}


@pytest.mark.sampled
@quietly
@pytest.mark.parametrize("missing", [pytest.param(0, marks=slow), 0.15])
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name == "simplex" else slow) for name in PLANTED]
)
def test_exact_arrays_are_recovered_with_default_settings(name, missing):
    constraints, factors = PLANTED[name]
    x = outer(*factors)
    fit = jp.fit(with_holes(x, missing), jp.Parafac(3, constraints))
    assert fit.converged
    np.testing.assert_allclose(fit.reconstruct(), x, atol=1e-4 * x.max())
    assert jp.congruence(fit, factors).to_numpy().min() > 0.9999
    if "shares" in name or name == "simplex":
        np.testing.assert_allclose(fit.factors[0].sum(axis=1), 1, rtol=0, atol=1e-12)
        assert fit.factors[0].min() >= 0


@slow
def test_known_columns_come_back_exactly_and_free_ones_in_canonical_form(tmp_path):
    fit = jp.fit(1e3 * noisy(outer(A, B, C)), jp.Parafac(3, {1: known(-B, 1)}))
    a, b, c = fit.factors
    np.testing.assert_array_equal(b[:, 1], -B[:, 1])
    np.testing.assert_allclose(np.linalg.norm(b[:, [0, 2]], axis=0), 1)
    np.testing.assert_array_equal(b.max(axis=0)[[0, 2]], np.abs(b).max(axis=0)[[0, 2]])
    assert np.linalg.norm(c[:, 0]) > np.linalg.norm(c[:, 2])
    np.testing.assert_allclose(np.linalg.norm(a, axis=0), 1)
    fit.save(tmp_path / "fit.nc")
    assert jp.load(tmp_path / "fit.nc").model == fit.model
    np.testing.assert_array_equal(fit.rescale(0).factors[1], b)


@slow
def test_penalties_of_both_degrees_add_up_and_a_list_is_saved(tmp_path):
    model = jp.Parafac(3, {1: [jp.Smooth(0.01), jp.Lasso(0.02), jp.NonNegative()]})
    fit = jp.fit(7 * noisy(outer(A, PEAKS, C)), model)
    a, b, c = fit.factors
    b = b * np.linalg.norm(a, axis=0) * np.linalg.norm(c, axis=0)
    assert fit.penalty == pytest.approx(0.01 * np.sum(np.diff(b, 2, axis=0) ** 2) + 0.02 * b.sum())
    # At the optimum, no multiple of the whole solution does better.
    fitted, x = fit.reconstruct(), 7 * noisy(outer(A, PEAKS, C))
    assert 2 * np.sum((x - fitted) * fitted) == pytest.approx(
        2 * fit.penalty - 0.02 * b.sum(), rel=1e-3
    )
    fit.save(tmp_path / "fit.nc")
    assert jp.load(tmp_path / "fit.nc").model == model


@quietly
@slow
@pytest.mark.parametrize(
    "constraint", [jp.Simplex(), [jp.Simplex(), known(SHARES, 0)]], ids=["alone", "known"]
)
def test_new_levels_get_shares(constraint):
    x = outer(SHARES, B, C)
    fit = jp.fit(x, jp.Parafac(3, {0: constraint}))
    np.testing.assert_allclose(fit.transform(x[:3], 0), fit.factors[0][:3], atol=1e-5)
    np.testing.assert_allclose(fit.transform(2 * x[:3], 0).sum(axis=1), 1)
    with pytest.raises(jp.InputError, match="cannot take the sizes"):
        fit.rescale(0)


@quietly
@slow
def test_linked_arrays_share_shares_and_a_known_column():
    e = np.random.default_rng(2).standard_normal((4, 3))
    modes = [("sample", "item", "time"), ("sample", "trait")]
    model = jp.Linked(3, modes, constraints={"sample": jp.Simplex(), "time": known(C, 2)})
    fit = jp.fit([outer(SHARES, B, C), SHARES @ e.T], model)
    assert fit.explained > 1 - 1e-9
    np.testing.assert_array_equal(fit.factors[2][:, 2], C[:, 2])
    np.testing.assert_allclose(np.sort(fit.factors[0]), np.sort(SHARES), atol=1e-4)


@quietly
@slow
def test_parafac2_takes_lists_and_shares():
    rng = np.random.default_rng(3)
    bases = [np.linalg.qr(rng.standard_normal((7, 3)))[0] for _ in SHARES]
    slices = [p @ (np.eye(3) + 0.2) * row @ PEAKS.T for p, row in zip(bases, SHARES, strict=True)]
    constraints = {1: [known(PEAKS, 0), jp.NonNegative()], 2: jp.Simplex()}
    fit = jp.fit(slices, jp.Parafac2(3, constraints))
    assert fit.explained > 1 - 1e-7
    np.testing.assert_array_equal(fit.factors[1][:, 0], PEAKS[:, 0])
    np.testing.assert_allclose(np.sort(fit.factors[2]), np.sort(SHARES), atol=1e-2)


@pytest.mark.sampled
@slow
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    "constraints",
    [
        lambda s: {
            0: jp.Simplex(),
            1: jp.Fixed(jnp.full((6, 2), jnp.nan).at[:, 0].set(PEAKS[:, 0] + s)),
        },
        lambda s: {1: [jp.Unimodal(), jp.NonNegative(), jp.Smooth(s)]},
        lambda s: {0: [jp.Simplex(), jp.Smooth(s)]},
    ],
    ids=["shares and a known column", "exact", "split"],
)
def test_gradients_reach_the_data_and_the_constraints(constraints):
    solve = partial(jp.solve, key=jax.random.key(0), starts=2)
    shares = np.linspace([0, 1], [1, 0], 8) ** 3
    x = noisy(outer(shares / shares.sum(axis=1, keepdims=True), PEAKS[:, ::2], C[:, :2]))
    assert_matches_differences(
        lambda both: probe(solve(both[0], jp.Parafac(2, constraints(both[1])))), (x, 0.02), 1e-6
    )


@pytest.mark.parametrize("labelled", [False, True])
def test_the_command_line_repeats_a_mode_and_reads_empty_columns(labelled, tmp_path):
    table = pd.DataFrame(known(B, 1).matrix, index=range(400, 406))
    table.to_csv(tmp_path / "known.csv", index=labelled, header=labelled)
    words = [
        "0=simplex",
        f"1=fixed:{tmp_path / 'known.csv'}",
        "1=smooth:2",
        "2=orthonormal+nonnegative",
    ]
    model = parsing.model(options.Modelling(constrain=words), "3", jp.Modes.numbered(SHAPE))
    fixed = jp.Fixed(table.to_numpy(), levels=table.index if labelled else None)
    expected = [jp.Simplex(), [fixed, jp.Smooth(2)], [jp.Orthonormal(), jp.NonNegative()]]
    assert model == jp.Parafac(3, dict(zip(jp.Modes.numbered(SHAPE).names, expected, strict=True)))
