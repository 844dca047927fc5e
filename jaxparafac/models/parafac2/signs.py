"""The best projections, and the search over the signs of the slices' weights.

A weight cannot pass through zero without a worse fit on the way, so no update changes its sign.
With many slices, no number of random starts would guess them all, so each slice tries for itself.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Scalar

from jaxparafac.linalg.solve import divide, generalised_inverse
from jaxparafac.linalg.spectral import polar_of_each

Slices = Float[Array, "slices rows rank"]
Square = Float[Array, "rank rank"]
Weights = Float[Array, "slices rank"]

_SETTLED = 1e-3
"""Signs are searched once the weights can gain less than this share of the loss. Any sooner, they
would follow loadings that are still wrong, and lose a start that has the right signs already."""


def best_projections(contracted: Slices, f: Square, c: Weights) -> Slices:
    """The orthonormal `P_k` that fit best, where `contracted[k]` is `X_k B`."""
    targets = jnp.moveaxis((contracted * c[:, None]) @ f.T, 0, 2)
    return jnp.moveaxis(polar_of_each(targets), 2, 0)


def with_better_signs(
    contracted: Slices, projections: Slices, f: Square, gram: Square, c: Weights, total: Scalar
) -> tuple[Slices, Weights]:
    """Reverse the most doubtful weight of each slice in which that lowers the loss.

    Args:
        contracted: `X_k B`.
        projections: the best ones for `c`.
        f: F.
        gram: `B' B`.
        c: the slices' weights.
        total: the slices' sum of squares.
    """
    fixed = lax.stop_gradient((contracted, projections, f, gram, c, total))
    better, flipped_projections, signs = _search(*fixed)
    return (
        jnp.where(better[:, None, None], flipped_projections, projections),
        jnp.where(better[:, None], signs * c, c),
    )


def _search(
    contracted: Slices, projections: Slices, f: Square, gram: Square, c: Weights, total: Scalar
) -> tuple[Bool[Array, " slices"], Slices, Weights]:
    curvature = f.T @ f * gram

    def losses(projections: Slices, c: Weights) -> tuple[Float[Array, " slices"], Weights]:
        """Each slice's loss less its sum of squares, and minus half its gradient."""
        rhs = jnp.sum(projections @ f * contracted, axis=1)
        descent = rhs - c @ curvature
        return -jnp.sum(c * (rhs + descent), axis=1), descent

    current, descent = losses(projections, c)
    gain = divide(descent**2, jnp.diagonal(curvature)[None]).sum()
    support = _support(contracted, f, gram, c)
    signs = jnp.where(jnp.arange(len(f))[None] == support.argmin(axis=1)[:, None], -1, 1)
    signs = signs.astype(c.dtype)
    margin = jnp.finfo(c.dtype).eps ** 0.7 * jnp.abs(current)

    def tried(state: tuple[Array, Array, Slices]) -> tuple[Array, Array, Slices]:
        # The state enters so that the compiler cannot lift the work out of the loop.
        weights = jnp.where(state[0], signs * c, c)
        flipped = best_projections(contracted, f, weights)
        return jnp.array(False), losses(flipped, weights)[0] < current - margin, flipped

    # Under `vmap` a `cond` runs both branches, but a loop that no lane needs does not run at all.
    worth_trying = (support.min() < 0) & (gain < _SETTLED * (total + current.sum()))
    untried = worth_trying, jnp.zeros(len(c), bool), projections
    _, better, flipped = lax.while_loop(lambda state: state[0], tried, untried)
    return better, flipped, signs


def _support(contracted: Slices, f: Square, gram: Square, c: Weights) -> Weights:
    """How well each weight's sign agrees with the correlations of the slice's own free scores."""
    inverse, squares = generalised_inverse(gram), jnp.diagonal(gram)
    products = inverse[None] @ (contracted.mT @ contracted) @ inverse[None]
    expected = f.T @ f * jnp.outer(squares, squares) * (1 - np.eye(len(f), dtype=f.dtype))
    return c * jnp.sum(products * expected[None] * c[:, None], axis=2)
