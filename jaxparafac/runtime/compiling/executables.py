"""From a signature to an executable: load the saved one, or else compile it and save it."""

import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import jax
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from jaxparafac.device import current_device
from jaxparafac.runtime.compiling.background import Background
from jaxparafac.runtime.compiling.keys import key_of
from jaxparafac.runtime.compiling.lapack import initialise_lapack
from jaxparafac.runtime.compiling.options import compile_tuned
from jaxparafac.runtime.compiling.signature import Signature
from jaxparafac.runtime.disk_cache import DiskCache
from jaxparafac.source import source_digest

_MOST_TRACES = 4096

writer = Background(threads=1)
_tracing = threading.RLock()


class Executable(NamedTuple):
    """A compiled program, about how many memory maps it holds, and whether it needs LAPACK."""

    run: Compiled
    maps: int
    calls_library: bool

    @classmethod
    def of(cls, compiled: Compiled) -> "Executable":
        """Measured on the programs of a fit: some tens of maps, and up to two for each fusion."""
        text = compiled.as_text() or ""
        return cls(compiled, 40 + 2 * text.count(" fusion("), "custom-call" in text or not text)


def obtain(signature: Signature, is_unwanted: Callable[[], bool] = lambda: False) -> Executable:
    """The executable; `is_unwanted` is asked between the steps, which cannot be interrupted."""

    def step(function: Callable[..., Any], *arguments: Any) -> Any:
        if is_unwanted():
            raise InterruptedError
        return function(*arguments)

    disk = step(DiskCache.open)
    key = key_of(signature) if disk else None
    if key and (content := disk.read(key)):
        with suppress(Exception):  # Whatever XLA has against it, compiling is the remedy.
            return _deserialise(content)
    _bound_traces()

    def compile_(merges_kernels: bool) -> tuple[Compiled, bool]:
        # Threads that trace at once only take turns, and none of them would begin to compile.
        with _tracing:
            # Lowering would do this more slowly, and race with a thread that loads.
            initialise_lapack()
            lowered = step(step(signature.trace, merges_kernels).lower)
        return step(_compile, lowered, signature.level)

    try:
        compiled, is_fresh = compile_(_can_merge_kernels())
    except (ImportError, jax.errors.JaxRuntimeError):  # Merging leans on what JAX may change.
        compiled, is_fresh = compile_(False)
    executable = Executable.of(compiled)
    # Tracing may have imported a module that had just been replaced, so the source is asked again.
    if key and is_fresh and source_digest():
        # This cannot be left to the writer: a program that sorts is unserialisable once it has run.
        with suppress(Exception):
            writer.submit(partial(disk.write, key, _serialise(executable)))
    return executable


def _can_merge_kernels() -> bool:
    """It rests on how XLA emits code, so only the versions that it was tried on get it."""
    return jax.__version_info__[:2] <= (0, 12) and not current_device().is_accelerator


def _serialise(executable: Executable) -> bytes:
    compiled, maps, calls_library = executable
    devices = compiled.runtime_executable().local_devices()  # type: ignore[union-attr]
    code = serialize_executable.serialize(compiled)
    return pickle.dumps((code, [device.id for device in devices], maps, calls_library))


def _deserialise(content: bytes) -> Executable:
    (code, inputs, outputs), device_ids, maps, calls_library = pickle.loads(content)
    if calls_library:
        initialise_lapack()
    by_id = {device.id: device for device in jax.local_devices()}
    devices = [by_id[number] for number in device_ids]
    compiled = serialize_executable.deserialize_and_load(
        code, inputs, outputs, execution_devices=devices
    )
    return Executable(compiled, maps, calls_library)


def _bound_traces() -> None:
    """JAX keeps the trace of every `jnp` function at every shape: a hundred more for each fit.

    The public way to drop them would also drop the executables of the user's own functions.
    """
    with suppress(ImportError, AttributeError):
        from jax._src.interpreters.partial_eval import trace_to_jaxpr

        if trace_to_jaxpr.cache_info().currsize > _MOST_TRACES:
            trace_to_jaxpr.cache_clear()


class _Events(threading.local):
    """What JAX has reported of its own persistent cache, in this thread."""

    def __init__(self) -> None:
        self.seen: set[str] = set()


_events = _Events()
jax.monitoring.register_event_listener(lambda event, **_: _events.seen.add(event))


def _compile(lowered: Lowered, level: int) -> tuple[Compiled, bool]:
    """The executable, and whether it is known to be newly compiled.

    One that came out of JAX's persistent cache serialises without its machine code.
    """
    _events.seen.clear()
    compiled = compile_tuned(lowered, level)
    was_hit = "/jax/compilation_cache/cache_hits" in _events.seen
    was_watched = "/jax/compilation_cache/compile_requests_use_cache" in _events.seen
    is_off = not jax.config.values["jax_compilation_cache_dir"]
    return compiled, not was_hit and (was_watched or is_off)
