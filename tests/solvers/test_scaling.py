import numpy as np
import pylops
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from graphops.solvers import sinkhorn

each_kind = pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array, aslinearoperator, pylops.MatrixMult])


def affinity(n=40, width=0.3):
    points = np.random.default_rng(0).standard_normal(n)
    return np.exp(-(((points[:, None] - points) / width) ** 2))


def scaled(K, solution):
    return solution.row[:, None].astype(float) * K * solution.column


@each_kind
def test_a_symmetric_matrix_gets_one_scaling_and_half_the_error_each_sweep(kind, rate):
    K = affinity()
    solution = sinkhorn(kind(K))
    assert solution.converged
    assert solution.row is solution.x
    np.testing.assert_allclose(scaled(K, solution).sum(axis=1), 1, rtol=1e-12)
    assert rate(solution.history["residual"]) == pytest.approx(0.5, abs=0.02)


@each_kind
def test_any_other_converges_as_the_square_of_the_second_singular_value(kind, rate):
    K = np.random.default_rng(0).random((12, 12)) ** 6
    solution = sinkhorn(kind(K))
    W = scaled(K, solution)
    np.testing.assert_allclose([W.sum(axis=0), W.sum(axis=1)], 1, rtol=1e-12)
    assert rate(solution.history["residual"]) == pytest.approx(np.linalg.svd(W)[1][1] ** 2, abs=0.02)


def test_the_kernel_and_its_row_normalised_filter_scale_to_the_same_matrix():
    K = affinity(width=2)
    W = K / K.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(scaled(W, sinkhorn(W)), scaled(K, sinkhorn(K)), atol=1e-10)


@pytest.mark.parametrize("scale", [1e-30, 1e-9, 1, 1e9, 1e30])
@pytest.mark.parametrize("symmetric", [True, False])
def test_float32_works_at_any_scale(scale, symmetric):
    K = (scale * (affinity(width=2) + 0.01)).astype(np.float32)
    solution = sinkhorn(K, symmetric=symmetric)
    assert (solution.status, solution.x.dtype) == ("converged", np.float32)
    np.testing.assert_allclose(scaled(K, solution).sum(axis=0), 1, rtol=1e-5)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("self_weight", [0, 1])
def test_an_isolated_node_gives_no_nan(symmetric, self_weight):
    K = np.pad(affinity(width=2), (0, 1))
    K[-1, -1] = self_weight
    solution = sinkhorn(K, symmetric=symmetric)
    assert solution.converged
    np.testing.assert_allclose(scaled(K, solution).sum(axis=0), [1] * 40 + [self_weight])


def test_noisy_sums_end_the_run_at_their_floor():
    K, rng = affinity(), np.random.default_rng(0)
    noisy = LinearOperator(K.shape, lambda x: K @ x * (1 + 2e-5 * rng.standard_normal(40)), dtype=np.float32)
    assert sinkhorn(noisy, maxiter=100).converged
    assert sinkhorn(noisy, maxiter=100, rtol=1e-7).status == "stalled"


def test_a_matrix_that_has_no_scaling_does_not_converge():
    assert not sinkhorn(np.array([[0.0, 1, 1], [1, 0, 0], [1, 0, 0]])).converged


def test_x0_resumes_and_shapes_the_answer():
    K = affinity()
    solution = sinkhorn(K, x0=sinkhorn(K).x.reshape(5, 8))
    assert (solution.iterations, solution.x.shape) == (0, (5, 8))


@each_kind
def test_negative_weights_are_refused(kind):
    with pytest.raises(ValueError, match="K must have no negative entries"):
        sinkhorn(kind(np.array([[1.0, -2.0], [-2.0, 1.0]])))
