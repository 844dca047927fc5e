"""A model's parameters."""

from __future__ import annotations

from typing import NamedTuple

from jaxtyping import Array, Float


class Params(NamedTuple):
    """One loading matrix a mode, and the model's other parts by name."""

    factors: tuple[Float[Array, "_levels _rank"], ...]
    parts: dict[str, Float[Array, "..."]]

    def with_factor(self, axis: int, factor: Float[Array, "levels rank"]) -> Params:
        return self._replace(factors=(*self.factors[:axis], factor, *self.factors[axis + 1 :]))

    def with_parts(self, **parts: Float[Array, "..."]) -> Params:
        return self._replace(parts=self.parts | parts)
