"""Which constraints have an update in common that needs no splitting, and what it is.

This is the one place that knows how the package's constraints interact. It goes by exact class, so
a subclass with an update of its own is never mistaken for its parent.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax.numpy as jnp

from jaxparafac.constraints.base import Constraint, Free, Signed, Update
from jaxparafac.constraints.clustered import Clustered
from jaxparafac.constraints.combining.disjoint import disjoint_update
from jaxparafac.constraints.combining.profiles import profile_update
from jaxparafac.constraints.equations import ByColumn, Loadings, NormalEquations
from jaxparafac.constraints.fixed import Fixed, PartlyFixed
from jaxparafac.constraints.linear import Linear
from jaxparafac.constraints.noncontrast import NonContrast
from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.constraints.orthonormal import Orthogonal, Orthonormal
from jaxparafac.constraints.pattern import Pattern
from jaxparafac.constraints.penalties import Lasso, Ridge, Smooth, smooth_update
from jaxparafac.constraints.shape import Monotone, Unimodal
from jaxparafac.constraints.simplex import Simplex, simplex_update, sparse_simplex_update
from jaxparafac.constraints.sparse import Sparse
from jaxparafac.linalg.spectral import polar

Kinds = dict[type, list[Any]]
"""Bound constraints by their class."""

_BY_COLUMN = {Pattern, Linear, NonContrast, Unimodal, Monotone, Smooth, Lasso}


def exact_update(parts: Sequence[Constraint]) -> Update | None:
    """The update under all of `parts` at once, if there is one."""
    kinds: Kinds = {}
    for part in parts:
        kinds.setdefault(type(part), []).append(part)
    nonnegative = any(part.traits.nonnegative for part in parts)
    return _update(_without(kinds, NonNegative, Free), nonnegative)


def _update(kinds: Kinds, nonnegative: bool) -> Update | None:
    if Fixed in kinds:
        return kinds[Fixed][0].update
    if len(kinds.get(PartlyFixed, ())) > 1:
        return None
    if Ridge in kinds or (nonnegative and Lasso in kinds):
        return _penalties_in_equations(kinds, nonnegative)
    if Simplex in kinds:
        return _shares(kinds)
    if PartlyFixed in kinds:
        return _free_columns(kinds, nonnegative)
    if kinds.keys() & {Unimodal, Monotone, Smooth} and sum(map(len, kinds.values())) > 1:
        return _profiles(kinds, nonnegative)
    if nonnegative and kinds.keys() - {Pattern} == {Orthonormal}:
        return lambda equations, current: disjoint_update(equations, current, _mask(kinds, current))
    if nonnegative and Orthogonal in kinds:
        return _update(_without(kinds, Orthogonal) | {Clustered: [Clustered()]}, nonnegative)
    if Pattern in kinds:
        return _within_pattern(kinds, nonnegative)
    return _single([part for parts in kinds.values() for part in parts], nonnegative)


def _single(parts: list[Constraint], nonnegative: bool) -> Update | None:
    if len(parts) > 1:
        return None
    if not parts:
        return (NonNegative() if nonnegative else Free()).update
    if not nonnegative or parts[0].traits.nonnegative:
        return parts[0].update
    return parts[0].non_negative().update if isinstance(parts[0], Signed) else None


def _penalties_in_equations(kinds: Kinds, nonnegative: bool) -> Update | None:
    """A ridge adds to the Gram matrix, and on non-negative loadings the lasso is a slope."""
    absorbed = (Ridge, Lasso) if nonnegative else (Ridge,)
    if (inner := _update(_without(kinds, *absorbed), nonnegative)) is None:
        return None

    def update(equations: NormalEquations, current: Loadings) -> Loadings:
        if nonnegative:
            slope = _strengths(kinds, Lasso, equations) / 2
            equations = equations._replace(rhs=equations.rhs - slope[None])
        return inner(equations.with_ridge(_strengths(kinds, Ridge, equations)), current)

    return update


def _shares(kinds: Kinds) -> Update | None:
    others = kinds.keys() - {Simplex, Pattern}

    def update(equations: NormalEquations, current: Loadings) -> Loadings:
        mask = _mask(kinds, current)
        if not others:
            return simplex_update(equations, current, mask)
        if PartlyFixed not in others:
            count = len(mask) if Clustered in others else min(s.count for s in kinds[Sparse])
            return sparse_simplex_update(equations, count, mask)
        (fixed,) = kinds[PartlyFixed]
        known = fixed.with_known(jnp.zeros_like(current))
        rest = equations._replace(rhs=equations.descent(known))
        totals = jnp.maximum(1 - known.sum(axis=1), 0)
        mask = jnp.where(fixed.free[None], mask, 0)
        return fixed.with_known(simplex_update(rest, current, mask, totals))

    return update if others <= {Sparse, Clustered} or others == {PartlyFixed} else None


def _free_columns(kinds: Kinds, nonnegative: bool) -> Update | None:
    (fixed,), others = kinds[PartlyFixed], _without(kinds, PartlyFixed)
    nonnegative = nonnegative or fixed.nonnegative

    def orthonormal(equations: NormalEquations, current: Loadings) -> Loadings:
        known = fixed.with_known(jnp.zeros_like(current))
        rhs = equations.pooled(fixed.with_known(current)).rhs
        outside = jnp.where(fixed.free[None], rhs - known @ (known.T @ rhs), 0)
        size = jnp.abs(outside).max()
        return fixed.with_known(polar(outside + known * jnp.where(size > 0, size, 1)))

    if others.keys() == {Orthonormal} and not nonnegative:
        return orthonormal
    inner = _update(others, nonnegative) if others.keys() <= _BY_COLUMN else None
    return inner and (lambda equations, current: fixed.update_free(inner, equations, current))


def _profiles(kinds: Kinds, nonnegative: bool) -> Update | None:
    shaped = Unimodal in kinds or Monotone in kinds
    direction = 0 if Monotone not in kinds else -1 if kinds[Monotone][0].decreasing else 1

    def update(equations: NormalEquations, current: Loadings) -> Loadings:
        strengths, mask = _strengths(kinds, Smooth, equations), _mask(kinds, current)
        if not shaped:
            return smooth_update(equations, current, strengths, nonnegative, mask)
        return profile_update(
            equations,
            current,
            direction=direction,
            nonnegative=nonnegative,
            strengths=strengths if Smooth in kinds else None,
            mask=mask if Pattern in kinds else None,
        )

    zeros_amid_signs = shaped and Pattern in kinds and not nonnegative
    known = kinds.keys() <= {Unimodal, Monotone, Smooth, Pattern}
    return update if known and not zeros_amid_signs else None


def _within_pattern(kinds: Kinds, nonnegative: bool) -> Update | None:
    """For updates that leave at zero whatever the equations say nothing of."""
    others = _without(kinds, Pattern)
    inner = _update(others, nonnegative) if others.keys() <= {Sparse, Clustered, Lasso} else None
    if inner is None:
        return None

    def update(equations: NormalEquations, current: Loadings) -> Loadings:
        mask = _mask(kinds, current)
        return inner(equations.masked(mask), current * mask)

    return update


def _mask(kinds: Kinds, like: Loadings) -> Loadings:
    masks = (jnp.asarray(pattern.mask, like.dtype) for pattern in kinds.get(Pattern, ()))
    return reduce(jnp.multiply, masks, jnp.ones_like(like))


def _strengths(kinds: Kinds, kind: type, equations: NormalEquations) -> ByColumn:
    strengths = (penalty.strengths(equations) for penalty in kinds.get(kind, ()))
    return sum(strengths, jnp.zeros_like(equations.rhs[0]))


def _without(kinds: Kinds, *dropped: type) -> Kinds:
    return {kind: parts for kind, parts in kinds.items() if kind not in dropped}
