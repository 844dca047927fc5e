import doctest

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxparafac as jp
from jaxparafac import InputError, eem
from tests.eem.exports import labelled

AMOUNTS = np.random.default_rng(0).uniform(1, 9, (12, 2)) * [5, 1]
EM = np.array([[0.2, 1, 0.5, 0.1, 0], [0, 0.1, 0.4, 1, 0.6]]).T
EX = np.array([[1, 0.6, 0.2, 0], [0.3, 0.2, 1, 0.5]]).T
X = labelled(
    np.einsum("ir,jr,kr->ijk", AMOUNTS, EM, EX), None, range(400, 450, 10), range(250, 270, 5)
)


@pytest.fixture(scope="module")
def fit():
    return jp.fit(X, jp.Parafac(2))


def largest_first(table):
    return table[table.mean().sort_values(ascending=False).index]


def test_fmax_is_each_components_highest_cell(fit):
    assert eem.fmax(fit).index.tolist() == X.sample.values.tolist()
    for form in (fit, fit.rescale("emission"), jp.fit(X.values, jp.Parafac(2))):
        assert_allclose(largest_first(eem.fmax(form)), AMOUNTS, rtol=1e-5)


@pytest.mark.parametrize("scale", ["sample", "emission"])
def test_fmax_undoes_scaling(scale):
    scaled = jp.fit(X, jp.Parafac(2), preprocess=jp.Preprocess(scale=[scale]))
    assert_allclose(largest_first(eem.fmax(scaled)), AMOUNTS, rtol=1e-5)


@pytest.mark.slow
def test_modes_are_found_by_name(tmp_path):
    turned = jp.fit(X[:, ::-1].transpose("excitation", "sample", "emission"), jp.Parafac(2))
    assert_allclose(largest_first(eem.fmax(turned)), AMOUNTS, rtol=1e-5)
    assert eem.plot_residuals(turned, "s3").axes[0].get_xlim() == (250, 265)


def test_what_has_no_fmax_or_no_wavelengths_is_refused(tmp_path):
    with pytest.raises(InputError, match="centred"):
        eem.fmax(jp.fit(X, jp.Parafac(2), preprocess=jp.Preprocess(center=[0])))
    with pytest.raises(InputError, match="labelled by wavelengths"):
        eem.to_openfluor(jp.fit(X.values, jp.Parafac(2)), tmp_path / "a.txt")
    with pytest.raises(InputError, match="Give a Fit"):
        eem.fmax(X)


def test_the_openfluor_file(fit, tmp_path):
    eem.to_openfluor(fit, tmp_path / "a.txt", description="two\nlines\tand a tab")
    lines = (tmp_path / "a.txt").read_text().splitlines()
    assert lines[:3] == ["#", "# Fluorescence Model", "#"]
    fields = dict(line.split("\t") for line in lines[3:20])
    assert " ".join(fields) == (
        "name creator email doi reference unit toolbox date fluorometer nSample constraints "
        "validation methods preprocess sources ecozones description"
    )
    assert (fields["nSample"], fields["description"]) == ("12", "two lines and a tab")
    assert [line[0] for line in lines[20:23]] == ["#"] * 3
    rows = np.array([line.split("\t") for line in lines[23:]])
    assert rows[:, 0].tolist() == ["Ex"] * 4 + ["Em"] * 5
    assert rows[:, 1].astype(float).tolist() == [*X.excitation.values, *X.emission.values]
    planted = np.vstack([spectra / np.linalg.norm(spectra, axis=0) for spectra in (EX, EM)])
    assert_allclose(rows[:, 2:].astype(float), planted, atol=1e-5)
    for wrong, cause in [
        ({"author": "A"}, "no field 'author'"),
        ({"description": "a" * 257}, "256"),
    ]:
        with pytest.raises(InputError, match=cause):
            eem.to_openfluor(fit, tmp_path / "a.txt", **wrong)


def titles(figure):
    figure.canvas.draw()
    return [axes.get_title() for axes in figure.axes if axes.get_title()]


def test_the_plots_name_what_they_show(fit):
    assert titles(eem.plot_components(fit))[1::2] == ["Peak at 250/410 nm", "Peak at 260/430 nm"]
    odd = labelled(
        [0 * X[0], np.nan * X[0]], ["$x_$", "empty"], X.emission.values, X.excitation.values
    )
    assert titles(eem.plot_samples(odd)) == ["$x_$", "empty"]
    with pytest.raises(InputError, match="no sample 's99'"):
        eem.plot_residuals(fit, ["s99"])


def test_the_largest_residuals_come_first():
    spoilt = X.copy()
    spoilt[7, 2, 1] += 1
    assert eem.plot_residuals(jp.fit(spoilt, jp.Parafac(2))).axes[0].get_title() == "s7"


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name == "analyze"))
        for name in eem.__all__
        if ">>>" in getattr(eem, name).__doc__
    ],
)
def test_docstring_examples(name):
    (example, *_) = doctest.DocTestFinder(recurse=False).find(getattr(eem, name), name)
    assert doctest.DocTestRunner().run(example).failed == 0
