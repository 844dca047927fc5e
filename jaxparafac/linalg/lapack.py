"""Matrix decompositions that are safe under `vmap`.

On a CPU, jaxlib 0.10 spreads a batch of decompositions over XLA's thread pool and then waits for
it on one of that pool's own threads. As many such batches at once as there are cores wait for ever.
So on a CPU these take a batch one matrix at a time. They have no derivatives of their own.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Array, Float

Square = Float[Array, "size size"]
Matrix = Float[Array, "rows columns"]


def _unbatched_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    """Not `by_platform`: a CPU that stands in for a described accelerator can hang as well."""
    return partial(lax.platform_dependent, cpu=sequential_vmap(function), default=function)


@_unbatched_on_cpu
def eigh(symmetric: Square) -> tuple[Float[Array, "size"], Square]:
    """Eigenvalues, smallest first, and eigenvectors."""
    values, vectors = jnp.linalg.eigh(symmetric)
    return values, vectors


@_unbatched_on_cpu
def svd(
    matrix: Matrix,
) -> tuple[Float[Array, "rows k"], Float[Array, "k"], Float[Array, "k columns"]]:
    left, values, right = jnp.linalg.svd(matrix, full_matrices=False)
    return left, values, right


@_unbatched_on_cpu
def full_svd(matrix: Square) -> tuple[Square, Float[Array, "size"], Square]:
    left, values, right = jnp.linalg.svd(matrix)
    return left, values, right


@_unbatched_on_cpu
def qr(matrix: Matrix) -> tuple[Float[Array, "rows k"], Float[Array, "k columns"]]:
    basis, triangle = jnp.linalg.qr(matrix)
    return basis, triangle


@_unbatched_on_cpu
def solve_definite(matrix: Square, rhs: Float[Array, "size"]) -> Float[Array, "size"]:
    return cho_solve(cho_factor(matrix, lower=True), rhs)
