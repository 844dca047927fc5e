"""Damaged files give an array or an `InputError`, and never another exception."""

from contextlib import suppress

import numpy as np
import pytest

from jaxparafac import InputError, eem
from tests.eem import exports
from tests.eem.exports import LAYOUTS, measured, write
from tests.eem.test_corrections import SPECTRA, X

pytestmark = pytest.mark.filterwarnings("ignore::jaxparafac.JaxparafacWarning")

_PIECES = [
    b"", b"\n", b"\t", b",", b";", b" ", b'"', b"\0", b"\xff", b"-", b".", b"0", b"1e999", b"1e308",
    b"nan", b"300", b"_EX_", b"_EM_250", b"\t\t\t", b"\n\n300\n", b"Normalized by 0", "²٣".encode(),
]  # fmt: skip
_SPECTRA = [[f"{nm:g}", f"{b:g}", f"{a:g}"] for nm, b, a in SPECTRA[::10].itertuples()]
ABSORBANCE = {
    "one": [row[:2] for row in _SPECTRA],
    "table": [["nm", "b", "a"], *_SPECTRA],
    "pairs": [["b", "", "a", ""], *([nm, b, nm, a] for nm, b, a in _SPECTRA)],
}
SHEET = [["sample", "blank", "absorbance", "dilution"], ["a", "b", "a", "2.5"], ["b", "", "", ""]]


def mutated(whole, random):
    """Half of the damage is done at the top, where the layout is recognised."""
    for _ in range(random.integers(1, 4)):
        lines = whole.splitlines(keepends=True) or [b""]
        at = random.integers(1 + min(len(whole), random.choice([300, len(whole)])))
        first, second = random.integers(min(len(lines), random.choice([5, len(lines)])), size=2)
        piece, length = _PIECES[random.integers(len(_PIECES))], random.choice([0, 1, 4, 40])
        whole = [
            whole[:at],
            whole[:at] + piece + whole[at + length :],
            whole[:at] + piece + whole[at + length :],
            b"".join(lines[:first] + lines[second:]),
            whole.replace(whole[at : at + 1] or b"\n", piece),
        ][random.integers(5)]
    return whole


def survives(rows, use, path, rounds):
    random = np.random.default_rng(0)
    wholes = [write(path, rows, delimiter).read_bytes() for delimiter in "\t,"]
    assert use(path).size
    for round_ in range(rounds):
        path.write_bytes(mutated(wholes[round_ % 2], random))
        with suppress(InputError):
            found = use(path)
            assert found.size
            assert not np.isinf(found).any()


ROUNDS = 30


@pytest.mark.parametrize("layout", [*LAYOUTS, exports.multicell])
def test_a_damaged_eem(layout, tmp_path):
    rows = layout({"a": X.values[0], "b": X.values[1]} if layout not in LAYOUTS else measured())
    given = {"excitation": exports.EXCITATION} if layout is exports.shimadzu else {}
    survives(rows, lambda path: eem.read(path, **given), tmp_path / "a.txt", ROUNDS)


@pytest.mark.parametrize("layout", ABSORBANCE)
def test_a_damaged_spectrum(layout, tmp_path):
    survives(ABSORBANCE[layout], eem.read_absorbance, tmp_path / "a.txt", ROUNDS)


def test_a_damaged_sheet(tmp_path):
    def use(path):
        return eem.prepare(X, sheet=path, absorbance=SPECTRA, scatter=False)

    survives(SHEET, use, tmp_path / "sheet.csv", ROUNDS)
