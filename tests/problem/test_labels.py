"""Whatever has labels is matched by them, and never silently by position."""

import numpy as np
import pytest
import xarray as xr

import jaxparafac as jp
from jaxparafac.problem.preparing import prepare, review_values
from jaxparafac.problem.problem import make_problem
from jaxparafac.problem.settings import Settings
from tests.samples import PLANTED, labelled, noisy, quietly

X, TWO = labelled(noisy()), jp.Parafac(2)


def square(values):
    names = list("abcdef")
    return xr.DataArray(values, coords={"from": names, "to": names, "time": range(8)})


def as_table(x, keep):
    table = x.to_dataframe("value").reset_index()
    return table[keep(table["from"], table["to"])]


@pytest.mark.slow
def test_a_triangle_of_distances_is_the_whole_table():
    points, weights = PLANTED["indscal"].loadings.values()
    distances = square(np.sqrt((points[:, None] - points) ** 2 @ weights.T))
    from_triangle = jp.scalar_products(as_table(distances, np.greater))
    whole = jp.scalar_products(distances)
    np.testing.assert_allclose(from_triangle.sel({"from": whole["from"], "to": whole["to"]}), whole)
    with pytest.warns(jp.DataWarning, match="like distances"):
        jp.fit(distances, jp.Indscal(1))
    with pytest.warns(jp.DataWarning, match="like distances"):
        jp.select_rank(distances, jp.Indscal, ranks=1, splits=1)


@pytest.mark.slow
def test_a_table_without_its_diagonal_fits_as_an_ignored_diagonal_does():
    flows, scaled = square(PLANTED["dedicom"].noisy()), jp.Preprocess(scale=["time"])
    ignored = jp.fit(
        flows + 99 * np.eye(6)[:, :, None], jp.Dedicom(2, ignore_diagonal=True), preprocess=scaled
    )
    absent = jp.fit(as_table(flows, np.not_equal), jp.Dedicom(2), preprocess=scaled)
    assert absent.loss == pytest.approx(ignored.loss)
    with pytest.raises(jp.InputError, match="must have the same levels"):
        jp.fit(flows.assign_coords(to=list("abcxyz")), jp.Dedicom(2))


@pytest.mark.slow
@quietly
def test_given_loadings_are_aligned():
    fit = jp.fit(X, TWO)
    upside_down = fit.loadings("item").iloc[::-1]
    assert jp.fit(X, jp.Parafac(2, {"item": jp.Fixed(upside_down)})).loss == pytest.approx(fit.loss)
    assert jp.fit(X[::-1].transpose(), TWO, init=fit, max_sweeps=1).loss == pytest.approx(fit.loss)
    zeros = jp.fit(X, jp.Parafac(2, {"item": jp.Pattern(upside_down > 0)})).loadings("item") == 0
    assert zeros.equals(fit.loadings("item") <= 0)
    with pytest.raises(jp.InputError, match="rows given for 'item'"):
        jp.fit(X, jp.Parafac(2, {"item": jp.Fixed(upside_down.rename({"i0": "other"}))}))


@pytest.mark.slow
@quietly
def test_a_labelled_array_is_aligned_as_a_table_is():
    x = X.assign_coords(item=np.arange(250, 280, 5))
    fit = jp.fit(x, TWO)
    known = xr.DataArray(fit.loadings("item"))[::-1]
    known = known.assign_coords(item=known["item"] * (1 + 2e-16))
    assert jp.fit(x, jp.Parafac(2, {"item": jp.Fixed(known)})).loss == pytest.approx(fit.loss)
    tables = [fit.loadings(mode).iloc[::-1] for mode in fit.modes]
    assert jp.fit(x, TWO, init=tables, max_sweeps=1).loss == pytest.approx(fit.loss)
    clusters = xr.DataArray([0, 0, 1, 1, 1, 1], {"item": x["item"]})[::-1]
    found = jp.fit(x, jp.Parafac(2, {"item": jp.Clustered(clusters)})).factors[1]
    assert (found[:, 0] != 0).tolist() == [True, True, False, False, False, False]


@pytest.mark.slow
@quietly
def test_an_array_with_other_labels_is_taken_in_order_and_saved(tmp_path):
    fit, others = jp.fit(X, TWO), {"item": list("uvwxyz")}
    known = xr.DataArray(fit.loadings("item")).assign_coords(others)
    fixed = jp.fit(X, jp.Parafac(2, {"item": jp.Fixed(known)}))
    assert fixed.loss == pytest.approx(fit.loss)
    fixed.save(tmp_path / "fit.nc")
    assert jp.load(tmp_path / "fit.nc").model == fixed.model


@pytest.mark.parametrize(
    "constraint", [jp.Unimodal(), jp.Monotone(), [jp.NonNegative(), jp.Smooth(0.1)]], ids=repr
)
@pytest.mark.parametrize(
    ("labels", "count"),
    [
        ([1, 10, 2, 20, 3], 1),
        (["t1", "t10", "t2", "t20", "t3"], 1),
        (["2020-01-02", "2019-12-30", "2020-02-01", "2020-03-01", "2020-04-01"], 1),
        ([20, 10, 3, 2, 0.5], 0),
        (["pre", "mid", "post", "later", "last"], 0),
    ],
)
def test_a_shape_along_scrambled_numbers_is_warned_of(constraint, labels, count):
    problem = make_problem(X.assign_coords(time=labels), jp.Parafac(2, {"time": constraint}))
    found = review_values(problem, prepare(problem, Settings()))
    assert [f"neither rise nor fall: {labels[0]}" in str(one) for one in found] == [True] * count


@pytest.mark.parametrize(
    "waves",
    [
        ["wave1", "wave2", "wave9", "wave10", "wave11"],
        ["wave-1", "wave-2", "wave-9", "wave-10", "wave-11"],
        ["0.25 mM", "0.5 mM", "2 mM", "2.5 mM", "10 mM"],
        ["-20 C", "-5 C", "0 C", "4 C", "37 C"],
        ["Jan", "Apr", "June", "Sept", "December"],
    ],
    ids=lambda waves: waves[0],
)
def test_shuffled_rows_leave_numbered_names_in_the_order_of_their_numbers(waves):
    rows = X.assign_coords(time=waves).to_dataframe("value").reset_index()
    for seed in range(3):
        modes = make_problem(rows.sample(frac=1, random_state=seed), TWO).modes
        assert modes.levels[modes.axis("time")].tolist() == waves


def test_congruence_goes_by_names_and_leaves_out_other_levels():
    fit = jp.fit(X, TWO)
    other = jp.fit(X.assign_coords(person=list("abcdefgh")).transpose(), TWO)
    found = jp.congruence(fit, other)
    assert list(found.index) == ["item", "time"]
    np.testing.assert_allclose(found, 1, atol=1e-8)


def test_a_stack_keeps_its_labels_and_aligns_its_weights():
    stack = xr.concat([X, labelled(noisy(1))], "site").assign_coords(site=["a", "b"])
    weights = stack.copy(data=np.random.default_rng(0).uniform(size=stack.shape))
    table = jp.fit_many(stack, TWO, weights=weights[::-1]).table
    assert table.loc["b", "loss"] == pytest.approx(jp.fit(stack[1], TWO, weights=weights[1]).loss)


def test_one_labelled_sample_is_scored_with_its_weights():
    weights = X.copy(data=np.random.default_rng(0).uniform(size=X.shape))
    fit = jp.fit(X, TWO, weights=weights)
    scores = fit.transform(X.sel(person="p3"), "person", weights=weights[3:4])
    np.testing.assert_allclose(scores, fit.loadings("person").loc[["p3"]], atol=1e-5)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (xr.DataArray(np.ones((8, 3)), dims=["person", "trait"]), "aligned by label"),
        (xr.DataArray(np.ones((3, 8)), dims=["other", "person"]), "Linked calls them"),
    ],
)
def test_arrays_that_cannot_be_linked_by_label_are_refused(second, cause):
    with pytest.raises(jp.InputError, match=cause):
        jp.fit([X, second], PLANTED["linked"].model)
