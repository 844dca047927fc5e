"""A user's model, from public names alone, can do all that `Parafac` can."""

import jax
import numpy as np
import pytest

import jaxparafac as jp
from tests.samples import labelled, noisy, quietly

pytestmark = quietly
X = labelled(noisy())


class Plain(jp.OuterProducts):
    rank: int

    def init(self, key, data):
        keys, dtype = jax.random.split(key, data.values.ndim), data.values.dtype
        pairs = zip(keys, data.values.shape, strict=True)
        return jp.Params(tuple(jax.random.normal(k, (n, self.rank), dtype) for k, n in pairs), {})

    def sweep(self, params, data):
        for axis in range(data.values.ndim):
            params = self.score(params, data, axis)
        return params, self.loss(params, data)


def assert_as_for_parafac(ask, tolerance=1e-4):
    own, built_in = (np.asarray(ask(model), float) for model in (Plain(2), jp.Parafac(2)))
    np.testing.assert_allclose(own, built_in, tolerance, tolerance)


OF_A_FIT = {
    "loadings": lambda fit: np.vstack(fit.factors),
    "triple cosine": lambda fit: fit.triple_cosine,
    "core consistency": lambda fit: fit.core_consistency(),
    "structure": lambda fit: fit.structure(0, per_slice=True),
    "contrast": lambda fit: fit.contrast()["lowest"],
    "errors": lambda fit: fit.fit_per_level("item"),
    "diagnostics": lambda fit: fit.diagnostics().component_rms,
    "rescale": lambda fit: fit.rescale("person").factors[0],
    "tensorly": lambda fit: fit.to_tensorly().to_tensor(),
}
PROCEDURES = {
    "transform": lambda model: jp.fit(X, model).transform(X[:2]),
    "fit_many": lambda model: jp.fit_many([X, 2 * X], model).loss,
    "split_half": lambda model: jp.split_half(X, model, splits=2).lowest,
    "bootstrap": lambda model: jp.bootstrap(X, model, resamples=8).standard_error(1),
    "jackknife": lambda model: jp.jackknife(X, model).standard_error(1),
    "cross_validate": lambda model: jp.cross_validate(X, model).explained,
    "select_rank": lambda model: jp.select_rank(X, model, ranks=2, splits=2).table.core_consistency,
    "compare": lambda model: jp.compare(X, [model]).table["explained"],
    "study": lambda model: jp.study(noisy, [model], replicates=2).table.explained,
    "solve": lambda model: jp.solve(X.values, model, jax.random.key(0), starts=4).loss,
    "huber": lambda model: jp.fit(X, model, loss=jp.Huber(0.01)).loss,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OF_A_FIT)
def test_its_fit_says_what_that_of_parafac_does(name):
    assert_as_for_parafac(lambda model: OF_A_FIT[name](jp.fit(X, model)))


@pytest.mark.slow
@pytest.mark.parametrize("name", PROCEDURES)
def test_every_procedure_gives_what_it_gives_for_parafac(name):
    assert_as_for_parafac(PROCEDURES[name], 1e-3)


def test_it_is_drawn_saved_and_loaded(tmp_path):
    fit = jp.fit(X, Plain(2))
    fit.save(tmp_path / "own.nc")
    loaded = jp.load(tmp_path / "own.nc")
    assert (loaded.model, loaded.summary()) == (Plain(2), fit.summary())
    assert all(loaded.plot(kind).axes for kind in ("loadings", "components", "starts", "influence"))
