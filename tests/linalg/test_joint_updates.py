"""The updates that tie several slices together, against general solvers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from jaxparafac.linalg.equal_products import nnls_with_equal_products
from jaxparafac.linalg.gauss_newton import joint_step

pytestmark = pytest.mark.usefixtures("x64")
SHAPE = (3, 6, 2)


def problem(seed):
    """Gram matrices, right-hand sides and feasible scores, where several bounds are active."""
    rng = np.random.default_rng(seed)
    scores = rng.uniform(size=SHAPE[1:]) ** 3
    scores = np.stack([rng.permutation(scores) for _ in range(SHAPE[0])])
    roots = rng.uniform(size=(SHAPE[0], 5, 2))
    grams = roots.mT @ roots
    return grams, (scores + 0.15 * rng.standard_normal(SHAPE)) @ grams, scores


def value(scores, grams, rhs):
    return np.sum(scores * (scores @ grams - 2 * rhs))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_equal_products_stay_feasible_and_descend_to_what_slsqp_finds(seed):
    grams, rhs, start = problem(seed)
    path = [start]
    for _ in range(60):
        path.append(np.asarray(jax.jit(nnls_with_equal_products)(grams, rhs, path[-1])[0]))
        assert path[-1].min() >= 0
        assert np.ptp(path[-1].mT @ path[-1], axis=0).max() < 1e-10
    values = [value(scores, grams, rhs) for scores in path]
    assert np.diff(values).max() < 1e-10

    def gaps(flat):
        products = flat.reshape(SHAPE).mT @ flat.reshape(SHAPE)
        return (products[1:] - products[0])[:, *np.triu_indices(2)].ravel()

    general = optimize.minimize(
        lambda flat: value(flat.reshape(SHAPE), grams, rhs),
        start.ravel(),
        method="SLSQP",
        bounds=[(0, None)] * start.size,
        constraints={"type": "eq", "fun": gaps},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    assert (path[-1] == 0).any()
    assert values[-1] == pytest.approx(general.fun, abs=1e-7)


@pytest.mark.slow
def test_a_joint_step_descends_to_what_a_general_solver_finds():
    rng = np.random.default_rng(0)
    shared, own = rng.standard_normal((3, 2)), rng.uniform(0.5, 2, (5, 2))

    def predict(shared, own):
        return (shared * own[None]) @ shared.T

    def residuals(shared, own):
        return np.ravel(np.einsum("ir,kr,jr->kij", shared, own, shared) - targets)

    targets = np.einsum("ir,kr,jr->kij", shared, own, shared) + 0.05 * rng.normal(size=(5, 3, 3))
    general = optimize.least_squares(
        lambda flat: residuals(flat[:6].reshape(3, 2), flat[6:].reshape(5, 2)),
        np.concatenate([shared.ravel(), own.ravel()]),
        ftol=1e-14,
    )
    step = jax.jit(lambda state: jax.tree.map(jnp.add, state, joint_step(predict, *state, targets)))
    state, losses = (shared + 0.1, own), []
    for _ in range(30):
        state = step(state)
        losses.append(np.sum(residuals(*state) ** 2))
    assert np.diff(losses).max() < 1e-14
    assert losses[-1] == pytest.approx(2 * general.cost, rel=1e-7)
