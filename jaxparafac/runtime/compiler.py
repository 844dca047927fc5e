"""`jit` for the package's own top-level programs, compiled ahead of time and kept on disk.

A call looks for its executable in this process, then on disk, and only then traces and compiles.
"""

import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar

import jax
import numpy as np

from jaxparafac.runtime.compiling import executables
from jaxparafac.runtime.compiling.background import Background, is_exiting
from jaxparafac.runtime.compiling.signature import Settings, Signature, leaf_type
from jaxparafac.runtime.compiling.store import Store
from jaxparafac.runtime.editions import as_it_is_now, edition_of

try:  # The public name for it takes a twentieth as long to import as JAX does.
    from jax._src.util import register_cache
except ImportError:
    from jax.extend.backend import register_backend_cache as register_cache

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_MANY_NUMBERS = 50_000
_MOST_MAPS = 16_000
"""About a hundred programs. Linux ends a process at 65,530 memory maps."""

_store: Store[executables.Executable] = Store(_MOST_MAPS, lambda executable: executable.maps)
register_cache(_store, "jaxparafac's programs")  # So `jax.clear_caches` empties it too.
_prefetcher = Background(threads=min(os.cpu_count() or 1, 4))
_one_off = ContextVar("one_off", default=False)


@contextmanager
def one_off(chosen: bool) -> Iterator[None]:
    """Compile without optimising: three times sooner, for programs that run five times slower."""
    token = _one_off.set(chosen)
    try:
        yield
    finally:
        _one_off.reset(token)


class Program(Generic[Arguments, Result]):
    """A pure function, called with positional arguments, that is compiled for each signature."""

    def __init__(
        self, function: Callable[Arguments, Result], static: tuple[str, ...], hot: bool
    ) -> None:
        update_wrapper(self, function)
        self._function, self._hot = function, hot
        self._static = sorted(map(list(inspect.signature(function).parameters).index, static))
        self._jitted = jax.jit(function, static_argnames=static)

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if keywords:
            raise TypeError(f"A program takes positional arguments only, not {list(keywords)}.")
        signature, leaves = self._signature(arguments)
        if signature is None:
            with as_it_is_now(arguments):
                return self._jitted(*arguments)
        return _store.get(signature, partial(executables.obtain, signature)).run(*leaves)

    def prefetch(self, *arguments: object) -> None:
        """Start to load or compile, and return at once. Arrays may be `jax.ShapeDtypeStruct`s.

        A call with such arguments, under the same settings, waits for this work if it has begun
        and takes it over if not. Any error is left for that call to meet.
        """
        signature, _ = self._signature(arguments)
        if signature is not None and signature not in _store:
            _prefetcher.submit(partial(_prefetch, signature))

    def is_held(self, *arguments: object) -> bool:
        """Whether this process has the executable for such arguments, or is getting it."""
        return self._signature(arguments)[0] in _store

    def _signature(self, arguments: tuple[Any, ...]) -> tuple[Signature | None, list[Any]]:
        """The signature and the leaves of a call. One that only `jit` can serve has none."""
        static = tuple([(at, arguments[at]) for at in self._static if at < len(arguments)])
        dynamic = [argument for at, argument in enumerate(arguments) if at not in self._static]
        leaves, structure = jax.tree.flatten(dynamic)
        if _needs_jit(leaves):
            return None, leaves
        level = 0 if _one_off.get() else 1 + self._hot
        if jax.config.read("jax_disable_most_optimizations"):  # Large arrays would then crawl.
            level = int(level == 2 and sum(map(np.size, leaves)) > _MANY_NUMBERS)
        types = tuple(map(leaf_type, leaves))
        settings, edition = Settings.current(), edition_of(structure, static)
        return Signature(self._function, static, structure, types, level, settings, edition), leaves


def program(
    *static: str, hot: bool = False
) -> Callable[[Callable[Arguments, Result]], Program[Arguments, Result]]:
    """Compile a function that is called from Python. Only `hot` ones are optimised fully.

    Its result must depend on its arguments alone, since a later process will not trace it again.

    Args:
        static: the names of the arguments that are hashable constants and not arrays.
    """
    return lambda function: Program(function, static, hot)


def wait() -> None:
    """Wait until every prefetch has ended, and every program that can be saved is on disk."""
    _prefetcher.wait()
    executables.writer.wait()


def clear() -> None:
    """Forget the programs that this process holds. Those on disk stay."""
    wait()
    _store.cache_clear()


def _prefetch(signature: Signature) -> None:
    with signature.settings.applied():
        if signature not in _store and signature.settings == Settings.current():
            _store.get(signature, partial(executables.obtain, signature, is_exiting))


def _needs_jit(leaves: list[Any]) -> bool:
    """Under a transformation, a debugging mode or the caller's own mesh."""
    return (
        any(issubclass(kind, jax.core.Tracer) for kind in set(map(type, leaves)))
        or getattr(jax.config, "jax_disable_jit", False)
        or jax.debug_nans.value
        or jax.debug_infs.value
        or not jax.sharding.get_abstract_mesh().empty
    )
