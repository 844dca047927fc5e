import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxparafac as jp
from jaxparafac import InputError, JaxparafacWarning, eem
from tests.eem.exports import labelled

EM, EX = np.arange(290.0, 601, 4), np.arange(240.0, 451, 5)
RAMAN = 1e7 / (1e7 / EX - 3400)
CENTRES = {"rayleigh": EX, "raman": RAMAN, "rayleigh2": 2 * EX, "raman2": 2 * RAMAN}


def bands(wavelengths, centres, spreads):
    return np.exp(-0.5 * ((wavelengths[:, None] - np.array(centres)) / spreads) ** 2)


def planted(spread):
    """Three fluorophores, alone and under four ridges that are 30 times as high."""
    random = np.random.default_rng(0)
    factors = (
        random.uniform(0.1, 1, (12, 3)),
        bands(EM, [340, 420, 480], [25, 30, 35]),
        bands(EX, [275, 320, 370], [15, 20, 25]),
    )
    signal = np.einsum("ir,jr,kr->ijk", *factors)
    ridges = sum(bands(EM, centre, spread) for centre in CENTRES.values())
    heights = 30 * signal.max() * random.uniform(0.7, 1.3, (12, 1, 1))
    x = signal + heights * ridges + random.normal(0, 0.01, signal.shape)
    return labelled(x, None, EM, EX), signal, factors


@pytest.mark.parametrize("ridge", CENTRES)
def test_a_given_width_removes_those_cells_and_changes_no_other(ridge):
    x = planted(3)[0]
    found = eem.remove_scatter(x, below="keep", **dict.fromkeys(CENTRES, 0) | {ridge: (5, 9)})
    offsets = EM[:, None] - CENTRES[ridge]
    assert_array_equal(found, np.where((offsets >= -5) & (offsets <= 9), np.nan, x))


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(("spread", "most_missing"), [(2, 0.2), (4, 0.26), (6, 0.35)])
def test_default_widths_follow_the_ridges(spread, most_missing):
    x, signal, _ = planted(spread)
    found = eem.remove_scatter(x)
    assert abs(found - x.copy(data=signal)).max() < 0.1 * signal.max()
    assert found.isnull().mean() < most_missing


def test_fluorescence_is_not_taken_for_a_ridge():
    x, signal, _ = planted(3)
    assert "rayleigh −15/+15, raman −10/+10" in eem.remove_scatter(x.copy(data=signal)).history


def test_a_wavelength_with_no_cell_left_is_dropped_with_a_note():
    x = planted(2)[0].sel(emission=slice(0, 440))
    with pytest.warns(JaxparafacWarning, match="excitation at 6 wavelengths from 425 to 450 nm"):
        assert eem.remove_scatter(x).excitation[-1] == 420
    with pytest.raises(InputError, match="No cell is left"):
        eem.remove_scatter(x, rayleigh=500)


def test_below_the_ridge_and_interpolation():
    x, signal, _ = planted(2)
    dark = EM[:, None] < EX - 15
    assert_array_equal(eem.remove_scatter(x, below="keep").values[:, dark], x.values[:, dark])
    assert not eem.remove_scatter(x).values[:, dark].any()
    assert np.isnan(eem.remove_scatter(x, below="missing").values[:, dark]).all()
    inner = np.s_[:, 12:-12]
    assert_allclose(eem.remove_scatter(x, interpolate=True)[inner], signal[inner], atol=0.12)


@pytest.mark.parametrize(
    "option", [{"raman": -1}, {"raman": "5"}, {"below": 0}, {"raman_shift": 0}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        eem.remove_scatter(planted(2)[0], **option)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [2, 4])
def test_planted_spectra_come_back_from_under_the_scatter(spread):
    x, _, factors = planted(spread)
    fit = jp.fit(eem.remove_scatter(x), jp.Parafac(3, jp.NonNegative()))
    assert jp.congruence(factors, fit).to_numpy().min() > 0.98
