"""`read`: one array from the files of many samples."""

import json
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxparafac.data.reading.messages import listing
from jaxparafac.data.reading.options import Options
from jaxparafac.eem.notes import Step, history, in_nm, note, recorded, span
from jaxparafac.eem.reading.exports import open_export
from jaxparafac.eem.reading.folders import (
    Paths,
    common_folder,
    names_of,
    note_passed_over,
    read_each,
)
from jaxparafac.eem.reading.instruments import Scan, parse
from jaxparafac.eem.wavelengths import as_wavelengths, nearest
from jaxparafac.errors import InputError

MODES = ("sample", "emission", "excitation")
FOLDER = "folder"
BASE = "within"
"""The attribute of the folders that says which one they all lie in."""
KIND = "an EEM"
DIVISORS = "normalized_by_instrument"
_SUBTRACTED = "subtracted_by_instrument"


class Folder(NamedTuple):
    """EEMs, the file of each by its name, and what to call each file that holds none."""

    eems: xr.DataArray
    files: dict[str, Path]
    others: dict[Path, str]


def read(
    path: Paths,
    *,
    pattern: str | None = None,
    excitation: ArrayLike | None = None,
    missing: ArrayLike = (),
    decimal: str | None = None,
) -> xr.DataArray:
    r"""Read a fluorometer's exports, with the values as they were saved.

    Horiba Aqualog and FluoroMax, Agilent Cary Eclipse, Hitachi and Shimadzu files are recognised
    by their content, as is any matrix with wavelengths in its first row and column. A sample is
    named after its file, or by the header where a Cary file holds several. Blanks are read like
    samples; `split_blanks` sets them apart.

    Args:
        path: A file, a folder with any subfolders, or a list of these.
        pattern: Which files of a folder to read, such as `"*PEM.dat"`. By default every EEM.
        excitation: The wavelength of each scan, for Shimadzu files, which do not state them. By
            default they are inferred from the Rayleigh scatter, with a note.
        missing: Numbers and words that stand for no measurement, such as 9999.9 or "OVER".
        decimal: The decimal mark, "." or ",". Detected by default.

    Returns:
        An array `(sample, emission, excitation)` with rising wavelengths in nm, and NaN where a
        file lacks a cell. If the files lie in several folders, the coordinate `folder` says
        where each sample came from, and matches it with its blank.

    Raises:
        InputError: A file is truncated or damaged, or shares too few wavelengths with the others.

    Example:
        >>> import pathlib, tempfile
        >>> from jaxparafac import eem
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = pathlib.Path(folder, "lake.csv").write_text(",260,250\n400,2,1\n410,4,3\n")
        ...     x = eem.read(folder)
        >>> x.sample.values.tolist(), x.excitation.values.tolist(), x.values.tolist()
        (['lake'], [250.0, 260.0], [[[1.0, 2.0], [3.0, 4.0]]])
    """
    found = read_folder(
        path, pattern=pattern, excitation=excitation, missing=missing, decimal=decimal
    )
    note_passed_over(found.others.values(), KIND)
    return found.eems


def read_folder(
    path: Paths,
    *,
    pattern: str | None = None,
    excitation: ArrayLike | None = None,
    missing: ArrayLike = (),
    decimal: str | None = None,
) -> Folder:
    codes = None if missing is None else np.array(missing, object).ravel().tolist()
    options = Options.given(missing=codes, decimal=decimal)
    read, others = read_each(path, lambda file: parse(open_export(file, options)), KIND, pattern)
    found = [(file, scan) for file, scans in read.items() for scan in scans]
    names = names_of([(file, scan.name) for file, scan in found])
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"More than one sample is named {listing(twice)}. Rename or remove one.")
    files, scans = (dict(zip(names, each, strict=True)) for each in zip(*found, strict=True))
    x = _with_earlier_steps(_stacked(scans, excitation, options), scans)
    if named := [*(f"{number:g}" for number in options.missing_numbers), *options.missing_words]:
        x = recorded(x, Step.CODES, ", ".join(named))
    base = common_folder(read)
    folders = [file.parent.relative_to(base).as_posix() for file in files.values()]
    if len(set(folders)) > 1:
        x = x.assign_coords({FOLDER: (MODES[0], folders, {BASE: base.as_posix()})})
    return Folder(x, files, others)


def are_subtracted(eems: xr.DataArray) -> np.ndarray:
    """Which samples the instrument's program has subtracted a blank from."""
    if Step.INSTRUMENT_BLANK in history(eems):  # All of them, even if they have been renamed.
        return np.ones(len(eems), bool)
    return np.isin(eems[MODES[0]].values.astype(str), eems.attrs.get(_SUBTRACTED, "").splitlines())


def divisors(eems: xr.DataArray) -> np.ndarray:
    """What the instrument's program has divided each sample by, shaped to multiply the EEMs."""
    known = json.loads(eems.attrs.get(DIVISORS, "{}"))
    return np.reshape([known.get(str(name), 1.0) for name in eems[MODES[0]].values], (-1, 1, 1))


def _with_earlier_steps(x: xr.DataArray, scans: dict[str, Scan]) -> xr.DataArray:
    """With what the files say was done to them, as text, which NetCDF can keep."""
    if subtracted := [name for name, scan in scans.items() if scan.subtracted]:
        some = f"from {listing(subtracted)}" if len(subtracted) < len(scans) else ""
        x = recorded(x, Step.INSTRUMENT_BLANK, some)
        x.attrs[_SUBTRACTED] = "\n".join(subtracted)
    if divided := {name: scan.divisor for name, scan in scans.items() if scan.divisor}:
        some = listing(divided) if len(divided) < len(scans) else "the samples"
        x = recorded(x, Step.INSTRUMENT_SCALE, f"{some} (by {span(list(divided.values()))})")
        x.attrs[DIVISORS] = json.dumps(divided)
    return x


def _stacked(
    scans: dict[str, Scan], excitation: ArrayLike | None, options: Options
) -> xr.DataArray:
    _pass_on_notes(scans)
    columns = _excitations(scans, excitation)
    emission, rows_at = _shared_grid({name: s.emission for name, s in scans.items()}, MODES[1])
    excited, columns_at = _shared_grid(columns, MODES[2])
    shape = (len(scans), len(emission), len(excited))
    options.check_size(shape, MODES)
    values = np.full(shape, np.nan)
    for matrix, (name, scan) in zip(values, scans.items(), strict=True):
        matrix[np.ix_(rows_at[name], columns_at[name])] = scan.values
    values[np.isin(values, options.missing_numbers)] = np.nan
    return xr.DataArray(values, list(zip(MODES, (list(scans), emission, excited), strict=True)))


def _shared_grid(
    grids: dict[str, np.ndarray], mode: str
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Every wavelength of any sample, rising, and the places of each sample's own among them."""
    counts = Counter(tuple(np.sort(grid)) for grid in grids.values())
    usual = union = np.array(counts.most_common(1)[0][0])
    model = next(name for name, grid in grids.items() if np.array_equal(np.sort(grid), usual))
    unlike = []
    for name, grid in grids.items():
        shared = nearest(usual, grid)[1].sum()
        if shared < min(len(grid), len(usual)) / 2:
            raise InputError(
                f"The {mode} of {name!r} ({in_nm(np.sort(grid))}) shares only {shared} wavelengths "
                f"with that of {model!r} ({in_nm(usual)}). Read them apart, and bring one to the "
                "other's grid with its interp method."
            )
        if shared < max(len(grid), len(usual)):
            unlike.append(name)
            union = np.union1d(union, grid[~nearest(union, grid)[1]])
    if unlike:
        note(
            f"The {mode} of {listing(unlike)} differs from that of {model!r}: {unlike[0]!r} has "
            f"{in_nm(np.sort(grids[unlike[0]]))}, against {in_nm(usual)}. They are aligned, with "
            "missing cells where a file has none. Check that no file is truncated."
        )
    return union, {name: nearest(union, grid)[0] for name, grid in grids.items()}


def _pass_on_notes(scans: dict[str, Scan]) -> None:
    concerned = defaultdict(list)
    for name, scan in scans.items():
        for text in scan.notes:
            concerned[text].append(name)
    for text, names in concerned.items():
        note(f"{listing(names)}: {text}")


def _excitations(scans: dict[str, Scan], given: ArrayLike | None) -> dict[str, np.ndarray]:
    """Each file's excitation wavelengths. Files of one shape that state none share theirs."""
    found = {name: scan.excitation for name, scan in scans.items() if scan.excitation is not None}
    alike = defaultdict(list)
    for name, scan in scans.items():
        if name not in found:
            alike[scan.values.shape, tuple(scan.emission)].append(name)
    if given is not None and not alike:
        raise InputError(
            "These files state their excitation wavelengths, so leave out the excitation option. "
            "To keep some of them, use the array's sel method."
        )
    for names in alike.values():
        group = [scans[name] for name in names]
        grid = _inferred(group, names) if given is None else _given(given, group[0], names)
        found |= dict.fromkeys(names, grid)
    return found


def _given(given: ArrayLike, scan: Scan, names: list[str]) -> np.ndarray:
    grid = as_wavelengths(np.ravel(given), "The excitation option")
    if len(grid) != scan.values.shape[1]:
        raise InputError(
            f"The excitation option has {len(grid)} wavelengths, but {listing(names)} has "
            f"{scan.values.shape[1]} scans. Give one for each, or check if the file is truncated."
        )
    return grid


def _inferred(group: list[Scan], names: list[str]) -> np.ndarray:
    from jaxparafac.eem.reading.excitation import from_scatter

    grid = from_scatter(np.nansum([scan.values for scan in group], axis=0), group[0].emission)
    lack = f"{listing(names)}: Shimadzu files do not state their excitation wavelengths"
    if grid is None:
        raise InputError(
            f"{lack}, and no Rayleigh scatter shows them here. Set the excitation option to those "
            f"of the {group[0].values.shape[1]} scans."
        )
    note(
        f"{lack}. By the Rayleigh scatter they are {grid[0]:g} to {grid[-1]:g} nm in steps of "
        f"{abs(grid[1] - grid[0]):g}. If they are not, set the excitation option."
    )
    return grid
