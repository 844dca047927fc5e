"""Everything about a call that decides which executable it needs."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxparafac.device import described, for_this_machine
from jaxparafac.linalg import kernels
from jaxparafac.runtime.editions import edition

_THREAD_SETTINGS: tuple[Any, ...] = (
    jax.enable_x64,
    jax.default_device,
    jax.default_matmul_precision,
    jax.default_prng_impl,
    jax.numpy_dtype_promotion,
    jax.numpy_rank_promotion,
    jax.threefry_partitionable,
    described,
)
_PROCESS_SETTINGS = tuple(
    name
    for name in (
        "jax_disable_most_optimizations",
        "jax_exec_time_optimization_effort",
        "jax_explicit_x64_dtypes",
        "jax_memory_fitting_effort",
        "jax_memory_fitting_level",
        "jax_optimization_level",
        "jax_random_seed_offset",
    )
    if name in jax.config.values
)


class Settings(NamedTuple):
    """The values of the JAX settings that change what is traced or how it is compiled."""

    of_thread: tuple[Any, ...]
    of_process: tuple[Any, ...]

    @classmethod
    def current(cls) -> "Settings":
        return cls(
            tuple([setting.value for setting in _THREAD_SETTINGS]),
            tuple([_read(name) for name in _PROCESS_SETTINGS]),
        )

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Adopt, in this thread, those that a thread can have of its own."""
        with ExitStack() as stack:
            for setting, value in zip(_THREAD_SETTINGS, self.of_thread, strict=True):
                stack.enter_context(setting(value))
            yield


def _read(name: str) -> object:
    """JAX has two kinds of setting, and each is read in its own way."""
    return getattr(jax.config, name) if hasattr(type(jax.config), name) else jax.config.read(name)


LeafType = tuple[tuple[int, ...], Any, bool, Any]
"""Shape, dtype, whether the type is weak, and the sharding of an array that is tied to devices."""


class Signature(NamedTuple):
    """Calls with equal signatures share an executable.

    Attributes:
        static: the position and the value of each static argument.
        structure: the pytree of the other arguments.
        level: LLVM's level of optimisation.
        edition: the fingerprint of any code of the user's in the arguments.
    """

    function: Callable[..., Any]
    static: tuple[tuple[int, Any], ...]
    structure: jax.tree_util.PyTreeDef
    leaves: tuple[LeafType, ...]
    level: int
    settings: Settings
    edition: str = ""

    def trace(self, merges_kernels: bool = False) -> jax.stages.Traced:
        """Trace the function as one of the leaves alone, which then need no second flattening.

        JAX keeps what it derives from a function for as long as that function lives. This one is
        made anew each time, so all of that goes when the executable does.
        """

        def of_leaves(*leaves: object) -> object:
            arguments = jax.tree.unflatten(self.structure, leaves)
            for position, value in self.static:
                arguments.insert(position, value)
            return self.function(*arguments)

        of_leaves.__name__ = of_leaves.__qualname__ = getattr(self.function, "__name__", "program")
        with kernels.merging(merges_kernels), for_this_machine(), edition(self.edition):
            return jax.jit(of_leaves).trace(*map(_placeholder, self.leaves))


def leaf_type(leaf: Any) -> LeafType:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.shape, leaf.dtype, False, None
    if isinstance(leaf, jax.Array):
        return leaf.shape, leaf.dtype, leaf.weak_type, leaf.sharding if leaf.committed else None
    if isinstance(leaf, jax.ShapeDtypeStruct):
        return leaf.shape, leaf.dtype, leaf.weak_type, leaf.sharding
    scalar = jax.typeof(leaf)
    return scalar.shape, scalar.dtype, scalar.weak_type, None


def _placeholder(leaf: LeafType) -> jax.ShapeDtypeStruct:
    shape, dtype, weak_type, sharding = leaf
    dtype = jax.dtypes.canonicalize_dtype(dtype, allow_extended_dtype=True)
    return jax.ShapeDtypeStruct(shape, dtype, weak_type=weak_type, sharding=sharding)
