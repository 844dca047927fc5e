"""Every file of one kind in a folder and its subfolders."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias, TypeVar

from jaxparafac.data.files import PathLike, expanded
from jaxparafac.data.reading.messages import listing, located, opening, quoted
from jaxparafac.data.reading.text.spelling import plain_label
from jaxparafac.eem.names import matches
from jaxparafac.eem.notes import note
from jaxparafac.eem.reading.exports import OtherKindOfFile
from jaxparafac.errors import InputError
from jaxparafac.modes import natural_key

Content = TypeVar("Content")
Paths: TypeAlias = PathLike | Sequence[PathLike]


def read_each(
    path: Paths, read_file: Callable[[Path], Content], kind: str, pattern: str | None = None
) -> tuple[dict[Path, Content], dict[Path, str]]:
    """What each file holds, and what to call the files of other kinds, by their absolute paths.

    `path` is a file, a folder or a list of them. In a folder, files of another kind are passed
    over, but a damaged file of the right kind is an error.
    """
    roots = _roots(path)
    contents, others = {}, {}
    for root in roots:
        if not root.is_dir():
            with located(str(root)), opening():
                contents[absolute(root)] = read_file(root)
            continue
        for file in _files(root, pattern):
            with located(str(file)), opening():
                try:
                    contents[absolute(file)] = read_file(file)
                except OtherKindOfFile:
                    others[absolute(file)] = file.relative_to(root).as_posix()
    if not contents:
        matching = f" that matches {quoted(pattern)}" if pattern else ""
        passed = f" Passed over: {listing(others.values())}." if others else ""
        raise InputError(f"{roots[0]}: No file{matching} in the folder holds {kind}.{passed}")
    return contents, others


def note_passed_over(names: Collection[str], kind: str, advice: str = "") -> None:
    if names:
        note(f"Passed over, as not holding {kind}: {listing(names)}. {advice}".strip())


def absolute(path: PathLike) -> Path:
    return Path(os.path.abspath(expanded(path)))


def common_folder(files: Iterable[Path]) -> Path:
    return Path(os.path.commonpath([file.parent for file in files]))


def names_of(contents: Collection[tuple[Path, str]]) -> list[str]:
    """A name for each thing in a file: its own or else the file's, as short as tells them apart."""
    base = common_folder(file for file, _ in contents)
    choices = [_ever_longer(file.relative_to(base), own) for file, own in contents]
    names = [each[0] for each in choices]
    for length in (1, 2):
        counts = Counter(names)
        names = [c[length] if counts[n] > 1 else n for c, n in zip(choices, names, strict=True)]
    return names


def _ever_longer(file: Path, own: str) -> list[str]:
    places = [file.with_suffix("").as_posix(), file.as_posix()]
    names = [own, *(f"{place}/{own}" for place in places)] if own else [file.stem, *places]
    return [plain_label(name) for name in names]


def _roots(path: Paths) -> list[Path]:
    paths = (
        list(path)
        if isinstance(path, Sequence | Iterator) and not isinstance(path, str)
        else [path]
    )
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
    return pattern is None or matches(name, pattern)


def _place(file: Path) -> tuple[object, ...]:
    return natural_key(str(file.parent).lower()), natural_key(file.stem.lower()), file.name
