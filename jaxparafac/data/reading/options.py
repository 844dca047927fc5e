"""The options of `read`, checked once."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from jaxparafac.data.reading.messages import listing, shape_text
from jaxparafac.data.reading.text.numerals import to_number
from jaxparafac.data.reading.text.spelling import plain_label
from jaxparafac.errors import InputError
from jaxparafac.memory import require_memory
from jaxparafac.modes import Mode

UNFOLDED = ("wide", "stacked")
LAYOUTS = ("long", "variables", *UNFOLDED)
LABELS = ("both", "rows", "columns", "none")
REPEATS = ("mean", "sum")
MAX_CELLS = 250_000_000

_Names = str | Sequence[str] | None
_Choices = tuple[tuple[Mode, tuple[object, ...]], ...]


@dataclass(frozen=True)
class Options:
    layout: str | None = None
    modes: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    slices: int | None = None
    labels: str | None = None
    name: str | None = None
    skip: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    max_cells: int = MAX_CELLS
    missing_numbers: tuple[float, ...] = ()
    missing_words: tuple[str, ...] = ()
    numeric: tuple[Mode, ...] = ()
    keep: _Choices = ()
    drop: _Choices = ()
    where: _Choices = ()
    repeats: str | None = None
    absent: str = "missing"
    runs: str | None = None
    headers: int | None = None

    @classmethod
    def given(
        cls,
        modes: _Names = None,
        value: _Names = None,
        delimiter: str | None = None,
        missing: object = None,
        numeric: Mode | Sequence[Mode] | None = None,
        keep: object = None,
        drop: object = None,
        where: object = None,
        **others: Any,
    ) -> Options:
        """The options as a caller spells them."""
        codes = [_as_code(code) for code in _as_tuple(missing)]
        return cls(
            modes=_as_names("modes", modes),
            value=_as_names("value", value),
            delimiter=_as_delimiter(delimiter),
            missing_numbers=tuple(code for code in codes if isinstance(code, float)),
            missing_words=tuple(code for code in codes if isinstance(code, str)),
            numeric=_as_tuple(numeric),
            keep=_as_choices("keep", keep),
            drop=_as_choices("drop", drop),
            where=_as_choices("where", where),
            **others,
        )

    def __post_init__(self) -> None:
        _check_choice("layout", self.layout, LAYOUTS)
        _check_choice("labels", self.labels, LABELS)
        _check_choice("decimal", self.decimal, (".", ","))
        _check_choice("repeats", self.repeats, REPEATS)
        _check_choice("absent", self.absent, ("missing", "zero"))
        _check_runs(self.runs)
        _check_count("headers", 1 if self.headers is None else self.headers, least=1)
        _check_count("skip", self.skip, least=0)
        _check_count("max_cells", self.max_cells, least=1)
        _check_delimiter(self.delimiter)
        _check_encoding(self.encoding)
        self._check_slices()
        self._check_value()

    @property
    def unfolded(self) -> bool:
        return self.layout in UNFOLDED

    @property
    def absent_value(self) -> float:
        """What a cell holds that the file does not mention."""
        return 0.0 if self.absent == "zero" else np.nan

    @property
    def run_mode(self) -> str | None:
        """The name of the mode of runs, if the caller says that there is one."""
        return None if self.runs in (None, "none") else plain_label(str(self.runs))

    def without_codes(self, values: np.ndarray) -> np.ndarray:
        """NaN in place of each missing code, also as single precision would have stored it."""
        if not (codes := self.missing_numbers):
            return values
        with np.errstate(over="ignore"):
            single = [float(np.float32(code)) for code in codes if code % 1 or abs(code) > 1e15]
        return np.where(np.isin(values, [*codes, *filter(math.isfinite, single)]), np.nan, values)

    def refuse(self, *names: str, because: str) -> None:
        """Refuse options that this file has no use for, so that none is ignored in silence."""
        for name in names:
            if getattr(self, name) != getattr(Options, name):
                raise InputError(f"{because}, so leave out the {name} option.")

    def unless_missing(self, text: str) -> str:
        """`text`, or NA if it is one of the caller's words for a missing value."""
        return "NA" if self.missing_words and text.casefold() in self.missing_words else text

    def refuse_labels(self) -> None:
        if self.labels:
            raise InputError(
                "The labels option is for matrices. Leave it out, or set the layout option to "
                "'wide' or 'stacked'."
            )

    def require_slices(self) -> int:
        if self.slices is None:
            raise InputError(
                f"The layout {self.layout!r} needs the number of slices. Set the slices option, or "
                "set the headers option to 2 if a second row of the header names them."
            )
        return self.slices

    def check_size(self, shape: Sequence[int], modes: Sequence[str] = ()) -> None:
        cells = math.prod(shape)
        if cells > self.max_cells:
            names = f" ({' × '.join(modes)})" if modes else ""
            raise InputError(
                f"An array of {shape_text(shape)}{names} has {cells:,} cells and needs "
                f"{8 * cells / 1e9:,.1f} GB; the limit is {self.max_cells:,} cells. Check that "
                "each of these is a mode (see the layout and modes options), or raise the "
                "max_cells option."
            )
        require_memory(16 * cells, f"An array of {shape_text(shape)}", "Read a part of the data.")

    def _check_slices(self) -> None:
        if self.slices is not None:
            _check_count("slices", self.slices, least=1)
        if self.slices is not None and not self.unfolded:
            raise InputError(
                "The slices option needs to know how the slices lie. Set the layout option to "
                "'wide' (side by side) or 'stacked' (one below another)."
            )

    def _check_value(self) -> None:
        if self.value and self.unfolded:
            raise InputError(f"The layout {self.layout!r} has no use for the value option.")
        if len(self.value) > 1 and self.layout == "long":
            raise InputError(
                "A long table has one column of values. Give the value option one name, or set "
                "the layout option to 'variables'."
            )
        if both := [name for name in self.value if name in self.modes]:
            raise InputError(f"Name {listing(both)} in the modes or the value option, not both.")


def _as_names(option: str, given: _Names) -> tuple[str, ...]:
    if given is None:
        return ()
    names = tuple(given) if isinstance(given, list | tuple) else (given,)
    texts = tuple(plain_label(name) for name in names if isinstance(name, str) and name)
    if len(set(texts)) < len(names):
        raise InputError(f"The {option} option takes a list of distinct names, not {given!r}.")
    return texts


def _as_tuple(given: object) -> tuple[Any, ...]:
    if given is None:
        return ()
    if isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping):
        return tuple(given)
    return (given,)


def _as_code(given: object) -> float | str:
    if isinstance(given, str):
        number = to_number(given.strip(), ".")
        return plain_label(given).casefold() if number is None else number
    if isinstance(given, bool) or not isinstance(given, Real):
        raise InputError(
            f"The missing option takes numbers and words, such as [99, 'n.d.'], not {given!r}."
        )
    return float(given)


def _as_choices(option: str, given: object) -> _Choices:
    if given is None:
        return ()
    if isinstance(given, Mapping):
        choices = tuple((mode, _as_tuple(labels)) for mode, labels in given.items())
        if option == "drop" or all(labels for _, labels in choices):
            return choices
    raise InputError(
        f"The {option} option takes some levels for each mode, such as {{'person': ['Ann', 'Bo']}},"
        f" not {given!r}."
    )


def _as_delimiter(given: str | None) -> str | None:
    """Tabs and spaces are awkward to type in a shell, so they also go by name."""
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(str(given), given)


def _check_choice(option: str, given: str | None, choices: Sequence[str]) -> None:
    if given is not None and given not in choices:
        raise InputError(f"The {option} option takes one of {listing(choices)}, not {given!r}.")


def _check_count(option: str, given: object, least: int) -> None:
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < least:
        raise InputError(
            f"The {option} option takes a whole number of at least {least}, not {given!r}."
        )


def _check_runs(given: object) -> None:
    if given is not None and not (isinstance(given, str) and given):
        raise InputError(
            "The runs option takes the name of the column that tells the runs apart, such as "
            f"'batch'; for a folder, a name for its files; or 'none'. It does not take {given!r}."
        )


def _check_delimiter(given: object) -> None:
    usable = isinstance(given, str) and len(given) == 1 and given not in '"\r\n'
    if given is not None and not usable:
        raise InputError(
            "The delimiter option takes 'tab', 'space' or one character other than a quote or a "
            f"line break, not {given!r}."
        )


def _check_encoding(given: str | None) -> None:
    try:
        "a".encode("utf-8" if given is None else given)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"The encoding option takes a name such as 'utf-8' or 'cp1252', not {given!r}."
        ) from None
