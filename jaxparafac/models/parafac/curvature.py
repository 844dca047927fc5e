"""The Gauss-Newton matrix of a sum of outer products, from its factors' Gram matrices."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.linalg.products import Cells, halves
from jaxparafac.linalg.solve import generalised_inverse, multiply
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Curvature
from jaxparafac.models.multilinear import MTTKRP
from jaxparafac.models.params import Params


def curvature(params: Params, data: Data, weights: Cells | None, is_bounded: bool) -> Curvature:
    """The blocks on its diagonal are a sweep's normal equations, and precondition the rest.

    Args:
        is_bounded: whether a step may hold some loadings at zero.
    """
    data = Data.of(data.values, weights)
    blocks: list[NormalEquations] = []
    for half in halves(data.values.shape):
        mttkrp = MTTKRP.of(data, params.factors, half)
        blocks += [mttkrp.equations(data, params.factors, axis) for axis in half]

    def inverse(damping: Scalar, free: Params) -> Callable[[Params], Params]:
        inverses = []
        for block, mask in zip(blocks, free.factors, strict=True):
            grams = (
                block.grams * (1 + damping * jnp.eye(len(block.gram), dtype=mask.dtype))[..., None]
            )
            inverses.append(generalised_inverse(grams, mask.T > 0 if is_bounded else None))
        return lambda v: Params(
            tuple(multiply(one, part.T).T for one, part in zip(inverses, v.factors, strict=True)),
            {},
        )

    diagonal = Params(tuple(block.diagonal for block in blocks), {})
    return Curvature(diagonal, inverse, _gram_product(params) if weights is None else None)


def _gram_product(params: Params) -> Callable[[Params], Params]:
    """Without weights, the product makes no pass over the array."""
    factors, axes = params.factors, range(len(params.factors))
    grams = [factor.T @ factor for factor in factors]

    def without(*left_out: int) -> Array:
        others = [gram for axis, gram in enumerate(grams) if axis not in left_out]
        return reduce(jnp.multiply, others, jnp.ones_like(grams[0]))

    def times(step: Params) -> Params:
        crossed = [change.T @ factor for change, factor in zip(step.factors, factors, strict=True)]
        images = (
            step.factors[n] @ without(n)
            + factors[n] @ sum(crossed[m] * without(m, n) for m in axes if m != n)
            for n in axes
        )
        return Params(tuple(images), {})

    return times
