"""NetCDF files, classic and version 4. Variables in a group are named `group/variable`."""

from __future__ import annotations

import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.arrays.stored import Stored, read_stored, real_numbers
from jaxparafac.data.reading.messages import parsing
from jaxparafac.data.reading.naming import distinct_modes
from jaxparafac.data.reading.options import Options

if TYPE_CHECKING:
    import xarray as xr

_UNWRITTEN = 9.969209968386869e36
"""What the NetCDF library leaves in a real variable that declares no fill value."""


def read_netcdf(path: Path, options: Options) -> Labelled:
    with parsing("a NetCDF file"), path.open("rb") as stream, ExitStack() as opened:
        opened.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", message="Duplicate dimension names")
        groups = {name: opened.enter_context(group) for name, group in _groups(stream).items()}
        arrays = {
            f"{prefix}/{name}".lstrip("/"): Stored(variable.shape, partial(_load, group, str(name)))
            for prefix, group in groups.items()
            for name, variable in group.variables.items()
            if name in group.data_vars and variable.dtype.kind in "biufc"
        }
        return read_stored(arrays, options)


def _groups(stream: IO[bytes]) -> dict[str, xr.Dataset]:
    import xarray as xr

    classic = stream.read(3) == b"CDF"
    stream.seek(0)
    # Values whose unit is "days" are still numbers to analyse.
    if classic:
        return {"": xr.open_dataset(stream, engine="scipy", decode_timedelta=False)}
    return xr.open_groups(stream, engine="h5netcdf", decode_timedelta=False)


def _load(group: xr.Dataset, name: str) -> Labelled:
    variable = group.variables[name]
    levels = tuple(_labels(group[dimension].to_numpy()) for dimension in variable.dims)
    values = real_numbers(variable.to_numpy())
    values[values == _UNWRITTEN] = np.nan
    return Labelled(values, distinct_modes(variable.dims), levels)


def _labels(coordinate: np.ndarray) -> np.ndarray:
    if coordinate.dtype.kind not in "SO":
        return np.array(coordinate)
    return np.array([c.decode() if isinstance(c, bytes) else str(c) for c in coordinate])
