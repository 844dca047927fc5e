"""The core, the tables of a paper, and what the pictures show."""

import numpy as np
import pandas as pd
import pytest

import jaxparafac as jp
from tests.samples import MODES, PLANTED, labelled, noisy, outer, quietly, with_holes

pytestmark = quietly
TUCKER = jp.Tucker((2, 2, 2))
STANDARD = jp.Preprocess(center=[0], scale=[1])


def test_parafacs_core_is_the_regression_on_all_products_of_its_columns():
    x = with_holes(noisy(rank=3, noise=0.5))
    fit, seen = jp.fit(labelled(x), jp.Parafac(3)), ~np.isnan(x)
    design = np.einsum("ip,jq,kr->ijkpqr", *fit.factors)[seen].reshape(-1, 27)
    np.testing.assert_allclose(
        fit.core().values.ravel(), np.linalg.lstsq(design, x[seen])[0], atol=1e-8
    )
    assert fit.core().dims == MODES


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_an_export_holds_the_core_under_its_labels(suffix, tmp_path):
    fit, path = jp.fit(labelled(noisy()), TUCKER), tmp_path / f"fit.{suffix}"
    fit.export(path)
    if suffix == "csv":
        rows = pd.read_csv(path).query("mode == 'core'")
        table = rows.pivot(index="level", columns="component", values="loading")
    else:
        table = pd.read_excel(path, sheet_name="core", index_col=0)
    assert table.loc["item 1, time 2", "person 2"] == pytest.approx(fit.params["core"][1, 0, 1])


@pytest.mark.parametrize("model", [jp.Parafac(2), TUCKER], ids=str)
def test_the_tables_multiply_out_to_the_standardised_data(model):
    x = noisy() * np.arange(1, 7)[:, None]
    fit = jp.fit(x, model)
    tables = (fit.rotate("oblimin") if model == TUCKER else fit).tables()
    a, b, c = (tables.loadings(axis).to_numpy() for axis in range(3))
    product = outer(a, b, c)
    if model == TUCKER:
        product = np.einsum("pqr,ip,jq,kr->ijk", tables.core(), a, b, c)
    spreads = np.sqrt(np.mean(x**2, axis=(0, 2)))[:, None]
    np.testing.assert_allclose(product, fit.reconstruct() / spreads, atol=1e-10)
    np.testing.assert_allclose([np.mean(a**2, axis=0), np.mean(c**2, axis=0)], 1)


def test_loadings_on_uncorrelated_components_are_correlations_and_large_ones_are_marked():
    fit = jp.fit(noisy(), jp.WeightedPCA(2), preprocess=STANDARD).rotate()
    tables, cells = fit.tables(salient=0.5), STANDARD.apply(noisy()).transpose(1, 0, 2)
    components = np.einsum("ir,kr->rik", *fit.factors[::2])
    expected = np.corrcoef(cells.reshape(6, -1), components.reshape(2, -1))[:6, 6:]
    np.testing.assert_allclose(tables.loadings(1), expected, atol=1e-6)
    marked = np.sum(abs(expected) >= 0.5)
    assert 0 < marked == tables.summary().count("*") == tables._repr_html_().count("<td><strong>")
    np.testing.assert_allclose(fit.correlations(1), np.corrcoef(fit.factors[1].T))


def drawn_points(axes):
    return [line.get_xydata() for line in axes.lines if line.get_linestyle() == "None"]


def test_inner_products_in_a_joint_plot_are_a_slice_of_the_core():
    fit = jp.fit(noisy(), TUCKER).rotate("oblimin")
    (a, b, _), core = fit.factors, fit.params["core"]
    for slice_, axes in enumerate(fit.plot("joint").axes):
        points, arrows = drawn_points(axes)
        np.testing.assert_allclose(points @ arrows.T, a @ core[:, :, slice_] @ b.T, atol=1e-12)


def test_a_biplot_and_trajectories_show_the_fitted_values():
    fit = jp.fit(noisy(), TUCKER)
    fitted = fit.reconstruct().transpose(0, 2, 1)
    points, arrows = drawn_points(fit.plot("biplot").axes[0])
    assert np.corrcoef((points @ arrows.T).ravel(), fitted.ravel())[0, 1] == pytest.approx(1)
    paths = [line.get_xydata() for line in fit.plot("trajectories").axes[0].lines]
    lengths = sorted(np.linalg.norm(path) for path in paths if len(path) == 5)
    np.testing.assert_allclose(lengths, np.sort(np.linalg.norm(fitted, axis=(1, 2))))


@pytest.mark.slow
def test_profiles_are_each_slices_scores_times_its_weights():
    planted = PLANTED["parafac2"]
    fit = jp.fit(planted.x, planted.model)
    first, second = (axes.collections[0].get_segments() for axes in fit.plot("profiles").axes)
    for one, other, expected in zip(first, second, planted.x, strict=True):
        profiles = np.column_stack([one[:, 1], other[:, 1]])
        np.testing.assert_allclose(profiles @ fit.factors[1].T, expected, atol=1e-4)


def test_a_report_names_the_data_and_says_what_was_done_to_them():
    page = jp.fit(labelled(noisy()), TUCKER, preprocess=STANDARD).to_html(source="panel.csv")
    for words in [
        "<h1>panel.csv: ",
        "centred across person, then scaled within item",
        "item × time",
    ]:
        assert words in page
