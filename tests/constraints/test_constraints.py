"""The contract that every constraint keeps, against solvers that share no code with it."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize

import jaxparafac as jp

pytestmark = pytest.mark.usefixtures("x64")

LEVELS, RANK = 5, 2
_rng = np.random.default_rng(0)
MATRIX, BASIS = _rng.standard_normal((LEVELS, RANK)), _rng.uniform(size=(LEVELS, 3))
FIBRES = _rng.standard_normal((LEVELS, 9)) + 0.9
MASK = np.array([[1, 0], [1, 1], [0, 1], [1, 1], [0, 1]])
ROUGH = np.diff(np.eye(LEVELS), 2, axis=0)
STEPS = np.diff(np.eye(LEVELS), axis=0)
TINY = 1e-8


class Region(NamedTuple):
    """Loadings at which `equal(F)` is zero and `above(F)` is not negative."""

    equal: Callable | None = None
    above: Callable | None = None

    def holds(self, f):
        equal = self.equal is None or np.abs(self.equal(f)).max(initial=0) < TINY
        return equal and (self.above is None or np.min(self.above(f)) > -TINY)

    def non_negative(self):
        return Region(self.equal, lambda f: np.append(f, self.above(f) if self.above else []))


def zeros(masks):
    return [Region(lambda f, mask=mask: f[np.asarray(mask) == 0]) for mask in masks]


def _peaks():
    sides = [np.where(np.arange(LEVELS - 1) < peak, 1, -1) for peak in range(LEVELS)]
    pairs = map(np.column_stack, itertools.product(sides, repeat=RANK))
    return [Region(above=lambda f, signs=signs: signs * (STEPS @ f)) for signs in pairs]


_partitions = [
    np.eye(RANK)[list(labels)] for labels in itertools.product(range(RANK), repeat=LEVELS)
]
_threes = [
    np.isin(np.arange(10), kept).reshape(LEVELS, RANK)
    for kept in itertools.combinations(range(10), 3)
]

# Each constraint's feasible set, as a union of regions that a general solver can search.
SIGNED = {
    "linear": (
        lambda **o: jp.Linear(BASIS, **o),
        [Region(lambda f: linalg.null_space(BASIS.T).T @ f)],
    ),
    "pattern": (lambda **o: jp.Pattern(MASK, **o), zeros([MASK])),
    "clustered": (jp.Clustered, zeros(_partitions)),
    "sparse": (lambda **o: jp.Sparse(3, **o), zeros(_threes)),
    "proportional": (jp.Proportional, [Region(lambda f: f[:, 0] - f[:, 1])]),
    "unimodal": (jp.Unimodal, _peaks()),
    "rising": (jp.Monotone, [Region(above=lambda f: STEPS @ f)]),
    "falling": (
        lambda **o: jp.Monotone(decreasing=True, **o),
        [Region(above=lambda f: -STEPS @ f)],
    ),
    "smooth": (lambda **o: jp.Smooth(0.7, **o), [Region()]),
    "ridge": (lambda **o: jp.Ridge(0.7, **o), [Region()]),
    "lasso": (lambda **o: jp.Lasso(3.0, **o), [Region()]),
}
CASES = {
    "nonnegative": (jp.NonNegative(), [Region().non_negative()]),
    "orthonormal": (
        jp.Orthonormal(),
        [Region(lambda f: (f.T @ f - np.eye(RANK))[np.triu_indices(RANK)])],
    ),
    "uncorrelated": (jp.Uncorrelated(), [Region(lambda f: np.cov(f.T)[0, 1])]),
    "fixed": (jp.Fixed(MATRIX), [Region(lambda f: f - MATRIX)]),
    "simplex": (jp.Simplex(), [Region(lambda f: f.sum(axis=1) - 1).non_negative()]),
    "noncontrast": (jp.NonContrast(), [Region(above=lambda f: FIBRES.T @ f)]),
    **{name: (build(), regions) for name, (build, regions) in SIGNED.items()},
    **{
        f"{name}+nonnegative": (
            build(nonnegative=True),
            [region.non_negative() for region in regions],
        )
        for name, (build, regions) in SIGNED.items()
    },
}
every_constraint = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * ("+" in name)) for name in CASES]
)
both_kinds = pytest.mark.parametrize(
    "weighted", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["complete", "weighted"]
)


class Regression(NamedTuple):
    design: np.ndarray
    target: np.ndarray
    weights: np.ndarray | None
    start: np.ndarray

    @classmethod
    def draw(cls, seed, weighted):
        rng = np.random.default_rng(seed)
        design = rng.standard_normal((12, RANK)) + 0.4
        target = (rng.standard_normal((LEVELS, RANK)) + 0.3) @ design.T + rng.standard_normal(
            (LEVELS, 12)
        )
        weights = rng.uniform(size=target.shape) * (rng.uniform(size=target.shape) > 0.2)
        return cls(
            design, target, weights if weighted else None, rng.standard_normal((LEVELS, RANK))
        )

    def equations(self):
        gram = self.design.T @ self.design
        if self.weights is None:
            return jp.NormalEquations(gram, self.target @ self.design, unfolding=FIBRES)
        grams = np.einsum("ic,cr,cs->rsi", self.weights, self.design, self.design)
        return jp.NormalEquations(
            grams, self.weights * self.target @ self.design, gram, unfolding=FIBRES
        )

    def loss(self, name, f):
        penalties = {"smooth": 0.7 * (ROUGH @ f) ** 2, "ridge": 0.7 * f**2, "lasso": 3 * np.abs(f)}
        weights = 1 if self.weights is None else self.weights
        squares = weights * (self.target - f @ self.design.T) ** 2
        return squares.sum() + np.sum(penalties.get(name.split("+")[0], 0))


@jax.jit
def updates(constraint, equations, start):
    """The loadings after each of 300 updates."""
    return jax.lax.scan(
        lambda f, _: (constraint.update(equations, f),) * 2, constraint.start(start), length=300
    )[1]


def best_in(region, loss, start):
    def shaped(function):
        return lambda flat: np.ravel(function(flat.reshape(LEVELS, RANK)))

    conditions = [
        {"type": kind, "fun": shaped(f)}
        for kind, f in zip(("eq", "ineq"), region, strict=True)
        if f
    ]
    found = optimize.minimize(
        lambda flat: loss(flat.reshape(LEVELS, RANK)),
        start.ravel(),
        method="SLSQP",
        constraints=conditions,
        tol=1e-12,
    )
    return found.fun if region.holds(found.x.reshape(LEVELS, RANK)) else np.inf


@every_constraint
@both_kinds
@given(seed=st.integers(0, 10**6))
def test_updates_are_feasible_and_never_raise_the_loss(name, weighted, seed):
    (constraint, regions), problem = CASES[name], Regression.draw(seed, weighted)
    path = np.asarray(updates(constraint, problem.equations(), problem.start))[:6]
    assert all(any(region.holds(f) for region in regions) for f in path)
    assert np.diff([problem.loss(name, f) for f in path]).max() < 1e-9


@every_constraint
@both_kinds
def test_the_update_agrees_with_a_general_solver(name, weighted):
    (constraint, regions), problem = CASES[name], Regression.draw(1, weighted)
    path = np.asarray(updates(constraint, problem.equations(), problem.start))
    by_columns = name.split("+")[0] in (
        "unimodal",
        "rising",
        "falling",
        "smooth",
        "lasso",
        "uncorrelated",
    )
    majorised = weighted and name in ("orthonormal", "noncontrast", "linear+nonnegative")
    ours = problem.loss(name, path[-1 if by_columns or majorised else 0])
    theirs = min(
        best_in(region, lambda f: problem.loss(name, f), problem.start) for region in regions
    )
    # The general solver stalls a little short at the lasso's kinks.
    assert theirs - (1e-2 if "lasso" in name else 1e-6) < ours < theirs + 1e-6


@pytest.mark.sampled
@pytest.mark.slow
@every_constraint
def test_a_batch_gives_what_each_gives_alone(name):
    constraint, problems = CASES[name][0], [Regression.draw(seed, False) for seed in range(3)]
    arguments = [(problem.equations(), problem.start) for problem in problems]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *arguments)
    batch = jax.jit(jax.vmap(lambda eq, f: constraint.update(eq, constraint.start(f))))(*stacked)
    np.testing.assert_allclose(
        batch, [updates(constraint, *one)[0] for one in arguments], atol=1e-9
    )


@pytest.mark.slow
@every_constraint
def test_a_constraint_keeps_its_promises(name):
    jp.testing.check_constraint(CASES[name][0], levels=LEVELS, rank=RANK)


@every_constraint
def test_a_constraint_is_a_value(name):
    constraint = CASES[name][0]
    rebuilt = eval(repr(constraint), {name: getattr(jp, name) for name in jp.__all__})
    assert rebuilt == constraint
    assert hash(rebuilt) == hash(constraint)
    assert sum(constraint == other for other, _ in CASES.values()) == 1
    with pytest.raises(AttributeError):
        constraint.nonnegative = True


@pytest.mark.parametrize("switch", ["decreasing", "nonnegative"])
def test_a_word_in_place_of_a_switch_is_refused(switch):
    with pytest.raises(jp.InputError, match=f"{switch} must be True or False, not 'no'"):
        jp.Monotone(**{switch: "no"})
