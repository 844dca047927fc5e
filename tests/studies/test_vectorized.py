import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxparafac as jp
from tests.samples import quietly
from tests.studies.designs import generate, generate_by_key, run


@quietly
def test_each_row_is_the_fit_of_its_own_array_whatever_the_chunks(tmp_path):
    run(
        generate_by_key, vectorized=True, replicates=2, conditions={"noise": [0.6]}, folder=tmp_path
    )
    found = run(generate_by_key, vectorized=True, folder=tmp_path)
    assert found.reused == 2
    pd.testing.assert_frame_equal(found.table, run(generate_by_key, vectorized=True).table)
    assert found.table["explained"].is_unique
    _, x, truth, *_ = found.recall(9)
    assert x.dtype == np.float64
    assert np.std(x - np.einsum("ir,jr,kr->ijk", *truth)) == pytest.approx(0.6, rel=0.15)
    fit = jp.fit(x, jp.Parafac(2), starts=4)
    expected = [fit.explained, jp.congruence(truth, fit).min(axis=None)]
    np.testing.assert_allclose(list(found.table.loc[9, ["explained", "recovery"]]), expected, 1e-4)


def values(generator, **options):
    design = {"rivals": {"r": np.sum}, "measures": {"m": lambda total, truth: total}}
    return jp.study(generator, vectorized=True, **design | {"replicates": 3} | options).table


def test_fractions_share_a_program_and_a_changed_value_never_runs_a_stale_one(tmp_path, compiles):
    file, shift = tmp_path / "scale.txt", 0.0

    def constant(key, level):
        return jnp.full((2, 2), level * float(file.read_text()) + shift)

    for scale, shift in [(1, 0.0), (1, 0.0), (1, 1.0), (2, 1.0)]:
        file.write_text(str(scale))
        table = values(constant, conditions={"level": [0.5, 1.5, 2.5]})
        assert list(table["m"]) == list(4 * (table["level"] * scale + shift))
    assert len(compiles) == 3


def test_a_condition_that_raises_costs_only_its_rows_and_a_fraction_may_set_a_shape():
    with pytest.warns(jp.JaxparafacWarning, match="3 of 6 fits failed.*ZeroDivisionError"):
        table = values(
            lambda key, share: jnp.ones(int(1 / share)), conditions={"share": [0.0, 0.25]}
        )
    assert list(table["m"].fillna(0)) == [0, 0, 0, 4, 4, 4]


@pytest.mark.slow
def test_many_decompositions_give_distinct_arrays():
    def orthonormal(key):
        return jnp.linalg.qr(jax.random.normal(key, (6, 2)))[0]

    assert values(orthonormal, replicates=600)["m"].is_unique


@pytest.mark.parametrize("generator", [generate, lambda rng, noise: rng.normal(size=3)])
def test_a_numpy_generator_is_told_what_it_lacks(generator):
    with pytest.warns(jp.JaxparafacWarning, match="must draw with jax.random"):
        run(generator, vectorized=True, replicates=1)
