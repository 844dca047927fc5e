"""`read`, its twin for callers that must not import xarray, and the same for a data frame."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jaxparafac.data.files import expanded
from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.formats import read_path
from jaxparafac.data.reading.levels.choosing import chosen
from jaxparafac.data.reading.messages import located, opening
from jaxparafac.data.reading.options import MAX_CELLS, Options
from jaxparafac.data.reading.review.codes import warn_of_codes
from jaxparafac.data.reading.review.fluorometers import fluorometer_hint
from jaxparafac.data.reading.review.lookalikes import warn_of_lookalikes
from jaxparafac.data.reading.review.totals import warn_of_totals
from jaxparafac.data.reading.tables.frames import long_frame
from jaxparafac.errors import InputError
from jaxparafac.modes import Mode

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def read(
    path: str | os.PathLike[str],
    *,
    layout: str | None = None,
    modes: Sequence[str] | None = None,
    value: str | Sequence[str] | None = None,
    slices: int | None = None,
    labels: str | None = None,
    name: str | None = None,
    skip: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    max_cells: int = MAX_CELLS,
    missing: float | str | Sequence[float | str] | None = None,
    numeric: Mode | Sequence[Mode] | None = None,
    keep: Mapping[Mode, object] | None = None,
    drop: Mapping[Mode, object] | None = None,
    where: Mapping[str, object] | None = None,
    repeats: str | None = None,
    absent: str = "missing",
    runs: str | None = None,
    headers: int | None = None,
) -> xr.DataArray:
    """Read a file or a folder as a labelled float64 array, with NaN where a cell is missing.

    The ending gives the format: .xlsx, .xls, .sav, .dta, .parquet, .npy, .npz, .mat, .rda, .rds
    or .nc; anything else is delimited text. A folder holds one matrix a file. Labels in text stay
    as typed, in the order that the rows imply; where they imply none, numbers and dates are sorted.
    Whatever is passed over, or looks like a total or a missing code, gets a `DataWarning`.

    Args:
        path: The file or folder.
        layout: "long" (a column a mode, then the value), "variables" (a row a person and
            occasion, a column a variable), "wide" (slices side by side) or "stacked" (slices one
            below another). Without it a table is long, unless it may well be something else.
        modes: In a table, the columns that hold the modes. Elsewhere, names for the modes.
        value: The column of values, or several columns of variables.
        slices: The number of slices in a wide or stacked matrix whose header has one row.
        labels: What a matrix has labels for: "both", "rows", "columns" or "none".
        name: The array or sheet to read from a file with several, or a pattern such as "*.csv"
            for the files of a folder.
        skip: The number of lines to pass over at the top. Plain titles are found without it.
        delimiter: The character between cells, or "tab" or "space". Detected by default.
        decimal: The decimal mark, "." or ",". Detected by default.
        encoding: The encoding of the text, such as "cp1251". Detected by default.
        max_cells: A larger array is refused before it is allocated.
        missing: Numbers or words that stand for a missing value, such as `[99, "n.d."]`.
        numeric: The modes whose labels become numbers, in rising order.
        keep: For some modes, the only levels to keep, such as `{"year": [2020, 2021]}`.
            A range of numbers is written "250..400".
        drop: For some modes, levels to leave out.
        where: For some columns of a table, the labels of the only rows to read, such as
            `{"group": "control"}`. A column with one label left is no longer a mode.
        repeats: "mean" or "sum", for the values of a cell that is given more than once. Without
            it such a cell is an error.
        absent: "missing" or "zero": what a cell is that has no row in a table.
        runs: The column that tells apart runs or batches with rows of their own, or a name for
            the files of a folder. The runs become slices as `Parafac2` takes them. Runs whose
            time stamps plainly differ are found without it; "none" matches them by label.
        headers: The number of rows in the header, each of which is a mode. Detected by default.

    Returns:
        The array, with a dimension for each mode and its labels as coordinates.

    Raises:
        InputError: The file cannot be read, or can be read in two ways. The message names the
            cause and the remedy.

    Example:
        >>> import pathlib, tempfile
        >>> import jaxparafac as jp
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "scores.csv")
        ...     _ = path.write_text("id,anti1,anti2,read1,read2\\nA,1,2,10,99\\nB,3,4,30,40\\n")
        ...     x = jp.read(path, layout="wide", slices=2, missing=[99], numeric=["slice"])
        >>> x.sel(column="read", slice=2).values.tolist()
        [nan, 40.0]
    """
    # The arguments are the only local names here, so this hands on every one of them.
    return read_labelled(**locals()).to_xarray()


def read_labelled(path: str | os.PathLike[str], **given: Any) -> Labelled:
    """Do what `read` does, with the same options, and return the plain `Labelled` array."""
    options = Options.given(**given)
    source = expanded(path)
    with located(os.fspath(path)), opening():
        try:
            data = read_path(source, options)
        except InputError as error:
            hint = "" if "jaxparafac.eem" in str(error) else fluorometer_hint(source)
            raise InputError(f"{error}{hint}") from error.__cause__
        except MemoryError:
            raise InputError("The data do not fit in memory. Read a part of them.") from None
        data = chosen(data, options)
    return _reviewed(data)


def from_frame(frame: pd.DataFrame | pd.Series) -> Labelled:
    """The array in a long DataFrame (a column a mode, then the value) or a MultiIndex Series.

    Labels keep their type, and levels are ordered as in a file. An index counts as modes if it is
    named or has several levels. Errors count rows from 0, as `iloc` does.
    """
    return _reviewed(long_frame(frame))


def _reviewed(data: Labelled) -> Labelled:
    warn_of_lookalikes(data)
    warn_of_totals(data)
    warn_of_codes(data)
    return data
