"""What `solve` returns."""

from __future__ import annotations

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxparafac.errors import InputError


class _Fields(NamedTuple):
    factors: tuple[Array, ...]
    params: dict[str, Array]
    loss: Array
    penalty: Array
    explained: Array
    status: Array
    sweeps: Array


class Extras(NamedTuple):
    """What a solution holds beside its seven fields, which programs may unpack."""

    objective: Array
    fitted: Array | list[Array]


@jax.tree_util.register_pytree_with_keys_class
class Solution(_Fields):
    """The best of the starts, in canonical form, as JAX arrays.

    It is a pytree, so it can leave a jitted function, and come back to `solve` as `init`.

    Attributes:
        factors: one loading matrix a mode.
        params: the model's own named parts.
        loss: the weighted residual sum of squares, whatever was minimised.
        penalty: what penalties add to it.
        explained: 1 − loss / total sum of squares.
        status: a `Status` as an integer; 0 means converged.
        sweeps: how many sweeps the best start took. In float32, Newton steps follow them.

    Example:
        >>> import jax
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> solution = jp.solve(x, jp.Parafac(2), jax.random.key(0))
        >>> jp.Status(int(solution.status)).name, solution.reconstruct().shape
        ('CONVERGED', (12, 5, 4))
    """

    _extras: Extras | None = None

    @property
    def objective(self) -> Array:
        """What was minimised: `loss + penalty`, or another loss's sum plus half the penalty."""
        return self._known.objective

    def reconstruct(self) -> Array | list[Array]:
        """The fitted array, which is differentiable too; for `Linked`, a list of arrays."""
        return self._known.fitted

    def _with(self, extras: Extras | None) -> Self:
        self._extras = extras
        return self

    def _replace(self, /, **fields: Array) -> Self:  # type: ignore[override]
        extras = self._extras
        if fields.keys() & {"factors", "params"}:  # They were those of other loadings.
            extras = jax.tree.map(lambda leaf: leaf * jnp.nan, extras)
        return super()._replace(**fields)._with(extras)  # type: ignore[arg-type]

    @property
    def _known(self) -> Extras:
        if self._extras is None:
            raise InputError("Only a Solution that solve() returned knows its fitted array.")
        return self._extras

    def tree_flatten_with_keys(self) -> tuple[list[tuple[object, object]], None]:
        names = *self._fields, "_extras"
        return [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in names], None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[Array, ...]) -> Self:
        return cls._make(children[:-1])._with(children[-1])  # type: ignore[arg-type]
