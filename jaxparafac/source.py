"""A digest of the package's source, which tells whether a saved program is this code's."""

import hashlib
import os
import threading
from collections.abc import Iterator
from functools import cache

_FOLDER = os.path.dirname(os.path.abspath(__file__))


def _modules() -> Iterator[str]:
    for folder, subfolders, names in os.walk(_FOLDER):
        subfolders[:] = [name for name in subfolders if name != "__pycache__"]
        yield from (os.path.join(folder, name) for name in names if name.endswith(".py"))


def _stamp(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


_AT_IMPORT = {path: stamp for path in _modules() if (stamp := _stamp(path))}
_reading = threading.Lock()


def source_digest() -> str | None:
    """None if the files may not be the code that runs: they have changed, or are in a zip file."""
    if not _AT_IMPORT or any(_stamp(path) != stamp for path, stamp in _AT_IMPORT.items()):
        return None
    try:
        with _reading:
            return _digest()
    except OSError:
        return None


@cache
def _digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(_AT_IMPORT):
        with open(path, "rb") as file:
            digest.update(path.removeprefix(_FOLDER).encode() + b"\0" + file.read() + b"\0")
    return digest.hexdigest()
