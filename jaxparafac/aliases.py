"""Names for values that are told apart by their attributes, which spares importing their types."""

from __future__ import annotations

from typing import Any, TypeAlias

ArrayInput: TypeAlias = Any
"""An array or nested lists, a `DataArray` or a long `DataFrame`; for some models, a list."""
Weights: TypeAlias = Any
"""An `ArrayInput` that broadcasts to the cells, or `{mode: a weight for each level}`."""
Matrix: TypeAlias = Any
"""A row for each level: an array or nested lists, or a `DataFrame` or `DataArray` with labels."""
Init: TypeAlias = Any
"""A `Fit`, `Solution` or `Params`, a `Matrix` for some or all modes, or TensorLy's CP form."""
Stack: TypeAlias = Any
"""An array that is NumPy's on the host, where it may be written to, and JAX's in a program."""
