"""What every result can do: print, display in a notebook, and write a report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING

from jaxparafac.data.files import PathLike, replacing
from jaxparafac.modes import Modes
from jaxparafac.present.document import Document, frame

if TYPE_CHECKING:
    import numpy as np
    from pandas import DataFrame


class Result:
    def _document(self) -> Document:
        raise NotImplementedError

    def _page(self) -> Document:
        """The report, which has room for more than a summary has."""
        return self._document()

    def summary(self) -> str:
        """The conclusion and its tables, as text."""
        from jaxparafac.present.text import as_text

        return as_text(self._document())

    def to_html(self, path: PathLike | None = None, *, source: str | None = None) -> str | None:
        """Write a self-contained report to `path`, or return it if there is none.

        Args:
            path: the file to write or replace.
            source: the name of the data, such as their file's, for the title.
        """
        from jaxparafac.present.html import as_page

        document = self._page()
        if source:
            document = document._replace(title=f"{source}: {document.title}")
        page = as_page(document)
        if path is None:
            return page
        with replacing(path) as draft:
            draft.write_text(page, encoding="utf-8")
        return None

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from jaxparafac.present.html import as_fragment

        return as_fragment(self._document())


def document_of(result: Result) -> Document:
    """For a result that quotes another's sections."""
    return result._document()


def plots() -> ModuleType:
    """The plotting functions, which load matplotlib."""
    from jaxparafac.present import plots

    return plots


def labelled_table(
    values: np.ndarray | Mapping[str, object],
    modes: Modes,
    axis: int,
    columns: Sequence[str] | None = None,
) -> DataFrame:
    """A table with one row for each level of a mode."""
    return frame(values, index=modes.levels[axis], columns=columns).rename_axis(modes.names[axis])
