"""n-mode components analysis (Tucker, 1966; Kapteyn, Neudecker and Wansbeek, 1986)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import field
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxparafac.aliases import Stack
from jaxparafac.errors import InputError
from jaxparafac.linalg import host
from jaxparafac.linalg.products import column_signs, mode_product, unfold, unit_columns
from jaxparafac.linalg.rotation import MOST_ROUNDS, orthomax
from jaxparafac.linalg.spectral import eigh, leading_basis, polar
from jaxparafac.models.base import Role, random_matrices
from jaxparafac.models.capabilities import Rotatable, Rotation, Unconstrainable
from jaxparafac.models.data import Data
from jaxparafac.models.hints import Compression, Hints, shrunken_shape
from jaxparafac.models.params import Params
from jaxparafac.models.tucker.nonnegative import NonNegativeTucker
from jaxparafac.modes import Modes
from jaxparafac.value import whole_number

Basis = Float[Array, "_levels _rank"]
Cells = Float[Array, "..."]


class Tucker(Rotatable, Unconstrainable):
    """A core, `params["core"]`, times a basis in each mode: `X = G ×₁ A ×₂ B ×₃ C`.

    The bases are orthonormal, and are the core's principal axes (Tucker, 1966). The rational start
    is the canonical solution of Kapteyn, Neudecker and Wansbeek (1986).

    Args:
        ranks: the number of components of each mode; None leaves a mode unreduced.
        nonnegative: keep the bases and the core at or above zero (Kim and Choi, 2007). The bases
            then have unit columns that are not orthogonal, and cannot be rotated. They are unique
            only if they, or the core, hold enough zeros.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> fit = jp.fit(x, jp.Tucker((2, 2, 2)))
        >>> fit.params["core"].shape, round(fit.explained, 2)
        ((2, 2, 2), 0.99)
    """

    ranks: Sequence[int | None]
    nonnegative: bool = field(default=False, kw_only=True)

    default_starts: ClassVar[int] = 16

    def __post_init__(self) -> None:
        if isinstance(self.ranks, str | Mapping) or not isinstance(self.ranks, Iterable):
            raise InputError(f"ranks must list a rank a mode, as (3, 3, 2), not {self.ranks!r}.")
        ranks = tuple(None if r is None else whole_number("Each of ranks", r) for r in self.ranks)
        self._store(ranks=ranks)
        if not isinstance(self.nonnegative, bool):
            raise InputError(f"nonnegative must be True or False, not {self.nonnegative!r}.")

    def bind(self, modes: Modes) -> Any:
        if len(self.ranks) != len(modes.shape):
            raise InputError(f"ranks must have {len(modes.shape)} entries, one for each mode.")
        sizes = self.core_sizes(modes.shape)
        for name, length, rank in zip(modes.names, modes.shape, self.ranks, strict=True):
            if rank is None or rank == length:
                continue
            if rank > length:
                raise InputError(f"The rank of mode {name!r} can be at most {length}, its length.")
            if rank > (others := math.prod(sizes) // rank):
                raise InputError(
                    f"A Tucker rank cannot exceed the product of the other ranks, but that of "
                    f"mode {name!r} is {rank} and their product is {others}."
                )
        return NonNegativeTucker(self.ranks) if self.nonnegative else self

    def core_sizes(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(rank or length for rank, length in zip(self.ranks, shape, strict=True))

    def role(self, axis: int, shape: tuple[int, ...]) -> Role:
        reason = None if self.ranks[axis] else "it is unreduced, so its levels are part of the core"
        reduced = self.core_sizes(shape)[axis] < shape[axis]
        return Role(no_scoring=reason, no_resampling=reason, comparable=reduced, regression=True)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        shape = data.values.shape
        shapes = list(zip(shape, self.core_sizes(shape), strict=True))
        return self._projected(
            map(unit_columns, random_matrices(key, shapes, data.values.dtype)), data
        )

    def rational_init(self, key: PRNGKeyArray, data: Data) -> Params:
        sizes = enumerate(self.core_sizes(data.values.shape))
        return self._projected([leading_basis(unfold(data.values, a), n) for a, n in sizes], data)

    def sweep(self, params: Params, data: Data) -> tuple[Params, Scalar]:
        bases = list(params.factors)

        def improve(partial: Cells, axes: Sequence[int]) -> Cells:
            """Update the bases of `axes`, the only modes of `partial` still to be projected."""
            if len(axes) > 1:
                first, second = axes[: len(axes) // 2], axes[len(axes) // 2 :]
                improve(_project(partial, bases, second[::-1]), first)
                return improve(_project(partial, bases, first), second)
            for axis in axes:
                # One step of subspace iteration; the polar factor leaves a solved basis unturned.
                unfolding = unfold(partial, axis)
                bases[axis] = self._orthonormal(unfolding @ (unfolding.T @ bases[axis]), axis)
            return _project(partial, bases, axes)

        core = improve(data.filled(self.reconstruct(params)), self._reduced)
        params = Params(tuple(bases), {"core": core})
        if data.weights is None:
            return params, data.total - jnp.sum(core**2)
        return params, self.loss(params, data)

    def reconstruct(self, params: Params) -> Float[Array, "*shape"]:
        array = params.parts["core"]
        for axis in reversed(self._reduced):
            array = mode_product(array, params.factors[axis], axis)
        return array

    def rescale(self, params: Params, factor: Scalar) -> Params:
        return params.with_parts(core=params.parts["core"] * factor)

    def canonical(self, params: Params) -> Params:
        bases, core = list(params.factors), params.parts["core"]
        for axis in self._reduced:
            basis = polar(bases[axis])
            core = mode_product(core, basis.T @ bases[axis], axis)
            bases[axis] = basis
        for axis in self._reduced:
            turn = eigh(unfold(core, axis) @ unfold(core, axis).T)[1]
            turn *= column_signs(bases[axis] @ turn)
            bases[axis], core = bases[axis] @ turn, mode_product(core, turn.T, axis)
        return Params(tuple(bases), {"core": core})

    @property
    def hints(self) -> Hints:
        return Hints(
            unread=tuple(axis for axis, rank in enumerate(self.ranks) if rank is None),
            read_to_impute=("core",),
            compression=Compression(
                lambda shape, exact: shrunken_shape(shape, self.ranks, exact=exact)
            ),
        )

    @property
    def rotations(self) -> Mapping[str, Rotation]:
        return {"core": self._simple_core}

    @property
    def turning_modes(self) -> list[int]:
        return self._reduced

    def turned(self, params: Params, axis: int, turn: np.ndarray) -> Params:
        turn = turn / host.column_lengths(params.factors[axis] @ turn)
        core: Stack = np.tensordot(np.linalg.inv(turn), params.parts["core"], (1, axis))
        params = params.with_factor(axis, params.factors[axis] @ turn)
        return params.with_parts(core=np.moveaxis(core, 0, axis))

    def _simple_core(self, params: Any, normalize: bool) -> Params:
        """Maximise the sum of the core's fourth powers, a mode at a time (Kiers, 1997)."""
        if normalize:
            raise InputError(
                "normalize is for loadings; a rotation of the core has no rows to scale."
            )
        for _ in range(MOST_ROUNDS):
            before = params.parts["core"]
            for axis in self._reduced:
                fibres = np.moveaxis(params.parts["core"], axis, -1).reshape(-1, before.shape[axis])
                turn = orthomax(fibres, 0)
                params = self.turned(
                    params, axis, turn * host.column_signs(params.factors[axis] @ turn)
                )
            if np.abs(params.parts["core"] - before).max() <= 1e-7 * np.abs(before).max():
                break
        return params

    @property
    def _reduced(self) -> list[int]:
        return [axis for axis, rank in enumerate(self.ranks) if rank is not None]

    def _orthonormal(self, matrix: Basis, axis: int) -> Basis:
        return polar(matrix)

    def _projected(self, bases: Iterable[Basis], data: Data) -> Params:
        factors = tuple(
            basis if rank else jnp.eye(len(basis), dtype=basis.dtype)
            for basis, rank in zip(bases, self.ranks, strict=True)
        )
        return Params(factors, {"core": _project(data.values, factors, self._reduced)})


def _project(array: Cells, bases: Sequence[Basis], axes: Iterable[int]) -> Cells:
    for axis in axes:
        array = mode_product(array, bases[axis].T, axis)
    return array
