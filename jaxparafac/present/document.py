"""What a result has to say, before it is set as text or as HTML. All of its strings are plain."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Section(NamedTuple):
    """One piece of evidence. Its figure is drawn only if it is shown."""

    title: str
    text: str | Sequence[str] = ""
    table: DataFrame | None = None
    figure: Callable[[], Figure] | None = None

    @property
    def paragraphs(self) -> list[str]:
        return list(filter(None, [self.text] if isinstance(self.text, str) else self.text))


class Document(NamedTuple):
    """The conclusion in paragraphs, the evidence, and the settings and code that repeat it."""

    title: str
    conclusion: Sequence[str]
    sections: Sequence[Section] = ()
    settings: Mapping[str, str] = {}
    code: str = ""


CODE_TITLE = "To repeat this fit, with your array as x"


def frame(data: object, **options: object) -> DataFrame:
    """A `DataFrame`. pandas loads here, so that a fit that is never tabulated does without."""
    import pandas as pd

    return pd.DataFrame(data, **options)


class Salient(float):
    """A table's cell that is to stand out: after a star in text, and in bold on a page."""


def shown(value: object) -> str:
    """A table's cell as text."""
    if isinstance(value, Salient):
        return f"*{shown(float(value))}"
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if value != value:
        return ""
    return f"{value:.3f}" if value == 0 or 1e-4 <= abs(value) < 1e5 else f"{value:.2e}"
