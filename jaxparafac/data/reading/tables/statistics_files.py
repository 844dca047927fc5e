"""Tables saved by SPSS and Stata, and Parquet files."""

from __future__ import annotations

import io
import re
from pathlib import Path

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.messages import optional_library, parsing
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.tables.frames import read_frame
from jaxparafac.data.reading.text.spelling import duration_label

_ONE_TABLE = "The file holds one table and no title"
READSTAT_FILES = {
    ".sav": ("an SPSS file", "read_sav"),
    ".zsav": ("an SPSS file", "read_sav"),
    ".por": ("an SPSS portable file", "read_por"),
    ".dta": ("a Stata file", "read_dta"),
}
_DURATION = re.compile(r"[DM]?TIME")


def read_spss_or_stata(path: Path, options: Options) -> Labelled:
    """The library makes declared missing codes NaN. Value labels name levels, never values."""
    options.refuse("name", "skip", because=_ONE_TABLE)
    kind, reader = READSTAT_FILES[path.suffix.lower()]
    read = getattr(optional_library("pyreadstat", kind), reader)
    encoding = {"encoding": options.encoding} if options.encoding and reader != "read_por" else {}
    with parsing(kind):
        content = path.read_bytes()
        frame, declared = read(io.BytesIO(content), **encoding)
        labels, formats = declared.variable_value_labels, declared.original_variable_types
        # The library makes a time of day of a duration, so that 26 hours would be 2.
        if durations := [name for name in frame if _DURATION.match(formats.get(name) or "")]:
            plain, _ = read(io.BytesIO(content), disable_datetime_conversion=True, **encoding)
            for name in durations:
                frame[name] = plain[name]
                clock = {seconds: duration_label(seconds) for seconds in plain[name].dropna()}
                labels[name] = clock | labels.get(name, {})
    return read_frame(frame, options, labels)


def read_parquet(path: Path, options: Options) -> Labelled:
    options.refuse("name", "skip", because=_ONE_TABLE)
    parquet = optional_library("pyarrow.parquet", "a Parquet file")
    with parsing("a Parquet file"), path.open("rb") as stream:
        frame = parquet.ParquetFile(stream).read(use_pandas_metadata=True).to_pandas()
    return read_frame(frame, options)
