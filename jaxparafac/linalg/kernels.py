"""Many tiny operations as one kernel, on a CPU, where calling each costs more than its work."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import jax

Function = TypeVar("Function", bound=Callable[..., Any])

merging = jax.make_user_context(False)
"""True while one of the package's own programs is traced for a CPU, and never in a user's `jit`."""


def one_kernel(function: Function) -> Function:
    """Mark a function as XLA marks its own smallest loops, which it compiles to a single call.

    It must take and return arrays alone, and hold no matrix product, decomposition, sort or scatter.
    """

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if not merging.value:
            return function(*arguments)
        from jax.experimental.scheduling_groups import xla_metadata_call

        with merging(False):
            # A new function each time, so that JAX keeps no trace of it.
            marked = xla_metadata_call(
                lambda *arrays: function(*arrays), xla_cpu_small_call="true", inlineable="false"
            )
            return marked(*arguments)

    return call  # type: ignore[return-value]
