import numpy as np
import pytest

import jaxparafac as jp
from jaxparafac.results.identifiability import free_directions
from tests.samples import PLANTED, SHAPE, noisy, outer


def drawn(shape, rank, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.standard_normal((length, rank)) for length in shape]


def by_brute_force(factors):
    """The nullity of the whole Jacobian, built a loading at a time, less that of rescaling."""
    columns = []
    for axis, factor in enumerate(factors):
        for level, component in np.ndindex(factor.shape):
            vectors = [one[:, component] for one in factors]
            vectors[axis] = np.eye(len(factor))[level]
            columns.append(np.prod(np.meshgrid(*vectors, indexing="ij"), axis=0).ravel())
    scalings = (len(factors) - 1) * factors[0].shape[1]
    return len(columns) - np.linalg.matrix_rank(np.array(columns)) - scalings


@pytest.mark.parametrize("tied", [(), (2,), (1, 2)])
@pytest.mark.parametrize(
    ("shape", "rank"),
    [((6, 5, 4), 3), ((6, 4, 2), 4), ((6, 4, 2), 5), ((5, 3, 3), 4), ((4, 3, 2, 2), 3)],
)
def test_a_solution_is_free_exactly_where_the_whole_jacobian_is(shape, rank, tied):
    factors = drawn(shape, rank)
    for axis in tied:
        factors[axis][:, 1] = -2 * factors[axis][:, 0]
    assert (free_directions(factors) > 0) == (by_brute_force(factors) > 0)


def test_columns_that_are_only_much_alike_are_unique():
    factors = jp.simulate(SHAPE, 3, congruence=0.999).factors
    assert free_directions(factors) == 0
    assert free_directions([factors[0], factors[1], factors[2][:, [0, 0, 2]]]) == 2


def test_zeros_of_non_negative_loadings_can_settle_a_rotation():
    a, b, c = map(np.abs, drawn(SHAPE, 2))
    assert free_directions([a, b, c[:, [0, 0]]], [0, 1, 2]) == 2
    a[0, 0] = 0
    assert free_directions([a, b, c[:, [0, 0]]], [0, 1, 2]) == 1
    a[1, 1] = 0
    assert free_directions([a, b, c[:, [0, 0]]], [0, 1, 2]) == 0


def test_a_fit_with_proportional_columns_says_that_it_is_one_of_many():
    a, b, c = drawn(SHAPE, 2)
    with pytest.warns(jp.UniquenessWarning, match="others fit exactly as well"):
        fit = jp.fit(outer(a, b, c[:, [0, 0]]), jp.Parafac(2))
    assert "not unique" in fit.summary()
    assert "not unique" not in jp.fit(outer(a, b, c), jp.Parafac(2)).summary()


@pytest.mark.slow
@pytest.mark.parametrize("model", [jp.Indscal(2), jp.pforta(2), jp.pfortb(2)], ids=repr)
def test_proportional_weights_leave_other_models_free_to_turn_too(model):
    _, c = PLANTED["indscal"].loadings.values()
    a, b = (np.linalg.qr(factor)[0] for factor in drawn((6, 6), 2))
    b = a if isinstance(model, jp.Indscal) else b
    with pytest.warns(jp.UniquenessWarning, match="others fit exactly as well"):
        jp.fit(outer(a, b, c[:, :1] * [1, 2]), model)
    assert "not unique" not in jp.fit(outer(a, b, c), model).summary()


def test_a_stack_names_the_fits_that_are_one_of_many():
    a, b, c = drawn(SHAPE, 2)
    with pytest.warns(jp.UniquenessWarning, match="1 of the 2 fits.*array 1.*exactly as well"):
        fits = jp.fit_many([noisy(), outer(a, b, c[:, [0, 0]])], jp.Parafac(2))
    assert "not unique" in fits.summary()


@pytest.mark.slow
def test_a_study_counts_the_fits_that_lost_a_component():
    models = {"sparse": jp.Parafac(2, {1: jp.Lasso(50)})}
    with pytest.warns(jp.EmptyComponentWarning, match="2 of the 2 fits of sparse"):
        jp.study(lambda rng: noisy(rng.integers(9)), models, replicates=2)
