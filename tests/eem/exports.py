"""Made-up files in the layout of each instrument."""

import numpy as np
import xarray as xr

from benchmarks.real_data import FOLDER

INSTRUMENTS = FOLDER / "instruments"
EMISSION, EXCITATION = np.arange(280.0, 541, 4), np.arange(250.0, 361, 10)


def measured(seed=0):
    """A peak, Rayleigh scatter and noise, to the four decimals that the files keep."""
    em, ex = EMISSION[:, None], EXCITATION
    peak = 50 * np.exp(-(((em - 430) / 50) ** 2) - ((ex - 310) / 40) ** 2)
    ridges = sum(900 * np.exp(-(((em - order * ex) / 5) ** 2)) for order in (1, 2))
    return np.round(peak + ridges + np.random.default_rng(seed).normal(size=peak.shape), 4)


def labelled(values, names=None, emission=EMISSION, excitation=EXCITATION):
    names = names or [f"s{n}" for n in range(len(values))]
    grids = [("sample", names), ("emission", emission), ("excitation", excitation)]
    return xr.DataArray(np.array(values), grids)


def _rows(values, emission):
    return [
        [f"{em:g}", *(f"{v:.4f}" for v in row)] for em, row in zip(emission, values, strict=True)
    ]


def matrix(values, emission=EMISSION, excitation=EXCITATION, corner=""):
    return [[corner, *(f"{ex:g}" for ex in excitation)], *_rows(values, emission)]


def fluoromax(values):
    return matrix(values, corner="F1")


def aqualog(values):
    header, *rows = matrix(values[:, ::-1], excitation=EXCITATION[::-1], corner="Sample - Blank")
    padding = [""] * len(EXCITATION)
    return [header, ["nm", *padding], ["Normalized by 12.5", *padding], *rows]


def hitachi(values):
    settings = [
        ["Sample:", "'1"],
        ["Comment:", 'a 1" cell at 20 °C'],
        ["Model:", "F-7000 FL Spectrophotometer"],
        [],
        ["EX  End WL:", f"{EXCITATION[-1]:.1f} nm"],
        ["EM  End WL:", f"{EMISSION[-1]:.1f} nm"],
        ["Data Points"],
    ]
    return [*settings, ["", *(f"{ex:.3f}" for ex in EXCITATION)], *_rows(values, EMISSION)]


def cary(values):
    names = [f"lake_EX_{ex:.2f}" for ex in EXCITATION]
    rows = [[cell for v in row[1:] for cell in (row[0], v)] for row in _rows(values, EMISSION)]
    table = [
        [c for name in names for c in (name, "")],
        ["Wavelength (nm)", "Intensity (a.u.)"] * 12,
    ]
    log = [
        row
        for name, ex in zip(names, EXCITATION, strict=True)
        for row in (
            [],
            [name, ""],
            ["Instrument          Cary Eclipse"],
            [f"Stop (nm)           {EMISSION[-1]:.2f}"],
            ["[Excitation (nm)] ", f" {ex:.4f}"],
        )
    ]
    return [[*row, ""] for row in table + rows] + log


def multicell(samples):
    """A Cary file whose scans take the samples in turn."""
    scans = [(name, at) for at in range(len(EXCITATION)) for name in samples]
    header = [cell for name, at in scans for cell in (f"{name}_EX_{EXCITATION[at]:.2f}", "")]
    rows = [
        [cell for name, at in scans for cell in (f"{em:g}", f"{samples[name][row, at]:.4f}")]
        for row, em in enumerate(EMISSION)
    ]
    units = ["Wavelength (nm)", "Intensity (a.u.)"] * len(scans)
    return [header, units, *rows, [f"Stop (nm)           {EMISSION[-1]:.2f}"]]


def shimadzu(values):
    scans = (zip(EMISSION, scan, strict=True) for scan in values.T)
    return [[f"{em:<12.6f}", f"{value:<10.6f}"] for scan in scans for em, value in scan]


LAYOUTS = [aqualog, cary, fluoromax, hitachi, shimadzu, matrix]


def write(path, rows, delimiter="\t", decimal=".", newline="\r\n", encoding="utf-8"):
    lines = [delimiter.join(cell.replace(".", decimal) for cell in row) for row in rows]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes("".join(line + newline for line in lines).encode(encoding))
    return path
