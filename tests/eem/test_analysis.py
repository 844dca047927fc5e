import json
import re
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxparafac as jp
from jaxparafac import InputError, JaxparafacWarning, eem
from jaxparafac.cli import main
from tests.eem.exports import INSTRUMENTS
from tests.reference import needs_data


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
        ("--correction em.csv", "emission=FILE"),
        ("--baseline 680:700", "baseline is that of the absorbance"),
        ("--below none", "'zero', 'keep' or 'missing'"),
        ("--threshold 95", "at most 1"),
        ("--sheet nowhere.csv", "nowhere.csv: There is no such file"),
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
        "--threshold 0.97 --below keep --width raman=11:12 "
        "--out a.html --out a.nc --out a.csv --openfluor a.txt"
    )
    assert code == 0, err
    facts = json.loads(out)
    assert facts["stable"] == 1
    assert facts["corrections"][-2].endswith("ridge kept")
    assert "raman −11/+12" in facts["corrections"][-1]
    order = np.argsort([row["emission"] for row in facts["table"]])
    fmax = eem.fmax(jp.load("a.nc")).to_numpy()
    assert_allclose(fmax[:, order], made_up.factors[0][:11] / 2, rtol=0.02, atol=0.3)
    assert_allclose(pd.read_csv("a.csv").query("mode == 'sample'").loading, fmax.ravel())
    assert "unit\tR.U.\n" in (tmp_path / "a.txt").read_text()
    assert (tmp_path / "a.html").read_text().count("<picture>") == 5
    assert (facts["validated"], facts["threshold"], len(facts["congruence"])) == (True, 0.97, 3)
    for file in ("a.txt", "a.html"):
        assert re.search(
            "Validated by .*S4C6T3.* congruence of 0.97", (tmp_path / file).read_text()
        )


@pytest.mark.slow
def test_the_rank_is_chosen_and_notes_reach_the_report(lakes):
    (lakes / "log.txt").write_text("Sampled in May.\n")
    with pytest.warns(JaxparafacWarning, match="Passed over"):
        found = eem.analyze(lakes, absorbance="absorbance", max_rank=4, splits=2, starts=8)
    assert found.rank_choice.rank == 3
    assert "log.txt" in found.summary()
    titles = [axes.get_title() for axes in found.plot_ranks().axes[::2]]
    assert titles == ["Rank 1", "Rank 2", "Rank 3 (chosen)", "Rank 4"]
    assert [len(axes.lines) for axes in found.plot_halves().axes] == [12] * 3
    assert (found.validated, found.validation.threshold, found.outliers) == (True, 0.95, [])


@pytest.mark.slow
def test_a_component_of_one_sample_is_not_validated_and_the_sample_is_named(made_up):
    x = eem.prepare(made_up.x, absorbance=made_up.absorbance)
    x[4] += 60 * np.exp(-(((x.emission - 520) / 15) ** 2) - ((x.excitation - 300) / 15) ** 2)
    options = {"splits": "s4c6t3", "starts": 8}
    with pytest.warns(JaxparafacWarning, match="not validated"):
        found = eem.analyze(x, 4, **options)
    assert (found.validated, found.outliers) == (False, ["s5"])
    assert "Component 4 did not always come back" in " ".join(found.summary().split())
    found = eem.analyze(x, max_rank=4, **options)
    assert (found.rank_choice.rank, len(found.table), found.validated) == (4, 3, True)
    assert "Rank 3 is the highest that is validated" in found.summary()
    assert "Badly fitted: 's5'" in found.summary()


@pytest.mark.slow
def test_stray_light_below_the_excitation_is_zeroed_or_warned_of(made_up):
    x = eem.prepare(made_up.x, absorbance=made_up.absorbance, scatter=False)
    shift = x.emission - x.excitation
    x = x + made_up.factors[0][:, :1, None] * ((shift < 0) & (shift > -60)).values
    options = {"splits": 0, "starts": 8}
    found = eem.analyze(x, 3, **options)
    assert sorted(found.table["excitation"]) == [280, 315, 365]
    with pytest.warns(JaxparafacWarning, match="which no fluorophore can do"):
        assert "no fluorophore" in eem.analyze(x, 3, scatter={"below": "keep"}, **options).notes[0]


@needs_data
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxparafac.JaxparafacWarning")
def test_no_component_of_real_waters_emits_below_its_excitation():
    fit = eem.analyze(INSTRUMENTS / "water/EEMs", 3, excitation=(250, 450), splits=0, starts=4).fit
    emission, excitation = (fit.loadings(mode) for mode in ("emission", "excitation"))
    dark = emission.index.to_numpy(float)[:, None] < excitation.index.to_numpy(float) - 15
    for name in emission:
        cells = np.outer(emission[name], excitation[name])
        assert cells[dark].max() < 0.1 * cells.max()
