"""Tucker's model with non-negative bases and core (Kim and Choi, 2007), by exact updates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import ClassVar, Literal

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from jaxparafac.constraints.equations import Loadings, NormalEquations
from jaxparafac.constraints.nonnegative import NonNegative, clipped
from jaxparafac.constraints.orientation import oriented
from jaxparafac.linalg import lapack
from jaxparafac.linalg.nnls import minimise_non_negative, nnls
from jaxparafac.linalg.products import column_lengths, mode_product, unfold, unit_columns
from jaxparafac.linalg.spectral import leading_basis
from jaxparafac.models.base import Role, random_matrices, regression
from jaxparafac.models.capabilities import Unconstrainable
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Compression, Hints, shrunken_shape
from jaxparafac.models.params import Params

Core = Float[Array, "*ranks"]


class NonNegativeTucker(Unconstrainable):
    """What `Tucker(ranks, nonnegative=True)` binds to. It cannot rotate, so it is a model apart."""

    ranks: Sequence[int | None]

    default_starts: ClassVar[int] = 16
    alignment: ClassVar[Literal["separate"]] = "separate"

    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        rank = self.ranks[axis]
        reason = None if rank else "it is unreduced, so its levels are part of the core"
        reduced = rank is not None and rank < shape[axis]
        return Role(reason, reason, comparable=reduced, regression=True, nonnegative=True)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        sizes = tuple(rank or length for rank, length in zip(self.ranks, data.shape, strict=True))
        shapes = [*zip(data.shape, sizes, strict=True), sizes]
        # Columns that overlap little leave room for those of the solution between them.
        *bases, core = (draw**4 for draw in random_matrices(key, shapes, data.values.dtype))
        return self._started(bases, core)

    def rational_init(self, key: PRNGKeyArray, data: Data) -> Params:
        """The leading singular vectors without their signs."""
        params = self.init(key, data)
        for axis in self._reduced:
            unfolding = unfold(data.values, axis)
            basis = leading_basis(unfolding, min(params.factors[axis].shape[1], len(unfolding)))
            basis = jnp.abs(data.in_levels(basis, axis))
            params = params.with_factor(
                axis, params.factors[axis].at[:, : basis.shape[1]].set(basis)
            )
        return params

    def sweep(self, params: Params, data: Data) -> tuple[Params, Scalar]:
        params = params.with_parts(core=self._best_core(params, data))
        objective = self.loss(params, data) if not self._reduced else data.total
        for axis in self._reduced:
            equations = self._equations(params, data, axis)
            basis = equations.solve(params.factors[axis], nonnegative=True)
            params, objective = params.with_factor(axis, basis), data.total + equations.value(basis)
        return self._with_unit_columns(params), objective

    def score(self, params: Params, data: Data, axis: int) -> Params:
        equations = self._equations(params, data, axis)
        return params.with_factor(axis, equations.solve(params.factors[axis], nonnegative=True))

    def adopt(self, params: Params, data: Data, missing: Sequence[int] = ()) -> Params:
        """The bases alone decide, since a sweep begins with the core."""
        bases = [oriented(NonNegative(), basis).loadings for basis in params.factors]
        empty = jnp.zeros_like(params.parts["core"])
        params = self._started([jnp.maximum(basis, 0) for basis in bases], empty)
        return params.with_parts(core=self._best_core(params, data))

    def reconstruct(self, params: Params) -> Float[Array, "*shape"]:
        return _times(params.parts["core"], params.factors, self._reduced[::-1])

    def rescale(self, params: Params, factor: Scalar) -> Params:
        return params.with_parts(core=params.parts["core"] * factor)

    def canonical(self, params: Params) -> Params:
        """Unit columns, sorted in each mode by the size of their slabs of the core."""
        params = self._with_unit_columns(params)
        for axis in self._reduced:
            core = params.parts["core"]
            sizes = (
                jnp.sum(unfold(core, axis) ** 2, axis=1) * column_lengths(params.factors[axis])[0]
            )
            order = jnp.argsort(-sizes)
            # A column that no part of the core uses is arbitrary, and must not pass for a result.
            basis = jnp.where((sizes > 0)[None], params.factors[axis], 0)
            core = mode_product(core, jnp.diag((sizes > 0).astype(core.dtype))[order], axis)
            params = params.with_factor(axis, basis[:, order]).with_parts(core=core)
        return params

    def from_unconstrained(self, raw: Params) -> Params:
        return jax.tree.map(clipped, raw)

    @property
    def hints(self) -> Hints:
        def core_shape(shape: tuple[int, ...], exact: bool) -> tuple[int, ...]:
            return shape if exact else shrunken_shape(shape, self.ranks, exact=False)

        unreduced = [axis for axis, rank in enumerate(self.ranks) if rank is None]
        size = math.prod(rank or 1 for rank in self.ranks)
        return Hints(
            unread=(*unreduced, "core"),
            sweep_cost=lambda shape: 2 * math.prod(shape) + size**3 // 16,
            compression=Compression(core_shape, lambda axis: self.ranks[axis] is not None),
        )

    @property
    def _reduced(self) -> list[int]:
        return [axis for axis, rank in enumerate(self.ranks) if rank is not None]

    def _started(self, bases: Sequence[Loadings], core: Core) -> Params:
        factors = tuple(
            basis if rank else jnp.eye(len(basis), dtype=basis.dtype)
            for basis, rank in zip(bases, self.ranks, strict=True)
        )
        return Params(factors, {"core": core})

    def _with_unit_columns(self, params: Params) -> Params:
        """A column of zeros leaves its slab of the core as it is, so that it can come back."""
        for axis in self._reduced:
            lengths = column_lengths(params.factors[axis])[0]
            scales = jnp.diag(jnp.where(lengths > 0, lengths, 1))
            core = mode_product(params.parts["core"], scales, axis)
            params = params.with_factor(axis, unit_columns(params.factors[axis]))
            params = params.with_parts(core=core)
        return params

    def _equations(self, params: Params, data: Data, axis: int) -> NormalEquations:
        if data.weights is not None:
            return regression(self, params, data, axis)
        others = [other for other in self._reduced if other != axis]
        core = params.parts["core"]
        projected = unfold(_projected(data, params.factors, others), axis)
        spread = _times(core, [basis.T @ basis for basis in params.factors], others)
        rows = unfold(core, axis).T
        return NormalEquations(unfold(spread, axis) @ rows, data.in_levels(projected @ rows, axis))

    def _best_core(self, params: Params, data: Data) -> Core:
        """One non-negative regression, or one for each cell of the unreduced modes."""
        axes, core = self._reduced, params.parts["core"]
        ranks = [core.shape[axis] for axis in axes]
        size, leading = math.prod(ranks), range(len(axes))

        def columns(array: Core) -> Float[Array, "size count"]:
            return jnp.moveaxis(array, axes, leading).reshape(size, -1)

        if data.weights is None or data.weighted is None:
            rhs = columns(_projected(data, params.factors, axes))
            each = [params.factors[axis].T @ params.factors[axis] for axis in axes]
            grams = reduce(jnp.kron, each, jnp.ones((1, 1), core.dtype))[:, :, None]
        else:
            rhs = columns(_times(data.weighted, [basis.T for basis in params.factors], axes))
            pairs = [(f.T[:, None] * f.T[None]).reshape(-1, len(f)) for f in params.factors]
            sums = jnp.moveaxis(_times(data.weights, pairs, axes), axes, leading)
            sums = sums.reshape(*(rank for rank in ranks for _ in range(2)), -1)
            order = [*range(0, sums.ndim - 1, 2), *range(1, sums.ndim - 1, 2), sums.ndim - 1]
            grams = sums.transpose(order).reshape(size, size, -1)
        if rhs.shape[1] > 1:
            best = nnls(grams, rhs, columns(core))
        else:
            best = _one_large_nnls(grams[:, :, 0], rhs[:, 0], columns(core)[:, 0])
        return jnp.moveaxis(best.reshape(jnp.moveaxis(core, axes, leading).shape), leading, axes)


def _one_large_nnls(
    gram: Float[Array, "size size"], rhs: Float[Array, "size"], start: Float[Array, "size"]
) -> Float[Array, "size"]:
    """As `nnls`, but by Cholesky factors, which are far quicker for one system of this size."""
    curvature = jnp.diagonal(gram)
    # The jitter keeps dependent columns solvable; steps are corrections, so it biases nothing.
    jitter = 4 * len(rhs) * jnp.finfo(rhs.dtype).eps * curvature

    def solve(free: Bool[Array, "size"], slope: Float[Array, "size"]) -> Float[Array, "size"]:
        free &= curvature > 0
        system = jnp.where(free[:, None] & free[None], gram, 0) + jnp.diag(
            jnp.where(free, jitter, 1)
        )
        return lax.custom_linear_solve(
            system.dot,
            jnp.where(free, slope, 0),
            lambda _, b: lapack.solve_definite(system, b),
            symmetric=True,
        )

    return minimise_non_negative(lambda point: rhs - gram @ point, solve, start)


def _projected(data: Data, bases: Sequence[Loadings], axes: Sequence[int]) -> Float[Array, "..."]:
    return _times(data.values, [data.in_basis(f, a).T for a, f in enumerate(bases)], axes)


def _times(
    array: Float[Array, "..."], matrices: Sequence[Float[Array, "_ _"]], axes: Sequence[int]
) -> Float[Array, "..."]:
    for axis in axes:
        array = mode_product(array, matrices[axis], axis)
    return array
