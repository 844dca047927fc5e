import json
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxparafac as jp
from jaxparafac import InputError, JaxparafacWarning, eem
from jaxparafac.cli import main


@pytest.fixture
def command(lakes, capsys, monkeypatch):
    def run(line):
        monkeypatch.setattr(sys, "argv", ["jaxparafac", "eem", "lakes", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


def test_prepare_leaves_the_planted_fluorescence(made_up):
    x = eem.prepare(made_up.x, absorbance=made_up.absorbance)
    errors = x - np.einsum("ir,jr,kr->ijk", *made_up.factors)
    assert errors.std() < 0.9  # The noise of a sample and of the blank is 0.71, before correction.


def test_a_blank_is_no_sample_however_it_is_given(lakes):
    expected = eem.prepare(lakes, raman_units=True)
    assert "blank" not in expected.sample
    water = (lakes / "blank.csv").rename(lakes / "water.csv")
    for blank in ("water", "wat*", water, eem.read(water)):
        assert_array_equal(eem.prepare(lakes, blank=blank, raman_units=True), expected)
    with pytest.raises(InputError, match="Raman units need a blank"):
        eem.prepare(lakes, raman_units=True)


def test_cropping_keeps_the_blanks_raman_peak(made_up):
    whole = eem.prepare(made_up.x, raman_units=True, scatter=False)
    part = eem.prepare(made_up.x, raman_units=True, scatter=False, excitation=(250, 300), drop="s1")
    assert_array_equal(part, whole[1:].sel(excitation=slice(250, 300)))


def test_wavelengths_padded_with_zeros_are_missing(made_up):
    x = made_up.x.copy()
    x[2, :3] = 0
    with pytest.warns(JaxparafacWarning, match="'s3': .* taken as not measured"):
        assert_array_equal(eem.prepare(x, scatter=False).isnull(), x[:-1] == 0)
    with pytest.warns(JaxparafacWarning, match="'s3': .* taken as not measured"):
        assert_array_equal(eem.subtract_blank(x, "blank").isnull(), x == 0)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--drop s99", "no sample 's99'"),
        ("--drop sample=s1,s98", "no sample 's98'."),
        ("--blank nowhere.csv", "no file or folder"),
        ("--width raman", "--width takes"),
        ("--emission 300", "LOWEST:HIGHEST"),
        ("--path-length 5", "give --absorbance"),
        ("--out lakes/a.csv", "join the input"),
        ("--scans 250:300:7", "a step that leads from the first to the last"),
        ("--openfluor model.nc", "must end in .txt"),
    ],
)
def test_the_command_names_a_mistake(command, line, cause):
    code, _, err = command(line)
    assert code == 2
    assert cause in err


def test_an_output_never_replaces_a_sample_in_a_subfolder(command, lakes):
    (lakes / "june").mkdir()
    sample = (lakes / "s1.csv").rename(lakes / "june" / "s1.csv")
    before = sample.read_bytes()
    assert command("--rank 1 --out lakes/june/s1.csv")[0] == 2
    assert sample.read_bytes() == before


def test_prepare_names_an_unknown_option_and_drops_a_sample_once(made_up):
    with pytest.raises(InputError, match="scatter has no option 'width'"):
        eem.prepare(made_up.x, scatter={"width": 10})
    twice, once = (eem.prepare(made_up.x, scatter=False, drop=d) for d in (["s1", "s1"], "s1"))
    assert twice.identical(once)


@pytest.mark.slow
def test_from_a_folder_to_every_output(command, made_up, tmp_path):
    code, out, err = command(
        "--absorbance absorbance --raman-area 2 --rank 3 --splits 2 --normalize --drop s12 --json "
        "--width raman=11:12 --out a.html --out a.nc --out a.csv --openfluor a.txt"
    )
    assert code == 0, err
    facts = json.loads(out)
    assert facts["stable"] == 1
    assert "raman −11/+12" in facts["corrections"][-1]
    order = np.argsort([row["emission"] for row in facts["table"]])
    fmax = eem.fmax(jp.load("a.nc")).to_numpy()
    assert_allclose(fmax[:, order], made_up.factors[0][:11] / 2, rtol=0.02, atol=0.3)
    assert_allclose(pd.read_csv("a.csv").query("mode == 'sample'").loading, fmax.ravel())
    assert "unit\tR.U.\n" in (tmp_path / "a.txt").read_text()
    assert (tmp_path / "a.html").read_text().count("<picture>") == 5


@pytest.mark.slow
def test_the_rank_is_chosen_and_notes_reach_the_report(lakes):
    (lakes / "log.txt").write_text("Sampled in May.\n")
    with pytest.warns(JaxparafacWarning, match="Passed over"):
        found = eem.analyze(lakes, absorbance="absorbance", max_rank=4, splits=2, starts=8)
    assert found.rank_choice.rank == 3
    assert "log.txt" in found.summary()
