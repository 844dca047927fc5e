"""One damped Gauss-Newton step for slices that share some parameters and have others of their own.

Alternating updates crawl where several blocks must move together. This step moves them all at once.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxparafac.linalg.damping import damped
from jaxparafac.linalg.solve import divide, generalised_inverse, square_root

Shared = TypeVar("Shared")

_SHORTEST = 64
_DAMPING = 0.1


def joint_step(
    predict: Callable[[Shared, Float[Array, " own"]], Float[Array, "rows columns"]],
    shared: Shared,
    own: Float[Array, "slices own"],
    targets: Float[Array, "slices rows columns"],
    feasible: Callable[[Array], Array] | None = None,
) -> tuple[Shared, Float[Array, "slices own"]]:
    """The changes of `shared` and `own` that lower the squared error of `predict`, or else zeros.

    The damping is that of Marquardt (1963), in proportion to the gradient (Fan and Yuan, 2005), so
    that nothing need be remembered between steps. The changes vanish at an optimum, where the
    alternating updates carry the derivative, so they have none.

    Args:
        predict: one slice, from the shared parameters and its own.
        shared: any tree of arrays.
        own: a row for each slice.
        targets: what the slices should be.
        feasible: takes any `own` to one that is allowed, if not all are.
    """
    shared, own, targets = lax.stop_gradient((shared, own, targets))
    point, unravel = ravel_pytree(shared)

    def residuals(point: Array, row: Array, target: Array) -> Array:
        return (predict(unravel(point), row) - target).ravel()

    every_residual = jax.vmap(residuals, (None, 0, 0))
    jacobians = jax.vmap(jax.jacfwd(residuals, (0, 1)), (None, 0, 0))
    by_shared, by_own = jacobians(point, own, targets)
    step, own_step = _eliminated_step(
        by_shared, by_own, every_residual(point, own, targets), jnp.sum(targets**2)
    )

    before = jnp.sum(every_residual(point, own, targets) ** 2)
    rounding = 16 * jnp.finfo(before.dtype).eps * jnp.sqrt(before * jnp.sum(targets**2))

    def attempt(shortening: Array) -> tuple[tuple[Array, Array], Array]:
        rows = own + own_step / shortening
        rows = rows if feasible is None else feasible(rows)
        error = jnp.sum(every_residual(point + step / shortening, rows, targets) ** 2)
        return (error, rows), (error <= before + rounding) | (shortening >= _SHORTEST)

    (error, rows), shortening = damped(attempt, jnp.ones_like(before), (before, own))
    # A gain within rounding would only move the parameters along directions that change nothing.
    changes = step / shortening, rows - own
    step, own_step = (jnp.where(error < before - rounding, change, 0) for change in changes)
    return unravel(step), own_step


def _eliminated_step(
    by_shared: Float[Array, "slices cells shared"],
    by_own: Float[Array, "slices cells own"],
    residuals: Float[Array, "slices cells"],
    size: Float[Array, ""],
) -> tuple[Float[Array, " shared"], Float[Array, "slices own"]]:
    """Each slice's own parameters are eliminated first, so the cost is linear in the slices."""
    gram = jnp.tensordot(by_shared, by_shared, ((0, 1), (0, 1)))
    own_grams, cross = by_own.mT @ by_own, by_own.mT @ by_shared
    slope = jnp.sum(by_shared * residuals[:, :, None], axis=(0, 1))
    own_slopes = jnp.sum(by_own * residuals[:, :, None], axis=1)
    curvature, own_curvature = jnp.diagonal(gram), jnp.mean(jnp.sum(by_own**2, axis=1), axis=0)
    steepness = divide(slope**2, curvature).sum() + divide(own_slopes**2, own_curvature[None]).sum()
    damping = _DAMPING * square_root(divide(steepness, size)) + jnp.finfo(size.dtype).eps ** 0.7
    own_grams += jnp.diag(damping * own_curvature)[None]
    inverses = jnp.moveaxis(generalised_inverse(jnp.moveaxis(own_grams, 0, 2)), 2, 0)
    absorbed = inverses @ cross
    gram += jnp.diag(damping * curvature) - jnp.tensordot(cross, absorbed, ((0, 1), (0, 1)))
    step = -generalised_inverse(gram) @ (slope - jnp.tensordot(own_slopes, absorbed))
    return step, -jnp.sum(inverses * own_slopes[:, None], axis=2) - absorbed @ step
