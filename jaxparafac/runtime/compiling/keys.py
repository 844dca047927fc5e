"""The name under which a program is saved: a digest of all that its machine code depends on."""

import dataclasses
import enum
import hashlib
import os
import platform
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from types import FunctionType, ModuleType, NoneType
from typing import Any

import jax
import jaxlib
import numpy as np

from jaxparafac.runtime.compiling.options import CPU_OPTIONS
from jaxparafac.runtime.compiling.signature import Signature
from jaxparafac.source import source_digest

_LITERALS = (NoneType, bool, int, float, complex, str, bytes)
_CONTAINERS = (tuple, list, dict, frozenset)
_PROCESSOR_FIELDS = (
    *("vendor_id", "cpu family", "model", "model name", "flags"),  # x86
    *("CPU implementer", "CPU part", "Features"),  # ARM
)


class _Foreign(Exception):
    """Its behaviour is defined outside the package, so it may differ in the next process."""


def key_of(signature: Signature) -> str | None:
    """None for a program that must not be saved."""
    try:
        call = _describe(signature)
    except _Foreign:
        return None
    if (source := source_digest()) is None:
        return None
    return hashlib.sha256(repr((source, _environment(), call)).encode()).hexdigest()


def _describe(item: object) -> object:
    """Nested literals that are the same in every process, and differ if the items do."""
    if type(item) in _LITERALS:
        return item
    if isinstance(item, type):
        return _class_name(item)
    if isinstance(item, FunctionType):
        return _describe_function(item)
    if isinstance(item, jax.tree_util.PyTreeDef):
        return "tree", _describe(item.node_data()), _describe(item.children())
    if isinstance(item, np.dtype) and not item.hasobject:
        return "dtype", item.name, item.str
    if type(item) is np.ndarray or isinstance(item, np.generic):
        return "array", _describe(item.dtype), item.shape, item.tobytes()
    if isinstance(item, jax.Device):
        return "device", item.platform, item.id, item.device_kind
    if isinstance(item, enum.Enum) and type(item).__module__.startswith("jax."):
        return "setting", repr(item)
    return _class_name(type(item)), [_describe(part) for part in _parts(item)]


def _parts(item: object) -> list[Any]:
    if isinstance(item, enum.Enum):
        return [item.value]
    if isinstance(item, tuple | list):
        return list(item)
    if isinstance(item, frozenset):
        return sorted(item, key=repr)
    if isinstance(item, Mapping):
        return list(item.items())
    if dataclasses.is_dataclass(item):
        return [getattr(item, field.name) for field in dataclasses.fields(item)]
    raise _Foreign


def _class_name(kind: type) -> str:
    """A subclass can inherit or claim our module's name, so the module must hold this very one."""
    held = getattr(sys.modules.get(kind.__module__), kind.__qualname__, None)
    if kind in _LITERALS + _CONTAINERS or (_is_ours(kind.__module__) and held is kind):
        return f"{kind.__module__}.{kind.__qualname__}"
    raise _Foreign


def _describe_function(function: FunctionType) -> object:
    """A function at the top of one of our modules, and the libraries that the module imports."""
    module, name = function.__globals__.get("__name__", ""), function.__code__.co_qualname
    if not _is_ours(module) or not name.isidentifier():
        raise _Foreign
    imported = [item for item in function.__globals__.values() if isinstance(item, ModuleType)]
    return "function", module, name, [vars(library).get("__version__") for library in imported]


def _is_ours(module: str) -> bool:
    return module.startswith("jaxparafac.")


def _environment() -> object:
    devices = jax.local_devices()
    return (
        (sys.version, jax.__version__, jaxlib.__version__, np.__version__),
        (devices[0].client.platform_version, _describe(devices)),
        (sys.platform, platform.machine(), _processor()),
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count(),
        (os.environ.get("XLA_FLAGS", "").split(), CPU_OPTIONS),
    )


@cache
def _processor() -> dict[str, str]:
    """Its model and instruction sets. Where the system does not list them, the machine's name."""
    facts = {}
    with suppress(OSError), open("/proc/cpuinfo", errors="replace") as lines:
        for line in iter(lambda: lines.readline().strip(), ""):  # The first core speaks for all.
            name, _, value = map(str.strip, line.partition(":"))
            if name in _PROCESSOR_FIELDS:
                facts[name] = value
    if "flags" in facts or "Features" in facts:
        return facts
    return {"machine": platform.node(), "processor": platform.processor()}
