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
from jaxparafac.data.reading.messages import note, parsing, quoted
from jaxparafac.data.reading.naming import distinct_modes
from jaxparafac.data.reading.options import Options
from jaxparafac.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_UNWRITTEN = {
    "i2": -32767, "i4": -2147483647, "i8": -9223372036854775806,
    "u2": 65535, "u4": 4294967295, "u8": 18446744073709551614,
    "f4": 9.969209968386869e36, "f8": 9.969209968386869e36,
}  # fmt: skip
"""What the NetCDF library leaves in a variable that declares no fill value. Bytes have none."""


def read_netcdf(path: Path, options: Options) -> Labelled:
    with parsing("a NetCDF file"), path.open("rb") as stream, ExitStack() as opened:
        opened.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", message="Duplicate dimension names")
        warnings.filterwarnings("ignore", message=".*(multiple fill values|Unable to decode time)")
        groups = {name: opened.enter_context(group) for name, group in _groups(stream).items()}
        arrays = {
            f"{prefix}/{name}".lstrip("/"): Stored(
                variable.shape, partial(_load, group, str(name)), listed=_is_data(group, str(name))
            )
            for prefix, group in groups.items()
            for name, variable in group.variables.items()
            if name in group.data_vars and variable.dtype.kind in "biufc"
        }
        return read_stored(arrays, options)


def _groups(stream: IO[bytes]) -> dict[str, xr.Dataset]:
    """As they are stored, so that one variable that xarray cannot decode spoils no other."""
    import xarray as xr

    signature = stream.read(4)
    stream.seek(0)
    if signature == b"CDF\x05":
        raise InputError("The format CDF-5 is not read. Convert it: nccopy -k nc4 old.nc new.nc")
    if signature.startswith(b"CDF"):
        return {
            "": xr.open_dataset(stream, engine="scipy", mask_and_scale=False, decode_times=False)
        }
    return xr.open_groups(stream, engine="h5netcdf", mask_and_scale=False, decode_times=False)


def _is_data(group: xr.Dataset, name: str) -> bool:
    """Dates, and the edges of a coordinate's cells, only describe the data."""
    edges = [variable.attrs.get("bounds") for variable in group.variables.values()]
    return name not in edges and not _holds_dates(group.variables[name])


def _holds_dates(variable: xr.Variable) -> bool:
    return " since " in str(variable.attrs.get("units"))


def _load(group: xr.Dataset, name: str) -> Labelled:
    variable = group.variables[name]
    levels = tuple(_labels(group[mode].variable, str(mode)) for mode in variable.dims)
    values = real_numbers(_decoded(variable, dates=False))
    values[_is_invalid(variable, values)] = np.nan
    return Labelled(values, distinct_modes(variable.dims), levels)


def _decoded(variable: xr.Variable, *, dates: bool) -> np.ndarray:
    import xarray as xr

    # Values whose unit is "days" are still numbers to analyse.
    alone = xr.Dataset({"_": variable.to_base_variable()})
    return xr.decode_cf(alone, decode_times=dates, decode_timedelta=False)["_"].to_numpy()


def _is_invalid(variable: xr.Variable, unpacked: np.ndarray) -> np.ndarray:
    """The cells that NetCDF's own library masks and xarray does not: unwritten or out of range."""
    stored, declared = variable.to_numpy(), variable.attrs
    invalid = np.zeros(stored.shape, dtype=bool)
    fill = _UNWRITTEN.get(stored.dtype.str[1:])
    if fill and (stored.dtype.kind == "f" or not {"_FillValue", "_Unsigned"} & declared.keys()):
        invalid |= stored == fill
    ends = declared.get("valid_min"), declared.get("valid_max")
    ends = declared["valid_range"] if np.size(declared.get("valid_range", ())) == 2 else ends
    for end, beyond in zip(map(np.asarray, ends), (np.less, np.greater), strict=True):
        if end.dtype.kind not in "iuf":
            continue
        if stored.dtype.kind == "f":
            invalid |= beyond(stored, end.astype(stored.dtype))
        elif end.dtype.kind == "f":  # Against the convention, some give it in the unpacked units.
            invalid |= beyond(unpacked, end)
        else:
            is_unsigned = str(declared.get("_Unsigned")).lower() == "true"
            kind = f"u{stored.itemsize}"
            invalid |= beyond(*(x.astype(kind) if is_unsigned else x for x in (stored, end)))
    return invalid


def _labels(coordinate: xr.Variable, mode: str) -> np.ndarray:
    try:
        labels = _decoded(coordinate, dates=True)
    except (ValueError, OverflowError, ImportError):
        labels = _decoded(coordinate, dates=False)
        calendar = coordinate.attrs.get("calendar", "standard")
        note(
            f"The levels of {quoted(mode)} keep their numbers, which are "
            f"{coordinate.attrs.get('units')} in the {calendar} calendar. To get dates for days or "
            "hours in any calendar, install the library cftime."
        )
    if labels.dtype.kind not in "SO":
        return np.array(labels)
    return np.array(
        [c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in labels]
    )
