"""Constraints that share a mode, against a general solver on the intersection of their sets."""

import itertools

import jax
import numpy as np
import pytest

import jaxparafac as jp
from jaxparafac.constraints.combining.combined import combined
from jaxparafac.constraints.combining.exact import exact_update
from tests.constraints import test_constraints as alone
from tests.constraints.test_constraints import LEVELS, RANK, ROUGH, Region, Regression, best_in

pytestmark = pytest.mark.usefixtures("x64")

MODES = jp.Modes.numbered((LEVELS, 4, 3))
KNOWN = np.column_stack([np.array([0, 1, 2, 2, 0]) / 3, np.full(LEVELS, np.nan)])


class Centred(jp.Constraint):
    def update(self, equations, current):
        loadings = equations.pooled(current).solve(current)
        return loadings - loadings.mean(axis=0, keepdims=True)


_sevens = [
    np.isin(np.arange(10), kept).reshape(LEVELS, RANK)
    for kept in itertools.combinations(range(10), 7)
]
PARTS = alone.CASES | {
    "known": (jp.Fixed(KNOWN), [Region(lambda f: f[:, 0] - KNOWN[:, 0])]),
    "seven": (jp.Sparse(7), alone.zeros([mask for mask in _sevens if mask.any(axis=1).all()])),
    "own": (Centred(), [Region(lambda f: f.sum(axis=0))]),
}
EXACT = [
    "unimodal nonnegative smooth",
    "unimodal smooth",
    "falling smooth ridge",
    "rising smooth lasso nonnegative",
    "unimodal pattern nonnegative",
    "unimodal pattern nonnegative smooth",
    "smooth pattern",
    "lasso ridge pattern",
    "known",
    "known unimodal smooth nonnegative",
    "known orthonormal",
    "known simplex",
    "simplex pattern ridge",
    "simplex seven",
    "orthonormal nonnegative",
]
SPLIT = [
    "simplex smooth",
    "simplex unimodal",
    "linear rising",
    "lasso smooth",
    "orthonormal smooth",
    "own rising",
    "noncontrast nonnegative smooth",
]
# The general solver fails where conditions repeat each other, so these are spelt out without.
INDEPENDENT = {
    "known orthonormal": [
        Region(lambda f: np.append(f[:, 0] - KNOWN[:, 0], f[:, 1] @ f - [0, 1])),
    ],
    "orthonormal nonnegative": [
        Region(
            lambda f, m=m: np.append(f[m == 0], (f**2).sum(axis=0) - 1), lambda f, m=m: f[m == 1]
        )
        for m in np.eye(RANK)[list(itertools.product(range(RANK), repeat=LEVELS))]
    ],
}
QUICK = "known", "simplex smooth", "unimodal nonnegative smooth"
every_list = pytest.mark.parametrize(
    "names", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in EXACT + SPLIT]
)


def bound(names):
    return combined([PARTS[name][0] for name in names.split()]).bind(MODES, 0, RANK)


def regions(names):
    def joined(conditions):
        given = [condition for condition in conditions if condition]
        return (lambda f: np.concatenate([np.ravel(c(f)) for c in given])) if given else None

    choices = itertools.product(*(PARTS[name][1] for name in names.split()))
    return [Region(*map(joined, zip(*choice, strict=True))) for choice in choices]


def loss_of(names, problem):
    def loss(f):
        penalties = {"smooth": 0.7 * (ROUGH @ f) ** 2, "ridge": 0.7 * f**2, "lasso": 3 * np.abs(f)}
        return problem.loss("", f) + sum(np.sum(penalties.get(name, 0)) for name in names.split())

    return loss


@jax.jit
def updates(constraint, equations, start):
    return jax.lax.scan(
        lambda f, _: (constraint.update(equations, f),) * 2, constraint.start(start), length=40
    )[1]


@pytest.mark.sampled
@every_list
def test_updates_are_feasible_never_rise_and_end_where_a_general_solver_does(names):
    constraint, feasible = bound(names), regions(names)
    assert (exact_update(constraint.parts) is not None) == (names in EXACT)
    for seed in range(6):
        problem = Regression.draw(seed, weighted=True)
        path = np.asarray(updates(constraint, problem.equations(), problem.start))
        loss = loss_of(names, problem)
        assert all(any(region.holds(f) for region in feasible) for f in path[[0, 1, 2, -1]])
        assert np.diff(list(map(loss, path))).max() < 1e-9
        assert "nonnegative" not in names or path.min() >= 0
        if seed == 1:
            searched = INDEPENDENT.get(names, feasible)
            theirs = min(best_in(region, loss, problem.start) for region in searched)
            assert loss(path[-1]) < theirs + 1e-6 < np.inf


@pytest.mark.slow
def test_a_long_smooth_peak_meets_its_optimality_conditions():
    """For its peak, the steps towards it are a non-negative regression, which SciPy solves."""
    from scipy.optimize import nnls

    rng, length, strength = np.random.default_rng(0), 60, 30.0
    target = np.exp(-(((np.arange(length) - 35) / 6) ** 2)) + 0.3 * rng.standard_normal(length)
    constraint = combined([jp.Unimodal(), jp.NonNegative(), jp.Smooth(strength)])
    equations = jp.NormalEquations(np.eye(1), target[:, None])
    found = np.asarray(updates(constraint, equations, rng.uniform(size=(length, 1))))[3, :, 0]
    design = np.vstack([np.eye(length), strength**0.5 * np.diff(np.eye(length), 2, axis=0)])
    rows, columns = np.indices((length, length))
    aim = np.pad(target, (0, length - 2))
    sums = [
        np.where(columns < cut, (columns <= rows) & (rows < cut), (cut <= rows) & (rows <= columns))
        for cut in range(length)
    ]
    best = min(nnls(design @ steps, aim)[1] for steps in sums)
    assert np.linalg.norm(design @ found - aim) == pytest.approx(best, rel=1e-10)
    steps, peak = np.diff(found), found.argmax()
    assert min(found.min(), steps[:peak].min(), -steps[peak:].max()) >= 0


def test_non_negativity_folds_into_a_constraint_that_takes_it():
    assert bound("unimodal nonnegative") == jp.Unimodal(nonnegative=True)
    assert bound("nonnegative simplex") == jp.Simplex()
    assert bound("nonnegative nonnegative") == jp.NonNegative()


def _known(*column):
    return jp.Fixed(np.column_stack([column, np.full(LEVELS, np.nan)]))


@pytest.mark.parametrize(
    ("constraints", "reason"),
    [
        ([jp.Monotone(), jp.Monotone(decreasing=True)], "are constant"),
        ([jp.Simplex(), jp.Orthonormal()], "a single level each"),
        ([jp.Simplex(), jp.Sparse(4)], "too low"),
        ([jp.Simplex(), jp.Monotone()], "cannot all rise"),
        ([jp.Simplex(), jp.Pattern(np.eye(LEVELS, RANK))], "row 3 must be all zero"),
        ([jp.Pattern(alone.MASK), jp.Pattern(np.eye(LEVELS, RANK)[::-1])], "column 1 no loading"),
        ([jp.Proportional(), jp.Orthonormal()], "proportional columns cannot"),
        ([jp.Orthonormal(), jp.Linear(np.ones((LEVELS, 1)))], "at least 2 columns"),
        ([_known(1, -1, 0, 0, 0), jp.NonNegative()], "a known loading is negative"),
        ([_known(1, 0, 0, 1, 0), jp.Unimodal()], "do not meet Unimodal"),
        ([_known(1, 0, 0, 1, 0), jp.Orthonormal()], "do not meet Orthonormal"),
        ([_known(2, 0, 0, 1, 0), jp.Simplex()], "do not meet Simplex"),
        ([_known(1, 1, 1, 1, 1), jp.Pattern(alone.MASK)], "do not meet Pattern"),
        ([_known(1, 1, 1, 1, 1), _known(1, 1, 1, 1, 2)], "different values"),
    ],
)
def test_contradictions_are_refused_with_the_reason(constraints, reason):
    with pytest.raises(jp.InputError, match=f"contradict each other: .*{reason}"):
        jp.Parafac(RANK, {0: constraints}).bind(MODES)


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: jp.Parafac(2, [jp.NonNegative(), None, jp.Unimodal()]), "apply together"),
        (lambda: jp.Parafac(2, {0: []}), "must hold constraints"),
        (lambda: jp.Parafac(2, {0: [jp.NonNegative(), "smooth"]}), "must hold constraints"),
        (lambda: jp.Fixed([[1, np.nan], [1, 2]]), "both NaN and numbers in column 2"),
        (lambda: jp.Fixed([[np.inf, np.nan]]), "finite"),
        (lambda: jp.Fixed([["a", "b"]]), "real numbers"),
    ],
)
def test_bad_lists_and_matrices_are_refused(build, reason):
    with pytest.raises(jp.InputError, match=reason):
        build()


def test_a_model_with_lists_is_a_value():
    model = jp.Parafac(2, {0: [jp.Fixed(KNOWN), jp.Smooth(1.0)], 1: [jp.Simplex()]})
    rebuilt = eval(repr(model), {name: getattr(jp, name) for name in jp.__all__} | {"nan": np.nan})
    assert (rebuilt, hash(rebuilt)) == (model, hash(model))
