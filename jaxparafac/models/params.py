"""A model's parameters."""

from __future__ import annotations

from typing import NamedTuple

from jaxtyping import Array, Float


class Params(NamedTuple):
    """A model's parameters, as its pure methods take and return them. It is a pytree.

    Attributes:
        factors: one loading matrix a mode, `(levels, rank)`.
        parts: the model's other parts by name, such as a core.

    Example:
        >>> import numpy as np
        >>> import jaxparafac as jp
        >>> params = jp.Params((np.ones((12, 2)), np.ones((5, 2))), {})
        >>> params.with_factor(1, np.zeros((5, 2))).factors[1].any().item()
        False
    """

    factors: tuple[Float[Array, "_levels _rank"], ...]
    parts: dict[str, Float[Array, "..."]]

    def with_factor(self, axis: int, factor: Float[Array, "levels rank"]) -> Params:
        """A copy with other loadings for one mode."""
        return self._replace(factors=(*self.factors[:axis], factor, *self.factors[axis + 1 :]))

    def with_parts(self, **parts: Float[Array, "..."]) -> Params:
        """A copy with these parts added or replaced."""
        return self._replace(parts=self.parts | parts)
