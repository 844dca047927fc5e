"""A digest of a user's function, class or value, which changes when what it computes may have."""

from __future__ import annotations

import dataclasses
import dis
import functools
import hashlib
import importlib.util
import inspect
import os
import re
import site
import sys
import sysconfig
import uuid
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType, NoneType
from typing import NamedTuple

import jax
import numpy as np

Parts = Iterable[object]

_LITERALS = frozenset({NoneType, bool, int, float, complex, str, bytes})
_LOADS = "LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_DEREF"
_TALLY = re.compile(
    r"LOAD_\w+ (\w+);"
    r"(LOAD_(ATTR|METHOD) append;|LOAD_\w+ [^;]*;(COPY 2;COPY 2;|BINARY_OP 13;STORE_\w+ \1;))"
)
"""The bytecode of `log.append(...)`, `calls[key] += ...` and `calls += 1`."""


def fingerprint(thing: object) -> str:
    """A digest that is the same in every process of one version of Python.

    It covers a function's code, defaults, closure and the globals that it reads; a class's bases
    and attributes; an object's class and state; and the cells of arrays. It follows the user's own
    functions, classes and modules. Those of installed libraries and of this package count by name.
    Comments, docstrings, line numbers and the contents of files do not count.
    """
    try:
        return _Walk().digest(thing)
    except RecursionError:
        return uuid.uuid4().hex  # What is too deep to read must be taken to have changed.


class _Walk:
    def __init__(self) -> None:
        # Each thing is kept alive, so that its id stays its own.
        self._seen: dict[int, tuple[object, str]] = {}
        self._depth = 0

    def digest(self, thing: object) -> str:
        if type(thing) in _LITERALS:
            return _hashed(repr(thing).encode())
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, f"cycle {self._depth}"
            self._depth += 1
            if isinstance(thing, Set):  # Its order differs from process to process.
                digests = ["set", *sorted(map(self.digest, thing))]
            else:
                digests = [self.digest(part) for part in _parts(thing)]
            self._depth -= 1
            self._seen[id(thing)] = thing, _hashed(" ".join(digests).encode())
        return self._seen[id(thing)][1]


def _hashed(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _parts(thing: object) -> Parts:
    if type(thing) in (tuple, list):
        return type(thing).__name__, *thing  # type: ignore[misc]
    if isinstance(thing, type):
        return _class_parts(thing)
    if isinstance(thing, FunctionType):
        return _function_parts(thing)
    if isinstance(thing, ModuleType):
        return _module_parts(thing, [name for name in vars(thing) if not name.startswith("__")])
    if isinstance(thing, MethodType):
        return "method", thing.__func__, thing.__self__
    if isinstance(thing, property):
        return "property", thing.fget
    if isinstance(thing, functools.cached_property):
        return "property", thing.func
    if isinstance(thing, jax.core.Tracer):
        return "tracer", id(thing)  # It has no value yet, so it equals only itself.
    if type(thing) is np.ndarray or isinstance(thing, np.generic | jax.Array):
        return _array_parts(thing)
    if isinstance(thing, Mapping) and _is_library_class(type(thing)):
        return type(thing), *thing.items()
    return type(thing), *_state(thing)


def _array_parts(array: np.ndarray | np.generic | jax.Array) -> Parts:
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        return str(array.dtype), jax.random.key_data(array)
    cells = np.ascontiguousarray(array).ravel()
    content = cells.tolist() if cells.dtype.hasobject else _hashed(cells.view(np.uint8).data)
    return "array", str(cells.dtype), array.shape, content


def _state(thing: object) -> Parts:
    """What sets an object apart from others of its class."""
    kind, held = type(thing), getattr(thing, "__dict__", {})
    if _is_library_class(kind):
        if dataclasses.is_dataclass(thing):
            return _chosen_fields(thing)
        if isinstance(thing, staticmethod | classmethod):
            return [thing.__func__]
        if "__wrapped__" in held and not isinstance(thing, functools.partial):  # As by `jit`.
            return [held["__wrapped__"], *filter(callable, held.values())]
    try:
        reduced = thing.__reduce_ex__(4)
    except Exception:  # A lock, an open file or the like.
        return [held]
    if isinstance(reduced, str):
        return [getattr(thing, "__module__", None), reduced]
    _, arguments, state, *items = *reduced, None
    if isinstance(state, dict):
        state = {name: value for name, value in state.items() if not _is_cached(kind, name)}
        state = state or None
    return [arguments, state, *map(_listed, items)]


def _listed(items: object) -> object:
    return list(items) if isinstance(items, Iterator) else items


def _is_cached(kind: type, name: object) -> bool:
    return isinstance(getattr(kind, str(name), None), functools.cached_property)


def _chosen_fields(thing: object) -> Iterator[tuple[str, object]]:
    """Defaults are left out, so that a later release may add a field."""
    for field in dataclasses.fields(thing):  # type: ignore[arg-type]
        value, default = getattr(thing, field.name, None), field.default
        is_default = type(value) is type(default) and type(value) in _LITERALS and value == default
        if not (is_default or value is default):
            yield field.name, value


def _class_parts(kind: type) -> Parts:
    if _is_library_class(kind):
        return "class", *_library_name(kind.__module__, kind.__qualname__)
    attributes = [
        (name, value)
        for name, value in sorted(vars(kind).items())
        # Python's own notes, such as the line number, are dunders that are not methods.
        if isinstance(value, FunctionType | staticmethod | classmethod)
        or not name.startswith(("__", "_abc_"))
    ]
    fields = getattr(kind, "__dataclass_fields__", {}).values()
    return kind.__name__, kind.__bases__, attributes, [(f.name, f.metadata) for f in fields]


def _function_parts(function: FunctionType) -> Iterator[object]:
    code, cells = function.__code__, {}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # A variable that has no value yet.
            cells[name] = cell.cell_contents
    if _is_library_file(code.co_filename):
        module = function.__globals__.get("__name__", "")
        yield _library_name(module, code.co_qualname)
        # A closure that a library made for the user, as `vmap` does, holds the user's choices.
        if "<locals>" in code.co_qualname and not _is_library_export(function):
            yield cells, function.__defaults__, function.__kwdefaults__
        return
    read = _read(code)
    yield read.digest, function.__defaults__, function.__kwdefaults__, vars(function)
    for name, is_cell in read.variables:
        scope = cells if is_cell else function.__globals__
        if name in scope:
            yield name, _as_used(scope[name], read.names)
    for name, level in read.imports:
        with suppress(ImportError, ValueError):
            name = importlib.util.resolve_name(
                "." * level + name, function.__globals__.get("__package__")
            )
            spec = importlib.util.find_spec(name.partition(".")[0])
            if spec and not _is_library_file(spec.origin or ""):
                yield _as_used(importlib.import_module(name), read.names)


def _as_used(value: object, names: tuple[str, ...]) -> object:
    """Of a module, only the attributes that the code names."""
    return _module_parts(value, names) if isinstance(value, ModuleType) else value


def _module_parts(module: ModuleType, names: Iterable[str]) -> Parts:
    if _is_library_module(module.__name__):
        return "module", module.__name__
    used = [name for name in names if name in vars(module)]
    return [
        (name, _as_used(vars(module)[name], tuple(other for other in names if other != name)))
        for name in used
    ]


class _Code(NamedTuple):
    """What a function does, and what it and the functions inside it reach for."""

    digest: str
    variables: tuple[tuple[str, bool], ...]
    names: tuple[str, ...]
    imports: tuple[tuple[str, int], ...]


@functools.lru_cache(maxsize=1024)
def _read(code: CodeType) -> _Code:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    inner = {item: _read(item) for item in code.co_consts if isinstance(item, CodeType)}
    words = [f"{step.opname} {step.argval};" for step in steps]
    variables, names, imports = set(), set(code.co_names), set()
    for at, step in enumerate(steps):
        # A count or a log that the code only adds to has no say in its result.
        if step.opname in _LOADS and not _is_tally(words[at : at + 4], steps[at:]):
            variables.add((step.argval, "DEREF" in step.opname))
        elif step.opname == "IMPORT_NAME":
            imports.add((step.argval, steps[at - 2].argval))
    for one in inner.values():
        variables.update(one.variables)
        names.update(one.names)
        imports.update(one.imports)
    actions = [
        (step.opname, inner[step.argval].digest if type(step.argval) is CodeType else step.argval)
        for step in steps
    ]
    arguments = code.co_argcount, code.co_kwonlyargcount, inspect.getargs(code)[:]
    digest = fingerprint((actions, arguments, code.co_exceptiontable))
    return _Code(digest, tuple(sorted(variables)), tuple(sorted(names)), tuple(sorted(imports)))


def _is_tally(words: list[str], steps: list[dis.Instruction]) -> bool:
    """An `append` whose result is used, as NumPy's is, reads what it appends to."""
    if not (found := _TALLY.match("".join(words))):
        return False
    if not found[3]:
        return True
    start = _start(steps[0])
    return any(step.opname == "POP_TOP" and _start(step) == start for step in steps)


def _start(step: dis.Instruction) -> object:
    return step.positions and (step.positions.lineno, step.positions.col_offset)


def _library_name(module: str, name: str) -> tuple[str, str]:
    """The package's own names leave out their modules, so that they can move."""
    return ("jaxparafac" if module.startswith("jaxparafac.") else module), name


def _is_library_class(kind: type) -> bool:
    """A class made by `exec` claims the module `builtins`, so the claim is checked."""
    is_made_in_c = not kind.__flags__ & 1 << 9
    return is_made_in_c or _is_library_export(kind)


def _is_library_export(thing: type | FunctionType) -> bool:
    module = str(thing.__module__)
    held = getattr(sys.modules.get(module), "__dict__", {}).get(thing.__name__)
    return held is thing and _is_library_module(module)


def _is_library_module(name: str) -> bool:
    top = name.partition(".")[0]
    if top == "__main__" or top not in sys.modules:
        return False
    held = vars(sys.modules[top])
    place = held.get("__file__") or next(iter(held.get("__path__", ())), "")
    return top in sys.builtin_module_names or _is_library_file(place)


@functools.cache
def _is_library_file(path: str) -> bool:
    if path in ("built-in", "frozen") or path.startswith("<frozen"):
        return True
    return os.path.isabs(path) and os.path.realpath(path).startswith(_library_folders())


@functools.cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [
        folder for folder in sys.path if folder.endswith(("site-packages", "dist-packages"))
    ]
    folders += [site.getusersitepackages(), os.path.dirname(__file__)]
    return tuple(os.path.join(os.path.realpath(folder), "") for folder in folders)
