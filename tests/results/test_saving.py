import os
import subprocess
import sys
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxparafac as jp
from tests.samples import labelled, noisy, quietly, with_holes

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture
def fit():
    return jp.fit(labelled(noisy()), jp.Parafac(2))


@quietly
def test_a_loaded_fit_keeps_labels_and_scores_new_samples(tmp_path):
    coords = {
        "a/b =1+1": ["007", "NA", "<script>", "é", "", "$x_$", "[bold]", " x"],
        "nm": np.linspace(250.5, 300, 6),
        "day": pd.date_range("2020-01-01", periods=5),
    }
    x = xr.DataArray(with_holes(noisy() + 2), coords=coords, dims=list(coords))
    model = jp.Parafac(2, {"nm": jp.Linear(np.vander(np.arange(6.0), 4)), -1: jp.Ridge(0.01)})
    fit = jp.fit(x, model, preprocess=jp.Preprocess(center=[0, "nm"], scale=["nm"]), seed=2**63)
    fit.save(tmp_path / "fit.nc")
    loaded = jp.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.settings, loaded.loss, loaded.penalty) == (
        model,
        fit.settings,
        fit.loss,
        fit.penalty,
    )
    assert loaded.starts.equals(fit.starts)
    for mode in fit.modes:
        pd.testing.assert_frame_equal(loaded.loadings(mode), fit.loadings(mode))
    np.testing.assert_array_equal(loaded.transform(x[:2]), fit.transform(x[:2]))
    np.testing.assert_array_equal(loaded.reconstruct(original=True), fit.reconstruct(original=True))


def test_a_fit_of_format_1_opens_whole():
    """The file holds `Parafac(1)` of the outer product below, with one cell missing and scaled."""
    x = np.einsum("i,j,k->ijk", [1.0, 2, 3], [1.0, 2], [2.0, 1])
    fit = jp.load(FORMATS / "fit-1.nc")
    assert fit.model == jp.Parafac(1, {"item": jp.NonNegative()})
    assert (fit.settings.preprocess, fit.settings.seed) == (jp.Preprocess(scale=["item"]), 7)
    assert list(fit.loadings("person").index) == ["ann", "bo", "cy"]
    assert len(fit.starts) == 2
    np.testing.assert_allclose(fit.reconstruct(original=True), x, atol=1e-6)
    np.testing.assert_allclose(fit.transform(2 * x), 2 * fit.factors[0], atol=1e-6)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_loses_neither_the_fit_nor_the_old_file(tmp_path):
    (tmp_path / "fit.nc").write_bytes(b"old")
    script = """if True:
        import resource, sys, jaxparafac as jp
        fit = jp.load(sys.argv[1])
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, resource.RLIM_INFINITY))
        try:
            fit.save("~/fit.nc")
        except OSError as error:
            print(error)
        resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        fit.save("~/again.nc")
        assert jp.load("~/again.nc").loss == fit.loss
    """
    done = subprocess.run(
        [sys.executable, "-c", script, FORMATS / "fit-1.nc"],
        env=os.environ | {"HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Cannot write ~/fit.nc: File too large. The old file is as it was." in done.stdout
    assert (tmp_path / "fit.nc").read_bytes() == b"old"
    assert not list(tmp_path.glob(".draft*"))


@pytest.mark.parametrize(
    ("attribute", "value", "cause"),
    [
        ("format_version", 99, "Upgrade"),
        ("format", "other", "not a saved fit"),
        ("model", '{"class": "os.system", "fields": {}}', "needs the class os.system"),
        ("model", '{"class": "read", "fields": {}}', "needs the class read"),
        ("modes", "[", "damaged"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(fit, tmp_path, attribute, value, cause):
    fit.save(tmp_path / "fit.nc")
    with h5netcdf.File(tmp_path / "fit.nc", "a") as file:
        file.attrs[attribute] = value
    with pytest.raises(jp.InputError, match=cause):
        jp.load(tmp_path / "fit.nc")


def test_a_truncated_file_is_refused(fit, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(jp.InputError, match="damaged"):
        jp.load(path)
