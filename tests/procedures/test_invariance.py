"""Results do not depend on the unit, on order, on what centring removes, or on ignored cells."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxparafac as jp
from tests.samples import SHAPE, every_model, labelled, noisy, quietly

pytestmark = [quietly, pytest.mark.slow]
TWO = jp.Parafac(2)
CENTRED = jp.Preprocess(center=["time"])


def ignored_cells(shape):
    """Symmetric where slices are square, and never a whole row."""
    return np.indices(shape).sum(axis=0) % 7 == 3


def each(function, x):
    return list(map(function, x)) if isinstance(x, list) else function(x)


def reversed_slices(x, model):
    if isinstance(model, jp.Linked):
        return [x[0][:, :, ::-1], x[1]]
    return x[::-1] if isinstance(x, list) else x[:, :, ::-1]


@pytest.mark.sampled
@every_model
def test_every_model_in_another_unit_with_junk_and_with_its_slices_reversed(planted):
    model, x = planted.model, planted.noisy()
    weights = each(lambda part: 1.0 - ignored_cells(part.shape), x)
    junk = each(lambda part: np.where(ignored_cells(part.shape), 1e6, 3e-7 * part), x)
    # Reversed slices meet other starts, so a model with many local optima needs all of its own.
    starts = 8 if model.default_starts <= 32 else None
    plain = jp.fit(x, model, weights=weights, starts=starts)
    other = jp.fit(
        reversed_slices(junk, model), model, weights=reversed_slices(weights, model), starts=starts
    )
    assert other.explained == pytest.approx(plain.explained, abs=1e-6)
    assert other.diagnostics().r_squared == pytest.approx(plain.diagnostics().r_squared, abs=1e-6)
    shown = ["explained", "leverage"]
    assert_allclose(other.fit_per_level(1)[shown], plain.fit_per_level(1)[shown], atol=1e-3)


def _of_fit(x, **options):
    fit = jp.fit(x, TWO, **options)
    rows = fit.fit_per_level("item").sort_index()
    structure = np.abs(fit.structure().sort_index()) / np.sqrt(rows["total"].sum())
    return np.r_[fit.explained, fit.core_consistency() / 100, rows["stress"], structure.iloc[:, 0]]


def _of_halves(x, **options):
    found = jp.split_half(x, TWO, mode="person", splits=4, **options)
    return np.r_[found.lowest, found.stable_by_component]


def _of_intervals(procedure, **fixed):
    def errors(x, **options):
        found = procedure(x, TWO, mode="person", **fixed, **options)
        return found.standard_error("item").sort_index().to_numpy()

    return errors


def _of_held_out(x, **options):
    found = jp.cross_validate(x, TWO, **options)
    return np.r_[found.table["explained"], found.gain_over()]


PROCEDURES = {
    "fit": _of_fit,
    "split_half": _of_halves,
    "bootstrap": _of_intervals(jp.bootstrap, resamples=8),
    "jackknife": _of_intervals(jp.jackknife),
    "cross_validate": _of_held_out,
    "uniqueness": lambda x, **options: jp.uniqueness(x, 2, **options).gaps,
}


def as_shuffled_table(x, rng):
    table = x.to_dataframe("value").reset_index()
    return table.iloc[rng.permutation(len(table))]


CHANGES = {
    "unit": lambda x, rng: x * 3e-9,
    "offsets": lambda x, rng: x + 100 * rng.standard_normal((*SHAPE[:2], 1)),
    "junk": lambda x, rng: x.where(~ignored_cells(SHAPE), np.inf),
    "levels": lambda x, rng: x[tuple(map(rng.permutation, SHAPE))],
    "rows": as_shuffled_table,
}


@pytest.mark.parametrize("procedure", PROCEDURES.values(), ids=PROCEDURES)
def test_every_procedure(procedure):
    rng, x = np.random.default_rng(0), labelled(noisy(noise=0.05))
    weights = labelled(rng.uniform(0.5, 2, SHAPE) * ~ignored_cells(SHAPE))
    expected = procedure(x, weights=weights, preprocess=CENTRED)
    for name, change in CHANGES.items():
        found = procedure(change(x, rng), weights=weights, preprocess=CENTRED)
        assert_allclose(found, expected, atol=1e-3, err_msg=name)
    heavier = procedure(x, weights=50 * weights, preprocess=CENTRED)
    if procedure is not _of_fit:  # Its structure is put in units of the weighted total.
        assert_allclose(heavier, expected, atol=1e-3)
