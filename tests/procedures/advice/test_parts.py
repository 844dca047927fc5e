"""The parts of `analyze` that need no fit."""

import itertools

import numpy as np
import pytest

import jaxparafac as jp
from jaxparafac.modes import Modes
from jaxparafac.problem.settings import Settings
from jaxparafac.procedures.advice import margins
from jaxparafac.procedures.advice.call import fit_call
from jaxparafac.procedures.advice.kinds import choose_kind, kind_warnings
from jaxparafac.procedures.advice.outliers import high_leverage
from jaxparafac.procedures.advice.roles import find_roles
from jaxparafac.procedures.advice.thin import is_thin, sample_errors

RNG = np.random.default_rng(0)
NORMAL = RNG.standard_normal((30, 24, 4))
PEAK = np.exp(-0.5 * np.linspace(-3, 3, 24) ** 2)[None, :, None] * RNG.uniform(size=(30, 1, 4))


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (NORMAL, "scores"),
        (50 + 10 * NORMAL, "scores"),
        ((10 + NORMAL) * RNG.lognormal(0, 2, (24, 1)), "scores"),
        (RNG.integers(0, 5, NORMAL.shape) * 1.0, "scores"),
        (RNG.poisson(0.5, NORMAL.shape) * 1.0, "amounts"),
        (PEAK + 0.03 * NORMAL, "amounts"),
        (PEAK + 1, "amounts"),
        (np.where(NORMAL > 1, np.nan, 1e200 * PEAK), "amounts"),
    ],
    ids=["signed", "T", "units", "ratings", "counts", "spectra", "baseline", "huge and missing"],
)
def test_the_kind_is_inferred_and_can_be_overruled(values, kind):
    roles = find_roles(Modes.numbered(values.shape), None)
    assert choose_kind(None, values, None, roles).kind == kind
    assert choose_kind(None, values, jp.Preprocess(center=[0]), roles).kind == "scores"
    assert choose_kind("amounts", values, None, roles) == ("amounts", "")


@pytest.mark.parametrize(
    ("names", "steps", "given", "split", "sampled"),
    [
        (("pupil", "test", "year"), {}, {}, "pupil", True),
        (("a", "b", "c"), {"center": ["a"], "scale": ["b"]}, {}, "a", True),
        (("a", "b", "c"), {"center": ["a"], "transform": "clr", "parts": "b"}, {}, "a", True),
        (("a", "b", "c"), {}, {"samples": "a", "variables": "b", "sampled": False}, "a", False),
        (("a", "attribute", "judge"), {"center": ["a"], "scale": ["judge"]}, {}, "judge", True),
        (("country", "industry", "year"), {}, {}, "country", False),
        (("Sample ID", "em", "Time"), {}, {}, "Sample ID", True),
    ],
)  # fmt: skip
def test_roles_go_by_names_and_preprocessing_in_any_order(names, steps, given, split, sampled):
    for order in itertools.permutations(names):
        modes = Modes(order, Modes.numbered((9, 9, 9)).levels)
        roles = find_roles(modes, jp.Preprocess(**steps), **given)
        assert [order[axis] for axis in roles[:4]] == [*names, split]
        assert roles.sampled == sampled
        assert "by its position" not in roles.grounds


def test_without_a_clue_the_roles_go_by_position_and_say_so():
    roles = find_roles(Modes.numbered((9, 30, 4)), None)
    assert roles == (0, 1, 2, 0, True, ("by its position",) * 3)


def test_only_large_means_and_negative_amounts_are_warned_of():
    def count(kind, values, explained):
        return len(kind_warnings(kind, values, explained, Modes.numbered(values.shape), 0))

    offsets = 5 * RNG.standard_normal((24, 4))
    assert [count("scores", NORMAL + shift, 0.99) for shift in (10, offsets, 0.2)] == [1, 1, 0]
    assert count("scores", NORMAL, 0.02) == 0
    assert [count("amounts", values, 0.9) for values in (NORMAL, PEAK)] == [1, 0]


def test_leverage_seldom_raises_a_false_alarm_and_sees_through_masking():
    rng = np.random.default_rng(1)
    assert np.mean([high_leverage(rng.standard_normal((30, 3))).any() for _ in range(300)]) < 0.04
    scores = rng.standard_normal((30, 2))
    scores[[3, 4, 5], 0] = 20  # Each has a leverage of a third, which alone is not remarkable.
    assert np.flatnonzero(high_leverage(scores)).tolist() == [3, 4, 5]


@pytest.mark.parametrize("ranks", [(3, 2, 2), (2, 2, 1)])
def test_tucker_has_as_many_parameters_as_its_jacobian_has_rank(ranks):
    shape, rng = (5, 4, 3), np.random.default_rng(0)
    sizes = [ranks, *zip(shape, ranks, strict=True)]
    parts = [rng.standard_normal(size) for size in sizes]
    steps = [
        np.einsum("pqr,ip,jq,kr->ijk", *parts[:at], unit.reshape(part.shape), *parts[at + 1 :])
        for at, part in enumerate(parts)
        for unit in np.eye(part.size)
    ]
    rank = np.linalg.matrix_rank(np.reshape(steps, (len(steps), -1)))
    assert margins.tucker_parameters(shape, ranks) == rank


@pytest.mark.parametrize(
    "model", [jp.pfnc(2), jp.Parafac(3, jp.NonNegative()), jp.Tucker((3, 2, 2))]
)
def test_the_call_passes_on_the_model_and_every_option(model, monkeypatch):
    preprocess = jp.Preprocess(center=[("f(x)", 2)], scale=["it's"], transform="clr", parts=0)
    options = {"preprocess": preprocess, "seed": 3, "starts": 5, "dtype": "float32", "tol": 1e-6}
    options["loss"] = jp.Huber()
    call = fit_call(model, Settings(**options, progress=True), weighted=True, rotation=None)
    monkeypatch.setattr(jp, "fit", lambda *given, **named: (given, named))
    found = eval(call, {"jp": jp, "x": "x", "weights": "w"})
    assert found == (("x", model), options | {"weights": "w"})


def test_held_out_samples_find_the_rank_and_the_best_possible_error_of_a_thin_array():
    rng = np.random.default_rng(0)
    loadings, noise = rng.standard_normal((8, 2)), rng.uniform(0.2, 1.5, 8)
    rows = rng.standard_normal((2000, 2)) @ loadings.T + noise * rng.standard_normal((2000, 8))
    one, two, three = (sample_errors(rows, r, np.arange(2000), centre=True) for r in (1, 2, 3))
    best = np.sum(1 / np.diag(np.linalg.inv(loadings @ loadings.T + np.diag(noise**2))))
    assert two.losses.mean() == pytest.approx(best, rel=0.04)
    assert three.gain_over(two).gain < 0.002 < two.gain_over(one).gain
    assert is_thin(rows)
    assert not is_thin(rows - rows.mean(axis=1, keepdims=True))


def test_dropping_out_adds_no_factor_to_a_thin_array():
    rng = np.random.default_rng(0)
    scores, loadings = rng.standard_normal((150, 2)), rng.standard_normal((2, 12))
    rows = scores @ loadings + 0.3 * rng.standard_normal((150, 12))
    for wave in (1, 2):
        rows[scores[:, 0] < np.quantile(scores[:, 0], 0.2 * wave), 4 * wave :] = np.nan
    one, two, three = (sample_errors(rows, r, np.arange(150), centre=True) for r in (1, 2, 3))
    assert three.gain_over(two).gain < 0.001 < two.gain_over(one).gain
    covariances, best = loadings.T @ loadings + 0.3**2 * np.eye(12), 0
    for row, seen in zip(rows, np.isfinite(rows), strict=True):
        precision = np.linalg.inv(covariances[np.ix_(seen, seen)])
        best += np.sum((precision @ row[seen] / np.diag(precision)) ** 2)
    assert two.losses.sum() == pytest.approx(best, rel=0.1)
