"""The best projections, and the search over the signs of the slices' weights.

A weight cannot pass through zero without a worse fit on the way, so no update changes its sign.
With many slices, no number of random starts would guess them all, so each slice tries for itself.
"""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Scalar

from jaxparafac.linalg.solve import divide, generalised_inverse, square_root
from jaxparafac.linalg.spectral import polar_of_each

Slices = Float[Array, "slices rows rank"]
Square = Float[Array, "rank rank"]
Weights = Float[Array, "slices rank"]
Losses = Float[Array, " slices"]


def best_projections(contracted: Slices, f: Square, c: Weights) -> Slices:
    """The orthonormal `P_k` that fit best, where `contracted[k]` is `X_k B`."""
    targets = jnp.moveaxis((contracted * c[:, None]) @ f.T, 0, 2)
    return jnp.moveaxis(polar_of_each(targets), 2, 0)


class _Search(NamedTuple):
    """The candidate on trial, with its last losses, and the best that each slice has met."""

    candidate: Int[Array, ""]
    step: Int[Array, ""]
    trial: Weights
    last: Losses
    lowest: Losses
    projections: Slices
    weights: Weights


class SignSearch(NamedTuple):
    """Every slice's choice of signs, with F and B held fixed.

    Attributes:
        contracted: `X_k B`.
        f: F.
        gram: `B' B`.
        curvature: the Gram matrix of the weights' regression, with the ridge of any penalty.
        settled: each slice's most doubtful sign is tried once the weights can gain less than this
            share of the loss. Any sooner, signs would follow loadings that are still wrong.
        most_steps: how often a reversal may refit its weights while it catches up.
    """

    contracted: Slices
    f: Square
    gram: Square
    curvature: Square
    settled: float = 1e-3
    most_steps: int = 20

    def improve(
        self, projections: Slices, c: Weights, total: Scalar | None
    ) -> tuple[Slices, Weights]:
        """Other signs for the slices in which they lower the loss.

        Args:
            projections: the best ones for `c`.
            c: the slices' weights.
            total: the slices' sum of squares, or None to try all reversals at once. That costs as
                much as some tens of sweeps.
        """
        fixed = SignSearch(*lax.stop_gradient(self[:4]), *self[4:])
        better, found = fixed._search(*lax.stop_gradient((projections, c, total)))
        return (
            jnp.where(better[:, None, None], found.projections, projections),
            jnp.where(better[:, None], found.weights, c),
        )

    def _search(
        self, projections: Slices, c: Weights, total: Scalar | None
    ) -> tuple[Array, _Search]:
        current, descent = self._losses(projections, c)
        candidates, support = self._candidates(c)
        count = jnp.array(len(candidates))
        if total is not None:
            gain = divide(descent**2, jnp.diagonal(self.curvature)[None]).sum()
            doubtful = (support.min() < 0) & (gain < self.settled * (total + current.sum()))
            candidates, count = candidates[:1], doubtful.astype(count.dtype)
        to_beat = current - jnp.finfo(c.dtype).eps ** 0.7 * jnp.abs(current)
        inverse = generalised_inverse(self.curvature)

        def step(state: _Search) -> _Search:
            trial = jnp.where(state.step == 0, candidates[state.candidate], state.trial)
            projections = best_projections(self.contracted, self.f, trial)
            losses, descent = self._losses(projections, trial)
            pace = jnp.where(state.step == 0, jnp.inf, state.last - losses)
            in_reach = (losses > state.lowest) & (losses - self.most_steps * pace < state.lowest)
            goes_on = (state.candidate > 0) & (state.step < self.most_steps) & in_reach.any()
            better = losses < state.lowest
            return _Search(
                candidate=jnp.where(goes_on, state.candidate, state.candidate + 1),
                step=jnp.where(goes_on, state.step + 1, 0),
                trial=trial + descent @ inverse,
                last=losses,
                lowest=jnp.minimum(losses, state.lowest),
                projections=jnp.where(better[:, None, None], projections, state.projections),
                weights=jnp.where(better[:, None], trial, state.weights),
            )

        # Under `vmap` a `cond` runs both branches, but a loop that no lane needs does not run.
        zero = jnp.zeros_like(count)
        first = _Search(zero, zero, c, current, to_beat, projections, c)
        found = lax.while_loop(lambda state: state.candidate < count, step, first)
        return found.lowest < to_beat, found

    def _losses(self, projections: Slices, c: Weights) -> tuple[Losses, Weights]:
        """Each slice's loss less its sum of squares, and minus half its gradient."""
        rhs = jnp.sum(projections @ self.f * self.contracted, axis=1)
        descent = rhs - c @ self.curvature
        return -jnp.sum(c * (rhs + descent), axis=1), descent

    def _candidates(self, c: Weights) -> tuple[Float[Array, "candidates slices rank"], Weights]:
        """The weights to try, and how well each of `c` agrees with its slice's own free scores.

        The first reverses the weight with the least support. The others take their sizes from the
        free scores, since a wrong sign distorts the sizes that go with it.
        """
        rank, inverse, squares = len(self.f), generalised_inverse(self.gram), self.gram.diagonal()
        products = inverse[None] @ (self.contracted.mT @ self.contracted) @ inverse[None]
        shared = self.f.T @ self.f
        expected = shared * jnp.outer(squares, squares) * (1 - np.eye(rank, dtype=c.dtype))
        support = c * jnp.sum(products * expected[None] * c[:, None], axis=2)
        weakest = jnp.arange(rank)[None] == support.argmin(axis=1)[:, None]
        sizes = square_root(divide(products.diagonal(0, 1, 2), shared.diagonal()[None]))
        implied = jnp.where(c < 0, -sizes, sizes)[None] * _reversals(rank).astype(c.dtype)[:, None]
        return jnp.concatenate([jnp.where(weakest, -c, c)[None], implied]), support


def _reversals(rank: int) -> np.ndarray:
    """Signs that reverse one weight or two. Up to rank 5 that is every distinct pattern."""
    chosen = [pair for size in (1, 2) for pair in itertools.combinations(range(rank), size)]
    signs = np.array([[-1 if r in pair else 1 for r in range(rank)] for pair in chosen])
    # Reversing all of a slice's weights changes nothing, since its projection follows.
    distinct = np.unique(signs * signs[:, :1], axis=0)
    return distinct[(distinct < 0).any(axis=1)]
