"""A node of rdata's parse tree, and the meaning that R's classes give to its numbers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxparafac.data.reading.arrays.stored import real_numbers

if TYPE_CHECKING:
    import pandas as pd
    from rdata.parser import RData, RObject

_NUMERIC = ("LGL", "INT", "REAL", "CPLX")


class Node(NamedTuple):
    """An R object, with the file that it is in and the encoding of that file's text."""

    raw: RObject
    file: RData
    encoding: str

    @property
    def kind(self) -> str:
        return self.raw.info.type.name

    @property
    def is_numeric(self) -> bool:
        return self.kind in _NUMERIC

    @property
    def members(self) -> list[Node]:
        return [self._replace(raw=member) for member in self.raw.value]

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = self.attribute("dim")
        return tuple(map(int, lengths.raw.value)) if lengths else (len(self.raw.value),)

    def entries(self) -> dict[str, Node]:
        """Those of a pairlist, which is how R stores a workspace and an object's attributes."""
        entries, raw = {}, self.raw
        while raw is not None and raw.info.type.name == "LIST":
            entries[str(self._converted(raw.tag))] = self._replace(raw=raw.value[0])
            raw = raw.value[1]
        return entries

    def attribute(self, name: str) -> Node | None:
        attributes = self.raw.attributes
        return None if attributes is None else self._replace(raw=attributes).entries().get(name)

    def texts(self) -> list[str | None]:
        """A vector of text, or of numbers as text. R's NULL is empty."""
        if self.kind == "STR":
            return [text and str(text) for text in map(self._converted, self.raw.value)]
        return [str(number) for number in self.raw.value] if self.is_numeric else []

    def words(self, attribute: str) -> list[str]:
        found = self.attribute(attribute)
        return [text or "" for text in found.texts()] if found else []

    def numbers(self) -> np.ndarray:
        """In R's order, with NaN for NA and for the codes that haven took over as missing."""
        if "integer64" in self.words("class"):
            return real_numbers(self._long_integers())
        values = real_numbers(self.raw.value)
        if codes := self.attribute("na_values"):
            values[np.isin(values, codes.raw.value)] = np.nan
        if ends := self.attribute("na_range"):
            values[(ends.raw.value[0] <= values) & (values <= ends.raw.value[1])] = np.nan
        return values

    def value_labels(self) -> dict[float | str, str]:
        labels = self.attribute("labels")
        if not (labels and labels.is_numeric):
            return {}
        return dict(zip(labels.numbers().tolist(), labels.words("names"), strict=False))

    def columns(self, name: str) -> Iterator[tuple[str, pd.Series, Node]]:
        """A column of a data frame, or the several that a matrix or a frame within it holds."""
        if "data.frame" in self.words("class"):
            for inner, member in zip(self.words("names"), self.members, strict=True):
                yield from member.columns(f"{name}.{inner}" if name else inner)
            return
        series = self._series()
        if len(self.shape) != 2 or self.shape[1] == 1:
            yield name, series, self
            return
        height, width = self.shape
        dimnames = self.attribute("dimnames")
        labels = (dimnames.members[1].texts() if dimnames else []) or range(1, width + 1)
        for j, label in enumerate(labels):
            yield f"{name}.{label}", series.iloc[j * height : (j + 1) * height], self

    def _series(self) -> pd.Series:
        import pandas as pd

        classes = self.words("class")
        if self.kind == "VEC":
            return pd.Series([", ".join(map(str, cell.texts())) for cell in self.members])
        if not self.is_numeric:
            return pd.Series(self.texts(), dtype=object)
        if "factor" in classes:
            codes = np.ma.filled(self.raw.value, 0) - 1
            levels = [level or "NA" for level in self.words("levels")]
            return pd.Series(pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes))
        if "Date" in classes:
            return pd.Series(pd.to_datetime(np.floor(self.numbers()), unit="D"))
        if "POSIXct" in classes:
            moments = pd.to_datetime(self.numbers(), unit="s", utc=True).round("us")
            with suppress(KeyError, IndexError, ValueError):  # With no known zone, it stays UTC.
                moments = moments.tz_convert(self.words("tzone")[0] or "UTC")
            return pd.Series(moments.tz_localize(None))
        values = self._long_integers() if "integer64" in classes else self.raw.value
        is_whole = values.dtype.kind in "bi" and not np.ma.is_masked(values)
        declares = self.attribute("na_values") or self.attribute("na_range")
        return pd.Series(np.asarray(values) if is_whole and not declares else self.numbers())

    def _long_integers(self) -> np.ndarray:
        """The package bit64 keeps them in the bits of doubles."""
        integers = np.asarray(self.raw.value, dtype=np.float64).view(np.int64)
        return np.ma.masked_equal(integers, np.iinfo(np.int64).min)

    def _converted(self, raw: RObject | None) -> str | None:
        import rdata

        assert raw is not None, "every entry of a workspace and every attribute has a name"
        return rdata.conversion.convert(
            replace(self.file, object=raw), default_encoding=self.encoding
        )
