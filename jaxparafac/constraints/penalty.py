"""What every penalty is: a constraint that adds to the loss."""

from __future__ import annotations

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from jaxparafac.constraints.base import Constraint, Freedom, Signed, update_columns
from jaxparafac.constraints.equations import ByColumn, Column, Loadings, NormalEquations
from jaxparafac.errors import InputError
from jaxparafac.linalg.solve import divide, generalised_inverse
from jaxparafac.modes import Modes
from jaxparafac.value import traced, trainable_number


class Penalty(Signed):
    """The base of every penalty. Subclass this and write `penalty`, with `strength` as a factor.

    A penalty is measured as if the columns of every other mode had unit length. For that it must
    grow as the square of a column, or, with `penalty_degree = 1`, in proportion to it. One that is
    not a quadratic form needs `shrink` too.

    Args:
        strength: at least zero.
        nonnegative: also keep the loadings at or above zero. Your own then needs `shrink`.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxparafac as jp
        >>> class Level(jp.Penalty):
        ...     def penalty(self, loadings):
        ...         return self.strength * jnp.sum(jnp.diff(loadings, axis=0) ** 2, axis=0)
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> jp.fit(x, jp.Parafac(2, {1: Level(0.01)})).penalty > 0
        True
    """

    strength: float = traced()

    penalty_degree: ClassVar[int] = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(strength=trainable_number("strength", self.strength))

    @property
    def freedom(self) -> Freedom:
        return Freedom(scale=True, order=True)

    def penalty(self, loadings: Loadings) -> ByColumn:
        """The penalty on each column, times `strength`."""
        raise NotImplementedError(f"{type(self).__name__} must define penalty().")

    def shrink(self, target: Column, amount: Scalar) -> Column:
        """The column `f` with the least `sum((f − target) ** 2) + amount * penalty(f)`."""
        form = jax.hessian(lambda column: self.penalty(column[:, None])[0])(target) / 2
        return generalised_inverse(jnp.eye(len(form), dtype=form.dtype) + amount * form) @ target

    def update(self, equations: NormalEquations, current: Loadings) -> Loadings:
        amounts = equations.weights_of_penalty(self.penalty_degree)

        def fit(target: Column, weights: Column, column: Array) -> Column:
            # Equal weights, the largest, give a loss that lies above the true one.
            now, heaviest = current[:, column], weights.max()
            target = now + divide(weights, heaviest) * (target - now)
            return self.shrink(target, divide(amounts[column], heaviest))

        return update_columns(equations, current, fit)

    def bind(self, modes: Modes, axis: int, rank: int) -> Constraint:
        if type(self).update is Penalty.update:
            self._require_form(modes.shape[axis])
        return self

    def strengths(self, equations: NormalEquations) -> ByColumn:
        """The strength on each column, given the lengths that the other modes really have."""
        return self.strength * equations.weights_of_penalty(self.penalty_degree)

    def _require_form(self, levels: int) -> None:
        """A penalty of another form would be fitted at a wrong strength, in silence."""
        if any(
            isinstance(leaf, jax.core.Tracer)
            for leaf in jax.tree.leaves(self._replaced(strength=1))
        ):
            return
        a, b = np.random.default_rng(0).standard_normal((2, levels), np.float32)
        with jax.ensure_compile_time_eval():
            probes = jnp.asarray(np.stack([a, 2 * a, b, a + b, a - b], axis=1))
            one, twice, other, plus, minus = np.asarray(
                self._replaced(strength=1.0).penalty(probes)
            )
        name = type(self).__name__
        if not np.isclose(twice, 2**self.penalty_degree * one, rtol=1e-3):
            raise InputError(
                f"Doubling a column must multiply {name}'s penalty by 2 ** penalty_degree, which "
                f"is {2**self.penalty_degree}, but it does so by {twice / one:.3g}."
            )
        is_quadratic = np.isclose(plus + minus, 2 * (one + other), rtol=1e-3)
        if type(self).shrink is Penalty.shrink and (self.nonnegative or not is_quadratic):
            raise InputError(
                f"{name} is non-negative or not a quadratic form, so it needs shrink()."
            )
