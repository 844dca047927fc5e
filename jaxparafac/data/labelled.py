"""An array with a name for each mode and a label for each level.

The package carries this instead of a `DataArray`, so that the command line need not import xarray.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


class Labelled(NamedTuple):
    """`values` holds NaN where a cell is missing; `levels[m]` labels axis `m`, named `modes[m]`.

    Runs that were read with times of their own have numbered rows, and `stamps[i, k]` is the time
    of row `i` in run `k`: NaN, or empty text, beyond the end of the run.
    """

    values: np.ndarray
    modes: tuple[str, ...]
    levels: tuple[np.ndarray, ...]
    stamps: np.ndarray | None = None

    @classmethod
    def numbered(cls, values: np.ndarray) -> Labelled:
        """Name the modes `mode_0`, `mode_1`, ... and number their levels from zero."""
        modes = tuple(f"mode_{axis}" for axis in range(values.ndim))
        return cls(values, modes, tuple(np.arange(length) for length in values.shape))

    def take(self, levels: np.ndarray, axis: int) -> Labelled:
        """The levels at these positions of one mode, with their labels."""
        labels = (*self.levels[:axis], self.levels[axis][levels], *self.levels[axis + 1 :])
        stamps = self.stamps
        if stamps is not None and axis != 1:
            stamps = stamps.take(levels, min(axis, 1))
        return Labelled(self.values.take(levels, axis), self.modes, labels, stamps)

    def to_xarray(self) -> xr.DataArray:
        import xarray as xr

        coords = dict(zip(self.modes, self.levels, strict=True))
        array = xr.DataArray(self.values, dims=self.modes, coords=coords)
        if self.stamps is None:
            return array
        name = "stamp_" if "stamp" in self.modes else "stamp"
        return array.assign_coords({name: (self.modes[::2], self.stamps)})
