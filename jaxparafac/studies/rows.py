"""What is known of one method on one array, and calling a user's code to find it out."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeVar

Scalar = str | int | float | None
Notes = tuple[tuple[str, str], ...]
"""The class name and the message of each warning."""
Item = TypeVar("Item")

OUTCOMES = "explained", "recovery", "degenerate", "converged"

_FOR_PROGRAMMERS = DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning
_recording = threading.RLock()
"""Python's warning filters belong to the process, so threads take turns to record."""


class Measured(NamedTuple):
    """What a measure returned: one value, or several by name."""

    value: Scalar | dict[str, Scalar]
    notes: Notes = ()
    error: str | None = None


class Row(NamedTuple):
    """One method on one array.

    Attributes:
        outcomes: the values of `OUTCOMES`.
        measures: by the measure's name.
        error: why there is no array or no fit. A measure's failure is kept with the measure.
    """

    outcomes: tuple[Scalar, ...]
    measures: dict[str, Measured]
    notes: Notes = ()
    error: str | None = None

    @classmethod
    def failed(cls, error: Exception, notes: Notes = ()) -> Row:
        return cls((None,) * len(OUTCOMES), {}, notes, reason(error))

    def failure(self) -> str | None:
        if self.error or not self.measures:
            return self.error
        own = (f"{name}: {one.error}" for name, one in self.measures.items() if one.error)
        return "; ".join(own) or None

    def all_notes(self) -> Notes:
        return sum((measured.notes for measured in self.measures.values()), self.notes)


Rows = dict[int, Row]
"""By the number of the replicate."""


class Attempt(NamedTuple, Generic[Item]):
    """What a call returned or raised, and the warnings that it gave."""

    result: Item | Exception
    notes: Notes = ()


def attempt(function: Callable[..., Item], *arguments: object) -> Attempt[Item]:
    """Call a user's code, so that whatever it raises costs one row and no more."""
    result: Item | Exception
    with _recording, warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = function(*arguments)
        except Exception as error:
            result = error
    kept = (one.message for one in caught if not issubclass(one.category, _FOR_PROGRAMMERS))
    return Attempt(result, notes_of(kept) if caught else ())


def notes_of(found: Iterable[Warning | str]) -> Notes:
    return tuple(dict.fromkeys((type(warning).__name__, str(warning)) for warning in found))


def reason(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
