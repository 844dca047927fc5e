"""Readying LAPACK for a loaded executable.

jaxlib looks up its routines when it first lowers a call to one. A process that only loads
executables lowers nothing, and would segfault on a null pointer.
"""

import importlib.machinery
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import jax
import numpy as np

_TABLES = ("scipy.linalg.cython_blas", "scipy.linalg.cython_lapack")
_lock = threading.Lock()


@cache
def initialise_lapack() -> None:
    with _lock, _tables_alone():
        traced = jax.jit(jax.lax.linalg.cholesky).trace(np.ones((1, 1), np.float32))
        traced.lower(lowering_platforms=("cpu",))


@contextmanager
def _tables_alone() -> Iterator[None]:
    """Lend jaxlib the two modules that it reads, without the rest of `scipy.linalg`.

    Importing that takes as long as all else in a small fit. If this short cut fails, jaxlib
    imports them in the ordinary way, and so does whoever wants them afterwards.
    """
    import scipy

    folders = [os.path.join(folder, "linalg") for folder in scipy.__path__]
    lent = []
    with suppress(ImportError):
        for name in _TABLES:
            spec = importlib.machinery.PathFinder.find_spec(name, folders)
            if spec and spec.loader and not {name, "scipy.linalg"} & sys.modules.keys():
                lent.append(name)
                module = importlib.util.module_from_spec(spec)
                spec.loader.exec_module(module)
                sys.modules[name] = module
    try:
        yield
    finally:
        if "scipy.linalg" not in sys.modules:
            for name in lent:
                sys.modules.pop(name, None)
