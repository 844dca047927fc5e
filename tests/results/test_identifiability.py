import numpy as np
import pytest

import jaxparafac as jp
from jaxparafac.results.identifiability import free_directions
from tests.samples import SHAPE, outer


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
