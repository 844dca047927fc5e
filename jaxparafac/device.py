"""What a job is planned for: the device at hand, or one that is only described."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
from jax import lax

_ASSUMED_MEMORY = 8 * 10**9


@dataclass(frozen=True)
class Device:
    """`count` alike devices of a `kind`, such as "cpu" or "gpu", with `memory` bytes each."""

    kind: str
    memory: int
    count: int = 1

    @property
    def is_accelerator(self) -> bool:
        return self.kind != "cpu"


described = jax.make_user_context(None)
"""Within `with described(device)`, plans and code paths are that device's, whatever runs them."""


def current_device() -> Device:
    return described.value or _device_at_hand()


def by_platform(*arguments: Any, cpu: Callable[..., Any], accelerator: Callable[..., Any]) -> Any:
    """Call the form of a pure function that suits the platform that it is compiled for."""
    if described.value is not None:
        return (accelerator if described.value.is_accelerator else cpu)(*arguments)
    return lax.platform_dependent(*arguments, cpu=cpu, default=accelerator)


def for_this_machine() -> AbstractContextManager[Any]:
    """Where there is only a CPU, spare `by_platform` from tracing a form that will never run.

    This is for programs that are compiled at once. A user's own may be exported to any platform.
    """
    return nullcontext() if current_device().is_accelerator else described(current_device())


@cache
def _device_at_hand() -> Device:
    devices = jax.local_devices()
    memory = (devices[0].memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    return Device(devices[0].platform, memory, len(devices))
