"""Paths as people type them, and writing a file so that it is either whole or as it was before."""

import errno
import os
import stat
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxparafac.errors import InputError

PathLike = str | os.PathLike[str]


def expanded(path: PathLike) -> Path:
    """`path`, with a leading `~` as the home folder, and its accents as the disk has them."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"Give the path of a file or a folder, not {path!r:.60}.")
    # Unlike Path.expanduser, this leaves a name such as "~draft.csv" alone.
    typed = os.path.expanduser(path)
    # macOS stores é as e and an accent, and files that come from there keep that form elsewhere.
    spellings = typed, unicodedata.normalize("NFD", typed), unicodedata.normalize("NFC", typed)
    return Path(next(filter(os.path.exists, spellings), typed))


def write_bytes(path: PathLike, content: bytes | memoryview) -> None:
    """Write `content` whole, or raise an `OSError` and leave any old file as it was."""
    with replacing(path) as draft:
        draft.write_bytes(content)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a draft's path, and move the draft into place if all went well.

    A symbolic link is followed, and a file that is written over keeps its permissions.
    """
    target = Path(os.path.realpath(expanded(path)))
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    try:
        if target.exists() and not target.is_file():
            yield target  # A pipe or a device is written to, and must never be replaced.
        else:
            with _drafting(target) as draft:
                yield draft
    except OSError as error:
        kept = " The old file is as it was." if target.is_file() else ""
        message = f"Cannot write {path}: {error.strerror or error}.{kept}"
        raise OSError(error.errno, message) from error


@contextmanager
def _drafting(target: Path) -> Iterator[Path]:
    old = target.stat() if target.exists() else None
    if old and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is read-only")
    draft = target.with_name(f".draft-{uuid.uuid4().hex}{target.suffix}")
    try:
        # The draft of a private file is private from its first byte.
        draft.touch(0o600 if old else 0o666, exist_ok=False)
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        if old:
            _inherit(draft, old)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _inherit(draft: Path, old: os.stat_result) -> None:
    """Give the draft the old file's group, owner and mode, as far as this user and disk allow."""
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    with suppress(PermissionError):
        draft.chmod(stat.S_IMODE(old.st_mode))
