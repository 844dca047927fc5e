"""Every file of one kind in a folder and its subfolders."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, TypeVar

from jaxparafac.data.files import expanded
from jaxparafac.data.reading.messages import listing, located, opening, quoted
from jaxparafac.eem.notes import note
from jaxparafac.eem.reading.exports import OtherKindOfFile
from jaxparafac.errors import InputError
from jaxparafac.modes import natural_key

Content = TypeVar("Content")


def read_each(
    path: Any, read_file: Callable[[Path], Content], kind: str, pattern: str | None = None
) -> dict[Path, Content]:
    """What each file holds, by its absolute path.

    `path` is a file, a folder or a list of them. In a folder, files of another kind are passed
    over with a note, but a damaged file of the right kind is an error.
    """
    roots = _roots(path)
    contents, passed_over = {}, []
    for root in roots:
        if not root.is_dir():
            with located(str(root)), opening():
                contents[root] = read_file(root)
            continue
        for file in _files(root, pattern):
            with located(str(file)), opening():
                try:
                    contents[file] = read_file(file)
                except OtherKindOfFile:
                    passed_over.append(file.relative_to(root).as_posix())
    if not contents:
        matching = f" that matches {quoted(pattern)}" if pattern else ""
        others = f" Passed over: {listing(passed_over)}." if passed_over else ""
        raise InputError(f"{roots[0]}: No file{matching} in the folder holds {kind}.{others}")
    if passed_over:
        note(f"Passed over, as not holding {kind}: {listing(passed_over)}.")
    return {Path(os.path.abspath(file)): content for file, content in contents.items()}


def common_folder(files: Iterable[Path]) -> Path:
    return Path(os.path.commonpath([file.parent for file in files]))


def names_of(paths: Collection[Path]) -> list[str]:
    """Each file's stem, with its folder and then its ending where it takes them to differ."""
    base = common_folder(paths)
    files = [path.relative_to(base) for path in paths]
    names = [file.stem for file in files]
    for longer in (lambda file: file.with_suffix("").as_posix(), Path.as_posix):
        counts = Counter(names)
        names = [
            longer(f) if counts[name] > 1 else name for f, name in zip(files, names, strict=True)
        ]
    return names


def _roots(path: Any) -> list[Path]:
    paths = list(path) if isinstance(path, list | tuple | Iterator) else [path]
    if not paths:
        raise InputError("The list of paths is empty. Give at least one file or folder.")
    return [expanded(one) for one in paths]


def _files(folder: Path, pattern: str | None) -> list[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}. Check its permissions.")

    files = []
    for parent, subfolders, names in os.walk(folder, onerror=refuse):
        subfolders[:] = [name for name in subfolders if not name.startswith((".", "__MACOSX"))]
        files += [Path(parent, name) for name in names if _is_wanted(name.lower(), pattern)]
    return sorted(files, key=_place)


def _is_wanted(name: str, pattern: str | None) -> bool:
    if name.startswith((".", "~$", "readme")) or name in ("thumbs.db", "desktop.ini"):
        return False
    return pattern is None or fnmatch(name, pattern.lower())


def _place(file: Path) -> tuple[Any, ...]:
    return natural_key(str(file.parent).lower()), natural_key(file.stem.lower()), file.name
