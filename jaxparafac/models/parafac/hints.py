"""How PARAFAC can be run faster, which depends on the traits of its constraints."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
from jaxtyping import Array, Float

from jaxparafac.aliases import Stack
from jaxparafac.constraints.base import Constraint, Free, Traits
from jaxparafac.constraints.equations import NormalEquations
from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.linalg.nnls import descend_by_coordinates
from jaxparafac.linalg.products import halves
from jaxparafac.models import multilinear
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Compression, Hints, Shape, shrunken_shape
from jaxparafac.models.parafac.curvature import curvature
from jaxparafac.models.params import Params

ConstraintOf = Callable[[int], Constraint]

_CHEAP_TO_COPY = 2**20
_COORDINATE_PASSES = 3
_LOW_RANK = 8


class HALS(NonNegative):
    """Hierarchical ALS: passes over the columns, which cost less than NNLS and lead to it."""

    @property
    def traits(self) -> Traits:
        return super().traits._replace(forgets=False)

    def update(
        self, equations: NormalEquations, current: Float[Array, "levels rank"]
    ) -> Float[Array, "levels rank"]:
        grams, rhs = equations.grams, equations.rhs
        return descend_by_coordinates(grams, rhs.T, current.T, _COORDINATE_PASSES).T


def roughened(constraints: Any, rank: int, data: Data) -> Any:
    """Missing cells leave some directions nearly flat, where passes over columns would crawl."""
    if data.weights is not None and rank <= _LOW_RANK:
        return constraints
    return jax.tree.map(
        lambda given: HALS() if type(given) is NonNegative else given,
        constraints,
        is_leaf=lambda item: isinstance(item, Constraint),
    )


def general_hints(constraint: ConstraintOf, rank: int) -> Hints:
    """Those that hold for a subclass too, whatever its sweep does."""
    return Hints(
        unread=(0,) if constraint(0).traits.forgets else (),
        sweep_cost=partial(_sweep_cost, constraint),
        arranged=_arranged,
        compression=Compression(
            partial(_core_shape, constraint, rank), lambda axis: _keeps_levels(constraint(axis))
        ),
    )


def sweep_hints(hints: Hints, given: list[Constraint], rank: int) -> Hints:
    """`hints`, and those that rest on how `Parafac` itself sweeps under these constraints."""
    # Under a constraint that makes choices, solutions can be much alike and yet not the same.
    is_smooth = all(c.traits.elementwise or (c.freedom.rotation and c.freedom.order) for c in given)
    uses_data = any(constraint.traits.uses_data for constraint in given)
    return hints._replace(
        sweep_memory=partial(_sweep_memory, rank),
        factor_shapes=lambda shape: [(length, rank) for length in shape],
        cosines=component_cosines if is_smooth else None,
        mixed_precision=not uses_data,
        shared_weights=True,
        curvature=partial(curvature, is_bounded=any(c.traits.nonnegative for c in given))
        if all(type(c) in (Free, NonNegative) for c in given)
        else None,
    )


def component_cosines(first: Params, second: Params) -> Stack:
    xp = first.factors[0].__array_namespace__()
    pairs = zip(first.factors, second.factors, strict=True)
    products = reduce(xp.multiply, [a.mT @ b for a, b in pairs])
    left, right = (
        reduce(xp.multiply, [xp.einsum("sir,sir->sr", f, f) for f in side.factors])
        for side in (first, second)
    )
    sizes = xp.sqrt(left)[:, :, None] * xp.sqrt(right)[:, None]
    return products / xp.where(sizes > 0, sizes, xp.nan)


def _sweep_memory(rank: int, shape: Shape, is_weighted: bool) -> int:
    """Weights are contracted with every pair of components."""
    cells = sum(math.prod(shape[half.start : half.stop]) for half in halves(shape))
    return (4 * rank + is_weighted * rank * (rank + 1)) * cells


def _arranged(data: Data) -> Data:
    return multilinear.with_transposed_copy(data) if data.values.size <= _CHEAP_TO_COPY else data


def _sweep_cost(constraint: ConstraintOf, shape: Shape) -> int:
    """A constraint that ties a mode's levels together may take time in their number squared."""
    tied = [n for axis, n in enumerate(shape) if not constraint(axis).freedom.resampling]
    return math.prod(shape) + 20 * sum(length**2 for length in tied)


def _core_shape(constraint: ConstraintOf, rank: int, shape: Shape, exact: bool) -> Shape:
    constraints = list(map(constraint, range(len(shape))))
    shrinks = [c.freedom.rotation or (not exact and _keeps_levels(c)) for c in constraints]
    for axis, own in enumerate(constraints):
        if own.traits.uses_data:
            shrinks = [exact and may and other == axis for other, may in enumerate(shrinks)]
    return shrunken_shape(shape, [rank if may else None for may in shrinks], exact=exact)


def _keeps_levels(constraint: Constraint) -> bool:
    """Other constraints cost more than the array does, or lead far outside its main axes."""
    return constraint.traits.elementwise and not constraint.freedom.rotation
