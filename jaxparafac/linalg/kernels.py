"""Many tiny operations as one kernel, on a CPU, where calling each costs more than its work."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

Function = TypeVar("Function", bound=Callable[..., Any])

merging = jax.make_user_context(False)
"""True while one of the package's own programs is traced for a CPU, and never in a user's `jit`."""


def one_kernel(function: Function) -> Function:
    """Mark a function as XLA marks its own smallest loops, which it compiles to a single call.

    It must take every array as an argument, and hold no product of matrices, decomposition, sort
    or scatter.
    """

    @wraps(function)
    def call(*arguments: object) -> object:
        if not merging.value or any(0 in np.shape(leaf) for leaf in jax.tree.leaves(arguments)):
            return function(*arguments)
        from jax.experimental.scheduling_groups import xla_metadata_call

        def using_all(*arguments: object) -> tuple[Any, list[jax.Array]]:
            # XLA aborts on such a call if, after simplifying, it has no use for some argument.
            leaves = map(jnp.asarray, jax.tree.leaves(arguments))
            corners = [lax.slice(leaf, (0,) * leaf.ndim, (1,) * leaf.ndim) for leaf in leaves]
            return function(*arguments), corners

        with merging(False):
            marked = xla_metadata_call(using_all, xla_cpu_small_call="true", inlineable="false")
            return marked(*arguments)[0]

    return call  # type: ignore[return-value]
