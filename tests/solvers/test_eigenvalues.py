import numpy as np
import pylops
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from graphops.solvers import power_method


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array, aslinearoperator, pylops.MatrixMult])
def test_it_finds_the_signed_dominant_pair_at_the_rate_of_the_gap(kind, system, rate):
    A, _, _ = system([-5.0, 4, 2, 1, 0])
    solution = power_method(kind(A), rtol=1e-10)
    assert solution.value == pytest.approx(-5)
    assert abs(solution.x @ np.linalg.eigh(A)[1][:, 0]) == pytest.approx(1)
    assert rate(solution.history["residual"]) == pytest.approx(0.8, abs=1e-3)
    assert "value -5," in repr(solution)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_float32_works_at_any_scale_without_symmetry(scale):
    A = np.random.default_rng(0).random((20, 20))
    solution = power_method((scale * A).astype(np.float32))
    assert solution.x.dtype == np.float32
    assert solution.value / scale == pytest.approx(np.linalg.eigvals(A).real.max(), rel=1e-4)


def test_a_function_gives_the_radius_of_a_jacobian():
    x = np.log([[1.0, 2.0], [5.0, 3.0]])
    solution = power_method(lambda h: (np.exp(x + 1e-6 * h) - np.exp(x)) / 1e-6, shape=x.shape)
    assert solution.x.shape == x.shape
    assert solution.value == pytest.approx(5, rel=1e-5)


def test_a_tie_does_not_converge_but_shows_in_the_gain():
    solution = power_method(np.diag([2.0, -2.0, 1.0]), maxiter=50)
    assert solution.status == "maxiter"
    assert solution.history["gain"][-1] == pytest.approx(2)


@pytest.mark.parametrize("A", [np.zeros((3, 3)), np.eye(3, k=1)])
def test_a_nilpotent_operator_has_the_value_zero(A):
    solution = power_method(A)
    assert (solution.status, solution.value) == ("converged", 0)


def test_the_start_comes_from_rng_alone():
    first, again, other = (power_method(np.eye(4), **rng).x for rng in ({}, {}, {"rng": np.random.default_rng(1)}))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_a_missing_or_zero_start_is_named():
    with pytest.raises(ValueError, match="shape or x0"):
        power_method(np.negative)
    with pytest.raises(ValueError, match="x0 must not be all zeros"):
        power_method(np.eye(2), x0=np.zeros(2))
