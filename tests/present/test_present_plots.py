import contextlib
import itertools
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from jaxparafac.present import plots
from jaxparafac.present.plots.canvas import single_column

AWKWARD = ["<script>", "=1+1", "[bold]", "$x_$", "_hidden"]
MODE = "_$m_$"
LONG = [f"Intellectually Stimulating-Intellectually Dull {number}" for number in range(12)]


def table(levels, columns=("1", "2", "3")):
    values = np.random.default_rng(0).normal(size=(len(levels), len(columns)))
    return pd.DataFrame(values, index=list(levels), columns=list(columns))


def errors(levels):
    return table(levels, ["leverage", "mean_squared_error"]).abs()


def starts(statuses):
    loss = [2.0, np.inf, 1.0, 1.0, 5.0]
    return pd.DataFrame({"loss": loss, "sweeps": [9, 1, 20, 30, 5000], "status": statuses})


def ranks():
    columns = {
        "explained": [0.4, 0.6, 0.7],
        "core_consistency": [100, np.nan, -1e9],
        "stable": np.nan,
        "held_out": [0.3, 0.5, -40],
        "degenerate": [False, False, True],
    }
    return pd.DataFrame(columns, index=[1, 2, 3])


def models(names):
    columns = {"size": [3, 6, 9, 12, 15], "explained": [0.3, 0.6, 0.7, 0.75, 0.76], "on_hull": True}
    return pd.DataFrame(columns, index=names)


def study(names, **conditions):
    rows = list(itertools.product(names, *conditions.values(), np.linspace(0, 1, 21)))
    return pd.DataFrame(rows, columns=["model", *conditions, "recovery"])


def lettering(figure):
    """The texts that are drawn, with their boxes."""
    drawn = {}
    original = Text.draw

    def record(text, renderer):
        original(text, renderer)
        if text.get_visible() and text.get_text().strip():
            drawn[text] = text.get_window_extent(renderer)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", record)
        figure.canvas.draw()
    return [(text.get_text(), box) for text, box in drawn.items()]


def words(figure):
    return {text for text, _ in lettering(figure)}


def assert_legible(figure):
    texts = lettering(figure)
    page = figure.bbox.padded(1)
    assert [t for t, box in texts if not (page.contains(*box.p0) and page.contains(*box.p1))] == []
    pairs = itertools.combinations(texts, 2)
    assert [(a, b) for (a, one), (b, other) in pairs if one.padded(-0.5).overlaps(other)] == []
    return {text for text, _ in texts}


AWKWARD_FIGURES = {
    "levels": lambda: plots.loadings({MODE: table(AWKWARD)}),
    "legend": lambda: plots.loadings({MODE: table([4, 5, 6], AWKWARD)}),
    "components": lambda: plots.components(table(AWKWARD, ["$a_$", "_b"]), MODE, ("$a_$", "_b")),
    "congruence": lambda: plots.congruence(table(range(9), AWKWARD).abs().clip(upper=1), 0.85),
    "hull": lambda: plots.hull(models(AWKWARD), "$x_$"),
    "influence": lambda: plots.influence({MODE: errors(AWKWARD)}),
    "relations": lambda: plots.relations(table(AWKWARD, AWKWARD).rename_axis(MODE), MODE),
    "bars": lambda: plots.bars(table(AWKWARD)["1"].rename_axis(MODE), MODE),
    "outcomes": lambda: plots.outcomes(study(AWKWARD, **{MODE: ["$y_$"]}), "recovery", [MODE]),
}
CROWDED_FIGURES = {
    "loadings": lambda: plots.loadings(
        {"long": table(LONG), "many": table([f"p{n}" for n in range(7000)]), "two": table("ab")}
    ),
    "starts": lambda: plots.starts(starts(AWKWARD)),
    "rank_choice": lambda: plots.rank_choice(ranks(), 2),
    "influence": lambda: plots.influence({"long": errors(LONG), "many": errors(range(500))}),
    "core": lambda: plots.core(np.arange(-6e4, 6e4, 1e4).reshape(2, 3, 2), AWKWARD[2:]),
    "bars": lambda: plots.bars(
        table(LONG[:2])["1"].rename_axis("proportional columns in"),
        "Fit lost to two proportional columns (points)",
    ),
}


@pytest.mark.parametrize("name", AWKWARD_FIGURES)
def test_labels_are_drawn_as_typed(name):
    # Read as mathematics, "$x_$" is an error.
    assert set(AWKWARD) <= assert_legible(AWKWARD_FIGURES[name]())


@pytest.mark.parametrize("layout", [contextlib.nullcontext, single_column])
@pytest.mark.parametrize("name", CROWDED_FIGURES)
def test_no_label_overlaps_or_is_cut(name, layout):
    with layout():
        figure = CROWDED_FIGURES[name]()
    assert assert_legible(figure)


@pytest.mark.parametrize(
    ("levels", "scale"),
    [
        (["250", "251", "252.5"], "linear"),
        (["4", "2", "1", "0.5"], "linear"),
        (["84", "9.33", "1.04", "0.115"], "log"),
        ([0, 0.01, 0.1, 1, 10], "symlog"),
    ],
)
def test_quantities_get_sorted_lines(levels, scale):
    loadings = table(levels)
    (axes,) = plots.loadings({"mode": loadings}).axes
    expected = loadings.rename(index=float).sort_index()["1"]
    assert (axes.get_xscale(), axes.lines[0].get_linestyle()) == (scale, "-")
    np.testing.assert_array_equal(axes.lines[0].get_data(), [expected.index, expected])


@pytest.mark.parametrize("levels", [range(1, 31), range(3), ["007", "012"], ["nan", "inf"], "ab"])
def test_names_and_serial_numbers_are_not_joined(levels):
    (axes,) = plots.loadings({"mode": table(levels)}).axes
    assert axes.lines[0].get_linestyle() == "None"


def test_smooth_loadings_on_counted_levels_are_joined():
    (axes,) = plots.loadings({"week": pd.DataFrame({"1": np.sin(np.arange(37) / 6)})}).axes
    assert axes.lines[0].get_linestyle() == "-"


@pytest.mark.parametrize("levels", [["9", "5", "7"], "abc", range(30)])
def test_bands_span_their_limits_in_their_own_mode(levels):
    one = table(levels, ["1"])
    banded, bare = plots.loadings({"a": one, "b": table("xy")}, {"a": (one - 50, one + 60)}).axes
    corners = np.vstack([path.vertices for path in banded.collections[0].get_paths()])
    assert np.isin([one - 50, one + 60], corners).all()
    assert not bare.collections


def test_points_in_a_clump_are_all_labelled_after_resizing():
    clump = table([f"level {number}" for number in range(10)]) / 50
    clump.iloc[:2] = [[1, 1, 1], [-1, -1, -1]]
    figure = plots.components(clump, "mode", ("1", "2"))
    figure.canvas.draw()
    figure.set_size_inches(4, 4)
    assert set(clump.index) <= assert_legible(figure)


def test_influence_names_the_outstanding_levels():
    levels = errors([f"p{number}" for number in range(50)])
    levels.loc["p7", "leverage"], levels.loc["p9", "mean_squared_error"] = 9, 9
    levels.loc["p3"] = np.nan
    named = words(plots.influence({"person": levels})) & set(levels.index)
    assert {"p7", "p9"} <= named
    assert len(named) <= 6


def test_starts_are_sorted_and_a_failure_is_counted():
    figure = plots.starts(starts(["converged", "failed", "converged", "converged", "converged"]))
    assert list(figure.axes[0].lines[0].get_ydata()) == [1, 1, 2, 5]
    assert "failed (1, 1 with no finite loss)" in words(figure)


def test_hugely_negative_evidence_does_not_flatten_the_rest():
    figure = plots.rank_choice(ranks(), None)
    assert all(axes.get_ylim()[0] > -10 for axes in figure.axes)
    assert {"below 0", "degenerate"} <= words(figure)
    assert len(figure.axes) == 2  # No rank was split, so that panel is left out.


@pytest.mark.parametrize("shape", [(3,), (2, 3), (2, 3, 2), (2, 1, 2, 2), (1, 2, 4, 4)])
def test_core_shows_every_value_once(shape):
    values = np.arange(np.prod(shape), dtype=float).reshape(shape)
    figure = plots.core(values, "abcd"[: len(shape)])
    written = [float(text.get_text()) for axes in figure.axes for text in axes.texts]
    assert sorted(written) == list(values.ravel())


def test_outcomes_mark_medians_and_shares():
    rows = study(["a"], noise=[0.5, 0.1])
    rows["recovery"] *= rows["noise"]
    rows["good"] = rows["recovery"] > 0.26
    for measure, expected in [("recovery", [0.05, 0.25]), ("good", [0, 10 / 21])]:
        (axes,) = plots.outcomes(rows, measure, ["noise"]).axes
        np.testing.assert_allclose(axes.lines[0].get_xdata(), expected)


@pytest.mark.parametrize(("by", "count"), [([], 1), (["a", "b"], 1), (["a", "b", "c"], 3)])
def test_many_conditions_get_a_panel_each(by, count):
    rows = study(["one", "two"], a=range(3), b=range(3), c="xyz")
    assert len(plots.outcomes(rows, "recovery", by).axes) == count


def test_global_settings_are_left_alone():
    before = dict(matplotlib.rcParams.copy().items())
    plots.bars(table("ab")["1"], "label").canvas.draw()
    assert dict(matplotlib.rcParams.copy().items()) == before


def test_a_notebook_shows_a_figure_without_pyplot():
    pytest.importorskip("IPython")
    code = """
import sys, pandas
from IPython.core.formatters import DisplayFormatter
from jaxparafac.present import plots
data, _ = DisplayFormatter().format(plots.bars(pandas.Series([1.0]), "label"))
print("image/png" in data, "matplotlib.pyplot" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True False\n"
