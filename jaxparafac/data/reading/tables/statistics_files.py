"""Tables saved by SPSS and Stata, and Parquet files."""

from __future__ import annotations

from pathlib import Path

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.messages import optional_library, parsing
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.tables.frames import read_frame
from jaxparafac.errors import InputError

READSTAT_FILES = {
    ".sav": ("an SPSS file", "read_sav"),
    ".zsav": ("an SPSS file", "read_sav"),
    ".por": ("an SPSS portable file", "read_por"),
    ".dta": ("a Stata file", "read_dta"),
}


def read_spss_or_stata(path: Path, options: Options) -> Labelled:
    """The library makes declared missing codes NaN. Value labels name levels, never values."""
    _check_unnamed(options)
    kind, reader = READSTAT_FILES[path.suffix.lower()]
    read = getattr(optional_library("pyreadstat", kind), reader)
    encoding = {"encoding": options.encoding} if options.encoding and reader != "read_por" else {}
    with parsing(kind), path.open("rb") as stream:
        frame, declared = read(stream, **encoding)
    return read_frame(frame, options, declared.variable_value_labels)


def read_parquet(path: Path, options: Options) -> Labelled:
    _check_unnamed(options)
    parquet = optional_library("pyarrow.parquet", "a Parquet file")
    with parsing("a Parquet file"), path.open("rb") as stream:
        frame = parquet.ParquetFile(stream).read(use_pandas_metadata=True).to_pandas()
    return read_frame(frame, options)


def _check_unnamed(options: Options) -> None:
    if options.name is not None or options.skip:
        raise InputError(
            "The file holds one table and no title, so leave out the name and skip options. The "
            "value option picks a column."
        )
