"""Shares of a mixture, which are not negative and sum to one."""

from __future__ import annotations

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxparafac.constraints.base import Constraint, Freedom, Traits
from jaxparafac.constraints.equations import Column, Loadings, NormalEquations
from jaxparafac.constraints.nonnegative import clipped
from jaxparafac.constraints.sparse import all_subsets, best_subsets
from jaxparafac.linalg.nnls import minimise_non_negative
from jaxparafac.linalg.solve import divide, generalised_inverse, multiply, regress

Grams = Float[Array, "rank rank *rows"]
Rows = Float[Array, "rank *rows"]


class Simplex(Constraint):
    """Each row is non-negative and sums to one: `F >= 0` and `F 1 = 1`.

    This is the closure of mixture analysis. Each row is solved exactly, as in Heinz and Chang's
    (2001) fully constrained least squares. The other modes carry the components' sizes.

    Example:
        >>> import numpy as np
        >>> import jaxparafac as jp
        >>> _, (_, b, c) = jp.simulate((12, 5, 4), 2)
        >>> share = np.linspace(0, 1, 12)
        >>> x = np.einsum("ri,jr,kr->ijk", [share, 1 - share], b, c)
        >>> shares = jp.fit(x, jp.Parafac(2, {0: jp.Simplex()})).factors[0]
        >>> np.sort(shares[1]).round(3).tolist()
        [0.091, 0.909]
    """

    @property
    def freedom(self) -> Freedom:
        return Freedom(order=True, resampling=True, rows=True)

    @property
    def traits(self) -> Traits:
        return Traits(absolute=True, nonnegative=True, calibrate=_summing_to_one)

    def start(self, loadings: Loadings) -> Loadings:
        return _shares(jnp.abs(loadings), jnp.ones_like(loadings))

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        return simplex_update(equations, current)

    def from_unconstrained(self, raw: Loadings) -> Loadings:
        return self.start(clipped(raw))


def simplex_update(
    equations: NormalEquations,
    current: Loadings,
    mask: Loadings | None = None,
    totals: Column | None = None,
) -> Loadings:
    """The best non-negative rows that are zero where `mask` is, and sum to one or to `totals`."""
    if totals is not None:
        scaled = NormalEquations(equations.grams * totals[None, None], equations.rhs)
        return simplex_update(scaled, current, mask) * totals[:, None]
    mask = jnp.ones_like(current) if mask is None else mask
    grams, rhs = equations.grams, equations.rhs.T

    def descent(point: Rows) -> Rows:
        """Less the multiplier of the sum, which is what every positive share's slope comes to."""
        slope = rhs - multiply(grams, point)
        return (slope - jnp.sum(point * slope, axis=0, keepdims=True)) * mask.T

    def solve(free: Bool[Array, "rank levels"], slope: Rows) -> Rows:
        return _solve_with_sum(grams, free, slope, 0)

    start = _shares(jnp.maximum(current, 0), mask)
    return _shares(minimise_non_negative(descent, solve, start.T).T, mask)


def sparse_simplex_update(equations: NormalEquations, count: int, mask: Loadings) -> Loadings:
    """The best shares of which at most `count` are not zero, by trying every subset of each row."""
    free = jnp.asarray(all_subsets(mask.shape[1]).T[:, None]) & (mask.T > 0)[:, :, None]
    grams, rhs = equations.grams[..., None], equations.rhs.T[..., None]
    candidates = _solve_with_sum(grams, free, rhs, 1)
    gains = jnp.sum(candidates * (2 * rhs - multiply(grams, candidates)), axis=0)
    feasible = free.any(axis=0) & (candidates >= 0).all(axis=0)
    return _shares(best_subsets(candidates, jnp.where(feasible, gains, -jnp.inf), count), mask)


def _solve_with_sum(grams: Grams, free: Bool[Array, "rank *rows"], rhs: Rows, total: int) -> Rows:
    """Minimise `x'Gx - 2 rhs'x` over the `free` variables, which sum to `total`."""
    # Adding a constant to G changes nothing where the sum is given, and makes G regular there.
    largest = grams.max(axis=(0, 1), keepdims=True)
    inverse = generalised_inverse(grams + jnp.where(largest > 0, largest, 1), free)
    unbound, spread = multiply(inverse, rhs), inverse.sum(axis=1)
    excess = unbound.sum(axis=0, keepdims=True) - total
    return unbound - spread * divide(excess, spread.sum(axis=0, keepdims=True))


def _shares(amounts: Loadings, mask: Loadings) -> Loadings:
    """Each row over its sum. An empty row is shared evenly."""
    amounts = amounts * mask
    amounts = jnp.where(amounts.sum(axis=1, keepdims=True) > 0, amounts, mask)
    return divide(amounts, amounts.sum(axis=1, keepdims=True))


def _summing_to_one(loadings: Loadings) -> Loadings:
    """The columns at the scales that bring the rows' sums nearest to one."""
    scales = regress(loadings.T @ loadings, loadings.sum(axis=0), jnp.ones_like(loadings[0]))
    return loadings * jnp.abs(scales)[None]
