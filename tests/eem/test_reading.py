import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxparafac import InputError, JaxparafacWarning, eem
from tests.eem import exports
from tests.eem.exports import EMISSION, EXCITATION, INSTRUMENTS, LAYOUTS, matrix, measured, write
from tests.reference import needs_data

VALUES = measured()
inferring = pytest.mark.filterwarnings("ignore:.*Shimadzu files do not state")
STYLES = {
    "tabs": {},
    "commas": {"delimiter": ",", "newline": "\n"},
    "european": {"delimiter": ";", "decimal": ",", "encoding": "cp1252"},
    "tabs and decimal commas": {"decimal": ",", "encoding": "utf-8-sig"},
    "utf-16": {"encoding": "utf-16"},
    "japanese, old mac": {"encoding": "shift_jis", "newline": "\r"},
}


def assert_is_the_sample(x):
    assert x.dims == ("sample", "emission", "excitation")
    assert_array_equal(x.emission, EMISSION)
    assert_array_equal(x.excitation, EXCITATION)
    assert_array_equal(x[0], VALUES)


@inferring
@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_instrument_in_every_style(layout, style, tmp_path):
    x = eem.read(write(tmp_path / "lake.any", layout(VALUES), **STYLES[style]))
    assert_is_the_sample(x)
    assert x.sample.values.tolist() == ["lake"]


@pytest.mark.parametrize("layout", [exports.aqualog, exports.hitachi, matrix])
def test_spaces_between_cells(layout, tmp_path):
    assert_is_the_sample(eem.read(write(tmp_path / "a.txt", layout(VALUES), " ")))


def test_labels_with_units_and_a_workbook(tmp_path):
    table = pd.DataFrame(
        VALUES, [f"{em:g} nm" for em in EMISSION], [f"X{ex:g}" for ex in EXCITATION]
    )
    table.to_csv(tmp_path / "r.csv", index_label=False)
    table.to_excel(tmp_path / "r.xlsx")
    assert_is_the_sample(eem.read(tmp_path / "r.csv"))
    assert_is_the_sample(eem.read(tmp_path / "r.xlsx"))


def test_a_transposed_matrix_is_turned_with_a_note(tmp_path):
    with pytest.warns(JaxparafacWarning, match="rows are taken for excitation"):
        x = eem.read(write(tmp_path / "a.csv", matrix(VALUES.T, EXCITATION, EMISSION)))
    assert_is_the_sample(x)


@pytest.mark.parametrize("share", [0.02, 0.3, 0.61])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_file_cut_within_a_line_is_refused(layout, share, tmp_path):
    path = write(tmp_path / "a.txt", layout(VALUES))
    whole = path.read_bytes()
    path.write_bytes(whole[: whole.index(b"\n", int(share * len(whole))) + 3])
    with pytest.raises(InputError, match=r"a\.txt: .*truncated"):
        eem.read(path)


@pytest.mark.parametrize("layout", [exports.hitachi, exports.shimadzu])
def test_lost_lines_are_noticed_where_the_format_shows_them(layout, tmp_path):
    with pytest.raises(InputError, match="truncated"):
        eem.read(write(tmp_path / "a.txt", layout(VALUES)[:-1]))


def test_other_signs_of_truncation(tmp_path):
    with pytest.warns(JaxparafacWarning, match="may be truncated"):
        eem.read(write(tmp_path / "a.csv", exports.cary(VALUES)[:20]))
    without_log = [*exports.cary(VALUES)[: 2 + len(EMISSION)], []]
    assert_is_the_sample(eem.read(write(tmp_path / "a.csv", without_log)))
    path = write(tmp_path / "b.csv", matrix(VALUES))
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(InputError, match="breaks off"):
        eem.read(path)


@pytest.mark.parametrize(
    ("column", "text", "cause"),
    [(3, "over", "'over' in line 6"), (3, "inf", "line 6 is infinite"), (0, "280", "280 nm more"),
     (0, "", "Line 6 must begin with a wavelength")],
)  # fmt: skip
def test_a_bad_cell_is_named(column, text, cause, tmp_path):
    rows = matrix(VALUES)
    rows[5][column] = text
    with pytest.raises(InputError, match=cause):
        eem.read(write(tmp_path / "a.csv", rows))


def test_a_spoilt_header_is_named_and_a_log_is_passed_over(tmp_path):
    rows = matrix(VALUES)
    write(tmp_path / "a.csv", rows)
    write(tmp_path / "log.csv", [["sample", "depth", "volume"], ["a", "200", "500"]])
    with pytest.warns(JaxparafacWarning, match="Passed over"):
        assert_is_the_sample(eem.read(tmp_path))
    rows[0][4] = "28O"
    write(tmp_path / "b.csv", rows)
    with pytest.raises(InputError, match=r"b\.csv: The header .* unlike '28O'"):
        eem.read(tmp_path)


def test_shimadzu_excitation_is_inferred_aloud_or_given(tmp_path):
    path = write(tmp_path / "a.txt", exports.shimadzu(VALUES))
    with pytest.warns(JaxparafacWarning, match="250 to 360 nm in steps of 10"):
        eem.read(path)
    assert_array_equal(eem.read(path, excitation=EXCITATION[::-1])[0], VALUES[:, ::-1])
    with pytest.raises(InputError, match="has 11 wavelengths"):
        eem.read(path, excitation=EXCITATION[1:])


@pytest.mark.parametrize("seed", range(3))
def test_excitation_is_not_guessed_without_scatter(seed, tmp_path):
    noise = np.random.default_rng(seed).random(VALUES.shape)
    with pytest.raises(InputError, match="Set the excitation option"):
        eem.read(write(tmp_path / "a.txt", exports.shimadzu(noise)))


def test_saturation_outside_the_scatter_is_noted(tmp_path):
    values = np.where((VALUES > 45) & (VALUES < 60), 9999.9, VALUES)
    path = write(tmp_path / "a.txt", exports.hitachi(values))
    with pytest.warns(JaxparafacWarning, match="saturated"):
        x = eem.read(path, missing=9999.9)
    assert_array_equal(x[0].isnull(), values == 9999.9)


def test_a_folder_with_subfolders_and_other_files(tmp_path):
    for seed, name in enumerate(["may/s2", "may/s10", "may/blank", "june/blank"]):
        write(tmp_path / f"{name}.csv", LAYOUTS[seed](measured(seed)))
    write(tmp_path / "s2_abs.csv", [["250", "0.2"], ["260", "0.1"]])
    (tmp_path / "method.bin").write_bytes(bytes(range(256)))
    with pytest.warns(JaxparafacWarning, match="Passed over.*'method.bin', 's2_abs.csv'"):
        x = eem.read(tmp_path)
    assert x.sample.values.tolist() == ["june/blank", "may/blank", "s2", "s10"]
    assert x.folder.values.tolist() == ["june", "may", "may", "may"]
    assert_array_equal(x, [measured(seed) for seed in (3, 2, 0, 1)])
    assert eem.read(tmp_path, pattern="S1*").sample.values.tolist() == ["s10"]
    (tmp_path / "may" / "s3.csv").touch()
    with pytest.raises(InputError, match=r"s3\.csv: The file is empty"):
        eem.read(tmp_path)


def test_unequal_grids_are_aligned_or_named(tmp_path):
    write(tmp_path / "a.csv", matrix(VALUES))
    write(tmp_path / "b.csv", matrix(VALUES, EMISSION + 0.03))
    assert_array_equal(eem.read(tmp_path), [VALUES, VALUES])
    write(tmp_path / "c.csv", matrix(VALUES[5:], EMISSION[5:]))
    with pytest.warns(JaxparafacWarning, match="emission of 'c' differs"):
        x = eem.read(tmp_path)
    assert_array_equal(x[2, 5:], VALUES[5:])
    assert x[2, :5].isnull().all()
    write(tmp_path / "c.csv", matrix(VALUES, EMISSION + 1))
    with pytest.raises(InputError, match=r"'c' .* shares only 0 wavelengths"):
        eem.read(tmp_path)


@pytest.mark.parametrize(
    "rows",
    [
        [["nm", "a", "b"], ["260", "0.1", "0.3"], ["250", "0.2", "0.4"]],
        [
            ["a", "", "b", ""],
            ["nm", "Abs"] * 2,
            ["260", "0.1", "260", "0.3"],
            ["250", "0.2", "250", "0.4"],
        ],
    ],
)
def test_absorbance_in_one_table(rows, tmp_path):
    found = eem.read_absorbance(write(tmp_path / "all.csv", rows, ";", ","))
    assert found.to_pandas().to_dict("index") == {
        "a": {250: 0.2, 260: 0.1},
        "b": {250: 0.4, 260: 0.3},
    }


def test_absorbance_among_other_readings_and_files(tmp_path):
    rows = [
        ["Wavelength", "I1", "Abs", "Percent T"],
        ["260", "7", "0.1", "79"],
        ["250", "6", "0.2", "63"],
    ]
    write(tmp_path / "a.dat", rows)
    for layout in LAYOUTS:
        write(tmp_path / f"{layout.__name__}.txt", layout(VALUES))
    with pytest.warns(JaxparafacWarning, match="Passed over"):
        assert eem.read_absorbance(tmp_path).values.tolist() == [[0.2, 0.1]]


@pytest.mark.slow
def test_reading_needs_neither_jax_nor_matplotlib():
    script = """if True:
        import sys, jaxparafac as jp
        assert "xarray" not in sys.modules
        import jaxparafac.eem
        from jaxparafac import eem
        assert jp.eem is eem and eem.read and eem.remove_scatter
        assert not {"jax", "matplotlib"} & set(sys.modules)
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def by_pandas(path):
    """Emission, excitation and values, by counting the lines of these very files."""
    kind = path.relative_to(INSTRUMENTS).parts[0]
    if kind == "shimadzu":
        table = np.loadtxt(path)
        return table[:181, 0], np.arange(230, 451, 5), table[:, 1].reshape(45, 181).T
    if kind == "cary":
        table = np.loadtxt(path, delimiter=",", skiprows=2, max_rows=186, usecols=range(94))
        return table[:, 0], np.arange(220, 451, 5), table[:, 1::2]
    skipped = {"aqualog": [1, 2], "hitachi": 36}.get(kind)
    table = pd.read_csv(path, sep="," if kind == "water" else "\t", skiprows=skipped, index_col=0)
    table = table.rename(columns=float).sort_index(axis=1)
    return table.index, table.columns, table.values


@needs_data
@inferring
@pytest.mark.parametrize(
    "kind", ["aqualog", "cary", "fluoromax4", "hitachi", "shimadzu", "water/EEMs"]
)
def test_real_files_agree_with_an_independent_reading(kind):
    x, files = eem.read(INSTRUMENTS / kind), list((INSTRUMENTS / kind).rglob("*.*"))
    assert len(x) == len(files)
    for path in files:
        found = x.sel(sample=path.stem)
        for own, other in zip((x.emission, x.excitation, found), by_pandas(path), strict=True):
            np.testing.assert_allclose(own, other, rtol=1e-12)
