import jax
import numpy as np
import pytest

from jaxparafac.linalg.krylov import gcr

pytestmark = pytest.mark.usefixtures("x64")
SIZE = 150
solve = jax.jit(lambda matrix, rhs: gcr(lambda v: matrix @ v, rhs, 1e-10))


def _system(smallest):
    rng = np.random.default_rng(0)
    basis = np.eye(SIZE) + 0.02 * rng.standard_normal((SIZE, SIZE))
    values = np.r_[smallest, -0.01, rng.uniform(0.05, 1, SIZE - 2)]
    return basis * values @ np.linalg.inv(basis), rng.standard_normal(SIZE)


@pytest.mark.parametrize("scale", [1, 1e-200, 0])
def test_an_indefinite_system_is_solved_at_any_scale(scale):
    matrix, rhs = _system(1e-5)
    solved = solve(matrix, scale * rhs)
    assert solved.converged
    np.testing.assert_allclose(solved.solution, scale * np.linalg.solve(matrix, rhs), rtol=1e-6)


def test_steps_that_gain_nothing_are_no_breakdown():
    """Under a cyclic shift of ten variables, only the tenth step lowers the residual."""
    matrix, rhs = np.eye(SIZE), np.eye(SIZE)[0]
    matrix[:10] = np.roll(matrix[:10], 1, axis=0)
    solved = solve(matrix, rhs)
    assert solved.converged
    np.testing.assert_allclose(matrix @ solved.solution, rhs, atol=1e-12)


def test_failure_is_told():
    matrix, rhs = _system(1.0)
    inconsistent = matrix * (np.arange(SIZE) >= 10)[:, None]
    assert not solve(inconsistent, rhs).converged
    assert not solve(0 * matrix, rhs).converged
    assert not solve(matrix * np.nan, rhs).converged
    assert not solve(matrix, rhs * np.nan).converged
