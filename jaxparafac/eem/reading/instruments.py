"""The layout of each instrument's export, recognised by its content."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from jaxparafac.data.reading.messages import quoted
from jaxparafac.data.reading.text.sheets import Row, filled_width
from jaxparafac.eem.reading.exports import Export, OtherKindOfFile
from jaxparafac.eem.wavelengths import are_wavelengths, as_wavelength, as_wavelengths
from jaxparafac.errors import InputError

_AQUALOG_NET = re.compile(r"Sample\W+Blank", re.IGNORECASE)
_AQUALOG_DIVISOR = re.compile(r"Normali[sz]ed\Wby\W*(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)", re.IGNORECASE)
_CARY_SCAN = re.compile(r"(?:^|[_ ])(EX|EM)_(\d+(?:[.,]\d+)?)$", re.IGNORECASE)
_CARY_END = re.compile(r"^Stop \(nm\)\s+(\d+(?:[.,]\d+)?)")
_HITACHI_END = re.compile(r"^EM\s+End WL:\s+(\d+(?:[.,]\d+)?)")
_HITACHI_CEILING = 9999.9
_RAYLEIGH_REACH = 20


class Scan(NamedTuple):
    """One EEM, a row for each emission. A Shimadzu file leaves `excitation` as None."""

    values: np.ndarray
    emission: np.ndarray
    excitation: np.ndarray | None
    notes: tuple[str, ...] = ()
    subtracted: bool = False
    divisor: float | None = None
    """What the instrument's program has divided the values by."""
    name: str = ""
    """Its name within a file of several samples."""


def parse(export: Export) -> list[Scan]:
    if scans := _cary(export):
        return scans
    if scan := _matrix(export) or _shimadzu(export):
        return [scan]
    raise OtherKindOfFile(
        "The file holds no whole EEM, so it is truncated or of another kind. Exports of Aqualog, "
        "Cary Eclipse, FluoroMax, Hitachi and Shimadzu are read, and any matrix with wavelengths "
        "in its first row and column. For absorbance use eem.read_absorbance, and for a long "
        "table jaxparafac.read."
    )


def _cary(export: Export) -> list[Scan]:
    """A pair of columns for each scan, headed `name_EX_250.00`, and then a log of the settings."""
    at = next((at for at, row in enumerate(export.rows) if _CARY_SCAN.search(row.cells[0])), None)
    if at is None or any(export.rows[at].cells[1::2]):
        return []
    names = export.rows[at].cells[: filled_width(export.rows[at].cells) : 2]
    found = [match for name in names if (match := _CARY_SCAN.search(name))]
    rows = export.block(at + 1)
    if len(found) < len(names) or not rows:
        raise InputError(
            "The Cary export is truncated, or has scans of another kind among its own."
        )
    table = export.numbers(rows, 2 * len(names))
    scanned, values = as_wavelengths(table[:, 0], "The first column"), table[:, 1::2]
    unlike = (np.abs(table[:, ::2] - scanned[:, None]) > 0.5).any(axis=0)
    if unlike.any():
        raise InputError(
            f"The scan {names[unlike.argmax()]!r} has other wavelengths than the first. Export "
            "scans of one range, as the 3-D mode makes them."
        )
    notes: tuple[str, ...] = ()
    is_open = rows[-1] is export.rows[-1] and export.breaks < 2  # An empty line ends the scans.
    if not _check_end(export, _CARY_END, scanned) and is_open:
        notes = (f"The scans stop at {scanned[-1]:g} nm with no log, so they may be truncated.",)
    scans = []
    for name, columns in _cary_samples(found).items():
        what = f"The header of {quoted(name)}" if name else "The header"
        fixed = as_wavelengths((found[at][2] for at in columns), what)
        if found[0][1].upper() == "EM":
            scans.append(Scan(values[:, columns].T, fixed, scanned, notes, name=name))
        else:
            scans.append(Scan(values[:, columns], scanned, fixed, notes, name=name))
    return scans


def _cary_samples(headers: list[re.Match[str]]) -> dict[str, list[int]]:
    """The scans of each sample. A multicell holder repeats each wavelength under other names."""
    repeats = len({header[2] for header in headers}) < len(headers)
    samples = defaultdict(list)
    for at, header in enumerate(headers):
        samples[header.string[: header.start()] if repeats else ""].append(at)
    return samples


def _matrix(export: Export) -> Scan | None:
    """Wavelengths along the top and down the side: Aqualog, FluoroMax, Hitachi and plain files."""
    at = next((at for at, row in enumerate(export.rows) if _is_header(row)), None)
    if at is None:
        return None
    rows = export.block(at + 1)
    if not rows:
        return None
    header = export.rows[at].cells[: filled_width(export.rows[at].cells)]
    lacks_corner = as_wavelength(header[0]) and filled_width(rows[0].cells) == len(header) + 1
    if not as_wavelength(rows[0].cells[0]) and not are_wavelengths(r.cells[0] for r in rows[1:2]):
        return None
    across = as_wavelengths(header if lacks_corner else header[1:], "The header")
    table = export.numbers(rows, len(across) + 1)
    down, values = as_wavelengths(table[:, 0], "The first column"), table[:, 1:]
    if _check_end(export, _HITACHI_END, down):
        return Scan(values, down, across, _saturation(values, down, across))
    top = [" ".join(row.cells[:2]) for row in export.rows[at : at + 3]]
    subtracted = bool(_AQUALOG_NET.fullmatch(header[0]))
    divisors = (float(m[1].replace(",", ".")) for m in map(_AQUALOG_DIVISOR.match, top) if m)
    divisor = next((one for one in divisors if 0 < one < np.inf), None)
    if not (subtracted or divisor) and _is_transposed(values, down, across):
        return Scan(values.T, across, down, ("The rows are taken for excitation, not emission.",))
    return Scan(values, down, across, subtracted=subtracted, divisor=divisor)


def _shimadzu(export: Export) -> Scan | None:
    """Two columns, with one emission scan below another and no word of the excitation."""
    rows = export.block(0)
    if not rows or filled_width(rows[0].cells) != 2:
        return None
    first = as_wavelength(rows[0].cells[0])
    starts = [at for at, row in enumerate(rows) if as_wavelength(row.cells[0]) == first]
    if first is None or len(starts) < 2 or starts[1] < 2:
        return None
    table, length = export.numbers(rows, 2), starts[1]
    emission = as_wavelengths(table[:length, 0], "The first scan")
    astray = np.abs(table[:, 0] - np.resize(emission, len(table))) > 0.5
    if astray.any():
        raise InputError(
            f"Line {rows[astray.argmax()].line} breaks the order of wavelengths of the first scan, "
            "so a line is lost or the scans have unequal ranges. Export the file again."
        )
    if len(table) % length:
        raise InputError(
            f"The last scan has {len(table) % length} of {length} lines, so the file is "
            "truncated. Copy or export it again."
        )
    return Scan(table[:, 1].reshape(-1, length).T, emission, None)


def _is_header(row: Row) -> bool:
    """One with a few spoilt cells counts, so that they are named."""
    corner, *labels = row.cells[: filled_width(row.cells)]
    numbers = [number for label in labels if (number := as_wavelength(label))]
    if len(numbers) < max(2, 0.8 * len(labels)):
        return False
    # Intensities may look like wavelengths, but they do not run in one direction at an even pace.
    steps = np.diff(numbers)
    is_even = bool(steps[0] and np.allclose(steps, steps[0], rtol=0.1))
    return not as_wavelength(corner) or (is_even and len(numbers) == len(labels))


def _check_end(export: Export, setting: re.Pattern[str], scanned: np.ndarray) -> bool:
    """Whether the file says where its scans end. If it does, they must get there."""
    texts = (" ".join(row.cells[:6]) for row in export.rows)
    declared = next((as_wavelength(m[1]) for text in texts if (m := setting.search(text))), None)
    if declared is None:
        return False
    step = np.abs(np.diff(scanned)).max(initial=1)
    if np.abs(scanned - declared).min() > 0.9 * step:
        raise InputError(
            f"The scans stop at {scanned[-1]:g} nm, but the file's settings say {declared:g} nm, "
            "so it is truncated. Copy or export it again."
        )
    return True


def _saturation(
    values: np.ndarray, emission: np.ndarray, excitation: np.ndarray
) -> tuple[str, ...]:
    """Rayleigh scatter saturates the detector as a rule, and is removed anyway."""
    first, second = (np.abs(emission[:, None] - order * excitation) for order in (1, 2))
    if not np.any((values == _HITACHI_CEILING) & (np.minimum(first, second) > _RAYLEIGH_REACH)):
        return ()
    return (
        f"The detector is saturated at {_HITACHI_CEILING} outside the Rayleigh scatter. Dilute "
        f"the sample, or set the missing option to {_HITACHI_CEILING}.",
    )


def _is_transposed(values: np.ndarray, down: np.ndarray, across: np.ndarray) -> bool:
    """Emission lies at longer wavelengths than excitation, and next to none at shorter ones."""
    starts_later, ends_later = across.min() - down.min(), across.max() - down.max()
    if starts_later < 0 and ends_later < 0:
        return False
    by_range = starts_later + ends_later > 0
    shift = (down[:, None] - across)[~np.isnan(values)]
    sizes = np.abs(values[~np.isnan(values)])
    below, above = sizes[shift > _RAYLEIGH_REACH], sizes[shift < -_RAYLEIGH_REACH]
    if not below.size or not above.size:
        return bool(by_range)
    return bool(1.5 * above.mean() > below.mean() if by_range else above.mean() > 3 * below.mean())
