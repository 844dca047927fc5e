"""Pieces of messages, and the ways in which the readers give a note or pass an error on."""

from __future__ import annotations

import importlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType

from jaxparafac.errors import DataWarning, InputError, JaxparafacWarning, warn

_MOST_LISTED = 12
_LONGEST_QUOTE = 60


def quoted(item: object) -> str:
    text = str(item)
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def listing(items: Iterable[object], most: int = _MOST_LISTED) -> str:
    every = list(items)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(map(quoted, every[:most])) + more


def shape_text(shape: Iterable[int]) -> str:
    return " × ".join(map(str, shape))


def note(message: str) -> None:
    """Warn of something that the user must see, at the line of theirs that led to it."""
    warn([DataWarning(message)])


def optional_library(module: str, kind: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise InputError(
            f"Reading {kind} needs the library {library}, which is in the extra 'formats'. "
            f"Install it with: python -m pip install {library}"
        ) from error


@contextmanager
def located(place: str) -> Iterator[None]:
    """Begin the message of any `InputError` with the file or sheet that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__


@contextmanager
def opening() -> Iterator[None]:
    """Report what the system has against a path as an `InputError`."""
    try:
        yield
    except FileNotFoundError:
        raise InputError("There is no such file or folder. Check the path.") from None
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path and its permissions.") from error


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Report a library's failure as bad input: no parser documents all that it may raise."""
    try:
        yield
    except (InputError, JaxparafacWarning, MemoryError, PermissionError):
        raise
    except NotImplementedError as error:
        raise InputError(
            f"The file uses a feature that cannot be read ({quoted(error)}), or is damaged. Save "
            "the data alone, in a file of their own."
        ) from error
    except Exception as error:
        raise InputError(
            f"The file cannot be read as {kind} ({type(error).__name__}: {quoted(error)}). It may "
            "be truncated, corrupt or of another format. Copy or save it again."
        ) from error
