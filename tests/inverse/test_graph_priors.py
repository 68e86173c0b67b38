import numpy as np
import pytest

import graphops as gop
from graphops.inverse import laplacian_least_squares, residual_iteration

X = np.kron([[0.0, 100.0], [100.0, 30.0]], np.ones((7, 6)))
H = gop.Blur(np.outer([1, 6, 1], [1, 5, 2]) / 64, X.shape)
Y = H @ X + np.random.default_rng(0).normal(0, 3, X.shape)
MATRIX = H.toarray()


def laplacian(x):
    return gop.graph(x, gop.Bilateral(2, 15, radius=2)).laplacian()


def dense_solution(x):
    A = MATRIX.T @ MATRIX + 0.1 * laplacian(x).toarray()
    return np.linalg.solve(A, MATRIX.T @ Y.ravel()).reshape(X.shape)


def test_a_fixed_graph_gives_the_dense_solution():
    solution = laplacian_least_squares(Y, H, laplacian(Y), weight=0.1, rtol=1e-10)
    assert solution.converged
    np.testing.assert_allclose(solution.x, dense_solution(Y), atol=1e-6)


def test_a_rebuilt_graph_comes_from_the_last_solution_and_does_better():
    solution = laplacian_least_squares(Y, H, laplacian, weight=0.1, rebuilds=3, rtol=1e-10)
    assert (solution.status, solution.iterations) == ("completed", 3)
    np.testing.assert_allclose(solution.x, dense_solution(dense_solution(dense_solution(Y))), atol=1e-5)
    assert np.std(solution.x - X) < np.std(dense_solution(Y) - X)


def test_the_random_walk_laplacian_is_refused():
    with pytest.raises(ValueError, match="laplacian must be symmetric"):
        laplacian_least_squares(Y, H, gop.graph(Y, gop.Bilateral(1, 9)).laplacian("random_walk"), weight=1)


@pytest.mark.parametrize("steps", [0, 1, 6])
def test_the_residual_iteration_follows_its_closed_form(steps):
    W = gop.graph(Y, gop.Bilateral(2, 15, radius=2, window="triangle")).W
    limit = np.linalg.solve(MATRIX, Y.ravel())
    decay = np.linalg.matrix_power(np.eye(X.size) - MATRIX.T @ W.toarray() @ MATRIX, steps)
    np.testing.assert_allclose(
        residual_iteration(Y, H, W, steps).x.ravel(), limit + decay @ (Y.ravel() - limit), atol=1e-8
    )
