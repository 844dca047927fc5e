"""Print the path of the newest Python that is installed, if it is newer than this one."""

import os
import re
import subprocess
import sys
from pathlib import Path

_ASK = "import ensurepip, sys; print(*sys.version_info[:2], sys.version_info.releaselevel)"


def candidates() -> set[Path]:
    """Those on the PATH, and pyenv's, whose shims run only the versions that are selected."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    found = (path for folder in folders for path in folder.glob("python3.*"))
    return {path for path in found if re.fullmatch(r"python3\.\d+", path.name)}


def version_of(python: Path) -> tuple[int, ...]:
    """Empty unless it is a final release that runs and can make a virtual environment."""
    try:
        words = subprocess.run([python, "-c", _ASK], capture_output=True, text=True).stdout.split()
    except OSError:
        return ()
    return tuple(map(int, words[:2])) if words[2:] == ["final"] else ()


if __name__ == "__main__":
    version, python = max(((version_of(path), path) for path in candidates()), default=((), None))
    if version > sys.version_info[:2]:
        print(python)
