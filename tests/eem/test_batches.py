"""Whole folders: pairing, sample sheets, curves, masks, and corrections that are made once."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from jaxparafac import InputError, JaxparafacWarning, eem
from tests.eem import exports
from tests.eem.exports import EMISSION, EXCITATION, INSTRUMENTS, labelled, matrix, measured, write
from tests.eem.test_corrections import AREA, BLANK, FACTORS, SPECTRA, WATER, X, in_folders
from tests.reference import needs_data

A, B = X.values
quietly = pytest.mark.filterwarnings("ignore::jaxparafac.JaxparafacWarning")


def says(words):
    return pytest.warns(JaxparafacWarning, match=words)


def prepared(x, **options):
    return eem.prepare(x, scatter=False, **options)


@pytest.fixture
def queue(tmp_path):
    in_folders(tmp_path, {"aSEM.dat": A, "aBEM.dat": WATER, "bSEM.dat": B, "bBEM.dat": 2 * WATER})
    for name, spectrum in SPECTRA.items():
        spectrum.to_csv(tmp_path / f"{name}ABS.dat", sep="\t", header=False)
    return tmp_path


def test_an_aqualogs_runs_are_paired(queue):
    net = np.array([A - WATER, B - 2 * WATER])
    assert_allclose(prepared(queue, raman_units=True), net * FACTORS / [[[AREA]], [[2 * AREA]]])
    assert_allclose(prepared(queue, blank="*BEM"), net * FACTORS)
    with says("Passed over.*'aABS.dat'"):
        assert_allclose(prepared(queue, absorbance=False), net)
    (queue / "aABS.dat").unlink()
    with says("no sample needs: 'aBEM'"):
        assert_allclose(prepared(queue, drop="aSEM")[0], net[1] * FACTORS[1])


def test_processed_files_give_way_to_raw_ones_and_are_not_corrected_again(queue):
    write(queue / "aPEM.dat", exports.aqualog(B))
    with says("Left out, as their SEM files.*'aPEM'"):
        assert_allclose(prepared(queue)[0], (A - WATER) * FACTORS[0])
    for name in ("aSEM", "aABS"):
        (queue / f"{name}.dat").unlink()
    with says("'aPEM': The file says 'Sample - Blank'|normalized 'aPEM' but not") as caught:
        found = prepared(queue, absorbance=False, reading={"pattern": "*EM.dat"})
    assert len(caught) == 2
    assert_allclose(found, [B, B - 2 * WATER])


@pytest.mark.parametrize("name", ["{}_blank", "BLK-{}", "{} MQ"])
@pytest.mark.parametrize("folders", [("", ""), ("april/", "may/")])
def test_each_sample_gets_the_blank_of_its_name(tmp_path, name, folders):
    for folder, sample, values, lamp in zip(folders, "ab", (A, B), (1, 2), strict=True):
        own = {sample: lamp * values, name.format(sample): lamp * WATER}
        in_folders(tmp_path, {f"{folder}{stem}.csv": one for stem, one in own.items()})
    assert_allclose(prepared(tmp_path, raman_units=True), (X - WATER) / AREA, atol=1e-12)


def test_a_sample_without_its_own_blank_is_named_and_another_days_is_not_taken(tmp_path):
    in_folders(
        tmp_path, {"x/a.csv": A, "x/a_blank.csv": WATER, "x/b.csv": B, "x/mq.csv": 2 * WATER}
    )
    with says("'b' has no blank of its own, so 'mq'"):
        assert_allclose(prepared(tmp_path / "x"), [A - WATER, B - 2 * WATER])
    days = {"1/2.csv": A, "1/blank_1.csv": WATER, "2/3.csv": B, "2/blank_2.csv": 2 * WATER}
    in_folders(tmp_path / "y", days)
    assert_allclose(prepared(tmp_path / "y"), [A - WATER, B - 2 * WATER])


@pytest.mark.parametrize("name", ["Sauvignon_blanc", "nano-TiO2"])
def test_a_blank_must_look_like_one(name):
    x = labelled([A, B / 3, WATER], ["Merlot", name, "blank"])
    with says(f"'{name}': .* kept as one"):
        assert_allclose(prepared(x), x[:2] - WATER)
    with says(f"The blank '{name}' fluoresces"):
        assert_allclose(prepared(x[:2], blank=name)[0], A - B / 3)


def test_a_blank_among_faint_samples_is_known_by_its_raman_peak():
    made_up = eem.simulate(2).x
    water, more = made_up[-1].values, (made_up[0] - made_up[-1]).values
    x = made_up.copy(data=[water + more / 20, water + more / 15, water + more / 40])
    assert eem.split_blanks(x)[1].sample.values.tolist() == ["blank"]


def test_a_cary_file_is_split_into_its_samples(tmp_path):
    write(tmp_path / "run.csv", exports.multicell({"a": A, "pale ale": B}), ",")
    x = eem.read(tmp_path)
    assert x.sample.values.tolist() == ["a", "pale ale"]
    assert_array_equal(x, X)
    write(tmp_path / "second.csv", exports.multicell({"a": B, "c": A}), ",")
    assert eem.read(tmp_path).sample.values.tolist() == ["run/a", "pale ale", "second/a", "c"]


@pytest.fixture
def bench(tmp_path):
    files = {"eems/a.csv": A, "eems/b.csv": B, "eems/w1.csv": WATER, "eems/w2.csv": 2 * WATER}
    in_folders(tmp_path, files | {"other/w3.csv": 2 * WATER})
    (tmp_path / "uv").mkdir()
    SPECTRA["a"].to_csv(tmp_path / "uv/01.first.txt")
    SPECTRA["b"].to_csv(tmp_path / "uv/02.second.txt")
    return tmp_path


SHEET = pd.DataFrame(
    {
        "Sample": ["b", "a"],
        "Blank": ["w2", "w1"],
        "Absorbance": ["02.second", "01.first"],
        "Dilution factor": [2.5, 1],
    }
)
BY_SHEET = np.array([A - WATER, 2.5 * (B - 2 * WATER)]) * FACTORS


def test_every_form_of_sample_sheet(bench):
    files = SHEET.assign(
        Sample=["b.csv", "eems/a.csv"],
        Blank=["w2.csv", "eems\\w1.csv"],
        Absorbance="uv/" + SHEET.Absorbance + ".txt",
    )
    files.to_csv(bench / "sheet.csv", sep=";", decimal=",", index=False)
    SHEET.to_excel(bench / "sheet.xlsx", startrow=2)
    assert_allclose(prepared(bench / "eems", sheet=bench / "sheet.csv"), BY_SHEET)
    for sheet in (SHEET, SHEET.set_index("Sample"), bench / "sheet.xlsx"):
        found = prepared(bench / "eems", sheet=sheet, absorbance=bench / "uv")
        assert_allclose(found, BY_SHEET)
    assert "dilution (1 to 2.5)" in found.history
    with says("Passed over, as not holding an EEM: 'sheet.csv', 'sheet.xlsx'.$"):
        assert_allclose(prepared(bench, sheet=SHEET, drop="w3"), BY_SHEET)
    outside = SHEET.assign(Blank=[bench / "other/w3.csv", bench / "eems/w1.csv"])
    assert_allclose(prepared(X, sheet=outside, absorbance=bench / "uv"), BY_SHEET)


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        (SHEET.assign(Sample=["b", "aa"]), "no row for 'a'"),
        (SHEET.assign(Sample="a"), "more than one row for 'a'"),
        (SHEET.assign(Blank=["w1", "w9"]), "'w9' as the blank"),
        (SHEET.assign(Absorbance=["03.third", ""]), "'03.third' as the absorbance"),
        (SHEET.assign(**{"Dilution factor": ["1:50", "2x"]}), "dilution of 'b' .* not '1:50'"),
        (SHEET.assign(**{"Dilution factor": [2, 0]}), "dilution of 'a'"),
        (SHEET[["Sample"]], "heading 'sample' beside"),
    ],
)
def test_a_mistake_in_the_sheet_is_named(bench, sheet, cause):
    with pytest.raises(InputError, match=cause):
        prepared(bench / "eems", sheet=sheet, absorbance=bench / "uv")


def test_what_the_sheet_holds_in_vain_is_noted():
    with says("not used: 'dilutoin'"):
        prepared(X, sheet=pd.DataFrame({"sample": ["a", "b"], "blank": "", "dilutoin": 2}))
    with says("No dilution is given for 'a'"):
        prepared(X, sheet=pd.DataFrame({"dilution": [None, 2]}, ["a", "b"]))
    with says("lists 'c', but no such sample"):
        prepared(X, sheet=pd.DataFrame({"dilution": 2}, ["a", "b", "c"]))


def test_what_the_sheet_gives_a_blank_is_a_sample():
    x = labelled([A, 2 * WATER, WATER], ["a", "field blank", "water"])
    sheet = pd.DataFrame({"blank": "water"}, ["a", "field blank"])
    assert_allclose(prepared(x, sheet=sheet), [A - WATER, WATER])


CURVES = {
    "emission": pd.Series([1.0, 5.0], [200, 600]),
    "excitation": pd.Series([4.0, 2.0], [200, 400]),
}


def test_the_curves_correct_the_samples_and_the_raman_peak(tmp_path):
    factors = np.outer(EMISSION / 100 - 1, 6 - EXCITATION / 100)
    area = eem.raman_area(BLANK * factors).item()
    for mode, curve in CURVES.items():
        curve.to_csv(tmp_path / f"{mode[:2]}corr.csv")
    for correction in (CURVES, list(CURVES.values()), sorted(tmp_path.iterdir(), reverse=True)):
        for water in (True, BLANK):
            found = prepared(X, blank=BLANK, correction=correction, raman_units=water)
            assert_allclose(found, (X - WATER) * factors / area)
    with pytest.raises(InputError, match=r"emission correction runs .* --emission 300:600"):
        prepared(X, correction={"emission": pd.Series(1.0, [300, 600])})
    with pytest.raises(InputError, match="factors above zero"):
        prepared(X, correction={"emission": CURVES["emission"] - 3})
    with pytest.raises(InputError, match="which curve is which"):
        prepared(X, correction=tmp_path / "emcorr.csv")


def test_the_absorbances_baseline_is_offered_and_taken_off():
    raised = SPECTRA.reindex([*SPECTRA.index, 680, 690, 700], fill_value=0).add([0.05, 0.01])
    with says("absorbance of 'b' is still up to 0.05 .* baseline=True"):
        eem.correct_inner_filter(X, raised)
    for baseline in (True, (650, 690)):
        assert_allclose(prepared(X, absorbance=raised, baseline=baseline), X * FACTORS)
    with pytest.raises(InputError, match="no value from 680 to 700 nm"):
        prepared(X, absorbance=SPECTRA, baseline=True)


@pytest.mark.parametrize("order", [1, 2])
def test_masked_zeros_are_missing_but_zeros_of_noise_are_not(order):
    random = np.random.default_rng(order)
    ragged = 20 + 4 * random.random(len(EXCITATION))
    offsets = np.abs(EMISSION[:, None] - order * np.linspace(250, 272, 12) - 40 * (order == 1))
    x = X.assign_coords(excitation=np.linspace(250, 272, 12) + 40 * (order == 1))
    clipped = x.where((offsets < 30) | (random.random(x.shape) < 0.6), 0)
    assert_array_equal(prepared(clipped), clipped)
    with says("'a', 'b': Zeros .* not measured"):
        found = prepared(clipped.where(offsets > ragged, 0))
    assert_array_equal(found, clipped.where(offsets > ragged))
    assert found.history == f"Masked zeros made missing ({2 * np.sum(offsets <= ragged)})"


def test_a_signal_that_fades_to_zero_is_no_mask():
    x = labelled([np.round(np.exp(-(((EMISSION[:, None] - 400) / 20) ** 2)) * EXCITATION, 4)])
    assert (x == 0).mean() > 0.3
    assert_array_equal(prepared(x), x)


def test_no_correction_is_made_twice(tmp_path):
    options = {
        "blank": BLANK,
        "correction": CURVES,
        "absorbance": SPECTRA,
        "raman_units": True,
        "sheet": pd.DataFrame({"dilution": 3}, ["a", "b"]),
    }
    once = eem.prepare(X, scatter={"rayleigh": 8, "interpolate": True}, **options)
    once.to_netcdf(tmp_path / "once.nc")
    with says("not done again") as caught:
        assert eem.prepare(xr.load_dataarray(tmp_path / "once.nc"), **options).identical(once)
    assert len(caught) == len(options)


@pytest.mark.parametrize("corner", ["Sample - Blank", "sample\u00a0\u2013\u00a0blank"])
def test_what_an_aqualog_has_done_is_not_done_again(tmp_path, corner):
    rows = exports.aqualog(A)
    rows[0][0] = corner
    x = eem.read(write(tmp_path / "a.dat", rows))
    with says("'lake': The file says 'Sample - Blank'"):
        assert_array_equal(eem.subtract_blank(x.assign_coords(sample=["lake"]), BLANK), x)
    with says("'a': The file says 'Normalized by'"):
        assert_allclose(eem.to_raman_units(x, 12.5), x)
    with says("undone first"):
        assert_allclose(eem.to_raman_units(x, BLANK), 12.5 * x / AREA)


def test_the_history_tells_apart_options_that_change_cells(tmp_path):
    options = [{"below": "keep"}, {"below": "missing"}, {"raman_shift": 3000}, {}]
    assert len({eem.remove_scatter(X[:, 3:], **one).history for one in options}) == len(options)
    rows = matrix(measured())
    rows[3][4], rows[5][2] = "Over", "-99"
    x = eem.read(write(tmp_path / "a.csv", rows), missing=["OVER", -99])
    assert np.argwhere(x[0].isnull().values).tolist() == [[2, 3], [4, 1]]
    assert x.history == "Read as missing: -99, over"


def test_a_decomposed_name_is_the_same_name(tmp_path):
    composed, decomposed = "M\u00e4laren", "Ma\u0308laren"
    in_folders(tmp_path, {f"{decomposed}.csv": A, "b.csv": B})
    for name in (composed, decomposed):
        assert prepared(tmp_path, drop=name).sample.values.tolist() == ["b"]
        found = prepared(tmp_path, absorbance=SPECTRA.rename(columns={"a": name}))
        assert_allclose(found.sel(sample=composed), A * FACTORS[0])


def by_numpy(sample, blank, absorbance, emission, excitation):
    """Raman units after the blank and the inner-filter effect, with the area by midpoints."""
    at_emission, at_excitation = (np.interp(grid, *absorbance) for grid in (emission, excitation))
    scan = blank[:, list(excitation).index(350)]
    area = 0.01 * np.interp(np.arange(371.005, 428, 0.01), emission, scan).sum()
    return (sample - blank) * 10 ** ((at_emission[:, None] + at_excitation) / 2) / area


@needs_data
@quietly
def test_a_real_queue_agrees_with_numpy():
    folder = INSTRUMENTS / "aqualog_queue"
    x = prepared(folder, raman_units=True)
    assert x.sample.values.tolist() == ["B1S2preTea221114SEM", "B1S3MCSN0922211011340SEM"]
    for found in x:
        run = folder / found.sample.item().removesuffix("SEM")
        sample, blank = (np.loadtxt(f"{run}{kind}.dat", skiprows=1) for kind in ("SEM", "BEM"))
        spectrum = np.loadtxt(f"{run}ABS.dat")[::-1].T
        expected = by_numpy(sample[:, :0:-1], blank[:, :0:-1], spectrum, sample[:, 0], spectrum[0])
        assert_allclose(found, expected, rtol=1e-6)


@needs_data
@quietly
def test_real_multicell_files_with_a_sheet_agree_with_numpy():
    folder = INSTRUMENTS / "cary_multicell"
    names = ["Rousse", "Bunker", "Gose", "Blanche belge", "Death", "berliner"]
    spectra = sorted(folder.glob("absorbance/*"))
    sheet = pd.DataFrame({"absorbance": [file.stem for file in spectra], "dilution": 50}, names)
    curves = folder / "Emcorr.csv", folder / "Excorr.csv"
    x = prepared(folder, sheet=sheet, correction=curves, baseline=True, raman_units=True)
    assert x.sample.values.tolist() == names

    def table(file, columns, skip=2, rows=None):
        return np.loadtxt(file, delimiter=",", skiprows=skip, usecols=range(columns), max_rows=rows)

    blank = table(next(folder.glob("blanks/*")), 94, rows=186)
    runs = [table(file, 282, rows=186) for file in sorted(folder.glob("samples/*"))]
    grids = blank[:, 0], np.arange(220, 451, 5)
    gain = np.outer(*(np.interp(g, *table(c, 2, 1).T) for g, c in zip(grids, curves, strict=True)))
    for at, file in enumerate(spectra):
        nm, absorbance = table(file, 2).T
        spectrum = nm, absorbance - absorbance[(nm >= 680) & (nm <= 700)].mean()
        sample = runs[at // 3][:, 1 + 2 * (at % 3) :: 6]
        expected = 50 * by_numpy(sample * gain, blank[:, 1::2] * gain, spectrum, *grids)
        assert_allclose(x[at], expected, rtol=1e-4)
