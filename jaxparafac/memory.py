"""A quick refusal for a job that cannot fit in memory."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from jaxparafac.errors import InputError

# Python and NumPy need more than this to start, so the limits are not worth looking up.
_TRIFLE = 2**24
_PROCESS = Path("/proc/self")
_CGROUPS = Path("/sys/fs/cgroup")


class _Limit(NamedTuple):
    size: int
    wording: str


def require_memory(needed: float, job: str, remedy: str) -> None:
    """Refuse `job` if its `needed` bytes exceed a limit of the machine, container or process."""
    if needed < _TRIFLE:
        return
    limit = min([*_of_machine(), *_of_container(), *_of_process()], default=None)
    if limit and needed > limit.size:
        raise InputError(
            f"{job} would need about {_in_words(needed)} of memory, and {limit.wording} "
            f"{_in_words(limit.size)}. {remedy}"
        )


def _of_machine() -> Iterator[_Limit]:
    try:
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (
        AttributeError,
        ValueError,
    ):  # Windows has no sysconf, and only there do we need psutil.
        with suppress(ImportError):
            import psutil

            yield _Limit(psutil.virtual_memory().total, "this machine has")
    else:
        yield _Limit(size, "this machine has")


def _of_container() -> Iterator[_Limit]:
    """The limits of this process's control group and of those above it, in versions 1 and 2."""
    for line in _text(_PROCESS / "cgroup").splitlines():
        _, controllers, group = line.split(":", maxsplit=2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        # A container may see its own group at the root, whatever the line calls it.
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            if (size := _text(_CGROUPS / controllers / folder / name).strip()).isdecimal():
                yield _Limit(int(size), "this container or batch job is limited to")


def _of_process() -> Iterator[_Limit]:
    """What `ulimit` leaves. Libraries and thread stacks take a good part of it before any job."""
    if sys.platform == "win32":
        return
    import resource

    kinds = ((resource.RLIMIT_AS, "VmSize", "-v"), (resource.RLIMIT_DATA, "VmData", "-d"))
    for kind, entry, flag in kinds:
        size, _ = resource.getrlimit(kind)
        if size != resource.RLIM_INFINITY:
            wording = f"this process's limit (ulimit {flag}) of {_in_words(size)} leaves"
            yield _Limit(max(size - _in_use(entry), 0), wording)


def _in_use(entry: str) -> int:
    _, found, after = _text(_PROCESS / "status").partition(f"\n{entry}:")
    return 1024 * int(after.split()[0]) if found else 0


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _in_words(size: float) -> str:
    if size < 2**30:
        return f"{size / 2**20:,.0f} MiB"
    return f"{size / 2**30:,.{int(size < 10 * 2**30)}f} GiB"
