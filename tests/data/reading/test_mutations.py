"""A damaged file gives an array or an `InputError`, and never another exception."""

import io
import random
import re
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import rdata
import scipy.io

from jaxparafac.data.reading import read_labelled
from jaxparafac.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::jaxparafac.errors.DataWarning")

ROUNDS = 60
CUBE = np.random.default_rng(0).normal(size=(3, 2, 9)).round(2)
INDEX = pd.MultiIndex.from_product(
    [["p1", "p2", "p3"], ["anti", "read"], np.arange(1, 10) / 2], names=["id", "test", "time"]
)
LONG = pd.Series(CUBE.ravel(), INDEX, name="value")
RUNS = LONG.unstack("test").reset_index().eval("time = time + index // 9 / 10")
PIVOT = LONG.unstack(["test", "time"]).iloc[:, [0, 1, 9, 10]]
WIDE = PIVOT.set_axis(["anti1", "anti2", "read1", "read2"], axis=1)
TEXTS = {
    "long": (LONG.to_csv(), {}),
    "semicolons": (LONG.to_csv(sep=";", decimal=","), {"numeric": "time"}),
    "chosen": (LONG.to_csv(), {"where": {"time": "1..3"}, "repeats": "mean", "absent": "zero"}),
    "variables": (LONG.unstack("test").to_csv(), {"layout": "variables"}),
    "own stamps": (RUNS.to_csv(index=False), {"layout": "variables"}),
    "runs": (RUNS.to_csv(index=False), {"layout": "variables", "runs": "id"}),
    "long runs": (RUNS.melt(["id", "time"]).to_csv(index=False), {"runs": "id"}),
    "two headers": (PIVOT.to_csv(), {}),
    "declared headers": (PIVOT.to_csv(), {"headers": 2}),
    "merged": ("id,site,a,,b,\n,,1,2,1,2\np,u,5,6,7,8\n,v,4,3,2,1\nq,u,0,2,4,6\n,v,1,3,5,7\n", {}),
    "wide": (WIDE.to_csv(), {"layout": "wide", "slices": 2}),
    "stacked": (WIDE.to_csv() * 2, {"layout": "stacked", "slices": 2}),
}
CELLS = [
    "",
    " ",
    "NA",
    "inf",
    "-1e308",
    "1e999",
    "x",
    "1",
    "0",
    '"',
    "1,5",
    "note",
    "year",
    "²",
    "2020-01-01",
]


def mutated(content, rng):
    """Bytes, cells or lines changed, lost, or repeated."""
    for _ in range(rng.choice([1, 1, 2, 5])):
        kind = rng.choice([rb"(?s).", rb"[^,;\n<>\"]+", rb"[^\n]*\n"])
        spans = [found.span() for found in re.finditer(kind, content)] or [(0, 0)]
        start, end = rng.choice(spans[: rng.choice([12, None])])
        old, other = content[start:end], content[slice(*rng.choice(spans))]
        new = rng.choice([b"", old * 2, other, rng.randbytes(1), rng.choice(CELLS).encode()])
        content = content[:start] + new + (content[end:] if rng.random() < 0.95 else b"")
    return content


def in_archive(content, rng):
    """A checksum would refuse nearly any change to the archive itself."""
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(out := io.BytesIO(), "w") as new,
    ):
        target = rng.choice([name for name in old.namelist() if re.search("sheet|npy", name)])
        for name in old.namelist():
            new.writestr(name, mutated(old.read(name), rng) if name == target else old.read(name))
    return out.getvalue()


def survives(path, options, change=mutated, source=None):
    content, rng = path.read_bytes(), random.Random(0)
    read_labelled(source or path, **options)
    for _ in range(ROUNDS):
        path.write_bytes(change(content, rng))
        with suppress(InputError):
            found = read_labelled(source or path, **options)
            assert found.values.dtype == np.float64
            assert found.values.shape == tuple(map(len, found.levels))
            assert len(set(found.modes)) == found.values.ndim


@pytest.mark.parametrize("layout", TEXTS)
def test_text(write, layout):
    text, options = TEXTS[layout]
    survives(write(text), options)


@pytest.mark.slow
@pytest.mark.usefixtures("either_tokeniser")
@pytest.mark.parametrize("layout", ["long", "two headers"])
def test_text_in_bulk(write, layout):
    survives(write(TEXTS[layout][0]), TEXTS[layout][1])


@pytest.mark.parametrize("options", [{}, {"runs": "id"}])
def test_a_file_in_a_folder(write, options):
    for name, run in RUNS.groupby("id"):
        path = write(run.drop(columns="id").to_csv(index=False), f"{name}.csv")
    survives(path, options, source=path.parent)


BINARY = {
    "x.npy": lambda path: np.save(path, CUBE),
    "x.npz": lambda path: np.savez(path, x=CUBE, time=np.arange(9)),
    "x.xlsx": PIVOT.to_excel,
    "x.rda": lambda path: rdata.write_rda(path, {"x": CUBE, "n": np.arange(9.0)}, compression=None),
    "x.rds": lambda path: rdata.write_rds(
        path, LONG.reset_index().astype({"id": "category", "test": "category"}), compression=None
    ),
    "x.nc": lambda path: LONG.to_xarray().to_netcdf(path, engine="scipy"),
    "x.mat": lambda path: scipy.io.savemat(path, {"s": {"x": CUBE, "time": np.arange(9)}}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BINARY)
def test_binary_files(tmp_path, name):
    BINARY[name](path := tmp_path / name)
    if name == "x.mat":  # Its header tells the time, which would make each run another.
        path.write_bytes(b"MATLAB 5.0".ljust(116) + path.read_bytes()[116:])
    survives(path, {}, in_archive if name in ("x.npz", "x.xlsx") else mutated)
