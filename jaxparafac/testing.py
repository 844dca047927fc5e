"""Checks for a model, constraint, loss or solver of your own.

Each takes an instance, and raises `AssertionError` with the promise that it breaks. The package's
own are held to the same checks.
"""

from __future__ import annotations

import warnings
from contextlib import suppress
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

import jaxparafac as jp
from jaxparafac.aliases import Stack
from jaxparafac.constraints.equations import Loadings
from jaxparafac.losses.base import derivatives
from jaxparafac.problem.problem import make_problem
from jaxparafac.runtime.threads import full_precision
from jaxparafac.runtime.trees import with_dtype
from jaxparafac.value import Value

__all__ = ["check_constraint", "check_loss", "check_model", "check_solver"]

_SHAPE = 8, 6, 5


@full_precision()
def check_model(model: jp.Model, x: ArrayLike | list[ArrayLike] | None = None) -> None:
    """Check a model's sweep, with and without weights, and its `rescale` and `canonical`.

    Args:
        model: such as `Parafac(2)`.
        x: data that suit it. The default is a small three-way array of positive cells.

    Example:
        >>> import jaxparafac as jp
        >>> jp.testing.check_model(jp.Parafac(1))
    """
    _check_value(model)
    problem, rng = make_problem(_cells(model) if x is None else x, model), np.random.default_rng(0)
    bound, layout, values = with_dtype(problem.bound, np.float64), problem.layout, problem.values[0]
    uneven = rng.uniform(0.5, 2, values.shape) * (rng.uniform(size=values.shape) > 0.1)
    for kind, weights in {"complete": np.ones(values.shape), "weighted": uneven}.items():
        weights = layout.cell_weights(weights * ~np.isnan(values))
        data = jp.Data.of(np.nan_to_num(values), None if (weights == 1).all() else weights)
        for seed in range(3):
            path, tripled = jax.tree.map(np.asarray, _sweeps(bound, data, jax.random.key(seed)))
            reported, losses, penalties, fitted = path
            squares = [np.nansum(weights * (values - one) ** 2) for one in fitted]
            on = f"On {kind} data,"
            _require(np.isfinite(reported).all(), f"{on} a sweep must stay finite.")
            _require(_close(losses, squares), f"{on} loss must be the weighted residual sum.")
            _require(
                _close(reported, losses + penalties), f"{on} sweep must return loss + penalty."
            )
            rise = np.diff(reported).max() / reported[0]
            _require(rise < 1e-9, f"{on} a sweep must not raise loss + penalty.")
            _require(_close(tripled[0], 3 * fitted[-1]), "rescale must multiply the fitted array.")
            _require(_close(tripled[1], fitted[-1]), "canonical must keep the fitted array.")


@jax.jit
def _sweeps(model: jp.Model, data: jp.Data, key: jax.Array) -> tuple[tuple[jax.Array, ...], ...]:
    def sweep(params: jp.Params, _: None) -> tuple[jp.Params, tuple[jax.Array, ...]]:
        params, value = model.sweep(params, data)
        own = model.loss(params, data), model.penalty(params, data), model.reconstruct(params)
        return params, (value, *own)

    params, path = jax.lax.scan(sweep, model.init(key, data), length=25)
    forms = model.rescale(params, jnp.array(3.0)), model.canonical(params)
    return path, tuple(map(model.reconstruct, forms))


@full_precision()
def check_constraint(constraint: jp.Constraint, *, levels: int = 6, rank: int = 2) -> None:
    """Check that a constraint's update goes downhill, and that it has the freedoms that it claims.

    Args:
        constraint: such as `NonNegative()`.
        levels: how many rows its loadings have.
        rank: how many columns they have.

    Example:
        >>> import jaxparafac as jp
        >>> jp.testing.check_constraint(jp.NonNegative())
    """
    _check_value(constraint)
    rng, bound = np.random.default_rng(0), constraint.bind(jp.Modes.numbered((levels, 9)), 0, rank)
    design: Stack = rng.standard_normal((9, rank))
    fibres: Stack = rng.standard_normal((levels, 9)) + 0.9
    start, weights = (
        bound.start(jnp.asarray(rng.standard_normal((levels, rank)))),
        rng.uniform(0.2, 2, fibres.shape),
    )
    grams: Stack
    grams, gram = np.einsum("if,fr,fs->rsi", weights, design, design), design.T @ design
    shared = jp.NormalEquations(gram, fibres @ design, unfolding=fibres)
    by_row = jp.NormalEquations(grams, weights * fibres @ design, 2 * gram, unfolding=fibres)
    for kind, equations in {"complete": shared, "weighted": by_row}.items():
        path, values = map(np.asarray, _updates(bound, equations, start))
        _require(np.isfinite(path).all(), f"On {kind} data, update must stay finite.")
        rise = np.diff(values).max() / np.abs(values).max()
        _require(
            rise < 1e-8, f"On {kind} data, update must not raise the loss of feasible loadings."
        )
    loadings, turn = path[-1], np.linalg.qr(rng.standard_normal((levels, levels)))[0]
    forms = {
        "scale": loadings * rng.uniform(0.5, 2, rank),
        "sign": loadings * np.r_[-1, np.ones(rank - 1)],
        "order": loadings[:, ::-1],
        "rotation": turn @ loadings,
    }
    for freedom, changed in forms.items():
        if getattr(bound.freedom, freedom):
            rows = turn @ fibres if freedom == "rotation" else fibres
            nearest = _updates(bound, jp.NormalEquations.nearest_to(changed, rows), changed)[0][-1]
            _require(
                _close(nearest, changed, 1e-5), f"It claims the freedom {freedom!r}, but lacks it."
            )


@jax.jit
def _updates(
    constraint: jp.Constraint, equations: jp.NormalEquations, start: Loadings
) -> tuple[jax.Array, jax.Array]:
    def update(current: Loadings, _: None) -> tuple[Loadings, tuple[jax.Array, jax.Array]]:
        new = constraint.update(equations, current)
        penalty = sum(part.penalty(new).sum() for part in constraint.parts)
        return new, (new, equations.value(new) + penalty)

    return jax.lax.scan(update, start, length=6)[1]


@full_precision()
def check_loss(loss: jp.Loss, x: ArrayLike | None = None) -> None:
    """Check that a loss is one of each cell, and that its `irls` has its slope.

    Args:
        loss: such as `Huber(1.0)`, with nothing left to estimate.
        x: cells that suit it. The default is counts from 1 to 6, or else zeros and ones.

    Example:
        >>> import jaxparafac as jp
        >>> jp.testing.check_loss(jp.Huber(1.0))
    """
    _check_value(loss)
    rng, cells = (
        np.random.default_rng(0),
        jnp.asarray(_suitable(loss) if x is None else x, float).ravel(),
    )
    fitted, other = (loss.linked(cells) * rng.uniform(0.3, 2.5, cells.size) for _ in range(2))
    losses, unit = np.asarray(loss(cells, fitted)), jnp.array(4.0)
    _require(losses.shape == cells.shape, "It must return one loss for each cell.")
    _require(np.isfinite(losses).all(), "It must be finite near the cells.")
    _require(
        _close(loss(cells[:3], fitted[:3]), losses[:3]), "A cell's loss must need no other cell."
    )
    slope = np.asarray(derivatives(loss, cells, fitted)[0])
    steps = [np.asarray(loss(cells, fitted + step)) for step in (1e-6, -1e-6)]
    _require(
        _close(slope, (steps[0] - steps[1]) / 2e-6, 1e-5), "JAX must be able to find its slope."
    )
    weights, response = map(np.asarray, loss.irls(cells, fitted))
    _require((weights > 0).all(), "The weights of irls must be positive.")
    _require(
        _close(weights * (fitted - response), slope), "The squares of irls must have its slope."
    )
    foreseen = losses + weights * ((other - response) ** 2 - (fitted - response) ** 2) / 2
    is_below = (loss(cells, other) <= foreseen + 1e-9).all()
    _require(
        is_below or not loss.majorised, "It claims to be majorised, but rises above its squares."
    )
    scaled = loss.in_units(unit)(cells / unit, fitted / unit) * unit**2
    _require(_close(scaled, losses), "in_units must give the same loss in other units.")


@full_precision()
def check_solver(solver: jp.Solver, model: jp.Model | None = None) -> None:
    """Check that a solver reports the objective of its steps, and reaches the optimum.

    Args:
        solver: such as `ALS()`.
        model: one that it can fit. The default is `Parafac(2)`.

    Example:
        >>> import jaxparafac as jp
        >>> jp.testing.check_solver(jp.ALS())
    """
    _check_value(solver)
    model = model or jp.Parafac(2)
    problem = make_problem(x := _cells(model), model)
    objective = jp.Objective(with_dtype(problem.bound, np.float64), jp.Data.of(problem.values[0]))
    reported, value, is_alike = _first_step(solver, objective)
    _require(_close(reported, value), "step must return the objective of its parameters.")
    _require(is_alike, "step must return a state with the shapes and types that init gave.")
    with warnings.catch_warnings(action="ignore", category=jp.JaxparafacWarning):
        found, best = (jp.fit(x, model, starts=4, solver=one) for one in (solver, jp.ALS()))
    _require(
        found.converged, f"It must converge, but its starts ended {set(found.starts['status'])}."
    )
    reached, optimum = (fit.loss + fit.penalty for fit in (found, best))
    _require(reached < optimum * (1 + 1e-6), f"It stopped at {reached:.6g}, above {optimum:.6g}.")


@jax.jit
def _first_step(solver: jp.Solver, objective: jp.Objective) -> tuple[jax.Array, jax.Array, bool]:
    model, data = objective
    start = model.sweep(model.init(jax.random.key(0), data), data)[0]
    state = solver.init(objective, start)
    params, value, after = solver.step(objective, start, state)
    types = partial(jax.tree.map, lambda leaf: (jnp.shape(leaf), jnp.result_type(leaf).name))
    return value, objective(params), types(state) == types(after)


def _check_value(value: Value) -> None:
    try:
        rebuilt = jax.tree.map(lambda leaf: leaf, value)
        is_value = hash(rebuilt) == hash(value) and rebuilt == value
    except TypeError:
        is_value = False
    _require(is_value, "Its fields must be hashable, or arrays that are declared with traced().")


def _cells(model: jp.Model) -> np.ndarray:
    rng = np.random.default_rng(0)
    a, b, c = (rng.uniform(size=(length, 2)) ** 2 for length in _SHAPE)
    x = np.einsum("ir,jr,kr->ijk", a, b, c) + 0.05 * rng.uniform(size=_SHAPE)
    return np.einsum("ijk,ilk->jlk", x, x) if model.layout == "square" else x


def _suitable(loss: jp.Loss) -> np.ndarray:
    counts = 1.0 + np.arange(24) % 6
    with suppress(jp.InputError):
        loss.require(counts)
        return counts
    return counts % 2


def _close(found: ArrayLike, expected: ArrayLike, share: float = 1e-8) -> bool:
    return bool(np.abs(np.subtract(found, expected)).max() <= share * np.abs(expected).max())


def _require(holds: ArrayLike, promise: str) -> None:
    if not holds:
        raise AssertionError(promise)
