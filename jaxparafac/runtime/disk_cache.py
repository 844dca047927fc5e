"""Bytes kept under keys in the user's cache folder. Any failure only makes an entry absent.

Entries hold machine code, so nothing is read that another user could have written.
"""

import hashlib
import os
import tempfile
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

MOST_BYTES = 256 * 2**20
_ENTRY, _UNFINISHED = ".program", ".unfinished"
_ABANDONED_SECONDS = 3600
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class DiskCache(NamedTuple):
    folder: Path

    @classmethod
    def open(cls) -> Self | None:
        """The user's cache, unless it is turned off, cannot be made, or is not private."""
        if os.environ.get("JAXPARAFAC_CACHE", "").strip().lower() in ("0", "off", "false", "no"):
            return None
        from platformdirs import user_cache_path

        with suppress(OSError, RuntimeError, KeyError):  # The last two: a user without a home.
            # platformdirs heeds this variable on Linux, but never on Windows.
            moved = os.environ.get("XDG_CACHE_HOME", "").strip()
            usual = user_cache_path("jaxparafac", appauthor=False)
            folder = Path(moved, "jaxparafac") if os.path.isabs(moved) else usual
            if folder.is_absolute():
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                return cls(folder) if _is_private(folder.stat()) else None
        return None

    def read(self, key: str) -> bytes | None:
        path = self.folder / (key + _ENTRY)
        try:
            with path.open("rb") as file:
                if not _is_private(os.fstat(file.fileno())):
                    return None
                checksum, packed = file.read(_CHECKSUM_BYTES), file.read()
        except OSError:
            return None
        if checksum != _checksum(key, packed):
            return None
        with suppress(OSError):
            os.utime(path)  # Eviction goes by this time, since many disks record no reads.
        return zlib.decompress(packed)

    def write(self, key: str, content: bytes) -> None:
        """Others see the whole entry or none. The checksum stands in for a slow `fsync`."""
        packed = zlib.compress(content, level=1)
        with suppress(OSError):
            handle, unfinished = tempfile.mkstemp(_UNFINISHED, dir=self.folder)
            try:
                with os.fdopen(handle, "wb") as file:
                    file.write(_checksum(key, packed) + packed)
                os.replace(unfinished, self.folder / (key + _ENTRY))
            except OSError:
                os.unlink(unfinished)
        with suppress(OSError):
            self._trim()

    def _trim(self) -> None:
        """Remove what a killed writer left, and the entries unused for longest."""
        entries, long_ago = [], time.time() - _ABANDONED_SECONDS
        for name in os.listdir(self.folder):
            path = os.path.join(self.folder, name)
            with suppress(OSError):  # Another process may be trimming too.
                status = os.stat(path)
                if name.endswith(_ENTRY):
                    entries.append((status.st_mtime_ns, status.st_size, path))
                elif name.endswith(_UNFINISHED) and status.st_mtime < long_ago:
                    os.unlink(path)
        total = 0
        for _, size, path in sorted(entries, reverse=True):
            total += size
            if total > MOST_BYTES:
                with suppress(OSError):
                    os.unlink(path)


def _checksum(key: str, packed: bytes) -> bytes:
    """It covers the key, so that an entry under another's name is refused too."""
    return hashlib.sha256(key.encode() + packed).digest()


def _is_private(status: os.stat_result) -> bool:
    """Windows has no such bits; there, access lists keep a user's local folder private."""
    return os.name == "nt" or (status.st_uid == os.geteuid() and not status.st_mode & 0o077)
