import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from jaxparafac import InputError, JaxparafacWarning, eem
from tests.eem.exports import EMISSION, EXCITATION, INSTRUMENTS, labelled, matrix, measured, write
from tests.reference import needs_data

X = labelled([measured(0), measured(1)], ["a", "b"])
# A triangle of height 8 and base 24 nm, on a floor of 1 over the 57 nm that are integrated.
WATER = np.outer(1 + np.interp(EMISSION, [384, 396, 408], [0, 8, 0]), EXCITATION / 350).round(4)
BLANK, AREA = labelled([WATER], ["blank"]), 8 * 12 + 57
NM = np.arange(240.0, 601, 3)
SPECTRA = pd.DataFrame({"b": (600 - NM) / 1000, "a": (600 - NM) / 2000}, NM)
FACTORS = 10 ** (np.add.outer(600 - EMISSION, 600 - EXCITATION) / [[[4000]], [[2000]]])


def test_every_form_of_blank(tmp_path):
    path = write(tmp_path / "blank.csv", matrix(WATER), ",")
    write(tmp_path / "a.csv", matrix(measured()), ",")
    forms = [
        BLANK, BLANK[0], BLANK[0, ::-1].T, BLANK.rename(emission="Em", excitation="Ex (nm)"),
        BLANK[0].to_pandas(), BLANK[0].to_pandas().T, pd.read_csv(path), path, str(tmp_path),
    ]  # fmt: skip
    for blank in forms:
        assert_allclose(eem.subtract_blank(X, blank), X.values - WATER)
        assert_allclose(eem.to_raman_units(X, blank), X / AREA)
    assert_allclose(eem.subtract_blank(xr.concat([X, BLANK], "sample"), "blank")[:2], X - WATER)


def test_a_blank_of_noise_and_a_negative_absorbance_are_doubted():
    rippled = np.outer(0.1 + np.cos(np.arange(len(EMISSION)) * np.pi), np.ones(len(EXCITATION)))
    rippled[np.abs(EMISSION - 396).argmin()] = 3
    with pytest.warns(JaxparafacWarning, match="no clear Raman peak"):
        eem.to_raman_units(X, labelled([rippled], ["blank"]))
    with pytest.warns(JaxparafacWarning, match="In 'a' .* dims the sample"):
        eem.correct_inner_filter(X, SPECTRA * [1, -1])
    assert_allclose(eem.correct_inner_filter(X, SPECTRA - 0.01), X * FACTORS * 10**-0.01)


def test_the_result_has_the_modes_of_the_input_which_is_unchanged():
    given = X[0].T.rename(emission="em", excitation="ex").copy()
    found = eem.subtract_blank(given, BLANK)
    assert found.dims == ("ex", "em")
    assert_allclose(found, (measured() - WATER).T)
    assert_array_equal(given.T, measured())
    assert not given.attrs


def test_blanks_go_with_their_names_or_folders():
    two = labelled([2 * WATER, WATER], ["b", "a"])
    expected = X.values - [WATER, 2 * WATER]
    assert_allclose(eem.subtract_blank(X, two), expected)
    two = two.assign_coords(sample=["mq1", "mq2"])
    with pytest.raises(InputError, match="neither names nor folders"):
        eem.subtract_blank(X, two)
    x = X.assign_coords(folder=("sample", ["may/1", "june"]))
    by_folder = two.assign_coords(folder=("sample", ["june", "may"]))
    assert_allclose(eem.subtract_blank(x, by_folder), expected)
    assert_allclose(eem.subtract_blank(x[1], by_folder), expected[1])
    with pytest.warns(JaxparafacWarning, match="averaged"):
        found = eem.subtract_blank(x, two.assign_coords(folder=("sample", [".", "."])))
    assert_allclose(found, X - 1.5 * WATER)
    with pytest.raises(InputError, match="No blank is in the folder of 'a'"):
        eem.subtract_blank(x, two.assign_coords(folder=("sample", ["june", "july"])))


def test_a_blank_on_another_grid_is_interpolated_or_named():
    coarse = np.arange(270.0, 561, 10)
    plane = labelled([np.add.outer(coarse, EXCITATION) / 1e3], emission=coarse)
    with pytest.warns(JaxparafacWarning, match="interpolated"):
        found = eem.subtract_blank(X, plane)
    assert_allclose(found, X - np.add.outer(EMISSION, EXCITATION) / 1e3)
    assert "interpolated" in found.history
    assert_allclose(eem.subtract_blank(X[:, 3:9], BLANK), (X - WATER)[:, 3:9])
    with pytest.raises(InputError, match="lacks the excitation at 250, 260 nm"):
        eem.subtract_blank(X, BLANK[:, :, 2:])


def test_steps_out_of_order_are_noted():
    with pytest.warns(JaxparafacWarning, match="before to_raman_units"):
        eem.subtract_blank(eem.to_raman_units(X, BLANK), BLANK)
    with pytest.raises(InputError, match="as it was measured"):
        eem.to_raman_units(X, eem.subtract_blank(BLANK, BLANK / 20))
    with pytest.raises(InputError, match="before remove_scatter"):
        eem.to_raman_units(X, BLANK.where(BLANK < 5))


def test_the_raman_peak_as_a_scan_or_an_area(tmp_path):
    scan = BLANK[0].sel(excitation=350)
    scan.to_series().to_csv(tmp_path / "raman.csv")
    for form in (scan, scan.to_series(), tmp_path / "raman.csv", AREA, eem.raman_area(BLANK)):
        assert_allclose(eem.to_raman_units(X, form), X / AREA)
    assert_allclose(eem.to_raman_units(X, pd.Series({"b": 4, "a": 2})), X / [[[2]], [[4]]])
    with pytest.raises(InputError, match="no scan at or around an excitation of 350"):
        eem.to_raman_units(X, BLANK[:, :, :5])


def test_every_form_of_absorbance(tmp_path):
    SPECTRA.to_csv(tmp_path / "all.csv")
    (tmp_path / "each").mkdir()
    for name, spectrum in SPECTRA.items():
        spectrum.to_csv(tmp_path / "each" / f"{name.upper()}_abs.csv", header=False)
    table = SPECTRA.rename_axis("Wavelength (nm)").reset_index()
    forms = [
        SPECTRA, SPECTRA.T, SPECTRA[::-1], table, table.melt("Wavelength (nm)"), dict(SPECTRA),
        xr.DataArray(SPECTRA), xr.DataArray(SPECTRA).T, tmp_path / "all.csv", tmp_path / "each",
        pd.read_csv(tmp_path / "all.csv"),
    ]  # fmt: skip
    for absorbance in forms:
        assert_allclose(eem.correct_inner_filter(X, absorbance), X * FACTORS)
    assert_allclose(eem.correct_inner_filter(X, 5 * SPECTRA, path_length=5), X * FACTORS)
    assert_allclose(eem.correct_inner_filter(X[0], SPECTRA["a"]), (X * FACTORS)[0])
    assert_allclose(eem.correct_inner_filter(X, SPECTRA["a"].rename(None)), X * FACTORS[0])


@pytest.mark.parametrize(
    ("absorbance", "cause"),
    [
        (SPECTRA["a"], "no absorbance spectrum for 'b'"),
        (SPECTRA.loc[:535], "lacks the emission at 536, 540 nm"),
        (100 * 10**-SPECTRA, "not transmittance"),
        (SPECTRA.values, "labelled by wavelength"),
    ],
)
def test_unusable_absorbance_is_refused(absorbance, cause):
    with pytest.raises(InputError, match=cause):
        eem.correct_inner_filter(X, absorbance)


def test_samples_too_dark_to_correct_are_named():
    with pytest.warns(JaxparafacWarning, match="In 'b' the absorbances .* above 348 nm"):
        eem.correct_inner_filter(X, 3 * SPECTRA)


@pytest.mark.parametrize(
    ("x", "cause"),
    [
        (X.values, "must be a DataArray"),
        (X.rename(emission="row"), "modes emission and excitation"),
        (X.drop_vars("emission"), "labelled by wavelengths"),
        (X.where(X < 800, np.inf), "finite"),
    ],
)
def test_an_array_that_is_no_eem_is_refused(x, cause):
    with pytest.raises(InputError, match=cause):
        eem.remove_scatter(x)


@needs_data
@pytest.mark.filterwarnings("ignore::jaxparafac.JaxparafacWarning")
def test_water_agrees_with_the_formulas():
    water = INSTRUMENTS / "water"
    x, blanks = eem.split_blanks(eem.read(water))
    x = eem.correct_inner_filter(eem.subtract_blank(x, blanks), water / "absorbance", path_length=5)
    x = eem.to_raman_units(x, blanks)
    assert len(x) == 7
    for path in water.glob("EEMs/*/*sf.csv"):
        sample = pd.read_csv(path, index_col=0)
        blank = pd.read_csv(next(path.parent.glob("dblank*")), index_col=0)
        a = dict(np.loadtxt(water / "absorbance" / path.name, delimiter=","))
        factors = [[10 ** ((a[em] + a[int(ex)]) / 10) for ex in sample] for em in sample.index]
        midpoints = np.arange(371.005, 428, 0.01)
        area = 0.01 * np.interp(midpoints, blank.index, blank["350"]).sum()
        measured = (sample != 0) & (blank != 0)
        expected = (sample - blank).where(measured).values * factors / area
        assert_allclose(x.sel(sample=path.stem), expected, rtol=1e-9)


@pytest.mark.parametrize("first", [0, 1, 150])
@pytest.mark.parametrize("columns", [["a"], ["a", "b"]])
def test_row_numbers_are_not_taken_for_wavelengths(tmp_path, first, columns):
    table = SPECTRA[columns].rename_axis("wavelength").reset_index()
    table.set_axis(range(first, first + len(table))).to_csv(tmp_path / "a.csv")
    found = eem.correct_inner_filter(X[0], tmp_path / "a.csv")
    assert_allclose(found, X[0] * FACTORS[0])


def test_a_wide_gap_in_the_absorbance_is_noted_and_a_repeated_scan_refused():
    with pytest.warns(JaxparafacWarning, match="no value between 252 and 588 nm"):
        eem.correct_inner_filter(X, SPECTRA.drop(NM[5:-5]))
    long = SPECTRA.rename_axis("wavelength").reset_index().melt("wavelength")
    with pytest.raises(InputError, match="some sample twice"):
        eem.correct_inner_filter(X, pd.concat([long, long]))


def in_folders(root, files):
    for name, values in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        write(root / name, matrix(values), ",")


def test_a_lone_blank_serves_another_days_folder_with_a_note(tmp_path):
    a, b = X.values
    in_folders(tmp_path, {"day1/a.csv": a, "day1/blank.csv": WATER, "day2/Blanket_bog.csv": b})
    with pytest.warns(JaxparafacWarning, match="folder of 'Blanket_bog'.*'blank' is used there"):
        assert_allclose(eem.prepare(tmp_path, scatter=False), X.values - WATER)


def test_blanks_from_a_folder_higher_up_or_beside_go_with_their_own_samples(tmp_path):
    a, b = X.values
    samples = {"e/june/a.csv": a, "e/june/rerun/b.csv": b}
    blanks = {"e/blank_all.csv": 2 * WATER, "e/june/blank_june.csv": WATER}
    mirrored = {"m/blank_1.csv": WATER, "m/rerun/blank_2.csv": 2 * WATER}
    in_folders(tmp_path, samples | blanks | mirrored)
    x, _ = eem.split_blanks(eem.read(tmp_path / "e/june"))
    assert_allclose(eem.subtract_blank(x, tmp_path / "e"), X.values - WATER)
    assert_allclose(eem.subtract_blank(x, tmp_path / "m"), [a - WATER, b - 2 * WATER])
